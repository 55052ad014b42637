"""What the Gaussian and Student families share."""

import math
from itertools import pairwise

from numpy.polynomial.legendre import leggauss

from ...compiler.expression import Expr, lift, maximum, minimum, rarely, sqrt, weighted_sum, where
from ...compiler.formulas.elementary import exp, expm1, exprel, log, log1prel
from ...compiler.formulas.normal import normal_cdf
from ...compiler.formulas.roots import integrate
from ...compiler.formulas.student import bounded
from ...compiler.links import Link
from ...numerics.parameter import Parameter

RHO = Parameter("rho", -1.0, 1.0, "()", Link.TANH, (-1 + 1e-12, 1 - 1e-12))


def elliptical_cdf(z: tuple[Expr, Expr], w: tuple[Expr, Expr], rho: Expr, eta: Expr) -> Expr:
    """Return the CDF at normal scores ``z``, whose Student deviates are ``w``.

    This integrates dC/drho (Plackett's identity) up from rho = -1, over a = atanh(rho). Every term
    is positive, so a tiny probability keeps its relative accuracy.
    """
    squares = w[0] * w[0], w[1] * w[1]
    top, gap = maximum(*squares), abs(squares[0] - squares[1])
    drop = 0.5 * expm1(-eta * gap)
    height = exp(-0.5 * (top - 0.5 * gap * exprel(-eta * gap) * log1prel(drop)))
    t1, t2 = (bounded(x, eta) * exp(0.5 * eta * (x * x - top)) for x in w)
    plus, minus = (maximum(0.25 * t * t / (1 + drop), 1e-40) for t in (t1 + t2, t1 - t2))

    def slope(a: Expr) -> Expr:
        e = exp(a)
        excess = plus / (e * e) + minus * e * e
        return exp(-0.5 * excess * log1prel(eta * excess)) / (e + 1 / e)

    # The integrand falls steeply outside these two walls, and may peak at 0 between them.
    left, right = 0.5 * log(plus), -0.5 * log(minus)
    left, right = minimum(left, 0.5 * (left + right)), maximum(right, 0.5 * (left + right))
    end = 0.5 * log((1 + rho) / (1 - rho))
    breaks = [minimum(b, end) for b in (left, minimum(maximum(left, 0), right), right)]
    pieces = pairwise([minimum(breaks[0], 0) - 20, *breaks, end])
    total = sum((integrate(slope, a, b, density=24) for a, b in pieces), lift(0))
    countermonotone = maximum(normal_cdf(minimum(*z)) - normal_cdf(-maximum(*z)), 0)
    return countermonotone + height * total / math.pi


def radial_tail(square: Expr, eta: Expr) -> Expr:
    """Return the chance that a spherical Student pair has a squared length above ``square``."""
    return exp(-0.5 * square * log1prel(eta * square))


def rough_elliptical_cdf(z: tuple[Expr, Expr], t: tuple[Expr, Expr], rho: Expr, eta: Expr) -> Expr:
    """Return the CDF at normal scores ``z``, whose Student quantiles are ``t``, to 1e-15.

    This integrates dC/drho from the nearer of rho = 1 and -1, over s = -atanh(|rho|).
    """
    sign, size = where(rho < 0, -1, 1), abs(rho)
    plus, minus = (0.25 * (t[0] + s * t[1]) * (t[0] + s * t[1]) + 1e-34 for s in (sign, -sign))

    def piece(a: Expr, b: Expr, nodes: int) -> Expr:
        def slope(x: Expr) -> Expr:
            e = exp(a + 0.5 * (b - a) * (1 + x))
            return radial_tail((1 + e * e) * (plus + minus / (e * e)), eta) * e / (1 + e * e)

        return 0.5 * (b - a) * weighted_sum(slope, *leggauss(nodes))

    # The integrand rises from nothing at a wall, and has its only other bend near the end.
    wall, end = 0.5 * log(minus / (1 + eta * (plus + minus))), 0.5 * log((1 - size) / (1 + size))
    depth = 72 / (1 + eta)
    start = wall - 0.5 * log(depth * exprel(eta * depth))
    middle = maximum(start, minimum(wall, end) - 2.5), wall, maximum(wall, end - 3.5)
    pieces = zip(
        pairwise(minimum(b, end) for b in (start, *middle, end)), (16, 24, 22, 22), strict=True
    )
    total = sum((piece(a, b, nodes) for (a, b), nodes in pieces), lift(0))
    inside = maximum(abs(z[0]), abs(z[1])) < 8.1
    bound = normal_cdf(minimum(z[0], sign * z[1])) - rarely(inside, total, 0) / math.pi
    return where(rho < 0, normal_cdf(z[0]) - bound, bound)


def plackett_sum(z1: Expr, z2: Expr, rho: Expr, nodes: int) -> Expr:
    """Return the normal CDF less its value at rho = 0, by a rule in tan(arcsin(rho) / 2)."""
    end, total = rho / (1 + sqrt((1 - rho) * (1 + rho))), lift(0)
    product, square = z1 * z2, -0.5 * (z1 * z1 + z2 * z2)
    for point, weight in zip(*leggauss(nodes), strict=True):
        t = 0.5 * (1 + point) * end
        shrink, secant = 1 / (1 + t * t), (1 + t * t) / (1 - t * t)
        height = exp(secant * secant * square + 2 * t * shrink * secant * secant * product)
        total += weight / (2 * math.pi) * end * shrink * height
    return total
