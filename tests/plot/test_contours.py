import contourpy
import numpy as np
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.plot.contours import contours


@pytest.mark.parametrize(
    ("pair", "tolerance"),
    [
        (bv.PairCopula("gaussian", 0.95), 0.2),
        (bv.PairCopula("student", [0.5, 4]), 0.35),
        (bv.PairCopula("clayton", 2.0), 0.5),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
def test_each_contour_is_one_curve_on_which_the_true_density_is_level(pair, tolerance):
    def log_density(z):
        return pair.logpdf(*special.ndtr(z).T) + stats.norm.logpdf(z).sum(axis=1)

    draws = special.ndtri(pair.simulate(2**17, 0))
    *surface, levels = contours(draws, (0.5, 0.9, 0.99))
    for level, truth in zip(levels, np.quantile(log_density(draws), [0.01, 0.1, 0.5]), strict=True):
        (curve,) = contourpy.contour_generator(*surface).lines(level)
        assert np.abs(log_density(curve) - truth).max() < tolerance
        # A wobbly line turns back and forth, and a convex one once around.
        heading = np.unwrap(np.angle(np.diff(curve @ [1, 1j])[::4]))
        assert np.abs(np.diff(heading)).sum() < 3.5 * np.pi
