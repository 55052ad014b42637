"""A Gaussian copula's closed-form derivatives give what differences give, and the known limits."""

import numpy as np
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.copulas.elliptical_specs import GaussianSpec

CORRELATION = np.array(
    [[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0.5], [-0.3, 0.1, 1, 0.4], [0.2, 0.5, 0.4, 1]]
)


@pytest.mark.parametrize(
    ("margins", "se"),
    [("ranks", "auto"), ("normal", "auto"), ("ranks", "hessian"), ("uniform", "sandwich")],
)
def test_estimates_and_covariances_are_those_of_differences(margins, se, monkeypatch):
    u = bv.copulas.Student(CORRELATION, 5).simulate(300, seed=1)
    model = bv.Model(u, bv.copulas.Gaussian(dim=4), margins)
    exact = model.mle(se=se)
    monkeypatch.setattr(GaussianSpec, "derivatives", lambda *_: None)
    differenced = model.mle(se=se)
    assert not exact.cov.equals(differenced.cov)
    np.testing.assert_allclose(exact.parameters, differenced.parameters, atol=1e-6)
    np.testing.assert_allclose(exact.cov, differenced.cov, atol=1e-7)


def test_under_ranks_a_correlations_error_is_the_efficient_one():
    # Klaassen and Wellner (1997): (1 - rho^2) / sqrt(n), in any dimension.
    n, rho = 20_000, CORRELATION[np.triu_indices(4, 1)]
    u = bv.copulas.Gaussian(CORRELATION).simulate(n, seed=2)
    found = bv.Model(u, bv.copulas.Gaussian(dim=4), "ranks").mle().summary()["se"]
    np.testing.assert_allclose(found, (1 - rho**2) / n**0.5, rtol=0.06)


@pytest.mark.parametrize("spread", [0.2, 1.0, 2.0])
def test_a_pair_solves_its_cubic_whatever_the_scores_variance(spread):
    z = spread * np.random.default_rng(3).multivariate_normal([0, 0], CORRELATION[:2, :2], 200)
    (a, c), (_, b) = z.T @ z / len(z)
    roots = np.roots([1, -c, a + b - 1, -c])
    fit = bv.Model(special.ndtr(z), bv.copulas.Gaussian(dim=2), "uniform").mle()
    assert fit.parameters.item() == pytest.approx(roots[np.isreal(roots)].real.max(), abs=1e-5)
