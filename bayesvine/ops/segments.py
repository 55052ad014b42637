"""The logarithm of the sum of exponentials over runs of a vector, as a PyTensor op."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .program import as_tensor, keyed


class LogSumRuns(Op):
    """From values, and for each the number of its run, to one total for each run."""

    __props__ = ()
    gufunc_signature = "(m),(m)->(n)"

    def make_node(self, x: Any, runs: Any) -> Apply:
        return Apply(self, [as_tensor(x), pt.as_tensor(runs)], [pt.dvector()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        x, runs = inputs
        with np.errstate(invalid="ignore"):
            outputs[0][0] = np.logaddexp.reduceat(x, np.flatnonzero(np.diff(runs, prepend=-1)))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        x, runs = inputs
        shares = pt.where(pt.isinf(x), 0, pt.exp(x - outputs[0][runs]))
        return [cotangents[0][runs] * shares, DisconnectedType()()]

    L_op = pullback


@register_funcify_and_cache_key(LogSumRuns)
def _in_numba(op: LogSumRuns, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    def log_sum_runs(x: Any, runs: Any) -> Any:
        tops, sums = np.full(runs[-1] + 1, -1e300), np.zeros(runs[-1] + 1)
        for k in range(len(x)):
            tops[runs[k]] = max(tops[runs[k]], x[k])
        for k in range(len(x)):
            sums[runs[k]] += np.exp(x[k] - tops[runs[k]])
        return tops + np.log(sums)

    return keyed(log_sum_runs)
