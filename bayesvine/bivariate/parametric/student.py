"""The Student copula."""

import math

from scipy import special

from ...compiler.calculus import derivative, with_slopes
from ...compiler.expression import Expr, node, sqrt
from ...compiler.formulas.elementary import exp, log
from ...compiler.formulas.normal import normal_cdf
from ...compiler.formulas.student import (
    bounded,
    deviate,
    deviate_to_normal,
    log_constant,
    normal_to_deviate,
)
from ...compiler.links import Link
from ...compiler.scales import Scale
from ...numerics.parameter import FAR, Parameter, Shape
from ..family import Family
from .elliptical import RHO, elliptical_cdf, radial_tail, rough_elliptical_cdf
from .gaussian import GaussianFamily

NU = Parameter("nu", 2.0, math.inf, "[)", Link.RECIPROCAL, (2.0, FAR))


class StudentFamily(Family):
    """The copula of a Student pair: rho in (-1, 1), and nu from 2 up.

    Both tails are dependent. It tends to the Gaussian copula as nu grows. Given one variable, the
    other is Student with nu + 1 degrees of freedom, shifted and scaled.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. International
    Statistical Review 73, 111-129.
    """

    name = "student"
    elliptical = True
    parameters = (RHO, NU)
    shapes = (Shape("nu", 4.0, prior="nu"),)
    scale = Scale.NORMAL
    rotations = (0,)

    def evaluate(self, z1: Expr, z2: Expr, rho: Expr, nu: Expr) -> tuple[Expr, Expr, Expr]:
        eta = 1 / nu
        stretch = 1 / sqrt((1 - rho) * (1 + rho))
        w1, w2 = normal_to_deviate(z1, eta), normal_to_deviate(z2, eta)
        t1, t2 = bounded(w1, eta), bounded(w2, eta)
        tilt = 0.5 * eta * (w2 - w1) * (w2 + w1)

        def residual(given: Expr, other: Expr, tilt: Expr) -> Expr:
            t = (other * exp(tilt) - rho * given) * stretch
            return deviate(t, tilt + log(abs(other) * stretch), eta)

        r1, r2 = residual(t1, t2, tilt), residual(t2, t1, -tilt)
        h1, h2 = (deviate_to_normal(r * sqrt(1 + eta), 1 / (nu + 1)) for r in (r1, r2))
        constant = log(stretch) - 2 * log_constant(eta)
        return constant + tilt + 0.5 * w2 * w2 - (0.5 + eta) * r1 * r1, h1, h2

    def invert(self, z1: Expr, p: Expr, rho: Expr, nu: Expr) -> Expr:
        eta, inner = 1 / nu, 1 / (nu + 1)
        w1, r = normal_to_deviate(z1, eta), normal_to_deviate(p, inner)
        growth = 0.5 * inner * r * r
        spread = sqrt((1 - rho) * (1 + rho) / (1 + eta))
        core = spread * bounded(r, inner) + rho * bounded(w1, eta) * exp(-growth)
        growth += 0.5 * eta * w1 * w1
        return deviate_to_normal(deviate(core * exp(growth), log(abs(core)) + growth, eta), eta)

    def cdf(self, z1: Expr, z2: Expr, rho: Expr, nu: Expr) -> Expr:
        w = normal_to_deviate(z1, 1 / nu), normal_to_deviate(z2, 1 / nu)
        return elliptical_cdf((z1, z2), w, rho, 1 / nu)

    def rough_cdf(self, z1: Expr, z2: Expr, rho: Expr, nu: Expr) -> Expr:
        held = node("held", nu, data=0)
        eta = 1 / held
        w1, w2 = (normal_to_deviate(z, eta) for z in (z1, z2))
        t1, t2 = (bounded(w, eta) * exp(0.5 * eta * w * w) for w in (w1, w2))
        value = rough_elliptical_cdf((z1, z2), (t1, t2), rho, eta)
        # Only the slope in nu needs an integral of its own.
        stretch, (_, h1, h2) = 1 / sqrt((1 - rho) * (1 + rho)), self.evaluate(z1, z2, rho, held)
        residual = (t2 - rho * t1) * stretch
        by_rho = radial_tail(t1 * t1 + residual * residual, eta) * stretch / (2 * math.pi)
        slopes = (
            (z, exp(-0.5 * z * z) * (2 * math.pi) ** -0.5 * normal_cdf(h))
            for z, h in ((z1, h1), (z2, h2))
        )
        return with_slopes(value, *slopes, (rho, by_rho), (nu, derivative(value, held)))

    def tau(self, rho: Expr, nu: Expr) -> Expr:
        return GaussianFamily().tau(rho)

    def from_tau(self, tau: Expr, nu: Expr) -> tuple[Expr, ...]:
        return *GaussianFamily().from_tau(tau), nu

    def shapes_of(self, rho: Expr, nu: Expr) -> tuple[Expr, ...]:
        return (nu,)

    def tail_dependence(self, rho: float, nu: float) -> tuple[float, float]:
        both = 2 * special.stdtr(nu + 1, -math.sqrt((nu + 1) * (1 - rho) / (1 + rho)))
        return both, both
