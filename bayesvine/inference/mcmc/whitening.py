"""Coordinates in which a posterior is about standard normal, so that NUTS needs little warm-up."""

from typing import Protocol

import numpy as np

from ...compiler.sources import cached_jit, inner_jit
from ...numerics.optimise import maximise, unbounded
from ...support.arrays import Floats
from ...support.threads import thread_map

MOST_DENSE = 1500  # beyond this many variables, a dense metric costs more than the likelihood
_STEP = 1e-3
_FIRMNESS = 3.0  # the fall in log-density for each standard deviation past the end of a range


class Target(Protocol):
    """A log-density with its gradient, and which of its variables are logits."""

    logits: np.ndarray

    def __call__(self, point: Floats, /) -> tuple[float, Floats]: ...


class Laplace:
    """The normal approximation at the mode of the unconstrained density, warped to fit better.

    A variable with two bounds, such as a tau, is nearly normal on its own scale. Its logit has a
    long tail near a bound, in which chains would stick. So it keeps its own scale between two soft
    walls. Any other variable, such as a large nu, is stretched on one side and shrunk on the other,
    by its third derivative.

    With latent cells the joint mode says little about the posterior, so then the start stands in
    for it, with a unit covariance that NUTS goes on to adapt. A ``rough`` approximation takes half
    the time, for a sampler that improves on it.
    """

    def __init__(
        self,
        density: Target,
        start: Floats,
        latent: bool,
        threads: int | None,
        rough: bool = False,
    ) -> None:
        self.density, size = density, len(start)
        tolerance = 1e-4 if rough else 1e-9
        self.mode = start if latent else maximise(density, start, *unbounded(start), tolerance)
        self.root: Floats | None = None
        if latent or size > MOST_DENSE:
            return
        hessian, third = (_one_sided if rough else _two_sided)(density, self.mode, threads)
        self.hessian = 0.5 * (hessian + hessian.T)
        heights, axes = np.linalg.eigh(-self.hessian)
        # No direction is wider than a weak prior on an unconstrained scale.
        self.root = (axes / np.sqrt(np.maximum(np.abs(heights), 0.1))) @ axes.T
        sd = np.linalg.norm(self.root, axis=1)
        bend = np.clip(0.5 * sd * third / np.maximum(-np.diag(hessian), 0.1), -0.7, 0.7)
        # A logit as wide as that of the uniform distribution is better left as it is.
        self.shape = self.mode, sd, bend, density.logits & (sd < 1.2)

    def point(self, z: Floats) -> Floats:
        """Map what is about standard normal to the model's variables."""
        if self.root is None:
            return self.mode + 0.3 * z
        return warp(z @ self.root, *self.shape)[0]

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """Return the log-density of ``z``, and its gradient."""
        if self.root is None:
            value, gradient = self.density(self.point(z))
            return value, 0.3 * gradient
        x, slope, turn, volume = warp(z @ self.root, *self.shape)
        value, gradient = self.density(x)
        return value + volume, (gradient * slope + turn) @ self.root


def _two_sided(density: Target, x: Floats, threads: int | None) -> tuple[Floats, Floats]:
    """Return the Hessian, and the third derivative in each variable."""
    size = len(x)
    steps = _STEP * np.concatenate([np.eye(size), -np.eye(size)])
    slopes = np.nan_to_num(thread_map(lambda s: density(x + s)[1], steps, threads))
    third = (np.diag(slopes[:size] + slopes[size:]) - 2 * density(x)[1]) / _STEP**2
    return (slopes[:size] - slopes[size:]) / (2 * _STEP), third


def _one_sided(density: Target, x: Floats, threads: int | None) -> tuple[Floats, Floats]:
    """Return those from half as many points, through the cubic that their values fit too."""
    step, (value, slope) = 4 * _STEP, density(x)
    found = thread_map(lambda s: density(x + s), step * np.eye(len(x)), threads)
    values = np.array([own for own, _ in found])
    slopes = np.reshape([own for _, own in found], (len(x), len(x)))
    third = 6 * (np.diag(slopes) + slope - 2 * (values - value) / step) / step**2
    hessian = (slopes - slope) / step - np.diag(0.5 * step * third)
    return np.nan_to_num(hessian, posinf=0, neginf=0), np.nan_to_num(third, posinf=0, neginf=0)


@inner_jit(error_model="numpy")
def _wall(t: float) -> tuple[float, float, float]:
    """Return log(softplus(t)), and its first two derivatives."""
    if t < -30:
        return t, 1.0, 0.0
    height, rise = t if t > 40 else np.log1p(np.exp(t)), 1 / (1 + np.exp(-t))
    slope = rise / height
    return np.log(height), slope, slope * (1 - rise - slope)


@cached_jit(error_model="numpy")
def warp(
    y: Floats, mode: Floats, sd: Floats, bend: Floats, walled: np.ndarray
) -> tuple[Floats, Floats, Floats, float]:
    """Return the variables, their slopes, the slopes' log-derivatives, and the log-Jacobian."""
    x, slope, turn = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    volume = 0.0
    for k in range(len(y)):
        if walled[k]:
            rate = _FIRMNESS / sd[k]
            low = _wall(rate * (1 + np.exp(mode[k]) + y[k]))
            high = _wall(rate * (1 + np.exp(-mode[k]) - y[k]))
            x[k], slope[k] = low[0] - high[0], rate * (low[1] + high[1])
            turn[k] = rate * (low[2] - high[2]) / (low[1] + high[1])
        else:
            width = 1.5 * sd[k]
            radius = np.hypot(y[k], width)
            x[k] = mode[k] + y[k] + bend[k] * (radius - width)
            slope[k] = 1 + bend[k] * y[k] / radius
            turn[k] = bend[k] * width * width / (radius * radius * radius * slope[k])
        volume += np.log(slope[k])
    return x, slope, turn, volume
