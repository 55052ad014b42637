"""Exponentials and logarithms for traced formulas, accurate where the plain forms cancel.

They saturate and never return an infinity: `exp` is 0 below -708.7 and stops growing at 709, and
`log` takes normal positive numbers.
"""

import math

from ..calculus import constant_between_jumps, primitive, with_slopes
from ..expression import Expr, Real, equal, lift, maximum, minimum, node, polynomial, sqrt, where
from .tables import TABLES

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased whole exponent in the low bits


def _exp_parts(x: Expr) -> tuple[Expr, Expr, Expr]:
    """Return ``scale, r, q`` with exp(x) = scale * (1 + r + r**2 * q)."""
    x = minimum(maximum(x, -709.0), 709.0)
    rounded = constant_between_jumps(x * (1 / math.log(2)) + _ROUNDER)
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return node("power_of_two", rounded), r, polynomial(r, TABLES["exp"])


def _exp_values(x: Expr) -> tuple[Expr, Expr]:
    scale, r, q = _exp_parts(x)
    tail = r + r * r * q
    return scale * tail + scale, scale * tail + (scale - 1)


def exp(x: Real) -> Expr:
    """Return e**x."""
    value = _exp_values(x := lift(x))[0]
    return with_slopes(value, (x, with_slopes(value, (x, value))))  # Halley's method needs two


def expm1(x: Expr) -> Expr:
    """Return e**x - 1."""
    return with_slopes(_exp_values(x)[1], (x, exp(x)))


def exprel(x: Expr) -> Expr:
    """Return (e**x - 1) / x, which is 1 at 0."""
    scale, r, q = _exp_parts(x)
    full, small = exp(x), equal(scale, 1)
    value = where(small, 1 + r * q, expm1(x) / x)
    return with_slopes(value, (x, where(small, value - q, (full - value) / x)))


def _log_parts(f: Expr, exponent: Expr) -> tuple[Expr, Expr, Expr]:
    """Return log((1 + f) * 2**exponent), 1 / (2 + f), and the series that they rest on."""
    half = 1 / (2 + f)
    s = f * half
    series = s * polynomial(s * s, TABLES["log"])
    return exponent * math.log(2) + (f + s * (s * series - f)), half, series


def log(x: Real) -> Expr:
    """Return the natural logarithm."""
    value = _log_parts(node("mantissa", x) - 1, node("exponent", x))[0]
    return with_slopes(value, (lift(x), 1 / lift(x)))


def _log1p_parts(x: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    exponent = node("exponent", 1 + x)
    small = equal(exponent, 0)
    return small, *_log_parts(where(small, x, node("mantissa", 1 + x) - 1), exponent)


def log1p(x: Expr) -> Expr:
    """Return log(1 + x)."""
    return with_slopes(_log1p_parts(x)[1], (x, 1 / (1 + x)))


def log1prel(x: Expr) -> Expr:
    """Return log(1 + x) / x, which is 1 at 0."""
    small, _, half, series = _log1p_parts(x)
    value = where(small, half * (2 + x * half * series), log1p(x) / x)
    inverse = 1 / (1 + x)
    slope = where(small, -half * (inverse + half * series), (inverse - value) / x)
    return with_slopes(value, (x, slope))


def _magnitude(x: Expr) -> Expr:
    # x and -x then share one exponential.
    return abs(x.args[0] if x.op == "neg" else x)


def sigmoid(x: Expr) -> Expr:
    """Return 1 / (1 + e**-x)."""
    small = exp(-_magnitude(x))
    larger = 1 / (1 + small)
    return with_slopes(where(x < 0, small * larger, larger), (x, small * larger * larger))


def softplus(x: Expr) -> Expr:
    """Return log(1 + e**x)."""
    return with_slopes(maximum(x, 0) + log1p(exp(-_magnitude(x))), (x, sigmoid(x)))


def log_softplus(x: Expr) -> Expr:
    """Return log(log(1 + e**x)). At x = -logit(u) it is log(-log(u))."""
    linear = x < -40
    value = where(linear, x, log(softplus(x)))
    return with_slopes(value, (x, where(linear, 1, sigmoid(x) / softplus(x))))


def logaddexp(a: Expr, b: Expr) -> Expr:
    """Return log(e**a + e**b)."""
    value = maximum(a, b) + log1p(exp(-abs(a - b)))
    return with_slopes(value, (a, sigmoid(a - b)), (b, sigmoid(-(a - b))))


@primitive
def log_exprel(x: Expr) -> Expr:
    """Return log((e**x - 1) / x)."""
    return maximum(x, 0) + log(exprel(-abs(x)))


def log_expm1(x: Expr) -> Expr:
    """Return log(e**x - 1) for x of at least 1e-300."""
    rest = -expm1(-x)
    return with_slopes(x + log(rest), (x, 1 / rest))


def log_expm1_exp(x: Expr) -> Expr:
    """Return log(exp(e**x) - 1), the inverse of `log_softplus`."""
    linear, y = x < -40, exp(x)
    return with_slopes(where(linear, x, log_expm1(y)), (x, where(linear, 1, y / -expm1(-y))))


def log_decay_exp(x: Expr) -> Expr:
    """Return log(1 - exp(-e**x))."""
    linear, y = x < -40, exp(x)
    rest = -expm1(-y)
    return with_slopes(where(linear, x, log(rest)), (x, where(linear, 1, y * exp(-y) / rest)))


@primitive
def log_log1p_over(theta: Expr, x: Expr) -> Expr:
    """Return log(log(1 + theta * e**x) / theta), which is x at theta = 0."""
    large = x + log(theta) > 40
    return where(large, 0, x) + log(
        where(large, (x + log(theta)) / theta, log1prel(theta * exp(x)))
    )


def log_add(x: Expr, c: Expr, y: Real = 0.0) -> Expr:
    """Return log(e**x + c * e**y) for c that may be exactly 0, as at the edge of a range."""
    top = where(equal(c, 0), x, maximum(x, y))
    term, scale = exp(x - top), exp(minimum(y - top, 600))
    total = term + c * scale
    slopes = (x, term / total), (c, scale / total), (lift(y), c * scale / total)
    return with_slopes(top + log(total), *slopes)


def sin(x: Expr) -> Expr:
    """Return the sine, one row at a time: not for hot loops."""
    sine, cosine = (node("libm", x, data=name) for name in ("sin", "cos"))
    return with_slopes(sine, (x, with_slopes(cosine, (x, -sine))))


def arcsin(x: Expr) -> Expr:
    """Return the inverse sine, one row at a time: not for hot loops."""
    return with_slopes(node("libm", x, data="asin"), (x, 1 / sqrt((1 - x) * (1 + x))))
