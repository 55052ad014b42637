"""Evaluate a log-likelihood at many values of its parameters without returning to Python."""

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from .assembler import Gradient
from .machine import execute
from .program import Program
from .sources import cached_jit


def totals(program: Program, data: Floats, weights: Floats, parameters: Floats) -> Floats:
    """Return the weighted sum of a program's first output, for each row of ``parameters``."""
    assembly = program.assembly(False, Gradient.NONE)
    return _totals(assembly.code, assembly.constants, program.outputs, data, weights, parameters)


@cached_jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _totals(
    code: NDArray[np.int64],
    constants: Floats,
    outputs: int,
    data: Floats,
    weights: Floats,
    parameters: Floats,
) -> Floats:
    n, found = len(data), np.empty(len(parameters))
    rows, seeds, unused = np.empty((outputs, n)), np.empty((n, 0)), np.empty(0)
    for k in range(len(parameters)):
        execute(code, constants, data, parameters[k : k + 1], seeds, -np.inf, rows.T, unused)
        total = 0.0
        for i in range(n):
            total += weights[i] * rows[0, i]
        found[k] = total if np.isfinite(total) else -np.inf
    return found
