"""The size and the power of the bootstrap tests."""

import numpy as np
import pandas as pd

import bayesvine as bv

_CLAYTON = bv.PairCopula("clayton", 1.5)


def rejections(
    method: str,
    sets: int,
    replicates: int = 99,
    level: float = 0.05,
    *,
    pair: bv.PairCopula = _CLAYTON,
    rows: int = 100,
) -> pd.Series:
    """Return how often each of a method's statistics rejects a true pair copula."""
    rng = np.random.default_rng(11)
    tests = (
        bv.gof.bootstrap_test(
            pair, pair.simulate(rows, rng), method, "cvm", replicates, rng, progress=False
        )
        for _ in range(sets)
    )
    return (pd.DataFrame([test.details["pvalues"] for test in tests]) <= level + 1e-12).mean()


def test_size() -> pd.DataFrame:
    """Rejections at 5% of a true null, over 1,000 data sets with 39 replicates each."""
    methods = "empirical", "kendall", "rosenblatt", "clayton"
    return pd.concat({method: rejections(method, 1000, 39) for method in methods}).to_frame("rate")


BENCHMARKS = (test_size,)
