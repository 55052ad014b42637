"""Programs read results by name: results.txt pins their attributes, columns and PyMC variables.

``python -m tests.test_results`` prints the present ones, a line for each.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv
from tests.conformance.rows import ROWS, N, build, quickly, returns, uniform

MODELS = (
    "mle map joint lags varying gaps dynamic dcc weighted bounded_prior student nested discrete"
)
JOINT = {"margins": ["garch", "gjr", "student"], "joint": True}
RISK = {"level": [0.95], "seed": 1, "paths": 1024}


def fitted(name):
    return ROWS[name].method(build(ROWS[name]))


def results():
    fits = {name: fitted(name) for name in ("mle", "laplace", "posterior", "vines", "average")}
    estimate, posterior, later = fits["mle"], fits["laplace"], returns().iloc[N:]
    model, table = build(ROWS["laplace"]), returns().iloc[:N]
    yield from fits.items()
    for name, fit in fits.items():
        yield f"{name}.summary()", fit.summary()
        yield f"{name}.dependence()", fit.dependence("a", "b")
    yield "margin", fits["posterior"].margins["a"]
    yield "margin_checks()", fits["posterior"].margin_checks()
    yield "family_probabilities()", estimate.family_probabilities(["gaussian", "clayton"])
    yield "edge_tau()", fitted("dynamic").edge_tau(("a", "b"))
    yield "predict()", posterior.predict("a", later, [0.5], prob=0.9)
    yield "probability()", estimate.probability({"a": bv.above(0.0)})
    yield "compare()", bv.compare({"mle": model.mle(), "laplace": posterior})
    yield "compare_estimates()", bv.compare_estimates(mle=model.mle(), posterior=posterior)
    yield "cross_validate()", bv.cross_validate({"one": model}, table, 2, progress=False)
    yield "forecast()", (forecast := bv.risk.forecast(posterior, **RISK))
    yield "forecast().summary()", forecast.summary()
    yield "forecast().contributions", forecast.contributions
    options = {"copula": "gaussian", "margins": "ranks", "baselines": "historical"}
    record = bv.risk.backtest(table, window=100, refit=50, progress=False, **options, **RISK)
    yield "backtest()", record
    yield "backtest().summary()", record.summary()
    yield "backtest().zones()", record.zones()
    yield "backtest().exceptions()", record.exceptions()
    yield "forecast().breakdown()", forecast.breakdown()
    yield "what_if()", bv.risk.what_if(posterior, "equal", {"a": 1}, draws=10, **RISK)
    yield "backtest().failures", record.failures
    yield "vine.summary()", bv.select(uniform(), "gaussian", progress=False).summary()


def names():
    with quickly():
        for name, result in results():
            if isinstance(result, pd.DataFrame):
                yield from (f"{name}[{column!r}]" for column in result.columns)
            elif not isinstance(result, pd.Series | np.ndarray):
                own = getattr(result, "__dict__", ())
                yield from (f"{name}.{member}" for member in own if not member.startswith("_"))
        models = {name: build(ROWS[name]) for name in MODELS.split()}
        models["joint_garch"] = build(ROWS["joint"], **JOINT)
        models["shrinkage"] = build(ROWS["laplace"], prior="shrinkage")
        for name, model in models.items():
            yield from (f"{name}.pymc[{variable!r}]" for variable in model.pymc.named_vars)
        for name in "posterior", "gaps":
            idata = fitted(name).idata
            for group in "posterior", "observed_data":
                yield from (f"{name}.idata.{group}[{v!r}]" for v in idata[group].data_vars)


def test_results_keep_their_names():
    pinned = set(Path(__file__).with_name("results.txt").read_text().splitlines())
    found = set(names())
    assert not pinned - found, "These were released. Bring them back."
    assert not found - pinned, "These are new. Make them private, or add them to results.txt."


if __name__ == "__main__":
    print("\n".join(sorted(set(names()))))
