"""The Gumbel copula."""

from ..numerics.elementary import (
    exp,
    exprel,
    log,
    log_add,
    log_expm1_exp,
    log_exprel,
    log_softplus,
    softplus,
)
from ..numerics.jit.expression import Expr, equal, maximum, minimum, where
from ..numerics.roots import solve
from .base import Family
from .parameter import from_one


def log_norm(log_a: Expr, log_b: Expr, theta: Expr) -> Expr:
    """Return the log of (a**theta + b**theta)**(1 / theta)."""
    tilt = theta * (log_b - log_a)
    return where(tilt < 0, log_a + softplus(tilt) / theta, log_b + softplus(-tilt) / theta)


class Gumbel(Family):
    """C(u, v) = exp(-(a**theta + b**theta)**(1 / theta)) with a = -log(u) and b = -log(v).

    theta runs from 1, which is independence. The upper tail is dependent.
    """

    name = "gumbel"
    parameters = (from_one("theta"),)

    def evaluate(self, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        log_a, log_b = log_softplus(-x1), log_softplus(-x2)
        tilt = theta * (log_b - log_a)
        log_size = log_norm(log_a, log_b, theta)
        # A tiny norm matters only at theta = 1, where it is a factor and can be restored.
        size = exp(maximum(log_size, -500))
        restored = where(equal(theta, 1), minimum(log_size + 500, 0), 0)

        def conditional(tilt: Expr) -> Expr:
            rate = (size * exprel(-softplus(tilt) / theta) + (theta - 1)) / theta
            return -log_expm1_exp(log_softplus(tilt) + log(rate) + restored)

        logpdf = softplus(-x1) + softplus(-x2) - size
        logpdf -= (theta - 1) / theta * (softplus(tilt) + softplus(-tilt))
        logpdf += log(size + (theta - 1)) + restored - log_size
        return logpdf, conditional(tilt), conditional(-tilt)

    def invert(self, x1: Expr, p: Expr, theta: Expr) -> Expr:
        # With y = log(norm / a), solve a * expm1(y) + (theta - 1) * y = -log(p) for log(y).
        log_a, target = log_softplus(-x1), log_softplus(-p)
        start = minimum(target - log_add(log_a, theta - 1), log_softplus(target - log_a))
        log_y = solve(lambda s: s + log_add(log_a + log_exprel(exp(s)), theta - 1) - target, start)
        return -log_expm1_exp(log_a + log_expm1_exp(log_y + log(theta)) / theta)

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        return exp(-exp(log_norm(log_softplus(-x1), log_softplus(-x2), theta)))

    def tau(self, theta: Expr) -> Expr:
        return (theta - 1) / theta

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (1 / (1 - tau),)

    def tail_dependence(self, theta: float) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / theta)
