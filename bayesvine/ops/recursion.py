"""The first-order linear recursion, as a PyTensor op."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from scipy import signal

from .program import as_tensor, keyed


class Recursion(Op):
    """y[t] = x[t] + factor * y[t - 1], from y[0] = x[0]."""

    __props__ = ()
    gufunc_signature = "(n),()->(n)"

    def make_node(self, x: Any, factor: Any) -> Apply:
        x = as_tensor(x)
        return Apply(self, [x, as_tensor(factor)], [x.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = signal.lfilter([1.0], [1.0, -inputs[1]], inputs[0])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        backward = self(cotangents[0][::-1], inputs[1])[::-1]
        return [backward, pt.sum(backward[1:] * outputs[0][:-1])]

    L_op = pullback


@register_funcify_and_cache_key(Recursion)
def _in_numba(op: Recursion, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    def recursion(x: Any, factor: Any) -> Any:
        y, weight, last = np.empty(len(x)), factor.item(), 0.0
        for t in range(len(x)):
            y[t] = last = x[t] + weight * last
        return y

    return keyed(recursion)
