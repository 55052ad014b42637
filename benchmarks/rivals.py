"""Timings beside pyvinecopulib, in the same run and on as many threads."""

from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv

import bayesvine as bv

from .common import BASIC, best, dax, fresh, timed

FAMILIES = {
    "gaussian": [0.3],
    "student": [0.3, 5.0],
    "clayton": [0.5],
    "gumbel": [1.25],
    "frank": [2.0],
    "joe": [1.4],
    "bb1": [0.3, 1.15],
    "bb6": [1.2, 1.15],
    "bb7": [1.2, 0.3],
    "bb8": [2.0, 0.7],
    "tawn": [0.6, 0.8, 1.5],
}


def kernels() -> pd.DataFrame:
    """Nanoseconds per edge and row: d = 15, n = 1,000, one thread, new parameters at each call."""
    return pd.DataFrame({name: _kernel(name) for name in FAMILIES}).T


def _kernel(family: str) -> dict[str, float]:
    vine = bv.Vine(bv.Structure.dvine(15), bv.PairCopula(family, FAMILIES[family]))
    u, calls = vine.simulate(1000, seed=1), count(1)

    def moved() -> Any:
        return vine.with_parameters(vine.parameters * (1 + 1e-4 * next(calls)))

    # Ours pays for taking new parameters; the rival's vines are made beforehand.
    theirs, ordered = [moved().to_pyvinecopulib() for _ in range(4)], np.asfortranarray(u)
    gradient = best(lambda: moved().loglik_and_grad(u, threads=1), 40)
    their_gradient = best(lambda: theirs.pop().gradient(ordered, step_wise=False), 2)
    draws = best(lambda: moved().simulate(1000, seed=1, threads=1), 40)
    their_draws = best(lambda: theirs.pop().sample(1000, seeds=[1]), 2)
    unit = 1e9 / (105 * 1000)
    return {
        "gradient": gradient * unit,
        "rival gradient": their_gradient * unit,
        "gradient ratio": their_gradient / gradient,
        "simulation": draws * unit,
        "rival simulation": their_draws * unit,
        "simulation ratio": their_draws / draws,
    }


def _their_selection(u: np.ndarray, threads: int) -> tuple[float, Any]:
    families = [getattr(pv.BicopFamily, name) for name in ["indep", *FAMILIES]]
    controls = pv.FitControlsVinecop(
        family_set=families, selection_criterion="aic", num_threads=threads
    )
    return timed(lambda: pv.Vinecop.from_data(np.asfortranarray(u), controls=controls))


def selection() -> pd.DataFrame:
    """Selection on daxreturns: all parametric families, AIC, one thread."""
    u = dax().to_numpy()
    vine = bv.select(u, criterion="aic", threads=1, progress=False)
    ours = best(lambda: bv.select(u, criterion="aic", threads=1, progress=False))
    seconds, theirs = _their_selection(u, 1)
    rows = [(ours, 2 * len(vine.parameters) - 2 * vine.loglik(u)), (seconds, theirs.aic(u))]
    table = pd.DataFrame(rows, ["bayesvine", "pyvinecopulib"], ["seconds", "aic"])
    return table.assign(aic=table["aic"].round(2).astype(str), ratio=table["seconds"] / ours)


def _posterior(seed: int) -> dict[str, float]:
    u, row = dax(), {}
    row["import"] = timed(lambda: bv.Model)[0]
    row["select"], vine = timed(
        lambda: bv.select(u, BASIC, criterion="aic", threads=2, progress=False)
    )
    row["build and sample"], fit = timed(
        lambda: bv.Model(u, vine, "uniform", progress=False).sample(350, 60, 2, seed, threads=2)
    )
    steps = float(fit.idata["sample_stats"]["n_steps"].mean())
    summary = fit.summary()
    row |= {"ess": summary["ess_bulk"].min(), "r_hat": summary["r_hat"].max()}
    row["divergences"] = fit.divergences
    return row | {"gradients": steps * 2 * (350 + 60)}


def posterior() -> pd.DataFrame:
    """From daxreturns to a posterior in a new process, and the rival's selection: two threads."""
    u = dax().to_numpy()
    fresh(_posterior, 0)  # fills the disk cache
    table = pd.DataFrame([fresh(_posterior, seed) for seed in (1, 2, 3)], [1, 2, 3])
    table["total"] = table["select"] + table["build and sample"]
    table["rival selection"] = _their_selection(u, 2)[0]
    theirs = bv.select(u, BASIC, criterion="aic").to_pyvinecopulib()
    cost = best(lambda: theirs.gradient(np.asfortranarray(u), step_wise=False), 2)
    table["on rival gradient"] = table["gradients"] * cost / 2  # a chain on each thread
    table["ratio"] = table["on rival gradient"] / table["build and sample"]
    return table.rename_axis("seed")


def markov_paths() -> pd.DataFrame:
    """Seconds for 100,000 ten-step paths of a 24-variable lag-one kernel vine, on one thread."""
    returns = bv.log_returns(bv.datasets.load("fx")).iloc[-2000:]
    fit = bv.Model(returns, "kernel", lags=1, progress=False).mle()
    fit.simulate_paths(100, 2)
    ours = timed(lambda: fit.simulate_paths(100_000, 10, seed=1, total=True, threads=1))[0]
    theirs = fit.copula.to_pyvinecopulib()
    lags = np.tile(bv.pseudo_obs(returns).iloc[-1], (100_000, 1))
    columns = np.array(theirs.order[-12:]) - 1

    def their_paths() -> None:
        past = lags
        for step in range(10):
            given = np.asfortranarray(past[:, columns])
            past = theirs.sample_conditional(given, seeds=[step])[:, 12:]

    seconds = timed(their_paths)[0]
    return pd.DataFrame({"bayesvine": [ours], "pyvinecopulib": seconds, "ratio": seconds / ours})


BENCHMARKS = kernels, selection, posterior, markov_paths
