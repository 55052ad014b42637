"""Compile traced formulas, once for each machine, and find them again."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types

from ..support.settings import collector_paused
from ..support.threads import thread_count
from .backend import THOROUGH
from .calculus import derivatives
from .emitter import DOUBLE, WORD
from .expression import Expr, lift
from .loop import CONSTANT, ROW, SCALAR, TABLE, TOTAL, Trace, placeholder, write_loop
from .objects import Workshop, is_stored, link, symbol_for
from .sources import source_digest

logger = logging.getLogger("bayesvine")

_DOUBLES = types.CPointer(types.float64)
SIGNATURE = types.void(types.int64, _DOUBLES, _DOUBLES, types.CPointer(types.int64))

# Pairs of a kernel's key and its address in this process. Compiled code reaches the list through
# a symbol, so that code cached on disk, PyTensor's included, holds no address.
DIRECTORY_SYMBOL, DIRECTORY_SIZE = "bayesvine_kernel_directory", 4096
_directory = np.zeros((DIRECTORY_SIZE, 2), dtype=np.int64)
llvmlite.binding.add_symbol(DIRECTORY_SYMBOL, _directory.ctypes.data)

_loaded: dict[int, int] = {}
_workshop = Workshop()
_lock = threading.RLock()


@dataclass(frozen=True)
class Routine:
    """A formula ``function(*arguments, *parameters, *constants, *tables)`` with a unique name.

    Arguments vary by row, parameters may, and constants and tables have no derivative.
    """

    name: str
    function: Callable[..., Any] = field(compare=False, repr=False)
    arguments: int
    parameters: int = 0
    constants: int = 0
    tables: int = 0
    outputs: int = 1
    order: tuple[int, ...] = ()  # where the function's first inputs are found, if not in turn
    thorough: bool = False  # whether it gains enough from LLVM's slower passes

    def traced(self, inputs: Sequence[Expr]) -> list[Expr]:
        """Return its outputs."""
        result = self.function(*(inputs[k] for k in self.order), *inputs[len(self.order) :])
        return [lift(v) for v in (result if isinstance(result, Sequence) else [result])]

    def by_row(self, which: Sequence[bool]) -> "Routine":
        """Return the same formula, with some of its parameters as further arguments."""
        count = self.arguments
        places = count + np.argsort(np.argsort(np.logical_not(which), kind="stable"))
        return replace(
            self,
            name=f"{self.name} by row {list(which)}",
            arguments=count + sum(which),
            parameters=self.parameters - sum(which),
            order=(*range(count), *places.tolist()),
        )


class Kernel:
    """Machine code for one trace, compiled or read from disk when first needed."""

    @property
    def name(self) -> str:
        """Tell this kernel from every other."""
        return repr(self)

    @property
    def thorough(self) -> bool:
        """See `Routine`."""
        return False

    def trace(self) -> Trace:
        """Record the formulas."""
        raise TypeError(f"{type(self).__name__} must define trace().")

    @cached_property
    def key(self) -> int:
        """A positive number that names this kernel in every process."""
        return int(hashlib.sha256(self.name.encode()).hexdigest()[:15], 16) + 1

    @cached_property
    def _symbol(self) -> str:
        return symbol_for(f"{self!r} {source_digest(self)}")  # with a routine's counts

    @collector_paused()
    def _text(self) -> str:
        """Write ``void kernel(rows, work, constants, ports)`` in LLVM's language."""
        logger.info("Compiling the kernel %s", self.name)
        module, kinds = ir.Module(), [WORD, *[DOUBLE.as_pointer()] * 2, WORD.as_pointer()]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), self._symbol)
        function.attributes.add("nounwind")
        builder = ir.IRBuilder(function.append_basic_block("entry"))
        write_loop(builder, self.trace(), *function.args)
        builder.ret_void()
        return THOROUGH * self.thorough + str(module)

    def order(self) -> None:
        """Have another core make its machine code, unless that exists or is on its way."""
        if not (self._symbol in _workshop or is_stored(self._symbol)):
            _workshop.post(self._symbol, self._text())

    def address(self) -> int:
        """Return where its machine code is, as a C function."""
        return link(self._symbol, _workshop.code(self._symbol, self._text))


def order_kernels(kernels: Iterable[Kernel]) -> None:
    """Start on kernels that will soon be needed, if there are cores to spare."""
    with _lock:
        for kernel in kernels if thread_count(None) > 1 else ():
            if kernel.key not in _loaded:
                kernel.order()


def load_kernels(kernels: Sequence[Kernel], meanwhile: Callable[[], None]) -> None:
    """Make kernels callable by their keys, and do other work while other cores compile them."""
    with _lock:
        missing = [kernel for kernel in kernels if kernel.key not in _loaded]
        order_kernels(missing[1:])
        meanwhile()
        for kernel in missing:
            if kernel.key not in _loaded:
                _directory[len(_loaded), 1] = address = kernel.address()
                _directory[len(_loaded), 0] = kernel.key
                _loaded[kernel.key] = address


@dataclass(frozen=True)
class Forward(Kernel):
    """Each output of a routine, followed by its slopes in the inputs from ``first_slope`` on."""

    routine: Routine
    per_row: bool
    first_slope: int

    @property
    def name(self) -> str:
        return f"{self.routine.name}, per_row={self.per_row}, first_slope={self.first_slope}"

    @property
    def thorough(self) -> bool:
        return self.routine.thorough

    def trace(self) -> Trace:
        routine = self.routine
        kinds = [ROW] * routine.arguments + [ROW if self.per_row else SCALAR] * routine.parameters
        inputs = _placeholders(kinds + [CONSTANT] * routine.constants + [TABLE] * routine.tables)
        values = routine.traced(inputs)
        slopes = [derivatives(values, x) for x in inputs[self.first_slope : len(kinds)]]
        groups = [[(ROW, v) for v in group] for group in zip(values, *slopes, strict=True)]
        return Trace(inputs, groups)


@dataclass(frozen=True)
class Backward(Kernel):
    """One step of the chain rule: add the outputs' adjoints, times their slopes, to the inputs'.

    The ports are each output's adjoint and slopes, the inputs' old adjoints, then their new ones.
    """

    outputs: int
    by_row: int
    summed: int

    def trace(self) -> Trace:
        kinds = [ROW] * self.by_row + [TOTAL] * self.summed
        width = 1 + len(kinds)
        inputs = _placeholders([ROW] * (self.outputs * width) + kinds)
        totals = inputs[-len(kinds) :]
        for start in range(0, self.outputs * width, width):
            adjoint, *slopes = inputs[start : start + width]
            totals = [t + adjoint * s for t, s in zip(totals, slopes, strict=True)]
        return Trace(inputs, [[pair] for pair in zip(kinds, totals, strict=True)])


def _placeholders(kinds: Sequence[str]) -> list[Expr]:
    return [placeholder(kind, k) for k, kind in enumerate(kinds)]
