"""Exact derivatives of traced formulas, by forward accumulation."""

from collections.abc import Callable, Sequence
from functools import wraps

from .expression import Expr, Real, is_constant, lift, node, polynomial, rarely, walk, where

# Operations that are constant between jumps, or that hide what they were made from.
_OPAQUE = frozenset(
    {"<", "<=", "==", "and", "or", "floor", "lookup", "held", "loop", "foreign"}
    | {"power_of_two", "exponent"}
)
FOR_GOOD = -1  # marks a held value that no derivative of any order depends on


def constant_between_jumps(value: Expr) -> Expr:
    """Hide a value from derivatives of every order."""
    return node("held", value, data=FOR_GOOD)


def with_slopes(value: Expr, *slopes: tuple[Expr, Real]) -> Expr:
    """Give ``value`` its partial derivatives, as pairs of an input and the slope in it."""
    return node("rule", value, *(part for pair in slopes for part in pair))


def primitive(function: Callable[..., Expr]) -> Callable[..., Expr]:
    """Differentiate ``function`` once in each argument, however many inputs those depend on."""

    @wraps(function)
    def traced(*args: Real) -> Expr:
        held = [node("held", a, data=k) for k, a in enumerate(args)]
        value = function(*held)
        return with_slopes(value, *((h.args[0], derivative(value, h)) for h in held))

    return traced


def derivative(value: Expr, variable: Expr) -> Expr:
    """Differentiate one value."""
    return derivatives([value], variable)[0]


def derivatives(values: Sequence[Expr], variable: Expr) -> list[Expr]:
    """Differentiate several values in one variable, sharing the work."""
    slope: dict[Expr, Expr] = {}
    for current in walk(values, lambda e: () if e is variable else _sources(e)):
        if current is variable:
            slope[current] = lift(1)
        elif all(is_constant(slope[a], 0) for a in _sources(current)):
            slope[current] = lift(0)
        else:
            slope[current] = _chain(current, slope)
    return [slope[v] for v in values]


def differentiable(slopes: Sequence[Expr]) -> list[Expr]:
    """Return the same first derivatives in a form that can be differentiated again.

    What was held to take a partial derivative is let go. What is held for good, or hidden from the
    chain rule, would silently count as constant; the second is refused.
    """
    done: dict[Expr, Expr] = {}
    for value in walk(slopes, lambda e: e.args):
        inner = value.args[0] if value.op == "rule" else value
        if inner.op == "held" and inner.data != FOR_GOOD:
            done[value] = done[inner.args[0]]
        else:
            done[value] = node(value.op, *(done[a] for a in value.args), data=value.data)
    found = [done[slope] for slope in slopes]
    if any(value.op in ("loop", "foreign") for value in walk(found, _sources)):
        raise NotImplementedError(
            "bayesvine has no second derivatives for a custom family, or for an edge between two "
            "discrete variables. Take differences of the gradient."
        )
    return found


def _sources(value: Expr) -> tuple[Expr, ...]:
    if value.op in _OPAQUE:
        return ()
    if value.op == "rule":
        return value.args[1::2]
    return value.args[1:] if value.op in ("where", "rarely", "either") else value.args


def _chain(value: Expr, slope: dict[Expr, Expr]) -> Expr:
    a, *rest = value.args
    match value.op:
        case "add":
            return slope[a] + slope[rest[0]]
        case "sub":
            return slope[a] - slope[rest[0]]
        case "mul":
            return slope[a] * rest[0] + a * slope[rest[0]]
        case "neg":
            return -slope[a]
        case "reciprocal":
            return -(slope[a] * value) * value
        case "mantissa":
            return slope[a] * value / a
        case "abs":
            return where(a < 0, -slope[a], slope[a])
        case "sqrt":
            return slope[a] * (0.5 / value)
        case "where":
            return where(a, slope[rest[0]], slope[rest[1]])
        case "rarely":
            return rarely(a, slope[rest[0]], slope[rest[1]])
        case "either":
            return node("either", a, slope[rest[0]], slope[rest[1]])
        case "watched":
            return slope[a]
        case "rule":
            return sum((slope[x] * s for x, s in zip(rest[::2], rest[1::2], strict=True)), lift(0))
        case "polynomial":
            in_x = polynomial(a, [k * c for k, c in enumerate(rest)][1:])
            return slope[a] * in_x + polynomial(a, [slope[c] for c in rest])
        case "polynomials":
            rows = tuple(tuple(j * c for c in row) for j, row in enumerate(value.data))
            return node("polynomials", a, data=rows[1:])
        case "item":
            return node("item", slope[a], data=value.data) * slope[a.args[0]]
        case "sum":
            return node("sum", slope[a], data=value.data)
    raise TypeError(f"No derivative is defined for the operation {value.op!r}.")
