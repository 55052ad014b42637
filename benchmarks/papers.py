"""The simulation studies of Nævestad (2009), and of Bendsen and Kruse (2023)."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv

from .common import factor_data
from .goodness import rejections

# Nævestad's table 6.3: the true rho and nu of each edge; and by rows, his estimates and likelihood.
_TRUE = [(-0.25, 4), (0.47, 10), (-0.17, 12), (-0.11, 200), (0.02, 130), (0.29, 16)]
_ESTIMATES = {
    100: ([-0.37, 0.46, -0.32, -0.27, -0.19, 0.05], [2.38, 2.64, 300, 11.29, 300, 3.38], 35.15),
    1500: ([-0.2, 0.48, -0.15, -0.13, 0.02, 0.3], [3.26, 7.97, 5.42, 24.63, 283.42, 29.92], 266.88),
    5000: (
        [-0.27, 0.46, -0.17, -0.12, 0.02, 0.31],
        [4.29, 9.54, 10.41, 77.29, 300, 11.08],
        1326.48,
    ),
}
# His table 8.3, and from his tables 8.4 and 8.5 each pair's rho and nu in draws from those vines.
_VINES = {
    "D-vine": (
        {"ES": (0.5, 6.51), "SF": (0.44, 9.17), "FO": (0.59, 9.24)}
        | {"EFS": (0.82, 10.45), "SOF": (0.03, 17.71), "EOSF": (0.21, 17.3)},
        [(0.6, 10.73), (0.86, 8.97), (0.5, 6.31), (0.59, 10.1), (0.27, 12.23), (0.44, 9.15)],
    ),
    "C-vine": (
        {"EF": (0.86, 9.62), "ES": (0.49, 4.3), "EO": (0.6, 16.87)}
        | {"SFE": (0.01, 77.25), "OFE": (0.2, 9.18), "SOEF": (-0.03, 16.25)},
        [(0.6, 16.16), (0.86, 9.35), (0.49, 4.33), (0.6, 11.39), (0.28, 9.01), (0.42, 6.06)],
    ),
}


def naevestad_recovery(sets: int = 200) -> pd.DataFrame:
    """How many of his estimates in table 6.3 lie in the middle 90% of ours, over 200 data sets."""
    truth = bv.Vine(bv.Structure.dvine(4), [bv.PairCopula("student", pair) for pair in _TRUE])
    rng, rows = np.random.default_rng(13), {}
    for n, (rho, nu, loglik) in _ESTIMATES.items():
        fits = [bv.Model(truth.simulate(n, rng), truth).mle(se="hessian") for _ in range(sets)]
        found = np.array([[*np.minimum(fit.parameters, 300), fit.loglik] for fit in fits])
        low, high = np.quantile(found, [0.05, 0.95], axis=0)
        his = np.r_[np.column_stack([rho, nu]).ravel(), loglik]
        inside = (low <= his) & (his <= high)
        rows[n] = {"rhos of 6": inside[:-1:2].sum(), "nus of 6": inside[1::2].sum()}
        rows[n] |= {"his loglik": loglik, "ours from": low[-1], "to": high[-1]}
        rows[n]["converged"] = np.mean([fit.converged for fit in fits])
    return pd.DataFrame(rows).T


def student_pairs(name: str, rows: int, seed: Any) -> np.ndarray:
    """Return rho and nu of each pair in draws from one of his vines."""
    pairs = {tuple(edge): bv.PairCopula("student", own) for edge, own in _VINES[name][0].items()}
    u = bv.pseudo_obs(bv.Vine.from_edges(pairs).simulate(rows, seed))
    return np.array([bv.select(u[list(p)], "student").parameters for p in combinations("EOFS", 2)])


def naevestad_pairs(repeats: int = 10) -> pd.DataFrame:
    """Student copulas of the pairs in 100,000 draws from his vines: tables 8.4 and 8.5."""
    tables, pairs = {}, list(map(",".join, combinations("EOFS", 2)))
    for name, (_, his) in _VINES.items():
        found = np.array([student_pairs(name, 10**5, seed) for seed in range(repeats)])
        values = np.column_stack([found.mean(axis=0), found.std(axis=0, ddof=1)[:, 1], his])
        tables[name] = pd.DataFrame(values, pairs, ["rho", "nu", "sd of nu", "his rho", "his nu"])
    return pd.concat(tables)


def naevestad_size() -> pd.DataFrame:
    """Rejections at 5% of the true nulls in his appendix D: 1,000 data sets, 39 replicates each."""
    clayton, student = bv.PairCopula("clayton", 2.0), bv.PairCopula("student", (0.5, 6))
    designs = {
        "Clayton, approach 1": ("empirical", clayton, 500, 0.054),
        "Student, approach 1": ("empirical", student, 100, 0.040),
        "Clayton, approach 2": ("clayton", clayton, 100, 0.044),
    }
    rows = {
        name: [n, rejections(method, 1000, 39, pair=pair, rows=n)["cvm"], his]
        for name, (method, pair, n, his) in designs.items()
    }
    return pd.DataFrame(rows, ["rows", "ours", "his"]).T


def _cells(u: np.ndarray) -> np.ndarray:
    """Return each pair's shares of the rows in 10 by 10 cells."""
    tenths = (10 * u.T).astype(int)
    counts = [np.bincount(10 * a + b, minlength=100) for a, b in combinations(tenths, 2)]
    return np.array(counts) / len(u)


def kernel_dimensions(draws: int = 200_000) -> pd.DataFrame:
    """Mean absolute error of the pairs' densities in Bendsen and Kruse's section 4.6."""
    rows = {}
    for d in 3, 5, 10, 25, 50:
        errors = []
        for seed in range(3):
            u, correlation = factor_data(d, 10_000, seed)
            vine = bv.select(u, bv.KernelFamily("pyramid", 0.02), bv.Structure.cvine(d))
            truth = bv.copulas.Gaussian(correlation)
            exact = _cells(truth.simulate(draws, 1))
            others = vine.simulate(draws, 2), u, truth.simulate(draws, 3)
            errors.append([np.abs(_cells(x) - exact).sum(axis=1).mean() for x in others])
        rows[d] = np.mean(errors, axis=0)
    return pd.DataFrame(rows, ["kernel vine", "the data's own cells", "Monte Carlo floor"]).T


BENCHMARKS = naevestad_recovery, naevestad_pairs, naevestad_size, kernel_dimensions
