"""One column's law under a mixture of groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...margins.base import Marginal, Walker
from ...numerics.intervals import OPEN, Intervals
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats
from ...support.display import counted
from ...tables.discretisation import Discretisation
from ..margin import PredictiveMargin
from .groups import MOST_CELLS, GroupDraws

_HELD = 2**20  # values times terms, at a time


class MixedMarginal(Marginal):
    """The mixture of the groups' margins of the column ``j``, over all their levels."""

    def __init__(
        self, groups: Sequence[GroupDraws], draw: int, j: int, covariates: pd.DataFrame
    ) -> None:
        super().__init__()
        self._groups, self._draw, self._j, self._pooled = groups, draw, j, groups[0].pooled
        own = self._pooled.margins.marginals[j]
        self.name, self.discrete, self.covariate_names = (
            "mixture",
            own.discrete,
            own.covariate_names,
        )
        self._own, self._covariates = (
            own,
            covariates if own.covariate_names else pd.DataFrame(index=[0]),
        )
        self.count = len(self._covariates)

    def at(self, covariates: pd.DataFrame) -> Self:
        return (
            type(self)(self._groups, self._draw, self._j, covariates)
            if self.covariate_names
            else self
        )

    def take(self, rows: Any) -> Self:
        return self.at(self._covariates.iloc[rows]) if self.count > 1 else self

    @property
    def discretisation(self) -> Discretisation:
        return self._pooled.margins.discretisations[self._j]

    @property
    def ties(self) -> Discretisation:
        return self._own.ties

    @property
    def levels(self) -> Floats:
        return self._own.levels

    @cached_property
    def _terms(self) -> tuple[list[tuple[PredictiveMargin, int]], Floats]:
        """Each group's margin in its cells, with their number; and the log-weights of all cells."""
        margins, weights = [], []
        for group in self._groups:
            k, network = group.columns.index(self._j), group.group.levels
            shifting = group.shifting(group.member.model.margins.marginals[k].covariate_names)
            unknown = np.full((1, len(network.order)), -1)
            _, codes, offset = network.completions(unknown, shifting, MOST_CELLS)
            first, alike = distinct_rows(np.c_[offset * 0, codes[:, shifting]])
            own = np.bincount(
                alike, np.exp(network.log_pmf(group.tables, self._draw, codes) + offset)
            )
            weights.append(group.shares[self._draw] * own / own.sum())
            rows, codes = (
                np.tile(np.arange(self.count), len(first)),
                codes[first].repeat(self.count, 0),
            )
            covariates = group.covariates(self._covariates, rows, codes)
            margins.append((group.law(self._draw).margin(k).at(covariates), len(first)))
        return margins, np.log(np.concatenate(weights))[:, None]

    def _each(self, ask: Callable[[PredictiveMargin, Floats], Floats], x: Floats) -> Floats:
        x = np.repeat(x, self.count) if len(x) == 1 else x
        return np.vstack([ask(own, np.tile(x, n)).reshape(n, -1) for own, n in self._terms[0]])

    def _in_parts(self, function: Callable[[Floats], Floats], x: Floats) -> Floats:
        parts = 1 + (self.count == 1) * len(x) * len(self._terms[1]) // _HELD
        return np.concatenate(list(map(function, np.array_split(x, parts)))) if len(x) else x

    def logit_cdf(self, x: Floats) -> Floats:
        def mixed(x: Floats) -> Floats:
            z = self._each(PredictiveMargin.at_most, x)
            below, above = (
                special.logsumexp(self._terms[1] + special.log_expit(own), axis=0)
                for own in (z, -z)
            )
            return np.where(
                np.abs(found := below - above) < OPEN**0.5, found, np.sign(found) * OPEN
            )

        return self._in_parts(mixed, x)

    def logpdf(self, x: Floats) -> Floats:
        def mixed(x: Floats) -> Floats:
            each = self._each(lambda own, y: own.log_mass(Intervals(y, y)), x)
            return special.logsumexp(self._terms[1] + each, axis=0)

        x = np.repeat(x, self.count) if len(x) == 1 else x
        if (cells := self._steps.cells(x)).exact.all() or self._steps.width:
            return self._in_parts(mixed, x)
        ends = Intervals(self.logit_cdf(cells.lower), self.logit_cdf(cells.upper))
        masses = np.where((self._steps.spacing == 0) | (x % 1 == 0), ends.log_widths(), -np.inf)
        return np.where(cells.exact, self._in_parts(mixed, x), masses)

    @property
    def _steps(self) -> Discretisation:
        return self.discretisation if self.discretisation.stepped else self.ties

    def quantile(self, u: Floats) -> Floats:
        return self._in_parts(self._quantile, special.logit(u))

    def _quantile(self, z: Floats) -> Floats:
        own, steps = self._each(PredictiveMargin.quantile, z), self._steps
        low, high = own.min(axis=0), own.max(axis=0)
        high = np.where(self.logit_cdf(low) < z, high, low)
        for _ in range(50):
            short = self.logit_cdf(middle := 0.5 * (low + high)) < z
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        if steps.has_levels:
            return self.levels[np.searchsorted(self.levels, high, "right") - 1]
        if steps.spacing:
            return steps.nearest(high) if steps.width else np.round(high)
        return np.where(
            steps.stepped & (low <= steps.origin) & (steps.origin <= high), steps.origin, high
        )

    def state(self) -> dict[str, Any]:
        raise ValueError(
            "A mixture's margin is saved only with its own fit. Choose another margin."
        )

    def __str__(self) -> str:
        groups = counted(len(self._groups), "group")
        return f"mixture of the margins of {groups}; a fit's groups have their parameters"


class MixedMargin(PredictiveMargin):
    """Such a mixture, as questions ask for it."""

    _marginal: MixedMarginal

    def __init__(self, name: Any, marginal: MixedMarginal, rows: int) -> None:
        super().__init__(name, marginal, marginal.discretisation, rows, lambda _: Walker(marginal))
        self.count = marginal.count

    def at(self, covariates: pd.DataFrame) -> PredictiveMargin:
        return MixedMargin(self._name, self._marginal.at(covariates), self._rows)

    def take(self, paths: Any) -> PredictiveMargin:
        return MixedMargin(self._name, self._marginal.take(paths), self._rows)
