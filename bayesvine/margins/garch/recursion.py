"""The ARMA and GARCH recursions, their gradient, and coordinates that keep them stationary."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...compiler.links import Link
from ...compiler.sources import cached_jit, inner_jit
from ...numerics.parameter import Parameter
from ...support.arrays import Floats

# Just short of 1, so that rounding cannot carry a sum of the weights past it.
MOST_PERSISTENCE = 1 - 1e-12
_SHARE = Parameter("share", 0.0, 1.0, "[]", Link.IDENTITY, (0.0, 1.0))
_PERSISTENCE = Parameter("persistence", 0.0, 1.0, "[]", Link.IDENTITY, (0.0, MOST_PERSISTENCE))
MOST_AR = 0.999
_PARTIAL = Parameter("ar", -MOST_AR, MOST_AR, "[]", Link.IDENTITY, (-MOST_AR, MOST_AR))


@inner_jit()
def _first_value(x: Floats) -> int:
    start = 0
    while start < len(x) and np.isnan(x[start]):
        start += 1
    return start


@cached_jit(nogil=True)
def run_filter(
    x: Floats, mean: Floats, omega: float, up: Floats, down: Floats, beta: Floats, backcast: float
) -> tuple[Floats, Floats]:
    """Return the conditional mean and variance of each row, and of the one that comes next.

    ``mean`` holds mu, the MA weight, and any AR weights. The recursions start at the first value.
    A later NaN counts as expected: its value is its mean, and its squared residual its variance.
    """
    mu, ma, ar, n, start = mean[0], mean[1], mean[2:], len(x), _first_value(x)
    centre, variance = np.full(n + 1, mu), np.full(n + 1, omega)
    for t in range(n + 1):
        past = t - start
        if past > 0:
            shift = 0.0 if np.isnan(x[t - 1]) else ma * (x[t - 1] - centre[t - 1])
            for k in range(min(len(ar), past)):
                s = t - 1 - k
                shift += ar[k] * ((centre[s] if np.isnan(x[s]) else x[s]) - mu)
            centre[t] += shift
        for k in range(len(up)):
            s = t - 1 - k
            if past > k and not np.isnan(x[s]):
                residual = x[s] - centre[s]
                variance[t] += (down[k] if residual < 0 else up[k]) * residual * residual
            else:
                variance[t] += 0.5 * (up[k] + down[k]) * (variance[s] if past > k else backcast)
        for k in range(len(beta)):
            variance[t] += beta[k] * (variance[t - 1 - k] if past > k else backcast)
    return centre, variance


@cached_jit(nogil=True)
def filter_ends(
    x: Floats,
    mean: Floats,
    omega: Floats,
    up: Floats,
    down: Floats,
    beta: Floats,
    backcast: float,
    found: Floats,
) -> None:
    """Fill ``found`` with `run_filter`'s last moments, newest first, for rows of parameters."""
    for k in range(len(found)):
        centre, variance = run_filter(x, mean[k], omega[k], up[k], down[k], beta[k], backcast)
        for back in range(found.shape[2]):
            found[k, 0, back], found[k, 1, back] = centre[-1 - back], variance[-1 - back]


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
    by_omega, start = 0.0, _first_value(x)
    for t in range(len(x) - 1, start - 1, -1):
        slope, past = by_variance[t], t - start
        by_omega += slope
        for k in range(len(beta)):
            by_beta[k] += slope * (variance[t - 1 - k] if past > k else backcast)
            if past > k:
                by_variance[t - 1 - k] += slope * beta[k]
        for k in range(len(up)):
            s = t - 1 - k
            if past > k and not np.isnan(x[s]):
                residual = x[s] - centre[s]
                by_residual = 2 * slope * residual * (down[k] if residual < 0 else up[k])
                by_x[s] += by_residual
                by_centre[s] -= by_residual
                if residual < 0:
                    by_down[k] += slope * residual * residual
                else:
                    by_up[k] += slope * residual * residual
            else:
                half = 0.5 * slope * (variance[s] if past > k else backcast)
                by_up[k] += half
                by_down[k] += half
                if past > k:
                    by_variance[s] += 0.5 * slope * (up[k] + down[k])
        slope = by_centre[t] + (by_x[t] if np.isnan(x[t]) else 0.0)
        by_mean[0] += slope
        for k in range(min(len(ar), past)):
            s = t - 1 - k
            by_x[s] += slope * ar[k]
            by_mean[0] -= slope * ar[k]
            by_mean[2 + k] += slope * ((centre[s] if np.isnan(x[s]) else x[s]) - mu)
        if past and not np.isnan(x[t - 1]):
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


def _shared(free: Any) -> list[Any]:
    """Split a total, which comes last, by shares of what is left; as numbers or as arrays."""
    (*shares, left), weights = free, []
    for share in shares:
        weights.append(left * share)
        left = left * (1 - share)
    return [*weights, left]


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
        terms = rows[0, self._terms].tolist() if len(rows) == 1 else rows[:, self._terms].T
        values[:, self._terms] = np.array(_shared(terms)).T @ self._from_weights
        if len(self._ar):
            values[:, self._ar] = np.transpose(from_partial(rows[:, self._ar].T))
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

    def pull(self, free: Floats, gradients: Floats) -> Floats:
        """Turn rows of gradients in the parameters into gradients at one free point."""
        # The maps are linear in each coordinate, so a step from 0 to 1 gives its exact slope.
        pulled = gradients.copy()
        for places, function, mix in (
            (self._terms, _shared, self._from_weights),
            (self._ar, from_partial, None),
        ):
            if own := free[places].tolist():
                low, high = (
                    [function([*own[:k], end, *own[k + 1 :]]) for k in range(len(own))]
                    for end in (0.0, 1.0)
                )
                slopes = np.subtract(high, low)
                pulled[:, places] = (
                    gradients[:, places] @ (slopes if mix is None else slopes @ mix).T
                )
        return pulled
