"""One model with its parameter values: a single row of them, or a row for each draw."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from ..likelihood.calibration import bootstrap_weights
from ..likelihood.predictor import Predictor
from ..margins.base import Marginal, Tail
from ..multivariate.copula import BaseCopula
from ..numerics.arrays import Floats
from ..numerics.random import uniforms
from ..tables.frames import Variables, is_unnamed
from ..tables.given import Given, read_given, read_ranges
from ..vines.form import VineForm
from .walk import Walk

_PROBES = 21
_NUMBERS = 2**22  # parameters held at a time, when each row has its own


@dataclass(frozen=True, eq=False)
class Component:
    """A predictor and rows of all its values.

    Attributes
    ----------
    seed
        What makes each draw's bootstrap weights again, if the draws were calibrated.
    """

    predictor: Predictor
    values: Floats
    seed: int | None = None

    @property
    def columns(self) -> Variables:
        """The names of the data's columns."""
        return self.predictor.data.columns

    @property
    def uncertain(self) -> bool:
        """Whether the rows are draws, and not a point estimate."""
        return len(self.values) > 1

    @cached_property
    def centre(self) -> Floats:
        """The one row that stands for all."""
        return _central_values(self.predictor, self.values)

    @property
    def copula(self) -> BaseCopula:
        """The copula at the centre."""
        return self.predictor.copula.with_parameters(self.centre[self.predictor.slices["theta"]])

    @property
    def marginals(self) -> list[Marginal]:
        """The margins at the centre."""
        margins, own = self.predictor.margins, self.predictor.by_column(self.centre)
        return [
            marginal.with_values(own[j]) if j in margins.sampled else marginal
            for j, marginal in enumerate(self.predictor.latest)
        ]

    @cached_property
    def integration_error(self) -> float:
        """The error that quadrature leaves in the log-likelihood at the centre."""
        predictor = self.predictor
        if predictor.margins.cells.exact.all():
            return 0.0
        log_odds = predictor.margins.at(predictor.by_column(self.centre))[1]
        theta = predictor.theta(self.centre)
        return predictor.rows.error(self.marginals, log_odds, theta, predictor.case_weights)

    def part(self, name: str, draws: np.ndarray) -> Floats:
        """Return ``"theta"`` or the ``"coefficients"`` under some draws."""
        return self.values[draws, self.predictor.slices[name]]

    def in_copula(self, first: Hashable, second: Hashable) -> tuple[Hashable, Hashable]:
        """Return the copula's names for two columns. A numbered copula took them by position."""
        pair, variables = {first, second}, self.predictor.copula.variables
        if is_unnamed(variables) and pair <= set(self.columns) and not pair <= set(variables):
            return self.columns.index(first), self.columns.index(second)
        return first, second

    def edge_taus(self, edge: Any, covariates: Any, draws: np.ndarray) -> Floats:
        """Return an edge's tau in each row, under some draws."""
        predictor, theta = self.predictor, self.part("theta", draws)

        def past(k: int) -> Floats:
            return predictor.past(self.values[draws[k]]).upper

        return predictor.dependence.edge_taus(
            edge, theta, self.part("coefficients", draws), covariates, past
        )

    def tails(self, horizon: int) -> list[tuple[Tail, Tail]]:
        """Describe both tails of each column's sum over the horizon, under each draw."""
        pairs = zip(
            self.predictor.margins.marginals, self.predictor.by_column(self.values), strict=True
        )
        return [marginal.tails(own, horizon) for marginal, own in pairs]

    def batches(self, n: int) -> list[slice]:
        """Split ``n`` paths into parts whose parameters fit in memory."""
        dependence = self.predictor.dependence
        by_row = self.uncertain or bool(dependence.specification) or dependence.memory is None
        size = max(_NUMBERS // max(self.values.shape[1] if by_row else 0, 32), 256)
        return [slice(start, start + size) for start in range(0, n, size)]

    def walk(
        self, n: int, rng: np.random.Generator, threads: int | None, smooth: bool = False
    ) -> Walk:
        """Start paths that each have their own draw of the parameters."""
        if not self.uncertain:
            return Walk(self.predictor, self.values, None, rng, threads, smooth=smooth)
        used, index = np.unique(rng.integers(len(self.values), size=n), return_inverse=True)
        return Walk(self.predictor, self.values[used], index, rng, threads, smooth=smooth)

    def walk_under(self, draw: int | None, rng: np.random.Generator, threads: int | None) -> Walk:
        """Start smooth paths that all have one draw with its own margins, or else the centre."""
        values, weights = self.centre if draw is None else self.values[draw], None
        if draw is not None and self.seed is not None:
            weights = bootstrap_weights(self.predictor, self.seed, draw)
        return Walk(self.predictor, values[None], None, rng, threads, weights, smooth=True)

    def simulate(
        self,
        n: int,
        rng: np.random.Generator,
        given: Given,
        covariates: Any,
        sobol: bool,
        threads: int | None,
    ) -> Floats:
        """Draw the next row ``n`` times."""
        x = uniforms(n, len(self.columns), rng, sobol)
        known, ranges = read_given(given, self.columns, n), read_ranges(given, self.columns)
        table = self.predictor.dependence.future(covariates, n, 0)
        for rows in self.batches(n):
            walk = self.walk(len(x[rows]), rng, threads, sobol)
            own = {j: values[rows] for j, values in known.items()}
            x[rows] = walk.step(x[rows], own, table.iloc[rows], ranges)
        return x


def _central_values(predictor: Predictor, values: Floats) -> Floats:
    """Return all of a predictor's values at the centre of these rows of them.

    That is the mean, unless the draws lie along a bent ridge or have a long tail. The mean can then
    be a copula that no draw resembles, and a central draw takes its place.
    """
    draws = values[:, : predictor.size]
    centre = draws.mean(axis=0)
    if len(draws) == 1 or not predictor.size:
        return predictor.completed(centre)
    if not isinstance(predictor.form, VineForm):
        probes = predictor.completed(draws[np.linspace(0, len(draws) - 1, _PROBES).astype(int)])
        usual = np.median([predictor.pointwise(row).sum() for row in probes])
        sound = predictor.pointwise(predictor.completed(centre)).sum() >= usual
        return predictor.completed(centre if sound else draws[_medoid(draws)])
    for _, rotated, indices in predictor.form.wiring.owned():
        family, columns = rotated.family, list(indices)
        own = draws[:, columns]
        if family.by_tau and any(shape.prior != "nu" for shape in family.shapes):
            tau = family.tau_at(own)
            centre[columns] = own[_medoid(np.column_stack([own, tau, tau, tau]))]
        elif columns:
            low, middle, high = np.quantile(own, [0.25, 0.5, 0.75], axis=0)
            mean = centre[columns]
            centre[columns] = np.where((low <= mean) & (mean <= high), mean, middle)
    return predictor.completed(centre)


def _medoid(draws: Floats) -> int:
    """Find the row whose ranks are nearest to the middle in all columns."""
    ranks = stats.rankdata(draws, axis=0) - 0.5 * (len(draws) + 1)
    return int(np.sum(ranks**2, axis=1).argmin())
