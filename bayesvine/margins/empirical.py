"""Margins that assume no shape."""

import numpy as np

from ..common.observations import pseudo_obs
from ..numerics.jit.machine import Floats
from .base import Margin


class Uniform(Margin):
    """The column is copula data already."""

    name = "uniform"

    def __init__(self, x: Floats) -> None:
        pass

    def _uniform(self, x: Floats) -> Floats:
        return x

    def _quantile(self, u: Floats) -> Floats:
        return u


class Ranks(Margin):
    """Ranks over n + 1. Quantiles run linearly between the sorted values, and never beyond."""

    name = "ranks"

    def __init__(self, x: Floats) -> None:
        self._sorted = np.sort(x)

    def _uniform(self, x: Floats) -> Floats:
        return pseudo_obs(x)

    def _quantile(self, u: Floats) -> Floats:
        n = len(self._sorted)
        place = np.clip(u * (n + 1) - 1, 0, n - 1)
        below = np.minimum(place.astype(np.intp), n - 2)
        return self._sorted[below] + (place - below) * np.diff(self._sorted)[below]
