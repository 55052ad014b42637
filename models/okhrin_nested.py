"""Nested, plain and Gaussian copulas, and their VaR, after Okhrin (2010), section 8.

By default three currencies over 100 days stand in for his three banks. His simulation study is
`python -m benchmarks okhrin`.
"""

import numpy as np
import pandas as pd
from common import currencies, effort, show, study
from scipy import special, stats

import bayesvine as bv

ALPHAS = [0.1, 0.05, 0.01]

bundled = currencies("AUD", "NZD", "CAD").iloc[-100:]
with study(__doc__, bundled, range(3, 11), quick=(100, 3)) as (returns, quick, _):
    kind = bv.margins.Garch(innovations="normal", mean="arma")
    margins = {name: bv.margins.fit(x, kind) for name, x in returns.items()}
    residuals = pd.DataFrame({name: margin.residuals for name, margin in margins.items()})
    filters = pd.DataFrame({name: margin.parameters for name, margin in margins.items()}).T
    filters["BL"] = [bv.gof.ljung_box(e, 12).pvalue for _, e in residuals.items()]
    filters["KS"] = [stats.kstest(e, "norm").pvalue for _, e in residuals.items()]
    show(
        "ARMA(1, 1)-GARCH(1, 1), with p-values (table 5)",
        filters.to_string(float_format="{:.3g}".format),
    )

    # The residuals have normal margins. Every replicate estimates them and the tree afresh.
    nulls = {
        "HAC": bv.copulas.Nested.from_data,
        "AC": bv.copulas.Archimedean("gumbel", variables=returns.columns),
        "Gauss": bv.copulas.Gaussian(variables=returns.columns),
    }
    options = {"replicates": 19 if quick else 10_000, "seed": 1, "margins": "normal"}
    tests = {
        name: bv.gof.bootstrap_test(null, residuals, **options) for name, null in nulls.items()
    }
    copulas = {name: test.details["copula"] for name, test in tests.items()}
    table = pd.DataFrame({name: test.details["pvalues"] for name, test in tests.items()}).T
    table = table[["ks", "cvm"]].set_axis(["T", "S"], axis=1)
    table["estimates"] = [str(copula.parameters.round(3)) for copula in copulas.values()]
    show("P-values of the tests of fit (table 6)", table, 4)
    show("The nested copula", copulas["HAC"])

    # He holds one of each asset, and counts exceedances on the very days that were fitted.
    x = returns.to_numpy()
    held = np.exp(np.cumsum(x, axis=0) - x)  # yesterday's prices, which start at 1
    sd = np.column_stack([margin.volatility[:-1] for margin in margins.values()])
    mean, profit = x - sd * residuals.to_numpy(), np.sum(held * np.expm1(x), axis=1)
    shares = {}
    for name, copula in copulas.items():
        draws = copula.simulate(2**14, seed=1, sobol=True)[returns.columns].to_numpy()
        shocks = residuals.mean().to_numpy() + residuals.std(ddof=0).to_numpy() * special.ndtri(
            draws
        )
        days = zip(mean, sd, held, strict=True)
        var = np.array([np.quantile(np.expm1(m + s * shocks) @ w, ALPHAS) for m, s, w in days])
        shares[name] = np.mean(profit[:, None] < var, axis=0)
    show(
        "Shares of days beyond the VaR (table 7)",
        pd.DataFrame(shares, pd.Index(ALPHAS, name="alpha")),
    )

    # So few rows leave the parameters, and with them tomorrow's VaR, far from certain.
    posterior = bv.Model(returns, copulas["HAC"], margins=kind).sample("auto", seed=1)
    show(
        "What the posterior adds: intervals for the nested copula", posterior.summary().iloc[:, :4]
    )
    today = held[-1] * np.exp(x[-1])
    forecast = bv.risk.forecast(
        posterior, today, [0.9, 0.95, 0.99], seed=1, returns="log", **effort(quick)
    )
    show("And for tomorrow's VaR and ES", forecast)
