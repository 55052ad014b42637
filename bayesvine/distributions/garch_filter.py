"""The ARMA and GARCH recursions as a PyTensor op, on the loops that the margins themselves use."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from ..margins.garch.recursion import filter_pullback, run_filter
from ..ops.callback import Call, CalledBack
from ..ops.program import as_tensor, keyed


class GarchFilter(CalledBack):
    """From a series and `run_filter`'s parameters, each a vector, to its means and variances.

    The last input is the backcast, which is a constant and has no gradient.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(map(as_tensor, inputs)), [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _garch_filter(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(2, arguments[-1][0][0])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [*_GarchPullback()(*inputs, outputs[0], cotangents[0]), inputs[-1].zeros_like()]

    L_op = pullback

    def slopes(self, call: Call, inputs: Sequence[Any], output: Any, seeds: Any) -> list[Any]:
        return [*call(_GarchPullback(), [*inputs, output, seeds]), None]


class _GarchPullback(CalledBack):
    """From those inputs, the moments and slopes in them, to the slopes in each input."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(map(as_tensor, inputs)), [own.type() for own in inputs[:-3]])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for output, slopes in zip(outputs, _garch_pullback(*inputs), strict=True):
            output[0] = slopes

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return list(arguments[-1][:-3])


# Copies are contiguous and writable, so each loop is compiled for one signature.
def _garch_filter(x: Any, mean: Any, omega: Any, up: Any, down: Any, beta: Any, first: Any) -> Any:
    centre, variance = run_filter(
        x.copy(), mean.copy(), omega[0], up.copy(), down.copy(), beta.copy(), first[0]
    )
    return np.vstack((centre[:-1], variance[:-1]))


def _garch_pullback(
    x: Any, mean: Any, _: Any, up: Any, down: Any, beta: Any, first: Any, moments: Any, seeds: Any
) -> Any:
    inputs = x.copy(), mean.copy(), up.copy(), down.copy(), beta.copy()
    by_x, by_mean, by_omega, by_up, by_down, by_beta = filter_pullback(
        *inputs, first[0], moments.copy(), seeds.copy()
    )
    return by_x, by_mean, np.full(1, by_omega), by_up, by_down, by_beta


@register_funcify_and_cache_key(GarchFilter)
def _filter_in_numba(op: GarchFilter, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    return keyed(_garch_filter)


@register_funcify_and_cache_key(_GarchPullback)
def _pullback_in_numba(
    op: _GarchPullback, node: Any = None, **_: Any
) -> tuple[Callable[..., Any], str]:
    return keyed(_garch_pullback)
