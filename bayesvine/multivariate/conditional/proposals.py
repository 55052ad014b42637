"""Learn where a weight on standard normals is large, to sample there by importance.

The proposal is a mixture of Student laws, fitted by EM to weighted points. The weight is tempered
at first, so that each round has enough good points to learn from.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ...numerics.importance import effective_share
from ...numerics.random import apportioned
from ...support.arrays import Floats

_POINTS, _ROUNDS, _PARTS = 4096, 30, 6
_KEPT, _GOOD = 0.12, 0.6  # effective shares of the points: to learn from, and to stop at
_PLAIN = 0.03  # the share of standard normals, which bounds the ratios


@dataclass(frozen=True)
class Proposal:
    """A mixture with these means and triangular roots, or without any the standard normal."""

    size: int
    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def plain(cls, size: int) -> Proposal:
        """Return the standard normal."""
        return cls(size, np.empty(0), np.empty((0, size)), np.empty((0, size, size)))

    @property
    def _nu(self) -> float:
        return 6.0 + self.size

    def parts(self, y: Floats) -> Floats:
        """Return each part's weighted log-density, but for the normal's constant."""
        m, nu, found = self.size, self._nu, np.empty((len(self.shares), len(y)))
        constant = special.gammaln((nu + m) / 2) - special.gammaln(nu / 2) - m / 2 * np.log(nu / 2)
        for row, mean, root in zip(found, self.means, self.roots, strict=True):
            x = (y - mean) @ linalg.inv(root).T
            row[:] = -(nu + m) / 2 * np.log1p(np.einsum("ij,ij->i", x, x) / nu)
            row += constant - np.log(root.diagonal()).sum()
        return found + np.log(self.shares)[:, None]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return points, and the logarithm of the standard normal's density over the proposal's."""
        y = rng.standard_normal((n, self.size))
        if not len(self.shares):
            return y, np.zeros(n)
        chosen = rng.choice(len(self.shares) + 1, n, p=[*self.shares * (1 - _PLAIN), _PLAIN])
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            own = y[chosen == k]
            own *= np.sqrt(self._nu / rng.chisquare(self._nu, (len(own), 1)))
            y[chosen == k] = mean + own @ root.T
        return y, self.log_ratio(y)

    def log_ratio(self, y: Floats) -> Floats:
        """See `draw`."""
        if not len(self.shares):
            return np.zeros(len(y))
        normal, parts = -0.5 * np.einsum("ij,ij->i", y, y), self.parts(y)
        top = parts.max(axis=0)
        mixed = top + np.log(np.exp(parts - top).sum(axis=0))
        return normal - np.logaddexp(np.log1p(-_PLAIN) + mixed, np.log(_PLAIN) + normal)


def learn(log_weight: Callable[[Floats], Floats], size: int, rng: np.random.Generator) -> Proposal:
    """Fit a proposal to the standard normal's density times a weight."""
    proposal, power, finished = Proposal.plain(size), 0.0, 0
    for _ in range(_ROUNDS if size else 0):
        y, ratio = proposal.draw(_POINTS * (1 + size // 12), rng)
        heights = np.maximum(log_weight(y), -1e6)
        if effective_share(ratio + heights) > _GOOD or finished == 3:
            break
        # The greatest power of the weight that leaves enough points.
        least = min(_KEPT, 0.6 * effective_share(ratio + power * heights))
        powers = power + (1 - power) * 0.7 ** np.arange(50)
        power = next((p for p in powers if effective_share(ratio + p * heights) >= least), power)
        finished += power == 1
        proposal = _fitted(y, special.softmax(ratio + power * heights), rng)
    return proposal


def _fitted(y: Floats, weights: Floats, rng: np.random.Generator) -> Proposal:
    size, points = y.shape[1], 1 / np.sum(weights**2)
    counts = apportioned(weights, len(y), rng.random())
    y, weights = y[counts > 0], counts[counts > 0] / len(y)
    parts = int(np.clip(points / (12 * size + 20), 1, _PARTS))
    # Seeds far from each other give a second mode its own part.
    nearest, distances = np.ones(len(y)), []
    for _ in range(parts):
        seed = y[rng.choice(len(y), p=weights * nearest / (weights @ nearest))]
        distances.append(np.sum((y - seed) ** 2, axis=1))
        nearest = np.min(distances, axis=0) + 1e-12
    belonging = np.eye(parts)[np.argmin(distances, axis=0)].T
    for _ in range(5):
        each = belonging * weights
        each = each[each.sum(axis=1) > 1e-3]
        shares = each.sum(axis=1)
        moments = [_moments(y, own / s, s * points) for own, s in zip(each, shares, strict=True)]
        means, roots = map(np.array, zip(*moments, strict=True))
        belonging = special.softmax(Proposal(size, shares, means, roots).parts(y), axis=0)
    shares += 0.02  # a small mode must not be starved
    return Proposal(size, shares / shares.sum(), means, roots)


def _moments(y: Floats, weights: Floats, points: float) -> tuple[Floats, Floats]:
    """Return the mean and a root of the covariance, which is 1 wherever noise could explain it."""
    mean = weights @ y
    variances, axes = np.linalg.eigh((y - mean).T * weights @ (y - mean))
    noise = np.sqrt(y.shape[1] / points)
    variances[(variances > max(1 - noise, 0) ** 2) & (variances < (1 + noise) ** 2)] = 1
    variances = np.maximum(variances, 0) + min(1 / points, 1) + 1e-4
    return mean, np.linalg.cholesky(axes * variances @ axes.T)
