"""Cauchy priors on taus with a fitted scale, in coordinates in which NUTS does not diverge.

Sampling tau itself makes a funnel with the scale. Sampling its quantile turns the likelihood into
ever steeper walls. So the variable is a *depth* z, with atanh(tau) = w asinh(r sinh z) and r about
scale / w. Near 0 tau is the scale times z. Beyond w it is linear in z, whatever the scale. A family
with one sign keeps one half of the sinh.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..ops.program import Tensor

_WIDTH = np.float64(0.05)  # about the standard error of a tau in samples that need shrinkage


def shrunk_taus(name: str, scale: Tensor, lower: Any, upper: Any, dims: str) -> tuple[Any, Tensor]:
    """Add the depths of taus that are Cauchy between ends of -1, 0 or 1; return both."""
    depth = pm.CustomDist(
        name, scale, lower, upper, dist=_draw, logp=_logp, support_point=_centre, dims=dims
    )
    return depth, pt.tanh(_stretch(depth, scale, lower, upper)[0])


def depth_of(tau: Any, scale: Any, lower: Any, upper: Any, xp: Any = np) -> Any:
    """Return the depth of a tau, computed by NumPy or PyTensor."""
    x = xp.sinh(xp.arctanh(tau) / _WIDTH) / _ratio(scale)
    sign = upper + lower
    return xp.where(abs(sign) > 0, sign * xp.log(2 * abs(x) + 1e-300), xp.arcsinh(x))


def _ratio(scale: Any) -> Any:
    return scale / (scale**2 + _WIDTH**2) ** 0.5


def _stretch(depth: Tensor, scale: Tensor, lower: Any, upper: Any) -> tuple[Tensor, Tensor]:
    """Return atanh(tau), and its derivative in the depth."""
    half = _ratio(scale) / 2
    up, down = half * upper * pt.exp(depth), half * lower * pt.exp(-depth)
    x = up + down
    return _WIDTH * pt.arcsinh(x), _WIDTH * (up - down) / pt.sqrt(1 + x * x)


def _logp(depth: Tensor, scale: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    y, slope = _stretch(depth, scale, lower, upper)
    mass = (upper - lower) * pt.arctan(1 / scale)
    return pt.log(scale * slope / ((scale**2 + pt.tanh(y) ** 2) * mass * pt.cosh(y) ** 2))


def _draw(scale: Tensor, lower: Tensor, upper: Tensor, size: Any) -> Tensor:
    angle = pm.Uniform.dist(lower, upper, size=size) * pt.arctan(1 / scale)
    return depth_of(scale * pt.tan(angle), scale, lower, upper, pt)


def _centre(depth: Tensor, *_: Any) -> Tensor:
    return pt.zeros_like(depth)
