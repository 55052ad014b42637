"""Estimates of a correlation matrix that stay well conditioned when there are few rows.

References
----------
Ledoit, O. and Wolf, M. (2022). Quadratic shrinkage for large covariance matrices. Bernoulli 28,
1519-1547.

Rubin, D. B. and Thayer, D. T. (1982). EM algorithms for ML factor analysis. Psychometrika 47,
69-76.
"""

from functools import cached_property

import numpy as np

from ..support.arrays import Floats

_EM_STEPS = 30
_LEAST_OWN = 1e-3  # the part of a variable's variance that no factor explains


def unit_diagonal(scatter: Floats) -> Floats:
    """Return the correlations of a scatter matrix."""
    sd = np.sqrt(scatter.diagonal())
    found = scatter / np.outer(sd, sd)
    np.fill_diagonal(found, 1.0)
    return found


class SampleCorrelation:
    """That of some weighted rows, and what shrinks it."""

    def __init__(self, x: Floats, weights: Floats) -> None:
        centred = (x - weights @ x / weights.sum()) * np.sqrt(weights)[:, None]
        scatter = centred.T @ centred
        scatter.flat[:: len(scatter) + 1] += 1e-12 * weights.sum()  # a column may not move here
        self.matrix = unit_diagonal(scatter)
        self._sizes, self._axes = np.linalg.eigh(self.matrix)
        self._rows = max(float(weights.sum() ** 2 / (weights @ weights)) - 1, 1.0)

    @cached_property
    def nonlinear(self) -> Floats:
        """It has the sample's axes, and the variances that new rows are expected to have there."""
        d = len(self._sizes)
        rank = int(np.sum(self._sizes > 1e-9))
        ratio = d / (self._rows if rank == d else min(self._rows, rank))
        inverse = 1 / self._sizes[d - rank :]
        # A smoothed Hilbert transform of the inverse eigenvalues, and their density.
        width = min(ratio, 1 / ratio) ** 0.7 / d**0.35
        kernel = np.mean(inverse / (inverse * (1 - 1j * width) - inverse[:, None]), axis=1)
        if rank == d:
            sizes = 1 / (inverse * np.abs(1 - min(ratio, 1) * (1 - kernel)) ** 2)
        else:
            unseen = np.full(d - rank, 1 / ((d / rank - 1) * inverse.mean()))
            sizes = np.r_[unseen, 1 / (inverse * np.abs(kernel) ** 2)]
        root = self._axes * np.sqrt(np.maximum(sizes, 1e-9))
        return unit_diagonal(root @ root.T)

    def by_factors(self, count: int) -> Floats:
        """Return the correlations under factor analysis, which EM takes on from the main axes."""
        rest = self._sizes[:-count].mean()
        loadings = self._axes[:, -count:] * np.sqrt(np.maximum(self._sizes[-count:] - rest, 0))
        own = np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_OWN)
        for _ in range(_EM_STEPS):
            weighted = loadings / own[:, None]
            spread = np.linalg.inv(np.eye(count) + loadings.T @ weighted)
            cross = self.matrix @ (regression := weighted @ spread)
            loadings = np.linalg.solve(spread + regression.T @ cross, cross.T).T
            own = np.maximum(1 - np.sum(loadings * cross, axis=1), _LEAST_OWN)
        return unit_diagonal(loadings @ loadings.T + np.diag(own))

    def shrunk(self, factors: int, share: float) -> Floats:
        """Mix both estimates; the factor model has this ``share``."""
        return share * self.by_factors(factors) + (1 - share) * self.nonlinear
