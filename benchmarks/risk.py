"""Risk forecasts on simulated and on real returns."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv

from .common import shared, timed

_PAIRS = [
    bv.PairCopula("student", (0.6, 5.0)),
    bv.PairCopula("gumbel", 1.5, 180),
    bv.PairCopula("frank", 1.5),
]
TRUTH = bv.Vine(bv.Structure.dvine(3), _PAIRS)


def innovations(n: int, seed: Any) -> np.ndarray:
    """Draw Student innovations with variance 1, joined by the vine."""
    return stats.t.ppf(TRUTH.simulate(n, seed), 7) * (5 / 7) ** 0.5


def garch_returns(n: int, seed: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return GARCH(1, 1) returns, and the true volatility of the next row."""
    x, variance = innovations(n + 200, seed), np.ones(3)
    for row in x:
        row *= np.sqrt(variance)
        variance = 0.04 + 0.08 * row**2 + 0.88 * variance
    return x[200:], np.sqrt(variance)


def var_hits(sets: int, n: int = 1000) -> pd.DataFrame:
    """For each data set: whether the intervals hold the truth, and the true exceedance rate."""
    rng, rows, first = np.random.default_rng(5), [], None
    shocks = innovations(2_000_000, rng)
    for _ in range(sets):
        x, sd = garch_returns(n, rng)
        first = first or bv.Model(x, TRUTH, "garch", progress=False)
        forecast = bv.risk.forecast(
            first.with_data(x).sample(300, chains=1, seed=rng, method="hmc"),
            seed=rng,
            paths=100_000,
            draws=200,
        )
        losses = -shocks @ sd / 3
        var = np.quantile(losses, 0.99)
        inside = [
            low <= true <= high
            for true, (low, high) in [
                (var, forecast.var_interval),
                (losses[losses > var].mean(), forecast.es_interval),
            ]
        ]
        rows.append([*inside, np.mean(losses > forecast.var)])
    return pd.DataFrame(rows, columns=["VaR covered", "ES covered", "exceedance rate"])


def var_coverage() -> pd.DataFrame:
    """Tomorrow's 99% VaR and ES over 200 simulated GARCH-vine data sets of 1,000 days."""
    return var_hits(200).agg(["mean", "sem"]).T


def fed_returns() -> pd.DataFrame:
    """Return the log returns of five currencies in dollars, from the Federal Reserve's H.10."""
    rates = bv.read_table(
        shared("data/fed_h10_fx_daily.csv"),
        ["EUR", "JPY", "GBP", "CHF", "CAD"],
    )
    return bv.log_returns(1 / rates.dropna())


def _backtest(method: Any) -> Any:
    returns = fed_returns()
    data = returns.iloc[returns.index.searchsorted("2006-01-01") - 1000 :]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return bv.risk.backtest(data, method=method, returns="log", executor=pool)


def backtest() -> pd.DataFrame:
    """Five currencies from 2006 on: a window of 1,000 days, refitted every 21."""
    seconds = timed(lambda: _backtest("mle"))[0]
    both, result = timed(lambda: _backtest(["mle", "posterior"]))
    print(f"{seconds:.0f} s by MLE with the baselines; {both:.0f} s with the posterior too")
    kinds = result.warnings["message"].str[:32].value_counts().to_dict()
    print(f"{len(result.failures)} failures; warnings: {kinds}")
    return result.summary()


BENCHMARKS = var_coverage, backtest
