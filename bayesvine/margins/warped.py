"""A margin without parameters, moved to allow for cells that are missing at random.

The values that were seen are then no fair sample. Their normal scores go through a smooth rising
map, with a shift and a slope on each of a few pieces.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..compiler.scales import Scale, convert
from ..numerics.intervals import OPEN, Intervals
from ..numerics.optimise import jacobian, unbounded
from ..numerics.random import inside
from ..support.arrays import Floats
from .base import Adjustment, Marginal, Sensitivity, Tail
from .reweighted import Reweighted

_PIECES, _ROWS_PER_PIECE = 4, 25
_SOFTNESS = 0.25  # over how many standard deviations one slope turns into the next
_BEND = 0.4  # the prior standard deviation of the logarithm of a slope, about their mean
_GRID = np.linspace(-9, 9, 361)


def on_scores(function: Callable[[Floats], Floats], log_odds: Floats) -> Floats:
    """Apply a map of normal scores to log-odds. An end that is not there stays so."""
    there = np.abs(log_odds) < OPEN**0.5
    z = convert(np.where(there, log_odds, 0), Scale.LOGIT, Scale.NORMAL)
    return np.where(there, convert(function(z), Scale.NORMAL, Scale.LOGIT), log_odds)


class Warp:
    """The map at one point: a shift, then any logarithms of the slopes between the knots."""

    def __init__(self, knots: Floats, point: Floats) -> None:
        self._knots, self._shift = knots, point[0]
        self.slopes = np.exp(point[1:]) if len(point) > 1 else np.ones(1)

    def _value(self, z: Floats) -> Floats:
        ramps = np.logaddexp(0, np.subtract.outer(z, self._knots) / _SOFTNESS)
        ramps -= np.logaddexp(0, -self._knots / _SOFTNESS)
        return self._shift + self.slopes[0] * z + _SOFTNESS * ramps @ np.diff(self.slopes)

    def _slope(self, z: Floats) -> Floats:
        turns = special.expit(np.subtract.outer(z, self._knots) / _SOFTNESS)
        return self.slopes[0] + turns @ np.diff(self.slopes)

    def _root(self, target: Floats) -> Floats:
        z = np.interp(target, self._value(_GRID), _GRID)
        for _ in range(3):
            z -= (self._value(z) - target) / self._slope(z)
        return z

    def __call__(self, log_odds: Floats) -> Floats:
        return on_scores(self._value, log_odds)

    def inverse(self, log_odds: Floats) -> Floats:
        """Invert the map."""
        return on_scores(self._root, log_odds)

    def log_ratio(self, log_odds: Floats) -> Floats:
        """Return the logarithm of what the map multiplies the density by."""
        z = np.clip(convert(log_odds, Scale.LOGIT, Scale.NORMAL), -40, 40)
        return np.log(self._slope(z)) + 0.5 * (z * z - self._value(z) ** 2)

    def cells(self, ends: Intervals) -> Intervals:
        """Map both ends of some cells."""
        upper = self(ends.upper)
        return Intervals(
            upper if ends.exact.all() else np.where(ends.exact, upper, self(ends.lower)), upper
        )


class Warped(Reweighted):
    """A base margin behind a `Warp`.

    Attributes
    ----------
    influence
        How each row moves the warp's point, apart from moving the base.
    """

    saved_as, version = "warped", 2
    influence: Floats

    def __init__(
        self, base: Marginal, knots: ArrayLike, point: ArrayLike, influence: Floats
    ) -> None:
        super().__init__(base)
        self._knots, self._point = np.asarray(knots), np.asarray(point)
        self._warp, self.influence = Warp(self._knots, self._point), influence

    def at_most(self, x: Floats) -> Floats:
        return self._warp(self.base.at_most(x))

    def logit_cdf(self, x: Floats) -> Floats:
        return self._warp(self.base.logit_cdf(x))

    def quantile(self, u: Floats) -> Floats:
        return self.base.quantile(inside(special.expit(self._warp.inverse(special.logit(u)))))

    def logpdf(self, x: Floats) -> Floats:
        cells = self.discretisation.cells(x)
        ends = Intervals(self.logit_cdf(cells.lower), self.logit_cdf(cells.upper))
        density = self.base.logpdf(x) + self._warp.log_ratio(self.base.logit_cdf(x))
        return np.where(cells.exact, density, ends.log_widths())

    def log_odds(self, cells: Intervals) -> Intervals:
        return self._warp.cells(self.base.log_odds(cells))

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        direct = None if self.known else self.base.sensitivity(cells)
        if direct is None:
            return None
        ends = self.base.log_odds(cells)
        z = np.concatenate([ends.lower, ends.upper])
        by_base = (self._warp(z + 1e-4) - self._warp(z - 1e-4)) / 2e-4
        by_point = _slopes(self._knots, self._point, z)

        def influence(low: Floats, high: Floats) -> Floats:
            slopes = np.concatenate([low, high])
            return direct(*np.split(slopes * by_base, 2)) + self.influence @ (slopes @ by_point)

        return influence

    @property
    def nonparametric(self) -> Marginal | None:
        return None if self.known else self

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        if self.known:
            return self
        base = self.base.resampled(values, cells, weights)
        point = self._point + (weights - 1) @ self.influence
        return Warped(base, self._knots, point, self.influence)

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        powers = self._warp.slopes[[0, -1]] ** 2  # to which each tail's probability is raised
        lower, upper = (
            Tail(tail.shape / power, tail.scale / power)
            for tail, power in zip(self.base.tails(values, horizon), powers, strict=True)
        )
        return lower, upper

    def held(self, cells: Intervals) -> Marginal:
        held = Warped(self.base.held(cells), self._knots, self._point, self.influence[:0])
        held.known = True
        return held

    def state(self) -> dict[str, Any]:
        warp = {"knots": self._knots, "point": self._point, "influence": self.influence}
        return {"base": self.base} | warp

    def __str__(self) -> str:
        return f"{self.base}, adjusted for its missing cells"


def _slopes(knots: Floats, point: Floats, log_odds: Floats) -> Floats:
    return jacobian(lambda x: Warp(knots, x)(log_odds), point, *unbounded(point))


class Warping(Adjustment):
    """The warps of one margin. Its cells are log-odds under that margin."""

    def __init__(self, base: Marginal, cells: Intervals) -> None:
        self.base, self.cells = base, base.log_odds(cells)
        ends = np.unique([self.cells.lower, self.cells.upper])
        z = convert(ends[np.abs(ends) < OPEN**0.5], Scale.LOGIT, Scale.NORMAL)
        pieces = min(_PIECES, len(z) - 1, max(int(np.sum(~cells.missing)) // _ROWS_PER_PIECE, 1))
        self._knots = np.quantile(z, np.arange(1, pieces) / max(pieces, 1))
        self.start = np.zeros(1 + pieces)
        self.box = self.start - 3, self.start + 3

    def rows(self, cells: Intervals, point: Floats) -> tuple[Floats, Intervals]:
        warp = Warp(self._knots, point)
        ends = warp.cells(cells)
        return np.where(cells.exact, warp.log_ratio(cells.upper), ends.log_widths()), ends

    def pull(self, point: Floats) -> Floats:
        # Without it, a piece that holds few values can go flat, where nothing settles its slope.
        return np.r_[0, point[1:].sum() / max(len(point) - 1, 1) - point[1:]] / _BEND**2

    def cells_at(self, log_odds: Intervals, point: Floats) -> Intervals:
        warp = Warp(self._knots, point)
        upper = warp.inverse(log_odds.upper)
        return Intervals(np.where(log_odds.exact, upper, warp.inverse(log_odds.lower)), upper)

    def marginal(self, point: Floats, influence: Floats | None = None) -> Marginal:
        if influence is None:
            return Warped(self.base, self._knots, point, np.zeros((0, len(point))))
        # That influence holds the base fixed. A row moves that too, partly as a warp would.
        scores = self.scores(self.cells, self.start)
        own = (scores - scores.mean(axis=0)) @ np.linalg.pinv(scores.T @ scores)
        z = np.concatenate([self.cells.lower, self.cells.upper])
        warp, z = Warp(self._knots, point), z[np.abs(z) < OPEN**0.5]
        through = jacobian(lambda x: warp(Warp(self._knots, x)(z)), self.start, *self.box)
        alike = np.linalg.lstsq(_slopes(self._knots, point, z), through)[0]
        return Warped(self.base, self._knots, point, influence - own @ alike.T)
