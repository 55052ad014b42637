"""Timings beside pyvinecopulib, in the same run and on as many threads."""

from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv

import bayesvine as bv

from .common import best, dax, fresh, timed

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


def random_vines() -> pd.DataFrame:
    """The gradient's nanoseconds per edge and row: five random R-vines, d = 12, n = 1,000."""
    rows = {}
    for family in "student", "clayton", "frank":
        times = np.zeros(2)
        for seed in range(5):
            vine = bv.Vine(
                bv.Structure.random(12, seed=seed), bv.PairCopula(family, FAMILIES[family])
            )
            u = np.asfortranarray(vine.simulate(1000, seed=1))
            theirs = partial(vine.to_pyvinecopulib().gradient, u, step_wise=False)
            times += best(partial(vine.loglik_and_grad, u, threads=1), 40), best(theirs, 2)
        rows[family] = [*(times * 1e9 / (5 * 66 * 1000)), times[1] / times[0]]
    return pd.DataFrame(rows, ["gradient", "rival gradient", "ratio"]).T


def _their_selection(u: np.ndarray, threads: int, criterion: str = "aic") -> tuple[float, Any]:
    families = [getattr(pv.BicopFamily, name) for name in ["indep", *FAMILIES]]
    controls = pv.FitControlsVinecop(
        family_set=families, selection_criterion=criterion, num_threads=threads
    )
    return timed(lambda: pv.Vinecop.from_data(np.asfortranarray(u), controls=controls))


def selection() -> pd.DataFrame:
    """Selection on daxreturns: all parametric families, AIC, one thread."""
    u = dax().to_numpy()
    select = partial(bv.select, u, criterion="aic", progress=False)
    vine, ours = select(), best(partial(select, threads=1))
    seconds, theirs = _their_selection(u, 1)
    rows = [(ours, 2 * len(vine.parameters) - 2 * vine.loglik(u)), (seconds, theirs.aic(u))]
    table = pd.DataFrame(rows, ["bayesvine", "pyvinecopulib"], ["seconds", "aic"])
    return table.assign(aic=table["aic"].round(2).astype(str), ratio=table["seconds"] / ours)


def _posterior(u: pd.DataFrame, criterion: str, seed: int) -> dict[str, Any]:
    row = {"import": timed(lambda: bv.Model)[0]}
    row["seconds"], fit = timed(
        lambda: bv.Model(u, {"criterion": criterion}, progress=False).sample("auto", seed=seed)
    )
    table = fit.summary()
    return row | {
        "converged": fit.converged and fit.calibrated,
        "parameters": len(table),
        "draws": len(fit.draws),
        "ess": table[["ess_bulk", "ess_tail"]].min(axis=None),
        "r_hat": table["r_hat"].max(),
    }


def _race(criterion: str, seeds: range) -> pd.DataFrame:
    currencies = bv.pseudo_obs(bv.log_returns(bv.datasets.load("fx")).iloc[-1500:])
    rows = {}
    for name, u in ("daxreturns", dax()), ("fx", currencies):
        bv.Model(u, {"criterion": criterion}, progress=False).sample(
            "auto", max_draws=10
        )  # compiles
        rival = _their_selection(u.to_numpy(), 2, criterion)[0]
        for seed in seeds:
            own = fresh(_posterior, u, criterion, seed)
            rows[name, seed] = own | {"rival": rival, "ratio": own["seconds"] / rival}
    return pd.DataFrame(rows).T


def posterior() -> pd.DataFrame:
    """From data to a converged posterior in a new process, and the rival's fit, by BIC."""
    return _race("bic", range(1, 4))


def posterior_aic() -> pd.DataFrame:
    """The same by AIC, which keeps weakly identified BB8 edges."""
    return _race("aic", range(1, 3))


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


BENCHMARKS = kernels, selection, posterior, posterior_aic, random_vines, markov_paths
