"""How time and memory grow."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

import bayesvine as bv

from .common import BASIC, best, factor_data, fresh, peak_megabytes, timed


def _gradient(d: int, n: int) -> tuple[float, float]:
    vine = bv.Vine(bv.Structure.dvine(d), bv.PairCopula("student", (0.1, 8.0)))
    u = vine.simulate(n, seed=1, threads=1)
    vine.loglik_and_grad(u[:100])
    before = peak_megabytes()
    return best(lambda: vine.loglik_and_grad(u, threads=1)), peak_megabytes() - before


def _draws(draws: int, method: str) -> tuple[float, float, float]:
    model = bv.Model(factor_data(8, 300)[0], "gaussian", progress=False)
    model.sample(50, chains=2, method=method)
    before = peak_megabytes()
    seconds, fit = timed(lambda: model.sample(draws, chains=2, seed=1, method=method))
    return seconds, peak_megabytes() - before, len(pickle.dumps(fit)) / 2**20


def growth() -> pd.DataFrame:
    """Seconds, and the growth of peak memory in MB, for ten times the rows and edges."""
    rows = {
        f"gradient, 105 edges, {n:,} rows": fresh(_gradient, 15, n) for n in (10**4, 10**5, 10**6)
    }
    rows["gradient, 1,035 edges, 10,000 rows"] = fresh(_gradient, 46, 10**4)
    return pd.DataFrame(rows, ["seconds", "memory"]).T


def posterior_memory() -> pd.DataFrame:
    """The growth of peak memory in MB beside the size of the result: 28 parameters, two chains."""
    rows = {
        (method, n): fresh(_draws, n, method) for method in ("hmc", "nuts") for n in (3000, 30_000)
    }
    return pd.DataFrame(rows, ["seconds", "memory", "result"]).T


def _wide_posterior() -> dict[str, float]:
    u = factor_data(100, 2500)[0]
    z = special.ndtri(u) / np.sqrt(np.random.default_rng(1).chisquare(8, (len(u), 1)))
    seconds, fit = timed(
        lambda: bv.Model(z, {"families": BASIC, "truncation": 3}, progress=False).sample(
            "auto", seed=1
        )
    )
    summary = fit.summary()
    row = {"seconds": seconds, "peak MB": peak_megabytes(), "parameters": len(summary)}
    return row | {
        "converged": fit.converged,
        "draws": len(fit.draws),
        "ess": summary[["ess_bulk", "ess_tail"]].min(axis=None),
        "r_hat": summary["r_hat"].max(),
        "divergences": fit.divergences,
    }


def wide_posterior() -> pd.DataFrame:
    """Selection and a calibrated posterior: Student data, d = 100, n = 2,500, three trees."""
    return pd.DataFrame([fresh(_wide_posterior)])


def _wide_kernel(d: int) -> dict[str, float]:
    u, correlation = factor_data(d, 10_000)
    fitting, vine = timed(lambda: bv.select(u, "kernel", progress=False))
    drawing, draws = timed(lambda: vine.simulate(200_000, seed=1))
    row = {
        "fit seconds": fitting,
        "seconds for 200,000 draws": drawing,
        "peak MB": peak_megabytes(),
    }
    cells, edges, errors = np.minimum((draws * 10).astype(int), 9), np.linspace(0, 1, 11), []
    pairs = np.random.default_rng(0).permutation(list(combinations(range(d), 2)))[:200]
    for i, j in pairs:
        cdf = bv.PairCopula("gaussian", correlation[i, j]).cdf(edges[:, None], edges)
        seen = np.bincount(10 * cells[:, i] + cells[:, j], minlength=100) / len(draws)
        errors.append(np.abs(np.diff(np.diff(cdf, axis=0), axis=1).ravel() - seen).sum())
    return row | {"pairwise error": float(np.mean(errors))}


def wide_kernel() -> pd.DataFrame:
    """Kernel vines on 10,000 rows; the error is a pair's absolute one over a 10 x 10 grid."""
    return pd.DataFrame({d: fresh(_wide_kernel, d) for d in (5, 25, 100)}).T.rename_axis("d")


def _gaussian_mle(d: int) -> list[float]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, d)) + rng.normal(size=(1000, 1))
    building, model = timed(lambda: bv.Model(x, bv.copulas.Gaussian(dim=d), progress=False))
    seconds, fit = timed(model.mle)
    return [building, seconds, peak_megabytes(), fit.converged]


def gaussian_mle() -> pd.DataFrame:
    """A Gaussian copula's MLE on 1,000 rows, with standard errors that allow for the ranks."""
    rows = {d: fresh(_gaussian_mle, d) for d in (10, 30, 60, 100)}
    columns = ["the model, seconds", "the MLE, seconds", "peak MB", "converged"]
    return pd.DataFrame(rows, columns, dtype=float).T.rename_axis("d")


BENCHMARKS = growth, posterior_memory, wide_posterior, wide_kernel, gaussian_mle
