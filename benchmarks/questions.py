"""Rare events, ranges and quantile regression: accuracy and time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor

import bayesvine as bv

from .common import best, shared, timed

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def _equal_vine(family: str) -> Any:
    """Return the D-vine of five variables whose correlations are all a half, or Clayton's."""
    structure = bv.Structure.dvine(5)
    parameters = {
        "gaussian": lambda t: 1 / (t + 1),
        "student": lambda t: (1 / (t + 1), 3 + t),
        "clayton": lambda t: 2 / (2 * t - 1),
    }[family]
    return bv.Vine(structure, [bv.PairCopula(family, parameters(e.tree)) for e in structure.edges])


def _truth(family: str, q: float, count: int) -> float:
    """Return the chance that so many of its variables are below q."""
    if family == "clayton":
        return (count * q**-2 - count + 1) ** -0.5
    f = np.linspace(-14, 14, 2801)

    def normal(limit: float) -> float:
        return integrate.trapezoid(stats.norm.pdf(f) * special.ndtr(limit * 2**0.5 - f) ** count, f)

    if family == "gaussian":
        return normal(special.ndtri(q))
    s = np.exp(grid := np.linspace(-14, 3, 341))
    each = [normal(limit) for limit in stats.t.ppf(q, 4) * s]
    return integrate.trapezoid(each * stats.chi.pdf(s, 4, scale=0.5) * s, grid)


def rare_events() -> pd.DataFrame:
    """Probabilities near 1e-8 in vines of five variables, over 20 seeds, against exact values."""
    rows = {}
    depths = {"gaussian": (3e-5, 2e-6), "student": (2e-7, 4e-8), "clayton": (2e-8, 1.5e-8)}
    for family, both in depths.items():
        vine = _equal_vine(family)
        for columns, q in zip((range(5), (0, 4)), both, strict=True):
            events, truth = {j: bv.below(q) for j in columns}, _truth(family, q, len(columns))
            vine.probability(events)
            runs = [timed(partial(vine.probability, events, seed=seed)) for seed in range(20)]
            misses = np.array([found.value / truth - 1 for _, found in runs])
            rows[family, len(columns)] = {
                "truth": truth,
                "rms error": np.sqrt(np.mean(misses**2)),
                "worst": np.abs(misses).max(),
                "stated": np.mean([found.error / truth for _, found in runs]),
                "seconds": np.mean([seconds for seconds, _ in runs]),
            }
    return pd.DataFrame(rows).T


def ranges() -> pd.DataFrame:
    """Seconds for 100,000 draws of the Student vine, given ranges of each probability."""
    vine = _equal_vine("student")
    return pd.DataFrame(
        {
            q: {
                f"{len(columns)} given": best(
                    partial(vine.simulate, 100_000, 1, {j: bv.below(q) for j in columns})
                )
                for columns in ([2], [0, 4])
            }
            for q in (0.3, 1e-6)
        }
    )


def _tables() -> dict[str, tuple[pd.DataFrame, str, list[str]]]:
    bikes = pd.read_csv(shared("data/bike_days.csv"))
    steps = ["yr", "mnth", "workingday", "weathersit"]
    return {
        "power_plant": (pd.read_csv(shared("data/power_plant.csv")), "power", []),
        "bike_days": (bikes[[*steps, "temp", "hum", "windspeed", "cnt"]], "cnt", steps),
    }


def quantile_regression() -> pd.DataFrame:
    """Held-out pinball loss over five levels, and 90% coverage; means of five random splits."""
    rows = []
    for name, (data, y, steps) in _tables().items():
        for seed in range(5):
            train = data.sample(frac=0.7, random_state=seed)
            test, found = data.drop(train.index), {}
            for label, families in ("vine", None), ("kernel vine", "kernel"):
                model = bv.Model(train, families, discrete=steps, response=y, progress=False)
                found[label] = model.mle(se="hessian").predict(y, test, LEVELS).to_numpy()
            rivals = {
                "linear": lambda q: QuantileRegressor(quantile=q, alpha=0, solver="highs-ipm"),
                "boosting": lambda q: GradientBoostingRegressor(
                    loss="quantile", alpha=q, random_state=0
                ),
            }
            # Months are not in a line, so the linear model gets a column for each.
            x = pd.get_dummies(data.drop(columns=y), columns=steps, drop_first=True, dtype=float)
            for label, make in rivals.items():
                own = x if label == "linear" else data.drop(columns=y)
                fits = (make(q).fit(own.loc[train.index], train[y]) for q in LEVELS)
                found[label] = np.column_stack([fit.predict(own.loc[test.index]) for fit in fits])
            for label, q in found.items():
                misses = test[[y]].to_numpy() - q
                pinball = np.mean(misses * (np.array(LEVELS) - (misses < 0)))
                rows.append(
                    (name, label, pinball, np.mean((misses[:, 0] > 0) & (misses[:, -1] <= 0)))
                )
    table = pd.DataFrame(rows, columns=["table", "model", "pinball", "coverage"])
    return table.groupby(["table", "model"], sort=False).mean()


def prediction_time() -> pd.DataFrame:
    """Seconds to predict 10,000 rows from an estimate."""
    rows = {}
    for name, (data, y, steps) in _tables().items():
        new = data.sample(10_000, replace=True, random_state=1)
        for label, response in ("response vine", y), ("any vine", None):
            fit = bv.Model(data, discrete=steps, response=response, progress=False).mle(
                se="hessian"
            )
            rows[name, label] = {
                "three quantiles": best(
                    partial(fit.predict, y, new, [0.05, 0.5, 0.95]), 2 if response else 1
                ),
                "mean": timed(partial(fit.predict, y, new))[0],
            }
    return pd.DataFrame(rows).T


BENCHMARKS = rare_events, ranges, quantile_regression, prediction_time
