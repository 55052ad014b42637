"""Okhrin's (2010) study of the bootstrap test in three dimensions: his tables 1, 2 and 4."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesvine as bv

NULLS = "nested", "plain", "Gaussian"
# The shares that he does not reject on ranks, for T and S under each null: with 50 rows, and 150.
PUBLISHED = {
    ("plain", 0.25): ([88, 83, 88, 89, 71, 56], [93, 90, 95, 90, 69, 43]),
    ("plain", 0.5): ([90, 94, 96, 95, 76, 65], [87, 88, 90, 92, 47, 31]),
    ("plain", 0.75): ([93, 93, 93, 93, 77, 65], [89, 89, 90, 91, 57, 24]),
    ("nested", 0.25, 0.5): ([88, 90, 91, 93, 82, 69], [96, 92, 54, 53, 57, 37]),
    ("nested", 0.25, 0.75): ([93, 92, 46, 54, 84, 71], [88, 88, 0, 0, 52, 42]),
    ("nested", 0.5, 0.75): ([86, 87, 89, 92, 70, 55], [91, 94, 44, 47, 50, 30]),
    ("Gaussian", 0.25, 0.25, 0.75): ([89, 93, 43, 47, 88, 89], [78, 81, 0, 0, 87, 86]),
    ("Gaussian", 0.25, 0.75, 0.25): ([92, 91, 39, 39, 90, 87], [76, 69, 0, 0, 92, 94]),
    ("Gaussian", 0.75, 0.25, 0.25): ([89, 93, 51, 46, 91, 90], [78, 75, 0, 0, 88, 86]),
}
# The same for S under the true null, with 150 rows and normal margins.
PUBLISHED_NORMAL = dict(zip(PUBLISHED, [34, 35, 13, 26, 9, 8, 3, 10, 6], strict=True))


def truth(kind: str, *values: float) -> Any:
    """Return a Gumbel copula with these taus, or a Gaussian one with these correlations."""
    if kind == "Gaussian":
        return bv.copulas.Gaussian(dim=3).with_parameters(values)
    outer, *inner = (1 / (1 - tau) for tau in values)
    if kind == "plain":
        return bv.copulas.Archimedean("gumbel", outer, dim=3)
    return bv.copulas.Nested("gumbel", (outer, [(*inner, [0, 1]), 2]))


_GAUSSIAN = bv.copulas.Gaussian(dim=3)


def by_moments(u: np.ndarray) -> Any:
    """Estimate the Gaussian copula by the correlations of the normal scores."""
    return _GAUSSIAN.with_parameters(np.corrcoef(special.ndtri(u).T)[np.triu_indices(3, 1)])


def _taus(u: np.ndarray) -> dict[tuple[int, ...], float]:
    pairs = combinations(range(3), 2)
    return {pair: max(stats.kendalltau(*u[:, pair].T).statistic, 0) for pair in pairs}


def plain_by_tau(u: np.ndarray) -> Any:
    """Estimate the plain Gumbel copula from the mean of Kendall's taus."""
    return ESTIMATORS["plain"].with_parameters([1 / (1 - np.mean(list(_taus(u).values())))])


_NESTED = {
    pair: bv.copulas.Nested("gumbel", (1, [3 - sum(pair), (1, list(pair))]))
    for pair in combinations(range(3), 2)
}


def nested_by_tau(u: np.ndarray) -> Any:
    """Estimate the nested one from the largest tau, and the mean of the other two."""
    (_, low), (_, middle), (pair, high) = sorted(_taus(u).items(), key=lambda item: item[1])
    return _NESTED[pair].with_parameters([1 / (1 - (low + middle) / 2), 1 / (1 - high)])


ESTIMATORS: dict[str, Any] = {
    "nested": bv.copulas.Nested.from_data,
    "plain": bv.copulas.Archimedean("gumbel", dim=3),
    "Gaussian": by_moments,
}


def _kept(test: Any) -> list[bool]:
    return [test.details["pvalues"][name] > 0.1 + 1e-12 for name in ("ks", "cvm")]


def _shares(
    study: Callable[[Any, np.ndarray, np.random.Generator], list[bool]],
    rows: int,
    sets: int,
    kinds: Iterable[str] = NULLS,
) -> dict[Any, np.ndarray]:
    """Return the mean of a study's results over data sets with normal margins, for each truth."""
    found = {}
    for k, key in enumerate(PUBLISHED):
        if key[0] not in kinds:
            continue
        rngs = (np.random.default_rng([12, rows, k, number]) for number in range(sets))
        results = [study(key, special.ndtri(truth(*key).simulate(rows, r)), r) for r in rngs]
        found[key] = np.mean(results, axis=0)
    return found


def _name(key: tuple[Any, ...]) -> str:
    return f"{key[0]} {', '.join(map(str, key[1:]))}"


def okhrin(rows: int = 150, sets: int = 100, replicates: int = 199) -> pd.DataFrame:
    """Shares not rejected at 10% on ranks, with Okhrin's in brackets: 100 data sets of 150 rows."""

    def study(_: Any, x: np.ndarray, rng: np.random.Generator) -> list[bool]:
        options = {"replicates": replicates, "seed": rng, "margins": "ranks", "progress": False}
        tests = (bv.gof.bootstrap_test(ESTIMATORS[null], x, **options) for null in NULLS)
        return [kept for test in tests for kept in _kept(test)]

    table = {
        _name(key): [
            f"{own:.2f} ({his / 100:.2f})"
            for own, his in zip(shares, PUBLISHED[key][rows == 150], strict=True)
        ]
        for key, shares in _shares(study, rows, sets).items()
    }
    return pd.DataFrame(table, [f"{null} {s}" for null in NULLS for s in "TS"]).T


def okhrin_small() -> pd.DataFrame:
    """The same with 50 rows."""
    return okhrin(50)


def okhrin_tau(sets: int = 100, replicates: int = 199) -> pd.DataFrame:
    """The cells where the studies differ, with Gumbel copulas that are estimated from taus.

    The null is plain for a nested truth, and nested for a Gaussian one.
    """
    estimators = {"nested": plain_by_tau, "Gaussian": nested_by_tau}

    def study(key: Any, x: np.ndarray, rng: np.random.Generator) -> list[bool]:
        options = {"replicates": replicates, "seed": rng, "margins": "ranks", "progress": False}
        return _kept(bv.gof.bootstrap_test(estimators[key[0]], x, **options))

    found = _shares(study, 150, sets, estimators)
    return pd.DataFrame({_name(key): shares for key, shares in found.items()}, ["T", "S"]).T


def okhrin_rho(sets: int = 100, replicates: int = 199) -> pd.DataFrame:
    """The plain null against nested truths, if his 0.25 to 0.75 are correlations, not taus."""
    tables = {}
    for rows in 50, 150:
        table = {}
        for k, key in enumerate(key for key in PUBLISHED if key[0] == "nested"):
            rng, weaker = (
                np.random.default_rng([14, rows, k]),
                truth("nested", *np.arcsin(key[1:]) * 2 / np.pi),
            )
            tests = (
                bv.gof.bootstrap_test(
                    ESTIMATORS["plain"],
                    weaker.simulate(rows, rng),
                    replicates=replicates,
                    seed=rng,
                    progress=False,
                )
                for _ in range(sets)
            )
            his = np.array(PUBLISHED[key][rows == 150][2:4]) / 100
            table[_name(key)] = [*np.mean(list(map(_kept, tests)), axis=0), *his]
        tables[rows] = pd.DataFrame(table, ["T", "S", "T, Okhrin", "S, Okhrin"]).T
    return pd.concat(tables)


def okhrin_normal(sets: int = 100, replicates: int = 199) -> pd.DataFrame:
    """Shares of true nulls not rejected at 10% under fitted normal margins, with 150 rows.

    The column "S, ranked replicates" refers the same statistic to a bootstrap that ranks.
    """

    def study(key: Any, x: np.ndarray, rng: np.random.Generator) -> list[bool]:
        options = {"replicates": replicates, "seed": rng, "progress": False}
        right, ranked = (
            bv.gof.bootstrap_test(ESTIMATORS[key[0]], x, margins=margins, **options)
            for margins in ("normal", "ranks")
        )
        beyond = np.sum(ranked.details["replicates"] >= right.statistic)
        return [*_kept(right), (1 + beyond) / (1 + replicates) > 0.1 + 1e-12]

    table = {
        _name(key): [*shares, PUBLISHED_NORMAL[key] / 100]
        for key, shares in _shares(study, 150, sets).items()
    }
    return pd.DataFrame(table, ["T", "S", "S, ranked replicates", "S, Okhrin"]).T


BENCHMARKS = okhrin, okhrin_small, okhrin_tau, okhrin_rho, okhrin_normal
