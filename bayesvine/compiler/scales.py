"""The scales on which a probability travels between pair copulas.

A bare probability cannot tell 1 - 1e-17 from 1. Log-odds and normal scores keep both tails, and
on both the complement of a probability is a change of sign.
"""

from enum import Enum

import numpy as np

from ..support.arrays import Floats
from .calculus import with_slopes
from .circuit import Bounds, Circuit, Wire
from .expression import Expr, maximum, minimum, where
from .formulas.elementary import log, sigmoid
from .formulas.normal import logit_to_normal, normal_cdf, normal_to_logit
from .kernel import Routine
from .program import elementwise

_TINY = 1e-305


class Scale(Enum):
    """A way to write a probability."""

    UNIFORM = "uniform"
    LOGIT = "logit"
    NORMAL = "normal"
    FOLDED = "folded"  # u below 1/2, and u - 1 above: both tails without a logarithm

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest value that kernels accept."""
        if self is Scale.UNIFORM:
            return float(np.nextafter(0, 1)), float(np.nextafter(1, 0))
        if self is Scale.FOLDED:
            return -0.5, 0.5
        return (-1e100, 1e100) if self is Scale.LOGIT else (-1e50, 1e50)


def logit(u: Expr) -> Expr:
    """Return the log-odds."""
    tiny = u < 1e-300  # log does not take subnormal numbers
    odds = where(tiny, u * 2.0**100, u / (1 - u))
    return with_slopes(log(odds) - where(tiny, 100 * np.log(2), 0), (u, 1 / (u * (1 - u))))


def _normal_quantile(u: Expr) -> Expr:
    return logit_to_normal(logit(u))


def fold(sign: Expr, tail: Expr) -> Expr:
    """Fold the probability that is ``tail`` from 0 if ``sign`` is 1, or from 1 if it is -1."""
    return sign * where(tail <= 0.5, maximum(tail, _TINY), minimum(tail - 1, -1e-17))


def _fold_uniform(u: Expr) -> Expr:
    return where(u <= 0.5, u, u - 1)


def _fold_logit(x: Expr) -> Expr:
    return where(x < 0, maximum(sigmoid(x), _TINY), -maximum(sigmoid(-x), _TINY))


def _fold_normal(z: Expr) -> Expr:
    return _fold_logit(normal_to_logit(z))


def _unfold(f: Expr) -> Expr:
    return where(f < 0, 1 + f, f)


def _unfold_logit(f: Expr) -> Expr:
    return where(f < 0, -1, 1) * logit(abs(f))


def _unfold_normal(f: Expr) -> Expr:
    return logit_to_normal(_unfold_logit(f))


_CONVERSIONS = {
    (source, target): Routine(f"{source.value} to {target.value}", function, arguments=1)
    for source, target, function in [
        (Scale.UNIFORM, Scale.LOGIT, logit),
        (Scale.UNIFORM, Scale.NORMAL, _normal_quantile),
        (Scale.LOGIT, Scale.UNIFORM, sigmoid),
        (Scale.LOGIT, Scale.NORMAL, logit_to_normal),
        (Scale.NORMAL, Scale.UNIFORM, normal_cdf),
        (Scale.NORMAL, Scale.LOGIT, normal_to_logit),
        (Scale.UNIFORM, Scale.FOLDED, _fold_uniform),
        (Scale.LOGIT, Scale.FOLDED, _fold_logit),
        (Scale.NORMAL, Scale.FOLDED, _fold_normal),
        (Scale.FOLDED, Scale.UNIFORM, _unfold),
        (Scale.FOLDED, Scale.LOGIT, _unfold_logit),
        (Scale.FOLDED, Scale.NORMAL, _unfold_normal),
    ]
}


def converted(x: Expr, source: Scale, target: Scale) -> Expr:
    """Put a traced probability on another scale."""
    return x if source is target else _CONVERSIONS[source, target].function(x)


def convert(values: Floats, source: Scale, target: Scale) -> Floats:
    """Put an array of probabilities on another scale."""
    return values if source is target else elementwise(_CONVERSIONS[source, target])(values)[..., 0]


class Signal:
    """A probability in a circuit, converted at most once to each scale that is asked for."""

    def __init__(self, circuit: Circuit, wire: Wire, scale: Scale) -> None:
        self._circuit, self._scale, self._wires = circuit, scale, {scale: wire}

    def on(self, scale: Scale) -> Wire:
        """Return the wire that carries it on ``scale``."""
        if scale not in self._wires:
            routine = _CONVERSIONS[self._scale, scale]
            (self._wires[scale],) = self._circuit.call(routine, [self._wires[self._scale]])
        return self._wires[scale]
