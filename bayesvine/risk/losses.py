"""A portfolio's simulated losses, each with the probability that it stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..numerics.random import apportioned
from ..support.arrays import Floats
from .tail_index import TailIndex
from .tails import tail_measures

BATCHES = 20  # whose spread gives the Monte Carlo error


def falling(rank: Floats, tail: float) -> Floats:
    """Return 1 in a tail, and less further from it. The worst path has rank 0."""
    return np.minimum(tail / np.maximum(rank, 1e-300), 1) ** 1.5


@dataclass(frozen=True, eq=False)
class Losses:
    """Each position's loss on some paths.

    Attributes
    ----------
    mass
        The probability that each path stands for. They add up to 1 on average.
    place
        A number in [0, 1) that grows with the row. The paths in any range of it are a sample.
    """

    parts: Floats
    mass: Floats
    place: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def plain(cls, parts: Floats) -> Losses:
        """Take paths that are equally likely."""
        n = len(parts)
        return cls(parts, np.full(n, 1 / n), (np.arange(n) + 0.5) / n)

    @classmethod
    def joined(cls, samples: Sequence[Losses]) -> Losses:
        """Put samples together, whose masses already allow for each other."""
        fields = zip(*((own.parts, own.mass, own.place) for own in samples), strict=True)
        parts, mass, place = map(np.concatenate, fields)
        order = np.argsort(place, kind="stable")
        return cls(parts[order], mass[order], place[order])

    @cached_property
    def total(self) -> Floats:
        """The portfolio's loss on each path."""
        return self.parts.sum(axis=1)

    def between(self, start: float, end: float) -> Losses:
        """Return the smaller sample that lies in a range of `place`."""
        rows = slice(*np.searchsorted(self.place, [start, end]))
        return Losses(self.parts[rows], self.mass[rows] / (end - start), self.place[rows])

    def measures(self, levels: Floats, heavy: TailIndex) -> Floats:
        """Return VaR and ES at each level."""
        found = tail_measures(self.total, levels, self.mass)
        if heavy.infinite.any():
            found[1] = np.inf
        elif heavy.wild.any():
            tamed = heavy.tamed(self.parts, levels.max(), self.mass)
            found[1] = tail_measures(tamed.sum(axis=1), levels, self.mass)[1]
        return found

    def by_batch(self, levels: Floats, heavy: TailIndex) -> Floats:
        """Return the `measures` of independent batches of the paths."""
        batches = (self.between(k / BATCHES, (k + 1) / BATCHES) for k in range(BATCHES))
        return np.array([batch.measures(levels, heavy) for batch in batches])

    def worth(self, levels: Floats) -> float:
        """Return how many equally likely paths would give the least precise measure as well."""
        found = np.inf
        for var in tail_measures(self.total, levels, self.mass)[0]:
            beyond = self.total >= var
            excess, mass = self.total[beyond] - var, self.mass[beyond]
            for term in mass, mass * (excess / (excess.max() or 1)) ** 2:
                found = min(found, term.sum() / (term @ mass)) if term.any() else found
        return found

    def wanted(self, count: int, levels: Floats) -> tuple[np.ndarray, Floats]:
        """Return the paths from the worst, and chances that keep about ``count`` of each tail."""
        order = np.argsort(-self.total, kind="stable")
        rank = np.cumsum(self.mass[order]) - self.mass[order]
        density = [np.maximum(falling(rank, 1.2 * tail), 1 / 100) / tail for tail in 1 - levels]
        # The very worst weigh most in the shortfall.
        density.append(falling(rank, 0.02 * (1 - levels.max())) * 8 / (1 - levels.max()))
        chance = np.empty(len(order))
        chance[order] = np.minimum(count * np.max(density, axis=0) * self.mass[order], 1)
        return order, chance

    def equally_weighted(self, rng: np.random.Generator) -> Floats:
        """Return the most losses that are equally likely and do not repeat a path."""
        if not np.ptp(self.mass):
            return self.total
        order, count = np.argsort(-self.total), int(1 / self.mass.max())
        # The masses' total is off by chance, which must not move the tail: the body takes that up.
        beyond = np.cumsum(self.mass[order])
        middle = np.searchsorted(beyond, 0.5)
        shares = self.mass[order] * np.where(beyond < 0.5, 1, 0.5 / (beyond[-1] - beyond[middle]))
        kept = order[apportioned(shares, count, rng.random()) > 0]
        return self.total[np.sort(kept)]


def mc_error(by_batch: Floats) -> Floats:
    """Return the Monte Carlo error of the batches' mean."""
    with np.errstate(invalid="ignore", over="ignore"):  # an infinite ES has no error
        return np.std(by_batch, axis=0, ddof=1) / BATCHES**0.5


def thinned(books: Sequence[Losses], count: int, levels: Floats) -> tuple[np.ndarray, Floats]:
    """Keep the paths that any of some portfolios has `wanted`; return their rows and masses."""
    orders, chances = zip(*(own.wanted(count, levels) for own in books), strict=True)
    order, chance = orders[0], np.max(chances, axis=0)[orders[0]]
    kept = apportioned(chance, int(chance.sum())) > 0
    return order[kept], (books[0].mass[order] / chance)[kept]
