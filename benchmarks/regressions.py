"""Regressions in the margins: the time of a joint posterior."""

import time

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv

from .common import fresh, peak_megabytes

_SLOPES = np.array([[0.3, -0.2, 0.1, 0.4, 0.0], [0.2, 0.3, -0.1, 0.0, 0.25]])


def _claims(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(2000, 5)), columns=[f"x{k}" for k in range(5)])
    u = np.asarray(bv.PairCopula.from_tau("gumbel", 0.35).simulate(2000, seed=rng)).T
    cost, count = np.exp(_SLOPES @ x.to_numpy().T + [[7], [0.7]])
    columns = {"cost": stats.gamma.ppf(u[0], 2, scale=cost / 2)}
    return pd.DataFrame(columns | {"count": stats.nbinom.ppf(u[1], 2, 2 / (2 + count))}), x


def _joint_posterior(seed: int) -> list[float]:
    start, (table, x) = time.perf_counter(), _claims(seed)
    formula = " + ".join(x)
    margins = [bv.margins.Regression(kind, mean=formula) for kind in ("gamma", "negative_binomial")]
    model = bv.Model(table, None, margins, joint=True, covariates=x, progress=False)
    fit = model.sample("auto", seed=seed)
    seconds, slopes = time.perf_counter() - start, fit.summary().filter(like=":x", axis=0)
    worst = np.abs((slopes["mean"] - _SLOPES.ravel()) / slopes["sd"]).max()
    return [seconds, peak_megabytes(), fit.converged, worst]


def regression() -> pd.DataFrame:
    """A gamma cost and a negative binomial count on five covariates and 2,000 rows, jointly."""
    fresh(_joint_posterior, 0)  # to fill the caches
    rows = {seed: fresh(_joint_posterior, seed) for seed in (1, 2, 3)}
    columns = ["seconds", "peak MB", "converged", "worst slope, in sds"]
    return pd.DataFrame(rows, columns, dtype=float).T.rename_axis("seed")


BENCHMARKS = (regression,)
