"""Priors that can be stated for any edge, before the trees and families are known.

They are densities of an edge's *coordinates*: Kendall's tau, and then each shape as a number in
(0, 1), which for degrees of freedom is 2 / nu.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy import integrate, special

from ..families.base import Family
from ..families.parameter import NU_PRIOR, SHARE_PRIORS
from ..families.rotation import Rotated
from ..numerics.arrays import Floats
from ..numerics.jit.kernel import Routine
from ..numerics.jit.program import elementwise
from ..vines.edge import Edge, edge_key

_ENDS = np.geomspace(1e-7, 1e-3, 30, endpoint=False)
_UNIT = np.r_[_ENDS, np.linspace(1e-3, 1 - 1e-3, 1000), 1 - _ENDS[::-1]]


class Belief:
    """A tabulated density on an interval. It need not integrate to 1.

    Attributes
    ----------
    lower, upper, mean, sd, top
        The ends of its support, its moments, and its greatest density.
    """

    def __init__(self, x: Floats, logpdf: Floats) -> None:
        finite = np.flatnonzero(np.isfinite(logpdf))
        span = slice(finite[0], finite[-1] + 1)
        self._x, heights = x[span], np.maximum(logpdf[span] - logpdf[finite].max(), -1e12)
        self._cdf = integrate.cumulative_trapezoid(np.exp(heights), self._x, initial=0)
        self._logpdf, self._cdf = heights - np.log(self._cdf[-1]), self._cdf / self._cdf[-1]
        self.lower, self.upper, self.top = self._x[0], self._x[-1], np.exp(self._logpdf.max())
        middles, masses = 0.5 * (self._x[1:] + self._x[:-1]), np.diff(self._cdf)
        self.mean = masses @ middles
        self.sd = np.sqrt(masses @ (middles - self.mean) ** 2)

    @classmethod
    def of_tau(cls, logpdf: Callable[[Floats], Floats], usual: Any = ()) -> Belief:
        """Tabulate a density of tau, finely around its ``usual`` values."""
        x = np.unique(np.r_[-_UNIT, _UNIT, usual])
        x = x[np.abs(x) <= _UNIT[-1]]
        return cls(x, logpdf(x))

    @classmethod
    def of_nu(cls, logpdf: Callable[[Floats], Floats], usual: Any = ()) -> Belief:
        """Likewise for a density of nu."""
        usual = np.asarray(usual, float)
        x = np.unique(np.r_[_UNIT, 2 / usual[usual > 2]])
        return cls(x, logpdf(2 / x) - 2 * np.log(x))

    def logpdf(self, x: Floats) -> Floats:
        """Return the log-density."""
        return np.interp(x, self._x, self._logpdf, -np.inf, -np.inf)

    def mass(self, lower: float, upper: float) -> float:
        """Return the probability of a range."""
        return float(np.diff(np.interp([lower, upper], self._x, self._cdf))[0])


@cache
def usual(kind: str) -> Belief:
    """Return the default prior of ``"tau"``, or of a kind of shape."""
    if kind == "tau":
        return Belief.of_tau(np.zeros_like)
    if kind == "nu":
        return Belief.of_nu(lambda nu: special.xlogy(NU_PRIOR[0] - 1, nu - 2) - NU_PRIOR[1] * nu)
    return Belief(_UNIT, (SHARE_PRIORS[kind] - 1) * np.log(_UNIT * (1 - _UNIT)))


@dataclass(frozen=True)
class EdgePrior:
    """The priors of one edge's tau and degrees of freedom."""

    tau: Belief
    nu: Belief

    def of(self, family: Family) -> list[Belief]:
        """Return the prior of each of a family's coordinates."""
        return [self.tau, *(self.nu if s.prior == "nu" else usual(s.prior) for s in family.shapes)]


class Pool(Protocol):
    """A prior whose own parameters all edges share. A fixed set of draws of those stands for it."""

    def log_ratios(self, edge: Edge, tau: Floats, nu: Floats) -> Floats | None:
        """Compare it with the default prior: a row for each draw, or None if it skips the edge.

        ``tau`` and ``nu`` are NaN for a copula that has no such parameter.
        """


@dataclass(frozen=True)
class Beliefs:
    """The priors of all edges.

    Attributes
    ----------
    tau, nu
        By an edge's key, by the number of a tree, or under None for all the rest.
    """

    tau: Mapping[Any, Belief] = field(default_factory=dict)
    nu: Mapping[Any, Belief] = field(default_factory=dict)
    pools: tuple[Pool, ...] = ()

    def of(self, edge: Edge) -> EdgePrior:
        """Return an edge's priors."""
        return EdgePrior(
            stated(self.tau, edge) or usual("tau"), stated(self.nu, edge) or usual("nu")
        )


def stated(beliefs: Mapping[Any, Belief], edge: Edge) -> Belief | None:
    """Find the entry that applies to an edge."""
    if not beliefs:
        return None
    return beliefs.get(edge_key(edge)) or beliefs.get(edge.tree) or beliefs.get(None)


def parameters_at(family: Family, coordinates: Floats) -> Floats:
    """Turn rows of coordinates into rows of parameters."""
    tau, *units = coordinates.T
    shapes = (2 / x if s.prior == "nu" else x for s, x in zip(family.shapes, units, strict=False))
    return family.parameters_at(tau if family.signed else np.abs(tau), *shapes)


def coordinates_of(form: Rotated, parameters: Floats) -> Floats:
    """Invert `parameters_at`, for one copula."""
    family, tau = form.family, form.direction * form.family.tau_at(parameters)
    if not family.shapes:
        return np.array([tau])
    counts: Any = {"arguments": len(family.parameters), "outputs": len(family.shapes)}
    values = elementwise(Routine(f"{family.key} shapes", family.shapes_of, **counts))(*parameters)
    shapes = zip(family.shapes, values, strict=True)
    return np.array([tau, *(2 / x if shape.prior == "nu" else x for shape, x in shapes)])


def nu_of(family: Family, coordinates: Floats) -> Floats:
    """Return the degrees of freedom in each row, or NaN if the family has none."""
    columns = [1 + k for k, shape in enumerate(family.shapes) if shape.prior == "nu"]
    return 2 / coordinates[:, columns[0]] if columns else np.full(len(coordinates), np.nan)
