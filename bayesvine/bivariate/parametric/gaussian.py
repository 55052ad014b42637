"""The Gaussian copula."""

import math

from ...compiler.calculus import with_slopes
from ...compiler.expression import Expr, lift, rarely, sqrt
from ...compiler.formulas.elementary import arcsin, exp, log, sin
from ...compiler.formulas.normal import normal_cdf
from ...compiler.scales import Scale
from ..family import Family
from .elliptical import RHO, elliptical_cdf, plackett_sum, rough_elliptical_cdf


class GaussianFamily(Family):
    """The copula of a normal pair with correlation rho in (-1, 1). It has no tail dependence.

    References
    ----------
    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.
    """

    name = "gaussian"
    elliptical = True
    parameters = (RHO,)
    scale = Scale.NORMAL
    rotations = (0,)

    def evaluate(self, z1: Expr, z2: Expr, rho: Expr) -> tuple[Expr, Expr, Expr]:
        stretch = 1 / sqrt((1 - rho) * (1 + rho))
        h1, h2 = (z2 - rho * z1) * stretch, (z1 - rho * z2) * stretch
        return log(stretch) + 0.5 * (z2 - h1) * (z2 + h1), h1, h2

    def invert(self, z1: Expr, p: Expr, rho: Expr) -> Expr:
        return rho * z1 + sqrt((1 - rho) * (1 + rho)) * p

    def cdf(self, z1: Expr, z2: Expr, rho: Expr) -> Expr:
        return elliptical_cdf((z1, z2), (z1, z2), rho, lift(0))

    def rough_cdf(self, z1: Expr, z2: Expr, rho: Expr) -> Expr:
        # Weak dependence needs few nodes, as in Genz (2004).
        product, size = normal_cdf(z1) * normal_cdf(z2), abs(rho)
        value = product + plackett_sum(z1, z2, rho, 6)
        for least, nodes in (0.25, 12), (0.72, 22):
            value = rarely(size > least, product + plackett_sum(z1, z2, rho, nodes), value)
        value = rarely(size > 0.92, rough_elliptical_cdf((z1, z2), (z1, z2), rho, lift(0)), value)
        stretch, (_, h1, h2) = 1 / sqrt((1 - rho) * (1 + rho)), self.evaluate(z1, z2, rho)
        bell1, bell2, bell = (exp(-0.5 * z * z) * (2 * math.pi) ** -0.5 for z in (z1, z2, h1))
        slopes = (z1, bell1 * normal_cdf(h1)), (z2, bell2 * normal_cdf(h2))
        return with_slopes(value, *slopes, (rho, bell1 * bell * stretch))

    def tau(self, rho: Expr) -> Expr:
        return arcsin(rho) * (2 / math.pi)

    def from_tau(self, tau: Expr) -> tuple[Expr, ...]:
        return (sin(tau * (math.pi / 2)),)
