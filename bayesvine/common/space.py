"""Coordinates for a fit's parameters: a box for optimisers, and the whole space for draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..families.parameter import Parameter, SearchSpace
from ..numerics.jit.assembler import Gradient
from ..numerics.jit.machine import Floats
from ..numerics.jit.program import Program
from ..numerics.optimise import Objective


class Chart(NamedTuple):
    """Maps between rows of parameters that constrain each other, and rows of ones that do not."""

    free: tuple[Parameter, ...]
    to_free: Program
    from_free: Program


class Space:
    """The parameters of a copula, followed by others.

    Where a copula's parameters constrain each other, a chart maps them to *free* ones that do not.
    """

    def __init__(self, parameters: Sequence[Parameter], chart: Chart | None) -> None:
        self._chart, self._count = chart, len(chart.free) if chart else 0
        self._free = [*(chart.free if chart else ()), *parameters[self._count :]]
        self._box = SearchSpace(self._free)
        self.lower, self.upper = self._box.lower, self._box.upper
        self._ends = np.array([(p.lower, p.upper) for p in self._free]).reshape(-1, 2).T

    def _mapped(self, values: Floats, to_free: bool) -> Floats:
        if self._chart is None:
            return values
        program = self._chart.to_free if to_free else self._chart.from_free
        rows = np.array(values, ndmin=2)
        rows[:, : self._count] = program(rows[:, : self._count])
        return rows.reshape(values.shape)

    def working(self, values: Floats) -> Floats:
        """Return the point of the box nearest to a vector of parameters, or to each row."""
        return self._box.working(self._mapped(values, to_free=True))

    def natural(self, point: Floats) -> Floats:
        """Invert `working`."""
        return self._mapped(self._box.natural(point)[0], to_free=False)

    def pull(self, point: Floats, gradient: Floats) -> Floats:
        """Turn a gradient in the parameters, or each row of them, into one in the box."""
        free, slopes = self._box.natural(point)
        if self._chart is not None:
            rows = np.array(gradient, ndmin=2)
            at, seeds = np.tile(free[: self._count], (len(rows), 1)), rows[:, : self._count]
            rows[:, : self._count] = self._chart.from_free.pullback(at, (), seeds, Gradient.ALL)[1]
            gradient = rows.reshape(gradient.shape)
        return gradient * slopes

    def objective(self, loglik: Objective) -> Objective:
        """Turn a function of the parameters, with its gradient, into one of the box."""

        def in_box(point: Floats) -> tuple[float, Floats]:
            value, gradient = loglik(self.natural(point))
            return value, self.pull(point, gradient)

        return in_box

    def unbounded(self, values: Floats) -> Floats:
        """Map parameters onto the real line, by a logarithm for each finite end of their range."""
        free = self._mapped(values, to_free=True)
        above, below = np.maximum([free - self._ends[0], self._ends[1] - free], 1e-300)
        low, high = np.isfinite(self._ends)
        return np.where(
            low | high, np.where(low, np.log(above), 0) - np.where(high, np.log(below), 0), free
        )

    def bounded(self, x: Floats) -> Floats:
        """Invert `unbounded`."""
        low, high = np.isfinite(self._ends)
        lower, upper = np.nan_to_num(self._ends, posinf=0, neginf=0)
        distance = np.exp(np.minimum(np.where(low, x, -x), 600))
        between = lower + (upper - lower) * special.expit(np.clip(x, -35, 35))
        free = np.select([low & high, low, high], [between, lower + distance, upper - distance], x)
        return self._mapped(free, to_free=False)
