"""Turn a circuit into steps for the machine, with a backward sweep if gradients are wanted."""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from . import machine
from .circuit import Call, Circuit, Wire
from .emitter import LANES
from .kernel import Backward, Forward, Kernel, Routine
from .scan import SCAN, Scan


class Gradient(IntEnum):
    """What a program differentiates in."""

    NONE = 0
    PARAMETERS = 1
    ALL = 2


@dataclass(frozen=True)
class Assembly:
    """What the machine needs to run a circuit."""

    code: NDArray[np.int64]
    constants: Floats
    kernels: tuple[Kernel, ...]


class _Slot:
    """A block of rows in the workspace, placed once every step is known."""

    __slots__ = ("index",)

    def __init__(self, index: int = -1) -> None:
        self.index = index


_Port: TypeAlias = _Slot | int
_SKIP = -1
_CACHED_NUMBERS = 2**17  # a workspace of this size stays in a core's own cache


def _add(a: Any, b: Any) -> Any:
    return a + b


_ADD = Forward(Routine("add", _add, arguments=2), per_row=False, first_slope=2)


def assemble(circuit: Circuit, per_row: bool, gradient: Gradient) -> Assembly:
    """Assemble a circuit.

    The results are its outputs, then the gradient in the columns if that is wanted, then the
    gradient in the parameters if they vary by row.
    """
    return _Assembler(circuit, per_row, gradient).finish()


class _Assembler:
    def __init__(self, circuit: Circuit, per_row: bool, gradient: Gradient) -> None:
        self.circuit, self.per_row, self.gradient = circuit, per_row, gradient
        self.calls, self.live = circuit.live()
        self.steps: list[tuple[Kernel, list[_Port]]] = []
        self.constants = [circuit.bounds.T.ravel()]
        self.constants_used = circuit.bounds.size
        self.placed: dict[object, int] = {}
        self.reserved = 0
        (self.zero,) = self._reserve(1)
        self.values = dict(enumerate(self._reserve(circuit.columns)))
        self.parameters: list[_Port] = [
            *(self._reserve(circuit.parameters) if per_row else range(circuit.parameters))
        ]
        self.seeds = self._reserve(len(circuit.outputs) if gradient else 0)
        self.totals = -(-circuit.parameters // LANES) * LANES
        self.carried = self.totals + circuit.parameters * LANES
        scans = [call for call in self.calls if call.routine == SCAN]
        self.carries = {call: self.carried + k for k, call in enumerate(scans)}
        self.active = set(range(circuit.columns)) if gradient == Gradient.ALL else set()
        self.slopes: dict[Wire, list[_Slot]] = {}

    def _reserve(self, count: int) -> list[_Slot]:
        self.reserved += count
        return [_Slot(k) for k in range(self.reserved - count, self.reserved)]

    def _constant(self, value: float | Floats) -> int:
        key = ("table", id(value)) if isinstance(value, np.ndarray) else value
        if key not in self.placed:
            self.placed[key] = self.constants_used
            self.constants.append(np.ravel(value))
            self.constants_used += np.size(value)
        return self.placed[key]

    def _plus(self, total: _Slot, term: _Slot) -> _Slot:
        if total is self.zero:
            return term
        self.steps.append((_ADD, [total, term, result := _Slot()]))
        return result

    def _forward(self) -> list[_Slot]:
        sums = [self.zero] * len(self.circuit.outputs)
        feeds = defaultdict(list)
        for k, terms in enumerate(self.circuit.outputs):
            for term in terms:
                feeds[term].append(k)

        def collect(wires: Any) -> None:
            for wire in wires:
                for k in feeds.get(wire, ()):
                    sums[k] = self._plus(sums[k], self.values[wire])

        collect(range(self.circuit.columns))
        for call in self.calls:
            self._evaluate(call, self.live, bool(self.gradient))
            collect(call.outputs)
        return sums

    def _scout(self) -> None:
        """Run the scans alone, to find what each carries into every block."""
        calls, live = self.circuit.live(call.outputs[0] for call in self.carries)
        for call in calls:
            self._evaluate(call, live, False)

    def _evaluate(self, call: Call, live: set[Wire], gradient: bool) -> None:
        inputs = len(call.arguments) + len(call.parameters)
        active = gradient and (call.parameters or not self.active.isdisjoint(call.arguments))
        ports: list[_Port] = [self.values[wire] for wire in call.arguments]
        if call in self.carries:
            self.values[call.outputs[0]] = result = _Slot()
            self.active.update(call.outputs if active else ())
            self.steps.append((Scan(backward=False), [*ports, result, self.carries[call]]))
            return
        ports += [self.parameters[k] for k in call.parameters]
        ports += [*map(self._constant, call.constants), *map(self._constant, call.tables)]
        width = 1 + (inputs if active else 0)
        for wire in call.outputs:
            if wire not in live:
                ports += [_SKIP] * width
                continue
            self.values[wire], *self.slopes[wire] = slots = [_Slot() for _ in range(width)]
            ports += slots
            if active:
                self.active.add(wire)
        per_row = self.per_row and bool(call.parameters)
        self.steps.append((Forward(call.routine, per_row, 0 if active else inputs), ports))

    def _unscan(self, call: Call, adjoints: dict[Wire, _Slot]) -> None:
        (_, factor), (y,) = call.arguments, call.outputs
        ports: list[_Port] = [self.values[factor], self.values[y], adjoints[y]]
        ports += [adjoints[wire] for wire in call.arguments]
        adjoints.update({wire: _Slot() for wire in call.arguments})
        ports += [adjoints[wire] for wire in call.arguments]
        self.steps.append((Scan(backward=True), [*ports, self.carries[call] + len(self.carries)]))

    def _backward(self) -> list[_Slot]:
        adjoints: dict[Wire, _Slot] = defaultdict(lambda: self.zero)
        for seed, terms in zip(self.seeds, self.circuit.outputs, strict=True):
            for term in terms:
                adjoints[term] = self._plus(adjoints[term], seed)
        scores = [self.zero] * (self.circuit.parameters if self.per_row else 0)
        for call in reversed(self.calls):
            if self.active.isdisjoint(call.outputs):
                continue
            if call in self.carries:
                self._unscan(call, adjoints)
                continue
            inputs = len(call.arguments) + len(call.parameters)
            ports: list[_Port] = []
            for wire in call.outputs:
                ports += [adjoints[wire], *self.slopes.get(wire, [self.zero] * inputs)]
            old: list[_Port] = [adjoints[wire] for wire in call.arguments]
            new: list[_Port] = []
            for wire in call.arguments:
                if wire in self.active:
                    adjoints[wire] = _Slot()
                new.append(adjoints[wire] if wire in self.active else _SKIP)
            for k in call.parameters:
                old.append(scores[k] if self.per_row else self.totals + k * LANES)
                if self.per_row:
                    scores[k] = _Slot()
                new.append(scores[k] if self.per_row else old[-1])
            summed = 0 if self.per_row else len(call.parameters)
            kernel = Backward(len(call.outputs), inputs - summed, summed)
            self.steps.append((kernel, ports + old + new))
        columns = range(self.circuit.columns if self.gradient == Gradient.ALL else 0)
        return [adjoints[wire] for wire in columns] + scores

    def _place(self, results: list[_Slot]) -> int:
        """Give each slot a place, reusing those that no later step reads, and count the places."""
        last = {port: k for k, (_, ports) in enumerate(self.steps) for port in ports}
        last.update(dict.fromkeys(results, len(self.steps)))
        count = self.reserved
        free: list[int] = []
        for k, (_, ports) in enumerate(self.steps):
            slots = [port for port in dict.fromkeys(ports) if isinstance(port, _Slot)]
            for slot in slots:
                if slot.index < 0:
                    slot.index, count = (free.pop(), count) if free else (count, count + 1)
            free += [s.index for s in slots if last[s] == k and s.index >= self.reserved]
        return count

    def finish(self) -> Assembly:
        if self.gradient:
            self._scout()
        scouting = sum(2 + len(ports) for _, ports in self.steps)
        results = self._forward()
        if self.gradient:
            results += self._backward()
        slots = self._place(results)
        block = (
            int(np.clip(_CACHED_NUMBERS // slots // LANES, 16 if slots < 20_000 else 4, 32)) * LANES
        )
        stride = block + 8  # a power of two would put every slot in the same cache sets
        zero = self.carried + -(-2 * len(self.carries) // LANES) * LANES

        def offset(port: _Port) -> int:
            return zero + port.index * stride if isinstance(port, _Slot) else port

        kernels = {kernel: k for k, kernel in enumerate(dict.fromkeys(k for k, _ in self.steps))}
        code = [0] * machine.HEADER
        code[machine.BLOCK], code[machine.STRIDE] = block, stride
        code[machine.WORKSPACE] = zero + slots * stride
        code[machine.KERNELS], code[machine.RESULTS] = len(kernels), len(results)
        code[machine.COLUMNS] = self.circuit.columns
        code[machine.PARAMETERS], code[machine.PER_ROW] = self.circuit.parameters, self.per_row
        code[machine.TOTALS], code[machine.ZERO] = self.totals, zero
        code[machine.SCANS], code[machine.SCOUTING] = len(self.carries), scouting
        code += [kernel.key for kernel in kernels] + [offset(slot) for slot in results]
        for kernel, ports in self.steps:
            code += [2 + len(ports), kernels[kernel], *map(offset, ports)]
        constants = np.concatenate(self.constants)
        return Assembly(np.array(code, dtype=np.int64), constants, tuple(kernels))
