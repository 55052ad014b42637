"""C- against D-vines, and parameters through time, after Nævestad (2009), chapter 8.

Four currencies stand in for his data. Pass --quick for a short run.
"""

import sys

import bayesvine as bv

rows = 500 if "--quick" in sys.argv else 2000
returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "CAD", "AUD"]].iloc[-rows:]

copulas = {
    "C-vine": {"structure": "cvine", "families": "student"},
    "D-vine": {"structure": "dvine", "families": "student"},
    "Student copula": bv.copulas.Student(variables=returns.columns),
}
fits = {name: bv.Model(returns, copula, "garch").mle() for name, copula in copulas.items()}
print(fits["D-vine"], bv.compare(fits), sep="\n\n")

# The Student copula is the Student vine whose degrees of freedom rise by one with each tree.
print(bv.gof.likelihood_ratio(fits["Student copula"], fits["D-vine"]))

# In a short window the MLE of nu runs off toward infinity; the posterior mean does not.
for method in "mle", "posterior":
    paths = bv.risk.rolling_fits(returns, 250, 125, method, copula=fits["D-vine"].copula)
    print(f"\nOver {len(paths)} windows of 250 days, by {method}")
    print(paths.quantile([0, 0.5, 1]).T.round(2))
