"""What a user waits for, from empty caches and later, beside the second release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv

from .common import MissingDataError, shared, timed

ROOT, RELEASE = Path(__file__).parents[1], "eb167b3"
THREE_ASSETS = """
import bayesvine as bv
returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "JPY"]].iloc[-1000:]
fit = bv.Model(returns, margins="garch").sample("auto", seed=1)
assert fit.converged and fit.calibrated
bv.risk.forecast(fit, seed=1)
"""
# It prints the time of the last vine, whose families the earlier ones have all had.
NEW_MIX = """
import time
import bayesvine as bv
for families in ["clayton", "gumbel", "frank"], ["student"], ["student", "clayton", "frank"]:
    pairs = [bv.PairCopula.from_tau(family, 0.3) for family in (families * 6)[:6]]
    vine = bv.Vine(bv.Structure.dvine(4), pairs)
    x = vine.simulate(1000, seed=1)
    start = time.perf_counter()
    fit = bv.Model(x, vine).sample("auto", seed=1)
assert fit.converged and fit.calibrated
print(time.perf_counter() - start)
"""


# Each release reads the same posterior, and prints a forecast's time and its Monte Carlo errors.
FORECAST = """
import sys, time
import bayesvine as bv
bv.risk.forecast(bv.load(sys.argv[1]), seed=0, paths=2000, draws=30)
for horizon in 1, 10:
    fit, start = bv.load(sys.argv[1]), time.perf_counter()
    risk = bv.risk.forecast(fit, horizon=horizon, seed=1)
    print(time.perf_counter() - start, risk.var, risk.var_error, *risk.var_interval)
    print(risk.es, risk.es_error, *risk.es_interval)
"""


@contextmanager
def _packages() -> Iterator[dict[str, Path]]:
    """Yield the folders of this code and of the release."""
    command = ["git", "archive", RELEASE, "bayesvine"]
    if (archive := subprocess.run(command, cwd=ROOT, capture_output=True)).returncode:
        raise MissingDataError(f"The commit {RELEASE} is not in this folder's history.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield {"now": ROOT, RELEASE: Path(folder)}


def _run(package: Path, folder: str, *arguments: str) -> tuple[float, str]:
    """Time Python, with its caches in a folder."""
    caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    env, command = os.environ | caches | {"PYTHONPATH": str(package)}, [sys.executable, *arguments]
    options = {"cwd": tempfile.mkdtemp(dir=folder), "env": env, "text": True}
    return timed(lambda: subprocess.check_output(command, stderr=subprocess.DEVNULL, **options))


def _times(package: Path) -> dict[str, float]:
    found = {}
    jobs = {"three assets": ["-c", THREE_ASSETS], "demo": ["-m", "bayesvine", "demo"]}
    for job, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            for when in "empty caches", "later":
                found[f"{job}, {when}"] = _run(package, folder, *arguments)[0]
            if job == "demo":
                found["a new mix of families"] = float(_run(package, folder, "-c", NEW_MIX)[1])
    return found


def waiting() -> pd.DataFrame:
    """Time whole programs, in seconds."""
    with _packages() as packages:
        table = pd.DataFrame({name: _times(package) for name, package in packages.items()})
    return table.assign(ratio=table[RELEASE] / table["now"])


def forecast_time() -> pd.DataFrame:
    """Default forecasts with intervals, from a posterior of 14 stocks with GARCH margins."""
    prices = pd.read_csv(shared("data/ftse64_prices.csv.gz"), index_col=0, parse_dates=True)
    returns = bv.log_returns(prices.iloc[:, :14].dropna()).iloc[-1000:]
    fit, rows = bv.Model(returns, margins="garch", progress=False).sample("auto", seed=1), {}
    if not (fit.converged and fit.calibrated):
        raise RuntimeError("The posterior has not converged, so its time does not count.")
    with _packages() as packages, tempfile.TemporaryDirectory() as folder:
        fit.save(path := f"{folder}/fit.nc")
        for name, package in packages.items():
            printed = _run(package, folder, "-c", FORECAST, path)[1]
            rows[1, name], rows[10, name] = np.array(printed.split(), float).reshape(2, -1)
    parts = [f"{own}{part}" for own in ("VaR", "ES") for part in ("", " error", " from", " to")]
    return pd.DataFrame(rows, ["seconds", *parts]).T.sort_index()


BENCHMARKS = waiting, forecast_time
