"""The priors of edges, tabulated for importance sampling.

They are densities of an edge's *coordinates*: Kendall's tau, and then each shape as a number in
(0, 1), which for degrees of freedom is 2 / nu. Unlike a user's distribution, a table needs no PyMC
and can be sent to another process.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate

from ..bivariate.family import Family
from ..bivariate.rotation import Rotated
from ..compiler.kernel import Routine
from ..compiler.program import elementwise
from ..multivariate.priors.laws import SHAPE_LAWS, PriorLaw, tau_law
from ..multivariate.priors.pools import pooled_nu_ratios, shrinkage_ratios
from ..multivariate.priors.support import Support
from ..support.arrays import Floats
from .edge import Edge
from .edge_priors import EdgePriors, Stated, entry_for

Pool = Callable[[Edge, Floats, Floats], Floats | None]
_ENDS = np.geomspace(1e-7, 1e-3, 30, endpoint=False)
_UNIT = np.r_[_ENDS, np.linspace(1e-3, 1 - 1e-3, 1000), 1 - _ENDS[::-1]]


class TabulatedPrior:
    """A law of ``"tau"`` or of a kind of shape, tabulated finely around its ``typical`` values.

    Attributes
    ----------
    support
        That of the law, on the law's own scale.
    lower, upper, mean, sd, top
        The ends of the table, its moments, and its greatest density.
    """

    def __init__(self, kind: str, law: PriorLaw, typical: Any = ()) -> None:
        self.support: Support = law.support
        x, logpdf = _table(kind, law, np.asarray(typical, float))
        finite = np.flatnonzero(np.isfinite(logpdf))
        span = slice(finite[0], finite[-1] + 1)
        self._x, heights = x[span], np.maximum(logpdf[span] - logpdf[finite].max(), -1e12)
        self._cdf = integrate.cumulative_trapezoid(np.exp(heights), self._x, initial=0)
        self._logpdf, self._cdf = heights - np.log(self._cdf[-1]), self._cdf / self._cdf[-1]
        self.lower, self.upper, self.top = self._x[0], self._x[-1], np.exp(self._logpdf.max())
        middles, masses = 0.5 * (self._x[1:] + self._x[:-1]), np.diff(self._cdf)
        self.mean = masses @ middles
        self.sd = np.sqrt(masses @ (middles - self.mean) ** 2)

    def logpdf(self, x: Floats) -> Floats:
        """Return the log-density."""
        return np.interp(x, self._x, self._logpdf, -np.inf, -np.inf)

    def mass(self, lower: float, upper: float) -> float:
        """Return the probability of a range."""
        return float(np.diff(np.interp([lower, upper], self._x, self._cdf))[0])


def _table(kind: str, law: PriorLaw, typical: Floats) -> tuple[Floats, Floats]:
    if kind == "nu":
        x = np.unique(np.r_[_UNIT, 2 / typical[typical > 2]])
        return x, law.logpdf(2 / x) - 2 * np.log(x)
    x = (
        np.unique(np.r_[-_UNIT, _UNIT, typical])
        if kind == "tau"
        else np.union1d(_UNIT, typical[typical > 0])
    )
    x = x[np.abs(x) <= _UNIT[-1]]
    return x, law.logpdf(x)


def _tables(kind: str, entries: Mapping[Any, Stated]) -> dict[Any, TabulatedPrior]:
    return {key: TabulatedPrior(kind, own.law, own.typical) for key, own in entries.items()}


@cache
def usual(kind: str) -> TabulatedPrior:
    """Return the default prior of ``"tau"``, or of a kind of shape."""
    return TabulatedPrior(kind, tau_law() if kind == "tau" else SHAPE_LAWS[kind])


@dataclass(frozen=True)
class EdgePrior:
    """The priors of one edge's tau and degrees of freedom, and any stated for its shapes."""

    tau: TabulatedPrior
    nu: TabulatedPrior
    shapes: tuple[tuple[str, TabulatedPrior | None], ...]

    def of(self, family: Family) -> list[TabulatedPrior]:
        """Return the prior of each of a family's coordinates."""
        own = dict(self.shapes, nu=self.nu)
        return [self.tau, *(own.get(s.name) or usual(s.prior) for s in family.shapes)]


class TabulatedPriors:
    """The tables of `EdgePriors`, by default those of the default prior.

    Attributes
    ----------
    pools
        For each hierarchical prior, a function of an edge and its taus and nus, which are NaN for
        a copula without one. It gives the log-ratios to the default prior, in a row for each of
        some draws of the pool's own parameters; or None if the pool leaves the edge alone.
    """

    def __init__(self, priors: EdgePriors | None = None) -> None:
        priors = priors or EdgePriors()
        self._tau, self._nu = _tables("tau", priors.tau), _tables("nu", priors.nu)
        self._shapes = {name: _tables("share", own) for name, own in priors.shapes.items()}
        self.pools: list[Pool] = [self._shrunk] * priors.shrink
        self.pools += [_pooled] * priors.pooled

    def of(self, edge: Edge) -> EdgePrior:
        """Return an edge's priors."""
        return EdgePrior(
            entry_for(self._tau, edge) or usual("tau"),
            entry_for(self._nu, edge) or usual("nu"),
            tuple((name, entry_for(own, edge)) for name, own in self._shapes.items()),
        )

    def _shrunk(self, edge: Edge, tau: Floats, nu: Floats) -> Floats | None:
        if edge.tree == 1 or entry_for(self._tau, edge):
            return None
        return np.nan_to_num(shrinkage_ratios(edge.tree, tau))


def _pooled(edge: Edge, tau: Floats, nu: Floats) -> Floats | None:
    if not (own := ~np.isnan(nu)).any():
        return None
    found = pooled_nu_ratios(nu[own])
    ratios = np.zeros((len(found), len(nu)))
    ratios[:, own] = found
    return ratios


def parameters_at(family: Family, coordinates: Floats) -> Floats:
    """Turn rows of coordinates into rows of parameters."""
    tau, *units = coordinates.T
    shapes = (2 / x if s.prior == "nu" else x for s, x in zip(family.shapes, units, strict=False))
    return family.parameters_at(tau if family.signed else np.abs(tau), *shapes)


def coordinates_of(rotated: Rotated, parameters: Floats) -> Floats:
    """Invert `parameters_at`, for one copula."""
    family, tau = rotated.family, rotated.direction * rotated.family.tau_at(parameters)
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
