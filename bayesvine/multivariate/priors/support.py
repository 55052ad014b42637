"""The values that a prior allows, and their map onto the real line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...support.arrays import Floats

_NEAREST = 1e-15  # a value on an end, or rounded past it, counts as this far inside


@dataclass(frozen=True)
class Support:
    """An interval, less any gaps. Its ends may be arrays, each all finite or all infinite.

    The *free* value is the logit of the place between two ends, or the logarithm of the distance
    from a lone one, as in PyMC. Gaps are closed up first.
    """

    lower: Any = -np.inf
    upper: Any = np.inf
    gaps: tuple[tuple[float, float], ...] = ()

    @property
    def ends(self) -> int:
        """How many of its ends are finite."""
        return sum(bool(np.all(np.isfinite(end))) for end in (self.lower, self.upper))

    @property
    def _width(self) -> Any:
        return self.upper - self.lower - sum(b - a for a, b in self.gaps)

    @property
    def _anchor(self) -> tuple[Any, float]:
        """A lone end, and the direction that leads inside from it."""
        return (self.lower, 1.0) if np.all(np.isfinite(self.lower)) else (self.upper, -1.0)

    def within(self, other: Support) -> Support:
        """Return the part that lies between the ends of another."""
        lower, upper = max(self.lower, other.lower), min(self.upper, other.upper)
        for a, b in self.gaps:
            lower, upper = (b if a <= lower < b else lower), (a if a < upper <= b else upper)
        return Support(lower, upper, tuple(gap for gap in self.gaps if lower < gap[0] < upper))

    def contains(self, values: Floats, slack: float = 0.0) -> NDArray[np.bool_]:
        """Tell which values lie inside, or no further outside than ``slack``."""
        inside = (values >= self.lower - slack) & (values <= self.upper + slack)
        for a, b in self.gaps:
            inside &= (values <= a + slack) | (values >= b - slack)
        return inside

    def to_free(self, values: Floats) -> Floats:
        """Map values onto the real line."""
        values = values - sum(np.clip(values, a, b) - a for a, b in self.gaps)
        if self.ends == 2:
            place = (values - self.lower) / self._width
            return special.logit(np.clip(place, _NEAREST, 1 - _NEAREST))
        end, sign = self._anchor
        return np.log(np.maximum(sign * (values - end), _NEAREST)) if self.ends else values

    def from_free(self, x: Floats) -> Floats:
        """Invert `to_free`."""
        if self.ends == 2:
            values = self.lower + self._width * special.expit(x)
        else:
            end, sign = self._anchor
            values = end + sign * np.exp(np.minimum(x, 600)) if self.ends else x
        for a, b in self.gaps:
            values = np.where(values > a, values + (b - a), values)
        return values

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the slope of `from_free`, and that of the logarithm of its size."""
        if self.ends == 2:
            return self._width * special.expit(x) * special.expit(-x), -np.tanh(0.5 * x)
        if self.ends:
            return self._anchor[1] * np.exp(np.minimum(x, 600)), np.ones_like(x)
        return np.ones_like(x), np.zeros_like(x)
