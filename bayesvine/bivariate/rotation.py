"""A family under a rotation, and how it is wired into a circuit.

With c' the transposed copula, c90(u1, u2) = c'(1 - u1, u2), c180 = c(1 - u1, 1 - u2) and
c270 = c'(u1, 1 - u2). So one kernel serves every rotation: it gets a sign for each argument.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..compiler.calculus import derivative
from ..compiler.circuit import Circuit, Reference, Wire
from ..compiler.expression import Expr, maximum, minimum
from ..compiler.formulas.elementary import sigmoid
from ..compiler.kernel import Routine
from ..compiler.scales import Signal
from .family import Family

_SIGNS = {0: (1.0, 1.0), 90: (-1.0, 1.0), 180: (-1.0, -1.0), 270: (1.0, -1.0)}


@dataclass(frozen=True)
class _Signed:
    """A family's formulas with the two signs placed after its parameters."""

    family: Family

    def _unpack(self, rest: Sequence[Expr]) -> tuple[Expr, Expr, list[Expr]]:
        count = len(self.family.parameters)
        return rest[count], rest[count + 1], [*rest[:count], *rest[count + 2 :]]

    def evaluate(self, x1: Expr, x2: Expr, *rest: Expr) -> tuple[Expr, Expr, Expr]:
        s1, s2, others = self._unpack(rest)
        logpdf, h1, h2 = self.family.evaluate(s1 * x1, s2 * x2, *others)
        return logpdf, s2 * h1, s1 * h2

    def score(self, x1: Expr, x2: Expr, *rest: Expr) -> list[Expr]:
        logpdf = self.evaluate(x1, x2, *rest)[0]
        return [logpdf, *(derivative(logpdf, p) for p in rest[: len(self.family.parameters)])]

    def invert(self, x1: Expr, p: Expr, *rest: Expr) -> Expr:
        s1, s2, others = self._unpack(rest)
        return s2 * self.family.invert(s1 * x1, s2 * p, *others)

    def cdf(self, x1: Expr, x2: Expr, *rest: Expr) -> Expr:
        s1, s2, others = self._unpack(rest)
        return self.family.cdf(s1 * x1, s2 * x2, *others)

    def from_tau(self, tau: Expr, *rest: Expr) -> tuple[Expr, ...]:
        return self.family.from_tau(rest[-1] * tau, *rest[:-1])

    def to_tau(self, *rest: Expr) -> tuple[Expr, ...]:
        return rest[-1] * self.family.tau(*rest[:-1]), *self.family.shapes_of(*rest[:-1])

    def shifted(self, shift: Expr, *theta: Expr) -> tuple[Expr, ...]:
        tau, up, down = self.family.tau(*theta), sigmoid(shift), sigmoid(-shift)
        if self.family.signed:
            above, below = (1 + tau) * up * up, (1 - tau) * down * down
            moved = (above - below) / (above + below)
        else:
            moved = tau * up / (tau * up + (1 - tau) * down)
        # Closer to 1 than this, rho rounds to 1.
        moved = minimum(maximum(moved, -1 + 1e-7), 1 - 1e-7)
        return self.family.from_tau(moved, *self.family.shapes_of(*theta))


@dataclass(frozen=True)
class Rotated:
    """A pair copula without its parameter values."""

    family: Family
    rotation: int = 0

    def __post_init__(self) -> None:
        if self.rotation not in self.family.rotations:
            choices = ", ".join(map(str, self.family.rotations))
            reason = " The family is symmetric and needs none." if self.family.signed else ""
            raise ValueError(
                f"The rotation of a {self.family.name} copula cannot be {self.rotation!r}; "
                f"use {choices}.{reason}"
            )
        object.__setattr__(self, "rotation", int(self.rotation))

    def __str__(self) -> str:
        return f"{self.family.name} {self.rotation}°" if self.rotation else self.family.name

    @property
    def independent(self) -> bool:
        """Whether this is the independence copula, which costs nothing in a circuit."""
        return self.family.name == "independence"

    @property
    def signs(self) -> tuple[float, float]:
        """-1 for each argument that the rotation reflects, or else 1."""
        return _SIGNS[self.rotation]

    @property
    def direction(self) -> float:
        """What the rotation multiplies tau by."""
        return self.signs[0] * self.signs[1]

    @property
    def tau_range(self) -> tuple[float, float]:
        """The ends of the range of Kendall's tau."""
        if self.family.signed:
            return -1.0, 1.0
        return (0.0, 1.0) if self.direction > 0 else (-1.0, 0.0)

    def evaluate(
        self, circuit: Circuit, first: Signal, second: Signal, parameters: Sequence[Reference]
    ) -> tuple[list[Wire], Signal, Signal]:
        """Return the terms of the log-density, P(second | first) and P(first | second)."""
        if self.independent:
            return [], second, first
        logpdf, *h = self._call("evaluate", 3, circuit, (first, second), parameters, False)
        h1, h2 = (Signal(circuit, wire, self.family.scale) for wire in h)
        return [logpdf], h1, h2

    def invert(
        self, circuit: Circuit, given: Signal, p: Signal, parameters: Sequence[int], side: int
    ) -> Signal:
        """Return the other argument, when argument number ``side`` (1 or 2) is ``given``."""
        if self.independent:
            return p
        (wire,) = self._call("invert", 1, circuit, (given, p), parameters, side == 2)
        return Signal(circuit, wire, self.family.scale)

    def score(
        self, circuit: Circuit, first: Signal, second: Signal, parameters: Sequence[int]
    ) -> list[Wire]:
        """Return the log-density, then its slope in each parameter."""
        count = len(parameters)
        logpdf, *slopes = self._call(
            "score", 1 + count, circuit, (first, second), parameters, False
        )
        order = self.family.transposition if self.direction < 0 else range(count)
        return [logpdf, *(slopes[k] for k in order)]

    def corner(
        self, circuit: Circuit, first: Signal, second: Signal, parameters: Sequence[int]
    ) -> Wire:
        """Return the probability between a point and the corner to which the origin is rotated."""
        return self._call("cdf", 1, circuit, (first, second), parameters, False)[0]

    def from_tau(self, circuit: Circuit, tau: Wire, shapes: Sequence[Wire]) -> tuple[Wire, ...]:
        """Return the parameters for a signed tau and the family's shapes."""
        count = len(self.family.parameters)
        name, function = f"{self.family.key} from signed tau", _Signed(self.family).from_tau
        routine = Routine(name, function, 1 + len(shapes), constants=1, outputs=count)
        return circuit.call(routine, [tau, *shapes], constants=[self.direction])

    def to_tau(self, circuit: Circuit, parameters: Sequence[Wire]) -> tuple[Wire, ...]:
        """Invert `from_tau`."""
        family, name = self.family, f"{self.family.key} to signed tau"
        routine = Routine(
            name, _Signed(family).to_tau, len(parameters), 0, 1, 0, 1 + len(family.shapes)
        )
        return circuit.call(routine, parameters, constants=[self.direction])

    def shifted(self, circuit: Circuit, shift: Wire, parameters: Sequence[int]) -> tuple[Wire, ...]:
        """Return the parameters once atanh(tau), or for one sign logit(|tau|), has been shifted."""
        count, name = len(parameters), f"{self.family.key} shifted"
        routine = Routine(name, _Signed(self.family).shifted, 1, count, outputs=count)
        return circuit.call(routine, [shift], parameters)

    def _call(
        self,
        method: str,
        outputs: int,
        circuit: Circuit,
        signals: Sequence[Signal],
        parameters: Sequence[Reference],
        swapped: bool,
    ) -> tuple[Wire, ...]:
        family = self.family
        if swapped != (self.direction < 0):
            family, parameters = family.mirrored, [parameters[k] for k in family.transposition]
        tables = family.tables
        function: Any = getattr(_Signed(family), method)
        counts = 2, len(parameters), 2, len(tables), outputs
        routine = Routine(f"{family.key} {method}", function, *counts)
        arguments = [signal.on(family.scale) for signal in signals]
        signs = self.signs[::-1] if swapped else self.signs
        return circuit.call(routine, arguments, parameters, signs, tables)
