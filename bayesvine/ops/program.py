"""A compiled program as a PyTensor op, and its gradient as another."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.rewriting.basic import register_specialize
from pytensor.tensor.variable import TensorVariable

from ..compiler import machine
from ..compiler.assembler import Gradient
from ..compiler.machine import execute
from ..compiler.program import Chained, Program, Runnable
from ..compiler.sources import source_digest
from ..compiler.tangents import tangent
from ..support.checks import as_floats
from .callback import Call, CalledBack
from .host import Host

Tensor: TypeAlias = TensorVariable
_OPERANDS = 30


class _ProgramOp(CalledBack):
    """The program's code is an input, so compiled code is shared among all programs."""

    __props__ = ("program", "per_row", "gradient")

    def __init__(self, program: Program, per_row: bool, gradient: Gradient) -> None:
        self.program, self.per_row, self.gradient = program, per_row, gradient

    def on(self, *inputs: Any) -> Any:
        """Apply the op to its inputs other than the program's code."""
        assembly = self.program.assembly(self.per_row, self.gradient, load=False)
        return self(pt.constant(assembly.code), pt.constant(assembly.constants), *inputs)

    def load(self) -> None:
        """Load the program's kernels into this process."""
        self.program.assembly(self.per_row, self.gradient)

    def _widths(self) -> list[int]:
        return [self.program.outputs]

    def make_node(self, *inputs: Any) -> Apply:
        rows = inputs[2].type.shape[0]
        outputs = [pt.tensor(dtype="float64", shape=(rows, width)) for width in self._widths()]
        if self.gradient:
            outputs.append(pt.tensor(dtype="float64", shape=inputs[3].type.shape))
        return Apply(self, list(inputs), outputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        shapes = arguments[-1]  # PyTensor 2 passes the graph first, and 3 does not
        by_row = [(shapes[2][0], width) for width in self._widths()]
        return [*by_row, shapes[3]] if self.gradient else by_row

    def __str__(self) -> str:
        return f"Copula{type(self).__name__}"


class RunProgram(_ProgramOp):
    """From columns and a matrix of parameters, with one row or one for each, to the outputs."""

    gufunc_signature = "(a),(b),(n,d),(r,p)->(n,k)"

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        columns, parameters = inputs[2:]
        outputs[0][0] = self.program(columns, parameters if self.per_row else parameters[0])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False], [True], [True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        sweep = Pullback(self.program, self.per_row, Gradient.ALL)
        _, *gradients = sweep.on(*inputs[2:], cotangents[0].astype("float64"))
        return [DisconnectedType()(), DisconnectedType()(), *gradients]

    L_op = pullback

    def slopes(self, call: Call, inputs: Sequence[Any], output: Any, seeds: Any) -> list[Any]:
        sweep = Pullback(self.program, self.per_row, Gradient.ALL)
        return [None, None, *call(sweep, [*inputs, seeds])[1:]]


class Pullback(_ProgramOp):
    """A program's outputs, and for given seeds the gradients in its columns and parameters."""

    gufunc_signature = "(a),(b),(n,d),(r,p),(n,k)->(n,k),(n,c),(r,p)"

    def _widths(self) -> list[int]:
        columns = self.program.circuit.columns if self.gradient == Gradient.ALL else 0
        return [self.program.outputs, columns]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        columns, parameters, seeds = inputs[2:]
        theta = parameters if self.per_row else parameters[0]
        values, by_column, by_parameter = self.program.pullback(
            columns, theta, seeds, self.gradient
        )
        outputs[0][0], outputs[1][0] = values.copy(), by_column.copy()
        outputs[2][0] = by_parameter.reshape(parameters.shape).copy()

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 3] * 2 + [[True] * 3] * 2 + [[False, True, True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        columns, parameters, seeds = inputs[2:]
        by_value, along_columns, along_parameters = (
            pt.zeros_like(like) if isinstance(x.type, DisconnectedType) else x.astype("float64")
            for x, like in zip(cotangents, (seeds, columns, parameters), strict=True)
        )
        pairs = (columns, along_columns), (parameters, along_parameters), (by_value, seeds)
        sweep = Pullback(tangent(self.program), self.per_row, Gradient.ALL)
        values, by_column, by_parameter = sweep.on(*(pt.concatenate(x, axis=1) for x in pairs))
        circuit, none = self.program.circuit, DisconnectedType()
        gradients = by_column[:, : circuit.columns], by_parameter[:, : circuit.parameters]
        return [none(), none(), *gradients, values[:, self.program.outputs :]]

    L_op = pullback


@register_funcify_and_cache_key(RunProgram)
def _run_in_numba(op: RunProgram, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    op.load()
    fill, count = op.program.fill, machine.RESULTS

    def copula_run(code: Any, constants: Any, columns: Any, parameters: Any) -> Any:
        results, seeds = np.empty((len(columns), code[count])), np.empty((len(columns), 0))
        code, constants = np.ascontiguousarray(code), np.ascontiguousarray(constants)
        execute(code, constants, columns, parameters, seeds, fill, results, np.empty(0))
        return results

    return keyed(copula_run, fill)


@register_funcify_and_cache_key(Pullback)
def _pullback_in_numba(op: Pullback, node: Any = None, **_: Any) -> tuple[Callable[..., Any], str]:
    op.load()
    fill, count, per_row = op.program.fill, machine.RESULTS, op.per_row

    def copula_pullback(
        code: Any, constants: Any, columns: Any, parameters: Any, seeds: Any
    ) -> Any:
        results, totals = np.empty((len(columns), code[count])), np.empty((1, parameters.shape[1]))
        code, constants = np.ascontiguousarray(code), np.ascontiguousarray(constants)
        execute(code, constants, columns, parameters, seeds, fill, results, totals[0])
        first, last = seeds.shape[1], code[count] - (parameters.shape[1] if per_row else 0)
        scores = results[:, last:].copy() if per_row else totals
        return results[:, :first].copy(), results[:, first:last].copy(), scores

    return keyed(copula_pullback, fill, per_row)


def keyed(function: Callable[..., Any], *settings: object) -> tuple[Callable[..., Any], str]:
    """Return an op's Numba function, and the name under which PyTensor keeps it on disk."""
    text = f"{function.__name__} {settings} {source_digest(function, keyed)}"
    return numba_njit(fastmath=False)(function), hashlib.sha256(text.encode()).hexdigest()


@register_specialize
@node_rewriter([RunProgram])
def _share_one_pass(graph: Any, node: Apply) -> list[Any] | None:
    """Take the values from the gradient's pass, unless that pass needs them for its seeds."""
    for client, _ in graph.clients[node.inputs[2]]:
        same = isinstance(client.op, Pullback) and client.op.program is node.op.program
        same = same and (client.op.per_row, client.inputs[2:4]) == (
            node.op.per_row,
            node.inputs[2:],
        )
        if same and node.outputs[0] not in ancestors([client.inputs[4]]):
            return [client.outputs[0]]
    return None


@register_specialize
@node_rewriter([Pullback])
def _skip_fixed_columns(graph: Any, node: Apply) -> dict[Any, Any] | None:
    """Leave out the gradient in the data when nothing reads it."""
    if node.op.gradient != Gradient.ALL or graph.clients[node.outputs[1]]:
        return None
    lean = Pullback(node.op.program, node.op.per_row, Gradient.PARAMETERS).on(*node.inputs[2:])
    return {node.outputs[k]: lean[k] for k in (0, 2) if graph.clients[node.outputs[k]]}


def as_tensor(value: Any) -> Tensor:
    """Convert to a float64 tensor, without PyTensor's shrinking of Python numbers to float32."""
    if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
        return pt.stack([as_tensor(v) for v in value])
    if not isinstance(value, Variable):
        value = np.array(as_floats(value, "The values"))
    return pt.as_tensor_variable(value).astype("float64")


def _matrix(x: Tensor, rows: Any, columns: Any) -> Tensor:
    return pt.atleast_2d(x) if x.ndim <= 2 else x.reshape((rows, columns))


def stacked(*columns: Any) -> Tensor:
    """Broadcast tensors, and set them side by side along a new last axis."""
    return pt.stack(pt.broadcast_arrays(*columns), axis=-1)


def apply(program: Runnable, columns: Any, parameters: Any) -> Tensor:
    """Run a program. The last axes hold columns, parameters and outputs; the rest broadcast."""
    if isinstance(program, Chained):
        return apply(program.core, columns, apply(program.prologue, parameters, np.empty(0)))
    columns, parameters = as_tensor(columns), as_tensor(parameters)
    width, count = columns.shape[-1], parameters.shape[-1]
    if isinstance(program, Program):
        width, count = program.circuit.columns, program.circuit.parameters
    if extra := max(parameters.ndim - columns.ndim, 0):
        columns = pt.shape_padleft(columns, extra)
    per_row = not all(parameters.type.broadcastable[:-1])
    if per_row:
        batch = pt.broadcast_shape(columns.sum(axis=-1), parameters.sum(axis=-1))
        columns = pt.broadcast_to(columns, (*batch, columns.shape[-1]))
        parameters = pt.broadcast_to(parameters, (*batch, parameters.shape[-1]))
    rows = columns.shape[:-1].prod()
    run = (
        RunProgram(program, per_row, Gradient.NONE).on
        if isinstance(program, Program)
        else Host(program)
    )
    results = run(_matrix(columns, rows, width), _matrix(parameters, rows if per_row else 1, count))
    if columns.ndim <= 2:
        return results if columns.ndim == 2 else results[0]
    results = results.reshape((*columns.shape[:-1], program.outputs), ndim=columns.ndim)
    return pt.specify_shape(results, (*columns.type.shape[:-1], program.outputs))


@node_rewriter([pt.add, pt.mul])
def _split_long_sums(graph: Any, node: Apply) -> list[Any] | None:
    """Split a sum or a product of more terms than NumPy's functions take, as in a wide table."""
    if len(terms := node.inputs) <= _OPERANDS:
        return None
    while len(terms) > _OPERANDS:
        terms = [node.op(*terms[:_OPERANDS]), *terms[_OPERANDS:]]
    return [node.op(*terms)]


# PyTensor 2 looks for a BLAS as soon as it tries this rewrite, and warns if it finds none.
_UNUSED = "local_usmm"
NATIVE = get_mode("NUMBA").excluding(_UNUSED)
# For graphs that run a few times, or that are a few large ops: compiling them would take longer.
INTERPRETED = (
    Mode(linker="py", optimizer="fast_run")
    .excluding("fusion", "inplace", "cxx_only", "BlasOpt", _UNUSED)
    .register((in2out(_split_long_sums), 90))
)
