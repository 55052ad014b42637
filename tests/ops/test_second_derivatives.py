"""Second derivatives are those of the gradient, or are refused."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.compiler.assembler import Gradient
from bayesvine.compiler.circuit import Circuit
from bayesvine.compiler.program import ANY, Program
from bayesvine.compiler.tangents import tangent
from bayesvine.ops.program import INTERPRETED
from tests.helpers import DEPENDENT, differences, random_pair


def agrees(value, x, *points):
    slope = pt.grad(value, x)
    rows = pt.stack([pt.grad(slope[k], x) for k in range(len(points[0]))])
    function = pytensor.function([x], [slope, rows], mode=INTERPRETED)
    for point in points:
        expected = differences(lambda p: function(p)[0], point)
        np.testing.assert_allclose(function(point)[1], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.study
@pytest.mark.parametrize("family", DEPENDENT)
def test_every_familys_density_and_h_function(family):
    pair, x = random_pair(np.random.default_rng(1), [family]), pt.dvector()
    arguments = [x[k] for k in range(2 + len(pair.parameters))]
    value = sum(
        f(family, *arguments, rotation=pair.rotation) for f in (bv.ops.logpdf, bv.ops.hfunc1)
    )
    agrees(value, x, *(np.r_[u, pair.parameters] for u in ([0.3, 0.8], [0.5, 0.5], [0.02, 0.01])))


def test_a_root_moves_with_its_arguments():
    x = pt.dvector()
    agrees(bv.ops.hinv1("gumbel", x[0], x[1], x[2]), x, np.array([0.3, 0.8, 2.0]))


def test_franks_curvature_at_independence():
    theta = pt.dvector()
    value = bv.ops.logpdf("frank", 0.3, 0.8, theta[0])
    found = pytensor.function([theta], pt.hessian(value, theta), mode=INTERPRETED)([0.0])
    # To second order, it is theta (1 - 2u)(1 - 2v) / 2 + theta**2 (uv(1-u)(1-v) - 1/24).
    assert found.item() == pytest.approx(2 * 0.3 * 0.7 * 0.8 * 0.2 - 1 / 12)


def test_a_models_hessian_is_the_bivariate_normals():
    x, names = np.random.default_rng(0).normal(size=(6, 2)), ["rho", "mu"]
    with pm.Model() as model:
        rho, mu = map(pm.Flat, names)
        margins = [pm.Normal.dist(mu), bv.margins.known("normal", loc=0, scale=1)]
        bv.Joint("x", bv.PairCopula("gaussian", 0.1), [rho], margins, observed=x)
    found = model.compile_d2logp(negate_output=False, mode=INTERPRETED)({"rho": 0.4, "mu": 0.2})

    def exact(p):
        return stats.multivariate_normal([p[1], 0], [[1, p[0]], [p[0], 1]]).logpdf(x).sum()

    expected = differences(lambda p: differences(exact, p, 1e-4), [0.4, 0.2], 1e-4)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_parameters_that_another_program_works_out():
    nested, theta = bv.copulas.Nested("clayton", (0.3, [0, (2.0, [1, 2])])), pt.dvector()
    value = pm.logp(bv.Copula.dist(nested, theta), np.array([[0.2, 0.5, 0.7], [0.9, 0.4, 0.3]]))
    agrees(value.sum(), theta, nested.parameters)


def test_a_scan():
    circuit = Circuit([ANY, ANY])
    circuit.output(circuit.scan(0, 1))
    program, (x, move) = Program(circuit), np.random.default_rng(0).normal(size=(2, 9, 2))
    seeds = np.tile([0.0, 1.0], (9, 1))
    found = tangent(program).pullback(np.hstack([x, move]), (), seeds, Gradient.ALL)[1][:, :2]
    expected = differences(lambda t: program.pullback(x + t * move, (), 1, Gradient.ALL)[1], [0])
    np.testing.assert_allclose(found, expected[0], atol=1e-6)


def test_what_has_none_is_refused():
    theta = pt.dscalar()
    second = pt.grad(pt.grad(bv.ops.logpdf("frank", 0.3, 0.8, theta), theta), theta)
    with pytest.raises(NotImplementedError, match="no third derivatives"):
        pt.grad(second, theta)
    counts = bv.Joint.dist(bv.PairCopula("frank", 1), [theta], [pm.Poisson.dist(2)] * 2)
    slope = pt.grad(pm.logp(counts, np.array([[1.0, 2.0]])).sum(), theta)
    with pytest.raises(NotImplementedError, match="between two discrete variables"):
        pt.grad(slope, theta).eval({theta: 1.0}, mode=INTERPRETED)
