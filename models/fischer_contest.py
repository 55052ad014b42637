"""The contest of 27 copulas in Fischer, Köck, Schlüter and Weigert (2009), sections 4 and 5.

By default the data are their four currencies in dollars, but over later years than theirs.
"""

import pandas as pd
from common import currencies, show, study
from scipy import stats

import bayesvine as bv


def describe(x: pd.Series) -> dict[str, float]:
    """Return a row of their tables 1 to 3."""
    return {
        "mean": x.mean(),
        "variance": x.var(),
        "skewness": stats.skew(x),
        "kurtosis": stats.kurtosis(x, fisher=False),
        "LB(10)": bv.gof.ljung_box(x, 10).statistic,
        "LM(10)": bv.gof.engle(x, 10).statistic,
    }


def descriptions(table: pd.DataFrame) -> pd.DataFrame:
    """Describe each column."""
    return pd.DataFrame({name: describe(x) for name, x in table.items()}).T


bundled = currencies("CAD", "JPY", "CHF", "GBP", base="USD")
with study(__doc__, bundled, range(3, 7), quick=(250, 3)) as (returns, quick, _):
    returns = 100 * returns
    show(
        "Returns in percent (table 2). At 5%, LB and LM reject above 18.307.", descriptions(returns)
    )

    # They filter by AR(k)-GARCH(p, q) without giving the orders, so here AIC chooses them.
    orders = 1 if quick else 2
    kind = bv.margins.Garch(orders, orders, "empirical", mean="ar", lags=orders + 1, select=True)
    margins = {name: bv.margins.fit(x, kind) for name, x in returns.items()}
    residuals = pd.DataFrame({name: margin.residuals for name, margin in margins.items()})
    chosen = {
        name: f"AR({k.lags * (k.mean == 'ar')})-GARCH({k.p}, {k.q})"
        for name, k in ((name, margin.kind) for name, margin in margins.items())
    }
    show("Their standardised residuals", descriptions(residuals).assign(filter=pd.Series(chosen)))

    u = bv.pseudo_obs(residuals)
    table, fits = bv.gof.contest(u, bv.gof.fischer_candidates(), return_fits=True)
    show("Goodness of fit, best BIC first (table 4)", table.drop(columns=["note", "error"]), 2)
    for name, remark in (table["error"] + table["note"]).items():
        if remark:
            print(f"{name}: {remark}")

    # They prefer T to PC-T for having fewer parameters, and their errors ignore the ranking.
    posteriors = {
        name: bv.Model(u, fits[name].copula).sample("auto", seed=1) for name in ("T", "PC-T")
    }
    estimates = {"MLE": fits["PC-T"].parameters, "posterior": posteriors["PC-T"].summary()["mean"]}
    nus = pd.DataFrame(estimates).join(posteriors["PC-T"].summary()[["lower", "upper"]])
    show(
        "What the posterior adds: 90% intervals for the Student vine's nu",
        nus[nus.index.str.endswith(":nu")],
        1,
    )
    show("And whether its lead on left-out rows is more than chance", bv.compare(posteriors), 2)
