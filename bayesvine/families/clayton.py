"""The Clayton copula."""

import math

from ..numerics.elementary import (
    exp,
    exprel,
    log1p,
    log1prel,
    log_expm1,
    log_expm1_exp,
    log_exprel,
    log_log1p_over,
    log_softplus,
    softplus,
)
from ..numerics.jit.expression import Expr, maximum, minimum, where
from .base import Family
from .parameter import from_zero

# Past this, a conditional's log-odds are linear to rounding, and are continued as such.
_LINEAR = 100.0


def _conditional(x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr]:
    """Return log(u1 / C), and the log-odds of P(U2 <= u2 | u1) = (C / u1)**(1 + theta)."""
    a, b = softplus(-x1), softplus(-x2)
    tilt = theta * (b - a)
    ratio = exp(minimum(maximum(tilt, -3 * _LINEAR), _LINEAR))
    q = ratio * maximum(b, math.exp(-_LINEAR)) * exprel(-theta * b)
    gap = q * log1prel(theta * q) + where(tilt > _LINEAR, (tilt - _LINEAR) / theta, 0)
    beyond = maximum(x2 - _LINEAR, 0) + maximum(-tilt - 3 * _LINEAR, 0)
    return gap, beyond - log_expm1((1 + theta) * gap)


class Clayton(Family):
    """C(u, v) = (u**-theta + v**-theta - 1)**(-1 / theta), for theta from 0 up.

    It is independence at 0. The lower tail is dependent.
    """

    name = "clayton"
    parameters = (from_zero("theta"),)

    def evaluate(self, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        a, b = softplus(-x1), softplus(-x2)
        gap, h1 = _conditional(x1, x2, theta)
        logpdf = log1p(theta) + theta * (b - a) + b - (1 + 2 * theta) * gap
        return logpdf, h1, _conditional(x2, x1, theta)[1]

    def invert(self, x1: Expr, p: Expr, theta: Expr) -> Expr:
        log_q = log_softplus(-p) - log1p(theta) + log_exprel(softplus(-p) * (theta / (1 + theta)))
        return -log_expm1_exp(log_log1p_over(theta, log_q + theta * softplus(-x1)))

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        return exp(-softplus(-x1) - _conditional(x1, x2, theta)[0])

    def tau(self, theta: Expr) -> Expr:
        return theta / (theta + 2)

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (2 * tau / (1 - tau),)

    def tail_dependence(self, theta: float) -> tuple[float, float]:
        return 2 ** (-1 / theta) if theta else 0.0, 0.0
