"""Measures of dependence that any family gets by quadrature."""

import numpy as np
from scipy import special

from ..compiler.formulas.roots import tanh_sinh
from ..compiler.scales import Scale
from ..support.arrays import Floats
from .programs import pair_program
from .rotation import Rotated


def spearman_rho(rotated: Rotated, parameters: Floats) -> float:
    """Return 12 E[(U1 - 1/2) (U2 - 1/2)], integrating over U1 and the level of U2 given U1."""
    if rotated.independent:
        return 0.0
    x, weights = tanh_sinh(48)
    points = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1).reshape(-1, 2)
    second = pair_program(rotated, "hinv1", Scale.LOGIT)(points, parameters).reshape(len(x), len(x))
    return float(12 * (weights * (special.expit(x) - 0.5)) @ (second - 0.5) @ weights)
