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
    """Return the parameters, and their slopes in the working coordinates."""
    values, slopes = np.empty(len(working)), np.empty(len(working))
    for k in range(len(working)):
        w = working[k]
        if links[k] == Link.TANH:
            values[k], slopes[k] = np.tanh(w), np.cosh(w) ** -2
        elif links[k] == Link.SINH:
            values[k], slopes[k] = np.sinh(w), np.cosh(w)
        elif links[k] == Link.EXP:
            values[k], slopes[k] = np.exp(w), np.exp(w)
        elif links[k] == Link.EXPM1:
            values[k], slopes[k] = np.expm1(w), np.exp(w)
        elif links[k] == Link.RECIPROCAL:
            values[k], slopes[k] = -1 / w, 1 / (w * w)
        else:
            values[k], slopes[k] = w, 1.0
    return values * units, slopes * units


def to_working(links: NDArray[np.int64], units: Floats, values: Floats) -> Floats:
    """Invert `to_natural`."""
    values = values / units
    with np.errstate(all="ignore"):  # each parameter is valid for its own link only
        choices = [np.arctanh(values), np.arcsinh(values), np.log(values), np.log1p(values)]
        return np.choose(links, [values, *choices, -1 / values])
