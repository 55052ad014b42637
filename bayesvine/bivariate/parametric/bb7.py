"""The BB7 (Joe-Clayton) copula."""

from ...compiler.expression import Expr, maximum
from ...compiler.formulas.elementary import expm1, log, log1p
from ...compiler.formulas.positive import Kind, Logged, both_ways
from ...compiler.formulas.roots import solve
from ...numerics.parameter import Shape, from_one, from_zero, share_of
from ..family import Family
from .clayton import clayton_gap, clayton_partner
from .joe import Distorted, Joe, discordance, joe_theta, undistort


class BB7(Family):
    """C(u, v) = 1 - (1 - K(1 - (1 - u)**theta, 1 - (1 - v)**theta))**(1 / theta), K Clayton(delta).

    It is Clayton at theta = 1 and Joe at delta = 0. theta sets the upper tail dependence and delta
    the lower. The shape ``share`` is the part of tau that delta adds to Joe's.

    References
    ----------
    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.
    """

    name = "bb7"
    parameters = (from_one("theta"), from_zero("delta"))
    shapes = (Shape("share", 0.5),)

    @both_ways
    def evaluate(
        self, kind: Kind, x1: Expr, x2: Expr, theta: Expr, delta: Expr
    ) -> tuple[Expr, Expr, Expr]:
        u, v = (Distorted(kind.softplus(x), theta) for x in (x1, x2))
        gap1, gap2 = clayton_gap(u.inner, v.inner, delta), clayton_gap(v.inner, u.inner, delta)
        h1, h2 = (
            given.conditional(gap * (1 + delta), gap.decay()).log_odds()
            for given, gap in ((u, gap1), (v, gap2))
        )
        s, t, rest = u.inner.value, v.inner.value, gap1.decay()
        inner = delta * (t - s) + t - (1 + 2 * delta) * gap1.value
        bend = (u.survival(rest) * (1 + theta * delta)).plus(theta - 1)
        return u.log_power(v, rest) + inner + bend.log, h1, h2

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr, delta: Expr) -> Expr:
        u = Distorted(kind.softplus(x1), theta)
        gap = u.gap_at(kind.softplus(-p), delta)
        return -undistort(clayton_partner(u.inner, gap, delta), theta).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr, delta: Expr) -> Expr:
        s, t = (Distorted(Logged.softplus(x), theta).inner for x in (x1, x2))
        return undistort(s + clayton_gap(s, t, delta), theta).decay().value

    def tau(self, theta: Expr, delta: Expr) -> Expr:
        return maximum(1 - discordance(theta, delta), 0)

    def from_tau(self, tau: Expr, share: Expr) -> tuple[Expr, ...]:
        # Tau rises with delta at any theta, but not always with theta.
        theta, added = joe_theta((1 - share) * tau), share * tau
        start = log1p(2 * theta * added / (1 - tau))
        root = solve(lambda s: log1p(-tau) - log(discordance(theta, expm1(s))), start)
        return theta, maximum(expm1(root), 0)

    def shapes_of(self, theta: Expr, delta: Expr) -> tuple[Expr, ...]:
        joe = Joe().tau(theta)
        return (share_of(maximum(self.tau(theta, delta) - joe, 0), joe),)

    def tail_dependence(self, theta: float, delta: float) -> tuple[float, float]:
        return 2 ** (-1 / delta) if delta else 0.0, 2 - 2 ** (1 / theta)
