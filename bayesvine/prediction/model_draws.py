"""One model with its parameter values: a single row of them, or a row for each draw."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..likelihood.model_spec import ModelSpec
from ..margins.base import Marginal, Tail
from ..multivariate.copula import BaseCopula, rebuilt
from ..multivariate.spec import Pair
from ..numerics.random import Seed, uniforms
from ..numerics.ranks import distinct_rows
from ..support.arrays import Floats
from ..tables.conditions import Conditions
from ..tables.frames import Variables
from .centre import central_values
from .copula_law import CopulaLaw, CopulaLaws
from .drawn_margins import DrawnMargins
from .joint_law import Draw, Draws, JointLaw, Simulator
from .margin import Mask
from .measures import pair_measures

_MOST_DRAWS, _FEWEST_DRAWS = 400, 40  # for work that is done under each in turn
_NUMBERS = 2**22  # parameters held at a time, when each row has its own
_CACHED = 2**24  # values in all that is estimated afresh for the draws


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """A model and rows of all its values, under each of which it has a `JointLaw`.

    Attributes
    ----------
    seed
        What makes each draw's bootstrap weights again, if the draws were calibrated.
    share
        Its part of a fit whose draws are spread over many components.
    drift
        Whether the next values keep their means, which are otherwise 0.
    """

    model: ModelSpec
    values: Floats
    seed: int | None = None
    share: float | None = None
    drift: bool = True

    terms = 1  # of its law, at most

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, own.name) for own in fields(self))

    @property
    def columns(self) -> Variables:
        """The names of the data's columns."""
        return self.model.columns

    @property
    def uncertain(self) -> bool:
        """Whether the rows are draws, and not a point estimate."""
        return len(self.values) > 1

    @cached_property
    def centre(self) -> Floats:
        """The one row that stands for all."""
        return central_values(self.model, self.values)

    @property
    def copula(self) -> BaseCopula:
        """The copula at the centre."""
        return self.model.copula.with_parameters(self.centre[self.model.slices["theta"]])

    @property
    def marginals(self) -> list[Marginal]:
        """The margins at the centre."""
        margins, own = self.model.margins, self.model.by_column(self.centre)
        found = [
            marginal.with_values(own[j]) if j in margins.sampled else marginal
            for j, marginal in enumerate(self.model.latest)
        ]
        filled = self.drawn.filled(seen := self.model.seen.values)
        return (
            found
            if filled is seen
            else [m.through(x) for m, x in zip(found, filled.T, strict=True)]
        )

    @cached_property
    def integration_error(self) -> float:
        """The error that quadrature leaves in the log-likelihood at the centre."""
        model = self.model
        if model.training is None or model.data.exact:
            return 0.0
        log_odds = model.data.at(model.by_column(self.centre))[1]
        theta = model.theta(self.centre)
        return model.rows.error(self.marginals, log_odds, theta, model.case_weights)

    def pointwise(self) -> Floats:
        """Return each fitted row's term of the log-likelihood at the centre."""
        return self.model.pointwise(self.centre)

    @property
    def effective_parameters(self) -> float:
        """The effective number of the parameters that the likelihood has."""
        return self.model.effective_parameters

    def row(self, draw: Draw) -> Floats:
        """Return all the values of one draw."""
        return self.centre if draw is None else self.values[draw]

    def part(self, name: str, draws: Any) -> Floats:
        """Return ``"theta"`` or the ``"coefficients"`` under some draws."""
        return self.values[draws, self.model.slices[name]]

    def _theta(self, draws: Draws) -> Floats:
        return self.model.copula_spec.numbered(self.part("theta", draws), draws)

    @cached_property
    def drawn(self) -> DrawnMargins:
        """The margins under each draw."""
        return DrawnMargins(
            self.model, self.values, self.seed, self.row, lambda: self.answering, self.drift
        )

    def law(self, draw: Draw) -> JointLaw:
        """Return the law of the next rows under one draw."""
        return CopulaLaw(self.drawn, draw, self.row(draw))

    def laws(self, draws: Draws) -> JointLaw:
        """Return it on paths that each have a draw of their own."""
        return CopulaLaws(self.drawn, draws)

    @cached_property
    def answering(self) -> Draws:
        """The draws that make up the predictive law: all, unless each has estimates of its own."""
        count = len(self.values)
        numbers = self.model.copula_spec.held_numbers
        if resampled := self.drawn.resampled:
            numbers += len(resampled) * len(self.model.data)
        if numbers:
            fitting = _CACHED // numbers
            most = min(max(fitting, _FEWEST_DRAWS), _MOST_DRAWS) * (self.share or 1)
            count = min(count, max(math.ceil(most - 1e-6), 1))
        return evenly_spaced(np.arange(len(self.values)), count)

    def evenly(self, count: int) -> Draws:
        """Choose evenly spaced draws: of those `answering`, if they are enough."""
        enough = count <= len(self.answering)
        return evenly_spaced(self.answering if enough else np.arange(len(self.values)), count)

    def in_turn(self, share: float) -> Draws:
        """Choose its share of the draws for a question that takes one at a time."""
        return self.evenly(min(max(math.ceil(_MOST_DRAWS * share - 1e-6), 1), len(self.answering)))

    def edge_taus(self, edge: Any, covariates: Any, draws: Draws) -> Floats:
        """Return an edge's tau in each row, under some draws."""
        model = self.model
        parts = self._theta(draws), self.part("coefficients", draws)
        asked = covariates is not None and model.dependence.varies_by_row
        table = model.covariates.future(covariates, None, 0) if asked else None
        return self.drawn.ahead.dependence.edge_taus(
            model.edge_for(edge), *parts, table, lambda own: self.drawn.pasts(draws[own])
        )

    def tails(
        self, horizon: int, draws: Draws, covariates: pd.DataFrame
    ) -> list[tuple[Tail, Tail]]:
        """Describe both tails of each column's sum over the horizon, under some draws."""
        return self.drawn.tails(horizon, draws, covariates)

    def without_drift(self) -> ModelDraws:
        """Give each next value a mean of 0."""
        margins = self.model.margins
        if self.model.dependence.lags or margins.stepped or margins.covariate_names:
            raise ValueError(
                "drift=False cannot take the mean out of a fit with lags, discrete columns or a "
                "regression. Leave it out."
            )
        return replace(self, drift=False)

    def pair_measures(
        self, pair: Pair, draws: Draws, level: float, seed: Seed, precise: bool
    ) -> Floats:
        """Return tau and both tails of two columns, a row for each draw."""
        first, second = self.model.variables_for(pair, "dependence")
        copula = rebuilt(self.copula, self.drawn.long_run, self.copula.parameters)
        return pair_measures(copula, self._theta(draws), (first, second), level, seed, precise)

    def copula_sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw copula data at the centre."""
        spec = self.model.copula_spec
        spec.draw(
            w := uniforms(n, spec.dim, rng, sobol=True), self.copula.parameters, {}, rng, None
        )
        return w

    # Paths.

    def possible(self, given: Conditions, draws: Draws, covariates: pd.DataFrame) -> Mask:
        """Tell under which draws what is given can happen: one row of it, or one for each."""
        everywhere = np.ones(len(draws), bool)
        return everywhere & self.laws(draws).possible(given, covariates) if given else everywhere

    def given_only(self, given: Conditions, draws: Draws, covariates: pd.DataFrame) -> Draws:
        """Leave out the draws that rule out a row of given values and ranges. Some must be left."""
        if (kept := self.possible(given, draws, covariates)).any():
            return draws[kept]
        if (kept := self.possible(given, self.answering, covariates)).any():
            return self.answering[kept]
        margins = self.law(None).margins
        for j, x in given.values.items():
            if not self.possible(
                Conditions(self.columns, {j: x}), self.answering, covariates
            ).any():
                raise margins[j].refuse_value(x[0])
        for j, event in given.ranges.items():
            if not self.possible(
                Conditions(self.columns, {}, {j: event}), self.answering, covariates
            ).any():
                raise margins[j].refuse_event(event)
        raise ValueError("What is given has no probability under this model. Give wider ranges.")

    def reference(self, given: Conditions, covariates: pd.DataFrame) -> Draw:
        """Return the centre; or a draw, if the centre rules out a row of what is given."""
        if not given or self.law(None).possible(given, covariates).all():
            return None
        return int(self.given_only(given, self.answering, covariates)[0])

    @property
    def batch_size(self) -> int:
        """The most paths whose parameters fit in memory."""
        by_row = self.uncertain or self.model.dependence.varies_by_row
        return max(_NUMBERS // max(self.values.shape[1] if by_row else 0, 32), 256)

    def batches(self, n: int) -> list[slice]:
        """Split ``n`` paths into parts of that size."""
        return [slice(start, start + self.batch_size) for start in range(0, n, self.batch_size)]

    def simulator(
        self,
        n: int,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool,
        given: Conditions,
        covariates: pd.DataFrame,
    ) -> Simulator:
        """Start paths that each have their own draw, under which their first row is possible."""
        if not self.uncertain:
            ranges = Conditions(self.columns, {}, given.ranges)
            if not (allowed := self.law(None).possible(ranges, covariates)).all():
                self.given_only(ranges, self.answering, covariates.iloc[allowed.argmin() :][:1])
            return self.law(0).simulator(rng, threads, smooth)
        draws = self.answering[rng.integers(len(self.answering), size=n)]
        if given and len(again := np.flatnonzero(~self.possible(given, draws, covariates))):
            designs = self.model.margins.designs(covariates, n)
            values = np.column_stack([np.zeros(n), *given.values.values(), designs])[again]
            first, alike = distinct_rows(values)
            for k, row in enumerate(again[first]):
                own = self.given_only(given.take([row]), self.answering, covariates.iloc[row:][:1])
                draws[again[alike == k]] = rng.choice(own, np.sum(alike == k))
        return self.laws(draws).simulator(rng, threads, smooth)

    def simulate(
        self,
        n: int,
        rng: np.random.Generator,
        given: Conditions,
        covariates: Any,
        sobol: bool,
        threads: int | None,
    ) -> Floats:
        """Draw the next row ``n`` times."""
        x, given = uniforms(n, len(self.columns), rng, sobol), given.ordered_as(self.columns)
        table = self.model.covariates.future(covariates, n, 0)
        for rows in self._alike(n, given):
            own = given.take(rows), table.iloc[rows]
            simulator = self.simulator(len(x[rows]), rng, threads, sobol, *own)
            x[rows] = simulator.step(x[rows], *own)
        return x

    def _alike(self, n: int, given: Conditions) -> list[Any]:
        """Split rows into batches in which each given column is all points, or all steps."""
        law = self.law(None)
        points = [law.margin(j).discretisation.cells(x).exact for j, x in given.values.items() if n]
        if all(column.all() or not column.any() for column in points):
            return self.batches(n)
        kinds = distinct_rows(np.transpose(points).astype(float))[1]
        groups = [np.flatnonzero(kinds == k) for k in range(kinds.max() + 1)]
        return [rows[batch] for rows in groups for batch in self.batches(len(rows))]


def evenly_spaced(draws: Draws, count: int) -> Draws:
    """Choose so many draws, from the first to the last."""
    return draws[np.linspace(0, len(draws) - 1, count).astype(np.intp)]
