"""Exponential tails in place of bounds that were only guessed, so that no new row is impossible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..numerics.intervals import OPEN
from ..support.arrays import Floats
from .base import Tail
from .support import NaturalBounds


@dataclass(frozen=True)
class Side:
    """A tail's direction, threshold and mass, and how far from there the column's scale ends.

    Toward an end, the excess is taken on the logarithm of the distance to it, and has no limit.
    """

    sign: int
    threshold: float
    mass: float
    room: float

    def excess(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the excess over the threshold, and the logarithm of its slope."""
        plain = self.sign * (x - self.threshold)
        if np.isinf(self.room):
            return plain, np.zeros_like(plain)
        depth = -np.log(np.maximum(1 - plain / self.room, 1e-300))
        return self.room * depth, depth

    def value(self, excess: Floats) -> Floats:
        """Invert `excess`."""
        return self.threshold + self.sign * excess * special.exprel(-excess / self.room)

    def beyond(self, x: Floats) -> np.ndarray:
        """Tell which values are in this tail."""
        return self.sign * (x - self.threshold) > 0


def probability_beyond(limit: float, rows: int) -> float:
    """Return the mass to leave at a guessed limit: half a row's, but next to none at a whole."""
    return 1e-8 if abs(limit) in (1, 100) else 0.5 / (rows + 1)


@dataclass(frozen=True)
class SoftTails:
    """The last of a distribution's mass, spread out. Each method mends the plain one's results.

    Attributes
    ----------
    ends
        Each tail that is replaced, with its mean excess.
    hard
        The limits that stay.
    """

    ends: Sequence[tuple[Side, float]] = ()
    hard: NaturalBounds = NaturalBounds()  # noqa: RUF009 - it is a tuple

    def logit_cdf(self, x: Floats, plain: Floats) -> Floats:
        for side, scale in self.ends:
            log_tail = math.log(side.mass) - np.maximum(side.excess(x)[0], 0) / scale
            outward = np.minimum(np.log1p(-np.exp(log_tail)) - log_tail, OPEN)
            inside = np.minimum(side.sign * plain, outward)
            plain = side.sign * np.where(side.beyond(x), outward, inside)
        return self.hard.masked(x, plain, -OPEN, OPEN) if self.ends else plain

    def quantile(self, u: Floats, plain: Floats) -> Floats:
        for side, scale in self.ends:
            share = np.clip((u if side.sign < 0 else 1 - u) / side.mass, 1e-300, 1)
            plain = np.where(share < 1, side.value(-scale * np.log(share)), plain)
        return self.hard.confine(plain)

    def logpdf(self, x: Floats, plain: Floats) -> Floats:
        for side, scale in self.ends:
            excess, log_slope = side.excess(np.where(side.beyond(x), x, side.threshold))
            own = math.log(side.mass / scale) - excess / scale + log_slope
            plain = np.where(side.beyond(x), own, plain)
        return self.hard.masked(x, plain, -np.inf, -np.inf) if self.ends else plain

    def tails(self, lower: Tail, upper: Tail) -> tuple[Tail, Tail]:
        own = {side.sign: Tail(0.0, scale) for side, scale in self.ends if np.isinf(side.room)}
        return own.get(-1, lower), own.get(1, upper)
