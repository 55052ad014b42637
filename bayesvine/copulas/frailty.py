"""The frailties of Marshall and Olkin's sampler, and of McNeil's for nested copulas, as logs."""

from functools import cache

import numpy as np
from scipy import special

from ..compiler.circuit import Circuit
from ..compiler.net import Net
from ..compiler.program import ANY, Program
from ..support.arrays import Floats
from .generators import GENERATORS

Rng = np.random.Generator

_MOST_PIECES = 30  # on average, for each row of a nested Clayton copula


def _log_gamma(shape: Floats, rng: Rng) -> Floats:
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(len(shape)) / shape


def _log_stable(alpha: Floats, rng: Rng) -> Floats:
    """Draw with the Laplace transform exp(-t**alpha), by Kanter's formula."""
    angle, rest = np.pi * rng.uniform(1e-16, 1, len(alpha)), 1 - alpha
    ratio = np.sin(rest * angle) / rng.standard_exponential(len(alpha))
    return (
        np.log(np.sin(alpha * angle)) + (special.xlogy(rest, ratio) - np.log(np.sin(angle))) / alpha
    )


def _log_geometric(log_success: Floats, rng: Rng) -> Floats:
    """Draw the number of trials up to the first success."""
    with np.errstate(divide="ignore"):  # a certain success has an infinite rate
        log_rate = np.log(-np.log1p(-np.exp(np.maximum(log_success, -30))))
    log_wait = np.log(rng.standard_exponential(len(log_rate))) - np.where(
        log_success < -30, log_success, log_rate
    )
    return np.where(log_wait > 36, log_wait, np.log1p(np.floor(np.exp(np.minimum(log_wait, 36)))))


def root_frailty(family: str, theta: Floats, rng: Rng) -> Floats:
    """Draw from the distribution whose Laplace transform is the generator."""
    if family == "clayton":
        return _log_gamma(1 / theta, rng)
    if family == "gumbel":
        return _log_stable(1 / theta, rng)
    if family == "frank":  # the logarithmic and Sibuya laws are mixtures of geometric ones
        return _log_geometric(-theta * rng.random(len(theta)), rng)
    own, other = _log_gamma(1 / theta, rng), _log_gamma(np.maximum(1 - 1 / theta, 1e-100), rng)
    return _log_geometric(own - np.logaddexp(own, other), rng)


def can_nest(family: str, theta: Floats) -> bool:
    """Tell whether `child_frailty` is quick. Frank's and Joe's are sums of very many terms."""
    if family == "clayton":
        return bool(np.mean(1 / theta[..., :-1]) <= _MOST_PIECES)
    return family == "gumbel"


def child_frailty(family: str, parent: Floats, alpha: Floats, rng: Rng) -> Floats:
    """Draw a child's frailty given its parent's; ``alpha`` is the ratio of their parameters."""
    if family == "gumbel":
        return parent / alpha + _log_stable(alpha, rng)
    # A tilted stable variable is a sum of pieces, each drawn by rejection with a fair chance.
    pieces = np.maximum(np.rint(np.exp(parent)), 1)
    total, level = np.full(len(parent), -np.inf), (parent - np.log(pieces)) / alpha
    while len(rows := np.flatnonzero(pieces)):
        proposal = level[rows] + _log_stable(alpha[rows], rng)
        kept = proposal < np.log(rng.standard_exponential(len(rows)))
        total[rows[kept]] = np.logaddexp(total[rows[kept]], proposal[kept])
        pieces[rows[kept]] -= 1
    return total


@cache
def generator_program(family: str) -> Program:
    """From log(t) and theta to the log of psi(t)."""
    net = Net(Circuit([ANY, ANY]))
    net.circuit.output(GENERATORS[family].outer(net, 0, 1, {0: net.constant(0)}))
    return Program(net.circuit)
