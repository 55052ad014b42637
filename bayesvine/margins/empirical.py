"""Margins that assume no shape, or a shape for the tails alone."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.checks import frozen
from ..numerics.intervals import OPEN, Intervals
from ..numerics.jit.machine import Floats
from ..numerics.random import inside
from ..numerics.scales import Scale, convert
from .base import Index, Margin, Sensitivity, Walker
from .parametric import Parametric


def _log_odds(u: Floats) -> Floats:
    return np.clip(special.logit(np.clip(u, 0, 1)), -OPEN, OPEN)


class Uniform(Margin):
    """The column is copula data already."""

    name = "uniform"

    def __init__(self) -> None:
        super().__init__()
        self._known = True

    def _logit(self, x: Floats) -> Floats:
        return _log_odds(x)

    def _quantile(self, u: Floats) -> Floats:
        return u

    def _logpdf(self, x: Floats) -> Floats:
        return np.where((x >= 0) & (x <= 1), 0.0, -np.inf)

    def _state(self) -> dict[str, Any]:
        return {}


def _support(cells: Intervals, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the points and the masses of the empirical distribution.

    With censored cells it is Turnbull's estimate, which is Kaplan and Meier's for right-censoring.
    """
    seen = ~cells.missing
    lower, upper = cells.lower[seen], cells.upper[seen]
    w = np.ones(len(lower)) if weights is None else weights[seen]
    sharp = upper <= np.nextafter(lower, np.inf)
    points = np.unique(upper[sharp])
    if sharp.all():
        return points, np.bincount(np.searchsorted(points, upper), w)
    empty = np.searchsorted(points, lower, "right") == np.searchsorted(points, upper, "right")
    ends = np.where(np.isfinite(upper), upper, np.nextafter(lower, np.inf))
    points = np.union1d(points, ends[empty & ~sharp])
    stop = np.searchsorted(points, upper, "right")
    start = np.where(sharp, stop - 1, np.searchsorted(points, lower, "right"))
    mass = np.ones(len(points))
    for _ in range(2000):  # each cell shares its weight among the points inside it
        total = np.cumulative_sum(mass, include_initial=True)
        share, size = w / np.maximum(total[stop] - total[start], 1e-12), len(total)
        factor = np.cumsum(np.bincount(start, share, size) - np.bincount(stop, share, size))[:-1]
        mass, before = mass * np.maximum(factor, 0), mass
        if np.abs(mass - before).max() < 1e-8:
            break
    return points, mass


class Empirical(Margin):
    """A margin that is built on the sorted values."""

    def __init__(self, ordered: ArrayLike) -> None:
        super().__init__()
        self._ordered = frozen(np.asarray(ordered))
        if self._ordered.ndim != 1 or not np.all(np.diff(self._ordered) >= 0) or self._span <= 0:
            raise ValueError("An empirical margin needs sorted values that are not all the same.")

    @staticmethod
    def ordered(cells: Intervals, weights: Floats | None = None) -> Floats:
        """Return equally likely sorted values that stand for the cells."""
        points, mass = _support(cells, weights)
        n = int(np.sum(~cells.missing))
        return points[np.searchsorted(np.cumsum(mass), (np.arange(n) + 0.5) * (mass.sum() / n))]

    @property
    def _span(self) -> float:
        return float(self._ordered[-1] - self._ordered[0])

    def _sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self._known:
            return None
        odds = self._odds(cells)
        ends = np.concatenate([odds.lower, odds.upper])
        u, stretch = special.expit(ends), 2 + 2 * np.cosh(np.clip(ends, -30, 30))
        order, seen = np.argsort(u), ~cells.missing
        places = np.searchsorted(u[order], u.reshape(2, -1).mean(axis=0))

        def influence(low: Floats, high: Floats) -> Floats:
            # A row raises the CDF at every point from its own up (Genest, Ghoudi and Rivest).
            slopes = np.where(np.abs(ends) < OPEN, np.concatenate([low, high]) * stretch, 0)
            above = np.cumulative_sum(slopes[order][::-1], include_initial=True)[::-1][places]
            return seen * (above - above[seen].mean()) / seen.sum()

        return influence

    def _walker(
        self, values: Floats, index: Index, cells: Intervals, weights: Floats | None
    ) -> Walker:
        if weights is None or self._known:
            return Walker(self)
        ordered = self.ordered(cells, weights)
        return Walker(self._refitted(ordered) if ordered[0] < ordered[-1] else self)

    def _refitted(self, ordered: Floats) -> Margin:
        return type(self)(**self._state() | {"ordered": ordered})

    def _state(self) -> dict[str, Any]:
        return {"ordered": self._ordered}


class Ranks(Empirical):
    """Ranks over n + 1.

    Quantiles run linearly between the sorted values and never beyond them, or in steps if the
    column is discrete. Ranks have no density, so `logpdf` is that of the kernel margin.
    """

    name = "ranks"

    def __init__(self, ordered: ArrayLike, discrete: bool = False) -> None:
        super().__init__(ordered)
        self.discrete = bool(discrete)

    def _odds(self, cells: Intervals) -> Intervals:
        if self._known:
            return super()._odds(cells)
        points, mass = _support(cells)
        total, n = np.cumulative_sum(mass, include_initial=True), mass.sum()
        lower, upper = (np.searchsorted(points, x, "right") for x in (cells.lower, cells.upper))
        rank = _log_odds((0.5 * (total[upper - 1] + total[upper]) + 0.5) / (n + 1))
        ends = (_log_odds(total[k] / total[-1]) for k in (lower, upper))
        return Intervals(*(np.where(cells.exact, rank, end) for end in ends))

    def _logit(self, x: Floats) -> Floats:
        ordered, n = self._ordered, len(self._ordered)
        below, through = (np.searchsorted(ordered, x, side) for side in ("left", "right"))
        if self.discrete:
            return _log_odds(through / n)
        between = np.interp(x, ordered, np.arange(1, n + 1), left=0.5, right=n + 0.5)
        rank = np.where(through > below, 0.5 * (below + through + 1), between)
        return np.where(np.isinf(x), np.sign(x) * OPEN, _log_odds(rank / (n + 1)))

    def _quantile(self, u: Floats) -> Floats:
        ordered, n = self._ordered, len(self._ordered)
        if self.discrete:
            return ordered[np.clip(np.ceil(u * n).astype(np.intp) - 1, 0, n - 1)]
        place = np.clip(u * (n + 1) - 1, 0, n - 1)
        below = np.minimum(place.astype(np.intp), n - 2)
        return ordered[below] + (place - below) * np.diff(ordered)[below]

    def _logpdf(self, x: Floats) -> Floats:
        if not self.discrete:
            return Kernel(self._ordered)._logpdf(x)
        below, through = (np.searchsorted(self._ordered, x, side) for side in ("left", "right"))
        with np.errstate(divide="ignore"):
            return np.log((through - below) / len(self._ordered))

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"discrete": self.discrete}


def _line(x: Floats, knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return the value and the slope of a broken line that goes on straight at both ends."""
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    slope = (np.diff(heights) / np.diff(knots))[piece]
    return heights[piece] + slope * (x - knots[piece]), slope


class Kernel(Empirical):
    """A Gaussian kernel estimate with Silverman's bandwidth, tabulated as normal scores."""

    name = "kernel"

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        ordered, n = self._ordered, len(self._ordered)
        spread = np.subtract(*np.quantile(ordered, [0.75, 0.25])) / 1.35 or np.inf
        width = 0.9 * min(ordered.std(), spread) * n**-0.2
        # Values are gathered on a fine lattice, and knots lie wherever there are some nearby.
        cells, counts = np.unique(np.rint((ordered - ordered[0]) * (8 / width)), return_counts=True)
        near = np.unique(np.add.outer(np.unique(cells // 2), np.arange(-12, 14))) * 2
        knots = near[:: len(near) // 2000 + 1]
        gaps = np.subtract.outer(knots, cells) / 8
        below, above = (special.ndtr(sign * gaps) @ counts / n for sign in (1, -1))
        z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return ordered[0] + knots * (width / 8), np.maximum.accumulate(z) + 1e-12 * np.arange(
            len(z)
        )

    def _logit(self, x: Floats) -> Floats:
        z = np.clip(_line(x, *self._table)[0], *Scale.NORMAL.bounds)
        return np.where(np.isinf(x), np.sign(x) * OPEN, convert(z, Scale.NORMAL, Scale.LOGIT))

    def _quantile(self, u: Floats) -> Floats:
        return _line(special.ndtri(u), *self._table[::-1])[0]

    def _logpdf(self, x: Floats) -> Floats:
        z, slope = _line(x, *self._table)
        return np.log(slope / np.sqrt(2 * np.pi)) - 0.5 * z * z


class ParetoTails(Empirical):
    """An empirical body, with a generalised Pareto tail beyond its 10% and its 90% quantile."""

    name = "pareto_tails"
    _TAIL = 0.1

    def __init__(self, ordered: ArrayLike, tails: ArrayLike | None = None) -> None:
        super().__init__(ordered)
        x, n = self._ordered, len(self._ordered)
        levels = np.linspace(self._TAIL, 1 - self._TAIL, int(n**0.5) + 1)
        self._knots = np.unique(np.quantile(x, levels))
        excesses = self._knots[0] - x[x < self._knots[0]], x[x > self._knots[-1]] - self._knots[-1]
        if tails is None and (min(map(len, excesses)) < 10 or len(self._knots) < 2):
            raise ValueError(
                "Pareto tails need at least 10 values beyond each of the 10% and 90% quantiles. "
                "Pass 100 rows or more, or choose another margin."
            )
        self._levels = special.expit(Ranks(x)._logit(self._knots))
        if tails is None:
            self._tails = [Parametric.fit("pareto", Intervals(y, y)) for y in excesses]
            self.warnings += [text for tail in self._tails for text in tail.warnings]
        else:
            self._tails = [Parametric("pareto", values) for values in np.reshape(tails, (2, 2))]

    @property
    def _sides(self) -> list[tuple[int, float, float, Parametric]]:
        """For each tail: its direction, its threshold, its mass and its law."""
        masses = self._levels[0], 1 - self._levels[-1]
        return list(zip((-1, 1), self._knots[[0, -1]], masses, self._tails, strict=True))

    def _logit(self, x: Floats) -> Floats:
        odds = _log_odds(np.interp(x, self._knots, self._levels))
        for sign, threshold, mass, law in self._sides:
            far = sign * (x - threshold) > 0
            log_tail = np.log(mass) + special.log_expit(-law._logit(sign * (x[far] - threshold)))
            odds[far] = sign * (np.log1p(-np.exp(log_tail)) - log_tail)
        return odds

    def _quantile(self, u: Floats) -> Floats:
        x = np.interp(u, self._levels, self._knots)
        for sign, threshold, mass, law in self._sides:
            tail = (u if sign < 0 else 1 - u) / mass
            depth, (scale, xi) = -np.log(inside(tail[tail < 1])), law._values
            x[tail < 1] = threshold + sign * scale * depth * special.exprel(xi * depth)
        return x

    def _logpdf(self, x: Floats) -> Floats:
        logpdf = np.log(_line(np.nan_to_num(x), self._knots, self._levels)[1])
        for sign, threshold, mass, law in self._sides:
            far = sign * (x - threshold) > 0
            logpdf[far] = np.log(mass) + law._logpdf(sign * (x[far] - threshold))
        return logpdf

    def _refitted(self, ordered: Floats) -> Margin:
        # Probability-weighted moments are quick; their change moves the likelihood's estimate.
        other = ParetoTails(ordered, self._state()["tails"])
        old, new = self._moment_estimates(), other._moment_estimates()
        scale, xi = self._state()["tails"].T
        moved = np.column_stack([scale * new[0] / old[0], xi + new[1] - old[1]])
        return ParetoTails(ordered, moved) if np.isfinite(moved).all() else other

    def _moment_estimates(self) -> Floats:
        estimates = np.full((2, 2), np.nan)
        for k, (sign, threshold, _, _) in enumerate(self._sides):
            y = np.sort(sign * (self._ordered - threshold))
            if len(y := y[y > 0]) > 1:
                mean = y.mean()
                tilted = np.mean(y * (1 - (np.arange(len(y)) + 0.65) / len(y)))
                estimates[:, k] = (
                    2 * mean * tilted / (mean - 2 * tilted),
                    2 - mean / (mean - 2 * tilted),
                )
        return estimates

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"tails": np.array([tail._values for tail in self._tails])}
