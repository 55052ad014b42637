"""Means and mixtures on the data's scale, of a response whose normal score has a smooth law.

A margin's quantile function may jump, stand still or bend sharply, so it is tabulated finely, and
apart from the copula, which gives the quantiles of the score at a few levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...compiler.sources import cached_jit
from ...support.arrays import Floats

SCORES = np.linspace(-6, 6, 97)  # the levels that a mean needs, as normal scores
FINE = np.linspace(-6, 6, 385)
_KNOTS = 1.5 * np.sinh(np.linspace(-3.9, 3.9, 3073))
_ROUGHEST, _SPLIT = 32, 32  # the cells that are split further, and into how many


class QuantileTable(NamedTuple):
    """A margin's ``values`` at some normal scores, with straight lines between them."""

    knots: Floats
    values: Floats

    @classmethod
    def of(cls, quantile: Callable[[Floats], Floats]) -> QuantileTable:
        """Tabulate a function of normal scores, more finely where it jumps."""

        def values(knots: Floats) -> Floats:
            return np.clip(quantile(knots), -1e150, 1e150)

        rises = np.diff(coarse := values(_KNOTS))
        excess = np.abs(2 * rises[1:-1] - rises[2:] - rises[:-2]) * np.exp(-0.5 * _KNOTS[2:-1] ** 2)
        cells = 1 + np.argsort(-excess, kind="stable")[:_ROUGHEST, None]
        more = (_KNOTS[cells] + np.diff(_KNOTS)[cells] * np.arange(1, _SPLIT) / _SPLIT).ravel()
        order = np.argsort(knots := np.r_[_KNOTS, more])
        return cls(knots[order], np.maximum.accumulate(np.r_[coarse, values(more)][order]))

    def means(self, quantiles: Floats) -> Floats:
        """Return each row's mean, from the quantiles of its normal score at `SCORES`."""
        fine = refined(quantiles).clip(*self.knots[[0, -1]])
        # A cell's own mean stands for its middle. Narrower weights make up for that spread.
        middles, width = 0.5 * (FINE[1:] + FINE[:-1]), FINE[1] - FINE[0]
        return _means(*self, fine, special.softmax(-0.5 * middles**2 / (1 - width**2 / 12)))


def refined(quantiles: Floats) -> Floats:
    """Turn each row's quantiles at `SCORES` into those at `FINE`."""
    return np.maximum.accumulate(quantiles @ _spline(), axis=1)


@cache
def _spline() -> Floats:
    from scipy.interpolate import CubicSpline  # slow to import

    return np.asarray(CubicSpline(SCORES, np.eye(len(SCORES)))(FINE).T)


@cached_jit(nogil=True)
def _means(knots: Floats, values: Floats, ends: Floats, weights: Floats) -> Floats:
    """Weigh the means of a broken line between the neighbours in each row of ``ends``."""
    found, slopes = np.zeros(len(ends)), np.diff(values) / np.diff(knots)
    for row, own in enumerate(ends):
        j = min(np.searchsorted(knots, own[0], "right"), len(slopes)) - 1
        for k, weight in enumerate(weights):
            start, stop, area = own[k], own[k + 1], 0.0
            while knots[j + 1] < stop:
                middle = 0.5 * (start + knots[j + 1]) - knots[j]
                area += (knots[j + 1] - start) * (values[j] + slopes[j] * middle)
                start, j = knots[j + 1], j + 1
            last = values[j] + slopes[j] * (0.5 * (start + stop) - knots[j])
            width = stop - own[k]
            found[row] += weight * ((area + (stop - start) * last) / width if width else last)
    return found


def mixed_quantiles(
    tables: Sequence[QuantileTable],
    quantiles: Floats,
    scores: Floats,
    own: Floats,
    shares: Floats,
    levels: Floats,
) -> Floats:
    """Return each row's quantiles under a mixture, whose parts lie along the arrays' first axis.

    Each part has a table, the ``quantiles`` of its normal score at some ``scores``, and its ``own``
    quantiles at the levels.
    """
    knots, values = np.array(tables).swapaxes(0, 1)
    rising = np.ascontiguousarray(np.maximum.accumulate(quantiles, axis=2).swapaxes(0, 1))
    parts = knots.copy(), values.copy(), scores
    return _mixed(*parts, rising, np.sort(own.transpose(1, 2, 0)).copy(), shares.T.copy(), levels)


@cached_jit(nogil=True)
def _level(x: float, knots: Floats, heights: Floats) -> float:
    """Invert a rising broken line; beyond its ends the answer is infinite."""
    j = np.searchsorted(heights, x, "right")
    if j == 0 or j == len(heights):
        return math.inf if j else -math.inf
    return knots[j - 1] + (knots[j] - knots[j - 1]) * (x - heights[j - 1]) / (
        heights[j] - heights[j - 1]
    )


@cached_jit(nogil=True)
def _mixed(
    knots: Floats,
    values: Floats,
    scores: Floats,
    quantiles: Floats,
    own: Floats,
    shares: Floats,
    levels: Floats,
) -> Floats:
    def cdf(row: int, x: float) -> float:
        total = 0.0
        for part in range(len(knots)):
            score = _level(_level(x, knots[part], values[part]), scores, quantiles[row, part])
            total += shares[row, part] * 0.5 * math.erfc(-score / math.sqrt(2))
        return total

    found = np.empty((len(own), len(levels)))
    for row in range(len(own)):
        for k, level in enumerate(levels):
            # The answer lies among the parts' own, which include any value with a probability.
            first, last = 0, len(knots) - 1
            while first < last:
                half = (first + last) // 2
                first, last = (
                    (half + 1, last) if cdf(row, own[row, k, half]) < level else (first, half)
                )
            low, high = own[row, k, max(first - 1, 0)], own[row, k, first]
            for _ in range((8 if len(knots) > 50 else 30) * (low < high)):
                middle = 0.5 * (low + high)
                low, high = (middle, high) if cdf(row, middle) < level else (low, middle)
            found[row, k] = high
    return found
