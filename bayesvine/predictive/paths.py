"""Many steps of many paths, a batch of paths at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.checks import check_count
from ..numerics.random import draw_seed, uniforms
from ..tables.given import Given, Known, given_items, read_given, read_ranges
from .component import Component


class Scenario(NamedTuple):
    """What a user says of the future.

    Attributes
    ----------
    given
        For some columns, the values of the first steps, or the range of the first.
    covariates
        One value of each, or one for each step.
    """

    horizon: int
    given: Given = None
    covariates: Any = None


class Paths:
    """A component's paths in a scenario. Their uniforms can be made again, so none are kept."""

    def __init__(
        self,
        component: Component,
        scenario: Scenario,
        rng: np.random.Generator,
        threads: int | None,
    ) -> None:
        self.component, self.scenario, self.threads = component, scenario, threads
        self.horizon = horizon = check_count(scenario.horizon, "horizon", 1)
        self.columns, self._seed = component.columns, draw_seed(rng)
        dependence = component.predictor.dependence
        self._covariates = dependence.future(scenario.covariates, horizon, np.arange(horizon))
        self._given: Known = {}
        self._ranges = read_ranges(scenario.given, self.columns)
        self._placed: dict[int, Floats] = {}
        for name, value in given_items(scenario.given):
            if np.size(value) > horizon:
                raise ValueError(
                    f"{name!r} is given for {np.size(value)} steps, but the horizon is {horizon}. "
                    "Pass one value for the first step, or one for each of the first steps."
                )
            self._given |= read_given({name: value}, self.columns, np.size(value))

    def _rng(self, *labels: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *labels])

    def _uniforms(self, rows: slice, n: int) -> Iterator[Floats]:
        size = len(range(n)[rows])
        return (
            uniforms(size, len(self.columns), self._rng(rows.start, t + 1))
            for t in range(self.horizon)
        )

    def _step(self, t: int, n: int) -> tuple[Known, pd.DataFrame]:
        """Return the given values and the covariates of a step, for ``n`` paths."""
        known: Known = {j: np.full(n, v[t]) for j, v in self._given.items() if t < len(v)}
        return known, self._covariates.iloc[np.full(n if self._covariates.shape[1] else 0, t)]

    def _central_steps(self, rows: slice, n: int) -> Iterator[Floats]:
        """Yield the uniforms; but in place of a first step's with ranges, the centre's normals."""
        for t, w in enumerate(self._uniforms(rows, n)):
            if self._ranges and not t and rows.start not in self._placed:
                walk = self.component.walk_under(None, self._rng(rows.start, 0), self.threads)
                self._placed[rows.start] = walk.placed(w, *self._step(0, len(w)), self._ranges)
            yield self._placed[rows.start] if self._ranges and not t else w

    def predictive(self, n: int, keep: bool = False) -> Floats:
        """Return each path's sum, or all its steps. A path keeps one draw of the parameters."""
        result = np.zeros((n, self.horizon, len(self.columns)) if keep else (n, len(self.columns)))
        for rows in self.component.batches(n):
            walk = self.component.walk(len(result[rows]), self._rng(rows.start, 0), self.threads)
            for t, w in enumerate(self._uniforms(rows, n)):
                x = walk.step(w, *self._step(t, len(w)), None if t else self._ranges)
                result[(rows, t) if keep else rows] += x
        return result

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

    def alone(self, draw: int | None, n: int) -> Floats:
        """Return the sums of equally weighted paths under one draw, all from the same uniforms."""
        walk, total = self.component.walk_under(draw, self._rng(), self.threads), np.zeros(())
        batches = (self._uniforms(rows, n) for rows in self.component.batches(n))
        for t, parts in enumerate(zip(*batches, strict=True)):
            ranges = None if t else self._ranges
            total = total + walk.step(np.vstack(parts), *self._step(t, n), ranges)
        return total

    def under(self, draw: int | None, steps: Any) -> tuple[Floats, Floats]:
        """Return the paths' sums under one draw, with its own margins, or at the centre.

        Their log-weights come too: against the centre's, they make up for other given ranges.
        """
        walk = self.component.walk_under(draw, self._rng(), self.threads)
        total, weights = np.zeros(()), np.zeros(())
        for t, w in enumerate(steps):
            if self._ranges and not t:
                x, weights = walk.step_within(w, *self._step(t, len(w)), self._ranges, draw is None)
            else:
                x = walk.step(w, *self._step(t, len(w)))
            total = total + x
        return total, weights
