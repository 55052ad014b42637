"""A working Student copula, from which the gaps in a time series of copula data are completed.

An exact integral over the gaps costs tens of passes through the copula for each row that has any,
and a dynamic copula's recursion could not be run through it at all.

References
----------
Liu, C. and Rubin, D. B. (1995). ML estimation of the t distribution using EM and its extensions,
ECM and ECME. Statistica Sinica 5, 19-39.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..copulas.factor import student
from ..support.arrays import Floats

_NUS = 3.0, 4.0, 6.0, 9.0, 14.0, 25.0, 100.0
_STEPS, _SETTLED = 200, 2e-4  # of EM, and the change in a correlation at which it stops


_deviates = partial(student.from_log_odds, furthest=60.0)


def _conditioned(x: Floats, correlation: Floats) -> tuple[Floats, Floats, list[student.Gaps]]:
    return student.conditioned(x, np.linalg.inv(correlation))


def _shrunk(scatter: Floats, rows: int) -> Floats:
    """Return the correlations, with a row's worth of their one-factor model for each column.

    A column that has fewer values than there are columns would otherwise seem to be determined.
    """
    sd = np.sqrt(np.maximum(scatter.diagonal(), 1e-12))
    own, d = scatter / np.outer(sd, sd), len(scatter)
    sizes, axes = np.linalg.eigh(own)
    loadings = np.clip(
        axes[:, -1] * np.sqrt(max(sizes[-1] - 1, 0) * d / max(d - 1, 1)), -0.99, 0.99
    )
    found = (rows * own + d * np.outer(loadings, loadings)) / (rows + d)
    np.fill_diagonal(found, 1)
    return found


def _estimated(x: Floats, nu: float, correlation: Floats) -> Floats:
    """Estimate the correlations by EM."""
    counts = np.sum(~np.isnan(x), axis=1)
    for _ in range(_STEPS):
        filled, distances, gaps = _conditioned(x, correlation)
        scatter = (filled.T * ((nu + counts) / (nu + distances))) @ filled
        for own in gaps:
            scatter[np.ix_(own.columns, own.columns)] += len(own.rows) * own.scatter
        correlation, last = _shrunk(scatter, len(x)), correlation
        if np.abs(correlation - last).max() < _SETTLED:
            break
    return correlation


def _loglik(x: Floats, nu: float, correlation: Floats) -> float:
    """Return the copula's log-likelihood of what is seen, but for terms without nu."""
    return float(student.copula_terms(x, _conditioned(x, correlation)[1][:, None], 0, nu).sum())


@dataclass(frozen=True, eq=False)
class WorkingCopula:
    """It takes log-odds, with NaN in the gaps.

    Attributes
    ----------
    keys
        A seed for each column, from its own values, so that their order and names do not matter.
    """

    correlation: Floats
    nu: float
    keys: tuple[int, ...]

    @classmethod
    def fit(cls, log_odds: Floats) -> WorkingCopula:
        """Estimate it from all the cells that are seen."""
        correlation = _estimated(_deviates(log_odds, 6.0), 6.0, np.eye(log_odds.shape[1]))
        nu = max(_NUS, key=lambda nu: _loglik(_deviates(log_odds, nu), nu, correlation))
        keys = tuple(zlib.crc32(np.packbits(column > 0).tobytes()) for column in log_odds.T)
        return cls(_estimated(_deviates(log_odds, nu), nu, correlation), nu, keys)

    def _normals(self, n: int, seed: int) -> Floats:
        """Return normals whose first rows stay as they are when there are more."""
        return np.transpose(
            [np.random.default_rng([key, seed]).normal(size=n) for key in self.keys]
        )

    def _completed(self, log_odds: Floats, noise: Floats, chi_square: Floats) -> Floats:
        """See `student.completed`."""
        rows, found = (gaps := np.isnan(log_odds)).any(axis=1), log_odds.copy()
        x, precision = _deviates(log_odds[rows], self.nu), np.linalg.inv(self.correlation)
        x = student.completed(x, precision, self.nu, noise[rows], chi_square[rows])
        found[gaps] = student.to_log_odds(x[gaps[rows]], self.nu)
        return found

    def _freedom(self, log_odds: Floats) -> Floats:
        return self.nu + np.sum(~np.isnan(log_odds), axis=1)

    def drawn(self, log_odds: Floats, seed: int = 0) -> Floats:
        """Return the rows with each gap drawn, given the rest of its row."""
        chi_square = np.random.default_rng([*sorted(self.keys), seed]).chisquare(
            self._freedom(log_odds)
        )
        return self._completed(log_odds, self._normals(len(log_odds), seed), chi_square)

    def bracketed(self, log_odds: Floats, first: int = 0) -> Floats:
        """Return two tables, with each gap a standard deviation to either side of its mean.

        The mean of their squares and products is what is expected of a gap, given the rest of its
        row. ``first`` is the number of the first row.
        """
        signs = np.sign(self._normals(first + len(log_odds), 0)[first:])
        freedom = self._freedom(log_odds)
        return np.array([self._completed(log_odds, own, freedom) for own in (signs, -signs)])

    def quantiles(self, log_odds: Floats, levels: Floats) -> Floats:
        """Return each gap's quantiles given the rest of its row, as log-odds by cell and level."""
        x, distances, patterns = _conditioned(_deviates(log_odds, self.nu), self.correlation)
        variances, (rows, columns) = np.zeros(x.shape), np.nonzero(np.isnan(log_odds))
        for own in patterns:
            variances[own.cells] = own.scatter.diagonal()
        freedom, which = np.unique(self._freedom(log_odds)[rows], return_inverse=True)
        sd = np.sqrt(variances[rows, columns] * (self.nu + distances[rows]) / freedom[which])
        deviates = special.stdtrit(freedom[:, None], levels)[which]
        return student.to_log_odds(x[rows, columns, None] + sd[:, None] * deviates, self.nu)

    def sensitivity(self, completed: Floats, gaps: np.ndarray) -> Callable[[Floats], Floats]:
        """Return the map from a function's slopes in the log-odds to each row's influence on it.

        A gap follows its column's regression on the others, which only rows with a value inform.
        """
        z = np.copysign(special.ndtri(special.expit(-np.abs(completed).clip(max=60))), completed)
        # The slope of the log-odds in the normal score.
        stretch = np.exp(-z * z / 2 - special.log_ndtr(z) - special.log_ndtr(-z)) / 2.5066283
        precision = np.linalg.inv(self.correlation)
        residuals, columns = z @ precision / precision.diagonal(), np.flatnonzero(gaps.any(axis=0))
        variances, seen = 1 / precision.diagonal()[columns], ~gaps[:, columns]
        own, counts = residuals[:, columns], np.maximum(seen.sum(axis=0), 1)
        projected = z @ precision

        def influence(slopes: Floats) -> Floats:
            seeds = (slopes * stretch)[:, columns] * ~seen
            # The precision of the other columns alone is a rank-one change from that of all.
            leverage = z @ (projected.T @ seeds) - own * np.sum(own * seeds, axis=0) / variances
            by_spread = np.sum(own * seeds, axis=0) * (own * own / variances - 1) / 2
            return np.sum(seen * (own * leverage + by_spread) / counts, axis=1)

        return influence
