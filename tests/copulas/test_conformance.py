"""One row in the table puts a copula through all of these."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.copulas import (
    Archimedean,
    FactorStudent,
    Gaussian,
    KoehlerSymanowski,
    Liebscher,
    Morillas,
    Nested,
    Student,
)
from bayesvine.multivariate.copula import spec_of
from tests.helpers import differences, random_vine, within_error

R = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
COPULAS = [
    random_vine(0, 3, ["gumbel", "frank"]),
    Gaussian(R),
    Student(R, 4),
    FactorStudent(R, 4),
    *[
        Archimedean(f, dim=3, survival=s)
        for f in ("clayton", "gumbel", "frank", "joe")
        for s in (False, True)
    ],
    Nested("gumbel", (1.25, [0, (2.0, [1, 2])])),
    Nested("clayton", (0.5, [(2.0, [0, 2]), 1]), survival=True),
    Nested("frank", (2.0, [0, (6.0, [1, 2])])),
    Nested("joe", (1.3, [(2.5, [0, 2]), 1]), survival=True),
    KoehlerSymanowski("pairs", [0.1, 0.2, 0.1, 0.3, 0.1, 0.2], dim=3),
    KoehlerSymanowski("full", dim=3),
    *[
        Morillas(f, d, dim=3)
        for f, d in [("clayton", "geometric"), ("gumbel", "logarithmic"), ("gumbel", "poisson")]
    ],
    *[Liebscher(kind, dim=3) for kind in ("L1", "L2", "L3", "L4", "GMLF", "GML2")],
]
N, POINT = 5000, np.array([0.3, 0.5, 0.6])


@pytest.fixture(scope="module", params=COPULAS, ids=lambda c: getattr(c, "_title", "vine"))
def copula(request):
    return request.param


@pytest.fixture(scope="module")
def u(copula):
    return copula.simulate(N, seed=1)


def test_margins_are_uniform(copula):
    assert copula.cdf(1 - 0.7 * np.eye(3)) == pytest.approx(
        0.3, abs=1e-12 if spec_of(copula).closed_cdf else 1e-3
    )


def test_density_is_the_mixed_derivative_of_the_cdf(copula):
    signs, step = np.array(list(itertools.product([-1, 1], repeat=3))), 1e-3
    slope = signs.prod(axis=1) @ copula.cdf(POINT + step * signs) / (2 * step) ** 3
    assert copula.pdf(POINT) == pytest.approx(
        slope, rel=1e-4 if spec_of(copula).closed_cdf else 5e-3
    )


def test_draws_fit_the_cdf(copula, u):
    points = np.array([POINT, [0.1, 0.1, 0.9], [0.9, 0.8, 0.95], [0.4, 1, 1], [1, 0.1, 0.1]])
    p = copula.cdf(points)
    within_error(bv.copulas.empirical(u, points), p, np.sqrt(p * (1 - p) / N))


def test_rosenblatt_residuals_are_independent_uniforms(copula, u):
    w = copula.rosenblatt(u)
    counts = np.bincount((w * 3).astype(int) @ [1, 3, 9], minlength=27)
    assert stats.chisquare(counts).pvalue > 1e-4
    assert copula.inverse_rosenblatt(w[:200]) == pytest.approx(u[:200], abs=1e-8)


def test_conditional_draws_have_the_conditional_density(copula):
    grid = (np.arange(4000) + 0.5) / 4000
    mass = np.cumsum(copula.pdf(np.column_stack(np.broadcast_arrays(grid, 0.2, 0.7))))
    draws = copula.simulate(2000, 1, {2: 0.7, 1: 0.2})
    assert np.all(draws[:, 1:] == [0.2, 0.7])
    assert stats.kstest(np.interp(draws[:, 0], grid, mass / mass[-1]), "uniform").pvalue > 1e-4


def test_gradient(copula, u):
    expected = differences(
        lambda theta: copula.with_parameters(theta).loglik(u[:50]), copula.parameters
    )
    assert copula.loglik_and_grad(u[:50])[1] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_far_corners_are_finite(copula):
    corners = np.array(list(itertools.product([1e-300, 0.5, 1 - 1e-16], repeat=3)))
    assert np.isfinite(
        np.r_[*copula.loglik_and_grad(corners), copula.rosenblatt(corners).ravel()]
    ).all()


@pytest.mark.filterwarnings("ignore:The MLE of .* boundary", "ignore:The data do not identify")
def test_parameters_are_recovered(copula, u):
    fit = bv.Model(u, copula.with_parameters(copula.parameters * 1.05), "uniform").mle()
    # Some parameters are barely identified, so the likelihood-ratio region stands for them all.
    assert fit.converged
    # A shrunk matrix has three correlations more, and is no maximum.
    shrunk = isinstance(copula, bv.copulas.FactorStudent)
    most = stats.chi2.ppf(1 - 1e-4, len(copula.parameters) + 3 * shrunk)
    assert (-most if shrunk else -1e-6) <= 2 * (fit.loglik - copula.loglik(u)) < most


def test_pickling_and_saving(copula, u, tmp_path):
    copula.save(tmp_path / "copula.json")
    for other in bv.load(tmp_path / "copula.json"), pickle.loads(pickle.dumps(copula)):
        assert other == copula
        assert np.array_equal(other.simulate(N, seed=1), u)
