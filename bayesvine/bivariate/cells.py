"""Wire a pair copula onto cells that may be intervals."""

from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler.circuit import Circuit, Wire
from ..compiler.expression import Expr, equal, where
from ..compiler.kernel import Routine
from ..compiler.net import Net
from ..compiler.program import Program
from ..compiler.scales import Scale, Signal
from .rectangles import (
    Rectangles,
    finite_ends,
    is_whole,
    kept_open,
    reachable,
    reflected,
    strip_term,
)
from .rotation import Rotated


class Extent(Enum):
    """What the cells of a column are."""

    POINT = "point"
    WIDE = "wide"
    MIXED = "mixed"

    @classmethod
    def of(cls, exact: NDArray[np.bool_]) -> "Extent":
        """Describe a column, given which of its cells are exact."""
        return cls.POINT if exact.all() else cls.MIXED if exact.any() else cls.WIDE


class Cell(NamedTuple):
    """A column of cells in a circuit. Points have one signal for both ends."""

    lower: Signal
    upper: Signal
    extent: Extent

    @classmethod
    def of(cls, lower: Signal, upper: Signal, extent: Extent) -> "Cell":
        """Make one; for points, the lower end is not read."""
        return cls(upper if extent is Extent.POINT else lower, upper, extent)

    @property
    def wires(self) -> tuple[Wire, Wire]:
        """The log-odds of its ends."""
        return self.lower.on(Scale.LOGIT), self.upper.on(Scale.LOGIT)


def _has_area(*ends: Expr) -> Expr:
    return where((ends[0] < ends[1]) & (ends[2] < ends[3]), 1, 0)


def _has_length(*ends: Expr) -> Expr:
    """Tell whether either cell is wide, and neither is missing."""
    blank = is_whole((ends[0], ends[1])) | is_whole((ends[2], ends[3]))
    return where(blank, 0, where((ends[0] < ends[1]) | (ends[2] < ends[3]), 1, 0))


class _Unrotated:
    """An edge's family, with its cells and parameters as its formulas see them."""

    def __init__(
        self, rotated: Rotated, circuit: Circuit, ends: Sequence[Wire], parameters: Sequence[int]
    ) -> None:
        self.family, self.order = rotated.family, tuple(range(len(parameters)))
        if rotated.direction < 0:
            self.family, self.order = rotated.family.mirrored, rotated.family.transposition
        self.net, self.signs = Net(circuit), rotated.signs
        self.ends, self.parameters = self.reflected(ends), [parameters[k] for k in self.order]

    def reflected(self, ends: Sequence[Wire]) -> list[Wire]:
        """Reflect both cells as the rotation does, which is its own inverse."""
        cells = zip((ends[:2], ends[2:]), self.signs, strict=True)
        return [
            wire
            for cell, sign in cells
            for wire in (cell if sign > 0 else self.net.several(reflected, 2, *cell))
        ]

    def call(
        self, method: str, outputs: int, arguments: Sequence[Wire], *constants: float
    ) -> tuple[Wire, ...]:
        """Call one of the `Rectangles`."""
        family, function = self.family, getattr(Rectangles(self.family), method)
        counts = len(arguments), len(self.order), len(constants), len(family.tables), outputs
        routine = Routine(f"{family.key} {method} of cells", function, *counts, thorough=True)
        return self.net.circuit.call(routine, arguments, self.parameters, constants, family.tables)

    def corners(self, method: str, outputs: int, needed: Wire) -> list[Wire]:
        """Call it at each corner, and return all the results."""
        circuit, scale = self.net.circuit, self.family.scale
        ends = [self.net(reachable, end, needed) for end in self.ends]
        scaled = {end: Signal(circuit, end, Scale.LOGIT).on(scale) for end in dict.fromkeys(ends)}
        corners = list(product(ends[:2], ends[2:]))
        found = {
            (x, y): self.call(method, outputs, [scaled[x], scaled[y]])
            for x, y in dict.fromkeys(corners)
        }
        return [wire for corner in corners for wire in found[corner]]


def _end(end: Expr, low: Expr, high: Expr, by_point: Expr, by_interval: Expr) -> Expr:
    return where(equal(low, high), kept_open(end, by_point), by_interval)


def _term(*given: Expr) -> Expr:
    a, b, new_a, new_b, logpdfs = zip(given[:10:2], given[1:10:2], strict=True)
    cell, new = (
        (where(equal(*a), y[0], x[0]), where(equal(*a), y[1], x[1]))
        for x, y in ((a, b), (new_a, new_b))
    )
    return where(equal(*a) | equal(*b), strip_term(cell, new, logpdfs), given[10])


def wire_edge(
    rotated: Rotated, circuit: Circuit, first: Cell, second: Cell, parameters: Sequence[int]
) -> tuple[list[Wire], Cell, Cell]:
    """Return an edge's terms, the first cell given the second, and the second given the first."""
    if rotated.independent:
        return [], first, second
    if first.extent is second.extent is Extent.POINT:
        terms, h1, h2 = rotated.evaluate(circuit, first.upper, second.upper, parameters)
        return terms, Cell(h2, h2, Extent.POINT), Cell(h1, h1, Extent.POINT)
    pair = _Unrotated(rotated, circuit, ends := [*first.wires, *second.wires], parameters)
    net = pair.net
    mixed = not first.extent is second.extent is Extent.WIDE
    cdf = pair.corners("corner", 1, net(_has_length, *ends))
    term, *new = pair.call("edge", 5, [*pair.ends, *cdf], mixed)
    new = pair.reflected(new)
    if mixed:
        # Where either cell is a point, the h-functions at two opposite corners hold the rest.
        corners = zip(_finite(net, first), _finite(net, second), strict=True)
        found = [rotated.evaluate(circuit, *corner, parameters) for corner in corners]
        for side, other in enumerate((second, first)):
            for k in () if other.extent is Extent.WIDE else (0, 1):
                h, end = found[k][2 - side].on(Scale.LOGIT), 2 * side + k  # type: ignore[union-attr]
                if other.extent is Extent.POINT:
                    new[end] = net(kept_open, ends[end], h)
                else:
                    new[end] = net(_end, ends[end], *other.wires, h, new[end])
        if Extent.POINT in (first.extent, second.extent):
            term = net.constant(0)  # never chosen, and so the CDF may not be needed at all
        term = net(_term, *ends, *new, *(logpdf for (logpdf,), _, _ in found), term)
    a, b, c, d = (Signal(circuit, wire, Scale.LOGIT) for wire in new)
    return [term], Cell.of(a, b, first.extent), Cell.of(c, d, second.extent)


def _finite(net: Net, cell: Cell) -> list[Signal]:
    if cell.extent is Extent.POINT:
        return [cell.upper] * 2
    return [Signal(net.circuit, w, Scale.LOGIT) for w in net.several(finite_ends, 2, *cell.wires)]


def _circuit(rotated: Rotated) -> Circuit:
    return Circuit([Scale.LOGIT.bounds] * 4, [p.bounds for p in rotated.family.parameters])


@lru_cache(maxsize=512)
def score_program(rotated: Rotated) -> Program:
    """From both cells' ends, first and then second, to the term and its slope in each parameter."""
    circuit = _circuit(rotated)
    pair = _Unrotated(rotated, circuit, range(4), range(circuit.parameters))
    width = 1 + circuit.parameters
    corners = pair.corners("corner_score", width, pair.net(_has_area, *range(4)))
    term, *slopes = pair.call("score", width, [*pair.ends, *corners])
    for wire in term, *(slopes[k] for k in pair.order):
        circuit.output(wire)
    return Program(circuit)


@lru_cache(maxsize=512)
def edge_program(
    rotated: Rotated, first: Extent, second: Extent, outputs: tuple[int, ...]
) -> Program:
    """From the same ends, to some of: the term, and each cell's two ends given the other cell."""
    circuit = _circuit(rotated)
    a, b, c, d = (Signal(circuit, column, Scale.LOGIT) for column in range(4))
    cells = Cell.of(a, b, first), Cell.of(c, d, second)
    terms, *new = wire_edge(rotated, circuit, *cells, range(circuit.parameters))
    results = [terms, *([wire] for cell in new for wire in cell.wires)]
    for k in outputs:
        circuit.output(*results[k])
    return Program(circuit)
