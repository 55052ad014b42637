"""Traced arithmetic: calling a formula on ``Expr`` values records it as a graph."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

Real: TypeAlias = "Expr | float"

_interned: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()
_serial = itertools.count()


class Expr:
    """One operation in a formula. Equal operations are one object, so none is computed twice."""

    __slots__ = ("__weakref__", "args", "bound", "data", "op", "varying")
    __array_ufunc__ = None  # NumPy scalars then defer to the reflected operators

    def __init__(self, op: str, args: tuple[Expr, ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data
        # What does not vary by row is computed once, ahead of the loop over rows.
        self.varying: bool = op in ("row", "bound") or any(a.varying for a in args)
        # The variables of enclosing loops that this value depends on.
        self.bound: frozenset[int] = frozenset().union(*(a.bound for a in args))
        if op == "bound":
            self.bound = frozenset([data[0]])
        elif op in ("loop", "sum"):
            self.bound -= {data[0]}

    def __bool__(self) -> bool:
        raise TypeError("A traced value has no truth value; use where(condition, a, b).")

    def __add__(self, other: Real) -> Expr:
        other = lift(other)
        if is_constant(other, 0):
            return self
        return other if is_constant(self, 0) else node("add", self, other)

    def __sub__(self, other: Real) -> Expr:
        other = lift(other)
        if is_constant(other, 0):
            return self
        return -other if is_constant(self, 0) else node("sub", self, other)

    def __mul__(self, other: Real) -> Expr:
        other = lift(other)
        for a, b in ((self, other), (other, self)):
            if is_constant(a, 0):
                return a
            if is_constant(a, 1):
                return b
            if is_constant(a, -1):
                return -b
        return node("mul", self, other)

    def __truediv__(self, other: Real) -> Expr:
        # One reciprocal serves the quotient and its derivatives; division is the slowest step.
        return self * node("reciprocal", other)

    def __neg__(self) -> Expr:
        if self.op == "constant":
            return lift(-self.data)
        return self.args[0] if self.op == "neg" else node("neg", self)

    def __abs__(self) -> Expr:
        return node("abs", self)

    def __rsub__(self, other: float) -> Expr:
        return lift(other) - self

    def __rtruediv__(self, other: float) -> Expr:
        return lift(other) / self

    def __radd__(self, other: float) -> Expr:
        return self + other

    def __rmul__(self, other: float) -> Expr:
        return self * other

    def __lt__(self, other: Real) -> Expr:
        return node("<", self, other)

    def __le__(self, other: Real) -> Expr:
        return node("<=", self, other)

    def __gt__(self, other: Real) -> Expr:
        return node("<", other, self)

    def __ge__(self, other: Real) -> Expr:
        return node("<=", other, self)

    def __and__(self, other: Expr) -> Expr:
        return node("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return node("or", self, other)


def node(op: str, *args: Real, data: Hashable = None) -> Expr:
    """Return the one ``Expr`` for this operation on these arguments."""
    lifted = tuple(map(lift, args))
    key = (op, tuple(map(id, lifted)), data)
    found = _interned.get(key)
    if found is None:
        found = _interned[key] = Expr(op, lifted, data)
    return found


def lift(value: Real) -> Expr:
    """Turn a number into a constant."""
    return value if isinstance(value, Expr) else node("constant", data=float(value) + 0.0)


def is_constant(value: Expr, number: float) -> bool:
    """Tell whether ``value`` is known, while tracing, to be ``number``."""
    return value.op == "constant" and value.data == number


def equal(a: Real, b: Real) -> Expr:
    """Compare row by row."""
    return node("==", a, b)


def where(condition: Expr, a: Real, b: Real) -> Expr:
    """Compute both and choose. An overflow or NaN in the one not chosen does no harm."""
    a, b = lift(a), lift(b)
    return a if a is b else node("where", condition, a, b)


def rarely(condition: Expr, a: Real, b: Real) -> Expr:
    """Choose like `where`, but compute ``a`` only if some row nearby needs it."""
    a, b = lift(a), lift(b)
    return a if a is b else node("rarely", condition, a, b)


def either(trouble: Expr, careful: Expr, quick: Expr) -> Expr:
    """Choose like `rarely`, but with one branch for all that a kernel computes from the result."""
    return node("either", trouble, careful, quick)


def foreign(symbol: str, arguments: Sequence[Expr], outputs: int) -> list[Expr]:
    """Call the C function ``symbol(inputs, outputs)``, whose arrays have a row of lanes each."""
    call = node("foreign", *arguments, data=(symbol, outputs))
    return [node("item", call, data=k) for k in range(outputs)]


def minimum(a: Real, b: Real) -> Expr:
    """Return the smaller. At a tie this is ``b`` and `maximum` is ``a``, so slopes add up."""
    return where(lift(a) < b, a, b)


def maximum(a: Real, b: Real) -> Expr:
    """Return the larger."""
    return where(lift(a) < b, b, a)


def sqrt(x: Real) -> Expr:
    """Return the square root."""
    return node("sqrt", x)


def floor(x: Expr) -> Expr:
    """Round down to a whole number."""
    return node("floor", x)


def lookup(table: Expr, index: Expr) -> Expr:
    """Read a table that is passed at run time. The caller keeps ``index`` inside it."""
    return node("lookup", table, index)


def polynomial(x: Expr, coefficients: Iterable[Real]) -> Expr:
    """Evaluate a polynomial whose coefficients are in rising order."""
    terms = [lift(c) for c in coefficients]
    if all(is_constant(c, 0) for c in terms):
        return lift(0)
    return node("polynomial", x, *terms)


def polynomials(x: Expr, rows: Sequence[Sequence[float]]) -> list[Expr]:
    """Evaluate many polynomials at once; ``rows[j][k]`` multiplies ``x**j`` in the k-th."""
    together = node("polynomials", x, data=tuple(map(tuple, rows)))
    return [node("item", together, data=k) for k in range(len(rows[0]))]


def weighted_sum(
    term: Callable[[Expr], Expr], points: Iterable[float], weights: Iterable[float]
) -> Expr:
    """Add up ``weight * term(point)`` in a loop, as in a quadrature rule."""
    scope = next(_serial)
    rule = tuple(zip(map(float, points), map(float, weights), strict=True))
    return node("sum", term(node("bound", data=(scope, 0))), data=(scope, rule))


def iterate(
    step: Callable[..., tuple[Sequence[Expr], Expr]], state: Sequence[Real], limit: int
) -> list[Expr]:
    """Repeat ``state, done = step(*state)`` until each row is done. It has no derivative."""
    scope = next(_serial)
    updated, done = step(*(node("bound", data=(scope, k)) for k in range(len(state))))
    loop = node("loop", *state, *updated, done, data=(scope, limit))
    return [node("item", loop, data=k) for k in range(len(state))]


def settle(roots: Sequence[Expr], careful: bool) -> list[Expr]:
    """Replace each `either` by one of its two ways."""
    done: dict[Expr, Expr] = {}
    for value in walk(roots, lambda e: () if e.op == "either" else e.args):
        if value.op == "either":
            done[value] = value.args[1 if careful else 2]
        else:
            done[value] = node(value.op, *(done[a] for a in value.args), data=value.data)
    return [done[root] for root in roots]


def walk(roots: Iterable[Expr], children: Callable[[Expr], Iterable[Expr]]) -> list[Expr]:
    """List all that ``roots`` reach, each after its children."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            stack += [
                (child, False) for child in list(children(current))[::-1] if child not in seen
            ]
    return order
