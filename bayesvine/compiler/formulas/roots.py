"""Root finding and quadrature inside traced formulas."""

import math
from collections.abc import Callable

import numpy as np

from ...support.arrays import Floats
from ..calculus import constant_between_jumps, derivative, with_slopes
from ..expression import Expr, Real, iterate, maximum, node, weighted_sum, where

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

    state = [start, -math.inf, math.inf, math.inf, math.inf]
    return _implicit(function, iterate(step, state, _STEPS)[0])


def solve_quickly(function: Callable[[Expr], Expr], start: Expr) -> Expr:
    """Find a positive root from a good start by Halley's method; it is 0 if that fails."""

    def step(x: Expr, _: Expr) -> tuple[list[Expr], Expr]:
        residual = function(x)
        slope = derivative(residual, x)
        square, bend = slope * slope, 0.5 * residual * derivative(slope, x)
        move = -residual * slope / maximum(square - bend, 0.3 * square)
        # What is left is about the cube of these shares.
        settled = (abs(move) <= 1e-5 * x) & (abs(bend) <= 1e-5 * square)
        new = maximum(x + move, 0.1 * x)
        return [new, where(settled, new, 0)], settled

    return _implicit(function, iterate(step, [start, 0], 12)[1])


def _implicit(function: Callable[[Expr], Expr], found: Expr) -> Expr:
    def moving(root: Expr) -> Expr:
        residual = function(root)
        return with_slopes(root, (residual, -1 / derivative(residual, root)))

    # The slopes rest on the root too, which a second derivative must see move.
    return moving(node("held", moving(constant_between_jumps(found)), data=0))


def tanh_sinh(density: int) -> tuple[Floats, Floats]:
    """Return the log-odds of the points of a rule on (0, 1), and their weights.

    It resolves sharp features at either end. There are ``6.5 * density`` points.
    """
    t = np.arange(-int(3.25 * density), int(3.25 * density) + 1) / density
    x = np.pi * np.sinh(t)
    return x, np.pi / density * np.cosh(t) / (2 + 2 * np.cosh(x))


def integrate(function: Callable[[Expr], Expr], a: Real, b: Real, density: int = 16) -> Expr:
    """Integrate by the `tanh_sinh` rule."""
    x, weights = tanh_sinh(density)
    return (b - a) * weighted_sum(
        lambda s: function(a + (b - a) * s), 1 / (1 + np.exp(-x)), weights
    )
