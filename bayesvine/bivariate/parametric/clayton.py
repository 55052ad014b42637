"""The Clayton copula."""

from ...compiler.expression import Expr
from ...compiler.formulas.elementary import exp, log1p
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...numerics.parameter import from_zero
from ..family import Family


def clayton_gap(a: Positive, b: Positive, theta: Expr) -> Positive:
    """Return log(u / C) at a = -log(u) and b = -log(v)."""
    return (a.exp(theta * (b.value - a.value)) * b.decay(theta)).log1p(theta)


def clayton_partner(a: Positive, gap: Positive, theta: Expr) -> Positive:
    """Solve `clayton_gap` for b."""
    return (a.exp(theta * a.value) * gap.expm1(theta)).log1p(theta)


class Clayton(Family):
    """C(u, v) = (u**-theta + v**-theta - 1)**(-1 / theta), for theta from 0 up.

    It is independence at 0. The lower tail is dependent.

    References
    ----------
    Clayton, D. G. (1978). A model for association in bivariate life tables and its application in
    epidemiological studies of familial tendency in chronic disease incidence. Biometrika 65,
    141-151.
    """

    name = "clayton"
    parameters = (from_zero("theta"),)

    @both_ways
    def evaluate(self, kind: Kind, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        a, b = kind.softplus(-x1), kind.softplus(-x2)
        tilt = kind.exp(theta * (b.value - a.value))  # one exponential serves both gaps
        gap1, gap2 = (tilt * b.decay(theta)).log1p(theta), (a.decay(theta) / tilt).log1p(theta)
        logpdf = log1p(theta) + theta * (b.value - a.value) + b.value - (1 + 2 * theta) * gap1.value
        return logpdf, (gap1 * (1 + theta)).log_odds(), (gap2 * (1 + theta)).log_odds()

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr) -> Expr:
        return clayton_partner(
            kind.softplus(-x1), kind.softplus(-p) / (1 + theta), theta
        ).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        a, b = Logged.softplus(-x1), Logged.softplus(-x2)
        return exp(-a.value - clayton_gap(a, b, theta).value)

    def tau(self, theta: Expr) -> Expr:
        return theta / (theta + 2)

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (2 * tau / (1 - tau),)

    def tail_dependence(self, theta: float) -> tuple[float, float]:
        return 2 ** (-1 / theta) if theta else 0.0, 0.0
