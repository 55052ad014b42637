"""Wire small formulas into a circuit, each distinct call once."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

from .circuit import ByRow, Circuit, Reference, Wire
from .expression import Expr
from .kernel import Routine


def _same(x: Expr) -> Expr:
    return x


def _plus(a: Expr, b: Expr) -> Expr:
    return a + b


def _times(x: Expr, factor: Expr) -> Expr:
    return factor * x


class Net:
    """A circuit on which formulas are called like functions of wires."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._made: dict[Any, tuple[Wire, ...]] = {}

    def several(
        self,
        function: Callable[..., Any],
        outputs: int,
        *wires: Wire,
        constants: Iterable[float] = (),
    ) -> tuple[Wire, ...]:
        """Call ``function(*wires, *constants)``, which is a plain function with several results."""
        key = function, wires, (constants := tuple(map(float, constants)))
        if key not in self._made:
            name = f"{function.__module__}.{function.__qualname__} of {len(wires)}"
            routine = Routine(name, function, len(wires), 0, len(constants), 0, outputs)
            self._made[key] = self.circuit.call(routine, wires, constants=constants)
        return self._made[key]

    def __call__(
        self, function: Callable[..., Any], *wires: Wire, constants: Iterable[float] = ()
    ) -> Wire:
        """Call a function with one result."""
        return self.several(function, 1, *wires, constants=constants)[0]

    def parameter(self, k: Reference) -> Wire:
        """Return a wire that carries a parameter."""
        if isinstance(k, ByRow):
            return k.wire
        if k not in self._made:
            self._made[k] = self.circuit.call(Routine("parameter", _same, 0, 1), [], [k])
        return self._made[k][0]

    def constant(self, value: float) -> Wire:
        """Return a wire that carries a number."""
        return self(_same, constants=[value])

    def sum(self, wires: Iterable[Wire]) -> Wire:
        """Add wires up."""
        terms = list(wires)
        return reduce(lambda a, b: self(_plus, a, b), terms) if terms else self.constant(0)

    def times(self, wire: Wire, factor: float) -> Wire:
        """Multiply by a number."""
        return self(_times, wire, constants=[factor])
