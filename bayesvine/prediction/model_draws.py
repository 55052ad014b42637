"""One model with its parameter values: a single row of them, or a row for each draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..likelihood.calibration import bootstrap_weights
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import PathParameters, State
from ..margins.base import Index, Marginal, Tail, Walker
from ..multivariate.copula import BaseCopula
from ..numerics.random import uniforms
from ..numerics.ranks import distinct_rows
from ..support.arrays import Floats
from ..support.threads import thread_map
from ..tables.conditions import Conditions
from ..tables.frames import Variables
from .centre import central_values
from .margin import DrawnLaws, Mask, PredictiveMargin
from .path_simulator import PathSimulator

Draws: TypeAlias = NDArray[np.intp]
Draw: TypeAlias = int | None  # None is the centre

_MOST_DRAWS, _FEWEST_DRAWS = 400, 40  # for work that is done under each in turn
_NUMBERS = 2**22  # parameters held at a time, when each row has its own
_CACHED = 2**24  # values in all the margins that are estimated afresh for the draws


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """A predictor and rows of all its values. It alone makes the laws of the columns' next values.

    Attributes
    ----------
    seed
        What makes each draw's bootstrap weights again, if the draws were calibrated.
    share
        Its part of a fit whose draws are spread over many components.
    """

    model: ModelSpec
    values: Floats
    seed: int | None = None
    share: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelDraws, tuple(getattr(self, own.name) for own in fields(self))

    @property
    def columns(self) -> Variables:
        """The names of the data's columns."""
        return self.model.data.columns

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
        return [
            marginal.with_values(own[j]) if j in margins.sampled else marginal
            for j, marginal in enumerate(self.model.latest)
        ]

    @cached_property
    def integration_error(self) -> float:
        """The error that quadrature leaves in the log-likelihood at the centre."""
        model = self.model
        if model.margins.cells.exact.all():
            return 0.0
        log_odds = model.margins.at(model.by_column(self.centre))[1]
        theta = model.theta(self.centre)
        return model.rows.error(self.marginals, log_odds, theta, model.case_weights)

    def row(self, draw: Draw) -> Floats:
        """Return all the values of one draw."""
        return self.centre if draw is None else self.values[draw]

    def part(self, name: str, draws: Any) -> Floats:
        """Return ``"theta"`` or the ``"coefficients"`` under some draws."""
        return self.values[draws, self.model.slices[name]]

    # The draws, and their margins.

    @cached_property
    def _resampled(self) -> list[int]:
        """The columns whose margins each draw estimates afresh, as they have no parameters."""
        marginals = self.model.margins.marginals if self.seed is not None else ()
        return [j for j, marginal in enumerate(marginals) if marginal.nonparametric]

    @cached_property
    def answering(self) -> Draws:
        """The draws that make up the predictive law: all, unless each needs margins of its own."""
        count = len(self.values)
        if self._resampled:
            fitting = _CACHED // (len(self._resampled) * len(self.model.data.values))
            most = min(max(fitting, _FEWEST_DRAWS), _MOST_DRAWS) * (self.share or 1)
            count = min(count, max(math.ceil(most - 1e-6), 1))
        return _evenly(np.arange(len(self.values)), count)

    def evenly(self, count: int) -> Draws:
        """Choose evenly spaced draws: of those `answering`, if they are enough."""
        enough = count <= len(self.answering)
        return _evenly(self.answering if enough else np.arange(len(self.values)), count)

    def in_turn(self, share: float) -> Draws:
        """Choose its share of the draws for a question that takes one at a time."""
        return self.evenly(min(max(math.ceil(_MOST_DRAWS * share - 1e-6), 1), len(self.answering)))

    @cached_property
    def _kept(self) -> dict[int, Sequence[Marginal] | None]:
        return dict.fromkeys(self.answering.tolist())

    def marginals_of(self, draw: Draw) -> Sequence[Marginal]:
        """Return the margins, with any part that has no parameters estimated for a draw."""
        margins = self.model.margins
        if draw is None or self.seed is None or not self._resampled:
            return margins.marginals
        if (found := self._kept.get(draw)) is None:
            weights = bootstrap_weights(self.model, self.seed, draw)
            own, found = self.model.by_column(self.values[draw]), list(margins.marginals)
            for j in self._resampled:
                found[j] = found[j].resampled(own[j], margins.cells.column(j), weights)
            if draw in self._kept:
                self._kept[draw] = found
        return found

    def _margin(self, j: int, start: Any, index: Index = None) -> PredictiveMargin:
        margins = self.model.margins
        rows = int(np.sum(~margins.cells.column(j).missing)) if j in margins.stepped else 0
        return PredictiveMargin(
            self.columns[j], margins.marginals[j], margins.discretisations[j], rows, start, index
        )

    def margins_under(self, draw: Draw) -> list[PredictiveMargin]:
        """Return each column's law in the next row, under one draw."""
        own, history = self.model.by_column(self.row(draw)), self.model.history
        return [
            self._margin(j, partial(marginal.walker, own[j][None], series=history[:, j]))
            for j, marginal in enumerate(self.marginals_of(draw))
        ]

    def margins_along(self, draw: Draw, series: Floats, rows: Draws) -> list[PredictiveMargin]:
        """Likewise in some rows of a series, each given all before it."""
        pairs = zip(self.marginals_of(draw), self.model.by_column(self.row(draw)), strict=True)
        walkers = [m.along(own, series[:, j], rows) for j, (m, own) in enumerate(pairs)]
        return [self._margin(j, lambda _, own=walker: own) for j, walker in enumerate(walkers)]

    def _margin_across(self, j: int, draws: Draws, index: Draws) -> PredictiveMargin:
        """Return a column's law in the next row, on paths that have the ``draws[index]``."""
        marginal, series = self.model.margins.marginals[j], self.model.history[:, j]
        values, laws = self.values[draws, self.model.slices[j]], None
        if j in self._resampled:
            own: list[Any] = [self.marginals_of(k)[j].nonparametric for k in draws.tolist()]
            laws = DrawnLaws(own)

        def start(index: Draws) -> Walker:
            walker = marginal.walker(values, index, series)
            return walker if laws is None else walker.under(laws.on(index))

        return self._margin(j, start, index)

    def tails(self, horizon: int, draws: Draws) -> list[tuple[Tail, Tail]]:
        """Describe both tails of each column's sum over the horizon, under some draws."""
        by_column, found = self.model.by_column(self.values[draws]), []
        for j, marginal in enumerate(self.model.margins.marginals):
            if j not in self._resampled:
                found.append(marginal.tails(by_column[j], horizon))
                continue
            each = [
                [[np.ravel(x)[0] for x in tail] for tail in own[j].tails(values[None], horizon)]
                for own, values in zip(map(self.marginals_of, draws), by_column[j], strict=True)
            ]
            lower, upper = np.moveaxis(np.array(each), 0, -1)
            found.append((Tail(*lower), Tail(*upper)))
        return found

    # What the dependence remembers.

    def _fitted(self, draw: Draw) -> Draw:
        """Return the draw through whose margins the dependence sees real rows under another.

        Those are the margins to which the copula was fitted.
        """
        return draw if self.model.margins.sampled else None

    def past(self, draw: Draw, later: Floats | None = None) -> Floats:
        """Return the log-odds of the history and any later rows, as the dependence sees them."""
        if later is None and self._fitted(draw) is None:
            return self._usual_past
        return self._log_odds(self._fitted(draw), later)

    @cached_property
    def _usual_past(self) -> Floats:
        return self._log_odds(None, None)

    def _log_odds(self, draw: Draw, later: Floats | None) -> Floats:
        series = self.model.history
        series = series if later is None else np.vstack([series, later])
        margins = self.margins_along(draw, series, np.arange(len(series)))
        return np.column_stack([m.cell(x).at() for m, x in zip(margins, series.T, strict=True)])

    @cached_property
    def _states(self) -> dict[Draw, State]:
        return {}

    def _state(self, draws: Sequence[Draw], index: Index) -> State:
        dependence, known = self.model.dependence, self._states
        if dependence.static:
            return ()
        if dependence.memory is not None:
            return dependence.start(self.past(None), self.model.copula.parameters)

        def start(draw: Draw) -> State:
            if draw not in known:
                theta = self.model.theta(self.row(draw))
                known[draw] = dependence.start(self.past(draw), theta)
            return known[draw]

        parts = zip(*thread_map(start, draws, None if len(draws) > 8 else 1), strict=True)
        return tuple(np.array(part)[slice(1) if index is None else index] for part in parts)

    def edge_taus(self, edge: Any, covariates: Any, draws: Draws) -> Floats:
        """Return an edge's tau in each row, under some draws."""
        model = self.model
        parts = self.part("theta", draws), self.part("coefficients", draws)
        return model.dependence.edge_taus(
            model.edge_for(edge), *parts, covariates, lambda k: self.past(draws[k])
        )

    # Paths.

    def possible(self, given: Conditions, draws: Draws) -> Mask:
        """Tell under which draws what is given can happen: one row of it, or one for each."""
        used, index = np.unique(draws, return_inverse=True)
        found = np.ones(len(draws), bool)
        for j, x in given.values.items():
            found &= self._margin_across(j, used, index).takes(x)
        for j, event in given.ranges.items():
            found &= self._margin_across(j, used, index).allows(event)
        return found

    def given_only(self, given: Conditions, draws: Draws) -> Draws:
        """Leave out the draws that rule out a row of given values and ranges. Some must be left."""
        if (kept := self.possible(given, draws)).any():
            return draws[kept]
        if (kept := self.possible(given, self.answering)).any():
            return self.answering[kept]
        margins = self.margins_under(None)
        for j, x in given.values.items():
            if not self.possible(Conditions(self.columns, {j: x}), self.answering).any():
                raise margins[j].refuse_value(x[0])
        for j, event in given.ranges.items():
            if not self.possible(Conditions(self.columns, {}, {j: event}), self.answering).any():
                raise margins[j].refuse_event(event)
        raise ValueError("What is given has no probability under this model. Give wider ranges.")

    def reference(self, given: Conditions) -> Draw:
        """Return the centre; or a draw, if the centre rules out a row of what is given."""
        margins = self.margins_under(None) if given else []
        allowed = [margins[j].takes(x) for j, x in given.values.items()]
        allowed += [margins[j].allows(event) for j, event in given.ranges.items()]
        return None if np.all(allowed) else int(self.given_only(given, self.answering)[0])

    def batches(self, n: int) -> list[slice]:
        """Split ``n`` paths into parts whose parameters fit in memory."""
        dependence = self.model.dependence
        by_row = self.uncertain or bool(dependence.specification) or dependence.memory is None
        size = max(_NUMBERS // max(self.values.shape[1] if by_row else 0, 32), 256)
        return [slice(start, start + size) for start in range(0, n, size)]

    def simulator(
        self,
        n: int,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
        given: Conditions = Conditions(),  # noqa: B008 - it is frozen
    ) -> PathSimulator:
        """Start paths that each have their own draw, under which their first row is possible."""
        if not self.uncertain:
            self.reference(Conditions(self.columns, {}, given.ranges))
            return self.simulator_under(0, rng, threads, smooth)
        draws = self.answering[rng.integers(len(self.answering), size=n)]
        if given and len(again := np.flatnonzero(~self.possible(given, draws))):
            values = np.column_stack([np.zeros(n), *given.values.values()])[again]
            first, alike = distinct_rows(values)
            for k, row in enumerate(again[first]):
                allowed = self.given_only(given.take([row]), self.answering)
                draws[again[alike == k]] = rng.choice(allowed, np.sum(alike == k))
        used, index = np.unique(draws, return_inverse=True)
        margins = [self._margin_across(j, used, index) for j in range(len(self.columns))]
        parts = self.part("theta", draws), self.part("coefficients", draws)
        sampler = PathParameters(self.model.copula_spec, *parts, rng, threads, smooth)
        fitted = None if self.model.margins.sampled else partial(self.margins_under, None)
        return PathSimulator(
            self.model, margins, sampler, self._state(used.tolist(), index), fitted
        )

    def simulator_under(
        self, draw: Draw, rng: np.random.Generator, threads: int | None, smooth: bool = True
    ) -> PathSimulator:
        """Start paths that all have one draw."""
        model, values = self.model, self.row(draw)
        parts = (values[model.slices[part]] for part in ("theta", "coefficients"))
        sampler = PathParameters(model.copula_spec, next(parts), next(parts), rng, threads, smooth)
        return PathSimulator(model, self.margins_under(draw), sampler, self._state([draw], None))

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
        table = self.model.dependence.future(covariates, n, 0)
        for rows in self._alike(n, given):
            own = given.take(rows)
            simulator = self.simulator(len(x[rows]), rng, threads, sobol, own)
            x[rows] = simulator.step(x[rows], own, table.iloc[rows])
        return x

    def _alike(self, n: int, given: Conditions) -> list[Any]:
        """Split rows into batches in which each given column is all points, or all steps."""
        margins = self.margins_under(None) if given.values and n else []
        points = [margins[j].discretisation.cells(x).exact for j, x in given.values.items() if n]
        if all(column.all() or not column.any() for column in points):
            return self.batches(n)
        kinds = distinct_rows(np.transpose(points).astype(float))[1]
        groups = [np.flatnonzero(kinds == k) for k in range(kinds.max() + 1)]
        return [rows[batch] for rows in groups for batch in self.batches(len(rows))]


def _evenly(draws: Draws, count: int) -> Draws:
    return draws[np.linspace(0, len(draws) - 1, count).astype(np.intp)]
