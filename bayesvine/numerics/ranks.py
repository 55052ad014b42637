"""Rank statistics of weighted rows."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..compiler.sources import cached_jit, inner_jit
from ..support.arrays import Floats

Ranks = NDArray[np.int64]


def dense_ranks(x: Floats) -> Ranks:
    """Number the distinct values 0, 1, ... in rising order."""
    return np.unique(x, return_inverse=True)[1].astype(np.int64)


def distinct_rows(table: Floats | Ranks) -> tuple[Ranks, Ranks]:
    """Return the first row of each group of equal rows, and each row's group."""
    whole = np.ascontiguousarray(table).view(np.dtype((np.void, 8 * table.shape[1])))[:, 0]
    return np.unique(whole, return_index=True, return_inverse=True)[1:]


def mid_ranks(ranks: Ranks, weights: Floats) -> Floats:
    """Return the share of the weight below each row, counting half of what ties with it."""
    mass = np.bincount(ranks, weights)
    return ((np.cumsum(mass) - 0.5 * mass) / mass.sum())[ranks]


@cached_jit(nogil=True)
def _count_below(columns: Floats, points: Floats) -> Floats:
    counts = np.zeros(len(points))
    inside = np.empty(columns.shape[1], dtype=np.uint8)
    for i in range(len(points)):
        size = np.searchsorted(columns[0], points[i, 0], side="right")
        inside[:size] = 1
        for j in range(1, len(columns)):
            column, limit = columns[j], points[i, j]
            for k in range(size):
                inside[k] &= column[k] <= limit
        total = np.uint32(0)
        for k in range(size):
            total += inside[k]
        counts[i] = total
    return counts


def count_below(rows: Floats, points: Floats) -> Floats:
    """For each point, count the rows that are at or below it in every column."""
    return _count_below(
        np.ascontiguousarray(rows[rows[:, 0].argsort()].T), np.array(points, order="C")
    )


@inner_jit(nogil=True)
def _untied_pairs(ranks: Ranks, weights: Floats) -> float:
    mass = np.zeros(len(ranks))
    for i in range(len(ranks)):
        mass[ranks[i]] += weights[i]
    pairs = below = 0.0
    for here in mass:
        pairs += here * below
        below += here
    return pairs


@cached_jit(nogil=True, error_model="numpy")
def kendall_tau(x: Ranks, y: Ranks, weights: Floats) -> float:
    """Compute Kendall's tau-b from dense ranks in O(n log n); it is 0 if either is constant."""
    n = len(x)
    starts = np.zeros(n + 1, dtype=np.int64)
    for rank in x:
        starts[rank + 1] += 1
    for rank in range(n):
        starts[rank + 1] += starts[rank]
    rows, filled = np.empty(n, dtype=np.int64), starts.copy()
    for i in range(n):
        rows[filled[x[i]]] = i
        filled[x[i]] += 1

    tree, equal = np.zeros(n + 1), np.zeros(n)  # Fenwick sums of the weight met at smaller x
    score = seen = 0.0
    for rank in range(n):
        for place in range(starts[rank], starts[rank + 1]):
            i = rows[place]
            below, k = 0.0, y[i]
            while k > 0:
                below += tree[k]
                k &= k - 1
            score += weights[i] * (2 * below + equal[y[i]] - seen)
        for place in range(starts[rank], starts[rank + 1]):
            i = rows[place]
            seen += weights[i]
            equal[y[i]] += weights[i]
            k = y[i] + 1
            while k <= n:
                tree[k] += weights[i]
                k += k & -k
    scale = np.sqrt(_untied_pairs(x, weights) * _untied_pairs(y, weights))
    return score / scale if scale > 0 else 0.0


def medoid(draws: Floats) -> int:
    """Find the row whose ranks are nearest to the middle in all columns."""
    from scipy.stats import rankdata  # slow to import

    ranks = rankdata(draws, axis=0) - 0.5 * (len(draws) + 1)
    return int(np.sum(ranks**2, axis=1).argmin())


def search_rows(table: Floats, rows: Any, x: Floats, side: Literal["left", "right"]) -> Any:
    """Like ``searchsorted``, in the sorted row of a table that ``rows`` gives for each value."""
    if len(table) == 1:
        return np.searchsorted(table[0], x, side)
    width, found = table.shape[1], np.zeros(np.shape(x), np.intp)
    for power in reversed(range(width.bit_length())):
        trial = found + 2**power
        last = table[rows, np.minimum(trial, width) - 1]
        found = np.where(
            (trial <= width) & (last < x if side == "left" else last <= x), trial, found
        )
    return found
