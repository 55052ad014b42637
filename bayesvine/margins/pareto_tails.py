"""An empirical body between two generalised Pareto tails."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.extrapolation import XI_SPREAD
from ..numerics.intervals import OPEN, Intervals
from ..numerics.optimise import optimum_at
from ..numerics.random import inside
from ..numerics.turnbull import clipped_logit
from ..support.arrays import Floats
from .base import Marginal, Tail
from .empirical import Ranks, Smoothed, broken_line
from .parametric import Parametric
from .soft_tails import Side

_TAIL, _FEWEST = 0.1, 10
_EVIDENCE = 1.92  # the gain in log-likelihood that chance gives one time in twenty


def _fit_tail(y: Floats) -> Parametric:
    """Fit excesses. A negative shape puts an end to the tail, so it is kept only on evidence."""
    law, plain = Parametric.fit("pareto", Intervals(y, y)), Parametric("pareto", [y.mean(), 0.0])
    unproven = law.values[1] < 0 and np.sum(law.logpdf(y) - plain.logpdf(y)) < _EVIDENCE
    return plain if unproven else law


class ParetoTails(Smoothed):
    """An empirical body, with a generalised Pareto tail beyond its 10% and its 90% quantile.

    References
    ----------
    McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for heteroscedastic
    financial time series: an extreme value approach. Journal of Empirical Finance 7, 271-300.
    """

    name = saved_as = "pareto_tails"

    def __init__(
        self,
        ordered: ArrayLike,
        tails: ArrayLike | None = None,
        support: ArrayLike | None = None,
        soft: Any = False,
    ) -> None:
        super().__init__(ordered, support, soft)
        x, n = self.sorted_values, len(self.sorted_values)
        self._knots = np.unique(np.quantile(x, np.linspace(_TAIL, 1 - _TAIL, int(n**0.5) + 1)))
        self._levels = special.expit(Ranks(x).logit_cdf(self._knots))
        low, high = self._knots[[0, -1]]
        self._sides = (
            Side(-1, low, self._levels[0], low - self._support.lower),
            Side(1, high, 1 - self._levels[-1], self._support.upper - high),
        )
        if tails is not None:
            self._laws = [Parametric("pareto", values) for values in np.reshape(tails, (2, 2))]
            return
        if min(map(len, self._excesses)) < _FEWEST or len(self._knots) < 2:
            remedy = "Pass 100 rows or more" if n < 110 else "Too many are tied here: use ranks"
            raise ValueError(
                f"Pareto tails need at least {_FEWEST} values beyond each of the 10% and 90% "
                f"quantiles. {remedy}, or choose another margin."
            )
        self._laws = list(map(_fit_tail, self._excesses))
        self.warnings += [text for law in self._laws for text in law.warnings]

    @property
    def _excesses(self) -> list[Floats]:
        return [
            side.excess(self.sorted_values[side.beyond(self.sorted_values)])[0]
            for side in self._sides
        ]

    def _guessed(self) -> list[bool]:
        # A tail with a negative shape has an end of its own.
        pairs = zip(super()._guessed(), self._laws, strict=True)
        return [guessed or bool(law.values[1] < 0) for guessed, law in pairs]

    def _logit_cdf(self, x: Floats) -> Floats:
        log_odds = clipped_logit(np.interp(x, self._knots, self._levels))
        for side, law in zip(self._sides, self._laws, strict=True):
            far = side.beyond(x)
            log_tail = np.log(side.mass) + special.log_expit(-law.logit_cdf(side.excess(x[far])[0]))
            log_odds[far] = side.sign * (np.log1p(-np.exp(log_tail)) - log_tail)
        return self._support.masked(x, log_odds, -OPEN, OPEN)

    def _quantile(self, u: Floats) -> Floats:
        x = np.interp(u, self._levels, self._knots)
        for side, law in zip(self._sides, self._laws, strict=True):
            tail = (u if side.sign < 0 else 1 - u) / side.mass
            depth, (scale, xi) = -np.log(inside(tail[tail < 1])), law.values
            x[tail < 1] = side.value(scale * depth * special.exprel(xi * depth))
        return self._support.confine(x)

    def _logpdf(self, x: Floats) -> Floats:
        logpdf = np.log(broken_line(np.nan_to_num(x), self._knots, self._levels)[1])
        for side, law in zip(self._sides, self._laws, strict=True):
            excess, log_slope = side.excess(x[far := side.beyond(x)])
            logpdf[far] = np.log(side.mass) + law.logpdf(excess) + log_slope
        return self._support.masked(x, logpdf, -np.inf, -np.inf)

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        lower, upper = (
            law.tails(law.values[None], 1)[1] if np.isinf(side.room) else Tail()
            for side, law in zip(self._sides, self._laws, strict=True)
        )
        return self._soft_tails.tails(lower, upper)

    def censored(self, cells: Intervals) -> ParetoTails:
        """Fit each tail again by the censored likelihood alone, if that settles its shape.

        Any other stays as it was fitted to the `representatives` of the cells.
        """
        tails = []
        for side, law in zip(self._sides, self._laws, strict=True):
            near, far = (cells.lower, cells.upper)[:: side.sign]
            rows = side.beyond(near)
            excesses = Intervals(*(side.excess(x[rows])[0] for x in (near, far)))
            excesses.upper[np.isinf(far[rows])] = np.inf
            if np.sum(excesses.exact) >= _FEWEST and not excesses.exact.all():
                fitted = Parametric.fit("pareto", excesses)
                space, objective = fitted.space, fitted.objective(excesses)
                optimum = optimum_at(
                    objective, space.working(fitted.values), space.lower, space.upper
                )
                law = fitted if 0 < optimum.covariance[1, 1] < XI_SPREAD**2 else law
            tails.append(law)
        other = ParetoTails(**self.state() | {"tails": [law.values for law in tails]})
        other.warnings = [text for law in tails for text in law.warnings]
        return other.softened()

    def refitted(self, ordered: Floats) -> Marginal:
        if ordered[0] == ordered[-1]:
            return self
        # Probability-weighted moments are quick; their change moves the likelihood's estimate.
        state = self.state() | {"ordered": ordered}
        other = ParetoTails(**state)
        old, new = self.moment_estimates(), other.moment_estimates()
        scale, xi = state["tails"].T
        moved = np.column_stack([scale * new[0] / old[0], xi + new[1] - old[1]])
        return ParetoTails(**state | {"tails": moved}) if np.isfinite(moved).all() else other

    def moment_estimates(self) -> Floats:
        estimates = np.full((2, 2), np.nan)
        for k, y in enumerate(map(np.sort, self._excesses)):
            if len(y) > 1:
                mean = y.mean()
                tilted = np.mean(y * (1 - (np.arange(len(y)) + 0.65) / len(y)))
                estimates[:, k] = (
                    2 * mean * tilted / (mean - 2 * tilted),
                    2 - mean / (mean - 2 * tilted),
                )
        return estimates

    def state(self) -> dict[str, Any]:
        return super().state() | {"tails": np.array([law.values for law in self._laws])}
