"""What the kinds of fit cost side by side, and how far a short record carries a rare event."""

import time
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.inference.methods import fit_by

from .common import BASIC

MODELS = {"static": {}, "dynamic": {"dynamic": True}, "joint": {"joint": True}}
CELLS = [
    *(("static", margins, m) for margins in ("student", "garch") for m in ("mle", "posterior")),
    ("static", "garch", "average"),
    *(("dynamic", "garch", method) for method in ("mle", "posterior")),
    *(("joint", "student", method) for method in ("mle", "posterior")),
    ("joint", "garch", "mle"),
]


def fit_costs() -> pd.DataFrame:
    """Time each kind of fit of five currencies three times, in CPU seconds."""
    returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "JPY", "CHF", "AUD"]]
    rows = {}
    for kind, margins, method in CELLS:
        times, converged = [], 0
        for seed in range(3):
            start = time.process_time()
            model = bv.Model(returns.iloc[-1000:], BASIC, margins, progress=False, **MODELS[kind])
            converged += fit_by(model, method, seed, posterior={"draws": "auto"}).converged
            times.append(time.process_time() - start)
        rows[kind, margins, method] = [*times, converged]
    return pd.DataFrame(rows, ["first", "second", "third", "converged"]).T


def _covered(rows: int, xi: float, joint: bool) -> dict[str, int]:
    pair, margin = bv.PairCopula("gumbel", 2.0), stats.genextreme(-xi)
    limit = margin.ppf(optimize.brentq(lambda q: 1 - 2 * q + q ** (2**0.5) - 0.01, 0.5, 0.9999))
    model, hits, converged = None, [], 0
    for seed in range(200):
        x = pd.DataFrame(margin.ppf(np.asarray(pair.simulate(rows, seed))), columns=["a", "b"])
        model = (
            model.with_data(x) if model else bv.Model(x, pair, "gev", joint=joint, progress=False)
        )
        with suppress(ValueError):  # the fitted margins may end before the event
            fit = model.sample("auto", seed=seed)
            lower, upper = fit.probability(dict.fromkeys("ab", bv.above(limit))).interval
            hits.append(lower <= 0.01 <= upper)
            converged += fit.converged
    return {"covered": sum(hits), "answered": len(hits), "converged": converged}


def rare_event_coverage() -> pd.DataFrame:
    """Count the 90% intervals, of 200, that hold a joint probability of 0.01 under GEV margins."""
    cases = [(50, 0.1, False), (200, 0.1, False), (50, 0.1, True)]
    index = pd.MultiIndex.from_tuples(cases, names=["rows", "xi", "joint"])
    return pd.DataFrame([_covered(*case) for case in cases], index)


BENCHMARKS = fit_costs, rare_event_coverage
