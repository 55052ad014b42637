"""The VaR of a vine against that of one GARCH, after Guégan and Maugis (2011), section 4.

They fit five French shares from 25 April to 12 September 2008, and forecast the 50 days to 21
November. By default five currencies over the same days stand in for those. Of any data, the first
two thirds are fitted.
"""

import pandas as pd
from common import currencies, effort, ranked_residuals, show, study
from scipy import stats

import bayesvine as bv

WEIGHTS = [0.33, 0.20, 0.20, 0.14, 0.13]
FAMILIES = ["clayton", "gumbel", "student", "gaussian"]

bundled = currencies("USD", "GBP", "JPY", "CHF", "AUD").loc["2008-04-25":"2008-11-21"]
flags = {"weights": "one for each column, with commas between; by default theirs, or equal"}
with study(__doc__, bundled, range(3, 7), (150, 3), **flags) as (returns, quick, arguments):
    weights = WEIGHTS if returns.shape[1] == len(WEIGHTS) else "equal"
    weights = [float(w) for w in arguments.weights.split(",")] if arguments.weights else weights
    window = round(2 * len(returns) / 3)
    fitted = returns.iloc[:window]

    # GARCH(p, q) by AIC and pseudo-likelihood. They give no largest orders.
    orders = 1 if quick else 3
    kind = bv.margins.Garch(orders, orders, "empirical", select=True)
    kinds = {name: bv.margins.fit(x, kind).kind for name, x in fitted.items()}
    show("Orders chosen by AIC", pd.DataFrame({k: {"p": v.p, "q": v.q} for k, v in kinds.items()}))

    # Of all regular vines, the one that does best in the second test of Chen, Fan and Patton.
    u = ranked_residuals(fitted, kind)
    vine = bv.gof.search_vines(u, FAMILIES, "cfp")
    show(f"The best of {len(bv.Structure.enumerate(vine.dim))} vines", vine)
    show(
        "By maximum likelihood, with sandwich errors (corollary 1)",
        bv.Model(u, vine).mle(se="sandwich"),
    )

    # One fit serves every later day, for the vine and for the portfolio's own GARCH(p, q).
    result = bv.risk.backtest(
        returns,
        weights,
        0.9,
        window,
        len(returns),
        ["mle", "posterior"],
        copula=vine,
        margins=kind,
        baselines="garch",
        returns="log",
        paths=2**12 if quick else 2**16,
    )
    table = result.summary().droplevel("level")[["days", "exceedances", "expected", "kupiec"]]
    table["binomial"] = [
        stats.binomtest(int(q), int(n), 0.1).pvalue for n, q in table.iloc[:, :2].to_numpy()
    ]
    show("Days beyond the 10% VaR, with p-values (footnote 7)", table.loc[["mle", "garch"]])

    # They find that no vine is better than another in variance. An average need not pick one.
    show("What the posterior adds: the same vine with its uncertainty", table.loc[["posterior"]])
    average = bv.Model(fitted, FAMILIES, kind).average_vines(
        seed=1, **({"members": 6} if quick else {})
    )
    forecast = bv.risk.forecast(average, weights, 0.9, seed=1, returns="log", **effort(quick))
    show("And the first day's VaR under an average of vines", forecast)
