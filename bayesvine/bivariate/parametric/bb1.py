"""The BB1 (Clayton-Gumbel) copula."""

from ...compiler.expression import Expr
from ...compiler.formulas.elementary import exp, expm1, log, log1p
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...numerics.parameter import Shape, from_one, from_zero, share_of
from ..family import Family
from .gumbel import Norm, norm_partner


class BB1(Family):
    """C(u, v) = (1 + (s**delta + t**delta)**(1 / delta))**(-1 / theta), with s = u**-theta - 1.

    It is Gumbel at theta = 0 and Clayton at delta = 1. Both tails are dependent. The shape
    ``share`` is the part of -log(1 - tau) that comes from delta.

    References
    ----------
    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.
    """

    name = "bb1"
    parameters = (from_zero("theta"), from_one("delta"))
    shapes = (Shape("share", 0.5),)

    @both_ways
    def evaluate(
        self, kind: Kind, x1: Expr, x2: Expr, theta: Expr, delta: Expr
    ) -> tuple[Expr, Expr, Expr]:
        a, b = kind.softplus(-x1), kind.softplus(-x2)
        s, t = a.expm1(theta), b.expm1(theta)  # divided by theta, which may be 0
        norm = Norm(s, t, delta)
        gaps = [
            (gap / kind.of(1).plus(theta, x)).log1p(theta)
            for gap, x in zip(norm.gaps, (s, t), strict=True)
        ]
        h1, h2 = (
            (gaps[k] * (1 + theta)).plus(delta - 1, norm.growths[k]).log_odds() for k in (0, 1)
        )
        logpdf = theta * (b.value - a.value) + b.value - (1 + 2 * theta) * gaps[0].value
        bend = kind.of(1 + theta * delta).plus(delta - 1, 1 / norm.size)
        return logpdf - norm.flattening + bend.log, h1, h2

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr, delta: Expr) -> Expr:
        s, target = kind.softplus(-x1).expm1(theta), kind.softplus(-p)
        slope = 1 / (1 / s).plus(theta)

        def conditional(y: Positive) -> Positive:
            return ((slope * y.expm1()).log1p(theta) * (1 + theta)).plus(delta - 1, y)

        linear = target / (slope * (1 + theta)).plus(delta - 1)
        start = linear.least(((target / (1 + theta)).expm1(theta) / slope).log1p())
        return norm_partner(s, target.solve(conditional, start), delta).log1p(theta).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr, delta: Expr) -> Expr:
        s, t = (Logged.softplus(-x).expm1(theta) for x in (x1, x2))
        return exp(-Norm(s, t, delta).size.log1p(theta).value)

    def tau(self, theta: Expr, delta: Expr) -> Expr:
        return 1 - 2 / (theta + 2) / delta

    def from_tau(self, tau: Expr, share: Expr) -> tuple[Expr, ...]:
        strength = -log1p(-tau)
        return 2 * expm1((1 - share) * strength), exp(share * strength)

    def shapes_of(self, theta: Expr, delta: Expr) -> tuple[Expr, ...]:
        return (share_of(log(delta), log1p(theta / 2)),)

    def tail_dependence(self, theta: float, delta: float) -> tuple[float, float]:
        return 2 ** (-1 / (theta * delta)) if theta else 0.0, 2 - 2 ** (1 / delta)
