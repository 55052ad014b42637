"""How long users wait."""

from functools import partial

import pandas as pd

import bayesvine as bv

from .common import BASIC, dax, factor_data, fresh, shared, timed


def _compile(d: int) -> float:
    from bayesvine.inference.model import fitting_of  # other benchmarks time the import of PyMC

    vine = bv.Vine(bv.Structure.random(d, seed=d), bv.PairCopula("student", (0.1, 8.0)))
    u, model = vine.simulate(1000, seed=1), bv.Model
    return timed(lambda: fitting_of(model(u, vine, "uniform", progress=False)).compiled.density())[
        0
    ]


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


def nuts_daxreturns() -> pd.Series:
    """The default NUTS run on the vine that pyvinecopulib selects for daxreturns by AIC."""
    u = dax()
    vine = bv.Vine.from_pyvinecopulib(shared("reference/dax15_pyvinecopulib.json"), u.columns)
    seconds, fit = timed(lambda: bv.Model(u, vine, "uniform", progress=False).sample(seed=1))
    return pd.Series({"seconds": seconds, "converged": fit.converged})


BENCHMARKS = compiling, jobs, nuts_daxreturns
