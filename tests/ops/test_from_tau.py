import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED

TAU = np.array([0.2, 0.7])


@pytest.mark.parametrize(
    ("family", "rotation", "exact", "slope"),
    [
        ("clayton", 0, 2 * TAU / (1 - TAU), 2 / (1 - TAU) ** 2),
        ("gumbel", 90, 1 / (1 - TAU), -1 / (1 - TAU) ** 2),
        ("student", 0, np.sin(np.pi * TAU / 2), np.pi / 2 * np.cos(np.pi * TAU / 2)),
    ],
)
def test_values_and_slopes_against_closed_forms(family, rotation, exact, slope):
    tau = pt.dvector()
    first = bv.ops.from_tau(family, tau, rotation=rotation)[:, 0]
    function = pytensor.function([tau], [first, pt.grad(first.sum(), tau)], mode=INTERPRETED)
    assert function(-TAU if rotation else TAU) == [pytest.approx(exact), pytest.approx(slope)]
    assert np.isnan(function([1.5, 0.5 if rotation else -1.5])[0]).all()


def test_shapes_broadcast_and_wrong_constants_are_refused():
    theta, delta = bv.ops.from_tau("bb1", 0.4, share=[0.2, 0.9]).eval(mode=INTERPRETED).T
    assert 1 - 2 / (delta * (theta + 2)) == pytest.approx([0.4, 0.4])
    assert theta[0] != pytest.approx(theta[1])
    with pytest.raises(ValueError, match="Use rotation 90 or 270"):
        bv.ops.from_tau("clayton", [0.3, -0.3])
    with pytest.raises(ValueError, match="no shape 'nu'"):
        bv.ops.from_tau("bb1", pt.dscalar(), nu=pt.dscalar())
