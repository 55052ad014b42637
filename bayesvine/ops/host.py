"""A calculation that loops in Python, as a PyTensor op without a gradient."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit

from ..compiler.program import Runnable
from ..support.arrays import Floats
from .callback import CalledBack


class Host(CalledBack):
    """From columns and a matrix of parameters, with one row or one for each, to the outputs."""

    __props__ = ("program",)
    gufunc_signature = "(n,d),(r,p)->(n,k)"

    def __init__(self, program: Runnable) -> None:
        self.program = program

    def make_node(self, columns: Any, parameters: Any) -> Apply:
        shape = columns.type.shape[0], self.program.outputs
        return Apply(self, [columns, parameters], [pt.tensor(dtype="float64", shape=shape)])

    def run(self, columns: Floats, parameters: Floats) -> Floats:
        """Evaluate on arrays."""
        return np.ascontiguousarray(
            self.program(columns, parameters[0] if len(parameters) == 1 else parameters)
        )

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.run(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(arguments[-1][0][0], self.program.outputs)]


@numba_funcify.register(Host)
def _in_numba(op: Host, node: Any = None, **_: Any) -> Callable[..., Any]:
    def run(columns: Floats, parameters: Floats) -> Floats:
        return op.run(columns, parameters)

    @numba_njit
    def host(columns: Any, parameters: Any) -> Any:
        with numba.objmode(result="float64[:, ::1]"):
            result = run(columns, parameters)
        return result

    return host
