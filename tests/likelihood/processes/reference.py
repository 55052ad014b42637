"""The recursions as the manual states them, row by row, on SciPy's distributions."""

import numpy as np
from scipy import stats


def correlations(x, level, a, b, drift=0.0, weights=1.0):
    """Return the correlation matrix before each row of scores, and after the last."""
    q, slow, found = level, level, []
    slowness = 0.5 ** (1 / 100)
    for row, weight in zip(x, np.broadcast_to(weights, len(x)), strict=True):
        found.append(q + (1 - a / (1 - b)) * drift * (slow - level))
        news = weight * np.outer(row, row)
        q, slow = (1 - a - b) * level + a * news + b * q, slowness * slow + (1 - slowness) * news
    found = np.array([*found, q + (1 - a / (1 - b)) * drift * (slow - level)])
    sd = np.sqrt(np.einsum("tii->ti", found))
    return found / sd[:, :, None] / sd[:, None, :]


def dcc_terms(u, level, a, b, nu=None):
    if nu is None:
        x = stats.norm.ppf(u)
        rows = zip(x, correlations(x, level, a, b), strict=False)
        joint = [stats.multivariate_normal.logpdf(row, cov=r) for row, r in rows]
        return joint - stats.norm.logpdf(x).sum(axis=1)
    x = stats.t.ppf(u, nu)
    rows = zip(x, correlations(x * np.sqrt(1 - 2 / nu), level, a, b), strict=False)
    joint = [stats.multivariate_t.logpdf(row, shape=r, df=nu) for row, r in rows]
    return joint - stats.t.logpdf(x, nu).sum(axis=1)


def edge_correlation(z, rho, a, b, drift):
    weights = 1 / np.sqrt(1 + (np.sum(z * z, axis=1) / 30) ** 2)
    return correlations(z, np.array([[1, rho], [rho, 1]]), a, b, drift, weights)[:, 0, 1]


def dcc_sample(n, level, a, b, seed, nu=None):
    """Return copula data from the DCC model, and the correlation matrix of each row."""
    rng, q, rows, path = np.random.default_rng(seed), level, [], []
    for _ in range(n):
        path.append(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        x = np.linalg.cholesky(path[-1]) @ rng.normal(size=len(q))
        x *= 1 if nu is None else np.sqrt((nu - 2) / rng.chisquare(nu))
        q = (1 - a - b) * level + a * np.outer(x, x) + b * q
        rows.append(x)
    law = stats.norm() if nu is None else stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    return law.cdf(np.array(rows)), np.array(path)
