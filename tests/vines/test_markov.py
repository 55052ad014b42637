import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import within_error

A = np.array([[0.6, 0.2], [-0.3, 0.4]])


@pytest.fixture(scope="module")
def series():
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 6000)
    for t in range(1, len(x)):
        x[t] += A @ x[t - 1]
    x[-1] = 1.5, -1.0
    return x


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("lags", [1, 2])
def test_paths_follow_the_autoregression(series, stationary, lags):
    fit = bv.Model(series, "gaussian", "normal", lags=lags, stationary=stationary).mle()
    assert len(fit.parameters) == (1 + 4 * lags if stationary else (lags + 1) * (2 * lags + 1))
    paths = fit.simulate_paths(20_000, 3, seed=1)
    expected = [np.linalg.matrix_power(A, k) @ series[-1] for k in (1, 2, 3)]
    within_error(paths.mean(axis=0), expected, 0.035)  # the error of A's estimate, times the start
    assert fit.simulate_paths(20_000, 3, seed=1, total=True) == pytest.approx(paths.sum(axis=1))


def test_a_stationary_likelihood_is_that_of_each_row_given_the_last(series):
    fit = bv.Model(series[:500], "gaussian", "normal", lags=1, stationary=True).mle()
    u = np.column_stack(
        [margin.cdf(x) for margin, x in zip(fit.margins.values(), series[:500].T, strict=True)]
    )
    within = fit.copula.pairs["0[t]", "1[t]"]
    assert fit.copula.pairs["0[t-1]", "1[t-1]"] == within
    assert fit.loglik == pytest.approx(
        fit.copula.loglik(np.hstack([u[:-1], u[1:]])) - within.logpdf(*u[:-1].T).sum()
    )


def test_a_kernel_vine_finds_what_has_no_correlation():
    x = np.random.default_rng(1).normal(size=3000)
    for t in range(1, len(x)):
        x[t] *= np.sqrt(0.3 + 0.6 * x[t - 1] ** 2)
    spreads = [
        stats.iqr(bv.Model(np.r_[x, last], "kernel", lags=1).mle().simulate(5000, 1))
        for last in (0.0, 2.0)
    ]
    assert spreads[1] / spreads[0] == pytest.approx(3, rel=0.3)
