"""Tens and hundreds of stocks.

The defaults were shaped on the FTSE stocks up to 2015 and on the first 141 of the S&P stocks. The
scores and the backtests here are of later years and of the other stocks.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.support.tasks import one_blas_thread

from . import wide_rivals as rivals
from .common import fresh, peak_megabytes, shared, timed

LATER = 250  # held-out days


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(2, get_context("spawn"), warnings.simplefilter, ("ignore",))


def ftse() -> pd.DataFrame:
    """Return the returns of 64 stocks from 2010."""
    prices = pd.read_csv(shared("data/ftse64_prices.csv.gz"), index_col=0, parse_dates=True)
    return bv.log_returns(prices.loc["2010":].dropna())


def sp_prices() -> pd.DataFrame:
    """Return the prices of the 275 stocks without a jump of 30%, which is most often a split."""
    prices = pd.read_csv(shared("data/sp452_prices.csv.gz"))
    return prices.loc[:, np.log(prices).diff().abs().max() < 0.3]


def _windows() -> dict[tuple[int, str], pd.DataFrame]:
    uk, us, found = ftse().loc["2016":], np.log(sp_prices()).diff()[1:].iloc[:, 141:], {}
    for name, table, start, rows in (
        ("FTSE", uk.iloc[:, :30], 0, 250),
        ("FTSE", uk.iloc[:, 34:], 600, 1000),
        ("S&P", us.iloc[:, :30], 0, 1000),
        ("S&P", us.iloc[:, 100:130], 500, 500),
        ("FTSE", uk, 0, 500),
        ("FTSE", uk, 550, 500),
        ("FTSE", uk, 1100, 500),
        ("S&P", us.iloc[:, 30:94], 250, 750),
        ("S&P", us.iloc[:, :100], 0, 500),
        ("S&P", us.iloc[:, -100:], 250, 500),
        ("S&P", us.iloc[:, -100:], 507, 500),
    ):
        own = table.iloc[start : start + rows + LATER]
        found[table.shape[1], f"{name}, {rows} rows from {start}"] = own
    return found


@one_blas_thread()
def _scores(returns: pd.DataFrame) -> dict[str, Any]:
    n, copula = len(returns) - LATER, bv.copulas.FactorStudent(variables=returns.columns)
    drawn = mixture_of(
        bv.Model(returns[:n], copula, "garch", progress=False).mle()
    ).top_component.drawn
    u = special.expit(drawn.past(None, returns[n:].to_numpy())[0]).clip(1e-12, 1 - 1e-12)
    matrix, nu = rivals.shrunk_student(u[:n])
    found = {"shrunk Student": rivals.logpdf(rivals.student(u[n:], nu), matrix, nu)}
    found["shrunk DCC"] = rivals.shrunk_dcc(u, n, matrix, nu)
    few, copula = min(nu, 45), bv.copulas.FactorStudent(dim=u.shape[1])
    trials = {g: rivals.skewed_student(u[: n * 4 // 5], few, g) for g in (-0.01, -0.25, -0.5)}
    gamma = max(trials, key=lambda g: trials[g](u[n * 4 // 5 : n]).sum())
    found["skewed Student"] = rivals.skewed_student(u[:n], few, gamma)(u[n:])
    fits = {
        "factor": bv.Model(u[:n], copula, "uniform", progress=False).mle(),
        "dynamic factor": bv.Model(u[:n], copula, "uniform", dynamic=True, progress=False).mle(),
        "average": bv.Model(u[:n], None, "uniform", progress=False).average_vines(1, threads=1),
    }
    found |= {name: fit.log_score(u[n:], "copula") for name, fit in fits.items()}
    both = [found["average"], found["skewed Student"]]
    found["average, a quarter skewed"] = special.logsumexp(both, 0, np.c_[[0.75, 0.25]])
    return {name: np.mean(own) for name, own in found.items()} | {
        "factor's share": fits["average"].factor_share,
        "converged": all(fit.converged for fit in fits.values()),
    }


def wide_scores() -> pd.DataFrame:
    """Mean copula log-density of GARCH residuals on the next 250 days."""
    windows = _windows()
    with _pool() as pool:
        found = list(pool.map(_scores, list(windows.values())[::-1]))[::-1]
    return pd.DataFrame(found, pd.MultiIndex.from_tuples(windows))


def sectors(d: int, rng: np.random.Generator) -> np.ndarray:
    """Return correlations from a market, ten sectors, and many weak factors."""
    parts = rng.uniform(0.3, 0.7, (d, 1)), 0.35 * np.eye(10)[rng.integers(10, size=d)]
    loadings = np.hstack([*parts, rng.normal(0, 0.04, (d, 40))])
    return np.where(np.eye(d), 1, loadings @ loadings.T)


def _simulated_prices(d: int = 500, n: int = 1001) -> pd.DataFrame:
    u = bv.copulas.FactorStudent(sectors(d, np.random.default_rng(0)), 15).simulate(n, 1)
    x, variance = stats.t.ppf(u, 6) * (4 / 6) ** 0.5, np.ones(d)
    for row in x:
        row *= np.sqrt(variance)
        variance = 0.03 + 0.07 * row**2 + 0.9 * variance
    return pd.DataFrame(50 * np.exp(0.015 * x.cumsum(axis=0))).add_prefix("S")


def _to_var(prices: pd.DataFrame, dynamic: bool) -> list[Any]:
    def fitted() -> Any:
        returns = bv.log_returns(prices)
        copula = bv.copulas.FactorStudent(variables=returns.columns)
        return bv.Model(returns, copula, "garch", dynamic=dynamic, progress=False).sample(seed=1)

    first, fit = timed(fitted)
    second, _ = timed(lambda: bv.risk.forecast(fit, seed=1, returns="log", progress=False))
    return [first, second, first + second, peak_megabytes(), fit.converged]


def _to_average(returns: pd.DataFrame) -> list[Any]:
    first, fit = timed(lambda: bv.Model(returns, margins="garch", progress=False).average_vines(1))
    return [first, np.nan, first, peak_megabytes(), fit.converged]


def wide_times() -> pd.DataFrame:
    """From prices to a fit and a VaR with intervals, in a new process and with its imports."""
    real, made = sp_prices()[-1001:], _simulated_prices()
    rows = {"average, 100 by 500": fresh(_to_average, bv.log_returns(real.iloc[-501:, -100:]))}
    for name, prices in ("275 real", real), ("500 simulated", made):
        rows[f"{name}, static"] = fresh(_to_var, prices, False)
        rows[f"{name}, dynamic"] = fresh(_to_var, prices, True)
    return pd.DataFrame(rows, ["fit", "forecast", "seconds", "peak MB", "converged"]).T


def wide_backtests() -> pd.DataFrame:
    """VaR of 25 long and 25 long-short portfolios of 64 stocks, a day ahead, from 2016 on."""
    returns, rng = ftse(), np.random.default_rng(0)
    returns = returns.iloc[len(returns.loc[:"2015"]) - 750 :]
    sizes = rng.dirichlet(np.ones(64), 50)
    sides = rng.permuted(np.tile([1, -1], (25, 32)), axis=1)
    sizes[25:] *= sides / np.where(
        sides > 0, *(np.sum(sizes[25:] * (sides == s), 1, keepdims=True) for s in (1, -1))
    )
    copula = bv.copulas.FactorStudent(variables=returns.columns)
    with _pool() as pool:
        result = bv.risk.backtest(
            returns,
            pd.DataFrame(sizes, columns=returns.columns),
            window=750,
            refit=125,
            baselines=["dcc", "garch", "ewma"],
            paths=2**13,
            returns="linear",
            executor=pool,
            progress=False,
            copula=copula,
            dynamic=True,
        )
    table = result.summary().reset_index()
    table["kind"] = np.where(table["portfolio"] < 25, "long", "long-short")
    table["rate %"], table["Kupiec passes"] = (
        100 * table.eval("exceedances / days"),
        table["kupiec"] > 0.05,
    )
    groups = table.groupby(["kind", "level", "model"], sort=False)
    found = groups.agg(
        {"days": "min", "rate %": "mean", "Kupiec passes": "sum", "quantile_loss": "mean"}
    )
    ours = found["quantile_loss"].xs("mle", level="model")
    return found.assign(ratio=[x / ours[k[:2]] for k, x in found["quantile_loss"].items()])


@one_blas_thread()
def _covered(case: tuple[int, int, int]) -> dict[str, float]:
    d, n, seed = case
    # With few rows, Student margins have tails so uncertain that each forecast is slow.
    rng, (nu, margins) = np.random.default_rng(case), (8, "student") if n > d else (1e6, "normal")
    matrix, copula = sectors(d, rng), bv.copulas.FactorStudent(dim=d)
    # The portfolios' VaR is known in closed form, as the rows are multivariate Student.
    x = stats.multivariate_t(shape=matrix, df=nu).rvs(n, rng)
    fit = bv.Model(x, copula, margins, progress=False).sample(200, seed=seed)
    found = {"nu": float(np.prod(fit.summary().loc["nu", ["lower", "upper"]] - nu) < 0)}
    found["nu"] = found["nu"] if n > d else np.nan
    pairs = [rng.choice(d, 2, replace=False).tolist() for _ in range(5)]
    taus = [
        (fit.dependence(*pair, 0).iloc[0, 1:], 2 / np.pi * np.arcsin(matrix[*pair]))
        for pair in pairs
    ]
    found["tau"] = float(np.mean([np.prod(ends - true) < 0 for ends, true in taus]))
    for name, weights in ("long VaR", np.ones(d)), ("long-short VaR", np.resize([1.0, -1], d)):
        own = bv.risk.forecast(fit, weights, 0.95, 1, seed, draws=100, threads=1, progress=False)
        true = stats.t.ppf(0.95, nu) * np.sqrt(weights @ matrix @ weights)
        found[name] = float(np.prod(np.subtract(own.var_interval, true)) < 0)
    return found


def wide_coverage() -> pd.DataFrame:
    """How often the bootstrap's 90% intervals hold the truth, in 80 simulated tables each."""
    shapes = (20, 500), (50, 200), (80, 60)
    with _pool() as pool:
        found = [pd.DataFrame(pool.map(_covered, [(*own, k) for k in range(80)])) for own in shapes]
    return pd.DataFrame([own.mean() for own in found], [f"{d} by {n}" for d, n in shapes])


BENCHMARKS = wide_scores, wide_times, wide_backtests, wide_coverage
