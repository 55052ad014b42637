"""Completions of rows whose hidden cells must be integrated over, as nodes of a quadrature."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...compiler.assembler import Gradient
from ...numerics.intervals import OPEN, Intervals, placed
from ...numerics.ranks import search_rows
from ...support.arrays import Floats
from ..spec import CopulaSpec
from .terms import Rows, Terms

_MOST_SUMMED = 128  # combinations of steps in one row; of more, a sample is taken


@dataclass(frozen=True)
class Nodes:
    """Weighted completions. A node is its row, with some cells narrowed to a point or a step.

    Attributes
    ----------
    rows, log_weights
        Each node's row and weight.
    narrowed, positions
        The node and the column of each narrowed cell, and its ends' places in the row's cell.
    """

    rows: Rows
    log_weights: Floats
    narrowed: tuple[Rows, Rows]
    positions: Intervals

    @classmethod
    def whole(cls, rows: Rows) -> Nodes:
        """Return the rows as they are."""
        none = np.empty(0, np.intp)
        return cls(rows, np.zeros(len(rows)), (none, none), Intervals(np.empty(0), np.empty(0)))

    @classmethod
    def joined(cls, parts: Sequence[Nodes]) -> Nodes:
        """Put nodes of different rows end to end."""
        offsets = np.cumsum([0, *(len(part.rows) for part in parts)])
        fields = (
            (
                p.rows,
                p.log_weights,
                p.narrowed[0] + k,
                p.narrowed[1],
                p.positions.lower,
                p.positions.upper,
            )
            for p, k in zip(parts, offsets, strict=False)
        )
        rows, weights, nodes, columns, low, high = map(np.concatenate, zip(*fields, strict=True))
        return cls(rows, weights, (nodes, columns), Intervals(low, high))

    @cached_property
    def segments(self) -> Rows:
        """For each node, the number of its run of nodes with the same row."""
        return np.cumsum(np.diff(self.rows, prepend=self.rows[:1]) != 0)

    @cached_property
    def starts(self) -> Rows:
        """The first node of each run."""
        return np.flatnonzero(np.diff(self.segments, prepend=-1))

    def totals(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the log of each run's weighted sum of exp(terms), and each node's share of it."""
        if not len(self.positions.lower):
            return terms, np.ones(len(terms))
        terms = np.maximum(terms + self.log_weights, -OPEN)
        top = np.maximum.reduceat(terms, self.starts)
        parts = np.exp(terms - top[self.segments])
        sums = np.add.reduceat(parts, self.starts)
        return np.where(top > -OPEN, top + np.log(sums), -np.inf), parts / sums[self.segments]

    def ends(self, cells: Intervals) -> Intervals:
        """Return the nodes' cells, from the rows'."""
        ends = cells[self.rows]
        outer = ends[self.narrowed]
        upper = outer.at(self.positions.upper)
        steps, lower = ~self.positions.exact, upper.copy()
        lower[steps] = outer[steps].at(self.positions.lower[steps])
        ends.lower[self.narrowed], ends.upper[self.narrowed] = lower, upper
        return ends

    def pull(self, cells: Intervals, slopes: Intervals) -> Intervals:
        """Turn slopes in the `ends` into slopes in the rows' cells."""
        outer = cells[self.rows[self.narrowed[0]], self.narrowed[1]]
        moved = np.zeros((len(outer.upper), 3))
        for positions, own in (
            (self.positions.lower, slopes.lower),
            (self.positions.upper, slopes.upper),
        ):
            columns = np.column_stack([outer.lower, outer.upper, positions])
            seeds = own[self.narrowed]
            moved += placed().pullback(columns, (), seeds[:, None], Gradient.ALL)[1]
        total = Intervals(*np.zeros((2, *cells.upper.shape)))
        for k, (own, result) in enumerate(
            [(slopes.lower, total.lower), (slopes.upper, total.upper)]
        ):
            own[self.narrowed] = moved[:, k]
            result[self.rows[self.starts]] = np.add.reduceat(own, self.starts)
        return total


@dataclass(frozen=True)
class Integrand:
    """A copula's term as a function of the values in some cells.

    Attributes
    ----------
    ends, open
        The log-odds of all cells, and which are integrated over.
    steps
        By column, those on which the copula is conditioned whole. They may be a table, whose rows
        each serve one row of the cells, or as many in turn.
    theta
        One vector of parameters, or one for each row.
    """

    spec: CopulaSpec
    ends: Intervals
    open: NDArray[np.bool_]
    steps: Mapping[int, Intervals]
    theta: Floats

    @classmethod
    def over(
        cls,
        spec: CopulaSpec,
        ends: Intervals,
        hidden: NDArray[np.bool_],
        theta: Floats,
        whole: Collection[int] = (),
        steps: Callable[[int], Intervals] | None = None,
    ) -> Integrand:
        """Open the ``hidden`` cells, but for those over which differences integrate exactly.

        The columns ``whole`` enter by their ``steps``.
        """
        patterns, inverse = np.unique(ends.whole, axis=0, return_inverse=True)
        closed = [spec.closed_columns(np.flatnonzero(missing).tolist()) for missing in patterns]
        masks = np.array([np.isin(range(spec.dim), list(columns)) for columns in closed])
        listed = {j: steps(j) for j in whole if steps and hidden[:, j].any()}
        return cls(spec, ends, hidden & ~masks[inverse.ravel()], listed, theta)

    def _steps_in(self, j: int, rows: Rows) -> tuple[Intervals, Rows]:
        """Return a column's table of steps, and its row for each of these."""
        table = Intervals(*np.atleast_2d(self.steps[j].lower, self.steps[j].upper))
        return table, rows * len(table.upper) // len(self.ends.upper)

    def terms(self, nodes: Nodes) -> Floats:
        """Return each node's term."""
        plan = Terms(self.spec, ends := nodes.ends(self.ends), shared=False)
        return plan(
            plan.columns(ends), self.theta[nodes.rows] if self.theta.ndim == 2 else self.theta
        )

    def nodes(self, rows: Rows, columns: Rows, positions: Floats, log_weights: Floats) -> Nodes:
        """Make nodes from positions by row, node and open cell; one in a step takes all of it."""
        _, size, count = positions.shape
        own = np.broadcast_to(columns[:, None], positions.shape).ravel()
        low, high, nodes = positions.flatten(), positions.flatten(), np.repeat(rows, size)
        for j in self.steps:
            if self.steps[j].upper.size and len(here := np.flatnonzero(own == j)):
                steps, line = self._steps_in(j, nodes[here // count])
                outer = self.ends[nodes[here // count], j]
                z = outer.at(high[here])
                found = search_rows(steps.upper, line, z, "left")
                step = steps[line, np.minimum(found, steps.upper.shape[1] - 1)]
                hit = (step.lower < z) & (z <= step.upper)
                low[here[hit]], high[here[hit]] = _positions(outer[hit], step[hit])
        narrowed = np.arange(len(own)) // count, own
        return Nodes(nodes, log_weights.ravel(), narrowed, Intervals(low, high))

    def summed(self, rows: Rows) -> tuple[Nodes, Rows]:
        """List every completion of those rows that have a few, and return the other rows."""
        first, counts = np.zeros((2, len(rows), self.spec.dim), np.intp)
        for j in self.steps:
            cells, (steps, line) = self.ends[rows, j], self._steps_in(j, rows)
            first[:, j] = search_rows(steps.upper, line, cells.lower, "right")
            stop = search_rows(steps.lower, line, cells.upper, "left")
            total = np.cumulative_sum(np.exp(steps.log_widths()), axis=1, include_initial=True)
            listed = total[line, stop] - total[line, first[:, j]]
            covered = listed > (1 - 1e-9) * np.exp(cells.log_widths())
            counts[:, j] = (stop - first[:, j]) * covered
        counts[~self.open[rows]] = 1
        sizes = counts.astype(float).prod(axis=1)
        few = (sizes > 0) & (sizes <= _MOST_SUMMED)
        own = np.repeat(np.flatnonzero(few), number := sizes[few].astype(np.intp))
        digits = np.arange(len(own)) - np.repeat(np.cumsum(number) - number, number)
        log_weights = np.zeros(len(own))
        found = [(digits[:0], digits[:0], np.empty(0), np.empty(0))]
        for j in self.steps:
            digits, digit = np.divmod(digits, counts[own, j])
            here = np.flatnonzero(self.open[rows[own], j])
            outer, (steps, line) = self.ends[rows[own[here]], j], self._steps_in(j, rows[own[here]])
            positions = Intervals(*_positions(outer, steps[line, (first[own, j] + digit)[here]]))
            log_weights[here] += positions.log_widths()
            found.append((here, np.full(len(here), j), positions.lower, positions.upper))
        nodes, columns, low, high = map(np.concatenate, zip(*found, strict=True))
        return Nodes(rows[own], log_weights, (nodes, columns), Intervals(low, high)), rows[~few]


def _positions(outer: Intervals, inner: Intervals) -> tuple[Floats, Floats]:
    low, high = (np.clip(end, outer.lower, outer.upper) for end in (inner.lower, inner.upper))
    return outer.logit_positions(low), outer.logit_positions(high)
