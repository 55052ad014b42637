"""Values known only to an interval, and the places inside one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..compiler.circuit import Circuit
from ..compiler.expression import Expr, maximum, minimum, where
from ..compiler.formulas.elementary import expm1, log, logaddexp, softplus
from ..compiler.kernel import Routine
from ..compiler.program import Program
from ..compiler.scales import Scale, logit
from ..support.arrays import Floats

# The log-odds of an end that is not there. PyTensor would try a Python float as a float32.
OPEN = np.float64(Scale.LOGIT.bounds[1])


@dataclass(frozen=True)
class Intervals:
    """Cells that lie in (lower, upper], or are exact if the two are equal.

    The ends are on the data's scale, or are the log-odds of a margin's CDF there.
    """

    lower: Floats
    upper: Floats

    @classmethod
    def side_by_side(cls, columns: Sequence["Intervals"]) -> "Intervals":
        """Make a table of columns of cells."""
        lower, upper = zip(*((column.lower, column.upper) for column in columns), strict=True)
        return cls(np.column_stack(lower), np.column_stack(upper))

    def __getitem__(self, index: Any) -> "Intervals":
        return Intervals(self.lower[index], self.upper[index])

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Which cells are known exactly."""
        return self.lower == self.upper

    @property
    def missing(self) -> NDArray[np.bool_]:
        """Which cells are not known at all."""
        return np.isneginf(self.lower) & np.isposinf(self.upper)

    @classmethod
    def of_series(cls, x: Floats, end: float = np.inf) -> "Intervals":
        """Return exact cells; but a NaN is missing, and reaches from minus ``end`` to ``end``."""
        gaps = np.isnan(x)
        return cls(np.where(gaps, -end, x), np.where(gaps, end, x)) if gaps.any() else cls(x, x)

    @property
    def series(self) -> Floats:
        """The exact cells' values, with NaN for the others."""
        return np.where(self.exact, self.upper, np.nan)

    def column(self, j: int) -> "Intervals":
        """Return one column of a table of cells."""
        return self[:, j]

    def typical(self) -> Floats:
        """Return a finite end of each cell that has one."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower)[~self.missing]

    @property
    def whole(self) -> NDArray[np.bool_]:
        """Which cells of log-odds hold all the probability."""
        return (self.lower <= -OPEN) & (self.upper >= OPEN)

    def log_widths(self) -> Floats:
        """Return the log-probability of each cell of log-odds."""
        with np.errstate(divide="ignore"):
            gap = np.log(-np.expm1(np.minimum(self.lower - self.upper, 0)))
        return gap + special.log_expit(self.upper) + special.log_expit(-self.lower)

    def at(self, positions: Floats | float = 0.0) -> Floats:
        """Return a point in each cell of log-odds: by default its middle. See `at_position`."""
        z, wide = self.upper.copy(), ~self.exact
        if wide.any():
            positions = np.broadcast_to(positions, z.shape)[wide]
            z[wide] = placed()(np.column_stack([self.lower[wide], z[wide], positions]))[:, 0]
        return z

    def logit_positions(self, z: Floats) -> Floats:
        """Invert `at`, for wide cells."""
        below, above = Intervals(self.lower, z), Intervals(z, self.upper)
        return np.clip(below.log_widths() - above.log_widths(), -OPEN, OPEN)


def log_width(low: Expr, high: Expr) -> Expr:
    """Return the logarithm of the probability between two log-odds."""
    return log(maximum(-expm1(low - high), 1e-300)) - softplus(-high) - softplus(low)


def at_position(low: Expr, high: Expr, logit_position: Expr) -> Expr:
    """Return the log-odds of the point that splits an interval's probability at these log-odds."""
    below = logaddexp(-softplus(-low), logit_position - softplus(-high))
    return below - logaddexp(-softplus(low), logit_position - softplus(high))


def _placed(low: Expr, high: Expr, logit_position: Expr) -> Expr:
    inside = at_position(low, high, minimum(maximum(logit_position, -700), 700))
    return where(logit_position <= -OPEN, low, where(logit_position >= OPEN, high, inside))


def _within(low: Expr, high: Expr, place: Expr) -> tuple[Expr, Expr]:
    wide = low < high
    return where(wide, at_position(low, high, logit(place)), high), where(
        wide, log_width(low, high), 0
    )


@cache
def placed() -> Program:
    """From the log-odds of an interval's ends and a position, to `at_position`."""
    circuit = Circuit([Scale.LOGIT.bounds] * 3)
    circuit.output(*circuit.call(Routine("placed", _placed, arguments=3), range(3)))
    return Program(circuit)


@cache
def within() -> Program:
    """From the log-odds of an interval's ends and a place in it, to log-odds and log-width."""
    circuit = Circuit([Scale.LOGIT.bounds, Scale.LOGIT.bounds, Scale.UNIFORM.bounds])
    for wire in circuit.call(Routine("within", _within, arguments=3, outputs=2), range(3)):
        circuit.output(wire)
    return Program(circuit)
