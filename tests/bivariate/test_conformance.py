"""Every family in the registry, in every rotation, goes through these."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.bivariate.registry import FAMILIES
from tests.helpers import differences, within_error

U, V = np.random.default_rng(0).uniform(0.03, 0.97, (2, 40))


@pytest.fixture(
    scope="module", params=[(n, r) for n, f in FAMILIES.items() for r in f.rotations], ids=str
)
def pair(request):
    name, rotation = request.param
    if name == "kernel":
        return bv.select(bv.PairCopula("tawn", (0.4, 0.9, 3)).simulate(2000, 1), name).pairs[0, 1]
    shapes = {shape.name: 0.3 for shape in FAMILIES[name].shapes if shape.prior == "share"}
    tau = 0 if name == "independence" else -0.4 if rotation % 180 else 0.4
    return bv.PairCopula.from_tau(name, tau, rotation, **shapes)


def test_h_functions_are_the_derivatives_of_the_cdf(pair):
    step = 1e-6
    assert pair.hfunc1(U, V) == pytest.approx(
        (pair.cdf(U + step, V) - pair.cdf(U - step, V)) / 2e-6, abs=1e-7
    )
    assert pair.hfunc2(U, V) == pytest.approx(
        (pair.cdf(U, V + step) - pair.cdf(U, V - step)) / 2e-6, abs=1e-7
    )
    assert pair.pdf(U, V) == pytest.approx(
        (pair.hfunc1(U, V + step) - pair.hfunc1(U, V - step)) / 2e-6, abs=1e-6
    )


def test_density_integrates_to_one_along_each_axis(pair):
    z = np.linspace(-8, 8, 8001)
    u, weights = special.ndtr(z), stats.norm.pdf(z) * (z[1] - z[0])
    assert pair.pdf(U[:, None], u) @ weights == pytest.approx(1, abs=2e-5)
    assert pair.pdf(u, V[:, None]) @ weights == pytest.approx(1, abs=2e-5)


def test_inverses_round_trip_into_the_tails(pair):
    given, p = np.array([[1e-9], [0.01], [0.5], [0.99]]), np.array([1e-6, 0.02, 0.3, 0.5, 0.97])
    resolved = pair.hinv1(given, p) < 1 - 1e-7  # closer to 1, a plain number cannot hold it
    assert pair.hfunc1(given, pair.hinv1(given, p))[resolved] == pytest.approx(
        (p + 0 * given)[resolved], rel=1e-7
    )
    assert pair.hinv2(pair.hfunc2(U, V), V) == pytest.approx(U, abs=1e-8)


def test_edges_of_the_square(pair):
    assert pair.cdf(U, 1) == pytest.approx(U)
    assert not pair.cdf(0, V).any()
    assert pair.hfunc1(0.3, [0, 1]).tolist() == [0, 1]
    limits = pair.hinv1([0, 0, 1, 1], [0, 0.4, 0.4, 1])
    assert np.all((limits >= 0) & (limits <= 1))


def test_draws_have_uniform_margins_and_the_right_measures(pair):
    n = 40_000
    u = pair.simulate(n, seed=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4
    within_error(stats.kendalltau(*u.T).statistic, pair.tau, 0.7 / n**0.5)
    within_error(stats.spearmanr(*u.T).statistic, pair.spearman_rho, 1 / n**0.5)
    within_error(np.sign(u - 0.5).prod(axis=1).mean(), pair.blomqvist_beta, 1 / n**0.5)


def test_tau_is_its_integral(pair):
    x, w = np.polynomial.legendre.leggauss(400)
    u, w = (x + 1) / 2, w / 2
    assert pair.tau == pytest.approx(
        1 - 4 * w @ (pair.hfunc1(u[:, None], u) * pair.hfunc2(u[:, None], u)) @ w, abs=2e-5
    )
    assert (
        abs(pair.tau) == pytest.approx(0.4 * (pair.family != "independence"), abs=1e-10)
        or pair.family == "kernel"
    )


def test_tail_dependence_is_the_limit(pair):
    q = 1e-30 if pair.rotation == 0 else 1e-9
    # Below, a Gaussian or a Gumbel copula reaches its limit of 0 only slowly.
    assert pair.cdf(q, q) / q == pytest.approx(pair.tail_dependence.lower, abs=0.02)
    assert (2e-9 - 1 + pair.cdf(1 - 1e-9, 1 - 1e-9)) / 1e-9 == pytest.approx(
        pair.tail_dependence.upper, abs=0.02
    )


def test_gradient_matches_differences_through_two_trees(pair):
    vine = bv.Vine(bv.Structure.dvine(3), [pair, bv.PairCopula("frank", 2.0), pair])
    u = vine.simulate(30, seed=2)
    expected = differences(lambda theta: vine.with_parameters(theta).loglik(u), vine.parameters)
    assert vine.loglik_and_grad(u)[1] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_transpose_and_pickle(pair):
    assert pair.transpose().logpdf(V, U) == pytest.approx(pair.logpdf(U, V), abs=1e-12)
    assert pair.transpose().hfunc2(V, U) == pytest.approx(pair.hfunc1(U, V), abs=1e-12)
    assert pickle.loads(pickle.dumps(pair)) == pair


@pytest.mark.parametrize("method", ["mle", "itau"])
def test_fits_recover_the_copula(pair, method):
    u = pair.simulate(3000, seed=3)
    fitted = bv.select(u, pair.family, method=method).pairs[0, 1]
    within_error(fitted.tau, pair.tau, 0.7 / 3000**0.5)
    if method == "mle" and pair.family != "kernel":
        assert fitted.logpdf(*u.T).sum() >= pair.logpdf(*u.T).sum() - 1e-6
    if method == "itau" and len(pair.parameters):
        assert fitted.tau == pytest.approx(stats.kendalltau(*u.T).statistic, abs=1e-9)
