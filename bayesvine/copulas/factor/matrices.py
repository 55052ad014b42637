"""Correlation matrices by number. They are too large to travel with a path as its parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.shrinkage import unit_diagonal
from ...support.arrays import Floats
from .student import quantiles, squares_of, whitened

Order = tuple[int, ...]
_KEPT = 2**25  # numbers
_RIDGE = 0.01


class Matrices:
    """The number 0 is an estimate, and k + 1 the matrix under the draw k. Here all are the same."""

    def __init__(self, estimate: Floats) -> None:
        self.estimate = estimate
        self._kept: dict[Hashable, Floats] = {}
        self._size = 0

    def kept(self, key: Hashable, make: Callable[[], Floats]) -> Floats:
        """Make an array once, for as long as there is room for all."""
        if (found := self._kept.get(key)) is None:
            found = make()
            if self._size + found.size > _KEPT:
                self._kept, self._size = {}, 0
            self._kept[key], self._size = found, self._size + found.size
        return found

    def same_as(self, number: int) -> int:
        """Return the first number that has this one's matrix."""
        return 0

    def among(self, number: int, order: Order) -> Floats:
        """Return the correlations among some columns."""
        return self.estimate[np.ix_(order, order)]

    def root(self, number: int, order: Order) -> Floats:
        """Return their Cholesky factor."""
        key = self.same_as(number), order
        return self.kept(key, lambda: np.linalg.cholesky(self.among(number, order)))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}, "_size": 0}


class BootstrapMatrices(Matrices):
    """A Bayesian bootstrap of rows that were first mapped to have the estimate as their scatter.

    To shrink each weighted sample afresh would shrink it by another amount, as it has fewer
    effective rows. These matrices have the estimate as their mean, and the sample's own errors.

    Parameters
    ----------
    z, weights
        The normal scores of the fitted rows, and what each counts for.
    bootstrap
        What gives a draw's random weights.
    """

    def __init__(
        self,
        estimate: Floats,
        nu: float,
        z: Callable[[], Floats],
        weights: Floats,
        bootstrap: Callable[[int], Floats],
    ) -> None:
        super().__init__(estimate)
        self._nu, self._z, self._weights, self._bootstrap = nu, z, weights, bootstrap

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The mapped rows by column, and the part of the estimate that they cannot span."""
        root, nu = np.linalg.cholesky(self.estimate), self._nu
        e = whitened(quantiles(self._z(), nu), root)
        shares = self._weights[:, None] / self._weights.sum()
        e *= np.sqrt(shares * (nu + len(root)) / (nu + squares_of(e)))
        sizes, axes = np.linalg.eigh(e.T @ e)
        back = root @ (axes / np.sqrt(sizes + _RIDGE)) @ axes.T
        return back @ e.T, _RIDGE * back @ back.T

    def same_as(self, number: int) -> int:
        return number

    def among(self, number: int, order: Order) -> Floats:
        if not number:
            return super().among(0, order)
        (rows, rest), total = self._rows, self._nu + len(self.estimate)
        # The power makes up for each row's scale, which a full refit would move too.
        weights = self._bootstrap(number - 1) ** ((total + 2) / total)
        own = rows[list(order)] * np.sqrt(weights / weights.mean())
        return unit_diagonal(own @ own.T + rest[np.ix_(order, order)])
