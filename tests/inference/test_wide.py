"""Fits of wide tables: the factor copula alone and in an average, and where the work is done."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.copulas import FactorStudent
from bayesvine.margins import columns
from tests.helpers import within_error

QUICK = {"structures": 2, "members": 6, "draws": 40}


def sectors(d):
    sector = np.arange(d) % 4
    return np.where(np.eye(d), 1, 0.3 + 0.25 * (sector == sector[:, None]))


def rows(d, n, seed=1):
    return FactorStudent(sectors(d), 8.0).simulate(n, seed)


def model(u, margins="uniform", **options):
    return bv.Model(u, FactorStudent(dim=u.shape[1], **options), margins)


@pytest.mark.parametrize(("d", "n"), [(40, 400), (150, 100)])
def test_the_estimate_is_nearly_as_good_as_if_the_factors_were_known(d, n):
    fit, new = model(rows(d, n)).mle(), rows(d, 4000, 2)
    loss = FactorStudent(sectors(d), 8.0).logpdf(new).mean() - fit.log_score(new).mean()
    # A model with p parameters loses about p / 2n, and the sample's own matrix d^2 / 4n or more.
    assert loss < 2 * (4 * d / (2 * n)) < d * d / (4 * n)
    within_error(1 / fit.parameters["nu"], 1 / 8, fit.summary()["se"].item() / 64)
    assert fit.converged
    assert "Held fixed, with no uncertainty: the correlation matrix" in repr(fit)
    assert list(fit.dependence(0, 1)) == ["estimate"]
    # The fitted rows flatter the matrix, and the AIC takes that back.
    assert fit.loglik > n * FactorStudent(sectors(d), 8.0).logpdf(rows(d, n)).mean() > -fit.aic / 2


def test_with_many_rows_it_is_students_mle():
    u = bv.copulas.Student([[1, 0.9, -0.5], [0.9, 1, -0.2], [-0.5, -0.2, 1]], 4).simulate(4000, 1)
    ours, theirs = model(u).mle(), bv.Model(u, bv.copulas.Student(dim=3), "uniform").mle()
    found = np.r_[ours.copula.correlation[np.triu_indices(3, 1)], ours.parameters]
    within_error(found, theirs.parameters, theirs.summary()["se"], sigmas=1.5)


def test_what_is_given_stays_and_other_rows_are_tuned_afresh():
    first = model(rows(20, 100), factors=2, share=0.25)
    other = first.with_data(rows(20, 100, 2))
    assert (other.copula.factors, other.copula.share) == (2, 0.25)
    assert other.copula == model(rows(20, 100, 2), factors=2, share=0.25).copula != first.copula


def test_the_draws_of_a_correlation_have_its_sampling_error():
    u = bv.copulas.Gaussian(0.5, dim=4).simulate(2000, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        fit = model(u, "ranks").sample(400, seed=1)
    mean, lower, upper = np.sin(np.pi / 2 * fit.dependence(0, 2).loc["tau"])
    error = (1 - mean**2) / 2000**0.5
    within_error(mean, fit.copula.correlation[0, 2], error / 20)
    # Two quantiles of 400 draws, and the rows' own fourth moments, leave about 6%.
    within_error((upper - lower) / (2 * 1.645 * error), 1, 0.06)


def test_a_long_portfolios_interval_joins_the_errors_of_margins_and_matrix():
    x = np.random.default_rng(1).multivariate_normal(np.zeros(30), sectors(30), 1000)
    fit = model(x, "normal").sample(400, seed=1)
    found = bv.risk.forecast(fit, "equal", 0.95, seed=1, returns="linear")
    # A normal quantile's error, from the mean and the standard deviation. Were the margins and the
    # matrix drawn apart, the interval would be about a sixth narrower.
    error = x.mean(axis=1).std() * np.sqrt((1 + 1.645**2 / 2) / 1000)
    within_error(np.ptp(found.var_interval) / (2 * 1.645 * error), 1, 0.05, sigmas=3)


def test_a_wide_bootstrap_scores_as_its_estimate_does():
    own, new = model(rows(80, 100)), rows(80, 300, 2)
    gap = own.sample(400, seed=1).log_score(new) - own.mle().log_score(new)
    assert abs(gap.mean()) < 0.05  # the mean over its draws' matrices would lose several units


@pytest.mark.parametrize(
    ("attempt", "text"),
    [
        (lambda u: model(u).map(), "map"),
        (lambda u: model(u).sample_prior(), "sample_prior"),
        (lambda u: model(u).with_data(u, weights=np.arange(60.0)), "weights"),
        (
            lambda u: bv.Model(u, FactorStudent(dim=u.shape[1]), dynamic=True).with_data(
                u, weights=np.arange(60.0)
            ),
            "weights",
        ),
        (lambda u: bv.Model(u, FactorStudent(dim=3), prior="shrinkage"), "a prior"),
        (
            lambda u: bv.Model(u.round(1), FactorStudent(dim=3), discrete=[0, 1, 2]),
            "censored or discrete",
        ),
    ],
)
def test_what_it_does_not_take_is_refused_by_name(attempt, text):
    with pytest.raises(ValueError, match=f"FactorStudent does not take {text}"):
        attempt(rows(3, 60))


def test_one_vine_of_a_wide_table_is_advised_against_when_it_is_selected():
    u, families = rows(30, 200), ["independence", "gaussian", "student"]
    own = bv.Model(u, families, "uniform")
    assert own.with_data(u[:150]).average_vines(1, **QUICK).warnings == []
    with pytest.warns(bv.DataWarning, match="poor choice.*FactorStudent.*average_vines"):
        vine = own.copula
    assert vine == bv.Model(u, {"families": families, "truncation": 29}, "uniform").copula
    assert own.with_data(u[:150]).copula.structure == vine.structure


def test_an_average_leans_on_the_factor_copula_only_where_that_predicts():
    u, new = rows(20, 300), rows(20, 1000, 2)
    own = bv.Model(u, ["independence", "gaussian", "student", "clayton"], "uniform")
    both, alone = own.average_vines(1, **QUICK), own.average_vines(1, **QUICK, factor=False)
    assert (both.factor_share > 0.5, alone.factor_share, alone.factor) == (True, 0, None)
    assert f"{1 - both.factor_share:.0%} of the weight" in repr(both)
    assert max(vine.structure.truncation for vine in both.vines) == 8
    gain = both.log_score(new) - alone.log_score(new)
    assert gain.mean() > 4 * stats.sem(gain)
    chain = bv.Vine(bv.Structure.dvine(20).truncate(1), [bv.PairCopula("clayton", 3.0)] * 19)
    skewed = own.with_data(chain.simulate(300, 1)).average_vines(1, **QUICK)
    assert skewed.factor_share < 0.2


def test_an_average_that_is_limited_holds_vines_alone():
    u = rows(20, 100)
    assert (
        bv.Model(u, ["independence", "gaussian"], "uniform").average_vines(1, **QUICK).factor
        is None
    )
    with pytest.raises(ValueError, match="cannot hold a factor copula with lags"):
        bv.Model(u[:, :2], "gaussian", lags=1).average_vines(factor=True)


def returns(d=20, n=120):
    return pd.DataFrame(0.01 * stats.t.ppf(rows(d, n), 6)).add_prefix("s")


def parameters(own):
    return np.array([margin.parameters.to_numpy() for margin in own.margins.values()])


def test_helper_processes_fit_the_same_margins(monkeypatch):
    x = returns()
    here = parameters(model(x, "garch"))
    monkeypatch.setattr(columns, "_WORTH", 0)
    np.testing.assert_array_equal(parameters(model(x, "garch")), here)


def test_an_executor_passes_on_a_margins_error():
    x = returns()
    x.iloc[:90, 12] = np.nan
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.raises(ValueError, match="Column 's12': Too few rows"),
    ):
        bv.Model(x, FactorStudent(dim=20), "garch", missing="impute", executor=pool)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:distributed", "ignore::ResourceWarning")
@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
def test_dask_gives_the_same_margins_members_and_windows(tmp_path):
    from distributed import Client, LocalCluster

    x = returns()

    def answers(executor):
        own = bv.Model(x, ["independence", "student"], "garch", executor=executor)
        fit = own.average_vines(1, **QUICK, executor=executor)
        options = {"copula": FactorStudent(variables=x.columns), "margins": "normal", "paths": 512}
        test = bv.risk.backtest(
            x, window=110, refit=5, baselines=[], executor=executor, dynamic=True, **options
        )
        return np.hstack(
            [parameters(own).ravel(), np.ravel(fit.simulate(50, 1)), np.ravel(test.var)]
        )

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, silence_logs=50, **local) as cluster,
        Client(cluster) as client,
    ):
        np.testing.assert_array_equal(answers(client), answers(None))
