"""Evaluate a log-likelihood at many values of its parameters."""

import numpy as np

from ..support.arrays import Floats
from .program import Program

_HELD = 2**16  # terms at a time, which then stay in the processor's cache


def totals(program: Program, data: Floats, weights: Floats, parameters: Floats) -> Floats:
    """Return the weighted sum of a program's first output, for each row of ``parameters``."""
    found, size = np.empty(len(parameters)), max(_HELD // max(len(data), 1), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        for k in range(0, len(parameters), size):
            found[k : k + size] = program.each(data, parameters[k : k + size])[..., 0] @ weights
    return np.where(np.isfinite(found), found, -np.inf)
