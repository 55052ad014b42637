"""The generalised extreme value distribution, for a user's own PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from ..compiler.scales import Scale
from ..margins.laws import ExtremeValueLaw
from ..numerics.intervals import OPEN
from ..ops.program import Tensor, as_tensor, stacked
from .compat import draw_uniform
from .tensor_margins import LawMargin

_LAW = LawMargin(ExtremeValueLaw())


def _quantile(u: Tensor, *parameters: Tensor) -> Tensor:
    return _LAW.quantile(pt.log(u) - pt.log1p(-u), [stacked(*parameters)])


def _log_tail(sign: int, value: Any, *parameters: Tensor) -> Tensor:
    z = sign * _LAW.log_odds(as_tensor(value), [stacked(*parameters)])
    return pt.where(z <= -OPEN, -np.inf, -pt.softplus(-z))


class GEVRV(SymbolicRandomVariable):
    """Uniforms, passed through the quantile function."""

    name = "gev"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GEV", "\\operatorname{GEV}")

    @classmethod
    def rv_op(cls, loc: Any, scale: Any, xi: Any, *, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        inner = [tensor.type() for tensor in (loc, scale, xi)]
        if rv_size_is_none(shape := size):
            shape = implicit_size_from_params(*inner, ndims_params=cls.ndims_params)
        next_rng, u = draw_uniform(tuple(shape), rng)
        draws = _quantile(pt.maximum(u, Scale.UNIFORM.bounds[0]), *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, loc, scale, xi)


class GEV(Continuous):
    """The generalised extreme value distribution, as a PyMC distribution.

    Its CDF is exp(-(1 + xi z)**(-1 / xi)), with z = (x - loc) / scale. It may stand alone in a
    model, or be a margin of `Joint`.

    Parameters
    ----------
    loc, scale : tensor_like
        The location, and the scale, which is positive.
    xi : tensor_like
        The shape. A positive one gives a heavy upper tail, a negative one an upper end, and 0 the
        Gumbel distribution. SciPy's ``genextreme`` has the opposite sign.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.
    """

    rv_type = GEVRV
    rv_op = GEVRV.rv_op

    @classmethod
    def dist(cls, loc: Any = 0.0, scale: Any = 1.0, xi: Any = 0.0, **kwargs: Any) -> Any:
        """Make the distribution without adding it to a model."""
        return super().dist([as_tensor(p) for p in (loc, scale, xi)], **kwargs)


@_logprob.register(GEVRV)
def _logp(op: GEVRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Tensor:
    return _LAW.evaluate(as_tensor(values[0]), [stacked(*parameters)])[0]


@_logcdf.register(GEVRV)
def _below(op: GEVRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Tensor:
    return _log_tail(1, value, *parameters)


@_logccdf.register(GEVRV)
def _above(op: GEVRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Tensor:
    return _log_tail(-1, value, *parameters)


@_icdf.register(GEVRV)
def _inverse(op: GEVRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Tensor:
    return _quantile(as_tensor(value), *parameters)


@_support_point.register(GEVRV)
def _location(op: GEVRV, rv: Any, rng: Any, size: Any, loc: Any, *_: Any) -> Tensor:
    return pt.zeros_like(rv) + loc
