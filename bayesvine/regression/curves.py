"""Distributions of one variable as tables, a row for each case."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..numerics.arrays import Floats
from ..numerics.jit.sources import cached_jit

_FIRST = np.r_[-30, -20, -14, -10, np.linspace(-8, 8, 41), 10, 14, 20, 30]
_ROUNDS, _MORE = 3, 32


@cached_jit(nogil=True)
def interpolate(x: Floats, knots: Floats, heights: Floats) -> Floats:
    """Evaluate each row's broken line at the same points."""
    found = np.empty((len(knots), len(x)))
    for row in range(len(knots)):
        found[row] = np.interp(x, knots[row], heights[row])
    return found


def refined(log_density: Callable[[Floats], Floats], n: int) -> tuple[Floats, Floats]:
    """Return nodes that crowd where each row's density of a normal score is, and it at them."""
    nodes = np.tile(_FIRST, (n, 1))
    heights = log_density(nodes)
    for turn in range(_ROUNDS):
        upper = np.maximum(heights[:, 1:], heights[:, :-1]) - heights.max(axis=1, keepdims=True)
        need = np.pad(np.cumsum(np.exp(0.25 * upper) * np.diff(nodes), axis=1), ((0, 0), (1, 0)))
        places = (np.arange(_MORE) + (0.5 + turn) / _ROUNDS) / _MORE
        new = interpolate(places, need / need[:, -1:], nodes)
        order = np.argsort(nodes := np.hstack([nodes, new]), axis=1)
        heights = np.hstack([heights, log_density(new)])
        nodes, heights = (np.take_along_axis(x, order, 1) for x in (nodes, heights))
    return nodes, heights


def quantiles(nodes: Floats, heights: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each row's quantiles at levels that are given as normal scores, and its log-mass."""
    top, widths = heights.max(axis=1, keepdims=True), np.maximum(np.diff(nodes), 1e-12)
    rises = np.diff(heights)
    # Between nodes the logarithm is nearly a parabola; its bend comes from the neighbours.
    bends = np.diff(rises / widths) / (widths[:, 1:] + widths[:, :-1])
    bends = np.pad(bends, ((0, 0), (1, 1)), mode="edge")
    bulge = np.clip(-(bends[:, 1:] + bends[:, :-1]) * widths**2 / 12, -0.1, 0.1)
    larger = np.maximum(heights[:, 1:], heights[:, :-1]) - top
    masses = widths * np.exp(larger + bulge) * special.exprel(-np.abs(rises))
    below = np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))
    above = np.pad(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    total = below[:, -1:]
    t = special.ndtri(np.maximum(np.minimum(below, above) / total, 1e-300))
    return interpolate(scores, np.where(below < above, t, -t), nodes), (top + np.log(total))[:, 0]


def mixed(values: Floats, scores: Floats, shares: Floats, levels: Floats) -> Floats:
    """Return the quantiles of mixtures, from each part's ``values`` at these normal scores.

    The parts lie along the first axis of ``values`` and ``shares``, and the rows along the second.
    """
    return _mixed(np.ascontiguousarray(values.swapaxes(0, 1)), scores, shares.T.copy(), levels)


@cached_jit(nogil=True)
def _mixed(values: Floats, scores: Floats, shares: Floats, levels: Floats) -> Floats:
    found = np.empty((len(values), len(levels)))
    for row, own in enumerate(values):
        for k, level in enumerate(levels):
            low, high = own[:, 0].min(), own[:, -1].max()
            for _ in range(45):
                middle, total = 0.5 * (low + high), 0.0
                for part in range(len(own)):
                    x, j = own[part], np.searchsorted(own[part], middle, "right")
                    if j == len(x):
                        total += shares[row, part]
                    elif j:
                        step = (middle - x[j - 1]) / (x[j] - x[j - 1])
                        t = scores[j - 1] + step * (scores[j] - scores[j - 1])
                        total += shares[row, part] * 0.5 * math.erfc(-t / math.sqrt(2))
                low, high = (middle, high) if total < level else (low, middle)
            found[row, k] = high
    return found
