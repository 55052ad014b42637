"""Dynamic vines beside DCC: held-out scores, portfolios, the bands' coverage, and time."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesvine as bv
from bayesvine.likelihood.processes.dynamic.edges import RecursiveVine
from bayesvine.multivariate.copula import spec_of

from .common import dax, shared, timed
from .risk import TRUTH


def _returns(name: str) -> pd.DataFrame:
    return bv.log_returns(bv.read_table(shared(f"data/{name}.csv")).dropna())


def _scores(tables: dict[str, tuple[pd.DataFrame, int]]) -> pd.DataFrame:
    rows = {}
    for name, (data, n) in tables.items():
        margins = "ranks" if "DAX" in name else "garch"  # those are residuals already
        student, scores = bv.copulas.Student(variables=data.columns), {}
        models = {
            "static vine": (None, False),
            "DCC": (student, True),
            "DCC with drift": (student, bv.varying.Dynamic(drift=0.6)),
            "vine without drift": (None, bv.varying.Dynamic(drift=0)),
            "dynamic vine": (None, True),
        }
        for model, (copula, dynamic) in models.items():
            fit = bv.Model(data[:n], copula, margins, dynamic=dynamic, progress=False).mle()
            scores[model + " (not converged)" * (not fit.converged)] = own = fit.log_score(
                data[n:], "copula"
            )
        lead = bv.risk.diebold_mariano(own, scores["DCC"]).details
        rows[name] = {"d": data.shape[1], "train": n, "test": len(own)}
        rows[name] |= {model: x.mean() for model, x in scores.items()}
        rows[name] |= {"lead": lead["difference"], "se": lead["se"]}
    return pd.DataFrame(rows).T


def dynamic_scores() -> pd.DataFrame:
    """The mean copula log-density one day ahead, by MLE, on the tables that shaped the defaults."""
    fed, ecb = _returns("fed_h10_fx_daily"), bv.log_returns(bv.datasets.load("fx").dropna())
    return _scores(
        {
            "Fed, last": (fed.iloc[-3000:, :6], 1500),
            "Fed, first": (fed.iloc[:3000, :6], 1500),
            "Fed, middle": (fed.iloc[2000:5000, [0, 2, 4, 6, 7, 9]], 1500),
            "Fed, all ten": (fed[-2500:], 1500),
            "crypto": (_returns("crypto_prices"), 730),
            "DAX, first eight": (dax().iloc[:, :8], 700),
            "DAX, other seven": (dax().iloc[:, 8:], 700),
            "ECB, last": (ecb.iloc[-2000:, :5], 1000),
        }
    )


def dynamic_other_scores() -> pd.DataFrame:
    """The same on other columns and periods of those tables."""
    fed, ecb = _returns("fed_h10_fx_daily"), bv.log_returns(bv.datasets.load("fx").dropna())
    return _scores(
        {
            "Fed, last four": (fed.iloc[:2000, 6:], 1000),
            "ECB, first": (ecb.iloc[:2500, :6], 1250),
            "ECB, other seven, first": (ecb.iloc[:2500, 5:], 1250),
            "ECB, other seven, last": (ecb.iloc[-2500:, 5:], 1250),
            "crypto, later split": (_returns("crypto_prices")[300:], 800),
            "DAX, all fifteen": (dax(), 800),
        }
    )


def dynamic_random_scores() -> pd.DataFrame:
    """The lead over the Student DCC on 90 random choices of 3 to 7 columns and a period."""
    tables = {"Fed": _returns("fed_h10_fx_daily"), "DAX": dax()}
    tables["ECB"], rows = bv.log_returns(bv.datasets.load("fx").dropna()), []
    for (name, table), seed in product(tables.items(), range(30)):
        rng = np.random.default_rng([seed, len(table)])
        n = int(rng.choice([500, 700] if name == "DAX" else [500, 1000, 1500]))
        span, columns = min(2 * n, len(table)), rng.permutation(table.columns)[: rng.integers(3, 8)]
        data = table[columns][rng.integers(len(table) - span + 1) :][:span]
        margins, student = (
            "ranks" if name == "DAX" else "garch",
            bv.copulas.Student(variables=columns),
        )
        fits = (bv.Model(data[:n], c, margins, dynamic=True).mle() for c in (None, student))
        rows.append((name, np.subtract(*(f.log_score(data[n:], "copula").mean() for f in fits))))
    leads = pd.DataFrame(rows, columns=["table", "lead"]).groupby("table")["lead"]
    return leads.agg(["mean", "min", "max"]).assign(ahead=leads.agg(lambda x: np.mean(x > 0)))


def dynamic_portfolios() -> pd.DataFrame:
    """Quantile losses of 25 long and 25 long-short portfolios, against each baseline's."""
    tables = {
        "Fed": (-_returns("fed_h10_fx_daily").iloc[-2500:, :6], 1000),
        "crypto": (_returns("crypto_prices"), 730),
        "DAX": (pd.DataFrame(stats.norm.ppf(dax().iloc[:, :8])), 700),
    }
    rng, found = np.random.default_rng(1), {}
    for name, (data, window) in tables.items():
        d = data.shape[1]
        hedged = rng.normal(size=(25, d))
        weights = np.r_[rng.dirichlet(np.ones(d), 25), hedged - hedged.mean(axis=1, keepdims=True)]
        options: Any = {"window": window, "refit": 63, "reselect": True, "paths": 2**15}
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            seconds, result = timed(
                partial(bv.risk.backtest, data, weights, dynamic=True, executor=pool, **options)
            )
        print(f"{name}: {seconds:.0f} s, {len(result[0].failures)} failures")
        print(result[0].warnings["message"].str[:28].value_counts().to_dict())
        for kind, which in ("long", range(25)), ("long-short", range(25, 50)):
            table = bv.risk.Backtests({k: result[k] for k in which}).comparison()
            found[name, kind] = table.droplevel("model")[["ratio", "pvalue"]].unstack("baseline")
    return pd.concat(found).swaplevel(axis=1).sort_index(axis=1)


def band_hits(design: str, seed: int, n: int = 1500) -> tuple[float, float]:
    """Return the share of true taus that lie in their bands, and whether the run converged."""
    rng, edges = np.random.default_rng([seed, 15]), TRUTH.structure.edges
    spec = RecursiveVine(spec_of(TRUTH), [2] * 3, "all", (0.04, 0.92), 0.6)
    if design == "a sine wave":
        rho = 0.5 + 0.3 * np.sin(np.arange(n) / 80)
        rows = np.tile(TRUTH.parameters, (n, 1))
        rows[:, 0], edges = rho, edges[:1]
        u = TRUTH.inverse_rosenblatt(rng.random((n, 3)), parameters=rows)
    else:
        u = spec.inverse_program()(rng.random((n, 3)), TRUTH.parameters)
        rows = spec.along(range(len(TRUTH.parameters)))(special.logit(u), TRUTH.parameters)
    margins, copula = "ranks", TRUTH
    if design == "GARCH margins":
        margins, u, variance = "garch", stats.t.ppf(u, 7) * (5 / 7) ** 0.5, np.ones(3)
        for row in u:
            row *= np.sqrt(variance)
            variance = 0.04 + 0.08 * row**2 + 0.88 * variance
    elif design == "known margins":
        margins = "uniform"
    elif design == "families selected":
        copula = TRUTH.structure
    fit = bv.Model(u, copula, margins, dynamic=True, progress=False).sample(
        500, chains=2, seed=rng, threads=1
    )
    hits = []
    for edge in edges:
        columns, tau = spec.tau_of(edge)
        true, band = tau(rows[:, list(columns)]), fit.edge_tau(edge)
        hits.append(np.mean((band["lower"] <= true) & (true <= band["upper"])))
    return float(np.mean(hits)), float(fit.converged)


def dynamic_coverage() -> pd.DataFrame:
    """How often 90% bands hold the true tau, over 60 simulated dynamic vines of 1,500 rows."""
    rows = {}
    designs = "known margins", "ranks", "GARCH margins", "families selected", "a sine wave"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for design in designs:
            sets = 20 if design == "a sine wave" else 60
            hits, converged = np.transpose(list(pool.map(partial(band_hits, design), range(sets))))
            rows[design] = sets, hits.mean(), stats.sem(hits), converged.mean()
    return pd.DataFrame(rows, ["sets", "coverage", "se", "converged"]).T


def dynamic_time() -> pd.DataFrame:
    """Seconds for ten currencies with GARCH margins, on a warm cache."""
    data, rows = _returns("fed_h10_fx_daily"), {}
    bv.Model(data[:1500], margins="garch", dynamic=True, progress=False)
    for n in 750, 1500, 3000:
        build = partial(bv.Model, data[-n:], margins="garch", dynamic=True, progress=False)
        seconds, model = timed(build)
        more, fit = timed(model.mle)
        rows[n] = {"parameters": len(fit.parameters), "selection": seconds, "MLE": more}
        rows[n]["MLE converged"] = fit.converged
        if n == 1500:
            rows[n]["posterior"], fit = timed(partial(model.sample, "auto", seed=1))
            rows[n]["posterior converged"] = fit.converged
            rows[n]["least ESS"] = fit.summary()["ess_bulk"].min()
            rows[n]["its forecast"] = timed(partial(bv.risk.forecast, fit, seed=1))[0]
    return pd.DataFrame(rows)


BENCHMARKS = (
    dynamic_scores,
    dynamic_other_scores,
    dynamic_random_scores,
    dynamic_portfolios,
    dynamic_coverage,
    dynamic_time,
)
