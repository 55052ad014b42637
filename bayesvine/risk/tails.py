"""Losses, and their upper tail."""

import math
from typing import Any

import numpy as np

from ..support.arrays import Floats
from ..support.checks import check_choice, check_fraction

UNITS = {"linear": 1.0, "log": 1.0, "log_percent": 0.01}
RETURNS = tuple(UNITS)
LOSSES = "losses"  # columns that are no returns


def read_levels(level: Any) -> Floats:
    """Return one level or several as a vector."""
    levels = [check_fraction(x, "level") for x in (level if np.ndim(level) == 1 else [level])]
    if not levels or min(levels) < 0.5 or len(set(levels)) < len(levels):
        raise ValueError(
            f"level is {level!r}. Pass distinct levels from 0.5 up: the worst 1% is 0.99."
        )
    return np.array(levels)


def gains(sums: Floats, returns: str) -> Floats:
    """Turn each column's summed values into the gain on one unit of money."""
    if check_choice(returns, "returns", RETURNS) == "linear":
        return sums
    return np.expm1(np.minimum(sums * UNITS[returns], 600))


def in_returns(change: float, returns: str) -> float:
    """Return the value of a column whose price changes by this share."""
    if returns != "linear" and not change > -1:
        raise ValueError(f"A price cannot change by {change:.0%}. Give a fall of less than 100%.")
    return change if returns == "linear" else math.log1p(change) / UNITS[returns]


def tail_measures(losses: Floats, levels: Floats, mass: Floats | None = None) -> Floats:
    """Return VaR and ES at each level, for losses that are equally likely or have this ``mass``."""
    if mass is None:
        n = len(losses)
        count = min(int((1 - levels.min()) * len(losses)) + 2, len(losses))
        losses = np.partition(losses, n - count)[n - count :]
        mass = np.full(count, 1 / n)
    order = np.argsort(-losses)
    losses, mass = losses[order], mass[order]
    beyond, total = np.cumsum(mass), np.cumsum(mass * losses)
    var = np.interp(1 - levels, beyond - 0.5 * mass, losses)
    return np.array([var, np.interp(1 - levels, np.r_[0, beyond], np.r_[0, total]) / (1 - levels)])


def contributions(parts: Floats, levels: Floats, mass: Floats) -> Floats:
    """Return each part's mean loss in the tail of the rows' total; these add up to the ES."""
    order, tail = np.argsort(-parts.sum(axis=1)), 1 - levels[:, None]
    before = np.cumsum(mass[order]) - mass[order]
    worst = order[before < tail.max()]
    return np.clip(tail - before[: len(worst)], 0, mass[worst]) / tail @ parts[worst]


def var_contributions(parts: Floats, levels: Floats, mass: Floats) -> Floats:
    """Return each part's mean loss where the rows' total is the VaR; these add up to the VaR.

    Each is a linear regression on the total, among the paths that lie near the VaR.
    """
    order, found = np.argsort(-(total := parts.sum(axis=1))), []
    beyond = np.cumsum(mass[order])
    for tail, var in zip(1 - levels, tail_measures(total, levels, mass)[0], strict=True):
        start, end = np.searchsorted(beyond, [0.5 * tail, 1.6 * tail])
        rows = order[max(start - 1, 0) : end + 2]
        weights = mass[rows] / mass[rows].sum()
        gaps = total[rows] - (middle := weights @ total[rows])
        if (spread := weights @ gaps**2) > (1e-12 * middle) ** 2:
            weights = weights * (1 + gaps * (var - middle) / spread)
        found.append(weights @ parts[rows])
    return np.array(found)
