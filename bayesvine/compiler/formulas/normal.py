"""Between normal scores and log-odds, with both tails kept to any depth."""

import math

from ..calculus import primitive, with_slopes
from ..expression import Expr, maximum, polynomial, rarely, sqrt, where
from .elementary import exp, log
from .roots import solve
from .tables import TABLES


def _scaled_tail(size: Expr) -> Expr:
    """Return P(Z > size) * exp(size**2 / 2)."""
    table = TABLES["normal_tail"]
    inverse = 1 / (size + table["knee"])
    return inverse * polynomial((size - table["knee"]) * inverse, table["coefficients"])


def normal_cdf(z: Expr) -> Expr:
    """Return P(Z <= z)."""
    bell = exp(-0.5 * z * z)
    tail = bell * _scaled_tail(abs(z))
    return with_slopes(where(z < 0, tail, 1 - tail), (z, bell * (2 * math.pi) ** -0.5))


def normal_to_logit(z: Expr) -> Expr:
    """Return the log-odds of P(Z <= z)."""
    scaled = _scaled_tail(abs(z))
    body = 1 - exp(-0.5 * z * z) * scaled
    inverse = 1 / (scaled * body)
    size = 0.5 * z * z + log(body * body * inverse)
    return with_slopes(where(z < 0, -size, size), (z, inverse * (2 * math.pi) ** -0.5))


@primitive
def logit_to_normal(x: Expr) -> Expr:
    """Invert `normal_to_logit`."""
    table = TABLES["normal_quantile"]
    shrink = 1 / sqrt(sqrt(x * x + table["knee"]))
    near = x * shrink * polynomial(table["slope"] * shrink + table["shift"], table["coefficients"])
    size = maximum(abs(x), table["limit"])
    far = solve(lambda z: normal_to_logit(z) - size, sqrt(2 * size - log(4 * math.pi * size)))
    return rarely(abs(x) > table["limit"], where(x < 0, -far, far), near)
