"""The Gumbel copula."""

from ...compiler.expression import Expr, where
from ...compiler.formulas.elementary import exp
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...numerics.parameter import from_one
from ..family import Family


class Norm:
    """N = (a**power + b**power)**(1 / power), on which Gumbel, BB1, BB6 and Tawn are built.

    Attributes
    ----------
    size
        N.
    growths
        log(N / a) and log(N / b).
    gaps
        N - a and N - b.
    """

    def __init__(self, a: Positive, b: Positive, power: Expr) -> None:
        tilt = power * (b / a).log
        self.growths = a.softplus(tilt) / power, a.softplus(-tilt) / power
        self.size = a.choose(tilt < 0, b) * a.exp(where(tilt < 0, *(y.value for y in self.growths)))
        self.gaps = [self.size * y.decay() for y in self.growths]
        # -log(dN/da * dN/db)
        self.flattening = (power - 1) * (self.growths[0].value + self.growths[1].value)


def norm_partner(a: Positive, growth: Positive, power: Expr) -> Positive:
    """Find the b at which log(N / a) is ``growth``."""
    return a * a.exp(-(growth * power).log_odds() / power)


class Gumbel(Family):
    """C(u, v) = exp(-(a**theta + b**theta)**(1 / theta)) with a = -log(u) and b = -log(v).

    theta runs from 1, which is independence. The upper tail is dependent.

    References
    ----------
    Gumbel, E. J. (1960). Distributions des valeurs extrêmes en plusieurs dimensions. Publications
    de l'Institut de Statistique de l'Université de Paris 9, 171-173.
    """

    name = "gumbel"
    parameters = (from_one("theta"),)

    @both_ways
    def evaluate(self, kind: Kind, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        a, b = kind.softplus(-x1), kind.softplus(-x2)
        norm = Norm(a, b, theta)
        h1, h2 = (norm.gaps[k].plus(theta - 1, norm.growths[k]).log_odds() for k in (0, 1))
        bend = kind.of(1).plus(theta - 1, 1 / norm.size)
        return a.value + b.value - norm.size.value - norm.flattening + bend.log, h1, h2

    @both_ways
    def invert(self, kind: Kind, x1: Expr, p: Expr, theta: Expr) -> Expr:
        a, target = kind.softplus(-x1), kind.softplus(-p)
        start = (target / a.plus(theta - 1)).least((target / a).log1p())
        growth = target.solve(lambda y: (a * y.expm1()).plus(theta - 1, y), start)
        return norm_partner(a, growth, theta).log_odds()

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        return exp(-Norm(Logged.softplus(-x1), Logged.softplus(-x2), theta).size.value)

    def tau(self, theta: Expr) -> Expr:
        return (theta - 1) / theta

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (1 / (1 - tau),)

    def tail_dependence(self, theta: float) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / theta)
