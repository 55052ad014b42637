"""The nonparametric pair family."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler.expression import Expr
from ...compiler.scales import Scale
from ...support.arrays import Floats
from ...support.checks import as_floats, check_choice, frozen
from ..family import Family
from ..sample import Sample
from . import grid
from .smoothing import ESTIMATORS

_FLOOR = 1e-6  # the least density of an estimate, so that no new row is ruled out


class KernelFamily(Family):
    """A kernel estimate of a pair copula. The family ``"kernel"`` is ``KernelFamily()``.

    Pass it wherever a family's name goes. An estimate has no parameters: it is a grid of density
    values with exactly uniform margins, which later fits hold fixed. Its density is bounded, so it
    has no tail dependence.

    Parameters
    ----------
    method : {"local", "probit", "amended", "pyramid"}
        Local quadratic likelihood on normal scores; a plain Gaussian kernel on normal scores; that
        with its bias at the edges amended; or an edge-corrected pyramid kernel on the uniforms.
    bandwidth : float, optional
        In standard deviations of the normal scores, or the pyramid's half-width. By default it is
        chosen by leave-one-out likelihood.

    References
    ----------
    Geenens, G., Charpentier, A. and Paindaveine, D. (2017). Probit transformation for nonparametric
    kernel estimation of the copula density. Bernoulli 23, 1848-1873.
    """

    name = "kernel"
    scale = Scale.FOLDED
    rotations = (0,)
    by_tau = False

    def __init__(self, method: str = "local", bandwidth: float | None = None) -> None:
        self.method = check_choice(method, "kernel method", ESTIMATORS)
        least, most = (0.005, 1.0) if method == "pyramid" else (0.05, 100.0)
        if bandwidth is not None and not least <= as_floats(bandwidth, "bandwidth") <= most:
            raise ValueError(
                f"The bandwidth is {bandwidth}, but for the {method} method it must lie in "
                f"[{least}, {most:g}]. Leave it out to have it chosen."
            )
        self.bandwidth = bandwidth
        self.fitted, self._freedom, self._transposed = False, 0.0, False
        self._size, self._table = 30, grid.pack(np.ones((30, 30)))

    def with_values(self, values: Floats, freedom: float) -> KernelFamily:
        """Return the estimate that has this copula density at the knots."""
        size = len(values)
        if values.shape != (size, size) or not 3 <= size <= grid.MOST_KNOTS:
            raise ValueError(
                f"A kernel copula's grid must be square, with 3 to {grid.MOST_KNOTS} knots a side, "
                f"not of shape {values.shape}."
            )
        weights = grid.knot_weights(size)
        error = np.abs([values @ weights - 1, weights @ values - 1]).max()
        if not (values.min() >= 0 and error < 1e-9 and 0 <= freedom < math.inf):
            raise ValueError("A kernel copula's grid must be a density with uniform margins.")
        other = KernelFamily(self.method, self.bandwidth)
        other.fitted, other._freedom = True, float(freedom)
        other._size, other._table = size, frozen(grid.pack(values))
        return other

    def estimate(self, sample: Sample) -> Family:
        if self.fitted:
            return self
        values, freedom = ESTIMATORS[self.method](sample, self.bandwidth)
        return self.with_values(grid.with_uniform_margins(np.clip(values, _FLOOR, 1e6)), freedom)

    def settings(self) -> dict[str, Any]:
        options = {"method": self.method, "bandwidth": self.bandwidth and float(self.bandwidth)}
        estimate = (
            {"freedom": self.effective_parameters, "grid": self.values.tolist()}
            if self.fitted
            else {}
        )
        return options | estimate

    @property
    def values(self) -> Floats:
        """The density at the knots, a row for each knot of the first argument."""
        values = self._table[: 3 * self._size**2 : 3].reshape(self._size, self._size)
        return values.T if self._transposed else values

    @property
    def effective_parameters(self) -> float:
        return self._freedom

    @property
    def unfitted(self) -> KernelFamily:
        return KernelFamily(self.method, self.bandwidth)

    @property
    def mirrored(self) -> KernelFamily:
        other = copy.copy(self)
        other._transposed = not self._transposed
        return other

    @property
    def tables(self) -> tuple[Floats, ...]:
        return self._table, grid.layout(self._size, self._transposed)

    def evaluate(self, f1: Expr, f2: Expr, table: Expr, plan: Expr) -> tuple[Expr, Expr, Expr]:
        return grid.evaluate(f1, f2, table, plan)

    def invert(self, f1: Expr, p: Expr, table: Expr, plan: Expr) -> Expr:
        return grid.invert(f1, p, table, plan)

    def cdf(self, f1: Expr, f2: Expr, table: Expr, plan: Expr) -> Expr:
        return grid.cdf(f1, f2, table, plan)

    def tau_at(self, parameters: Floats) -> Floats:
        return np.full(parameters.shape[:-1], grid.grid_tau(self.values) if self.fitted else 0.0)

    @cached_property
    def _digest(self) -> int:
        return hash(float(np.trace(self.values)))  # the same for the transpose, and in any process

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, KernelFamily) or self.fitted != other.fitted:
            return False
        if self.fitted:
            return self is other or np.array_equal(self.values, other.values)
        return (self.method, self.bandwidth) == (other.method, other.bandwidth)

    def __hash__(self) -> int:
        return self._digest
