import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import signal

from bayesvine.distributions.garch_filter import GarchFilter

X = np.sin(np.arange(40.0) ** 2)
# The series; mu, the MA weight and two AR weights; omega; those of rises and of falls; the betas.
POINT = [X, np.r_[0.1, 0.3, 0.4, -0.2], np.r_[0.2], np.r_[0.1], np.r_[0.2], np.r_[0.6]]
BACKCAST = np.r_[0.7]


def by_scipy(x, mean, omega, up, down, beta):
    residual = signal.lfilter(np.r_[1, -mean[2:]], [1, mean[1]], x - mean[0])
    news = np.where(residual < 0, down, up) * residual**2
    first = (0.5 * (up + down) + beta) * BACKCAST
    variance = signal.lfilter([1], np.r_[1, -beta], omega + np.r_[first, news[:-1]])
    return np.array([x - residual, variance])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_moments_and_their_gradient_are_those_of_linear_filters(mode):
    inputs, seeds = [pt.dvector() for _ in POINT], np.cos(np.arange(80.0)).reshape(2, -1)
    moments = GarchFilter()(*inputs, BACKCAST)
    outputs = [moments, *pt.grad(pt.sum(moments * seeds), inputs)]
    found, *slopes = pytensor.function(inputs, outputs, mode=mode)(*POINT)
    np.testing.assert_allclose(found, by_scipy(*POINT), rtol=1e-12)
    for k, slope in enumerate(slopes):
        step = 1e-6 * np.cos(np.arange(len(slope)))
        up, down = (by_scipy(*POINT[:k], POINT[k] + s, *POINT[k + 1 :]) for s in (step, -step))
        assert slope @ step == pytest.approx(np.sum((up - down) * seeds) / 2, rel=1e-6)
