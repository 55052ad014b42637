"""The joint law that a copula and its margins make."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from ..likelihood.margins import ObservedRows
from ..likelihood.processes.base import Dependence, PathParameters, State
from ..likelihood.rows import row_likelihood
from ..multivariate.cells.completion import CompletionChain
from ..multivariate.cells.integral import Integral
from ..multivariate.cells.nodes import Integrand
from ..multivariate.conditional.box_samplers import FURTHEST, spread
from ..multivariate.conditional.boxes import Case, log_mass, log_probabilities
from ..multivariate.conditional.probability import check_possible
from ..multivariate.regression.conditional import Conditional
from ..numerics.intervals import OPEN, Intervals
from ..support.arrays import Floats
from ..tables.conditions import Conditions
from .drawn_margins import DrawnMargins
from .joint_law import Draw, Draws, Event, JointLaw, Response, ResponseTerm
from .margin import PredictiveMargin
from .new_rows import NewRows
from .path_simulator import PathSimulator

_ROUGH = 0.1  # the fineness of the integrals that weigh laws against each other
_FAR = 12.0  # in log-odds
_STEPS = 4  # of the chain, from one completed table to the next


class CopulaLaw(JointLaw):
    """A copula with margins, under the draw ``draw``."""

    def __init__(
        self, drawn: DrawnMargins, draw: Draw, values: Floats, by_path: Draws | None = None
    ) -> None:
        self.drawn, number = drawn, draw if by_path is None else by_path
        self.draw = draw
        self.model = drawn.ahead
        self.columns = drawn.model.columns
        theta = self.model.copula_spec.numbered(values[..., self.model.slices["theta"]], number)
        self.theta = np.ascontiguousarray(theta)
        self.coefficients = values[..., self.model.slices["coefficients"]]

    def margin(self, j: int) -> PredictiveMargin:
        return self.drawn.under(j, self.draw)

    def _state(self) -> State:
        return self.model.dependence.states(self.drawn.state, [self.draw], None)

    def _fitted(self) -> list[PredictiveMargin]:
        """Return the margins through which the dependence sees real rows, if those are others."""
        return []

    def simulator(
        self, rng: np.random.Generator, threads: int | None, smooth: bool = True
    ) -> PathSimulator:
        margins = [self.margin(j) for j in range(len(self.columns))]
        return self._simulator(margins, rng, threads, smooth)

    def _simulator(
        self,
        margins: list[PredictiveMargin],
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool,
    ) -> PathSimulator:
        spec = self.model.copula_spec
        parameters = PathParameters(spec, self.theta, self.coefficients, rng, threads, smooth)
        return PathSimulator(
            self.model, margins, parameters, self._state(), self._fitted, self.drawn.filled
        )

    @cached_property
    def next_row(self) -> PathSimulator:
        """Paths that stay before the next row, for questions about it."""
        return self._simulator(self.margins, np.random.default_rng(0), None, True)

    def log_densities(
        self, siblings: Iterable[Self], rows: NewRows, full: bool
    ) -> Iterator[Floats]:
        model, drawn, likelihood = self.model, self.drawn, None
        dependence, joint = model.dependence, bool(model.margins.sampled)
        past = cache(lambda draw: drawn.past(draw, rows.values))
        for law in siblings:
            # Unless the margins count, they stay as they were first fitted.
            own = law.draw if joint or (full and drawn.seed is not None) else None
            total, ends = rows.under(drawn, own, full)
            cells, ends = dependence.seen(rows.cells, ends)
            series = partial(past, law.draw if joint else None)
            if (terms := dependence.scored(law.theta, law.coefficients, ends, series)) is not None:
                yield total + np.where(np.isneginf(total), 0, terms)
                continue
            theta, ends = dependence.onward(
                law.theta, law.coefficients, rows.covariates, ends, series
            )
            if likelihood is None:
                observed = ObservedRows(model.margins.known(rows.covariates), cells, ends)
                spec = model.copula_spec.transition
                likelihood = row_likelihood(spec, Dependence(), observed, theta)
            yield total + np.where(np.isneginf(total), 0, likelihood.pointwise(ends, theta))

    def case(self, event: Event, rng: np.random.Generator) -> Case:
        """Return an event as a box of the copula's variables."""
        simulator = self.simulator(rng, 1)
        box, limits = simulator.box(event.given, event.covariates), simulator.limits(event.ranges)
        return Case(simulator.drawer.box_sampler, box.theta.ravel(), box.ends, limits)

    def probabilities(
        self, siblings: Sequence[Self], event: Event, rng: np.random.Generator, target: float
    ) -> tuple[Floats, float]:
        events, union, given, _ = event
        cases, first = [law.case(event, rng) for law in siblings], self.case(event, rng)
        first = first._replace(
            given=_proper(first.given, [own.given for own in cases], given),
            events=_proper(first.events, [own.events for own in cases], events),
        )
        asked = [j - len(self.columns) for j in events.ranges]
        ends = Intervals.side_by_side([own.events[0, asked] for own in cases])
        empty = ends.lower >= ends.upper
        certain, never = ends.whole.all(axis=0), empty.any(axis=0)
        if union:
            certain, never = ends.whole.any(axis=0), empty.all(axis=0)
        found, doubtful = certain.astype(float), np.flatnonzero(~certain & ~never)
        if not len(doubtful):
            return found, 0.0
        check_possible(first.events, first.given, union, self.model.column_variables)
        logs, error = log_probabilities(first, [cases[k] for k in doubtful], union, rng, target)
        found[doubtful] = np.exp(logs)
        return found, error

    def log_evidence(
        self, given: Conditions, covariates: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """Return the log-likelihood of each row of what is given, less the margins' part.

        It weighs laws that have the same margins against each other.
        """
        simulator, dim = self.simulator(rng, 1).at(covariates), self.model.copula_spec.dim
        if given.ranges:
            whole, past = (simulator.box(own, covariates) for own in (given, Conditions()))
            sampler = simulator.drawer.box_sampler
            return np.array([log_mass(sampler, whole, rng) - log_mass(sampler, past, rng)])
        count = len(next(iter(given.values.values())))
        ends = spread(simulator.limits(given, simulator.state), (count, dim))
        if lagged := dim > len(self.columns):  # a last row holds the past alone
            alone = simulator.limits(Conditions(), simulator.state)
            lower = np.vstack([ends.lower, alone.lower])
            upper = np.vstack([ends.upper, alone.upper])
            ends = Intervals(lower, upper)
        integral = Integral(simulator.integrand(ends, self.theta), True, _ROUGH)
        terms = integral.pointwise(ends, self.theta)
        return terms[:-1] - terms[-1] if lagged else terms

    def responses(
        self, siblings: Sequence[Self], response: Response
    ) -> Iterator[list[ResponseTerm]]:
        j, given, covariates, scores, classes = response
        allowed = _allowed(siblings, given, covariates)
        conditional = Conditional(self.next_row.at(covariates), j, given, covariates)
        for law, weights in zip(siblings, allowed, strict=True):
            row = law.next_row.at(covariates)
            if classes is None:
                found = conditional.scores(row, scores)
            else:
                if law is not self and not conditional.placed:
                    _chances(conditional, self.next_row.at(covariates), j, classes)
                found = _chances(conditional, row, j, classes)
            yield [ResponseTerm(law.margins[j], covariates, found, weights)]

    def integrand(self, rows: NewRows) -> Integrand:
        """Return the copula's density as a function of the rows' hidden cells."""
        model, margins = self.model, [own.at(rows.covariates) for own in self.margins]
        ends = Intervals.side_by_side([m.ends(rows.cells.column(j)) for j, m in enumerate(margins)])
        # A value beyond this draw's margin counts as one far out in it.
        lost = ends.exact & (np.abs(ends.upper) >= FURTHEST)
        ends = Intervals(*np.where(lost, np.sign(ends.upper) * _FAR, [ends.lower, ends.upper]))
        theta = model.dependence.upcoming(self.next_row.sampler, (), rows.covariates)[0]
        whole = model.margins.whole_steps(model.copula_spec)
        steps = {
            j: margins[j].steps for j in model.margins.stepped if whole and rows.hidden[:, j].any()
        }
        latent = ~np.isin(range(len(margins)), model.margins.stepped if whole else [])
        return Integrand(
            model.copula_spec, ends, (rows.hidden | latent) & ~ends.exact, steps, theta
        )

    def completions(
        self, siblings: Sequence[Self], rows: NewRows, rng: np.random.Generator
    ) -> Iterator[Floats]:
        chain, limits = cache(lambda: CompletionChain(self.integrand(rows), rng)), rows.limits
        for law in siblings:
            own, z = law.integrand(rows), None
            if (own.ends.exact | own.ends.whole).all():
                z = own.spec.completed(own.ends.series, own.theta, rng)
            z = chain().completed(own, _STEPS) if z is None else z
            x = [m.at(rows.covariates).quantile(z[:, j]) for j, m in enumerate(law.margins)]
            # A draw's margin may end before a cell, or rounding may step over one of its limits.
            yield np.clip(np.transpose(x), limits.lower, limits.upper)


class CopulaLaws(CopulaLaw):
    """The same on paths that each have a draw of their own."""

    def __init__(self, drawn: DrawnMargins, draws: Draws) -> None:
        super().__init__(
            drawn, None, drawn.values[draws, : drawn.model.slices["coefficients"].stop], draws
        )
        self._used, self._index = np.unique(draws, return_inverse=True)

    def margin(self, j: int) -> PredictiveMargin:
        return self.drawn.across(j, self._used, self._index)

    def _state(self) -> State:
        return self.model.dependence.states(self.drawn.state, self._used.tolist(), self._index)

    def _fitted(self) -> list[PredictiveMargin]:
        columns = () if self.model.margins.sampled else range(len(self.columns))
        return [self.drawn.under(j, None) for j in columns]


def _allowed(laws: Sequence[JointLaw], given: Conditions, covariates: pd.DataFrame) -> Floats:
    """Tell under which draws each row is possible, and refuse one that is so under none."""
    allowed = np.ones((len(laws), len(covariates)), bool)
    for j, x in given.values.items():
        allowed &= [law.margins[j].at(covariates).supports(x) for law in laws]
        if not (some := allowed.any(axis=0)).all():
            raise laws[0].margins[j].refuse_outside(x[some.argmin()])
    if laws[1:]:  # a scenario also leaves out the draws under which a value is too rare to resolve
        usual = allowed.copy()
        for j, x in given.values.items():
            usual &= [law.margins[j].at(covariates).takes(x) for law in laws]
        allowed = np.where(usual.any(axis=0), usual, allowed)
    return allowed.astype(float)


def _chances(conditional: Conditional, row: PathSimulator, j: int, classes: Floats) -> Floats:
    """Return the probability of each of a discrete column's values, under one draw."""
    margin = row.margins[j]
    x, shape = np.tile(classes, margin.count), (margin.count, len(classes))
    masses, cells = margin.log_mass(margin.discretisation.cells(x)), margin.cell(x)
    cells = Intervals(cells.lower.reshape(shape), cells.upper.reshape(shape))
    return conditional.probabilities(row, cells, masses.reshape(shape))


def _proper(centre: Intervals, others: list[Intervals], held: Conditions) -> Intervals:
    """Return the centre's limits, which place the points of all draws.

    Where the centre is sure of a range, or rules it out, those of a draw that doubts it stand in.
    """
    lower, upper = centre.lower.copy(), centre.upper.copy()
    for j in (k - len(held.columns) for k in held.ranges):
        ends = Intervals.side_by_side([own[0, [j]] for own in (centre, *others)])[0]
        doubted = np.flatnonzero(~ends.whole & (ends.lower < ends.upper))
        if len(doubted) and doubted[0]:
            k = doubted[np.argsort(ends[doubted].log_widths())[len(doubted) // 2]]
            lower[0, j], upper[0, j] = ends.lower[k], ends.upper[k]
        elif not len(doubted) and held.ranges[j + len(held.columns)].wide:
            lower[0, j], upper[0, j] = -OPEN, OPEN  # no draw has to be asked about it
    return Intervals(lower, upper)
