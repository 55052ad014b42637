"""Root finding and quadrature inside traced formulas."""

import math
from collections.abc import Callable

import numpy as np

from .jit.calculus import derivative, with_slopes
from .jit.expression import Expr, Real, iterate, weighted_sum, where

_STEPS = 300
_LAST_STEP = 1e-9  # the error left by a Newton step is about its square


def solve(function: Callable[[Expr], Expr], start: Real) -> Expr:
    """Find the root of an increasing function on the real line.

    Newton's method runs inside a bracket, which it bisects when a step leaves it or fails to
    shrink. The root's derivatives are those of the implicit function theorem.
    """

    def step(x: Expr, low: Expr, high: Expr, last: Expr, before: Expr) -> tuple[list[Expr], Expr]:
        residual = function(x)
        slope = derivative(residual, x)
        move = -residual / slope
        below = residual < 0
        low, high = where(below, x, low), where(below, high, x)
        size = 1 + abs(x)
        closed = high - low < math.inf
        usable = (slope > 0) & (slope < math.inf)
        settled = usable & (abs(move) <= _LAST_STEP * size)
        inside = (low < x + move) & (x + move < high)
        trusted = usable & inside & (abs(move) <= where(closed, 0.5 * before, 1e3 * size))
        fallback = where(closed, 0.5 * (low + high) - x, where(below, 2 * size, -2 * size))
        move = where(settled | trusted, move, fallback)
        return [x + move, low, high, abs(move), last], settled | (high - low <= 4e-16 * size)

    root = iterate(step, [start, -math.inf, math.inf, math.inf, math.inf], _STEPS)[0]
    residual = function(root)
    return with_slopes(root, (residual, -1 / derivative(residual, root)))


def integrate(function: Callable[[Expr], Expr], a: Real, b: Real, density: int = 16) -> Expr:
    """Integrate by the tanh-sinh rule, which resolves sharp features at either end.

    ``density`` is the number of points to a unit of the rule's variable; there are 6.5 units.
    """
    t = np.arange(-int(3.25 * density), int(3.25 * density) + 1) / density
    points = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.pi / density * np.cosh(t) * points * points[::-1]
    return (b - a) * weighted_sum(lambda s: function(a + (b - a) * s), points, weights)
