"""Where each row's nodes go: a shifted lattice, fitted to the law of the row's hidden cells.

A cell's value is written as the normal score of its place in the cell. The proposal for a row's
scores has their mean and covariance given the rest of the row, and logistic tails. Those make the
integrand vanish smoothly at the edges of the unit cube, so a lattice rule converges quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special

from ...compiler.scales import Scale, convert
from ...support.arrays import Floats
from .nodes import Integrand, Nodes
from .terms import Rows

_BATCH = 2**16  # nodes at a time
_SPREADS = (0.9, 0.75, 0.66, 0.62)  # of the logistic, by the number of cells; 0.59 is as a normal


@cache
def _lattice(size: int, dim: int) -> Floats:
    """Return the points of a Korobov lattice: the best of some, for smooth periodic functions."""

    def points(base: int) -> Floats:
        return np.outer(np.arange(size), [pow(base, k, size) for k in range(dim)]) % size / size

    def error(base: int) -> float:
        x = points(base)
        return float(np.prod(1 + 4 / dim * (x * x - x + 1 / 6), axis=1).mean())

    odd = np.arange(1, max(size // 2, 2) if dim > 1 else 2, 2)
    return points(min(np.random.default_rng(0).permutation(odd)[:64].tolist(), key=error))


class Proposals:
    """Those of some rows that all have the same number of open cells."""

    def __init__(self, integrand: Integrand, rows: Rows, rng: np.random.Generator) -> None:
        self.rows, self._rng = rows, rng
        self.columns = np.nonzero(integrand.open[rows])[1].reshape(len(rows), -1)
        self.count = count = self.columns.shape[1]
        self._spread = _SPREADS[min(count, len(_SPREADS)) - 1]
        self._mean = np.zeros(self.columns.shape)
        self._root = np.tile(np.eye(count), (len(rows), 1, 1))
        pending = np.arange(len(rows))
        for _ in range(8 + count):
            size = 16 * 2 ** min(count - 1, 3)
            moved = [which[self._adapt(integrand, which, size)] for which in batches(pending, size)]
            if not len(pending := np.concatenate(moved)):
                break

    def _adapt(self, integrand: Integrand, which: Rows, size: int) -> np.ndarray:
        """Move toward the weighted moments of a sample, and tell which rows should go on."""
        y, log_weights = self.draw(which, size)
        nodes = self.nodes(integrand, which, y, log_weights)
        shares = nodes.totals(integrand.terms(nodes))[1].reshape(log_weights.shape)
        effective = 1 / np.sum(shares**2, axis=1)
        mean, old = np.einsum("rm,rmk->rk", shares, y), self._root[which]
        centred = y - mean[:, None]
        found = np.einsum("rmj,rmk->rjk", centred * shares[..., None], centred)
        # A few heavy nodes say where to go, but little about the spread.
        trust = (effective / (effective + 0.5 * self.count))[:, None, None]
        root = np.linalg.cholesky(trust * found + (1 - trust) * 0.7 * old @ old.mT)
        step = np.linalg.solve(root, (mean - self._mean[which])[..., None])[..., 0]
        shrinkage = np.log(np.diagonal(old, 0, 1, 2) / np.diagonal(root, 0, 1, 2))
        self._mean[which], self._root[which] = mean, root
        return np.maximum(np.abs(step), 2 * np.abs(shrinkage)).max(axis=1) > 0.4

    def draw(self, which: Rows, size: int) -> tuple[Floats, Floats]:
        """Return normal scores by row, node and cell, and their log-weights."""
        shifts = self._rng.random((len(which), 1, self.count))
        return self._mapped(which, (_lattice(size, self.count) + shifts) % 1)

    def beside(self, state: Floats, size: int) -> tuple[Floats, Floats]:
        """Like `draw` for all rows, but the first node is ``state``, and the rest independent."""
        p = self._rng.random((len(state), size, self.count))
        own = np.linalg.solve(self._spread * self._root, (state - self._mean)[..., None])
        p[:, 0] = special.expit(own[..., 0])
        return self._mapped(np.arange(len(state)), p)

    def _mapped(self, which: Rows, p: Floats) -> tuple[Floats, Floats]:
        p, root = np.clip(p, 1e-16, 1 - 1e-16), self._spread * self._root[which]
        y = self._mean[which, None] + special.logit(p) @ root.mT
        volume = np.log(np.diagonal(root, 0, 1, 2)).sum(axis=1, keepdims=True)
        log_ratio = -0.5 * (y * y + math.log(2 * math.pi)) - np.log(p * (1 - p))
        return y, log_ratio.sum(axis=2) + volume - math.log(p.shape[1])

    def nodes(self, integrand: Integrand, which: Rows, y: Floats, log_weights: Floats) -> Nodes:
        """Turn what `draw` returns into nodes."""
        positions = convert(y, Scale.NORMAL, Scale.LOGIT)
        return integrand.nodes(self.rows[which], self.columns[which], positions, log_weights)

    def sample(self, integrand: Integrand, which: Rows, size: int) -> Nodes:
        """Return fresh nodes for some rows."""
        return self.nodes(integrand, which, *self.draw(which, size))


def batches(which: Rows, size: int) -> Iterator[Rows]:
    """Split rows that have ``size`` nodes each."""
    step = max(_BATCH // size, 1)
    return (which[start : start + step] for start in range(0, len(which), step))


def proposals_for(integrand: Integrand, rows: Rows, rng: np.random.Generator) -> list[Proposals]:
    """Fit the proposals of rows that have open cells."""
    counts = integrand.open[rows].sum(axis=1)
    return [Proposals(integrand, rows[counts == count], rng) for count in np.unique(counts)]
