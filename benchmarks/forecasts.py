"""How precise a forecast is, and what weak Tawn edges are worth."""

import numpy as np
import pandas as pd

import bayesvine as bv
from bayesvine.risk.forecasting import context_of

from .common import dax, shared

BOOKS = {"long": [1, 1, 1, 1, 1], "long and short": [1, -1, 1, -1, 0]}


def forecast_errors(seeds: int = 50) -> pd.DataFrame:
    """The spread of 99% forecasts over seeds, beside their stated error and that of plain paths."""
    returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "JPY", "CHF", "AUD"]]
    models = {"GARCH": ("garch", returns[-1000:]), "heavy": ("student", returns["2008":"2011"])}
    rows = {}
    for name, (margins, data) in models.items():
        fit = bv.Model(data, "student", margins, progress=False).sample("auto", seed=1)
        for book, weights in BOOKS.items():
            horizon = 3 if (name, book) == ("GARCH", "long and short") else 1
            asked = {"weights": weights, "horizon": horizon, "draws": 0, "progress": False}
            found = [bv.risk.forecast(fit, seed=seed, **asked) for seed in range(seeds)]
            values, errors = np.array([own.summary().T for own in found]).swapaxes(0, 1)
            many = bv.risk.forecast(fit, seed=seeds, paths=4_000_000, **asked)
            truth, error = many.summary().to_numpy().T
            spread = values.std(axis=0, ddof=1)
            table = {
                "spread over stated": spread / np.sqrt(np.mean(errors**2, axis=0)),
                "spread over plain": spread / _plain_errors(many.losses, 400_000),
                "z of the mean": (values.mean(axis=0) - truth)
                / np.hypot(error, spread / seeds**0.5),
                "paths": np.mean([context_of(own).paths for own in found]),
            }
            rows[name, book, horizon] = pd.DataFrame(table, ["VaR", "ES"])
    return pd.concat(rows)


def _plain_errors(losses: np.ndarray, n: int) -> np.ndarray:
    """Return the large-sample errors of the 99% VaR and ES from ``n`` plain paths."""
    low, var, high = np.quantile(losses, [0.989, 0.99, 0.991])
    spreads = 0.0099**0.5 * (high - low) / 0.002, np.maximum(losses - var, 0).std() / 0.01
    return np.array(spreads) / n**0.5


def weak_tawn() -> pd.DataFrame:
    """What a Model's wariness of weak Tawn edges adds to a held-out row's log score."""

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(shared(f"data/{name}")).select_dtypes("number").dropna()

    def returns(name: str) -> pd.DataFrame:
        return np.log(table(name).iloc[-1001:, :10]).diff().dropna()

    tables = {
        "daxreturns": dax(),
        "fx": bv.log_returns(bv.datasets.load("fx"))[-1500:],
        "uranium": table("uranium.csv"),
        # These played no part in choosing the rule.
        "penguins": bv.datasets.load("penguins").iloc[:, 2:6].dropna(),
        "finData": table("finData.csv"),
        "crypto_prices": returns("crypto_prices.csv"),
        "ftse64_prices": returns("ftse64_prices.csv.gz"),
        "fed_h10_fx_daily": returns("fed_h10_fx_daily.csv"),
    }
    rows = {}
    for name, data in tables.items():
        u = np.asarray(bv.pseudo_obs(data.to_numpy()))
        folds = np.random.default_rng(11).permutation(len(u)) % 5
        for criterion in "bic", "aic":
            gains, edges = [], []
            for k in range(5):
                asked = {"criterion": criterion, "progress": False}
                wary = bv.Model(u[folds != k], asked, "uniform").copula
                vines = wary, (plain := bv.select(u[folds != k], **asked))
                gains += list(wary.logpdf(u[folds == k]) - plain.logpdf(u[folds == k]))
                edges.append([sum(p.family == "tawn" for p in v.pairs.values()) for v in vines])
            rows[name, criterion] = [np.mean(gains), pd.Series(gains).sem(), *np.mean(edges, 0)]
    return pd.DataFrame(rows, ["gain", "se", "Tawn edges", "without the rule"]).T


BENCHMARKS = forecast_errors, weak_tawn
