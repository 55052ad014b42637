"""Calls of routines wired into one calculation on a table of rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..support.arrays import Floats
from .kernel import Routine
from .scan import SCAN

Wire: TypeAlias = int
Bounds: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class ByRow:
    """A wire that takes a parameter's place."""

    wire: Wire


Reference: TypeAlias = int | ByRow  # a position in the parameter vector, or that


def _copy(x: Any) -> Any:
    return x


_COPY = Routine("copy", _copy, arguments=1)


@dataclass(frozen=True, eq=False)
class Call:
    """One use of a routine. Its parameters are positions in the parameter vector."""

    routine: Routine
    arguments: tuple[Wire, ...]
    parameters: tuple[int, ...]
    constants: tuple[float, ...]
    tables: tuple[Floats, ...]
    outputs: tuple[Wire, ...]


class Circuit:
    """A calculation under construction. Wires ``0, 1, ...`` carry the columns.

    Parameters
    ----------
    columns, parameters
        The closed interval in which each must lie.
    """

    def __init__(self, columns: Sequence[Bounds], parameters: Sequence[Bounds] = ()) -> None:
        self.columns, self.parameters = len(columns), len(parameters)
        self.bounds = np.array([*columns, *parameters], dtype=float).reshape(-1, 2)
        self.calls: list[Call] = []
        self.outputs: list[tuple[Wire, ...]] = []
        self.wires = len(columns)

    def call(
        self,
        routine: Routine,
        arguments: Sequence[Wire],
        parameters: Sequence[Reference] = (),
        constants: Sequence[float] = (),
        tables: Sequence[Floats] = (),
    ) -> tuple[Wire, ...]:
        """Apply a routine. Outputs that nothing reads cost nothing."""
        arguments = [*arguments, *(p.wire for p in parameters if isinstance(p, ByRow))]
        positions = tuple(p for p in parameters if not isinstance(p, ByRow))
        if len(positions) < len(parameters):
            routine = routine.by_row([isinstance(p, ByRow) for p in parameters])
        for k, wire in enumerate(arguments):  # the backward sweep needs a wire for each argument
            if wire in arguments[:k]:
                (arguments[k],) = self.call(_COPY, [wire])
        outputs = tuple(range(self.wires, self.wires + routine.outputs))
        self.wires += routine.outputs
        inputs = tuple(arguments), positions, tuple(constants), tuple(tables)
        self.calls.append(Call(routine, *inputs, outputs))
        return outputs

    def scan(self, x: Wire, factor: Wire) -> Wire:
        """Return y, where y[t + 1] = factor[t] * y[t] + x[t] and y[0] = 0."""
        return self.call(SCAN, [x, factor])[0]

    @property
    def sequential(self) -> bool:
        """Whether a row's results depend on the rows before it."""
        return any(call.routine == SCAN for call in self.calls)

    def output(self, *terms: Wire) -> None:
        """Add a column to the result: the sum of ``terms``."""
        self.outputs.append(terms)

    def live(self, roots: Iterable[Wire] | None = None) -> tuple[list[Call], set[Wire]]:
        """Find the calls and the wires on which some wires depend, or by default the result."""
        wires = {term for terms in self.outputs for term in terms} if roots is None else set(roots)
        calls = []
        for call in reversed(self.calls):
            if not wires.isdisjoint(call.outputs):
                wires.update(call.arguments)
                calls.append(call)
        return calls[::-1], wires
