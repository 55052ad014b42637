"""Maps from standard normals to weighted points inside a box of a copula's variables.

The mean weight is the box's probability, times the copula's density in any exact coordinates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ...compiler.circuit import Circuit, Wire
from ...compiler.expression import Expr, maximum, minimum, where
from ...compiler.net import Net
from ...compiler.program import Program
from ...compiler.scales import Scale, Signal, convert
from ...numerics.intervals import OPEN, Intervals, at_position, log_width
from ...support.arrays import Floats

FURTHEST = 700.0  # the log-odds of about the smallest probability
# From a column's log-odds to its level, given the variables that were drawn before it.
Through = Callable[[Signal], Signal]
Narrow = Callable[[int, Signal, Through], Signal]


class Box(NamedTuple):
    """Log-odds of each variable's limits, and a copula's parameters; for all rows, or by row."""

    ends: Intervals
    theta: Floats
    threads: int | None = None

    @property
    def pattern(self) -> Pattern:
        """Which columns are held, and how."""
        exact, whole = self.ends.exact.all(axis=0), self.ends.whole.all(axis=0)
        bounded = np.flatnonzero(~exact & ~whole)
        rarest = np.argsort(self.ends[0, bounded].log_widths(), kind="stable")
        return Pattern(tuple(np.flatnonzero(exact).tolist()), tuple(bounded[rarest].tolist()))

    def take(self, rows: Any) -> Box:
        """Keep some rows."""
        ends = self.ends[rows] if len(self.ends.upper) > 1 else self.ends
        return Box(ends, self.theta[rows] if self.theta.ndim == 2 else self.theta, self.threads)


class Pattern(NamedTuple):
    """The columns that are exact, and those that lie in a range, rarest first."""

    exact: tuple[int, ...]
    bounded: tuple[int, ...]

    def drawn(self, order: Sequence[int]) -> tuple[list[int], int | None]:
        """Return a sampler's ``active`` and ``last`` columns, if it draws in this order."""
        last = max((order.index(j) for j in self.exact + self.bounded), default=0)
        return [j for j in order[:last] if j not in self.exact], order[last]


class BoxSampler(Protocol):
    """One such map.

    Attributes
    ----------
    active
        The columns whose normals change the weight.
    last
        Of the columns that the box holds, the one that is drawn given all the others, if any is.
    """

    active: list[int]
    last: int | None

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        """Return the log-weights for some of the box's rows, and if ``points`` their log-odds."""
        ...


def logit_positions(y: Floats) -> Floats:
    """Return the log-odds of standard normals."""
    return np.clip(convert(y, Scale.NORMAL, Scale.LOGIT), -FURTHEST, FURTHEST)


def spread(ends: Intervals, shape: tuple[int, ...]) -> Intervals:
    """Repeat one row of limits."""
    return Intervals(np.broadcast_to(ends.lower, shape), np.broadcast_to(ends.upper, shape))


def log_odds(u: Any) -> Floats:
    """Return the log-odds of limits, which are open at 0 and 1."""
    return np.clip(special.logit(np.clip(u, 0.0, 1.0)), -OPEN, OPEN)


class ByDensity:
    """Each variable falls anywhere in its range, and the copula's density weighs the point."""

    last: int | None = None

    def __init__(self, logpdf: Program, pattern: Pattern) -> None:
        self._logpdf, self._bounded = logpdf, list(pattern.bounded)
        self.active = [j for j in range(logpdf.circuit.columns) if j not in pattern.exact]

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        ends, theta, threads = box.take(rows)
        z = spread(ends, y.shape).at(logit_positions(y))
        widths = ends[:, self._bounded].log_widths().sum(axis=1)
        return self._logpdf(z, theta, threads=threads)[:, 0] + widths, z


def _reachable(end: Expr) -> Expr:
    return minimum(maximum(end, -FURTHEST), FURTHEST)


def _narrowed(
    logit_position: Expr, low: Expr, high: Expr, lower: Expr, upper: Expr
) -> tuple[Expr, Expr]:
    low, high = where(lower <= -OPEN, lower, low), where(upper >= OPEN, upper, high)
    return _reachable(at_position(low, high, logit_position)), log_width(low, high)


def wire_in_turn(
    circuit: Circuit,
    columns: list[Signal],
    pattern: Pattern,
    points: bool,
    draw: Callable[[list[Signal], Narrow, list[Wire]], list[Signal]],
) -> float:
    """Wire `InTurn`. ``draw`` takes the levels, and adds the exact columns' terms to a list."""
    net, d, terms = Net(circuit), len(columns) // 3, list[Wire]()

    def narrow(j: int, logit_position: Signal, through: Through) -> Signal:
        if j not in pattern.bounded:
            return logit_position
        ends = d + j, 2 * d + j
        levels = (through(Signal(circuit, net(_reachable, end), Scale.LOGIT)) for end in ends)
        level, term = net.several(_narrowed, 2, j, *(q.on(Scale.LOGIT) for q in levels), *ends)
        terms.append(term)
        return Signal(circuit, level, Scale.LOGIT)

    drawn = draw([columns[j + d * (j in pattern.exact)] for j in range(d)], narrow, terms)
    circuit.output(*terms)
    for signal in drawn if points else ():
        circuit.output(signal.on(Scale.LOGIT))
    return np.nan


class InTurn:
    """Each variable is drawn inside its range, given those before it (Genz, 1992).

    ``program`` takes levels, lower and upper limits. If it has its variables in another order,
    ``columns`` lists them and ``reordered`` gives their parameters.
    """

    def __init__(
        self,
        program: Callable[[bool], Program],
        drawn: tuple[list[int], int | None],
        columns: Any = slice(None),
        reordered: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        (self.active, self.last), self.program = drawn, program
        self.columns, self._reordered = columns, reordered

    def permutation(self, count: int) -> np.ndarray:
        """Return the order in which its program takes the copula's ``count`` parameters."""
        return self._reordered(np.arange(float(count))).astype(np.intp)

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        ends, theta, threads = box.take(rows)
        parts = np.broadcast_arrays(logit_positions(y), ends.lower, ends.upper)
        table = np.hstack([part[:, self.columns] for part in parts])
        found, z = self.program(points)(table, self._reordered(theta), threads=threads), y
        if points:
            (z := np.empty_like(y))[:, self.columns] = found[:, 1:]
        return found[:, 0], z
