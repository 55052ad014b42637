"""Gamma, beta and Student probabilities for traced formulas, as log-odds that keep both tails.

Tails come from quadrature, so they are differentiable in their shape parameters too.
"""

import math
from collections.abc import Callable

import numpy as np

from ..calculus import constant_between_jumps, primitive
from ..expression import Expr, maximum, minimum, polynomial, rarely, sqrt, weighted_sum, where
from .elementary import exp, expm1, log, log1p, log1prel, log_expm1, logaddexp, sigmoid, softplus
from .normal import logit_to_normal, normal_to_logit
from .roots import solve
from .student import bounded, deviate, deviate_to_normal, log_constant, normal_to_deviate

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)

# A double-exponential rule for integrands that decay like exp(-t).
_GRID = np.arange(-35, 50) / 10
_POINTS = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _POINTS * (1 + np.exp(-_GRID)) / 10


@primitive
def log_gamma(x: Expr) -> Expr:
    """Return the log of the gamma function at a positive number."""
    small = x < 10
    y, product = where(small, x + 10, x), x
    for k in range(1, 10):
        product *= x + k
    series = polynomial(1 / (y * y), _STIRLING) / y
    return (y - 0.5) * log(y) - y + _HALF_LOG_TAU + series - where(small, log(product), 0)


def log_beta(a: Expr, b: Expr) -> Expr:
    """Return the log of the beta function."""
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def _log_integral(change: Callable[[Expr], Expr], rate: Expr) -> Expr:
    """Return the log of the integral of exp(change(t)) over t > 0; it decays at about ``rate``."""
    width = constant_between_jumps(1 / rate)  # any width gives the same integral
    return log(width * weighted_sum(lambda t: exp(change(width * t)), _POINTS, _WEIGHTS))


def _odds(log_tail: Expr) -> Expr:
    return -log_expm1(maximum(-log_tail, 1e-300))


def gamma_logit(log_x: Expr, a: Expr) -> Expr:
    """Return the log-odds that a gamma variable with shape ``a`` and scale 1 is below x."""
    x = exp(log_x)
    lower = x < a + 1
    # The lower tail is that of shape a + 1, which decays faster, and one term more.
    side, shape = where(lower, -1, 1), where(lower, a + 1, a)
    rest = _log_integral(lambda t: side * shape * t - x * expm1(side * t), abs(shape - x) + sqrt(x))
    log_tail = a * log_x - x - log_gamma(a) + where(lower, softplus(log_x + rest) - log(a), rest)
    return -side * _odds(log_tail)


def beta_logit(s: Expr, a: Expr, b: Expr) -> Expr:
    """Return the log-odds that a beta variable is below the number whose log-odds are ``s``."""
    lower = s < log((a + 1) / (b + 1))
    side = where(lower, 1, -1)
    s, a, b = side * s, where(lower, a, b), where(lower, b, a)
    x, total = sigmoid(s), a + b + 1
    rate = a + 1 - total * x + sqrt(total * x * sigmoid(-s))
    rest = _log_integral(lambda t: -(a + 1) * t - total * log1p(x * expm1(-t)), rate)
    front = -a * softplus(-s) - b * softplus(s) - log_beta(a, b) - log(a)
    return side * _odds(front + softplus(rest - softplus(-s) + log(a + b)))


def _log_cosh(s: Expr) -> Expr:
    return logaddexp(s, -s) - math.log(2)


def _student_constant(nu: Expr) -> Expr:
    heavy = log_gamma(0.5 * (nu + 1)) - log_gamma(0.5 * nu) - 0.5 * log(math.pi * nu)
    return where(nu < 2, heavy, log_constant(1 / maximum(nu, 2)) - _HALF_LOG_TAU)


def _heavy_logit(s: Expr, nu: Expr) -> Expr:
    """Return Student's log-odds at t = sqrt(nu) * sinh(s), for nu below the tables' reach."""
    size, height = abs(s), _log_cosh(abs(s))
    rest = _log_integral(lambda t: nu * (height - _log_cosh(size + t)), nu)
    return where(s < 0, 1, -1) * _odds(_student_constant(nu) + 0.5 * log(nu) - nu * height + rest)


def student_logpdf(t: Expr, nu: Expr) -> Expr:
    """Return Student's log-density."""
    w = deviate(t, log(abs(t)), 1 / nu)
    return _student_constant(nu) - 0.5 * (1 + 1 / nu) * w * w


def student_logit(t: Expr, nu: Expr) -> Expr:
    """Return the log-odds of Student's CDF, for any positive ``nu``."""
    eta = 1 / maximum(nu, 2)
    usual = normal_to_logit(deviate_to_normal(deviate(t, log(abs(t)), eta), eta))
    size = minimum(abs(t) / sqrt(nu), 1e150)
    s = where(t < 0, -1, 1) * log1p(size + size * size / (1 + sqrt(1 + size * size)))
    return rarely(nu < 2, _heavy_logit(s, nu), usual)


def student_quantile(x: Expr, nu: Expr) -> Expr:
    """Invert `student_logit`."""
    eta = 1 / maximum(nu, 2)
    w = normal_to_deviate(logit_to_normal(x), eta)
    s = solve(lambda s: _heavy_logit(s, nu) - x, x / nu)
    heavy = 0.5 * sqrt(nu) * (expm1(s) - expm1(-s))
    return rarely(nu < 2, heavy, bounded(w, eta) * exp(0.5 * eta * w * w))


def generalised_log(z: Expr, xi: Expr) -> Expr:
    """Return log(1 + xi * z) / xi, which is z at xi = 0."""
    return z * log1prel(xi * z)
