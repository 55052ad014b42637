"""Hierarchical priors, whose own parameters the edges of a vine share.

Under shrinkage, sampling tau itself makes a funnel with the scale. Sampling its quantile turns the
likelihood into ever steeper walls. So the variable is a *depth* z, with atanh(tau) = w asinh(r sinh
z) and r about scale / w. Near 0 tau is the scale times z. Beyond w it is linear in z, whatever the
scale. A family with one sign keeps one half of the sinh.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...compiler.assembler import Gradient
from ...compiler.circuit import Circuit
from ...compiler.expression import Expr, sqrt, where
from ...compiler.formulas.elementary import exp, expm1, log, log1p
from ...compiler.kernel import Routine
from ...compiler.program import ANY, Program
from ...numerics.random import uniforms
from ...support.arrays import Floats
from .laws import NU_PRIOR, Gamma, LogNormal, PriorLaw
from .prior import NUMPY, Algebra

SHRINK_SCALE, SHRINK_DECAY = LogNormal(np.log(0.1), 0.5), Gamma(4.0, 6.0)
NU_CENTRE, NU_SPREAD = (
    Gamma(NU_PRIOR.shape, NU_PRIOR.rate),
    Gamma(3.0, 6.0),
)  # of nu - 2, and of its logarithm
_WIDTH = np.float64(0.05)  # about the standard error of a tau in samples that need shrinkage


def tree_scale(tree: Any, second: Any, decay: Any) -> Any:
    """Return the scale of the Cauchy prior of a tau, from that in the second tree."""
    return second * (tree - 1.0) ** -decay


def depth_of(tau: Any, scale: Any, lower: Any, upper: Any, xp: Any = np) -> Any:
    """Return the depth of a tau, computed by NumPy or PyTensor."""
    x = xp.sinh(xp.arctanh(tau) / _WIDTH) * xp.sqrt(scale**2 + _WIDTH**2) / scale
    sign = upper + lower
    return xp.where(abs(sign) > 0, sign * xp.log(2 * abs(x) + 1e-300), xp.arcsinh(x))


def _shrunk(depth: Expr, scale: Expr, lower: Expr, upper: Expr) -> tuple[Expr, Expr]:
    """Return tau, and the depth's log-density before the Cauchy distribution is cut."""
    half = 0.5 * scale / sqrt(scale * scale + _WIDTH**2)
    up, down = half * upper * exp(depth), half * lower * exp(-depth)
    x = up + down
    radius = sqrt(1 + x * x)
    y = _WIDTH * log1p(abs(x) + x * x / (1 + radius))  # atanh(|tau|)
    size = expm1(2 * y) / (expm1(2 * y) + 2)
    slope = _WIDTH * (up - down) / radius * 4 / (2 + exp(2 * y) + exp(-2 * y))
    return where(x < 0, -size, size), log(slope * scale / (scale * scale + size * size))


@cache
def _program() -> Program:
    circuit = Circuit([(-350, 350), (1e-100, 1e100), ANY, ANY])  # deeper, x * x would overflow
    for wire in circuit.call(Routine("shrunk tau", _shrunk, arguments=4, outputs=2), range(4)):
        circuit.output(wire)
    return Program(circuit, fill=-np.inf)


def _columns(xp: Any, *columns: Any) -> Any:
    return xp.stack(xp.broadcast_arrays(*columns), axis=-1)


def depth_logpdf(depth: Any, scale: Any, lower: Any, upper: Any, algebra: Algebra = NUMPY) -> Any:
    """Return the log-density of depths whose taus are Cauchy between ends of -1, 0 or 1."""
    xp = algebra.xp
    uncut = algebra.run(_program(), _columns(xp, depth, scale, lower, upper))[..., 1]
    return uncut - xp.log((upper - lower) * xp.arctan(1 / scale))


@dataclass(frozen=True)
class Depth(PriorLaw):
    """The depths of taus in these trees. Its parents are the second tree's scale, and the decay."""

    trees: Any
    least: Any
    most: Any
    names: tuple[str, str]

    @property
    def parents(self) -> tuple[str, ...]:
        return self.names

    def taus(self, depth: Any, second: Any, decay: Any, algebra: Algebra = NUMPY) -> Any:
        """Return the taus at these depths."""
        scale = tree_scale(self.trees, second, decay)
        columns = _columns(algebra.xp, depth, scale, self.least, self.most)
        return algebra.run(_program(), columns)[..., 0]

    def logpdf(self, values: Floats, *given: Floats) -> Floats:
        return depth_logpdf(values, tree_scale(self.trees, *given), self.least, self.most)

    def slope(self, values: Floats, *given: Floats) -> Floats:
        return self.free_slopes(values, *given)[0]

    def free_logpdf(self, x: Floats, *given: Floats) -> Floats:
        return self.logpdf(x, *given)

    def free_slopes(self, x: Floats, *given: Floats) -> tuple[Floats, ...]:
        scale = tree_scale(self.trees, *given)
        columns = _columns(np, x, scale, self.least, self.most)
        slopes = _program().pullback(columns, (), [0.0, 1.0], Gradient.ALL)[1]
        by_log = scale * (slopes[:, 1] + 1 / ((1 + scale**2) * np.arctan(1 / scale)))
        by_parents = by_log.sum() / given[0], -by_log @ np.log(self.trees - 1.0)
        return slopes[:, 0], *by_parents


@cache
def _levels() -> Floats:
    """Return the quantiles, in two rows, at which a pool's own parameters are tried."""
    return uniforms(128, 2, 0, sobol=True).T[..., None]


def shrinkage_ratios(tree: int, tau: Floats) -> Floats:
    """Compare shrinkage with the flat prior, on the log scale: a row for each of some draws."""
    given = SHRINK_SCALE.quantile(_levels()[0]), SHRINK_DECAY.quantile(_levels()[1])
    scale = tree_scale(tree, *given)
    return np.log(scale / (scale**2 + tau**2) / np.arctan(1 / scale))


def pooled_nu_ratios(nu: Floats) -> Floats:
    """Likewise compare pooled degrees of freedom with their default prior."""
    centre, spread = NU_CENTRE.quantile(_levels()[0]), NU_SPREAD.quantile(_levels()[1])
    return LogNormal(np.log(centre), spread).logpdf(nu - NU_PRIOR.lower) - NU_PRIOR.logpdf(nu)
