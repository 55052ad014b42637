"""The variance of a sum over rows that depend on those before them.

References
----------
Andrews, D. W. K. (1991). Heteroskedasticity and autocorrelation consistent covariance matrix
estimation. Econometrica 59, 817-858.
"""

import numpy as np
from scipy import fft

from ..support.arrays import Floats


def block_length(z: Floats, lags: int) -> int:
    """Return over how many rows dependence lasts, from the normal scores and their squares."""
    x = np.hstack([z, z * z])
    x -= x.mean(axis=0)
    power = np.maximum(np.sum(x * x, axis=0), 1e-300)
    rho = max(
        np.abs(np.sum(x[k:] * x[:-k], axis=0) / power).max() ** (1 / k) for k in range(1, lags + 1)
    )
    rho = min(rho, 0.995)
    andrews = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * len(z)) ** (1 / 3)
    return max(round(min(max(andrews, 2 * lags + 2), len(z) / 8)), 1)


def long_run_root(terms: Floats, length: int) -> Floats:
    """Return R such that R.T @ R estimates the covariance of the sum of the rows of ``terms``.

    It averages the slowest cosine waves, which are nearly independent and have that covariance.
    """
    if length == 1:
        return terms
    n = len(terms)
    window = 1 / (1 + (np.arange(1, n) * length / n) ** 6)
    window /= window.sum()
    # Few waves give a noisy variance, so it is raised to that of the matching Student law.
    scale = n / (1 - 2 * min(float(window @ window), 0.25))
    return np.sqrt(scale * window)[:, None] * fft.dct(terms, norm="ortho", axis=0)[1:]


def mean_errors(rows: Floats, serial: bool) -> Floats:
    """Return the standard error of each column's mean, over rows in order if ``serial``."""
    centred = rows - rows.mean(axis=0)
    length = block_length(np.nan_to_num(centred, posinf=0, neginf=0), 1) if serial else 1
    errors = np.linalg.norm(long_run_root(centred, length), axis=0)
    return errors / np.sqrt(len(rows) * max(len(rows) - 1, 1))


def block_weights(rng: np.random.Generator, n: int, length: int) -> Floats:
    """Draw a Bayesian bootstrap's weights, equal within blocks; they have mean and variance 1."""
    weights = -np.log1p(-rng.random(n))
    if length > 1:
        weights = weights[(np.arange(n) + rng.integers(length)) // length]
    return weights / weights.mean()
