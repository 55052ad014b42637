"""Draw a fit's next rows, one step after another."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import PathParameters, State
from ..multivariate.cells.latent_steps import LatentSteps
from ..multivariate.cells.nodes import Integrand
from ..multivariate.conditional.box_samplers import Box, log_odds
from ..multivariate.conditional.boxes import arrived, place
from ..multivariate.conditional.probability import limits_of
from ..multivariate.spec import Drawer
from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..support.arrays import Floats
from ..tables.conditions import Conditions
from .margin import PredictiveMargin


class PathSimulator:
    """Paths that go on from the last row that a fit has seen. `CopulaLaw` starts them.

    Parameters
    ----------
    margins, sampler, state
        Each column's law, the copula with its parameters, and what the dependence remembers.
    fitted
        What starts the margins through which the dependence sees real rows, if those are others.
    filled
        See `DrawnMargins.filled`.
    """

    def __init__(
        self,
        model: ModelSpec,
        margins: Sequence[PredictiveMargin],
        sampler: PathParameters,
        state: State,
        fitted: Callable[[], Sequence[PredictiveMargin]],
        filled: Callable[[Floats], Floats],
    ) -> None:
        self.model, self.dependence, self.margins = model, model.dependence, margins
        self.spec = model.copula_spec
        self.drawer: Drawer = self.spec
        self._whole = model.margins.stepped if model.margins.whole_steps(self.spec) else []
        if stepped := model.margins.stepped:
            self.drawer = LatentSteps(self.spec, stepped, self.snap)
        if self._whole:
            self.drawer = self.spec.by_whole_steps(self.drawer, stepped, self.snap)
        self.sampler, self._start_fitted = sampler._replace(drawer=self.drawer), fitted
        self._state, self._filled = state, filled
        self._pending: Any = None
        self._last: Floats | None = None  # values that the margins have yet to move past

    @property
    def state(self) -> State:
        """What the dependence remembers. It moves on only when asked, as the last step never is."""
        if self._pending is not None:
            self._state = self.dependence.advance(self.sampler, self._state, self._pending)
            self._pending = None
        return self._state

    def at(self, covariates: pd.DataFrame) -> Self:
        """Move the margins on to the next row, which has these covariates."""
        if self._last is not None:
            for margin, column in zip(self.margins, self._last, strict=True):
                margin.observe(column)
            self._last = None
        self.margins = [margin.at(covariates) for margin in self.margins]
        return self

    def snap(self, j: int, z: Floats, paths: Any) -> Intervals:
        """Return the steps into which a column's log-odds fall, on some paths."""
        return self.margins[j].take(paths).snap(z)

    def step(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Turn a row of independent uniforms for each path into its next values, and move on."""
        self.at(covariates)
        for j, x in given.values.items():
            if not (taken := self.margins[j].takes(x)).all():
                raise self.margins[j].refuse_value(x[taken.argmin()])
        if given.ranges or any(self.margins[j].latent(x).any() for j, x in given.values.items()):
            return self.step_within(self.placed(w, given, covariates), given, covariates)[0]
        return self._arrive(self.levels(w, given, covariates), given)

    def _arrive(self, u: Floats, given: Conditions) -> Floats:
        x = self.values(self.shocks(u))
        for j, values in given.values.items():
            x[:, j] = values
        self._state, self._pending, self._last = self.state, u.T, x.T.copy()
        return x

    def placed(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Turn uniforms into the normals at which `step_within` gives equally weighted rows."""
        box, earlier = self.box(given, covariates), self.spec.dim - w.shape[1]
        w = np.pad(w, ((0, 0), (earlier, 0)), constant_values=0.5)
        box_sampler = self.drawer.box_sampler(box.pattern)
        return place(box_sampler, box, w, self.sampler.rng)[0][:, earlier:]

    def step_within(
        self, y: Floats, given: Conditions, covariates: pd.DataFrame
    ) -> tuple[Floats, Floats]:
        """Take a step inside some ranges from these normals; return its log-weights too."""
        box, earlier = self.box(given, covariates), self.spec.dim - y.shape[1]
        box_sampler = self.drawer.box_sampler(box.pattern)
        weights, u = arrived(box_sampler, box, np.pad(y, ((0, 0), (earlier, 0))))
        return self._arrive(u[:, earlier:], given), weights

    def box(self, given: Conditions, covariates: pd.DataFrame) -> Box:
        """Return the next row's copula, with the `limits` of the past and of what is given."""
        theta, earlier = self.dependence.upcoming(self.sampler, self.state, covariates)
        return Box(self.at(covariates).limits(given, earlier), theta, self.sampler.threads)

    def limits(self, given: Conditions, earlier: State = ()) -> Intervals:
        """Return the log-odds of values and ranges, for each of the copula's variables."""
        first = (dim := self.spec.dim) - len(self.margins)
        found = {j: Intervals(*log_odds([np.atleast_1d(u)] * 2)) for j, u in enumerate(earlier)}
        found |= {first + j: self.margins[j].cell(x) for j, x in given.values.items()}
        found |= {first + j: self.margins[j].event(own) for j, own in given.ranges.items()}
        return limits_of(found, dim)

    def integrand(self, ends: Intervals, theta: Floats) -> Integrand:
        """Return what gives the copula's mean density over rows of `limits`, under one draw."""
        spec, whole = self.spec, self._whole
        hidden = np.where(np.isin(range(spec.dim), whole), ends.whole, ~ends.exact)
        return Integrand.over(spec, ends, hidden, theta, whole, lambda j: self.margins[j].steps)

    @cached_property
    def _fitted(self) -> Sequence[PredictiveMargin]:
        return self._start_fitted()

    def _observe(self, number: int, row: Floats, filled: Floats) -> None:
        """Move every path on by a row that really happened, in which NaN is a gap."""
        if state := self.state:
            pairs = zip(self._fitted or self.margins, row[:, None], strict=True)
            z = np.column_stack(np.broadcast_arrays(*(m.middle(x) for m, x in pairs)))
            tables = inside(special.expit(self.model.bracketed(z, number)))
            self._state = self.dependence.observed(self.sampler, state, tables)
            for margin, x in zip(self._fitted, filled, strict=False):
                margin.observe(x)
        for margin, x in zip(self.margins, filled, strict=True):
            margin.observe(x)

    def replayed(self, w: Floats, rows: Floats, covariates: pd.DataFrame) -> Iterator[Floats]:
        """Yield a forecast of each real row from the same uniforms, and only then move past it."""
        self.at(covariates)
        shocks, filled = None, self._filled(np.vstack([self.model.history, rows]))
        for number, row in enumerate(rows, len(self.model.history)):
            if shocks is None or self._state:  # or else only the margins' state changes
                shocks = self.shocks(self.levels(w, Conditions(), covariates))
            yield self.values(shocks)
            self._observe(number, row, filled[number])

    def levels(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Return the next row of copula data."""
        known = {j: _middle(self.margins[j], x) for j, x in given.values.items()}
        return self.dependence.next_row(self.sampler, self.state, w, known, covariates)

    def shocks(self, u: Floats) -> list[Floats]:
        """Return the part of each column's next value that does not depend on its past."""
        return [margin.shock(column) for margin, column in zip(self.margins, u.T, strict=True)]

    def values(self, shocks: list[Floats]) -> Floats:
        """Return the next row on the data's scale."""
        return np.array([m.value(shock) for m, shock in zip(self.margins, shocks, strict=True)]).T


def _middle(margin: PredictiveMargin, x: Floats) -> Floats:
    """Return the probabilities of values; for a step, its middle."""
    return inside(special.expit(margin.cell(x).at()))
