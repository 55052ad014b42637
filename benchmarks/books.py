"""A morning's run on a real book, and what gaps in its prices do to the VaR."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv

from .common import shared


def _stocks() -> pd.DataFrame:
    prices = pd.read_csv(shared("data/ftse64_prices.csv.gz"), index_col=0, parse_dates=True)
    return prices.loc["2010":].dropna()


def _command(folder: str, *words: str) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "bayesvine", *words]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(words)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def morning() -> pd.DataFrame:
    """Whole commands on a long-short book of 29 stocks in two currencies, with a late listing."""
    dollar = bv.datasets.load("fx").eval("USD / GBP").rename("USD")
    prices = _stocks().iloc[:, :29].join(dollar, how="inner").iloc[-1004:]
    prices.iloc[:400, 3] = prices.iloc[-3, 5] = np.nan
    book = pd.DataFrame({"asset": prices.columns[:29], "currency": (["GBP", "USD"] * 15)[:29]})
    book["quantity"] = (1e5 / prices.iloc[-1, :29] * ([1, 1, -1] * 10)[:29]).round().to_numpy()
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        book.to_csv(Path(folder, "book.csv"), index=False)
        for name, end in ("old", -3), ("day1", -2), ("day2", -1), ("day3", None):
            prices[:end].to_csv(Path(folder, f"{name}.csv"))
        options = "--prices", "--missing", "impute", "--weights", "book.csv", "--currency", "GBP"
        for method in "mle", "posterior":
            fit = "fit", "old.csv", *options, "--method", method, "--out", method
            rows[method, "fit"] = _command(folder, *fit)
            for day in "day1", "day2", "day3":
                run = "risk", method, "--update", f"{day}.csv", "--save", "--out", method
                rows[method, day] = _command(folder, *run)
            rows[method, "converged"] = bv.load(Path(folder, method, "fit.nc")).converged, np.nan
    return pd.DataFrame(rows, ["seconds", "peak MB"], dtype=float).T


def _masked(prices: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    late, halt, holidays, halted = (prices.copy() for _ in range(4))
    late.iloc[:700, :2] = np.nan
    halt.iloc[-30:-10, 0] = np.nan
    holidays.iloc[rng.random(len(prices)) < 0.03, : prices.shape[1] // 2] = np.nan
    halted.iloc[-3:, 0] = np.nan
    yield from {"two late listings": late, "a halt of 20 days": halt}.items()
    yield from {"holidays in half": holidays, "halted for the last 3": halted}.items()


def gap_bias() -> pd.DataFrame:
    """The 99% VaR of masked prices over that of the complete ones, in percent above or below."""
    stocks, rng, found = _stocks(), np.random.default_rng(0), []
    days = "2014-06-30", "2016-06-30", "2018-12-21", "2020-03-20", "2021-06-30", "2022-09-30"
    for k, day in enumerate(days):
        prices = stocks.loc[:day].iloc[-1001:, 8 * k : 8 * k + 8]
        books = {"long": [1] * 8, "long and short": [1, -1] * 4}
        for dynamic in False, True:
            options = {"missing": "impute", "dynamic": dynamic, "progress": False}
            risks = {}
            for name, table in ("complete", prices), *_masked(prices, rng):
                model = bv.Model(bv.log_returns(table), ["gaussian", "student"], "garch", **options)
                fit = model.mle(se="hessian")
                for book, weights in books.items():
                    risks[name, book] = bv.risk.forecast(fit, weights, seed=1, returns="log").var
                    change = 100 * (risks[name, book] / risks["complete", book] - 1)
                    found += [(name, dynamic, day, book, change)] * (name != "complete")
    table = pd.DataFrame(found, columns=["gaps", "dynamic", "day", "book", "change"])
    print(table[table["change"].abs() > 8].to_string())
    return table.groupby(["gaps", "dynamic"], sort=False)["change"].agg(["mean", "min", "max"])


BENCHMARKS = morning, gap_bias
