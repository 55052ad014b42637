"""Coordinates in which an optimiser sees a parameter: about evenly scaled, with its bounds."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from .sources import cached_jit


class Link(IntEnum):
    """How a parameter comes from its working coordinate w."""

    IDENTITY = 0
    TANH = 1
    SINH = 2
    EXP = 3
    EXPM1 = 4
    RECIPROCAL = 5  # -1 / w, so that infinity is the ordinary bound w = 0


@cached_jit(error_model="numpy")
def to_natural(links: NDArray[np.int64], units: Floats, working: Floats) -> tuple[Floats, Floats]:
    """Return the parameters and their slopes in the coordinates, of points that lie end to end."""
    values, slopes = np.empty(len(working)), np.empty(len(working))
    for k in range(len(working)):
        w, link, unit = working[k], links[k % len(links)], units[k % len(links)]
        value, slope = w, 1.0
        if link == Link.TANH:
            value, slope = np.tanh(w), 1 / (np.cosh(w) * np.cosh(w))
        elif link == Link.SINH:
            value, slope = np.sinh(w), np.cosh(w)
        elif link == Link.EXP:
            value, slope = np.exp(w), np.exp(w)
        elif link == Link.EXPM1:
            value, slope = np.expm1(w), np.exp(w)
        elif link == Link.RECIPROCAL:
            value, slope = -1 / w, 1 / (w * w)
        values[k], slopes[k] = value * unit, slope * unit
    return values, slopes


def to_working(links: NDArray[np.int64], units: Floats, values: Floats) -> Floats:
    """Invert `to_natural`."""
    values = values / units
    with np.errstate(all="ignore"):  # each parameter is valid for its own link only
        choices = [np.arctanh(values), np.arcsinh(values), np.log(values), np.log1p(values)]
        return np.choose(links, [values, *choices, -1 / values])
