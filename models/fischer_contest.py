"""The 27 copulas of Fischer, Köck, Schlüter and Weigert (2009), on four currencies.

Pass --quick for a short run.
"""

import sys

import bayesvine as bv

rows = 300 if "--quick" in sys.argv else 3500
returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "JPY", "CHF"]].iloc[-rows:]

table = bv.gof.contest(returns, bv.gof.fischer_candidates(), margins="garch")
print(table.drop(columns=["note", "error"]).round(2).to_string())
for name, remark in (table["error"] + table["note"]).items():
    if remark:
        print(f"{name}: {remark}")
