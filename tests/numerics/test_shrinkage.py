import numpy as np
import pytest

from bayesvine.numerics.optimise import maximise_by_scores
from bayesvine.numerics.shrinkage import SampleCorrelation, unit_diagonal


def sample(matrix, n, seed=0):
    x = np.random.default_rng(seed).standard_normal((n, len(matrix))) @ np.linalg.cholesky(matrix).T
    return SampleCorrelation(x, np.ones(n))


def divergence(truth, found):
    ratio = np.linalg.solve(found, truth)
    return (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth)) / 2


@pytest.mark.parametrize("n", [60, 240, 1000])
def test_nonlinear_shrinkage_is_near_the_best_that_the_samples_axes_allow(n):
    truth = 0.7 ** np.abs(np.subtract.outer(range(120), range(120)))
    own = sample(truth, n)
    axes = np.linalg.eigh(own.matrix)[1]
    sizes = np.sum(axes * (truth @ axes), axis=0)
    oracle = unit_diagonal(axes * sizes @ axes.T)
    assert divergence(truth, own.nonlinear) < 1.06 * divergence(truth, oracle)
    assert n < 120 or divergence(truth, own.matrix) > 1.1 * divergence(truth, oracle)


def test_factor_analysis_agrees_with_scikit_learn():
    from sklearn.decomposition import FactorAnalysis

    loadings = np.random.default_rng(1).uniform([0.2, -0.5], [0.8, 0.5], (20, 2))
    x = np.random.default_rng(2).multivariate_normal(
        np.zeros(20), np.where(np.eye(20), 1, loadings @ loadings.T), 400
    )
    peer = FactorAnalysis(2, tol=1e-8, svd_method="lapack").fit(x / x.std(axis=0)).get_covariance()
    np.testing.assert_allclose(SampleCorrelation(x, np.ones(400)).by_factors(2), peer, atol=2e-3)


def test_a_row_without_weight_is_left_out():
    x = np.random.default_rng(0).standard_normal((30, 8))
    with_it, without = (
        SampleCorrelation(x, np.r_[0, np.ones(29)]),
        SampleCorrelation(x[1:], np.ones(29)),
    )
    np.testing.assert_allclose(with_it.shrunk(2, 0.5), without.shrunk(2, 0.5), atol=1e-9)


@pytest.mark.parametrize(("upper", "expected"), [(10.0, None), (0.5, 0.5)])
def test_scoring_finds_a_normal_samples_mean_and_spread(upper, expected):
    x = np.random.default_rng(0).standard_t(5, 2000) + 1

    def terms(point):
        return -point[1] - 0.5 * ((x - point[0]) / np.exp(point[1])) ** 2

    found = maximise_by_scores(terms, np.zeros(2), np.full(2, -10.0), np.array([upper, 10]))
    mean = expected or x.mean()
    assert found == pytest.approx([mean, np.log(np.mean((x - mean) ** 2)) / 2], abs=0.01)
