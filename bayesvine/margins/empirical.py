"""Margins that assume no shape."""

from __future__ import annotations

import copy
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..compiler.scales import Scale, convert
from ..numerics.extrapolation import representatives
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import inside
from ..numerics.turnbull import Turnbull, clipped_logit
from ..support.arrays import Floats
from ..support.checks import frozen
from ..tables.discretisation import Discretisation
from ..tables.frames import Table
from .base import Adjustment, Marginal, Sensitivity, Tail
from .soft_tails import Side, SoftTails, probability_beyond
from .support import NaturalBounds, Stretch, bandwidth
from .warped import Warping


class UniformMarginal(Marginal):
    """The column is copula data already."""

    name = saved_as = "uniform"
    deep_tails = False

    def __init__(self) -> None:
        super().__init__()
        self.known = True

    def check(self, column: Table) -> None:
        replace(column, values=np.where(np.isnan(column.values), 0.5, column.values)).uniform()

    def logit_cdf(self, x: Floats) -> Floats:
        return clipped_logit(x)

    def quantile(self, u: Floats) -> Floats:
        return u

    def logpdf(self, x: Floats) -> Floats:
        return np.where((x >= 0) & (x <= 1), 0.0, -np.inf)

    def state(self) -> dict[str, Any]:
        return {}


class Empirical(Marginal):
    """A margin that is built on the sorted values."""

    def __init__(self, ordered: ArrayLike) -> None:
        super().__init__()
        self.sorted_values = frozen(self.checked(ordered))

    @staticmethod
    def checked(ordered: ArrayLike) -> Floats:
        """Refuse values that are out of order, or all the same."""
        x = np.asarray(ordered, float)
        if x.ndim != 1 or not np.all(np.diff(x) >= 0) or x[0] == x[-1]:
            raise ValueError("An empirical margin needs sorted values that are not all the same.")
        return x

    def cdf_ends(self, cells: Intervals) -> Intervals:
        return Marginal.log_odds(self, cells)

    @staticmethod
    def ordered(cells: Intervals, weights: Floats | None = None, discrete: bool = False) -> Floats:
        """Return equally likely sorted values that stand for the cells."""
        return representatives(Turnbull(cells, weights), discrete)

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self.known:
            return None
        estimate, log_odds = Turnbull(cells), self.log_odds(cells)
        ends = np.concatenate([log_odds.lower, log_odds.upper])
        stretch = np.where(np.abs(ends) < OPEN, 2 + 2 * np.cosh(np.clip(ends, -30, 30)), 0)
        # How many atoms lie at or below each end; a rank's own atom counts, whatever it shares.
        x = np.concatenate([cells.lower, cells.upper])
        counts = np.searchsorted(estimate.atoms.upper, x, "right")

        def influence(low: Floats, high: Floats) -> Floats:
            # A row raises the CDF at every point from its own up (Genest, Ghoudi and Rivest).
            slopes = np.concatenate([low, high]) * stretch
            by_count = np.bincount(counts, slopes, len(estimate.mass) + 1)
            return estimate.influence(np.cumsum(by_count[::-1])[::-1][1:])

        return influence

    def adjustment(self, cells: Intervals, discretisation: Discretisation) -> Adjustment | None:
        return None if self.known else Warping(self, cells)

    def at_most(self, x: Floats) -> Floats:
        # Equal values, and the ends, have a probability of their own.
        through = self.logit_cdf(x if self.discretisation.stepped else np.nextafter(x, np.inf))
        return np.where(x < self.reach[0], -OPEN, np.where(x >= self.reach[1], OPEN, through))

    @property
    def nonparametric(self) -> Marginal | None:
        return None if self.known else self

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        return self if self.known else self.refitted(self.ordered(cells, weights, self.discrete))

    def refitted(self, ordered: Floats) -> Marginal:
        """Return the same kind of margin on other values, unless they are all the same."""
        return (
            type(self)(**self.state() | {"ordered": ordered}) if ordered[0] < ordered[-1] else self
        )

    def state(self) -> dict[str, Any]:
        return {"ordered": self.sorted_values}


class Ranks(Empirical):
    """Ranks over n + 1.

    Quantiles run linearly between the sorted values and never beyond them, or in steps if the
    column is discrete. Ranks have no density, so `logpdf` is that of the kernel margin.
    """

    name = saved_as = "ranks"
    is_ranks, deep_tails, can_misfit = True, False, False

    def __init__(self, ordered: ArrayLike, discrete: bool = False) -> None:
        super().__init__(ordered)
        self.discrete = bool(discrete)

    def log_odds(self, cells: Intervals) -> Intervals:
        return super().log_odds(cells) if self.known else Turnbull(cells).log_odds()

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        return self if self.known else WeightedRanks(self, cells, weights)

    def _weighted(self, rank: Any) -> Floats:
        """Return where a rank lies once the rows have weights."""
        return rank

    @property
    def levels(self) -> Floats:
        return np.unique(self.sorted_values)

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation("levels" if self.discrete else "continuous")

    @property
    def reach(self) -> tuple[float, float]:
        return self.sorted_values[0], self.sorted_values[-1]

    def logit_cdf(self, x: Floats) -> Floats:
        ordered, n = self.sorted_values, len(self.sorted_values)
        below, through = (np.searchsorted(ordered, x, side) for side in ("left", "right"))
        if self.discrete:
            return clipped_logit(self._weighted(through) / n)
        between = np.interp(x, ordered, np.arange(1, n + 1), left=0.5, right=n + 0.5)
        rank = np.where(through > below, 0.5 * (below + through + 1), between)
        log_odds = clipped_logit(self._weighted(rank) / (n + 1))
        return np.where(np.isinf(x), np.sign(x) * OPEN, log_odds)

    def quantile(self, u: Floats) -> Floats:
        ordered, n = self.sorted_values, len(self.sorted_values)
        if self.discrete:
            return ordered[np.clip(np.ceil(u * n).astype(np.intp) - 1, 0, n - 1)]
        place = np.clip(u * (n + 1) - 1, 0, n - 1)
        below = np.minimum(place.astype(np.intp), n - 2)
        return ordered[below] + (place - below) * np.diff(ordered)[below]

    def logpdf(self, x: Floats) -> Floats:
        if not self.discrete:
            return KernelMarginal.fit(self.sorted_values).logpdf(x)
        below, through = (
            np.searchsorted(self.sorted_values, x, side) for side in ("left", "right")
        )
        with np.errstate(divide="ignore"):
            return np.log((through - below) / len(self.sorted_values))

    def state(self) -> dict[str, Any]:
        return super().state() | {"discrete": self.discrete}


class WeightedRanks(Ranks):
    """Ranks under a Bayesian bootstrap's weights. No value is lost, and none is repeated."""

    def __init__(self, ranks: Ranks, cells: Intervals, weights: Floats) -> None:
        Marginal.__init__(self)
        self.sorted_values, self.discrete = ranks.sorted_values, ranks.discrete
        n, seen = len(self.sorted_values), ~cells.missing
        if ranks.discretisation.hidden(cells)[seen].any():
            masses = Turnbull(cells).mass, Turnbull(cells, weights).mass
            before, after = (np.cumulative_sum(mass, include_initial=True) for mass in masses)
            through = np.interp(np.linspace(0, before[-1], n + 1), before, after)
        else:
            order = np.argsort(values := cells.upper[seen], kind="stable")
            through = np.cumulative_sum(weights[seen][order], include_initial=True)
            if not np.array_equal(values[order], self.sorted_values):  # a draw's own residuals
                self.sorted_values = values[order]
        through = through / through[-1] * n
        middles = 0.5 * (through[:-1] + through[1:] + 1)
        self._places = through if self.discrete else np.r_[0.5, middles, n + 0.5]

    def _weighted(self, rank: Any) -> Floats:
        ranks = np.arange(len(self._places), dtype=float)
        ranks = ranks if self.discrete else ranks.clip(0.5, len(ranks) - 1.5)
        return np.interp(rank, ranks, self._places)

    def quantile(self, u: Floats) -> Floats:
        ordered, n = self.sorted_values, len(self.sorted_values)
        if self.discrete:
            return ordered[np.searchsorted(self._places[1:-1], u * n)]
        return np.interp(u * (n + 1), self._places[1:-1], ordered)


def broken_line(x: Floats, knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return the value and the slope of a broken line that goes on straight at both ends."""
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    slope = (np.diff(heights) / np.diff(knots))[piece]
    return heights[piece] + slope * (x - knots[piece]), slope


class Smoothed(Empirical):
    """A continuous estimate inside the column's natural bounds.

    The copula is fitted to the ranks, because any smoothing distorts the corners that decide its
    parameters. A margin saved in format 1 has no ``support``: its copula was fitted to its own CDF.

    Attributes
    ----------
    soft
        Whether `SoftTails` replace the bounds that were guessed. Formats 1 and 2 have none.
    """

    def __init__(
        self, ordered: ArrayLike, support: ArrayLike | None = None, soft: bool = False
    ) -> None:
        super().__init__(ordered)
        self._ranked, self.soft = support is not None, bool(soft)
        self._support = (
            NaturalBounds() if support is None else NaturalBounds(*np.asarray(support).tolist())
        )

    @classmethod
    def fit(cls, ordered: Floats) -> Self:
        """Find the bounds, and estimate the margin inside them."""
        return cls(ordered, support=NaturalBounds.of(Empirical.checked(ordered))).softened()

    def softened(self, always: bool = False) -> Self:
        """Return the margin with soft tails, if it has a guessed end."""
        other = copy.copy(self)
        other.soft = always or any(self._guessed())
        vars(other).pop("_soft_tails", None)
        return other

    def censored(self, cells: Intervals) -> Self:
        """Return the margin with any tail refitted to cells of which some are censored."""
        return self

    def _guessed(self) -> list[bool]:
        """Tell for each side whether the estimate ends where new values need not."""
        return [0 < abs(limit) < np.inf for limit in self._support[:2]]

    @cached_property
    def _soft_tails(self) -> SoftTails:
        if not self.soft:
            return SoftTails()
        support, hard, ends = self._support, self._support.hard, []
        inner = np.nextafter([support.lower, support.upper], [np.inf, -np.inf])
        for k, sign in enumerate([-1, 1]):
            mass = probability_beyond(support[k], len(self.sorted_values))
            start = np.clip(self._quantile(np.array([1 - mass if k else mass])), *inner)
            if self._guessed()[k] and start[0] != hard[k]:
                # It falls no faster than the estimate does there, nor than a kernel of the data.
                side = Side(sign, start[0], mass, abs(hard[2 + k] - start[0]))
                own = np.nan_to_num(mass * np.exp(-self._logpdf(start)[0]), posinf=0)
                least = min(bandwidth(self.sorted_values), side.room)
                ends.append((side, min(max(float(own), least), np.ptp(self.sorted_values))))
        return SoftTails(ends, hard)

    @abstractmethod
    def _logit_cdf(self, x: Floats) -> Floats:
        """Like `logit_cdf`, with every bound hard."""

    @abstractmethod
    def _quantile(self, u: Floats) -> Floats:
        """Like `quantile`, with every bound hard."""

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats:
        """Like `logpdf`, with every bound hard."""

    def logit_cdf(self, x: Floats) -> Floats:
        return self._soft_tails.logit_cdf(x, self._logit_cdf(x))

    def quantile(self, u: Floats) -> Floats:
        return self._soft_tails.quantile(u, self._quantile(u))

    def logpdf(self, x: Floats) -> Floats:
        return self._soft_tails.logpdf(x, self._logpdf(x))

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        return self._soft_tails.tails(Tail(), Tail())

    def log_odds(self, cells: Intervals) -> Intervals:
        if self.known or not (self._ranked and cells.exact.any()):
            return super().log_odds(cells)
        return Turnbull(cells).log_odds()

    @property
    def version(self) -> int:
        return 3 if self.soft else 2 if self._ranked else 1

    def fitted_levels(self, cells: Intervals) -> Floats:
        return special.expit(self.logit_cdf(cells.upper))

    def state(self) -> dict[str, Any]:
        state = super().state() | ({"support": np.array(self._support)} if self._ranked else {})
        return state | ({"soft": True} if self.soft else {})


class KernelMarginal(Smoothed):
    """A Gaussian kernel estimate with Silverman's bandwidth, tabulated as normal scores.

    A column with a bound is smoothed on a scale that has none.
    """

    name = saved_as = "kernel"

    @cached_property
    def _stretch(self) -> Stretch:
        return Stretch(self._support, self.sorted_values)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        ordered = self._stretch.forward(self.sorted_values)[0]
        n, width = len(ordered), bandwidth(ordered)
        # Values are gathered on a fine lattice, and knots lie wherever there are some nearby.
        cells, counts = np.unique(np.rint((ordered - ordered[0]) * (8 / width)), return_counts=True)
        near = np.unique(np.add.outer(np.unique(cells // 2), np.arange(-12, 14))) * 2
        knots = near[:: len(near) // 2000 + 1]
        gaps = np.subtract.outer(knots, cells) / 8
        below, above = (special.ndtr(sign * gaps) @ counts / n for sign in (1, -1))
        z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        rising = np.maximum.accumulate(z) + 1e-12 * np.arange(len(z))
        return ordered[0] + knots * (width / 8), rising

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores, and the logarithms of their slopes."""
        y, log_slope = self._stretch.forward(x)
        z, slope = broken_line(y, *self._table)
        return np.clip(z, *Scale.NORMAL.bounds), log_slope + np.log(slope)

    def _logit_cdf(self, x: Floats) -> Floats:
        log_odds = convert(self._scores(x)[0], Scale.NORMAL, Scale.LOGIT)
        return self._support.masked(x, log_odds, -OPEN, OPEN)

    def _quantile(self, u: Floats) -> Floats:
        y = broken_line(special.ndtri(u), *self._table[::-1])[0]
        return self._support.confine(self._stretch.backward(y))

    def _logpdf(self, x: Floats) -> Floats:
        z, log_slope = self._scores(x)
        logpdf = log_slope - 0.5 * (z * z + np.log(2 * np.pi))
        return self._support.masked(x, logpdf, -np.inf, -np.inf)


class Floored(Empirical):
    """A hurdle: the least value has its own probability, and a smooth margin describes the rest.

    If that margin is soft, a least value other than 0 is a guess, with a tail below it.
    """

    saved_as, version = "floored", 2

    def __init__(self, ordered: ArrayLike, rest: Empirical) -> None:
        super().__init__(ordered)
        self._rest, self._floor = rest, float(self.sorted_values[0])
        self._share = float(np.mean(self.sorted_values == self._floor))
        self.name, self.warnings = rest.name, list(rest.warnings)
        self._below, self._soft_tails = 0.0, SoftTails()
        if self._floor and getattr(rest, "soft", False):
            self._below = probability_beyond(self._floor, len(self.sorted_values))
            side = Side(-1, self._floor, self._below, np.inf)
            self._soft_tails = SoftTails([(side, bandwidth(rest.sorted_values))])

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation("atom", self._floor)

    def log_odds(self, cells: Intervals) -> Intervals:
        return super().log_odds(cells) if self.known else Turnbull(cells).log_odds()

    def logit_cdf(self, x: Floats) -> Floats:
        inner = np.where(x > self._floor, self._rest.logit_cdf(x), -OPEN)
        log_above = np.log1p(-self._share) + special.log_expit(-inner)
        log_odds = np.where(x < self._floor, -OPEN, np.log1p(-np.exp(log_above)) - log_above)
        return self._soft_tails.logit_cdf(x, log_odds)

    def quantile(self, u: Floats) -> Floats:
        inner = self._rest.quantile(inside((u - self._share) / (1 - self._share)))
        x = np.where(u <= self._share, self._floor, np.maximum(inner, self._floor))
        return self._soft_tails.quantile(u, x)

    def logpdf(self, x: Floats) -> Floats:
        inner = np.where(x > self._floor, self._rest.logpdf(x), -np.inf)
        atom, above = np.log(self._share - self._below), np.log1p(-self._share) + inner
        return self._soft_tails.logpdf(x, np.where(x == self._floor, atom, above))

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        return self._soft_tails.tails(Tail(), self._rest.tails(values, horizon)[1])

    def refitted(self, ordered: Floats) -> Marginal:
        rest = ordered[ordered > self._floor]
        if not 1 < len(rest) < len(ordered):
            return self
        return Floored(ordered, self._rest.refitted(rest))  # type: ignore[arg-type]

    def state(self) -> dict[str, Any]:
        return super().state() | {"rest": self._rest}

    def __str__(self) -> str:
        return f"{self._rest}; {self._floor:g} with chance {self._share:.3g}"
