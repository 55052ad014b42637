"""Distributions of one variable as tables, a row for each case."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...compiler.sources import cached_jit
from ...support.arrays import Floats

_FIRST = np.r_[-30, -20, -14, -10, np.linspace(-8, 8, 41), 10, 14, 20, 30]
_ROUNDS, _MOST_ROUNDS, _MORE = 3, 9, 32
_COARSE = 0.15  # the share of a row's mass between two nodes, from which it needs more


@cached_jit(nogil=True)
def interpolate(x: Floats, knots: Floats, heights: Floats) -> Floats:
    """Evaluate each row's broken line at the same points."""
    found = np.empty((len(knots), len(x)))
    for row in range(len(knots)):
        found[row] = np.interp(x, knots[row], heights[row])
    return found


def _upper(heights: Floats) -> Floats:
    return np.maximum(heights[:, 1:], heights[:, :-1]) - heights.max(axis=1, keepdims=True)


def resolved(nodes: Floats, heights: Floats) -> bool:
    """Tell whether nodes are close enough wherever a row's density is."""
    masses = np.exp(_upper(heights)) * np.diff(nodes)
    return bool(
        np.all((masses.max(axis=1) < _COARSE * masses.sum(axis=1)) | (np.ptp(heights, 1) == 0))
    )


def refined(log_density: Callable[[Floats], Floats], n: int) -> tuple[Floats, Floats]:
    """Return nodes that crowd where each row's density of a normal score is, and it at them."""
    nodes = np.tile(_FIRST, (n, 1))
    heights = log_density(nodes)
    for turn in range(_MOST_ROUNDS):
        if turn >= _ROUNDS and resolved(nodes, heights):
            break
        need = np.exp(0.25 * _upper(heights)) * np.diff(nodes)
        need = np.pad(np.cumsum(need, axis=1), ((0, 0), (1, 0)))
        places = (np.arange(_MORE) + (0.5 + turn % _ROUNDS) / _ROUNDS) / _MORE
        new = interpolate(places, need / need[:, -1:], nodes)
        order = np.argsort(nodes := np.hstack([nodes, new]), axis=1)
        heights = np.hstack([heights, log_density(new)])
        nodes, heights = (np.take_along_axis(x, order, 1) for x in (nodes, heights))
    return nodes, heights


def quantiles(nodes: Floats, heights: Floats, scores: Floats) -> Floats:
    """Return each row's quantiles at levels that are given as normal scores."""
    widths, rises = np.maximum(np.diff(nodes), 1e-12), np.diff(heights)
    # Between nodes the logarithm is nearly a parabola; its bend comes from the neighbours.
    bends = np.diff(rises / widths) / (widths[:, 1:] + widths[:, :-1])
    bends = np.pad(bends, ((0, 0), (1, 1)), mode="edge")
    bulge = np.clip(-(bends[:, 1:] + bends[:, :-1]) * widths**2 / 12, -0.1, 0.1)
    masses = widths * np.exp(_upper(heights) + bulge) * special.exprel(-np.abs(rises))
    below = np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))
    above = np.pad(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    total = below[:, -1:]
    t = special.ndtri(np.maximum(np.minimum(below, above) / total, 1e-300))
    return interpolate(scores, np.where(below < above, t, -t), nodes)
