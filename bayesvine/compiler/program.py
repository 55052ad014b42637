"""Run a finished circuit on NumPy arrays."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.threads import thread_map
from .assembler import Assembly, Gradient, assemble
from .circuit import Circuit
from .kernel import Routine, load_kernels, order_kernels
from .machine import execute, execute_each, prepare

LARGEST = 1e300  # stands for infinity in bounds, which can then be added up
ANY = (-LARGEST, LARGEST)

# Rows are shared out in pieces of a fixed size, so sums do not depend on the number of threads.
_PIECE = 8192


class Runnable(Protocol):
    """A calculation on each row, with one vector of parameters or one for each row."""

    outputs: int

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats: ...


class Program:
    """A circuit that is assembled, in each form that is asked for, when first run.

    Parameters
    ----------
    circuit
        The calculation.
    fill
        The value of a row whose columns or parameters are out of bounds.
    """

    def __init__(self, circuit: Circuit, fill: float = np.nan) -> None:
        self.circuit, self.fill = circuit, fill
        self.outputs = len(circuit.outputs)
        self._piece = sys.maxsize if circuit.sequential else _PIECE
        self._assemblies: dict[tuple[bool, Gradient], Assembly] = {}
        self._loaded: set[tuple[bool, Gradient]] = set()

    def __reduce__(self) -> tuple[type, tuple[Circuit, float]]:
        # Another process must load the kernels for itself.
        return Program, (self.circuit, self.fill)

    def assembly(self, per_row: bool, gradient: Gradient, load: bool = True) -> Assembly:
        """Return one form of the program, with its kernels loaded unless ``load`` is false."""
        form = per_row, gradient
        if form not in self._assemblies:
            self._assemblies[form] = assemble(self.circuit, *form)
        if load and form not in self._loaded:
            load_kernels(self._assemblies[form].kernels, prepare)
            self._loaded.add(form)
        return self._assemblies[form]

    def order(self, gradient: Gradient = Gradient.NONE) -> None:
        """Have other cores start on the kernels that one vector of parameters will need."""
        if (False, gradient) not in self._loaded:
            order_kernels(self.assembly(False, gradient, load=False).kernels)

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        """Compute the outputs for each row, from one vector of parameters or one for each row."""
        seeds = np.empty((len(columns), 0))
        return self.run(columns, np.asarray(parameters, float), seeds, Gradient.NONE, threads, out)[
            0
        ]

    def pullback(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        seeds: ArrayLike = 1.0,
        gradient: Gradient = Gradient.PARAMETERS,
        *,
        threads: int | None = 1,
    ) -> tuple[Floats, Floats, Floats]:
        """Compute the outputs and the gradient of ``sum(seeds * outputs)`` in one pass.

        Returns
        -------
        outputs, column_gradient, parameter_gradient
            The second has no columns unless ``gradient`` is ``ALL``. The third has the shape of
            ``parameters``.
        """
        parameters = np.asarray(parameters, float)
        seeds = np.broadcast_to(np.asarray(seeds, float), (len(columns), self.outputs))
        results, totals = self.run(columns, parameters, seeds, gradient, threads, None)
        split = self.outputs + (self.circuit.columns if gradient == Gradient.ALL else 0)
        scores = results[:, split:] if parameters.ndim == 2 else totals
        return results[:, : self.outputs], results[:, self.outputs : split], scores

    def each(self, columns: Floats, parameters: Floats) -> Floats:
        """Compute the outputs under each vector of parameters; by vector, row and output.

        ``columns`` is one table for all, or has one for each along a first axis.
        """
        assembly, n = self.assembly(False, Gradient.NONE), columns.shape[-2]
        tables = np.array(columns.mT, float, order="C", ndmin=3)
        results = np.empty((len(parameters), self.outputs, n))
        vectors = np.array(parameters, float, order="C")
        execute_each(assembly.code, assembly.constants, tables, vectors, self.fill, results)
        return results.mT

    def width(self, per_row: bool, gradient: Gradient) -> int:
        """Count the results for each row."""
        columns = self.circuit.columns if gradient == Gradient.ALL else 0
        return self.outputs + columns + (self.circuit.parameters if gradient and per_row else 0)

    def run(
        self,
        columns: Floats,
        parameters: Floats,
        seeds: Floats,
        gradient: Gradient,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the results side by side, and the gradient in shared parameters."""
        n, per_row = len(columns), parameters.ndim == 2
        if per_row and len(parameters) != n:
            raise ValueError(
                f"There are {len(parameters)} rows of parameters for {n} rows of data. "
                "Pass one vector of parameters, or one for each row."
            )
        assembly = self.assembly(per_row, gradient)
        results = np.empty((n, self.width(per_row, gradient))) if out is None else out

        def piece(start: int) -> Floats:
            rows = slice(start, start + self._piece)
            totals = np.empty(self.circuit.parameters)
            theta = parameters[rows] if per_row else parameters[None]
            data = columns[rows], theta, seeds[rows], self.fill, results[rows], totals
            execute(assembly.code, assembly.constants, *data)
            return totals

        if 0 < n <= self._piece:
            return results, piece(0)
        totals = thread_map(piece, range(0, n, self._piece), threads)
        return results, sum(totals, np.zeros(self.circuit.parameters))


class Chained(Program):
    """A program whose parameters another first works out, taking the given ones as its columns."""

    def __init__(self, prologue: Program, core: Program) -> None:
        super().__init__(core.circuit, core.fill)
        self.prologue, self.core = prologue, core

    def __reduce__(self) -> Any:
        return Chained, (self.prologue, self.core)

    def _inner(self, parameters: ArrayLike) -> Floats:
        inner = self.prologue(np.array(parameters, float, ndmin=2))
        return inner if np.ndim(parameters) == 2 else inner[0]

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        return self.core(columns, self._inner(parameters), threads=threads, out=out)

    def each(self, columns: Floats, parameters: Floats) -> Floats:
        return self.core.each(columns, self._inner(parameters))

    def pullback(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        seeds: ArrayLike = 1.0,
        gradient: Gradient = Gradient.PARAMETERS,
        *,
        threads: int | None = 1,
    ) -> tuple[Floats, Floats, Floats]:
        values, slopes, inner = self.core.pullback(
            columns, self._inner(parameters), seeds, gradient, threads=threads
        )
        outer = self.prologue.pullback(
            np.array(parameters, float, ndmin=2), (), inner, Gradient.ALL
        )[1]
        return values, slopes, outer.reshape(np.shape(parameters))


@cache
def program_of(routine: Routine) -> Program:
    """Return the program that calls a routine without parameters on its columns."""
    circuit = Circuit([ANY] * routine.arguments)
    for wire in circuit.call(routine, range(routine.arguments)):
        circuit.output(wire)
    return Program(circuit)


def elementwise(routine: Routine) -> Callable[..., Floats]:
    """Make such a routine callable on arrays; its outputs are the last axis."""
    program = program_of(routine)

    def apply(*arguments: ArrayLike) -> Floats:
        stacked = np.stack(np.broadcast_arrays(*arguments), axis=-1, dtype=float)
        values = program(stacked.reshape(-1, routine.arguments))
        return values.reshape(*stacked.shape[:-1], routine.outputs)

    return apply
