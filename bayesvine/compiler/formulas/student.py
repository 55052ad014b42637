"""Student's distribution without the incomplete beta function.

Everything takes eta = 1 / nu in [0, 1/2], so the normal limit is an ordinary point. A Student
variable t is carried as its *deviate* w = sign(t) * sqrt(nu * log(1 + t**2 / nu)), which stays
near the normal score z of the same probability and cannot overflow. In the body w / z is a
polynomial in two variables. In the tails it comes from matching the two tail probabilities.
"""

from typing import Any

import numpy as np

from ..calculus import primitive
from ..expression import (
    Expr,
    Real,
    maximum,
    polynomial,
    polynomials,
    rarely,
    sqrt,
    weighted_sum,
    where,
)
from .elementary import exprel, log, log1prel
from .roots import solve
from .tables import TABLES

_TABLE = TABLES["student"]
_LAGUERRE = np.polynomial.laguerre.laggauss(8)  # exact to rounding beyond the table's limit


def _unit(x: Expr, knee: float, end: float) -> Expr:
    """Map [0, end] onto [-1, 1], giving most of the room to x below the knee."""
    return (2 * (end + knee) / end) * x / (x + knee) - 1


def log_constant(eta: Expr) -> Expr:
    """Return the log of Student's density at 0 over the normal's."""
    return eta * polynomial(_unit(eta, _TABLE["eta_knee"], 0.5), _TABLE["constant"])


def deviate(t: Expr, log_size: Expr, eta: Expr) -> Expr:
    """Return the deviate of ``t``; where that is huge or has overflowed, use ``log(abs(t))``."""
    far = sqrt((log(eta) + 2 * log_size) / eta)
    return rarely(abs(t) > 1e100, where(t < 0, -far, far), t * sqrt(log1prel(eta * t * t)))


def bounded(w: Expr, eta: Expr) -> Expr:
    """Return t / sqrt(1 + t**2 / nu) for the Student variable t that has the deviate ``w``."""
    return w * sqrt(exprel(-eta * w * w))


def _log_tail(square: Expr, eta: Real) -> Expr:
    """Return the log tail probability at a deviate's square, up to terms free of it."""

    def term(s: Expr) -> Expr:
        y = square + 2 * s
        return 1 / sqrt(y * exprel(-y * eta) if isinstance(eta, Expr) else y)

    return log(weighted_sum(term, *_LAGUERRE)) - 0.5 * square


def _convert(x: Expr, eta: Expr, rows: Any, to_deviate: bool) -> Expr:
    limit = _TABLE["limit"] ** 2
    coefficients = polynomials(_unit(eta, _TABLE["eta_knee"], 0.5), rows)
    near = 1 + eta * polynomial(_unit(x * x, _TABLE["square_knee"], limit), coefficients)

    square = maximum(x * x, limit)
    source, target, sign = (0.0, eta, 1) if to_deviate else (eta, 0.0, -1)
    level = _log_tail(square, source) - sign * log_constant(eta)
    far = sqrt(solve(lambda q: level - _log_tail(q, target), square) / square)
    return x * rarely(x * x > limit, far, near)


@primitive
def normal_to_deviate(z: Expr, eta: Expr) -> Expr:
    """Return the Student deviate that has the same probability as the normal score ``z``."""
    return _convert(z, eta, _TABLE["to_deviate"], to_deviate=True)


@primitive
def deviate_to_normal(w: Expr, eta: Expr) -> Expr:
    """Invert `normal_to_deviate`."""
    return _convert(w, eta, _TABLE["to_normal"], to_deviate=False)
