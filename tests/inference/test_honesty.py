"""Intervals, scores and summaries that must not claim more than the data hold."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesvine as bv
from bayesvine.numerics.serial import long_run_root
from bayesvine.support.arviz_compat import ARVIZ_1, pointwise_elpd
from tests.helpers import short_run, within_error

pytestmark = short_run


def autoregression(rho, n, seed):
    noise = np.random.default_rng(seed).normal(size=n + 200)
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], noise)[200:]


def test_the_long_run_variance_of_an_autoregression():
    x = np.column_stack([autoregression(0.5, 4000, seed) for seed in range(200)])
    found = np.sum(long_run_root(x, 40) ** 2, axis=0) / len(x)
    # With 100 waves, the allowance for a noisy variance adds 2%.
    within_error(found.mean(), 1.02 * (1 + 0.5) / (1 - 0.5), found.std() / 200**0.5)


@pytest.mark.parametrize("margins", ["ranks", "normal"])
@pytest.mark.study
def test_errors_with_lags_are_those_of_an_autocorrelation(margins):
    rho, n, sets = 0.9, 4000, 40
    first, found = bv.Model(autoregression(rho, n, 0), "gaussian", margins, lags=1), []
    for seed in range(sets):
        model = first.with_data(autoregression(rho, n, seed))
        spread = model.sample(400, chains=1, seed=seed, method="laplace").draws.std().item()
        found.append([model.mle().cov.iloc[0, 0], model.map().cov.iloc[0, 0], spread**2])
    # Bartlett's variance is five times that of independent pairs.
    within_error(np.mean(found, axis=0), (1 - rho**2) / n, np.std(found, axis=0) / sets**0.5)


def test_a_kernel_edge_is_scored_on_rows_that_it_has_not_seen():
    u = bv.PairCopula("gumbel", 1.5).simulate(200, seed=1)
    family = bv.KernelFamily("probit", 0.25)
    posterior = bv.Model(u, family, "uniform").sample(50, chains=1)
    exact = [bv.select(np.delete(u, k, 0), family).logpdf(u[[k]])[0] for k in range(200)]
    gaps = pointwise_elpd(posterior.loo()) - exact
    within_error(gaps.sum(), 0, gaps.std() * 200**0.5)
    assert posterior.loglik - np.sum(exact) > 4 * abs(gaps.sum())
    with pytest.warns(bv.ConvergenceWarning, match="estimated from other rows"):
        bv.Model(u[:100], posterior.copula, "uniform").sample(50, chains=1).loo()


@pytest.mark.parametrize("family", ["bb8", "tawn", "student"])
@pytest.mark.study
def test_the_copula_of_a_posterior_is_like_its_draws(family):
    u = bv.PairCopula("frank", 6.0).simulate(200, seed=1)
    posterior = bv.Model(u, bv.PairCopula(family), "uniform").sample(300, chains=2, seed=1)
    tau = posterior.dependence(0, 1, prob=0.5).loc["tau"]
    assert tau["lower"] < posterior.copula.pairs[0, 1].tau < tau["upper"]
    each = [posterior.copula.with_parameters(t).loglik(u) for t in posterior.draws.to_numpy()[::9]]
    assert posterior.loglik > np.median(each)


@pytest.mark.skipif(ARVIZ_1, reason="ArviZ 1 has only the log scale")
def test_leave_one_out_ignores_the_scale_that_arviz_is_set_to():
    model = bv.Model(bv.PairCopula("frank", 5).simulate(100, seed=1), "frank", "uniform")
    expected = bv.compare({"frank": model.sample(100, chains=1, seed=1)})
    with az.rc_context({"stats.ic_scale": "deviance"}):
        found = bv.compare({"frank": model.sample(100, chains=1, seed=1)})
    pd.testing.assert_frame_equal(found, expected)


def test_a_fit_with_more_parameters_than_rows_says_so():
    u = np.random.default_rng(0).random((12, 6))
    fit = bv.Model(u, bv.Vine(bv.Structure.dvine(6), "frank"), "uniform").mle()
    assert "15 parameters for 12 rows" in fit.warnings[0]
