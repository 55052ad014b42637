"""The BB8 (Joe-Frank) copula."""

from ...compiler.expression import Expr, equal, maximum, minimum, where
from ...compiler.formulas.elementary import log1p, softplus
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...compiler.formulas.roots import integrate
from ...compiler.links import Link
from ...compiler.scales import logit
from ...numerics.parameter import Parameter, Shape, from_one
from ..family import Family
from .joe import Distorted, theta_from_tau, undistort


def _argument(kind: Kind, x: Expr, theta: Expr, delta: Expr) -> tuple[Distorted, Positive]:
    """Return the distortion of delta * u, and -log((1 - p) / eta)."""
    u = Distorted((kind.of(delta) / kind.exp(-x).plus(1 - delta)).log1p(), theta)
    room = (kind.exp(_end(delta) - softplus(x)) * delta).log1p() * theta
    return u, (room.decay() / u.odds).log1p()


def _workable(delta: Expr) -> Expr:
    """Keep 1 / delta finite. So small a delta is independence for any theta below 1e280."""
    return maximum(delta, 1e-300)


def _end(delta: Expr) -> Expr:
    """Return -log(1 - delta)."""
    return where(equal(delta, 1), 1e101, -log1p(-delta))


def _discordance(theta: Expr, delta: Expr) -> Expr:
    def term(w: Expr) -> Expr:
        u, gap = _argument(Logged, logit(minimum(w, 1 - 1e-16)), theta, delta)
        return (gap * u.odds).value * (1 - delta * w)

    return 4 / (theta * delta) * integrate(term, 0, 1, 12)


class BB8(Family):
    """C(u, v) = (1 - (1 - (1 - p) (1 - q) / eta)**(1 / theta)) / delta.

    Here p = (1 - delta u)**theta, q likewise, and eta = 1 - (1 - delta)**theta. It is Joe at
    delta = 1, and tends to Frank as delta falls with theta * delta fixed. Only Joe's upper tail is
    dependent. The shape is delta itself.

    References
    ----------
    Joe, H. (1993). Parametric families of multivariate distributions with given margins. Journal of
    Multivariate Analysis 46, 262-282.

    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.
    """

    name = "bb8"
    parameters = (from_one("theta"), Parameter("delta", 0.0, 1.0, "(]", Link.EXP, (1e-4, 1.0)))
    shapes = (Shape("delta", 0.7),)

    @both_ways
    def evaluate(
        self, kind: Kind, x1: Expr, x2: Expr, theta: Expr, delta: Expr
    ) -> tuple[Expr, Expr, Expr]:
        delta = _workable(delta)
        (u, gap2), (v, gap1) = (_argument(kind, x, theta, delta) for x in (x1, x2))
        rest1, rest2 = gap1.decay(), gap2.decay()
        scale = kind.of(delta) / kind.of(theta * _end(delta)).decay()
        logpdf = u.log_power(v, rest1) + (u.survival(rest1).plus(theta - 1) * scale).log
        return logpdf, u.conditional(gap1, rest1).log_odds(), v.conditional(gap2, rest2).log_odds()

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr, delta: Expr) -> Expr:
        delta = _workable(delta)
        gap = _argument(kind, x1, theta, delta)[0].gap_at(kind.softplus(-p), 0 * theta)
        whole = kind.of(theta * _end(delta))
        depth = undistort(gap + whole.complement(), theta)
        room = (gap.decay() * whole.expm1()).log1p() / theta
        return (depth.expm1() / room.decay()).log

    def cdf(self, x1: Expr, x2: Expr, theta: Expr, delta: Expr) -> Expr:
        delta = _workable(delta)
        (u, _), (_, gap) = (_argument(Logged, x, theta, delta) for x in (x1, x2))
        return (undistort(u.inner + gap, theta).decay() / delta).value

    def tau(self, theta: Expr, delta: Expr) -> Expr:
        return maximum(1 - _discordance(theta, _workable(delta)), 0)

    def from_tau(self, tau: Expr, delta: Expr) -> tuple[Expr, ...]:
        slope = (1.8 + 5 * (1 - delta)) / delta
        return theta_from_tau(lambda theta: _discordance(theta, delta), tau, slope), delta

    def shapes_of(self, theta: Expr, delta: Expr) -> tuple[Expr, ...]:
        return (delta,)

    def tail_dependence(self, theta: float, delta: float) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / theta) if delta == 1 else 0.0
