"""A margin that is one of SciPy's distributions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.intervals import OPEN
from ..support.arrays import Floats
from ..tables.discretisation import Discretisation
from .base import Marginal, Tail

_DEPTHS = np.array([1e-6, 1e-9, 1e-12])  # of the quantiles that tell how a tail falls


class SciPyMarginal(Marginal):
    """The ``family`` of that name in `scipy.stats`, with its shapes, loc and any scale."""

    saved_as = "scipy"

    def __init__(self, family: str, arguments: Floats) -> None:
        from scipy import stats  # slow to import

        super().__init__()
        kind = getattr(stats, family, None)
        if not isinstance(kind, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(
                f"{family!r} is not one of the distributions that scipy.stats names, so it could "
                "not be saved. Choose one of those, or a margin of margins.known."
            )
        self.name, self.known, self.discrete = family, True, isinstance(kind, stats.rv_discrete)
        self._arguments = dict(zip(argument_names(kind), map(float, arguments), strict=True))
        self._law = kind(*self._arguments.values())
        least = self._law.support()[0]
        if not np.isfinite(arguments).all() or np.isnan(least):
            raise ValueError(f"The {self} does not exist. Check its parameters.")
        if self.discrete and not (least >= 0 and least % 1 == 0):
            raise ValueError(
                f"The {self} starts at {least:g}, but a discrete margin takes whole numbers from 0 "
                "up. Shift it."
            )

    def logit_cdf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.clip(self._law.logcdf(x) - self._law.logsf(x), -OPEN, OPEN)

    def quantile(self, u: Floats) -> Floats:
        # As far out as a probability near 1 can go. Much further, SciPy's may have the wrong sign.
        return self._law.ppf(np.maximum(u, 2.0**-53))

    def logpdf(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._law.logpmf(x) if self.discrete else self._law.logpdf(x)

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation("counts" if self.discrete else "continuous")

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        least, most = self._law.support()
        return self._tail(least, self._law.ppf), self._tail(most, self._law.isf)

    def _tail(self, end: float, quantile: Callable[[Floats], Floats]) -> Tail:
        """Judge a tail by Pickands's estimator, on three far quantiles."""
        if np.isfinite(end):
            return Tail()
        has_mean = np.isfinite(self._law.mean())
        if self.discrete:  # a far quantile may take a sum of that many terms
            return Tail() if has_mean else Tail.power(np.float64(1))
        with np.errstate(all="ignore"):
            gaps, span = np.abs(np.diff(quantile(_DEPTHS))), math.log(_DEPTHS[0] / _DEPTHS[1])
            shape = np.round(np.nan_to_num(np.log(gaps[1] / gaps[0]) / span, nan=1.0), 3)
        if shape > 0.01:
            return Tail.power(np.minimum(shape, 0.99) if has_mean else shape)
        return Tail(scale=gaps[1] / span) if shape > -0.01 else Tail()

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._arguments)

    @property
    def version(self) -> int:
        return 3

    def state(self) -> dict[str, Any]:
        return {"family": self.name, "arguments": np.array(list(self._arguments.values()))}


def argument_names(kind: Any) -> list[str]:
    """List what one of SciPy's families takes, in its order."""
    shapes = kind.shapes.replace(",", " ").split() if kind.shapes else []
    return [*shapes, "loc", *["scale"] * hasattr(kind, "pdf")]
