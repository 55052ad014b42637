"""Climb from dispersed starts, to find the modes that one search or one set of chains would miss.

The starts are fixed, so they use up none of a user's random numbers. A climb is given up as soon
as it comes to ground that is known, which makes a density with one mode cheap to check.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics.optimise import Objective, maximise
from ..support.arrays import Floats
from ..support.threads import thread_map

_MOST_STEPS = 150  # evaluations in one climb
_MOST_GRAFTS = 6


class Summit(NamedTuple):
    """The highest point of a climb."""

    value: float
    point: Floats


class _Stop(Exception):
    """Ends a climb from inside its objective."""


def dispersed(count: int, size: int) -> Floats:
    """Return points in (-1, 1) in mirrored pairs. Each coordinate takes evenly spaced values."""
    rng, half = np.random.default_rng(0), count // 2
    levels = rng.permuted(np.tile((np.arange(half) + 0.5) / half, (size, 1)), axis=1).T
    levels *= rng.choice([-1, 1], levels.shape)
    return np.stack([levels, -levels], axis=1).reshape(count, size)


@dataclass(frozen=True)
class Landscape:
    """A function in a box.

    Attributes
    ----------
    scale
        About how wide its modes are in each coordinate.
    blocks
        The coordinates that belong together, such as those of an edge.
    mirrors
        Sets of coordinates whose signs, all changed at once, may lead to another mode.
    rugged
        Whether such functions often have several modes, and so need many starts.
    """

    objective: Objective
    box: tuple[Floats, Floats]
    scale: Floats
    blocks: Sequence[Sequence[int]]
    mirrors: Sequence[Sequence[int]]
    rugged: bool = False
    threads: int | None = 1

    def climb(self, start: Floats, done: Callable[[Floats], bool] = lambda x: False) -> Summit:
        """Climb until the best point so far is ``done``, or is the top."""
        unit = np.clip(self.scale / np.median(self.scale), 0.2, 5)
        best, steps = Summit(-np.inf, start), 0

        def scaled(y: Floats) -> tuple[float, Floats]:
            nonlocal best, steps
            value, gradient = self.objective(x := np.clip(y * unit, *self.box))
            best, steps = Summit(value, x) if best.value < value < np.inf else best, steps + 1
            if best.value == -np.inf or done(best.point) or steps == _MOST_STEPS:
                raise _Stop
            return value, gradient * unit

        with suppress(_Stop), np.errstate(all="ignore"):
            maximise(scaled, start / unit, self.box[0] / unit, self.box[1] / unit, 1e-6)
        return best

    def rivals(
        self,
        home: Summit,
        starts: Floats,
        known: Callable[[Floats], NDArray[np.bool_]],
        depth: float,
    ) -> list[Summit]:
        """Return the other summits that are at most ``depth`` below ``home``, the highest first.

        ``known`` tells which coordinates of a point are like those around ``home``.
        """

        def done(x: Floats) -> bool:
            return bool(known(x).all())

        def graft(places: Sequence[int], donor: Floats) -> Summit:
            x = np.where(np.isin(range(len(donor)), places), np.clip(donor, *self.box), home.point)
            return Summit(-np.inf if done(x) else self.objective(x)[0], x)

        def end_from(start: Floats) -> Summit:
            return self.climb(self._possible(start, home.point), done)

        ends = thread_map(end_from, starts, self.threads)
        grafts = [graft(places, -home.point) for places in self.mirrors]
        # Among many edges a climb may find a better mode in one, and a worse in another.
        for end in ends:
            strange = ~known(end.point)
            grafts += [graft(own, end.point) for own in self.blocks if strange[list(own)].any()]
        grafts = self._distinct(grafts, home.value - depth)[:_MOST_GRAFTS]
        ends += thread_map(lambda graft: self.climb(graft.point, done), grafts, self.threads)
        return self._distinct([end for end in ends if not done(end.point)], home.value - depth)

    def _possible(self, start: Floats, home: Floats) -> Floats:
        """Draw a start toward ``home`` until it has a density."""
        for _ in range(12):
            value, gradient = self.objective(start := np.clip(start, *self.box))
            if np.isfinite(value) and np.isfinite(gradient).all():
                break
            start = home + 0.7 * (start - home)
        return start

    def _distinct(self, summits: list[Summit], floor: float) -> list[Summit]:
        found: list[Summit] = []
        for own in sorted((s for s in summits if s.value > floor), key=lambda s: -s.value):
            if all((np.abs(own.point - other.point) > self.scale).any() for other in found):
                found.append(own)
        return found
