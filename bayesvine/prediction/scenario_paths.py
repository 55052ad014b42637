"""Many steps of many paths, a batch of paths at a time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..numerics.random import draw_seed, uniforms
from ..support.arrays import Floats
from ..support.checks import check_count
from ..tables.conditions import Conditions, Given
from ..tables.frames import Variables
from ..tables.schema import Schema
from .joint_law import Draw, Simulator
from .model_draws import Draws, ModelDraws


class Scenario(NamedTuple):
    """What a user says of the future.

    Attributes
    ----------
    given
        For some columns, the values of the first steps, or the range of the first.
    covariates
        One value of each, or one for each step.
    limits
        By name, the least and the most that some columns' simulated steps count for.
    """

    horizon: int
    given: Conditions = Conditions()
    covariates: Any = None
    limits: Mapping[Hashable, tuple[float, float]] = {}

    @classmethod
    def read(cls, schema: Schema, horizon: int, given: Given, covariates: Any) -> Scenario:
        """Check a user's arguments."""
        horizon = check_count(horizon, "horizon", 1)
        return cls(horizon, schema.conditions(given, steps=horizon), covariates)

    def covariates_for(self, component: ModelDraws) -> pd.DataFrame:
        """Return a row of covariates for each step."""
        steps = np.arange(self.horizon)
        return component.model.covariates.future(self.covariates, self.horizon, steps)

    def ends(self, columns: Variables) -> Floats:
        """Return the lower and the upper limits of all columns."""
        return np.transpose([self.limits.get(name, (-np.inf, np.inf)) for name in columns])


class ScenarioPaths:
    """A component's paths in a scenario. Their uniforms can be made again, so none are kept."""

    def __init__(
        self,
        component: ModelDraws,
        scenario: Scenario,
        rng: np.random.Generator,
        threads: int | None,
    ) -> None:
        self.component, self.scenario, self.threads = component, scenario, threads
        self.horizon = scenario.horizon
        self.columns, self._seed = component.columns, draw_seed(rng)
        self._covariates = scenario.covariates_for(component)
        self._given = scenario.given.ordered_as(self.columns)
        self._placed: dict[int, Floats] = {}

    def possible(self, draws: Draws) -> Draws:
        """Leave out the draws that rule out the scenario's first step."""
        return self.component.given_only(self._given.step(0), draws, self._covariates[:1])

    @cached_property
    def _reference(self) -> Draw:
        return self.component.reference(self._given.step(0), self._covariates[:1])

    def _simulator(self, draw: Draw, rng: np.random.Generator) -> Simulator:
        own = self._reference if draw is None else draw
        return self.component.law(own).simulator(rng, self.threads)

    def stream(self, *labels: int) -> np.random.Generator:
        """Return random numbers that are the same whenever they are asked for."""
        return np.random.default_rng([self._seed, *labels])

    def _uniforms(self, rows: slice, n: int) -> Iterator[Floats]:
        size = len(range(n)[rows])
        return (
            uniforms(size, len(self.columns), self.stream(rows.start, t + 1))
            for t in range(self.horizon)
        )

    def _step(self, t: int, n: int) -> tuple[Conditions, pd.DataFrame]:
        """Return what is given in a step, and its covariates, for ``n`` paths."""
        rows = np.full(n if self._covariates.shape[1] else 0, t)
        return self._given.step(t, n), self._covariates.iloc[rows]

    def _limited(self, x: Floats, t: int) -> Floats:
        for j, name in enumerate(self.columns):
            if name in self.scenario.limits and len(self._given.values.get(j, ())) <= t:
                np.clip(x[:, j], *self.scenario.limits[name], out=x[:, j])
        return x

    def _central_steps(self, rows: slice, n: int) -> Iterator[Floats]:
        """Yield the uniforms; but in place of a first step's with ranges, the centre's normals."""
        for t, w in enumerate(self._uniforms(rows, n)):
            within = self._given.ranges and not t
            if within and rows.start not in self._placed:
                simulator = self._simulator(None, self.stream(rows.start, 0))
                self._placed[rows.start] = simulator.placed(w, *self._step(0, len(w)))
            yield self._placed[rows.start] if within else w

    def predictive(self, n: int, keep: bool = False) -> Floats:
        """Return each path's sum, or all its steps. A path keeps one draw of the parameters."""
        result = np.zeros((n, self.horizon, len(self.columns)) if keep else (n, len(self.columns)))
        for rows in self.component.batches(n):
            for t, x in enumerate(self.walk(self._uniforms(rows, n), self.stream(rows.start, 0))):
                result[(rows, t) if keep else rows] += x
        return result

    def walk(self, steps: Iterable[Floats], rng: np.random.Generator | None) -> Iterator[Floats]:
        """Yield the values at each step's uniforms: at the centre, or under a random draw each."""
        for t, w in enumerate(steps):
            if not t and rng is None:
                simulator = self._simulator(None, self.stream())
            elif not t and rng is not None:
                first = self._step(0, len(w))
                simulator = self.component.simulator(len(w), rng, self.threads, False, *first)
            yield self._limited(simulator.step(w, *self._step(t, len(w))), t)

    def central(self, n: int) -> Floats:
        """Return the sums of the same paths at the centre."""
        batches = self.component.batches(n)
        return np.concatenate([self.under(None, self._central_steps(b, n))[0] for b in batches])

    def uniforms_of(self, n: int, chosen: np.ndarray) -> Floats:
        """Return the uniforms of some of ``n`` paths, by step."""
        steps = np.empty((self.horizon, len(chosen), len(self.columns)))
        for rows in self.component.batches(n):
            inside = (rows.start <= chosen) & (chosen < rows.stop)
            for t, w in enumerate(self._central_steps(rows, n) if inside.any() else ()):
                steps[t, inside] = w[chosen[inside] - rows.start]
        return steps

    def alone(self, draw: Draw, n: int) -> Floats:
        """Return the sums of equally weighted paths under one draw, all from the same uniforms."""
        simulator, total = self._simulator(draw, self.stream()), np.zeros(())
        batches = (self._uniforms(rows, n) for rows in self.component.batches(n))
        for t, parts in enumerate(zip(*batches, strict=True)):
            total = total + self._limited(simulator.step(np.vstack(parts), *self._step(t, n)), t)
        return total

    def under(self, draw: Draw, steps: Any) -> tuple[Floats, Floats]:
        """Return the paths' sums under one draw, or at the centre.

        Their log-weights come too: against the centre's, they make up for other given ranges.
        """
        return self._sums(self._simulator(draw, self.stream()), steps)

    def under_each(self, draws: Draws, steps: Floats) -> tuple[Floats, Floats]:
        """Likewise under several draws in one pass; the sums are by draw, path and column."""
        if len(draws) == 1:
            sums, weights = self.under(draws[0], steps)
        else:
            laws = self.component.laws(np.repeat(draws, steps.shape[1]))
            tiled = (np.tile(w, (len(draws), 1)) for w in steps)
            sums, weights = self._sums(laws.simulator(self.stream(), self.threads), tiled)
        return sums.reshape(len(draws), *steps.shape[1:]), weights

    def _sums(self, simulator: Simulator, steps: Iterable[Floats]) -> tuple[Floats, Floats]:
        total, weights = np.zeros(()), np.zeros(())
        for t, w in enumerate(steps):
            if self._given.ranges and not t:
                x, weights = simulator.step_within(w, *self._step(t, len(w)))
            else:
                x = simulator.step(w, *self._step(t, len(w)))
            total = total + self._limited(x, t)
        return total, weights
