"""The Joe copula, and the distortion w -> 1 - (1 - w)**(1 / theta) of BB6, BB7 and BB8 too."""

import math
from collections.abc import Callable
from functools import partial

from ...compiler.expression import Expr, maximum
from ...compiler.formulas.elementary import exp, log, log1p
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...compiler.formulas.roots import integrate, solve
from ...numerics.parameter import from_one
from ..family import Family


class Distorted:
    """One argument u of a copula 1 - (1 - K)**(1 / theta), where K is an inner copula.

    With p = (1 - u)**theta, the inner copula is taken at 1 - p. Below, ``gap`` is
    log((1 - p) / K), and ``rest`` is 1 - exp(-gap).

    Attributes
    ----------
    depth, odds, inner
        -log(1 - u), (1 - p) / p and -log(1 - p).
    """

    def __init__(self, depth: Positive, theta: Expr) -> None:
        self.depth, self.theta = depth, theta
        self.odds = (depth * theta).expm1()
        self.inner = (1 / self.odds).log1p()

    def conditional(self, gap: Positive, rest: Positive) -> Positive:
        """Return -log of the other argument's distribution given this one, if K is a product."""
        return gap.plus(1 - 1 / self.theta, (self.odds * rest).log1p())

    def survival(self, rest: Positive) -> Positive:
        """Return 1 - K."""
        return (self.odds * rest + 1) / (self.odds + 1)

    def log_power(self, other: "Distorted", rest: Positive) -> Expr:
        """Return the log of (1 - K)**(1 / theta - 2) * ((1 - u) * (1 - v))**(theta - 1)."""
        theta, lift = self.theta, (self.odds * rest).log1p().value
        a, b = self.depth.value, other.depth.value
        return theta * (a - b) + b + (1 / theta - 2) * lift

    def gap_at(self, target: Positive, extra: Expr) -> Positive:
        """Solve ``conditional(gap) + extra * gap = target``."""
        # Either term alone bounds the gap; the 0.02 keeps the second bound finite at theta = 1.
        steep = self.odds / (target / (1.02 - 1 / self.theta)).expm1()
        start = 1 / (steep + target.of(1 + extra) / target)
        return target.solve(lambda gap: self.conditional(gap * (1 + extra), gap.decay()), start)


def undistort(inner: Positive, theta: Expr) -> Positive:
    """Turn -log(1 - p) back into -log(1 - u)."""
    return inner.complement() / theta


def discordance(theta: Expr, delta: Expr | None = None) -> Expr:
    """Return 1 - tau, when the inner copula is a product or Clayton's with parameter ``delta``."""

    def term(tail: Expr) -> Expr:
        u = Distorted(Logged.of(maximum(-log(tail), 1e-200)), theta)
        ratio = u.inner if delta is None else u.inner.decay(delta)
        return tail * (u.odds * ratio).value

    # The integrand turns sharply where (1 + delta) * p is 1.
    knee = 1.0 if delta is None else exp(-log1p(delta) / theta)
    total = integrate(term, 0, knee, 12)
    return 4 / theta * (total if delta is None else total + integrate(term, knee, 1, 12))


def theta_from_tau(
    discordant: Callable[[Expr], Expr], tau: Expr, slope: Expr | float = 1.8
) -> Expr:
    """Solve ``discordant(theta) = 1 - tau``; theta - 1 is about ``slope * tau / (1 - tau)``."""
    start = log1p(slope * tau / (1 - tau))
    return maximum(exp(solve(lambda s: log1p(-tau) - log(discordant(exp(s))), start)), 1)


joe_theta = partial(theta_from_tau, discordance)


class Joe(Family):
    """C(u, v) = 1 - (p + q - p q)**(1 / theta), with p = (1 - u)**theta and q = (1 - v)**theta.

    theta runs from 1, which is independence. The upper tail is dependent.

    References
    ----------
    Joe, H. (1993). Parametric families of multivariate distributions with given margins. Journal of
    Multivariate Analysis 46, 262-282.
    """

    name = "joe"
    parameters = (from_one("theta"),)

    @both_ways
    def evaluate(self, kind: Kind, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        u, v = (Distorted(kind.softplus(x), theta) for x in (x1, x2))
        p, q = 1 / (u.odds + 1), 1 / (v.odds + 1)
        logpdf = u.log_power(v, q) + u.survival(q).plus(theta - 1).log
        return logpdf, u.conditional(v.inner, q).log_odds(), v.conditional(u.inner, p).log_odds()

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr) -> Expr:
        gap = Distorted(kind.softplus(x1), theta).gap_at(kind.softplus(-p), 0 * theta)
        return -undistort(gap, theta).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        u, v = (Distorted(Logged.softplus(x), theta) for x in (x1, x2))
        return undistort(u.inner + v.inner, theta).decay().value

    def tau(self, theta: Expr) -> Expr:
        return maximum(1 - discordance(theta), 0)

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (joe_theta(tau),)

    def tail_dependence(self, theta: float) -> tuple[float, float]:
        return 0.0, 2 - math.pow(2, 1 / theta)
