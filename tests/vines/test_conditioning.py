import numpy as np
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import gaussian_vine, random_vine, within_error

CORRELATION = np.corrcoef(np.random.default_rng(3).normal(size=(5, 7)))
VINE = gaussian_vine(bv.Structure.dvine(5), CORRELATION)


@pytest.mark.parametrize(
    ("copula", "known", "method"),
    [
        (VINE, [2, 3], "exact"),
        (VINE, [0, 4], "chain"),
        (bv.copulas.Gaussian(CORRELATION), [0, 4], "exact"),
    ],
)
@pytest.mark.parametrize("by_row", [False, True])
def test_draws_match_the_gaussian_closed_form(copula, known, method, by_row):
    n, free = 10_000, [j for j in range(5) if j not in known]
    values = [np.linspace(0.01, 0.9, n) if by_row else 0.003, 0.8]
    u, quality = copula.simulate(n, 1, dict(zip(known, values, strict=True)), report=True)
    assert (quality.method, quality.good) == (method, True)
    assert all(np.all(u[:, j] == value) for j, value in zip(known, values, strict=True))
    slopes = np.linalg.solve(CORRELATION[np.ix_(known, known)], CORRELATION[np.ix_(known, free)])
    covariance = CORRELATION[np.ix_(free, free)] - CORRELATION[np.ix_(free, known)] @ slopes
    z = special.ndtri(u)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (z[:, free] - z[:, known] @ slopes).T)
    within_error(white.mean(axis=1), 0, n**-0.5)
    within_error(np.cov(white), np.eye(3), (2 / n) ** 0.5)


def test_chains_match_quadrature_far_from_the_gaussian():
    vine = bv.Vine(
        bv.Structure.dvine(3),
        [
            bv.PairCopula("clayton", 4),
            bv.PairCopula("student", (0.3, 2.5)),
            bv.PairCopula("gumbel", 1.5),
        ],
    )
    grid = special.expit(np.linspace(-16, 16, 20_001))
    mass = np.cumsum(
        vine.pdf(np.column_stack(np.broadcast_arrays(0.002, grid, 0.99))) * grid * (1 - grid)
    )
    draws = vine.simulate(10_000, 1, {0: 0.002, 2: 0.99})[:, 1]
    assert stats.kstest(np.interp(draws, grid, mass / mass[-1]), "uniform").pvalue > 1e-3


def test_poor_chains_warn(monkeypatch):
    monkeypatch.setattr("bayesvine.multivariate.conditional.hmc._MOST_STEPS", 8)
    vine = bv.Vine(bv.Structure.dvine(7), bv.PairCopula("tawn", (0.5, 0.3, 40)))
    with pytest.warns(bv.ConvergenceWarning, match="conditional draws are unreliable.*first="):
        assert not vine.simulate(10, 1, {0: 1e-4, 6: 0.5}, report=True)[1].good


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({9: 0.5}, "given names 9, but"),
        ({0: 1.0}, "strictly inside"),
        ({0: [0.1, 0.2]}, "2 given values of 0 for 5 draws"),
    ],
)
def test_bad_given(given, message):
    with pytest.raises(ValueError, match=message):
        random_vine(0, 3).simulate(5, given=given)
