"""The size and the power of the bootstrap tests."""

from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv


def rejections(method: str, sets: int, replicates: int = 99, level: float = 0.05) -> pd.Series:
    """Return how often each of a method's statistics rejects a true Clayton pair of 100 rows."""
    pair, rng = bv.PairCopula("clayton", 1.5), np.random.default_rng(11)
    tests = (
        bv.gof.bootstrap_test(
            pair, pair.simulate(100, rng), method, "cvm", replicates, rng, progress=False
        )
        for _ in range(sets)
    )
    return (pd.DataFrame([test.details["pvalues"] for test in tests]) <= level + 1e-12).mean()


def test_size() -> pd.DataFrame:
    """Rejections at 5% of a true null, over 1,000 data sets with 39 replicates each."""
    methods = "empirical", "kendall", "rosenblatt", "clayton"
    return pd.concat({method: rejections(method, 1000, 39) for method in methods}).to_frame("rate")


def _truths() -> dict[str, tuple[Any, list[float]]]:
    """Return Okhrin's copulas, and his shares for T and S: nested, plain and Gaussian nulls."""
    c = bv.copulas

    def plain(tau: float) -> Any:
        return c.Archimedean("gumbel", 1 / (1 - tau), dim=3)

    def nested(outer: float, inner: float) -> Any:
        return c.Nested("gumbel", (1 / (1 - outer), [(1 / (1 - inner), [0, 1]), 2]))

    def gaussian(*rho: float) -> Any:
        return c.Gaussian(dim=3).with_parameters(rho)

    return {
        "plain 0.25": (plain(0.25), [0.93, 0.90, 0.95, 0.90, 0.69, 0.43]),
        "plain 0.5": (plain(0.5), [0.87, 0.88, 0.90, 0.92, 0.47, 0.31]),
        "plain 0.75": (plain(0.75), [0.89, 0.89, 0.90, 0.91, 0.57, 0.24]),
        "nested 0.25, 0.5": (nested(0.25, 0.5), [0.96, 0.92, 0.54, 0.53, 0.57, 0.37]),
        "nested 0.25, 0.75": (nested(0.25, 0.75), [0.88, 0.88, 0.00, 0.00, 0.52, 0.42]),
        "nested 0.5, 0.75": (nested(0.5, 0.75), [0.91, 0.94, 0.44, 0.47, 0.50, 0.30]),
        "Gaussian 0.25, 0.25, 0.75": (
            gaussian(0.25, 0.25, 0.75),
            [0.78, 0.81, 0.00, 0.00, 0.87, 0.86],
        ),
        "Gaussian 0.25, 0.75, 0.25": (
            gaussian(0.25, 0.75, 0.25),
            [0.76, 0.69, 0.00, 0.00, 0.92, 0.94],
        ),
        "Gaussian 0.75, 0.25, 0.25": (
            gaussian(0.75, 0.25, 0.25),
            [0.78, 0.75, 0.00, 0.00, 0.88, 0.86],
        ),
    }


def okhrin(sets: int = 100, replicates: int = 19) -> pd.DataFrame:
    """Shares not rejected at 10%, n = 150, with Okhrin's (2010) in brackets: 100 data sets each."""
    rng, rows = np.random.default_rng(12), {}
    for name, (truth, published) in _truths().items():
        kept = []
        for _ in range(sets):
            u = bv.pseudo_obs(truth.simulate(150, rng))
            nulls = (
                bv.copulas.Nested.from_data(u),
                bv.copulas.Archimedean("gumbel", dim=3),
                bv.copulas.Gaussian(dim=3),
            )
            tests = [
                bv.gof.bootstrap_test(null, u, replicates=replicates, seed=rng, progress=False)
                for null in nulls
            ]
            kept.append(
                [test.details["pvalues"][s] > 0.1 + 1e-12 for test in tests for s in ("ks", "cvm")]
            )
        rows[name] = [
            f"{a:.2f} ({b:.2f})" for a, b in zip(np.mean(kept, axis=0), published, strict=True)
        ]
    return pd.DataFrame(
        rows, [f"{null} {s}" for null in ("nested", "plain", "Gaussian") for s in "TS"]
    ).T


BENCHMARKS = test_size, okhrin
