"""Nested, plain and Gaussian copulas, and their VaR, after Okhrin (2010), section 8.

Pass --quick for a short run.
"""

import sys

import pandas as pd

import bayesvine as bv

window, (days, replicates) = 750, (60, 9) if "--quick" in sys.argv else (1500, 499)
returns = bv.log_returns(bv.datasets.load("fx"))[["CAD", "AUD", "NZD"]].iloc[-window - days :]

kind = bv.margins.Garch(mean="arma", innovations="empirical")
first = returns[:window]
u = bv.pseudo_obs({name: bv.margins.fit(x, kind).residuals for name, x in first.items()})
copulas = {
    "nested Gumbel": bv.copulas.Nested.from_data(u),
    "plain Gumbel": bv.copulas.Archimedean("gumbel", variables=u.columns),
    "Gaussian": bv.copulas.Gaussian(variables=u.columns),
}
print(copulas["nested Gumbel"])

tables = {}
for name, copula in copulas.items():
    print(name, bv.gof.bootstrap_test(copula, u, replicates=replicates, seed=1))
    options = {"copula": copula, "margins": kind, "baselines": ()}
    result = bv.risk.backtest(returns, "equal", [0.9, 0.95, 0.99], window, 60, **options)
    tables[name] = result.summary().droplevel("model")[["exceedances", "expected", "kupiec"]]
print(pd.concat(tables))
