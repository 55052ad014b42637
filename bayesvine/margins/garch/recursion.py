"""The ARMA and GARCH recursions, their gradient, and coordinates that keep them stationary."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...compiler.links import Link
from ...compiler.sources import cached_jit
from ...numerics.parameter import Parameter
from ...support.arrays import Floats

# Just short of 1, so that rounding cannot carry a sum of the weights past it.
MOST_PERSISTENCE = 1 - 1e-12
_SHARE = Parameter("share", 0.0, 1.0, "[]", Link.IDENTITY, (0.0, 1.0))
_PERSISTENCE = Parameter("persistence", 0.0, 1.0, "[]", Link.IDENTITY, (0.0, MOST_PERSISTENCE))
MOST_AR = 0.999
_PARTIAL = Parameter("ar", -MOST_AR, MOST_AR, "[]", Link.IDENTITY, (-MOST_AR, MOST_AR))


@cached_jit(nogil=True)
def run_filter(
    x: Floats, mean: Floats, omega: float, up: Floats, down: Floats, beta: Floats, backcast: float
) -> tuple[Floats, Floats]:
    """Return the conditional mean and variance of each row, and of the one that comes next.

    ``mean`` holds mu, the MA weight, and any AR weights.
    """
    mu, ma, ar, n = mean[0], mean[1], mean[2:], len(x)
    centre, variance = np.full(n + 1, mu), np.full(n + 1, omega)
    for t in range(n + 1):
        if t:
            shift = ma * (x[t - 1] - centre[t - 1])
            for k in range(min(len(ar), t)):
                shift += ar[k] * (x[t - 1 - k] - mu)
            centre[t] += shift
        for k in range(len(up)):
            if t > k:
                residual = x[t - 1 - k] - centre[t - 1 - k]
                variance[t] += (down[k] if residual < 0 else up[k]) * residual * residual
            else:
                variance[t] += 0.5 * (up[k] + down[k]) * backcast
        for k in range(len(beta)):
            variance[t] += beta[k] * (variance[t - 1 - k] if t > k else backcast)
    return centre, variance


@cached_jit(nogil=True)
def filter_pullback(
    x: Floats,
    mean: Floats,
    up: Floats,
    down: Floats,
    beta: Floats,
    backcast: float,
    moments: Floats,
    seeds: Floats,
) -> tuple[Floats, Floats, float, Floats, Floats, Floats]:
    """Turn slopes in the rows' means and variances into slopes in `run_filter`'s inputs."""
    mu, ma, ar, centre, variance = mean[0], mean[1], mean[2:], moments[0], moments[1]
    by_centre, by_variance = seeds[0].copy(), seeds[1].copy()
    by_mean, by_beta = np.zeros(len(mean)), np.zeros(len(beta))
    by_x, by_up, by_down = np.zeros(len(x)), np.zeros(len(up)), np.zeros(len(up))
    by_omega = 0.0
    for t in range(len(x) - 1, -1, -1):
        slope = by_variance[t]
        by_omega += slope
        for k in range(len(beta)):
            by_beta[k] += slope * (variance[t - 1 - k] if t > k else backcast)
            if t > k:
                by_variance[t - 1 - k] += slope * beta[k]
        for k in range(len(up)):
            if t > k:
                residual = x[t - 1 - k] - centre[t - 1 - k]
                by_residual = 2 * slope * residual * (down[k] if residual < 0 else up[k])
                by_x[t - 1 - k] += by_residual
                by_centre[t - 1 - k] -= by_residual
                if residual < 0:
                    by_down[k] += slope * residual * residual
                else:
                    by_up[k] += slope * residual * residual
            else:
                by_up[k] += 0.5 * slope * backcast
                by_down[k] += 0.5 * slope * backcast
        slope = by_centre[t]
        by_mean[0] += slope
        for k in range(min(len(ar), t)):
            by_x[t - 1 - k] += slope * ar[k]
            by_mean[0] -= slope * ar[k]
            by_mean[2 + k] += slope * (x[t - 1 - k] - mu)
        if t:
            by_mean[1] += slope * (x[t - 1] - centre[t - 1])
            by_x[t - 1] += slope * ma
            by_centre[t - 1] -= slope * ma
    return by_x, by_mean, by_omega, by_up, by_down, by_beta


def from_partial(partials: Iterable[Any]) -> list[Any]:
    """Return the AR weights that have these partial autocorrelations, as arrays or tensors."""
    weights: list[Any] = []
    for r in partials:
        weights = [*(a - r * b for a, b in zip(weights, weights[::-1], strict=True)), r]
    return weights


def to_partial(weights: Floats) -> Floats:
    """Invert `from_partial` along the last axis. Stationary weights give values inside (-1, 1)."""
    found = weights.copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(weights.shape[-1] - 1, 0, -1):
            r, rest = found[..., k : k + 1], found[..., :k]
            found[..., :k] = (rest + r * rest[..., ::-1]) / (1 - r * r)
    return found


class StationaryBijector:
    """The alphas, gammas and betas as their total weight, at most 1, and shares of it.

    Each share is of what the earlier terms leave, and the total takes the last term's place. Rises
    and falls each count half. The AR weights become partial autocorrelations. Other parameters are
    left as they are.
    """

    def __init__(self, parameters: Sequence[Parameter], roles: np.ndarray) -> None:
        self._terms = np.flatnonzero(np.isin(roles, ("alpha", "gamma", "beta")))
        alpha, gamma = (np.flatnonzero(roles[self._terms] == role) for role in ("alpha", "gamma"))
        self._to_weights = np.eye(len(self._terms))
        if len(gamma):
            for row, column in (alpha, alpha), (alpha, gamma), (gamma, gamma):
                self._to_weights[row, column] = 0.5
        self._from_weights = np.linalg.inv(self._to_weights)
        kinds = dict.fromkeys(self._terms.tolist(), _SHARE) | {self._terms[-1]: _PERSISTENCE}
        self._ar = np.flatnonzero(roles == "ar")
        kinds |= dict.fromkeys(self._ar.tolist(), _PARTIAL)
        self._moved = np.r_[self._ar, self._terms]
        own = np.eye(len(roles), dtype=bool)[self._moved]
        self._steps = np.vstack([own, own]), np.vstack([own, 0.0 * own])
        self.free = tuple(kinds.get(k, parameter) for k, parameter in enumerate(parameters))

    def with_free(self, free: Sequence[Parameter]) -> "StationaryBijector":
        """Return the same maps, with other links for the optimiser."""
        other = copy.copy(self)
        other.free = tuple(free)
        return other

    def to_free(self, rows: Floats) -> Floats:
        """Map rows of parameters to free ones; an explosive row has a total above 1."""
        weights = np.maximum(rows[:, self._terms] @ self._to_weights, 0)
        left = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        free = rows.copy()
        free[:, self._terms] = np.divide(weights, left, np.full_like(left, 0.5), where=left > 0)
        free[:, self._terms[-1]] = left[:, 0]
        free[:, self._ar] = to_partial(rows[:, self._ar])
        return free

    def from_free(self, rows: Floats) -> Floats:
        """Invert `to_free`."""
        values = rows.copy()
        values[:, self._terms] = self._spread(rows[:, self._terms])
        for k, weight in zip(self._ar, from_partial(rows[:, self._ar].T), strict=True):
            values[:, k] = weight
        return values

    def nearest(self, rows: Floats) -> Floats:
        """Scale explosive weights down: the variance's to a total of 1, and the mean's roots."""
        total = np.maximum(rows[:, self._terms] @ self._to_weights, 0).sum(axis=1, keepdims=True)
        scaled = rows.copy()
        scaled[:, self._terms] *= MOST_PERSISTENCE / np.maximum(total, MOST_PERSISTENCE)
        if lags := len(self._ar):
            companion = np.tile(np.eye(lags, k=-1), (len(rows), 1, 1))
            companion[:, 0] = rows[:, self._ar]
            root = np.abs(np.linalg.eigvals(companion)).max(axis=1, keepdims=True, initial=MOST_AR)
            scaled[:, self._ar] *= (MOST_AR / root) ** np.arange(1, lags + 1)
        return scaled

    def _spread(self, free: Floats) -> Floats:
        weights = free[:, -1:].repeat(free.shape[1], axis=1)
        weights[:, 1:] *= (1 - free[:, :-1]).cumprod(axis=1)
        weights[:, :-1] *= free[:, :-1]
        return weights @ self._from_weights

    def pull(self, free: Floats, gradients: Floats) -> Floats:
        """Turn rows of gradients in the parameters into gradients at one free point."""
        # The map is linear in each coordinate, so a step from 0 to 1 gives its exact slope.
        moved, pulled = self._moved, gradients.copy()
        ends = self.from_free(np.where(*self._steps, free))
        slopes = (ends[: len(moved)] - ends[len(moved) :])[:, moved]
        pulled[:, moved] = gradients[:, moved] @ slopes.T
        return pulled
