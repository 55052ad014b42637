import numpy as np
import pytest
from scipy import signal

from bayesvine.compiler.assembler import Gradient
from bayesvine.compiler.circuit import Circuit
from bayesvine.compiler.net import Net
from bayesvine.compiler.program import ANY, Program


def product(a, b):
    return a * b


def twice_filtered(x, theta):
    first = signal.lfilter([0, 1], [1, -theta[0]], x[:, 0])
    return signal.lfilter([0, 1], [1, -theta[1]], first * x[:, 1])


@pytest.mark.parametrize("rows", [1, 17, 512, 513, 9000])
def test_scans_and_their_gradient_carry_across_blocks(rows):
    net = Net(circuit := Circuit([ANY] * 2, [ANY] * 2))
    first = circuit.scan(0, net.parameter(0))
    circuit.output(circuit.scan(net(product, first, 1), net.parameter(1)))
    rng, theta = np.random.default_rng(rows), np.array([0.99, 0.8])
    x, step = rng.normal(size=(2, rows, 2))
    seeds, turn = rng.normal(size=rows), rng.normal(size=2)
    y, by_x, by_theta = Program(circuit).pullback(x, theta, seeds[:, None], Gradient.ALL, threads=2)
    np.testing.assert_allclose(y[:, 0], twice_filtered(x, theta), atol=1e-11)
    np.testing.assert_allclose(Program(circuit)(x, theta, threads=2), y, atol=1e-11)
    # A complex step differentiates the reference to rounding.
    slope = seeds @ twice_filtered(x + 1e-30j * step, theta + 1e-30j * turn).imag / 1e-30
    assert np.sum(by_x * step) + by_theta @ turn == pytest.approx(slope, rel=1e-10)
