"""The derivatives of a Gaussian copula's log-likelihood in its correlations, in closed form.

With normal scores z, the inverse P of the correlation matrix and y = P z, a row's score in the
correlation of j and k is y_j y_k - P_jk. The rest follows from dP = -P dR P.

References
----------
Song, P. X.-K., Fan, Y. and Kalbfleisch, J. D. (2005). Maximization by parts in likelihood
inference. Journal of the American Statistical Association 100, 1145-1158.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..compiler.scales import Scale, convert
from ..support.arrays import Floats

_REGULAR, _ITERATIONS = 1e-4, 100  # the former is the least eigenvalue


def likeliest_correlation(scatter: Floats, start: Floats) -> Floats | None:
    """Solve the score equations, R = S + R D R with a diagonal D, by iterating them.

    That fails if the normal scores' ``scatter`` is nearly singular, or their variances far from 1.
    """
    matrix = start
    if np.linalg.eigvalsh(scatter)[0] < _REGULAR:
        return None
    for _ in range(_ITERATIONS):
        diagonal = np.linalg.solve(matrix**2, 1 - scatter.diagonal())
        matrix, last = scatter + matrix * diagonal @ matrix, matrix
        if np.linalg.eigvalsh(matrix)[0] < _REGULAR:
            return None
        if np.abs(matrix - last).max() < 1e-12:
            return matrix
    return None


class GaussianDerivatives:
    """`Derivatives` at one correlation matrix."""

    def __init__(self, log_odds: Floats, correlation: Floats, weights: Floats) -> None:
        self._log_odds, self._z = log_odds, convert(log_odds, Scale.LOGIT, Scale.NORMAL)
        self._precision, self._weights = np.linalg.inv(correlation), weights[:, None]
        self._y, self._pairs = self._z @ self._precision, np.triu_indices(len(correlation), 1)

    def scores(self) -> Floats:
        (j, k), y = self._pairs, self._y
        return self._weights * (y[:, j] * y[:, k] - self._precision[j, k])

    def information(self) -> Floats:
        (j, k), p, y = self._pairs, self._precision, self._y
        b = (self._weights * y).T @ y - 0.5 * self._weights.sum() * p
        pj, pk, bj, bk = p[:, j], p[:, k], b[:, j], b[:, k]
        found = np.empty((len(j), len(j)))
        for first in range(len(p) - 1):  # in blocks, as the whole may have 25 million entries
            later = slice(first + 1, None)
            found[j == first] = (
                pj[first] * bk[later]
                + bj[first] * pk[later]
                + pk[first] * bj[later]
                + bk[first] * pj[later]
            )
        return found

    def through_margins(self, influence: Callable[[Floats], Floats]) -> Floats:
        (n, d), (j, k), x = self._y.shape, self._pairs, self._log_odds
        logistic = special.log_expit(x) + special.log_expit(-x)
        stretch = self._weights * np.exp(logistic + self._z**2 / 2) * np.sqrt(2 * np.pi)
        found, slopes = np.zeros((len(j), n)), np.zeros((n, d), order="F")

        def of_column(column: int, y: Floats) -> Floats:
            slopes[:, column] = stretch[:, column] * y
            own, slopes[:, column] = influence(slopes), 0
            return own

        # The slope of the score (j, k) in z_l is P_lj y_k + P_lk y_j, and `influence` is linear.
        for one, y in enumerate(self._y.T):
            halves = self._precision @ np.array([of_column(column, y) for column in range(d)])
            found[(j == one) | (k == one)] += np.delete(halves, one, axis=0)
        return found.T
