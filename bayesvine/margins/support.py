"""The natural bounds of a column, such as 0 for claims, and scales on which it has none."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..support.arrays import Floats

_WALL = 5.0  # rows' worth of a kernel estimate beyond the last row, where a tail leaves about 1


def bandwidth(x: Floats) -> float:
    """Return Silverman's bandwidth."""
    spread = np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.35 or np.inf
    return float(0.9 * min(x.std(), spread) * len(x) ** -0.2)


class NaturalBounds(NamedTuple):
    """The limits of a column's values.

    Attributes
    ----------
    floor, ceiling
        The limits, or infinity.
    lower, upper
        The ends of the scale on which a margin is smooth. They are the limits, unless a value
        stands on one: then they lie a little beyond it, and the limit has a mass of its own.
    """

    floor: float = -math.inf
    ceiling: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf

    @classmethod
    def of(cls, ordered: Floats) -> "NaturalBounds":
        """Find where sorted values stop: at 0 if they keep one sign, or where they pile up."""
        (floor, lower), (ceiling, upper) = _limit(ordered), _limit(-ordered[::-1])
        return cls(floor, 0.0 - ceiling, lower, 0.0 - upper)

    @property
    def hard(self) -> "NaturalBounds":
        """The limits that are more than a guess: 0, for values of one sign."""
        floor, lower = (self.floor, self.lower) if self.floor == 0 else (-math.inf, -math.inf)
        ceiling, upper = (self.ceiling, self.upper) if self.ceiling == 0 else (math.inf, math.inf)
        return NaturalBounds(floor, ceiling, lower, upper)

    def confine(self, x: Floats) -> Floats:
        """Move what lies between an end and its limit onto the limit."""
        return np.clip(x, self.floor, self.ceiling)

    def masked(self, x: Floats, values: Floats, below: float, above: float) -> Floats:
        """Replace the values of a function where ``x`` is beyond the limits."""
        under, over = (x < self.floor) | (x <= self.lower), (x > self.ceiling) | (x >= self.upper)
        return np.where(under, below, np.where(over, above, values))


def _limit(x: Floats) -> tuple[float, float]:
    """Return the limit below sorted values, and the end of their scale."""
    width, distinct = bandwidth(x), np.unique(x)
    spilt = special.ndtr((x[0] - x) / width).sum()
    # Mirrored shares or percentages that come close to the whole need less evidence.
    wholes = [whole for whole in (-1.0, -100.0) if x[-1] <= 0 and 0 <= x[0] - whole < width]
    if wholes and spilt > 0.4 * _WALL:
        limit = wholes[0]
    elif spilt > _WALL:
        # The limit is within a few gaps of the least value, and most often a round number.
        # One that the kernel cannot tell from 0 is taken to be that.
        reach = 0.0 if x[0] == x[2] else 5 * (distinct[:6][-1] - x[0])
        limit = 0.0 if 0 <= x[0] < 0.1 * width else _roundest(x[0] - reach, x[0])
    elif 0 <= x[0] < 10 * width:
        limit = 0.0
    else:
        return -math.inf, -math.inf
    return limit, limit if limit < x[0] else limit - 0.5 * (distinct[1] - x[0])


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits in a range."""
    if low <= 0 <= high or low == high:
        return float(low) if low == high else 0.0
    power = math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(-power, 16 - power):
        for number in round(float(high), digits), round(float(high) - 10.0**-digits, digits):
            if low <= number <= high:
                return number
    return float(low)


class Stretch:
    """A rising map of a support onto the whole line, which makes some values about normal.

    Between two ends it is the logit. With one, it is a logarithm near that end and straight far
    from it, and the values choose where it turns.
    """

    def __init__(self, support: NaturalBounds, x: Floats) -> None:
        self._lower, self._upper = support.lower, support.upper
        self._ends = int(np.isfinite([self._lower, self._upper]).sum())
        self._sign, self._end = (1, self._lower) if self._lower > -math.inf else (-1, self._upper)
        self._turn = 1.0
        if self._ends == 1:
            middle = np.median(np.abs(x - self._end))
            self._turn = max(middle * 4.0 ** np.arange(-2, 7), key=lambda c: self._normality(c, x))

    def _normality(self, turn: float, x: Floats) -> float:
        self._turn = turn
        y, log_slope = self.forward(x)
        return float(log_slope.mean() - np.log(y.std()))

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the images, and the logarithms of the map's slopes."""
        if not self._ends:
            return x, np.zeros_like(x)
        if self._ends == 2:
            low, high = (
                np.log(np.clip(d, 1e-300, 1e300)) for d in (x - self._lower, self._upper - x)
            )
            return low - high, math.log(self._upper - self._lower) - low - high
        distance = np.clip(self._sign * (x - self._end) / self._turn, 1e-300, 1e300)
        bend = np.log(-np.expm1(-distance))
        return self._sign * (distance + bend), -bend - math.log(self._turn)

    def backward(self, y: Floats) -> Floats:
        """Invert `forward`."""
        if not self._ends:
            return y
        if self._ends == 2:
            return self._lower + (self._upper - self._lower) * special.expit(y)
        return self._end + self._sign * self._turn * np.logaddexp(0, self._sign * y)
