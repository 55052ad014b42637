"""A fit over many vines."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from ..copulas import FactorStudent
from ..likelihood.labels import LabelList, label_index
from ..multivariate.copula import spec_of
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..prediction.vine_mixture import VineMixture
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.display import Block, counted
from ..vines.edge import Edge
from ..vines.selection.options import SelectionOptions
from ..vines.selection.select import Families
from ..vines.structure import Structure
from ..vines.vine import Vine, vine_spec
from .fit import Fit
from .single import margin_warnings

_MOST_SHOWN, _SHOWN = 60, 20  # pairs


@dataclass(frozen=True, eq=False)
class FirstTrees:
    """The pairs that any member joins in its first tree.

    Attributes
    ----------
    shares
        The weight of the members that do.
    families, taus
        Among those members: a probability for each family, and draws of tau.
    """

    edges: list[Edge]
    shares: Floats
    families: Floats
    taus: Floats


class VineAverage(Fit):
    """The result of `Model.average_vines`: a mixture of vines, each with draws of its parameters.

    Predictions, `dependence` and risk come from the whole mixture. `copula` is its likeliest
    vine. On a wide table it holds a `factor` copula too, and all that describes edges is of the
    vines alone. `loglik` is the mixture's, and `aic` and `bic` charge it for the members' mean
    number of parameters; `log_score` and `cross_validate` are the better judges.

    Attributes
    ----------
    method : str
        ``"average"``.
    converged : bool
        Whether importance sampling found the posterior of every first-tree edge.
    """

    def __init__(
        self, mixture: VineMixture, first: FirstTrees, rules: SelectionOptions, converged: bool
    ) -> None:
        super().__init__(mixture)
        self.method, self.converged = "average", converged
        self._first, self._rules = first, rules
        self.warnings += margin_warnings(mixture.top_component)

    @property
    def _vines(self) -> VineMixture:
        return cast(VineMixture, self._mixture)

    @property
    def vines(self) -> list[Vine]:
        """The members, each at the centre of its draws."""
        return [member.copula for member, _ in self._vines.vines]  # type: ignore[misc]

    @property
    def weights(self) -> pd.Series:
        """The share of each of the `vines` among them."""
        return pd.Series([p for _, p in self._vines.vines], name="weight").rename_axis("vine")

    @property
    def factor(self) -> FactorStudent | None:
        """The factor copula that stands beside the vines, if one does."""
        return cast(FactorStudent | None, self._vines.factor and self._vines.factor.copula)

    @property
    def factor_share(self) -> float:
        """Its weight in the mixture, or 0. The vines have the rest."""
        return 0.0 if self._vines.factor is None else float(self._vines.probabilities[-1])

    @property
    def calibrated(self) -> bool:
        """Whether the draws allow for estimated margins and for lags."""
        return self._vines.top_component.seed is not None

    @property
    def parameter_names(self) -> list[str]:
        """A label for the tau of each pair that is a first-tree edge in any member."""
        label = self._vines.model.label
        return LabelList(label(f"{edge}:tau") for edge in self._first.edges)

    def edge_probabilities(self) -> pd.DataFrame:
        """Return the probability, under the mixture, that each pair is an edge of the first tree.

        These are sums of stacking weights, which reward prediction. They show how much the
        predictions rest on a pair, and are not posterior probabilities of structures.

        Returns
        -------
        DataFrame
            Variables by variables; symmetric, with 0 on the diagonal.
        """
        names = self._vines.model.copula_spec.variables
        matrix = np.zeros((len(names), len(names)))
        for edge, share in zip(self._first.edges, self._first.shares, strict=True):
            i, j = map(names.index, edge)
            matrix[i, j] = matrix[j, i] = share
        labels = pd.Index(list(names), tupleize_cols=False)
        return pd.DataFrame(matrix, labels, labels)

    def family_probabilities(self, families: Families = None, seed: Seed = 0) -> pd.DataFrame:
        """Return the posterior probability of each family, for each pair in any first tree.

        Parameters
        ----------
        families, seed
            With ``families``, the edges of `copula` are weighed afresh, as for any other fit.

        Returns
        -------
        DataFrame
            A row for each pair and a column for each family, with its rotations added up.
        """
        if families is not None:
            return super().family_probabilities(families, seed)
        label = self._vines.model.label
        index = label_index((label(str(edge)) for edge in self._first.edges), "edge")
        names = list(dict.fromkeys(rotated.family.name for rotated in self._rules.rotated_families))
        return pd.DataFrame(self._first.families, index, names, copy=True)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each pair that is a first-tree edge in any member, the surest first.

        Parameters
        ----------
        prob : float
            The probability inside the equal-tailed intervals.

        Returns
        -------
        DataFrame
            The ``mean``, ``sd``, ``lower`` and ``upper`` of its tau over all families; its
            probability of being in the ``first_tree``; its likeliest ``family``, and that
            ``family_probability``.
        """
        taus, families = self._first.taus, self.family_probabilities()
        lower, upper = equal_tails(taus.T, prob)
        columns = {"mean": taus.mean(axis=1), "sd": taus.std(axis=1, ddof=1), "lower": lower}
        columns |= {"upper": upper, "first_tree": self._first.shares}
        columns["family"] = families.columns[self._first.families.argmax(axis=1)]
        columns["family_probability"] = self._first.families.max(axis=1)
        return pd.DataFrame(columns, label_index(self.parameter_names, "parameter"))

    def _elpd(self) -> Floats:
        return self._vines.elpd()

    def _blocks(self) -> list[Block]:
        members = [member for member, _ in self._vines.vines]
        structures = len({vine_spec(one.model.copula).structure for one in members})
        title = (
            f"Average of {counted(len(members), 'vine')} on {counted(structures, 'structure')}, "
            f"from {self.nobs} rows. Pairs in the first trees, with 90% intervals for tau"
        )
        causes = " and for ".join(self._vines.model.calibrations)
        notes, table = [f"Calibrated: widened for {causes}."] * self.calibrated, self.summary()
        if len(table) > _MOST_SHOWN:
            notes.insert(0, f"These are the surest {_SHOWN} of {len(table)} pairs; see summary().")
            table = table[:_SHOWN]
        notes += factor_notes(self)
        return [title, table, *notes, *(f"Warning: {text}" for text in self.warnings)]

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        first, rules, base = self._first, self._rules, self._vines.model
        position: dict[Hashable, int] = {
            name: k for k, name in enumerate(base.copula_spec.variables)
        }
        kinds = {rotated_family: k for k, rotated_family in enumerate(rules.rotated_families)}
        structures, members = dict[Any, int](), []
        for member, share in self._vines.vines:
            spec = vine_spec(member.model.copula)
            key = tuple(spec.structure.edges), tuple(spec.structure.order)
            own = {
                "structure": structures.setdefault(key, len(structures)),
                "forms": [kinds[rotated] for rotated in spec.wiring.rotated_families],
            }
            members.append(own | {"weight": share, "values": member.values, "key": member.seed})
        content: dict[str, Any] = {
            "forms": [
                [rotated_family.family.name, rotated_family.rotation]
                for rotated_family in rules.rotated_families
            ],
            "shape": None if isinstance(rules.structure, Structure) else rules.structure,
            "measure": rules.tree_criterion,
            "leading": sorted(position[name] for name in rules.leading),
            "structures": [[[position[v] for v in edge] for edge in s] for s, _ in structures],
            "orders": [[position[v] for v in order] for _, order in structures],
            "members": members,
            "first": vars(first) | {"edges": [[position[v] for v in e] for e in first.edges]},
            "converged": self.converged,
        }
        if (factor := self._vines.factor) is not None:
            own = {"copula": factor.model.copula_spec.record(factor.model.copula.parameters)}
            own |= {"values": factor.values, "key": factor.seed}
            content["factor"] = Record(own | {"shares": self._vines.probabilities}, 3)
        draws = np.arange(first.taus.shape[1])
        coords = {"chain": [0], "draw": draws, "edge": list(map(str, first.edges))}
        group = xr.Dataset({"tau": (tuple(coords), first.taus.T[None])}, coords)
        record = {"model": base.record(), "method": self.method, "vines": Record(content, 2)}
        return record, {"posterior": group}


def factor_notes(fit: VineAverage) -> list[str]:
    """Say what an average holds beside its vines."""
    if fit.factor is None:
        return []
    trees, spec = rules_of(fit).truncation, spec_of(fit.factor)
    return [
        f"The vines have {counted(trees, 'tree')}, and {1 - fit.factor_share:.0%} of the weight. A "
        f"factor Student copula has the rest, with nu {fit.factor.parameters[0]:.3g} and "
        f"{spec.held}. Held-out rows gave these weights."
    ]


def rules_of(fit: VineAverage) -> SelectionOptions:
    """Return what an average allowed its vines. A saved one keeps all but the priors."""
    return fit._rules
