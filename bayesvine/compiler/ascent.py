"""Maximise a log-likelihood of a few parameters without returning to Python."""

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from .ahead import Ahead
from .links import to_natural
from .machine import execute
from .sources import cached_jit, inner_jit

_STEPS = 200
_GAIN = 1e-7  # stop once a Newton step promises less than this


@inner_jit(fastmath={"reassoc", "contract"})
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner_jit(error_model="numpy")
def _newton_step(curvature: Floats, slope: Floats, held: NDArray[np.bool_]) -> Floats:
    """Solve for the parameters that are not held, by Gauss-Jordan elimination."""
    count = len(slope)
    matrix, step = curvature.copy(), slope.copy()
    for j in range(count):
        if held[j]:
            for k in range(count):
                matrix[j, k] = matrix[k, j] = 0.0
            matrix[j, j], step[j] = 1.0, 0.0
    for j in range(count):
        for i in range(count):
            if i != j:
                factor = matrix[i, j] / matrix[j, j]
                step[i] -= factor * step[j]
                for k in range(count):
                    matrix[i, k] -= factor * matrix[j, k]
    for j in range(count):
        step[j] /= matrix[j, j]
    return step


@cached_jit(nogil=True, error_model="numpy")
def maximise_compiled(
    code: NDArray[np.int64],
    constants: Floats,
    data: Floats,
    weights: Floats,
    links: NDArray[np.int64],
    units: Floats,
    lower: Floats,
    upper: Floats,
    start: Floats,
    hopeless: float,
) -> tuple[Floats, float, bool]:
    """Run projected BFGS on a program whose outputs are a row's log-density and its scores.

    The first curvature is the scores' outer product. The search gives up once it clearly cannot
    pass ``hopeless``. It returns the parameters, the log-likelihood, and whether it finished.
    """
    n, count = len(data), len(start)
    rows, seeds = np.empty((1 + count, n)), np.empty((n, 0))
    point, trial, step = start.copy(), start.copy(), np.zeros(count)
    slope, new_slope, change = np.zeros(count), np.zeros(count), np.zeros(count)
    curvature, held = np.zeros((count, count)), np.zeros(count, dtype=np.bool_)
    best, length, refresh = -np.inf, 1.0, True

    for attempt in range(_STEPS):
        values, stretch = to_natural(links, units, trial)
        execute(code, constants, data, values.reshape(1, count), seeds, np.nan, rows.T, np.empty(0))
        value = _dot(rows[0], weights)
        for j in range(count):
            new_slope[j] = stretch[j] * _dot(rows[1 + j], weights)
        if not (value >= best and np.isfinite(_dot(new_slope, new_slope))):
            length *= 0.3
            refresh = refresh or length < 0.2
            if length < 1e-9:
                break
        else:
            for j in range(count):
                step[j], change[j] = trial[j] - point[j], slope[j] - new_slope[j]
                point[j], slope[j] = trial[j], new_slope[j]
            best, length = value, 1.0
            if refresh or not _update(curvature, step, change):
                _outer_product(curvature, rows, weights, stretch)
            refresh = False

            for j in range(count):
                held[j] = point[j] <= lower[j] if slope[j] < 0 else point[j] >= upper[j]
            for _ in range(count):  # a bound may also block a step that the slope allows
                step = _newton_step(curvature, slope, held)
                for j in range(count):
                    held[j] |= point[j] <= lower[j] if step[j] < 0 else point[j] >= upper[j]
            gain = 0.5 * _dot(step, slope)
            if gain < _GAIN or (attempt >= 2 and best + 10 * gain + 1 < hopeless):
                return to_natural(links, units, point)[0], best, True
            for j in range(count):
                room = upper[j] - point[j] if step[j] > 0 else point[j] - lower[j]
                if step[j] != 0:
                    length = min(length, min(1.0, room * (1 + 1e-9) + 1e-15) / abs(step[j]))
        for j in range(count):
            trial[j] = min(max(point[j] + length * step[j], lower[j]), upper[j])
    # Rounding can stall a search at the maximum itself.
    return to_natural(links, units, point)[0], best, np.isfinite(best) and _dot(step, slope) < 1e-3


@inner_jit(error_model="numpy", fastmath={"reassoc", "contract"})
def _outer_product(curvature: Floats, rows: Floats, weights: Floats, stretch: Floats) -> None:
    for j in range(len(stretch)):
        for k in range(j + 1):
            total = 0.0
            for i in range(len(weights)):
                total += weights[i] * (stretch[j] * rows[1 + j, i]) * (stretch[k] * rows[1 + k, i])
            curvature[j, k] = curvature[k, j] = total
        curvature[j, j] = curvature[j, j] * (1 + 1e-8) + 1e-6


@inner_jit(error_model="numpy")
def _update(curvature: Floats, step: Floats, change: Floats) -> bool:
    """Apply the BFGS update, unless the last step met no downward curvature."""
    image = np.empty(len(step))
    for j in range(len(step)):
        image[j] = _dot(curvature[j], step)
    seen, expected = _dot(step, change), _dot(step, image)
    if not (seen > 1e-4 * expected > 0):
        return False
    for j in range(len(step)):
        for k in range(len(step)):
            curvature[j, k] += change[j] * change[k] / seen - image[j] * image[k] / expected
    return True


_WHOLE, _REAL = np.zeros(2, np.int64), np.zeros(2)
ASCENT = Ahead(
    maximise_compiled, _WHOLE, _REAL, np.zeros((2, 2), order="F"), _REAL, _WHOLE, *[_REAL] * 4, 0.0
)
