"""The VaR of a vine against that of one GARCH, after Guégan and Maugis (2011), section 4.

The vine is the best of all 480 on five variables, by the statistic of Chen, Fan and Patton.
Pass --quick for a short run.
"""

import sys

import bayesvine as bv

window, days = 750, 60 if "--quick" in sys.argv else 1500
prices = bv.datasets.load("fx")[["USD", "GBP", "JPY", "CHF", "AUD"]]
returns = bv.log_returns(prices).iloc[-window - days :]

# Only the first window chooses the vine, so the backtest never looks ahead.
margins = bv.Model(returns[:window], "independence", "garch").margins
residuals = {name: margin.residuals for name, margin in margins.items()}
families = ["gaussian", "student", "clayton", "gumbel", "frank"]
vine = bv.gof.search_vines(bv.pseudo_obs(residuals), families)
print(vine)

result = bv.risk.backtest(returns, "equal", [0.9, 0.99], window, 60, copula=vine, baselines="garch")
print(result.summary()[["exceedances", "expected", "kupiec", "quantile_loss"]])
