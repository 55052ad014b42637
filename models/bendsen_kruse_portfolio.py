"""Minimum-shortfall portfolios from kernel vines, after Bendsen and Kruse (2023), chapter 4.

They hold twelve shares for ten minutes. By default twelve currencies, held for ten days, stand in
for those. Portfolios are chosen on the first half of the rows, and judged on the second.
"""

import time
from typing import Any

import numpy as np
import pandas as pd
from common import currencies, show, study
from scipy import stats

import bayesvine as bv

LEVEL, STEPS = 0.95, 10


def summed(returns: pd.DataFrame) -> pd.DataFrame:
    """Add up each run of ten rows, counted back from the last."""
    return returns.rolling(STEPS).sum().iloc[STEPS - 1 + len(returns) % STEPS :: STEPS]


def kernel_vine(x: pd.DataFrame, bandwidth: float, lags: int = 0) -> Any:
    """Fit their C-vine: the columns in the order given, and any lags before them."""
    names = [f"{name}[t{f'-{k}' if k else ''}]" for k in range(lags, -1, -1) for name in x]
    structure = bv.Structure.cvine(names if lags else x.columns)
    copula = {"structure": structure, "families": bv.KernelFamily("pyramid", bandwidth)}
    return bv.Model(x, copula, lags=lags).mle(se="hessian")


def scenarios(fit: Any, steps: int, n: int, seed: int) -> pd.DataFrame:
    """Draw sums over ten periods. With lags, each 250 start from a history that the vine draws."""
    rng, names = np.random.default_rng(seed), list(fit.margins)
    if not isinstance(fit.copula, bv.MarkovVine):
        return pd.DataFrame(fit.simulate_paths(n, steps, rng, total=True), columns=names)
    u = fit.copula.simulate(n // 250, rng).to_numpy().reshape(n // 250, -1, len(names))[:, :-1]
    histories = np.stack([m.quantile(u[..., j]) for j, m in enumerate(fit.margins.values())], -1)
    parts = [fit.simulate_paths(250, steps, rng, history=rows, total=True) for rows in histories]
    return pd.DataFrame(np.vstack(parts), columns=names)


def best(table: pd.DataFrame) -> bv.risk.Portfolio:
    """Find the weights with the least shortfall. They add up to 1, and may be negative."""
    return bv.risk.min_es_portfolio(table, LEVEL, long_only=False)


flags = {"repeats": "how often to simulate for the test of the weights: 30, and theirs is 100"}
with study(__doc__, currencies(), range(2, 21), (2000, 2), **flags) as (returns, quick, arguments):
    n, repeats = (2000, 6) if quick else (100_000, 30)
    train, test = returns.iloc[: len(returns) // 2], summed(returns.iloc[len(returns) // 2 :])
    # Their bandwidths, for 11,200 and 1,120 rows, scaled by their own rule.
    narrow, wide = (b * (11_200 / len(train)) ** 0.2 for b in (0.02, 0.03))
    gaussian, ten = bv.copulas.Gaussian(variables=train.columns), summed(train)
    models = {  # each with the number of its steps that make ten periods
        "GC-10": (bv.Model(ten, gaussian).mle(), 1),
        "NPC-10": (kernel_vine(ten, wide), 1),
        "GC": (bv.Model(train, gaussian).mle(), STEPS),
        "NPC": (kernel_vine(train, narrow), STEPS),
        "NPC-AR": (kernel_vine(train, narrow, 1), STEPS),
        "R-NPC-AR": (kernel_vine(train.iloc[:, ::-1], narrow, 1), STEPS),
    }
    portfolios = {"OP": best(test)} | {k: best(scenarios(*own, n, 0)) for k, own in models.items()}
    weights = pd.DataFrame({name: p.weights for name, p in portfolios.items()}).loc[train.columns]
    predicted = 1000 * pd.Series({name: p.es for name, p in portfolios.items()})
    title = (
        "Weights and predicted ES, in thousandths; OP is chosen in hindsight (tables 4.7 and 4.9)"
    )
    show(title, weights.T.assign(ES=predicted), 2)

    losses = -1000 * test @ weights
    realised = losses.apply(bv.risk.shortfall_interval, level=LEVEL, prob=0.95).T
    realised["predicted"] = predicted
    realised["pass"] = predicted.between(realised["lower"], realised["upper"])
    show(
        f"Realised ES over {len(test)} periods, with 95% intervals (tables 4.8 and 4.14)",
        realised,
        2,
    )

    # Is the reversed vine's portfolio another one, or only another simulation of the same?
    repeats = max(int(arguments.repeats or repeats), train.shape[1] + 2)
    again = [best(scenarios(*models["NPC-AR"], n, seed)) for seed in range(1, repeats + 1)]
    table = pd.DataFrame([p.weights for p in again]).assign(ES=[1000 * p.es for p in again])
    normality = table.apply(lambda x: stats.jarque_bera(x).pvalue).rename("JB p-value")
    show(
        f"NPC-AR over {repeats} simulations (table 4.10)",
        table.agg(["mean", "std"]).T.join(normality).T,
    )
    outcome = bv.risk.weights_test(portfolios["R-NPC-AR"], again)
    theirs = "Their own statistic is {diagonal:.4g}, with the p-value {diagonal_pvalue:.4g}"
    show("R-NPC-AR against those (table 4.11)", f"{outcome}\n{theirs.format(**outcome.details)}")

    rows = {}
    for lags in range(1, 5):
        fit = models["NPC-AR"][0] if lags == 1 else kernel_vine(train, narrow, lags)
        start = time.perf_counter()
        table = scenarios(fit, STEPS, n, 0)
        seconds, portfolio = time.perf_counter() - start, best(table)
        rows[lags] = {
            "predicted ES": 1000 * portfolio.es,
            "realised ES": bv.risk.shortfall_interval(-1000 * test @ portfolio.weights, LEVEL)[
                "es"
            ],
            "seconds": seconds,
            "dimensions": fit.copula.dim,
            "pair copulas": len(fit.copula.pairs),
        }
    show("Lags 1 to 4 (table 4.15)", pd.DataFrame.from_dict(rows, "index").rename_axis("lags"), 2)

    # Simulating again shows only Monte Carlo error. A posterior shows what the data leave open.
    posterior = bv.Model(ten, gaussian).sample("auto", seed=1)
    portfolio = bv.risk.min_es_portfolio(
        posterior, LEVEL, seed=1, long_only=False, scenarios=n, draws=10 if quick else 50
    )
    show("What the posterior adds: 90% intervals for the weights of GC-10", portfolio)
