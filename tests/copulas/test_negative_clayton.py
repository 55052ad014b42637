import numpy as np
import pytest
from scipy import integrate, stats

import bayesvine as bv
from bayesvine.copulas import Archimedean
from tests.helpers import differences, within_error

N = 5000
COPULA = Archimedean("clayton", -0.15, dim=3)


def closed_cdf(u, theta):
    return np.maximum(np.sum(u**-theta, axis=-1) - u.shape[-1] + 1, 0) ** (-1 / theta)


def closed_density(u, theta):
    d = u.shape[-1]
    room = np.sum(u**-theta, axis=-1) - d + 1
    return np.prod((1 + np.arange(d) * theta) * u ** (-theta - 1), -1) * room ** (-1 / theta - d)


@pytest.mark.parametrize(("dim", "theta"), [(2, -0.7), (3, -0.4), (5, -0.1), (3, -1e-5)])
def test_values_are_the_closed_forms(dim, theta):
    copula = Archimedean("clayton", theta, dim=dim)
    u = copula.simulate(50, seed=1)
    assert copula.cdf(u) == pytest.approx(closed_cdf(u, theta), rel=1e-7, abs=1e-15)
    assert copula.pdf(u) == pytest.approx(closed_density(u, theta), rel=1e-7)
    assert copula.inverse_rosenblatt(copula.rosenblatt(u)) == pytest.approx(u)
    turned = Archimedean("clayton", theta, dim=dim, survival=True)
    assert turned.logpdf(1 - u) == pytest.approx(copula.logpdf(u), abs=1e-7)
    assert turned.rosenblatt(1 - u) == pytest.approx(1 - copula.rosenblatt(u))


@pytest.mark.parametrize(("dim", "theta"), [(2, -1.0), (3, -0.5), (4, -0.2)])
@pytest.mark.parametrize("survival", [False, True])
def test_draws_fit_the_cdf_down_to_the_singular_end(dim, theta, survival):
    u = Archimedean("clayton", theta, dim=dim, survival=survival).simulate(N, seed=1)
    points = np.random.default_rng(1).uniform(0.6, 0.95, (4, dim))
    p = closed_cdf(points, theta)
    within_error(
        bv.copulas.empirical(1 - u if survival else u, points), p, (p * (1 - p) / N) ** 0.5
    )
    within_error(stats.kendalltau(u[:, 0], u[:, -1])[0], theta / (theta + 2), 0.7 / N**0.5)


def test_the_survival_cdf_and_the_gradient():
    turned = Archimedean("clayton", -0.3, dim=2, survival=True)
    assert turned.cdf([0.4, 0.5]) == pytest.approx(
        closed_cdf(np.array([0.6, 0.5]), -0.3) - 0.1, 1e-3
    )
    u = COPULA.simulate(50, seed=1)
    slope = differences(lambda t: np.log(closed_density(u, t[0])).sum(), COPULA.parameters)
    assert COPULA.loglik_and_grad(u)[1] == pytest.approx(slope)


def test_questions_given_other_variables():
    median = COPULA.predict(0, np.array([[np.nan, 0.3, 0.2]]), [0.5]).iloc[0, 0]
    least = (2 - 0.3**0.15 - 0.2**0.15) ** (1 / 0.15)
    below, whole = (
        integrate.quad(lambda x: closed_density(np.array([x, 0.3, 0.2]), -0.15), least, end)[0]
        for end in (median, 1)
    )
    assert below / whole == pytest.approx(0.5)
    draws = COPULA.simulate(N, 1, {1: 0.3, 2: 0.2})
    within_error(np.mean(draws[:, 0] < median), 0.5, 0.5 / N**0.5)
    chance = COPULA.probability(dict.fromkeys(range(3), bv.below(0.3)))
    within_error(chance.value, closed_cdf(np.full(3, 0.3), -0.15), chance.error)


def test_nothing_follows_from_what_cannot_happen():
    corner, rare = [0.001] * 3, dict.fromkeys([1, 2], bv.below(0.001))
    assert (COPULA.logpdf(corner), COPULA.cdf(corner)) == (-np.inf, 0)
    assert COPULA.probability(rare).value == 0
    with pytest.raises(ValueError, match="rules out these given values"):
        COPULA.simulate(3, 1, {1: 0.001, 2: 0.001})
    with pytest.raises(ValueError, match="has no probability"):
        COPULA.simulate(3, 1, rare)
    with pytest.raises(ValueError, match="has no probability"):
        COPULA.probability({0: bv.above(0.5)}, rare)
    with pytest.raises(ValueError, match="row 1 have no probability together"):
        COPULA.predict(0, np.array([[0.5] * 3, corner]), [0.5])
    with pytest.raises(ValueError, match=r"must lie in \[-0.5, 0\)"):
        Archimedean("clayton", -0.51, dim=3)


def test_a_fit_finds_the_peak_and_says_that_its_intervals_are_short():
    u, grid = COPULA.simulate(1000, seed=1), np.linspace(-0.17, -0.13, 401)
    with pytest.warns(bv.ConvergenceWarning, match="intervals are too short"):
        fit = bv.Model(u, Archimedean("clayton", -0.45, dim=3), "uniform").mle()
    best = max(grid, key=lambda theta: np.log(closed_density(u, theta)).sum())
    assert fit.converged
    assert fit.parameters.item() == pytest.approx(best, abs=1e-4)


def test_a_likelihood_without_a_maximum_is_not_called_converged():
    copula = Archimedean("clayton", -0.7, dim=2)
    with pytest.warns(bv.ConvergenceWarning) as caught:
        fit = bv.Model(copula.simulate(500, seed=1), copula).mle()
    assert "has no maximum" in str(caught[0].message)
    assert not fit.converged
