"""Checks and intervals of fits to discrete, censored and missing cells."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from tests.conformance.rows import quickly

U = bv.PairCopula("clayton", 3.0).simulate(600, seed=1)


def test_randomised_residuals_tell_a_right_margin_from_a_wrong_one():
    life = stats.weibull_min.ppf(U[:, 1], 2.5)
    data = pd.DataFrame({"n": stats.nbinom.ppf(U[:, 0], 1, 0.25), "life": np.minimum(life, 1.1)})
    data.loc[:20, "n"] = np.nan
    options = {"censored": {"life": life > 1.1}, "missing": "impute"}
    with quickly():
        right, wrong = (
            bv.Model(data, "independence", margins, **options).mle().margin_checks().iloc[:, 1:]
            for margins in (["negative_binomial", "weibull"], ["poisson", "exponential"])
        )
    assert (right > 1e-3).all(axis=None)
    assert (wrong["kolmogorov_smirnov"] < 1e-6).all()


def test_a_predictive_check_sees_through_gaps_that_depend_on_another_column():
    x = stats.norm.ppf(U)
    x[(U[:, 0] > 0.6) & (np.arange(600) % 2 == 0), 1] = np.nan
    with quickly():
        right, wrong = (
            bv.gof.predictive_check(
                bv.Model(x, pair, "normal", missing="impute", joint=True).mle(), 0.1, 100, seed=1
            )
            for pair in (bv.PairCopula("clayton", 1.0), bv.PairCopula("gumbel", 2.0))
        )
    # Over the complete rows alone, tau is 0.6 no longer; its error in the whole table is 0.02.
    assert right["observed"].iloc[0] == pytest.approx(stats.kendalltau(*U.T).statistic, abs=0.02)
    assert right["pvalue"].min() > 0.05 > wrong["pvalue"].iloc[1]


def test_an_estimates_tau_has_the_interval_of_its_parameter():
    fit = bv.Model(U, bv.PairCopula("clayton", 1.0), "uniform").mle()
    theta = fit.summary(0.8)[["estimate", "lower", "upper"]].iloc[0]
    found = fit.dependence(0, 1, level=0, prob=0.8)
    assert found.loc["tau"].tolist() == pytest.approx((theta / (theta + 2)).tolist(), abs=5e-4)
    assert found.loc["lower_tail"].tolist() == pytest.approx((2 ** (-1 / theta)).tolist(), abs=5e-4)
    with quickly():
        wrong = bv.Model(U, bv.PairCopula("clayton", 1.0, rotation=90), "uniform").mle()
    assert wrong.dependence(0, 1)[["lower", "upper"]].isna().all(axis=None)
