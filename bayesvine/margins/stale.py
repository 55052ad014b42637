"""A column that often takes one exact value, as the return of a price that has not moved does."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..compiler.links import Link
from ..numerics.intervals import OPEN, Intervals
from ..numerics.parameter import Parameter
from ..numerics.random import inside
from ..support.arrays import Floats
from ..tables.discretisation import Discretisation
from .base import Distribution, Index, Marginal, Sensitivity, Tail, Walker

_SHARE = Parameter("stale", 0.0, 1.0, "[)", Link.IDENTITY, (0.0, 1.0))
_COMMON, _LONG_RUN = 0.1, 10  # the share of rows, or the run of them, that misleads a density
_FEWEST = 10  # distinct values


def repeated_value(x: Floats, in_time: bool) -> float | None:
    """Return a value that is too common for any density, if there is one."""
    values, counts = np.unique(x, return_counts=True)
    k = counts.argmax()
    few = len(values) < _FEWEST
    if len(values) < 2 or (few and not in_time):  # too little is left to fit
        return None
    # On a coarse grid every value repeats, and none stands out.
    common = counts[k] >= max(_COMMON * len(x), 3 * np.partition(counts, -2)[-2], 5)
    common |= few and counts[k] > 0.5 * len(x)
    run = np.diff(np.flatnonzero(np.r_[True, x != values[k], True])).max() - 1
    return float(values[k]) if common or (in_time and run >= _LONG_RUN) else None


def _others(cells: Intervals, value: float) -> tuple[np.ndarray, Intervals]:
    rows = cells.upper != value
    return rows, Intervals(cells.lower[rows], cells.upper[rows])


class Stale(Marginal):
    """A hurdle model: each row is ``value`` with the chance ``share``, or else follows ``moving``.

    A recursion in the inner margin stands still on the rows that have that value.
    """

    saved_as, version = "stale", 2
    can_misfit = False  # its inner margin has been checked, on its own rows

    def __init__(self, moving: Marginal, value: float, share: float, series: Floats) -> None:
        super().__init__()
        if not 0 < share < 1:
            raise ValueError(f"The share of stale rows is {share}, but must lie in (0, 1).")
        self.moving, self._value, self.series = moving, float(value), series
        self.name, self.values = moving.name, np.r_[moving.values, share]
        self.is_recursive = moving.is_recursive
        self.specification = moving.specification | {"stale": _SHARE}

    @classmethod
    def fit(cls, fit: Callable[[Intervals], Marginal], cells: Intervals, value: float) -> Stale:
        """Fit the inner margin to the rows that have another value."""
        rows, others = _others(cells, value)
        count = f"{np.sum(~rows)} of the {np.sum(~cells.missing)} values are exactly {value:g}"
        if (distinct := len(np.unique(cells.typical()))) < _FEWEST:
            raise ValueError(
                f"{count}, and there are only {distinct} distinct values, as under a peg. No "
                "density describes those. Give this column the margin 'ranks', or leave it out."
            )
        try:
            moving = fit(others)
        except ValueError as error:
            raise ValueError(f"{count}, and the others cannot be fitted. {error}") from None
        margin = cls(moving, value, float(np.mean(~rows[~cells.missing])), cells.series)
        margin.warnings = [
            f"{count}, as from stale prices. The margin gives that value its own probability and "
            "is fitted to the other rows. Such ties weaken the measured dependence, so check the "
            "data, or use longer periods.",
            *moving.warnings,
        ]
        return margin

    # A GARCH margin's own results.
    @property
    def kind(self) -> Any:
        """The kind of recursion."""
        return self.moving.kind  # type: ignore[attr-defined]

    @property
    def volatility(self) -> Floats:
        """The standard deviation of each row if it moves, and last of the one that comes next."""
        moves = np.cumulative_sum(self.series != self._value, include_initial=True)
        return self.moving.volatility[moves]  # type: ignore[attr-defined]

    @property
    def residuals(self) -> Floats:
        """The standardised residuals, with 0 for a stale row."""
        residuals = np.zeros(len(self.series))
        residuals[self.series != self._value] = self.residuals_of(self.series)
        return residuals

    def residuals_of(self, x: Floats) -> Floats:
        return self.moving.residuals_of(x[x != self._value])

    def _next(self) -> Walker:
        past = self.series if self.filled_series is None else self.filled_series
        return self.walker(self.values[None], None, past)

    def logit_cdf(self, x: Floats) -> Floats:
        return self._next().logit_cdf(x)

    def quantile(self, u: Floats) -> Floats:
        return self._next().value(u)

    def logpdf(self, x: Floats) -> Floats:
        return self._next().logpdf(x)

    @property
    def ties(self) -> Discretisation:
        return Discretisation("atom", self._value)

    def _place(self, others: Intervals) -> float:
        """Return the log-odds of the repeated value among the rows that move."""
        return special.logit(
            (np.sum(others.upper < self._value) + 0.5) / (np.sum(others.exact) + 1)
        )

    def _parts(self, cells: Intervals) -> tuple[np.ndarray, Floats, Floats]:
        """Return which rows move, each row's inner log-odds, and the share of the step below it."""
        rows, others = _others(cells, self._value)
        above = cells.upper > self._value
        inner = np.full(len(rows), self._place(others))
        inner[rows] = self.moving.log_odds(others).upper
        # Stale rows are spread over their step (the randomised probability transform), in an order
        # that only this column's signs decide.
        step, count = above.astype(float), np.sum(~rows)
        rng = np.random.default_rng(zlib.crc32(np.packbits([rows, above]).tobytes()))
        step[~rows] = (rng.permutation(count) + 0.5) / count
        return rows, inner, step

    def log_odds(self, cells: Intervals) -> Intervals:
        if not (cells.exact | cells.missing).all():
            return super().log_odds(cells)
        log_odds = _mixed(*self._parts(cells)[1:], self.values[-1])
        return Intervals.of_series(np.where(cells.exact, log_odds, np.nan), OPEN)

    @property
    def has_density(self) -> bool:
        return self.moving.has_density

    def joint_obstacle(self, name: Hashable) -> str:
        return (
            f"joint=True needs a density, but column {name!r} repeats one value in many rows, as "
            "stale prices do. Leave joint out."
        )

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self.known:
            return None
        (rows, inner, step), share, seen = self._parts(cells), self.values[-1], ~cells.missing
        moving = self.moving.sensitivity(_others(cells, self._value)[1])
        stretch = 2 + 2 * np.cosh(np.clip(_mixed(inner, step, share), -30, 30))
        by_inner = (1 - share) * stretch / (2 + 2 * np.cosh(np.clip(inner, -30, 30)))
        by_share = (step - special.expit(inner)) * stretch

        def influence(low: Floats, high: Floats) -> Floats:
            total = (~rows - share) * seen / seen.sum() * ((low + high) @ by_share)
            total[rows] += moving((low * by_inner)[rows], (high * by_inner)[rows]) if moving else 0
            return total

        return influence

    def perturbed(self, cells: Intervals) -> Callable[[Floats], Floats]:
        if self.known:
            return super().perturbed(cells)
        rows, others = _others(cells, self._value)
        moving = self.moving.perturbed(others)

        def perturbed(weights: Floats) -> Floats:
            own, seen = weights[:, rows], weights[:, ~cells.missing]
            share = weights[:, ~rows].sum(axis=1) / seen.sum(axis=1)
            return np.column_stack([moving(own / own.mean(axis=1, keepdims=True)), share])

        return perturbed

    @property
    def nonparametric(self) -> Marginal | None:
        return None if self.known else self.moving.nonparametric

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        (rows, others), other = _others(cells, self._value), self.with_values(self.values)
        other.moving = self.moving.resampled(values[:-1], others, weights[rows])
        return other

    def walker(self, values: Floats, index: Index, series: Floats) -> Walker:
        moving = self.moving.walker(values[:, :-1], index, series[series != self._value])
        return _StaleWalker(moving, self._value, values[0 if index is None else index, -1])

    def along(self, values: Floats, series: Floats, rows: NDArray[np.intp]) -> Walker:
        before = np.cumulative_sum(moves := series != self._value, include_initial=True)
        moving = self.moving.along(values[:-1], series[moves], before[rows])
        return _StaleWalker(moving, self._value, values[-1])

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        return self.moving.tails(values[:, :-1], horizon)

    def held(self, cells: Intervals) -> Marginal:
        moving = self.moving.held(_others(cells, self._value)[1])
        held = Stale(moving, self._value, self.values[-1], cells.series)
        held.known = True
        return held

    def continued(self, x: Floats) -> Marginal:
        other = self.with_values(self.values)
        other.moving = self.moving.continued(x[x != self._value])
        other.series = np.r_[self.series, x]
        return other

    def filled(self, series: Floats, rows: NDArray[np.intp], u: Floats, weights: Floats) -> Floats:
        moves, found = series != self._value, np.array(series)
        found[moves] = self.moving.filled(series[moves], np.cumsum(moves)[rows] - 1, u, weights)
        return found

    def through(self, filled: Floats) -> Self:
        other = super().through(filled)
        other.moving = self.moving.through(filled[filled != self._value])
        return other

    def state(self) -> dict[str, Any]:
        state = {"moving": self.moving, "value": self._value, "share": float(self.values[-1])}
        return state | {"series": self.series}

    def __str__(self) -> str:
        return f"{self.moving}; {self._value:g} with chance {self.values[-1]:.3g}"


def _mixed(inner: Floats, step: Floats, share: Any) -> Floats:
    """Return the mixture's log-odds, from the inner ones and the share of the step below."""
    with np.errstate(divide="ignore"):
        below, above = (
            np.logaddexp(np.log1p(-share) + special.log_expit(log_odds), np.log(share * part))
            for log_odds, part in ((inner, step), (-inner, 1.0 - step))
        )
    return np.clip(below - above, -OPEN, OPEN)


class _StaleWalker(Walker):
    """Where the step lies depends on the past, so a shock is the copula's draw itself."""

    def __init__(self, moving: Walker, stale: float, share: Any) -> None:
        super().__init__(moving.law)
        self.moving, self.stale, self.share = moving, stale, share

    def under(self, law: Distribution) -> Self:
        return type(self)(self.moving.under(law), self.stale, self.share)

    def centred(self, mean: Callable[[], Floats]) -> Walker:
        # The rows that move take up the whole mean.
        moving = self.moving.centred(lambda: mean() / (1 - self.share))
        return _StaleWalker(moving, self.stale, self.share)

    def shock(self, u: Floats) -> Floats:
        return u

    def value(self, shock: Floats) -> Floats:
        below = special.expit(self.moving.at_most(np.full(len(shock), self.stale)))
        start = (1 - self.share) * below
        inner = np.where(shock <= start, shock, shock - self.share) / (1 - self.share)
        x = self.moving.value(self.moving.shock(inside(inner)))
        return np.where((start < shock) & (shock <= start + self.share), self.stale, x)

    def logit_cdf(self, x: Floats) -> Floats:
        return _mixed(self.moving.logit_cdf(x), (x >= self.stale).astype(float), self.share)

    def at_most(self, x: Floats) -> Floats:
        return _mixed(self.moving.at_most(x), (x >= self.stale).astype(float), self.share)

    def logpdf(self, x: Floats) -> Floats:
        moved = np.log1p(-self.share) + self.moving.logpdf(x)
        return np.where(x == self.stale, np.log(self.share), moved)

    def observe(self, x: Floats, moves: Any = True) -> None:
        self.moving.observe(x, moves & (x != self.stale))
