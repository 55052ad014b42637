"""How long users wait."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import pandas as pd

import bayesvine as bv

from .common import BASIC, factor_data, fresh, timed


def demo() -> pd.DataFrame:
    """Seconds for the demo, with empty caches and then with warm ones."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        command = [sys.executable, "-m", "bayesvine", "demo", "--force", "--out", f"{folder}/out"]

        def run() -> None:
            subprocess.run(command, env=os.environ | caches, check=True, capture_output=True)

        return pd.DataFrame(
            {"seconds": [timed(run)[0] for _ in range(2)]}, ["first run", "later runs"]
        )


def _compile(d: int) -> float:
    from bayesvine.inference.model import compiled_of  # other benchmarks time the import of PyMC

    vine = bv.Vine(bv.Structure.random(d, seed=d), bv.PairCopula("student", (0.1, 8.0)))
    u, model = vine.simulate(1000, seed=1), bv.Model
    return timed(lambda: compiled_of(model(u, vine, "uniform", progress=False)).density())[0]


def compiling() -> pd.DataFrame:
    """Seconds to build and compile a Student vine's model in a new process, after one of d = 4."""
    fresh(_compile, 4)
    return pd.DataFrame({"seconds": {f"d = {d}": fresh(_compile, d) for d in (5, 50)}})


def jobs() -> pd.DataFrame:
    """Seconds for other jobs on two cores, with a warm disk cache."""
    returns, rows = bv.log_returns(bv.datasets.load("fx")), {}
    model = bv.Model(returns.iloc[-1000:, :5], BASIC, "student", joint=True, progress=False)
    seconds, fit = timed(lambda: model.sample(seed=1))
    rows[f"joint Student margins, d = 5, 4 x 1,000 draws, {fit.divergences} divergences"] = seconds
    scenarios = bv.Model(returns, "student", progress=False).mle().simulate(100_000, seed=1)
    rows["portfolio, 100,000 scenarios of 12 assets"] = timed(
        lambda: bv.risk.min_es_portfolio(scenarios)
    )[0]
    for family in "clayton", "gaussian":
        pair = bv.PairCopula.from_tau(family, 0.4)
        u = pair.simulate(1000, seed=1)
        test = partial(bv.gof.bootstrap_test, pair, u)
        rows[f"1,000 replicates, {family} pair, n = 1,000"] = timed(test)[0]
    candidates = bv.gof.fischer_candidates()
    rows["27 copulas, 3,500 rows"] = timed(
        lambda: bv.gof.contest(returns.iloc[-3500:, :4], candidates)
    )[0]
    u = factor_data(6, 1000)[0]
    rows["all 23,040 vines, d = 6, six families"] = timed(
        lambda: bv.select(u, BASIC, "exhaustive")
    )[0]
    return pd.DataFrame({"seconds": rows})


BENCHMARKS = demo, compiling, jobs
