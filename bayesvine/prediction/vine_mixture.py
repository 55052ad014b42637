"""Vines that share their data and margins, and that given values weigh anew."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import groupby
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..likelihood.crossfit import optimism
from ..likelihood.model_spec import ModelSpec
from ..multivariate.conditional.hmc import one_pilot
from ..multivariate.copula import rebuilt
from ..multivariate.spec import CopulaSpec
from ..numerics.random import apportioned
from ..numerics.ranks import distinct_rows
from ..support.arrays import Floats
from ..support.messages import working
from ..tables.conditions import Conditions
from ..vines.vine import Vine, vine_spec
from .copula_law import CopulaLaw
from .fit_mixture import FEW, FitMixture
from .model_draws import ModelDraws
from .scenario_paths import Scenario

_INTEGRATED = 8  # members, where every row of the data may need an integral


class VineMixture(FitMixture):
    """Vines on one table and its margins. Those of one structure are neighbours.

    A factor copula may come last. It is never the `top_component`, unless it is left alone.
    """

    def __init__(self, components: Sequence[ModelDraws], probabilities: ArrayLike) -> None:
        pairs = zip(components, np.asarray(probabilities, float).tolist(), strict=True)
        shared = [replace(one, share=p) if one.share is None else one for one, p in pairs]
        super().__init__(shared, probabilities)
        if self.factor is not None and shared[1:]:
            self.top_component = shared[int(self.probabilities[:-1].argmax())]

    @classmethod
    def beside(
        cls, vines: Sequence[tuple[ModelDraws, float]], factor: tuple[ModelDraws, float] | None
    ) -> VineMixture:
        """Mix vines whose shares add up to 1 with any factor copula, which takes its own share."""
        pairs = vines if factor is None else [*((v, p * (1 - factor[1])) for v, p in vines), factor]
        return cls([one for one, _ in pairs], [p for _, p in pairs])

    @property
    def factor(self) -> ModelDraws | None:
        """The factor copula, if there is one."""
        last = self.components[-1]
        return last if last.model.copula_spec.construction is None else None

    @property
    def vines(self) -> list[tuple[ModelDraws, float]]:
        """The vines, each with its share of them all."""
        shares = self.probabilities
        shares = shares if self.factor is None else shares[:-1] / (1 - shares[-1])
        return list(zip(self.components, shares.tolist(), strict=False))

    def thinned(self, most: int) -> FitMixture:
        if len(self.components) <= most:
            return self
        counts = apportioned(self.probabilities, most)
        return type(self)(
            [self.components[k] for k in np.flatnonzero(counts)], counts[counts > 0] / most
        )

    def drawing(self) -> AbstractContextManager[None]:
        return one_pilot()

    def under(self, scenario: Scenario) -> FitMixture:
        first = scenario.covariates_for(self.top_component)[:1]
        few, probabilities = self.given(scenario.given.step(0), first if first.shape[1] else None)
        return (
            self if probabilities is self.probabilities else _Weighed(few.components, probabilities)
        )

    @property
    def affordable(self) -> FitMixture:
        hidden = len(self.columns) > 2 and self.model.data.hidden.any()
        return self.thinned(_INTEGRATED) if hidden else self

    @property
    def effective_parameters(self) -> float:
        return float(
            self.probabilities @ [one.model.effective_parameters for one in self.components]
        )

    def elpd(self) -> Floats:
        """Estimate each row's leave-one-out log-density by WAIC within each structure."""
        total, weights = np.array(-np.inf), self.model.case_weights
        for _, group in groupby(self.affordable.weighted, _trees):
            members, shares = zip(*group, strict=True)
            terms = np.array([one.model.pointwise(row) for one in members for row in one.values])
            terms /= np.where(weights > 0, weights, 1)
            own = special.logsumexp(terms, 0, 1 / len(terms)) - weights * terms.var(axis=0, ddof=1)
            own -= optimism(members[0].model) / np.where(weights > 0, weights, 1)
            total = np.logaddexp(total, own + np.log(sum(shares)))
        return total * weights

    def given(self, given: Conditions, covariates: Any) -> tuple[FitMixture, Floats]:
        given, model = given.ordered_as(self.columns), self.model
        past, known = model.copula_spec.dim - len(self.columns), given.values
        if not given or past + len(given.names) == 1 or not all(map(len, known.values())):
            return self, self.probabilities  # one variable has the same margin under all
        rows = max([*map(len, known.values()), 1 if covariates is None else len(covariates)])
        covariates = model.covariates.future(covariates if model.covariates.used else None, rows, 0)
        held = [np.broadcast_to(x, rows) for x in known.values()]
        first, inverse = distinct_rows(
            np.column_stack([np.zeros(rows), *held, model.margins.designs(covariates, rows)])
        )
        if given.ranges:
            return self._within(given, covariates, len(first))
        columns = frozenset([*range(past), *(past + j for j in known)])
        exact = all(one.model.copula_spec.starts_with(columns) for one in self.components)
        few = self if exact else self.thinned(FEW)
        probabilities = _reweighed(few, given.take(first), covariates.iloc[first], "values")
        return few, probabilities[0] if len(first) == 1 else probabilities[inverse]

    def _within(
        self, given: Conditions, covariates: pd.DataFrame, distinct: int
    ) -> tuple[FitMixture, Floats]:
        """Weigh the members by their probability of some ranges, at any exact values."""
        if distinct > 1:
            raise ValueError(
                "With a range, an average of vines takes one value for each other given column "
                "and covariate. Call it once for each."
            )
        few, row = self.thinned(FEW), covariates[:1]
        margins = [own.at(row) for own in self.top_component.law(None).margins]
        # A range that only some draws allow says nothing of the vines at their centres.
        ranges = {j: own for j, own in given.ranges.items() if margins[j].allows(own).all()}
        if not (held := replace(given.take([0]), ranges=ranges)):
            return few, few.probabilities.copy()
        return few, _reweighed(few, held, row, "ranges")[0]


def _reweighed(
    mixture: FitMixture, given: Conditions, covariates: pd.DataFrame, what: str
) -> Floats:
    """Return the members' probabilities after each row of what is given."""
    rng, terms = np.random.default_rng(0), []
    with working(f"Weighing the vines by the given {what}", len(mixture.components)) as advance:
        for one in mixture.components:
            terms.append(cast(CopulaLaw, one.law(None)).log_evidence(given, covariates, rng))
            advance()
    return special.softmax(np.transpose(terms) + np.log(mixture.probabilities), axis=1)


class _Weighed(VineMixture):
    """A mixture whose probabilities allow for the given values already."""

    def given(self, given: Conditions, covariates: Any) -> tuple[FitMixture, Floats]:
        return self, self.probabilities


def member_of(base: ModelSpec, spec: CopulaSpec, values: Floats, seed: int | None) -> ModelDraws:
    """Return the model with another vine, and these draws of all its values."""
    copula = rebuilt(base.copula, spec, values[0, : len(spec.specification)])
    return ModelDraws(replace(base, copula=copula), values, seed)


def _trees(member: tuple[ModelDraws, float]) -> object:
    copula = member[0].model.copula
    return vine_spec(copula).structure.edges if isinstance(copula, Vine) else None
