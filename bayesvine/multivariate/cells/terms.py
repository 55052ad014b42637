"""A copula's term for rows of cells, by differences, without repeating any work on equal cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...bivariate.cells import Cell, Extent
from ...compiler.assembler import Gradient
from ...compiler.circuit import Circuit
from ...compiler.expression import Expr, where
from ...compiler.net import Net
from ...compiler.program import Program
from ...compiler.scales import Scale, Signal
from ...numerics.intervals import OPEN, Intervals
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats
from ..spec import CopulaSpec

Rows = NDArray[np.intp]
Edges = frozenset[int] | None

_WIDE = 8.0  # the cost of an edge on wide cells, against one on points


def cells_program(spec: CopulaSpec, extents: tuple[Extent, ...], edges: Edges = None) -> Program:
    """From all lower ends and then all upper ends, to the term of some edges, or of all."""

    def wire(circuit: Circuit, ends: list[Signal]) -> float:
        wiring, lower, upper = spec.construction, ends[: spec.dim], ends[spec.dim :]
        if wiring is None or (edges is None and set(extents) == {Extent.POINT}):
            circuit.output(*spec.wire_logpdf(circuit, upper))
        else:
            terms = wiring.sweep_cells(circuit, list(map(Cell.of, lower, upper, extents)))
            chosen = range(len(terms)) if edges is None else sorted(edges)
            circuit.output(*(term for k in chosen for term in terms[k]))
        return -np.inf

    return spec.program(("cells", extents, edges), Scale.LOGIT, wire, width=2)


def _or_middle(end: Expr) -> Expr:
    return where(end < OPEN, end, 0)


def _unless_missing(term: Expr, a: Expr, b: Expr) -> Expr:
    return where((a < OPEN) & (b < OPEN), term, 0)


def _gaps_program(spec: CopulaSpec, edges: Edges) -> Program:
    """Like `cells_program`, for points and for missing cells that are closed.

    The edges of such a cell drop out, and no other edge reads it.
    """

    def wire(circuit: Circuit, ends: list[Signal]) -> float:
        net, wiring = Net(circuit), spec.construction
        assert wiring is not None
        upper = [end.on(Scale.LOGIT) for end in ends[spec.dim :]]
        terms = wiring.sweep(
            circuit, [Signal(circuit, net(_or_middle, x), Scale.LOGIT) for x in upper]
        )[0]
        pairs = [(upper[first], upper[second]) for first, second in wiring.pairs]
        chosen = sorted(wiring.dependent if edges is None else edges)
        circuit.output(*(net(_unless_missing, *terms[k], *pairs[k]) for k in chosen))
        return -np.inf

    return spec.program(("gaps", edges), Scale.LOGIT, wire, width=2)


class Part(NamedTuple):
    """A program, and the rows that it is run on."""

    program: Program
    rows: Rows


class Terms:
    """A plan for rows like these ``ends``, in which any missing cell is closed.

    If ``shared``, the rows have the same parameters, and equal cells are evaluated once.

    Attributes
    ----------
    gather
        For each row, where its addends stand among the results of all parts, followed by a zero.
    """

    def __init__(self, spec: CopulaSpec, ends: Intervals, shared: bool) -> None:
        exact, self.parts = ends.exact, list[Part]()
        points, found, size = (exact | ends.whole).all(axis=1), [], 0
        for rows in filter(len, map(np.flatnonzero, (points, ~points))):
            extents = tuple(map(Extent.of, exact[rows].T))
            gaps = points[rows[0]] and not exact[rows].all()
            plain = [(None, np.arange(len(rows)), np.arange(len(rows)))]
            groups = _groups(spec, ends[rows], 1 if points[rows[0]] else _WIDE) if shared else plain
            for k, (edges, first, inverse) in enumerate(groups):
                order = _by_kind(ends[rows[first]])
                program = spec.marginal_program or (
                    _gaps_program(spec, edges) if gaps else cells_program(spec, extents, edges)
                )
                self.parts.append(Part(program, rows[first[order]]))
                found.append((rows, k, size + np.argsort(order)[inverse]))
                size += len(first)
        self.gather = np.full((len(exact), 1 + max(k for _, k, _ in found)), size)
        for rows, k, positions in found:
            self.gather[rows, k] = positions

    def columns(self, ends: Intervals) -> list[Floats]:
        """Return each part's input."""
        return [np.hstack([ends.lower[rows], ends.upper[rows]]) for _, rows in self.parts]

    def __call__(self, columns: list[Floats], theta: Floats) -> Floats:
        """Return each row's term."""
        results = [
            program(own, theta[rows] if theta.ndim == 2 else theta)[:, 0]
            for (program, rows), own in zip(self.parts, columns, strict=True)
        ]
        return self._gathered(results)

    def _gathered(self, results: list[Floats]) -> Floats:
        return np.concatenate([*results, [0.0]])[self.gather].sum(axis=1)

    def pullback(
        self, columns: list[Floats], theta: Floats, seeds: Floats, gradient: Gradient
    ) -> tuple[Floats, Floats, Floats]:
        """Return the terms, and their weighted sum's slopes in both ends and in a shared theta.

        One of each group of equal cells takes the slope of all.
        """
        sizes = [len(rows) for _, rows in self.parts]
        weights = np.repeat(seeds, self.gather.shape[1])
        by_part = np.split(
            np.bincount(self.gather.ravel(), weights, sum(sizes) + 1), np.cumsum(sizes)
        )
        width = columns[0].shape[1] if gradient == Gradient.ALL else 0
        by_end, by_theta = np.zeros((len(seeds), width)), np.zeros(theta.shape[-1])
        results = []
        for (program, rows), own, seed in zip(self.parts, columns, by_part, strict=False):
            values = theta[rows] if theta.ndim == 2 else theta
            terms, slopes, scores = program.pullback(own, values, seed[:, None], gradient)
            results.append(terms[:, 0])
            by_end[rows] += slopes
            by_theta += scores if theta.ndim == 1 else 0
        return self._gathered(results), by_end, by_theta


def _by_kind(ends: Intervals) -> Rows:
    """Order rows so that neighbours, which are computed together, take the same branches."""
    if ends.exact.all():
        return np.arange(len(ends.upper))
    wide = ~ends.exact & ~ends.whole
    rare = np.where(wide, ends.log_widths(), 0).min(axis=1) < -9
    return np.lexsort([*wide.T, rare])


def _groups(spec: CopulaSpec, ends: Intervals, price: float) -> list[tuple[Edges, Rows, Rows]]:
    """Split the edges into groups, each with the distinct rows of the columns that it reads.

    An edge in a low tree reads few columns. Where those are discrete, or are not the ones in which
    a row's nodes differ, it sees few distinct rows. ``price`` is the cost of one edge in one row.
    """
    codes = np.column_stack(
        [distinct_rows(np.column_stack(c))[1] for c in zip(ends.lower.T, ends.upper.T, strict=True)]
    )
    wiring, d = spec.construction, spec.dim
    if wiring is None or not wiring.dependent:
        return [(None, *distinct_rows(codes))]
    needs: dict[int, frozenset[int]] = {}  # each edge, with those below it that it is computed from
    for k, sources in wiring.dependent.items():
        needs[k] = frozenset([k]).union(*(needs[(s - d) // 2] for s in sources if s >= d))

    def rows_of(edges: frozenset[int]) -> tuple[Rows, Rows]:
        columns = sorted({s for k in edges for s in wiring.dependent[k] if s < d})
        return distinct_rows(codes[:, columns])

    lower = frozenset().union(*(edges - {k} for k, edges in needs.items()))
    tops = [(len(rows_of(edges)[0]), edges) for k, edges in needs.items() if k not in lower]
    tops.sort(key=lambda top: -top[0] * len(top[1]))
    plans = []
    for count in {min(2**k, len(tops)) for k in range(len(tops).bit_length() + 1)}:
        joined = frozenset().union(*(edges for _, edges in tops[:count]))
        plans.append([(len(rows_of(joined)[0]), joined), *tops[count:]])

    # A group also has to load its rows, and to pass its terms to all rows.
    def cost(plan: list[tuple[int, frozenset[int]]]) -> float:
        return sum(
            size * (price * len(edges) + 0.15 * d) + 0.3 * len(codes) + 1000 for size, edges in plan
        )

    best = min(plans, key=cost)
    groups, done = list[tuple[Edges, Rows, Rows]](), frozenset[int]()
    for _, edges in best:
        groups.append((edges - done, *rows_of(edges)))
        done |= edges
    return groups
