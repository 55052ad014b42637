"""Spend paths where the losses are.

A path costs a pass through the copula and the margins at each step, but its random numbers cost
little. So many more sets of them are drawn than are used. A regression on a pilot guesses how bad
each would be, the worst are all simulated, and the others with a known chance. A path then counts
for the inverse of its chance, so a poor guess costs precision and causes no bias.

References
----------
Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement from a
finite universe. Journal of the American Statistical Association 47, 663-685.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..numerics.random import inside
from ..prediction.scenario_paths import ScenarioPaths
from ..support.arrays import Floats
from ..support.threads import thread_map
from .losses import Losses, falling

Cells = NDArray[np.uint16]
LossFunction = Callable[[Floats], Floats]  # from a component's sums to a portfolio's parts
PILOT = 3000  # paths
_SURPLUS = 1.5, 2, 3, 4.5  # candidates for each plain path that they stand in for, in turn
_FLOOR = 1 / 40  # the least chance
_MARGIN = 5.0  # by how many mean errors of its guess a candidate may be worse
_CELLS = 2**16
_CACHED, _HELD = 2**16, 2**20  # numbers of a step that are guessed at, and of a pilot
_RUN = 8192  # paths that are simulated at a time


def _fit(terms: Any, target: Floats) -> Floats:
    return np.linalg.lstsq(np.transpose(terms).astype(float), target, rcond=None)[0]


def _clipped(x: Floats) -> Floats:
    """Keep the few furthest values from deciding a regression."""
    return np.clip(x, *np.quantile(x, [0.001, 0.999], axis=-1, keepdims=True))


class Emulator:
    """A cheap guess at how bad a path may be, from its normals by step, column and path.

    A column's normal score is linear in the normals, and its loss is a cubic in that score. Large
    scores make later steps larger, and large normals and losses make the guess less sure.
    """

    def __init__(self, normals: Floats, losses: Floats) -> None:
        z, x = (np.hstack(list(own)) for own in (normals, losses))
        x = x[np.ptp(x, axis=1) > 0]
        unit = np.abs(_clipped(x)).max(initial=0) or 1.0  # single precision must hold any money
        scores = special.ndtri((x.argsort(axis=1).argsort(axis=1) + 0.5) / x.shape[1])
        self._loadings = _fit(z, scores.T).T.astype(np.float32)
        cubics = [
            _fit([y**0, y, y * y - 1, y**3], own)[1:]
            for y, own in zip(self._loadings @ z, _clipped(x) / unit, strict=True)
        ]
        self._cubics = np.reshape(cubics, (-1, 3)).T.astype(np.float32)[..., None]
        terms, total = self._terms(normals), _clipped(losses.sum(axis=(0, 1))) / unit
        mean = _fit(terms[:3], total)
        error = _fit(terms[[0, 3, 4]], np.abs(total - mean @ terms[:3]))
        self._weights = np.r_[mean, _MARGIN * error[1:]]

    def _terms(self, normals: Iterable[Floats]) -> Floats:
        """Return 1, the loss, its part from past scores, and two measures of size."""
        (linear, square, cube), steps, past = self._cubics, [], None
        for z in normals:
            y = self._loadings @ z
            news, power = (yy := y * y) - 1, z * z
            loss = y * (linear + cube * yy) + square * news
            past = np.zeros_like(y) if past is None else past
            pairs = (loss, past), (power, power), (loss, loss)
            steps.append([loss.sum(axis=0), *(np.einsum("jn,jn->n", *pair) for pair in pairs)])
            past += news
        return np.vstack([np.ones(len(steps[0][0])), np.sum(steps, axis=0)])

    def __call__(self, normals: Iterable[Floats]) -> Floats:
        """Return a number for each path, which is higher for the worse."""
        return self._weights @ self._terms(normals)


class ScreenedPaths:
    """Paths that are chosen from candidates, a run at a time, as any portfolio needs them."""

    def __init__(self, source: ScenarioPaths, books: Sequence[LossFunction], tail: float) -> None:
        self.source, self._books, self._tail = source, books, tail
        self._shape = source.horizon, len(source.columns)
        each = math.prod(self._shape)
        self._size, self._runs = (
            max(min(_CACHED // len(source.columns), 4 * _HELD // each), 64),
            list[range](),
        )
        pilot = self._cells(min(PILOT, max(_HELD // each, 500)), 0, 4)
        steps = list(source.walk(self._uniforms(pilot, 0, 5), None))
        self._emulators = [
            Emulator(_normals()[pilot], np.nan_to_num([losses(x).T for x in steps]))
            for losses in books
        ]
        # Candidates of their own give the ranks, so that each run is independent of the others.
        chunks = range(-(-int(200 / tail) // self._size))
        known = np.hstack([self._guesses(self._cells(self._size, k, 6)) for k in chunks])
        self._ranks = np.geomspace(1, tail, 40)
        self._known = np.quantile(known, 1 - self._ranks, axis=1).T
        kept = min(_RUN, 4 * _HELD // each, source.component.batch_size)
        self._length = math.ceil(kept / self._chance(np.linspace(0, 1, 10_001)).mean())

    def _cells(self, n: int, *labels: int) -> Cells:
        """Draw the first 16 bits of each uniform, which are all that a guess needs."""
        count = n * math.prod(self._shape)
        bits = self.source.stream(*labels).bit_generator.random_raw(count // 4 + 1)
        return np.asarray(bits, "<u8").view("<u2")[:count].reshape(*self._shape, n)

    def _uniforms(self, cells: Cells, *labels: int) -> Iterator[Floats]:
        """Yield each step's uniforms, with their further bits."""
        rng = self.source.stream(*labels)
        return (inside((own + rng.random(own.shape)).T / _CELLS) for own in cells)

    def _guesses(self, cells: Cells) -> Floats:
        return np.array([guess(map(_normals().take, cells)) for guess in self._emulators])

    def _chance(self, rank: Floats) -> Floats:
        return np.maximum(falling(rank, 1.7 * self._tail), _FLOOR)

    def _kept(self, run: range) -> tuple[Iterator[Floats], Floats, Floats]:
        """Return the uniforms of a run's paths, their chances, and their candidates' numbers."""
        found = []
        for start in run[:: self._size]:
            cells = self._cells(size := min(self._size, run.stop - start), start, 1)
            pairs = zip(self._guesses(cells), self._known, strict=True)
            chance = self._chance(np.min([np.interp(*pair, self._ranks) for pair in pairs], axis=0))
            rows = np.flatnonzero(self.source.stream(start, 2).random(size) < chance)
            found.append((cells[..., rows], chance[rows], start + rows))
        cells, chance, numbers = (np.concatenate(own, -1) for own in zip(*found, strict=True))
        return self._uniforms(cells, run.start, 7), chance, numbers

    def losses(self, n: int, levels: Floats, central: bool) -> list[Losses] | None:
        """Simulate until the paths are worth ``n`` plain ones, unless the guesses are too poor."""

        def simulate(run: range) -> tuple[Floats, ...]:
            steps, chance, numbers = self._kept(run)
            sums = sum(self.source.walk(steps, None if central else self.source.stream(run[0], 3)))
            return np.asarray(sums), chance, numbers

        found, done = list[tuple[Floats, ...]](), 0
        for count in (int(surplus * n) for surplus in _SURPLUS):
            ends = np.linspace(done, count, -(-(count - done) // self._length) + 1).astype(int)
            self._runs += (runs := [range(*pair) for pair in pairwise(ends)])
            found += thread_map(simulate, runs, self.source.threads)
            sums, chance, numbers = map(np.concatenate, zip(*found, strict=True))
            mass, done = 1 / (chance * count), count
            each = [Losses(losses(sums), mass, numbers / count) for losses in self._books]
            if (worth := min(own.worth(levels) for own in each)) >= n:
                return each
            if worth < count / 16:
                break
        return None

    def uniforms_of(self, rows: np.ndarray) -> Floats:
        """Return the uniforms of some rows of the `losses`, by step."""
        found, start = np.empty((self._shape[0], len(rows), self._shape[1])), 0
        for run in self._runs:
            steps, chance, _ = self._kept(run)
            own = (start <= rows) & (rows < start + len(chance))
            found[:, own] = [w[rows[own] - start] for w in steps]
            start += len(chance)
        return found


@cache
def _normals() -> Any:
    """Return the normal score in the middle of each cell."""
    return special.ndtri((np.arange(_CELLS) + 0.5) / _CELLS).astype(np.float32)
