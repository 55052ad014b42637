"""Minimum-shortfall portfolios from five models, after Bendsen and Kruse (2023), chapter 4.

Each portfolio is chosen on the first two thirds of the days, to be held for ten days at a time, and
is judged on the rest. Pass --quick for a short run.
"""

import sys

import pandas as pd

import bayesvine as bv

assets, scenarios = (3, 5000) if "--quick" in sys.argv else (12, 100_000)
prices = bv.datasets.load("fx").iloc[:, :assets]
split = 2 * len(prices) // 3
daily, ten_day = (bv.log_returns(prices[:split:step]) for step in (1, 10))
later = bv.log_returns(prices[split::10])

gaussian = bv.copulas.Gaussian(variables=prices.columns)
models = {  # each with the number of its steps that make ten days
    "Gaussian copula": (bv.Model(daily, gaussian), 10),
    "Gaussian copula, ten-day returns": (bv.Model(ten_day, gaussian), 1),
    "kernel vine": (bv.Model(daily, "kernel"), 10),
    "kernel vine, ten-day returns": (bv.Model(ten_day, "kernel"), 1),
    "kernel vine with a lag": (bv.Model(daily, "kernel", lags=1), 10),
}
portfolios = {
    name: bv.risk.min_es_portfolio(model.mle(se="hessian"), 0.95, steps, 1, scenarios=scenarios)
    for name, (model, steps) in models.items()
}
portfolios["best in hindsight"] = bv.risk.min_es_portfolio(later, 0.95)

weights = pd.DataFrame({name: portfolio.weights for name, portfolio in portfolios.items()})
losses = -later @ weights
shortfalls = {
    "predicted": {name: portfolio.es for name, portfolio in portfolios.items()},
    "realised": losses[losses >= losses.quantile(0.95)].mean(),
}
print(weights.T.round(2).to_string())
print("\n95% expected shortfall over ten days, in percent")
print((100 * pd.DataFrame(shortfalls)).round(2))
