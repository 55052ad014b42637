import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED, Pullback, RunProgram
from tests.helpers import DEPENDENT, differences, random_pair, random_vine

U, V = np.random.default_rng(0).uniform(0.05, 0.95, (2, 4))


@pytest.mark.parametrize("family", DEPENDENT)
def test_values_and_gradients_in_every_argument(family):
    pair, x = random_pair(np.random.default_rng(1), [family]), pt.dvector()
    point = np.r_[0.3, 0.8, pair.parameters]
    for name in "logpdf", "hfunc1", "hfunc2", "hinv1", "hinv2":
        value = getattr(bv.ops, name)(
            family, *(x[k] for k in range(len(point))), rotation=pair.rotation
        )
        found, gradient = pytensor.function([x], [value, pt.grad(value, x)], mode=INTERPRETED)(
            point
        )
        assert found == pytest.approx(getattr(pair, name)(0.3, 0.8), rel=1e-12)
        expected = differences(
            lambda p, name=name: getattr(pair.with_parameters(p[2:]), name)(*p[:2]), point
        )
        assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    "mode", ["NUMBA", pytensor.compile.mode.Mode("cvm", "fast_run")], ids=["numba", "c"]
)
def test_broadcasting_on_both_backends(mode):
    rho = pt.dvector()
    value = bv.ops.hfunc1("student", U[:, None], 0.4, rho, 5.0)
    # Falling back to Numba's object mode would warn, and warnings are errors here.
    found, gradient = pytensor.function([rho], [value, pt.grad(value.sum(), rho)], mode=mode)(
        [0.2, -0.5]
    )

    def exact(rhos):
        return np.array([bv.PairCopula("student", (r, 5)).hfunc1(U, 0.4) for r in rhos]).T

    assert found == pytest.approx(exact([0.2, -0.5]))
    assert gradient == pytest.approx(differences(lambda r: exact(r).sum(), [0.2, -0.5]))


@pytest.mark.parametrize("by_row", [False, True])
def test_fused_and_composed_vines_are_equal(by_row):
    vine = random_vine(0, 4, ["student", "gumbel", "frank"])
    u, theta = pt.dmatrix(), pt.dmatrix() if by_row else pt.dvector()
    data, results = vine.simulate(7, 1), []
    values = vine.parameters * np.linspace(1, 1.1, 7)[:, None] if by_row else vine.parameters
    for fuse in True, False:
        logpdf = bv.ops.vine_logpdf(vine, u, theta, fuse=fuse)
        outputs = [logpdf, *pt.grad(logpdf @ np.arange(7.0), [u, theta])]
        results.append(pytensor.function([u, theta], outputs, mode=INTERPRETED)(data, values))
    assert results[0][0] == pytest.approx(vine.logpdf(data, parameters=values))
    for fused, composed in zip(*results, strict=True):
        assert fused == pytest.approx(composed, rel=1e-8, abs=1e-10)


def test_the_fused_graph_is_one_pass_whatever_the_dimension():
    sizes = []
    for d in 3, 30:
        vine, theta = bv.Vine(bv.Structure.dvine(d), "frank"), pt.dvector()
        total = bv.ops.vine_logpdf(vine, vine.simulate(5, 1), theta).sum()
        nodes = pytensor.function(
            [theta], [total, pt.grad(total, theta)], mode=INTERPRETED
        ).maker.fgraph.toposort()
        assert [type(node.op) for node in nodes if isinstance(node.op, RunProgram | Pullback)] == [
            Pullback
        ]
        sizes.append(len(nodes))
    assert sizes[0] == sizes[1]


def test_out_of_range():
    theta = pt.dscalar()
    assert (
        pytensor.function([theta], bv.ops.logpdf("gumbel", 0.3, 0.4, theta), mode=INTERPRETED)(0.5)
        == -np.inf
    )
    with pytest.raises(ValueError, match="theta is 0.5"):
        bv.ops.logpdf("gumbel", 0.3, 0.4, 0.5)
