"""Solve one equation in each row of an array, by Newton's method inside a bracket."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats

# From log-odds and the rows that they belong to, to rising residuals and their log-slopes.
Equations = Callable[[Floats, NDArray[np.intp]], tuple[Floats, Floats]]


def solve_rows(equations: Equations, start: Floats) -> Floats:
    """Return the roots, which are log-odds."""
    x, rows = start.copy(), np.arange(len(start))
    low, high, last = np.full(len(x), -np.inf), np.full(len(x), np.inf), np.full(len(x), np.inf)
    with np.errstate(all="ignore"):  # a wild step is replaced by a safe one
        for _ in range(200):
            if not len(rows):
                break
            residual, log_slope = equations(now := x[rows], rows)
            move, size = -residual * np.exp(-log_slope), 1 + np.abs(now)
            low, high = np.where(residual < 0, now, low), np.where(residual < 0, high, now)
            closed = np.isfinite(high - low)
            settled = np.abs(move) <= 1e-8 * size
            trusted = (low < now + move) & (now + move < high)
            trusted &= np.abs(move) <= np.where(closed, 0.7 * last, 4 * size)
            safe = np.where(closed, 0.5 * (low + high) - now, -np.sign(residual) * size)
            move = np.where(trusted | settled, move, safe)
            x[rows] = now + move
            going = ~settled & (high - low > 1e-13 * size) & (size < 1e4) & ~np.isnan(move)
            rows, low, high, last = (v[going] for v in (rows, low, high, np.abs(move)))
    return x
