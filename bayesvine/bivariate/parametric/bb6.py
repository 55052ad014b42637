"""The BB6 (Joe-Gumbel) copula."""

from ...compiler.expression import Expr, maximum
from ...compiler.formulas.elementary import exp, expm1, log, log1p
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...numerics.parameter import Shape, from_one, share_of
from ..family import Family
from .gumbel import Norm, norm_partner
from .joe import Distorted, discordance, joe_theta, undistort


class BB6(Family):
    """C(u, v) = 1 - (1 - K(1 - (1 - u)**theta, 1 - (1 - v)**theta))**(1 / theta), K Gumbel(delta).

    It is Gumbel at theta = 1 and Joe at delta = 1. The upper tail is dependent. The shape
    ``share`` is the part of -log(1 - tau) that comes from delta.

    References
    ----------
    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.
    """

    name = "bb6"
    parameters = (from_one("theta"), from_one("delta"))
    shapes = (Shape("share", 0.5),)

    @both_ways
    def evaluate(
        self, kind: Kind, x1: Expr, x2: Expr, theta: Expr, delta: Expr
    ) -> tuple[Expr, Expr, Expr]:
        u, v = (Distorted(kind.softplus(x), theta) for x in (x1, x2))
        norm = Norm(u.inner, v.inner, delta)
        h1, h2 = (
            given.conditional(gap, gap.decay()).plus(delta - 1, growth).log_odds()
            for given, gap, growth in zip((u, v), norm.gaps, norm.growths, strict=True)
        )
        rest = norm.gaps[0].decay()
        survival = u.survival(rest)
        bend = survival.plus(theta - 1).plus(theta * (delta - 1), survival / norm.size)
        inner = v.inner.value - norm.gaps[0].value - norm.flattening
        return u.log_power(v, rest) + inner + bend.log, h1, h2

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr, delta: Expr) -> Expr:
        u, target = Distorted(kind.softplus(x1), theta), kind.softplus(-p)

        def conditional(gap: Positive) -> Positive:
            return u.conditional(gap, gap.decay()).plus(delta - 1, (gap / u.inner).log1p())

        steep = u.inner * (target / (delta + 0.02 - 1 / theta)).expm1()
        gap = target.solve(conditional, 1 / (1 / steep + 1 / target))
        return -undistort(norm_partner(u.inner, (gap / u.inner).log1p(), delta), theta).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr, delta: Expr) -> Expr:
        u, v = (Distorted(Logged.softplus(x), theta) for x in (x1, x2))
        return undistort(Norm(u.inner, v.inner, delta).size, theta).decay().value

    def tau(self, theta: Expr, delta: Expr) -> Expr:
        return maximum(1 - discordance(theta) / delta, 0)

    def from_tau(self, tau: Expr, share: Expr) -> tuple[Expr, ...]:
        strength = -log1p(-tau)
        return joe_theta(-expm1((share - 1) * strength)), exp(share * strength)

    def shapes_of(self, theta: Expr, delta: Expr) -> tuple[Expr, ...]:
        return (share_of(log(delta), maximum(-log(discordance(theta)), 0)),)

    def tail_dependence(self, theta: float, delta: float) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / (theta * delta))
