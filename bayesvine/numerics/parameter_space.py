"""Coordinates for a fit's parameters: a box for optimisers, and the whole space for draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..compiler.assembler import Gradient
from ..compiler.program import Program
from ..support.arrays import Floats
from .optimise import Objective
from .parameter import Parameter, SearchSpace


class Bijector(Protocol):
    """Maps between rows of parameters that constrain each other, and rows of ones that do not."""

    @property
    def free(self) -> tuple[Parameter, ...]: ...

    @property
    def to_free(self) -> Callable[[Floats], Floats]: ...

    @property
    def from_free(self) -> Callable[[Floats], Floats]: ...

    def pull(self, free: Floats, gradients: Floats) -> Floats:
        """Turn rows of gradients in the parameters into gradients at one free point."""
        ...


class ProgramBijector(NamedTuple):
    """`Bijector` whose maps are programs, so that they can also be part of a PyMC model."""

    free: tuple[Parameter, ...]
    to_free: Program
    from_free: Program

    def pull(self, free: Floats, gradients: Floats) -> Floats:
        at = np.tile(free, (len(gradients), 1))
        return self.from_free.pullback(at, (), gradients, Gradient.ALL)[1]


class ParameterSpace:
    """Some parameters. Where they constrain each other, a bijector maps them to *free* ones.

    ``bijectors`` are given by the position of their first parameter.
    """

    def __init__(
        self, parameters: Sequence[Parameter], bijectors: Mapping[int, Bijector | None]
    ) -> None:
        self._bijectors = [
            (slice(k, k + len(c.free)), c) for k, c in bijectors.items() if c is not None
        ]
        self._free = list(parameters)
        for span, bijector in self._bijectors:
            self._free[span] = bijector.free
        self._box = SearchSpace(self._free)
        self.lower, self.upper = self._box.lower, self._box.upper
        self._ends = np.array([(p.lower, p.upper) for p in self._free]).reshape(-1, 2).T

    def _mapped(self, values: Floats, to_free: bool) -> Floats:
        if not self._bijectors:
            return values
        rows = np.array(values, ndmin=2)
        for span, bijector in self._bijectors:
            rows[:, span] = (bijector.to_free if to_free else bijector.from_free)(rows[:, span])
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
        rows = np.array(gradient, ndmin=2)
        for span, bijector in self._bijectors:
            rows[:, span] = bijector.pull(free[span], rows[:, span])
        return rows.reshape(gradient.shape) * slopes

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
