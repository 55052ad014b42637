"""The Frank copula."""

import math

from scipy import special

from ...compiler.expression import Expr, maximum, minimum, polynomial, rarely, where
from ...compiler.formulas.elementary import (
    exp,
    exprel,
    log,
    log1prel,
    log_exprel,
    log_log1p_over,
    sigmoid,
    softplus,
)
from ...compiler.formulas.roots import solve
from ...compiler.links import Link
from ...numerics.parameter import FAR, Parameter
from ..family import Family

# tau / theta in powers of theta**2; it converges for |theta| < 2 pi.
_TAU_SERIES = [
    8 * (-1) ** (k + 1) * special.zeta(2 * k) / ((2 * k + 1) * (2 * math.pi) ** (2 * k))
    for k in range(1, 18)
]


def _sign(theta: Expr) -> Expr:
    # A negative theta is the positive one with the second argument reflected.
    return where(theta < 0, -1, 1)


def _ratio(x: Expr, size: Expr) -> Expr:
    """Return log((1 - exp(-size * u)) / (1 - exp(-size * (1 - u)))) for u with log-odds ``x``."""
    return x + log(exprel(-size * sigmoid(x)) / exprel(-size * sigmoid(-x)))


def _denominator(x1: Expr, x2: Expr, size: Expr) -> tuple[Expr, Expr]:
    """Return size * (v - u), and the density's denominator scaled to be of order 1 / size."""
    upper = x1 + x2 > 0  # complements keep the difference accurate near (1, 1)
    tilt = size * where(upper, sigmoid(-x1) - sigmoid(-x2), sigmoid(x2) - sigmoid(x1))
    below, above = (sigmoid(x) * exprel(-size * sigmoid(x)) for x in (x2, -x2))
    small = exp(-abs(tilt))
    return tilt, where(tilt < 0, small * below + above, below + small * above)


class Frank(Family):
    """C(u, v) = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta, for any theta.

    It is independence at 0, and has no tail dependence.

    References
    ----------
    Frank, M. J. (1979). On the simultaneous associativity of F(x,y) and x+y-F(x,y). Aequationes
    Mathematicae 19, 194-226.
    """

    name = "frank"
    # The estimate's standard error is about the same at any asinh(theta / 7).
    parameters = (Parameter("theta", -math.inf, math.inf, "()", Link.SINH, (-FAR, FAR), 7.0),)
    rotations = (0,)

    def evaluate(self, x1: Expr, x2: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        sign, size = _sign(theta), abs(theta)
        x2 = sign * x2
        tilt, denominator = _denominator(x1, x2, size)
        logpdf = log(exprel(-size)) - abs(tilt) - 2 * log(denominator)
        return logpdf, sign * (_ratio(x2, size) + tilt), _ratio(x1, size) - tilt

    def invert(self, x1: Expr, p: Expr, theta: Expr) -> Expr:
        sign, size = _sign(theta), abs(theta)

        def log_side(x1: Expr, p: Expr) -> Expr:
            return log_log1p_over(size, log_exprel(size) - softplus(size * sigmoid(-x1) - p))

        return sign * (log_side(x1, sign * p) - log_side(-x1, -sign * p))

    def cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        u, v, size = sigmoid(x1), sigmoid(x2), abs(theta)
        q = u * exprel(-size * u) / exprel(-size) * v * exprel(-size * v)
        strong = minimum(u, v) - log(_denominator(x1, x2, size)[1] / exprel(-size)) / size
        positive = where(size * q < 0.5, q * log1prel(-size * q), strong)
        excess = sigmoid(minimum(x1, x2)) - sigmoid(-maximum(x1, x2))
        negative = where(q > 1e-307, exp(log_log1p_over(size, log(q) + size * excess)), 0)
        return where(theta < 0, negative, positive)

    def rough_cdf(self, x1: Expr, x2: Expr, theta: Expr) -> Expr:
        u, v = sigmoid(x1), sigmoid(x2)
        q = u * exprel(-theta * u) * v * exprel(-theta * v) / exprel(-theta)
        return rarely(abs(theta) > 4, self.cdf(x1, x2, theta), q * log1prel(-theta * q))

    def tau(self, theta: Expr) -> Expr:
        size = abs(theta)
        decay, terms = exp(-size), range(1, 20)
        rest = size * polynomial(decay, [1 / k for k in terms])
        rest += polynomial(decay, [1 / k**2 for k in terms])
        large = 1 - 4 / size + 4 / (size * size) * (math.pi**2 / 6 - decay * rest)
        return where(size < 2, theta * polynomial(theta * theta, _TAU_SERIES), _sign(theta) * large)

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        start = tau * (9 - 5 * abs(tau)) / (1 - abs(tau))
        return (solve(lambda theta: self.tau(theta) - tau, start),)
