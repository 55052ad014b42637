import numpy as np
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.compiler.assembler import Gradient
from bayesvine.compiler.scales import Scale
from bayesvine.likelihood.processes.dynamic.dcc import RecursiveElliptical
from bayesvine.likelihood.processes.dynamic.edges import RecursiveVine
from bayesvine.multivariate.copula import spec_of
from bayesvine.numerics.random import uniforms
from tests.helpers import DEPENDENT, random_pair, within_error
from tests.likelihood.processes.reference import dcc_sample, dcc_terms, edge_correlation

LEVEL = np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])


def check_gradient(spec, u, values):
    rng, program = np.random.default_rng(0), spec.logpdf_program(Scale.LOGIT)
    x, step, turn = special.logit(u), rng.normal(size=u.shape), rng.normal(size=len(values))
    _, by_x, by_values = program.pullback(x, values, 1.0, Gradient.ALL)
    up, down = (program(x + h * step, values + h * turn).sum() for h in (1e-7, -1e-7))
    assert np.sum(by_x * step) + by_values @ turn == pytest.approx((up - down) / 2e-7, rel=1e-6)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_dcc_is_engles_recursion_on_scipys_densities(nu):
    copula = bv.copulas.Gaussian(LEVEL) if nu is None else bv.copulas.Student(LEVEL, nu)
    u, _ = dcc_sample(600, LEVEL, 0.05, 0.9, 1, nu)
    spec, values = (
        RecursiveElliptical(spec_of(copula), None, 0.0),
        np.r_[copula.parameters, 0.05, 0.9],
    )
    found = spec.logpdf_program(Scale.LOGIT)(special.logit(u), values)[:, 0]
    np.testing.assert_allclose(found, dcc_terms(u, LEVEL, 0.05, 0.9, nu), atol=1e-9)
    check_gradient(spec, u, values)


def test_a_gaussian_vine_feeds_each_tree_from_the_one_below():
    rhos, (a, b) = [0.5, -0.3, 0.2], (0.04, 0.92)
    vine = bv.Vine(bv.Structure.dvine(3), [bv.PairCopula("gaussian", rho) for rho in rhos])
    z = special.ndtri(dcc_sample(600, LEVEL, a, b, 2)[0])
    z[100] *= 4  # news that counts for less than its size

    def edge(x, y, rho, a):
        r = edge_correlation(np.column_stack([x, y]), rho, a, b, 0.6)[:-1]
        h = (x - r * y) / np.sqrt(1 - r * r), (y - r * x) / np.sqrt(1 - r * r)
        return 0.5 * (x * x - h[0] ** 2 - np.log(1 - r * r)), *h

    first, second = edge(*z.T[:2], rhos[0], a), edge(*z.T[1:], rhos[1], 0.0)
    expected = first[0] + second[0] + edge(first[1], second[2], rhos[2], a)[0]
    spec = RecursiveVine(spec_of(vine), [2, 1, 2], "all", None, 0.6)
    found = spec.logpdf_program(Scale.NORMAL)(z, np.r_[rhos, a, b])[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.fixture(scope="module")
def all_families():
    rng, structure = np.random.default_rng(3), bv.Structure.dvine(7, truncation=2)
    vine = bv.Vine(structure, [random_pair(rng, [name]) for name in DEPENDENT])
    spec = RecursiveVine(spec_of(vine), [2] * len(DEPENDENT), "tree", None, 0.6)
    return vine, spec, np.r_[vine.parameters, 0.05, 0.9, 0.03, 0.95]


def test_every_family_has_the_static_density_at_its_moving_parameters(all_families):
    vine, spec, values = all_families
    u = vine.simulate(300, 1)
    by_row = spec.along(range(len(vine.parameters)))(special.logit(u), values)
    np.testing.assert_allclose(by_row[0], vine.parameters, rtol=1e-7)
    found = spec.logpdf_program(Scale.LOGIT)(special.logit(u), values)[:, 0]
    np.testing.assert_allclose(found, vine.logpdf(u, parameters=by_row), atol=1e-9)
    check_gradient(spec, u, values)
    # Paths meet the same recursion one step at a time.
    sums = spec.advanced(spec.after(special.logit(u[:-2]), values)[None], u[-2:-1], values)
    np.testing.assert_allclose(spec.current(sums, values), by_row[-1], rtol=1e-9)


@pytest.mark.parametrize("move", [-0.1, 0.0, 0.15])
def test_each_family_has_about_the_correlation_that_it_is_set_to(all_families, move):
    vine, spec, values = all_families
    static, w = spec.static, uniforms(2**14, 2, 1, sobol=True)

    def correlation(theta, k):
        pair = static.pair(k, theta)
        return abs(np.corrcoef(special.ndtri([w[:, 0], pair.hinv1(*w.T)]))[0, 1])

    for k, edge in enumerate(vine.structure.edges):
        sums, usual = np.zeros((1, spec.width)), correlation(vine.parameters, k)
        sign = (
            np.sign(vine.pairs[edge].tau) if static.wiring.rotated_families[k].family.signed else 1
        )
        sums[0, 6 * k + 2] = sign * move / (0.05 if edge.tree == 1 else 0.03)
        moved = correlation(spec.current(sums, values), k) - usual
        # Tawn's tau has a ceiling, so it follows only part of the way.
        least = 0.4 if vine.pairs[edge].family == "tawn" else 0.85
        assert abs(moved) < 1e-6 if not move else least < moved / move < 1.15, edge


@pytest.mark.parametrize("family", ["clayton", "frank"])
def test_a_simulated_tau_stays_about_its_level(family):
    pair = bv.PairCopula.from_tau(family, 0.6)
    spec = RecursiveVine(
        spec_of(bv.Vine(bv.Structure.dvine(2), [pair])), [2], "all", (0.03, 0.94), 0.6
    )
    rng, sums = np.random.default_rng(1), np.zeros((1000, spec.width))
    for _ in range(300):
        theta = spec.current(sums, pair.parameters)
        u = spec.static.inverse_program()(rng.random((1000, 2)), theta)
        sums = spec.advanced(sums, u, pair.parameters)
    taus = spec.tau_of((0, 1))[1](theta)
    assert taus.std() > 0.04
    within_error(np.median(taus), 0.6, 0.005 + 1.25 * taus.std() / 1000**0.5)
