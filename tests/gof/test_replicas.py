"""The bootstrap with fitted margins, and with an estimator of the user's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.gof import bootstrap_test

PAIR = bv.PairCopula("gumbel", 3.0)
X = stats.norm(5, 2).ppf(PAIR.simulate(80, seed=1))


def test_the_statistic_is_that_of_the_fitted_margins():
    test = bootstrap_test(PAIR, X, replicates=1, margins="normal")
    u = stats.norm.cdf(stats.zscore(X))
    fitted = bv.select(u, "gumbel")
    gaps = (u[:, None] >= u).all(axis=2).mean(axis=1) - fitted.cdf(u)
    assert test.statistic == pytest.approx(gaps @ gaps, rel=1e-4)


def test_refitting_the_margins_keeps_the_level_which_other_replicates_do_not():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(100):
        u = PAIR.simulate(80, rng)
        own, ranked, known = (
            bootstrap_test(PAIR, x, replicates=9, seed=rng, margins=margins)
            for x, margins in [(stats.norm.ppf(u), "normal"), (u, "ranks"), (u, "uniform")]
        )
        beyond = [np.sum(t.details["replicates"] >= own.statistic) for t in (ranked, known)]
        pvalues.append([own.pvalue, known.pvalue, *((1 + np.array(beyond)) / 10)])
    right, also, liberal, timid = np.sum(np.array(pvalues) < 0.31, axis=0)
    assert min(stats.binomtest(k, 100, 0.3).pvalue for k in (right, also)) > 1e-3
    assert max(stats.binomtest(k, 100, 0.3).pvalue for k in (liberal, timid)) < 1e-3


def test_a_wrong_margin_is_rejected_where_ranks_see_nothing():
    x = pd.DataFrame(np.exp(X), columns=["a", "b"])
    with pytest.warns(bv.ConvergenceWarning, match="far from the data"):
        found = [
            bootstrap_test(PAIR, x, replicates=39, seed=1, margins=margins).pvalue
            for margins in ("normal", {"b": "ranks", "a": "lognormal"}, "ranks")
        ]
    assert found[0] == 1 / 40 < min(found[1:])
    assert found[2] == bootstrap_test(PAIR, bv.pseudo_obs(x), replicates=39, seed=1).pvalue


def test_margins_follow_the_table_when_the_copula_has_another_order():
    x = pd.DataFrame({"b": np.exp(X[:, 1]), "a": X[:, 0] - 10})
    copula = bv.copulas.Archimedean("gumbel", variables=["a", "b"])
    test = bootstrap_test(copula, x, replicates=1, margins=["lognormal", "normal"])
    same = bootstrap_test(PAIR, X, replicates=1, margins="normal")
    assert test.statistic == pytest.approx(same.statistic, rel=1e-3)


def test_an_estimator_is_applied_to_every_replicate_whatever_its_order():
    truth = bv.copulas.Nested("gumbel", (1.2, ["a", (4.0, ["b", "c"])]))
    u, seen = bv.pseudo_obs(truth.simulate(100, seed=1)), []

    def estimator(data):
        seen.append(data.corr().loc["b", "c"])
        return bv.copulas.Nested.from_data(data[["c", "a", "b"]])

    test = bootstrap_test(estimator, u, replicates=30, seed=1)
    assert len(seen) == 31
    assert min(seen) > 0.8
    gaps = bv.copulas.empirical(u, u) - bv.copulas.Nested.from_data(u).cdf(u)
    assert test.statistic == pytest.approx(gaps @ gaps, rel=1e-3)
    assert test.details["replicates"].max() < 10 * test.statistic
    with ThreadPoolExecutor(2) as pool:
        again = bootstrap_test(estimator, u, replicates=30, seed=1, executor=pool)
    assert np.array_equal(again.details["replicates"], test.details["replicates"])


@pytest.mark.parametrize(
    ("copula", "x", "margins", "message"),
    [
        (PAIR, X, None, "strictly inside"),
        (PAIR, X, "uniform", "strictly inside"),
        (PAIR, X, "garch", "no GARCH margin, which column 0 has"),
        (PAIR, np.abs(X).round(), "poisson", "needs continuous margins"),
        (PAIR, X - 5, "lognormal", "Column 0: Row .* needs positive values"),
        (PAIR, X - 5, bv.margins.known("lognormal", loc=0, scale=1), "no probability"),
        (PAIR, X, ["normal"], "1 margins for 2 columns"),
        (PAIR, np.where(X > 8, np.nan, X), "normal", "must be finite"),
        (lambda u: bv.copulas.Gaussian(dim=3), X, "ranks", "The estimator returned a copula of"),
        (lambda u: bv.select(u, "kernel"), X, "ranks", "kernel copula has no form"),
    ],
)
def test_refusals(copula, x, margins, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_test(copula, x, replicates=1, margins=margins)
