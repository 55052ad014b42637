"""Hamiltonian motion under a surrogate, in compiled steps."""

from typing import NamedTuple

import numpy as np

from ....compiler.sources import cached_jit, inner_jit
from ....support.arrays import Floats
from ..whitening import warp
from .surrogate import DEGREE, REACH, Surrogate


class Frame(NamedTuple):
    """The map from whitened coordinates z to the variables that move, as in `Laplace`."""

    moving: np.ndarray
    root: Floats
    inverse: Floats
    mode: Floats
    sd: Floats
    bend: Floats
    walled: np.ndarray

    def whitened(self, x: Floats, near: Floats) -> Floats:
        """Invert the map by Newton's method, from a point ``near`` the answer."""
        y = self.root @ near
        for _ in range(50):
            found, slopes, *_ = warp(y, self.mode, self.sd, self.bend, self.walled)
            y += (step := (x - found) / slopes)
            if not np.abs(step).max(initial=0) > 1e-9:
                break
        return self.inverse @ y


@inner_jit(fastmath={"reassoc", "contract"})
def _times(matrix: Floats, vector: Floats) -> Floats:
    found = np.empty(len(matrix))
    for j in range(len(matrix)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[j, k] * vector[k]
        found[j] = total
    return found


@inner_jit(error_model="numpy")
def _likeness(x: Floats, s: Surrogate) -> tuple[float, Floats]:
    """Return the surrogate's log-density and its gradient."""
    size, value = len(x), 0.0
    t, slopes, gradient = np.empty(size), np.empty(size), np.empty(size)
    damped, by_damped = np.empty(size + 1), np.zeros(size + 1)
    damped[size] = 1.0
    for k in range(size):
        power = np.exp(min(x[k], 50.0))
        value += s.rise[k] * x[k] - s.fall[k] * np.log1p(power) - s.rate[k] * power
        gradient[k] = s.rise[k] - s.fall[k] * power / (1 + power) - s.rate[k] * power
        feature, slope = x[k], 1.0
        if not np.isnan(s.knee[k]):
            feature = power / (power + np.exp(s.knee[k]))
            slope = feature * (1 - feature)
        t[k], slopes[k] = (feature - s.centre[k]) / s.scale[k], slope / s.scale[k]
        damped[k] = t[k] / np.sqrt(1 + t[k] * t[k] / REACH)
    for k in range(len(s.coefficients)):
        a, b, c, d = s.factors[k, 0], s.factors[k, 1], s.factors[k, 2], s.factors[k, 3]
        left, right = s.coefficients[k] * damped[a] * damped[b], damped[c] * damped[d]
        value += left * right
        by_damped[a] += s.coefficients[k] * damped[b] * right
        by_damped[b] += s.coefficients[k] * damped[a] * right
        by_damped[c] += left * damped[d]
        by_damped[d] += left * damped[c]
    pulls = _times(s.curvature, t)
    for k in range(size):
        value += (s.linear[k] - 0.5 * pulls[k]) * t[k]
        room = 1 + t[k] * t[k] / REACH
        gradient[k] += slopes[k] * (s.linear[k] - pulls[k] + by_damped[k] / (room * np.sqrt(room)))
    return value, gradient


@cached_jit(nogil=True, error_model="numpy")
def flow(
    z: Floats, v: Floats, x: Floats, step: float, count: int, f: Frame, s: Surrogate
) -> tuple[float, float, Floats, Floats]:
    """Move the position ``z``, its velocity and the variables ``x`` in place, by ``count`` steps.

    Each step turns exactly as under a standard normal, between half kicks by the rest.

    Returns
    -------
    error, volume, slopes, gradient
        The change of the surrogate's energy. Then, at the end: the log-Jacobian of the map to the
        variables, their slopes, and the surrogate's gradient in them.
    """
    cos, sin, error = np.cos(step), np.sin(step), 0.0
    for done in range(count + 1):
        moved, slopes, turns, volume = warp(_times(f.root, z), f.mode, f.sd, f.bend, f.walled)
        for k in range(len(z)):
            x[f.moving[k]] = moved[k]
        value, gradient = _likeness(x, s)
        for k in range(len(z)):
            turns[k] += slopes[k] * gradient[f.moving[k]]
        force = _times(f.root, turns)
        kick = 0.5 * step * ((done > 0) + (done < count))
        before = after = -value - volume
        for k in range(len(z)):
            before += 0.5 * v[k] * v[k]
            v[k] += kick * (force[k] + z[k])
            after += 0.5 * v[k] * v[k]
        error += (after if done == count else 0.0) - (before if done == 0 else 0.0)
        if done < count:
            for k in range(len(z)):
                z[k], v[k] = cos * z[k] + sin * v[k], cos * v[k] - sin * z[k]
    return error, volume, slopes, gradient


def prepare_flow() -> None:
    """Compile `flow`, as by a path of no steps."""
    x, square, places = np.ones(1), np.ones((1, 1)), np.zeros((1, DEGREE), np.int64)
    frame = Frame(places[:, 0].copy(), square, square, x, x, x, x > 0)
    flow(
        x.copy(),
        x.copy(),
        x.copy(),
        0.0,
        0,
        frame,
        Surrogate(x, x, x, x, x, x, x, square, places, x),
    )
