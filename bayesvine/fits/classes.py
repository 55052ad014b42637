"""A fit of a table with groups."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..likelihood.labels import LabelList, label_index, prefixed
from ..likelihood.model_spec import ModelSpec
from ..numerics.random import Seed, uniforms
from ..prediction.classes.draws import ClassDraws, ClassMixture, Partition
from ..prediction.classes.groups import Group
from ..prediction.fit_mixture import FitMixture
from ..prediction.new_rows import NewRows
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.checks import check_fraction
from ..support.display import Block, counted
from ..support.filters import keeping_filters
from ..tables.conditions import Conditions
from ..tables.frames import TableLike, listed
from ..vines.edge_posterior import MODE_SHARE
from ..vines.selection.select import Families
from .arviz_groups import TableGroups, by_sample, parameters
from .fit import Fit, mixture_of, record_of, uncertain_of

_METHODS = {"mle": "MLE", "map": "MAP", "posterior": "Posterior", "average": "Average of vines"}


class FittedPartition(NamedTuple):
    """Some groups with their fits, and their share of an average."""

    groups: Sequence[Group]
    fits: Sequence[Any]
    share: float

    def partition(self, members: Sequence[FitMixture] = ()) -> Partition:
        """Return it with the fits' mixtures, or with others."""
        return Partition(self.groups, members or list(map(mixture_of, self.fits)), self.share)


class ClassFit(Fit):
    """The fit of a `Model` that has unordered categories or ``classes=``: a mixture of groups.

    Every question is answered by the whole mixture, on the data's scale, and so is `loglik`. Where
    several partitions are averaged, `summary`, `weights`, `groups` and `class_probabilities` are
    those of the first, which predicted best. `copula` is that of the largest group.

    Attributes
    ----------
    method : {"mle", "map", "posterior", "average"}
        How each group was fitted, with its rows held fixed.
    """

    def __init__(
        self, pooled: ModelSpec, partitions: Sequence[FittedPartition], method: str
    ) -> None:
        super().__init__(ClassMixture.of(pooled, [own.partition() for own in partitions]))
        self.method, self._pooled, self._partitions = method, pooled, partitions
        for k, own in enumerate(partitions):
            # Of the others, only what bears on the answers matters, and not their intervals.
            self.warnings += [
                f"Group {group.label!r}{f' of partition {k + 1}' * bool(k)}: {text}"
                for group, fit in zip(own.groups, own.fits, strict=True)
                for text in (() if k and fit.converged else fit.warnings)
            ]

    @property
    def converged(self) -> bool:
        """Whether the groups' fits have converged, in all but at most 2% of the mixture."""
        each = (
            (own.share * g.size, x)
            for own in self._partitions
            for g, x in zip(*own[:2], strict=True)
        )
        return sum(rows for rows, fit in each if not fit.converged) <= MODE_SHARE * self.nobs

    @property
    def groups(self) -> dict[str, Fit]:
        """Each group's own fit of the columns of numbers. Levels that shift it are covariates."""
        groups, fits, _ = self._partitions[0]
        return {group.label: fit for group, fit in zip(groups, fits, strict=True)}

    @property
    def weights(self) -> pd.Series:
        """The share of each of the `groups`."""
        sizes = pd.Series([own.size for own in self._partitions[0].groups], list(self.groups))
        return (sizes / sizes.sum()).rename("weight").rename_axis("group")

    @cached_property
    def _first(self) -> ClassDraws:
        own = self._partitions[0].partition()._replace(share=1.0)
        return ClassDraws.of(self._pooled, [own], own.draws)

    @keeping_filters
    def class_probabilities(
        self, rows: TableLike | None = None, *, covariates: Any = None
    ) -> pd.DataFrame:
        """Return the probability of each latent class, given what is known of each row.

        Parameters
        ----------
        rows : DataFrame or array, optional
            By default the fitted ones. NaN is integrated out.
        covariates : mapping or DataFrame, optional
            For new rows under regressions: one value of each covariate, or one for each row.

        Returns
        -------
        DataFrame
            A column for each class, numbered from 0 for the largest.
        """
        model, one = self._pooled, self._first
        table = model.table if rows is None else model.schema.rows(rows)
        cells = (
            NewRows.fitted(model) if rows is None else NewRows.read(model, table, None, covariates)
        )
        logs = special.logsumexp(one.by_class(cells, one.in_turn(1)), axis=0).T
        if (impossible := np.isneginf(logs).all(axis=1)).any():
            raise ValueError(
                f"No class gives row {impossible.argmax()} any probability. Correct it, or choose "
                "wider margins."
            )
        return pd.DataFrame(special.softmax(logs, axis=1), table.index).rename_axis(columns="class")

    @property
    def parameter_names(self) -> list[str]:
        """Each group's weight, and the parameters of its fit."""
        fits = self.groups.items()
        return LabelList(
            prefixed(f"{k}: ", x) for k, fit in fits for x in ("weight", *fit.parameter_names)
        )

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each group's weight, and for each parameter of its fit.

        Parameters
        ----------
        prob : float
            The probability inside the intervals, which take each row's group as known.

        Returns
        -------
        DataFrame
            The first four columns of the groups' own summaries.
        """
        tail, n, rows = 0.5 * (1 - check_fraction(prob, "prob")), self.nobs, []
        for p, fit in zip(self.weights, self.groups.values(), strict=True):
            ends = special.betaincinv(n * p, n * (1 - p), [tail, 1 - tail]) if p < 1 else [1, 1]
            own = fit.summary(prob).iloc[:, :4]
            rows += [[p, (p * (1 - p) / n) ** 0.5, *ends], *own.to_numpy()]
        return pd.DataFrame(rows, label_index(self.parameter_names, "parameter"), own.columns)

    def family_probabilities(self, families: Families = None, seed: Seed = 0) -> pd.DataFrame:
        """Return those of each of the `groups`, under its label."""
        each = {k: fit.family_probabilities(families, seed) for k, fit in self.groups.items()}
        return pd.concat(each, names=["group"]).fillna(0.0)

    @keeping_filters
    def to_arviz(self, *, draws: int | None = None, predictive: bool = True, seed: Seed = 0) -> Any:
        """Return the first partition's draws, as `Posterior.to_arviz` does, in one chain.

        They are calibrated in every group, and there are none of the prior. An average of vines
        has only the weights as parameters.

        Parameters
        ----------
        draws, predictive, seed
            As there. There are at most 400 draws.

        Returns
        -------
        InferenceData or DataTree
        """
        if not (one := self._first).uncertain:
            raise ValueError("An estimate has no draws for ArviZ. Use sample() or average_vines().")
        tables, rng, found = TableGroups(self._pooled, predictive), np.random.default_rng(seed), {}
        chosen = one.evenly(tables.count(draws, 1, len(one.values)))
        for own in one.groups:
            found[f"{own.group.label}: weight"] = own.shares[None, chosen]
            if self.method == "posterior":
                top = own.member.top_component
                each = parameters(top.model, top.values[None, own.draws[chosen]], "", True)
                found |= {f"{own.group.label}: {name}": x.to_numpy() for name, x in each.items()}
        pointwise = one.log_densities(chosen.tolist())[None]
        groups = {
            "posterior": by_sample(found, "calibrated"),
            "log_likelihood": tables.log_likelihood(pointwise, "full", "calibrated"),
        }
        if predictive:
            n, known = self.nobs, self._pooled.covariates.rows
            steps = (one.law(k).simulator(rng, None, False).step for k in chosen)
            x = [step(uniforms(n, len(one.columns), rng), Conditions(), known) for step in steps]
            groups["posterior_predictive"] = tables.table(np.array([x]), draws="calibrated")
        return tables.with_data(groups)

    def _elpd(self) -> Floats | None:
        if not self._mixture.uncertain:
            return None
        each = []
        for one, share, draws in self._mixture.in_turn():  # WAIC within each partition
            terms = np.maximum(one.log_densities(draws.tolist()), -1e3)  # type: ignore[attr-defined]
            each.append(special.logsumexp(terms, 0, share / len(terms)) - terms.var(axis=0))
        return special.logsumexp(each, axis=0)

    def _uncertain(self, count: int, rng: np.random.Generator) -> FitMixture:
        if self._mixture.uncertain:
            return self._mixture
        each = [
            own.partition([uncertain_of(fit, count, rng) for fit in own.fits])
            for own in self._partitions
        ]
        return ClassMixture.of(self._pooled, each)

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        partitions, datasets, count = [], dict[str, xr.Dataset](), 0
        for groups, fits, share in self._partitions:
            members = []
            for group, fit in zip(groups, fits, strict=True):
                record, own = record_of(fit)
                datasets |= {f"fit{count}_{name}": dataset for name, dataset in own.items()}
                members.append(group._asdict() | {"levels": vars(group.levels), "fit": record})
                count += 1
            partitions.append({"share": share, "groups": members})
        content = {"model": self._pooled.record(), "method": self.method}
        return content | {"classes": Record({"partitions": partitions}, version=3)}, datasets

    def _blocks(self) -> list[Block]:
        groups, fits, _ = self._partitions[0]
        classes, table = 1 + max(own.number for own in groups), self._pooled.table
        title = f"{_METHODS[self.method]} of {counted(len(groups), 'group')}"
        title += f" in {classes} latent classes" * (1 < classes < len(groups))
        title += f", from {self.nobs} rows: log-likelihood {self.loglik:.2f} on the data's scale"
        overview = self.weights.to_frame().assign(rows=[own.size for own in groups])
        overview["strongest pair"], overview["tau"] = zip(*map(_strongest, fits), strict=True)
        names = [table.columns[j] for j in table.unordered]
        shifting = [
            k for k in names if any(k in mixture_of(fit).model.covariates.used for fit in fits)
        ]
        notes = [f"Within a group, the levels of {listed(shifting)} shift the margins."] * bool(
            shifting
        )
        notes.append("See summary() for the copulas' parameters, and .groups for each group's fit.")
        if len(self._partitions) > 1:
            notes.append(
                f"This is the first of {len(self._partitions)} partitions. Answers average all."
            )
        if classes > 1 or np.isnan(table.values[:, table.unordered]).any():
            notes.append(
                ("Each row's group" if classes > 1 else "Each missing level")
                + " was drawn once and held fixed, so intervals leave out the doubt about it"
                + ", but for the differences between the partitions" * (len(self._partitions) > 1)
                + "."
            )
        return [title, overview, *notes, *(f"Warning: {text}" for text in self.warnings)]


def _strongest(fit: Fit) -> tuple[str, float]:
    pairs = {
        edge: pair.tau for edge, pair in getattr(fit.copula, "pairs", {}).items() if edge.tree == 1
    }
    edge = max(pairs, key=lambda own: abs(pairs[own]), default=None)
    return ("", np.nan) if edge is None or not pairs[edge] else (str(edge), pairs[edge])
