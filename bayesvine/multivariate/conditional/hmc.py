"""Draw the other variables given any set of them, by one Markov chain for each draw.

The chains work on normal scores. Each step is a Hamiltonian move that is exact for a Gaussian
approximation of the conditional law, then an independent proposal with heavy tails. A pilot
ensemble tunes both, and finds how many steps the chains take to forget where they began.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats
from ...support.messages import ConvergenceWarning, warn

# From normal scores and parameters to a copula's log-density and its slopes. The slopes need only
# be rough, and the density is read only if the last argument is true.
Target = Callable[[Floats, Floats, bool], tuple[Floats, Floats]]

_TWINS = 1000  # pairs of pilot chains; the two of a pair share their given values
_MOST_STEPS, _LEAPS, _BLOCK, _NU = 256, 4, 2**15, 4.0
_FORGOTTEN = 0.15  # correlation over half of a run; over the whole it is about the square


@dataclass(frozen=True)
class Quality:
    """How conditional draws were made.

    Attributes
    ----------
    method : {"exact", "chain"}
        Whether they are exact, or each the end of its own Markov chain.
    steps : int
        The length of each chain.
    acceptance : float
        The share of Hamiltonian moves that were accepted.
    memory : float
        The largest correlation of a variable between the middle of a chain and its end, or the
        shift in its distribution between them, in standard deviations, if that is larger.
    """

    method: str = "exact"
    steps: int = 0
    acceptance: float = 1.0
    memory: float = 0.0

    @property
    def good(self) -> bool:
        """Whether the chains have forgotten their start."""
        return self.memory <= _FORGOTTEN


def warn_if_unmixed(quality: Quality) -> None:
    """Warn if the chains have not forgotten their start."""
    if not quality.good:
        warn(
            f"The conditional draws are unreliable: after {quality.steps} steps their chains "
            f"have not mixed (memory {quality.memory:.2f}). For exact draws, "
            "select a vine with first= set to the given variables.",
            ConvergenceWarning,
        )


class _Outline(NamedTuple):
    """The given scores' mean and spread, and the normal law that the chains start from."""

    given: Floats
    spread: Floats
    centre: Floats
    slopes: Floats
    root: Floats

    def resembles(self, other: "_Outline") -> bool:
        """Tell whether chains that mix on this law would on the other."""
        sd, own = (np.linalg.norm(outline.root, axis=0) for outline in (self, other))
        moved = other.centre - self.centre - (other.given - self.given) @ self.slopes
        return bool(
            np.all(np.abs(other.given - self.given) < 0.5 + self.spread)
            and np.all(np.abs(moved) < 0.6 * sd)
            and np.all(np.abs(np.log(own / sd)) < 0.25)
        )


_pilots: ContextVar[dict[bytes, tuple["ConditionalHMC", _Outline, Quality]] | None] = ContextVar(
    "pilots", default=None
)


@contextmanager
def one_pilot() -> Iterator[None]:
    """Let the first pilot, which costs most of a run, serve later chains on a like law."""
    token = _pilots.set({})
    try:
        yield
    finally:
        _pilots.reset(token)


class ConditionalHMC:
    """A sampler for the columns of ``z`` that are not ``known``; ``theta`` may vary by row."""

    def __init__(
        self,
        target: Target,
        correlation: Floats,
        known: NDArray[np.bool_],
        rng: np.random.Generator,
    ) -> None:
        self.target, self.known, self.free = target, known, ~known
        self.rng, self.angle = rng, np.pi / 2 / _LEAPS
        cross = correlation[np.ix_(known, self.free)]
        self.slopes = np.linalg.lstsq(correlation[np.ix_(known, known)], cross)[0]
        self.shift = np.zeros(self.free.sum())
        self._reshape(correlation[np.ix_(self.free, self.free)] - cross.T @ self.slopes)

    def _reshape(self, covariance: Floats) -> None:
        heights, axes = np.linalg.eigh(covariance)
        self.root = (axes * np.sqrt(np.maximum(heights, 1e-12))) @ axes.T

    def fill(self, z: Floats, theta: Floats) -> Quality:
        """Overwrite the free columns of ``z`` with draws."""
        quality = self._piloted(z, theta)
        for start in range(0, len(z), _BLOCK):
            block = slice(start, start + _BLOCK)
            values = theta[block] if theta.ndim == 2 else theta
            self._start(z[block])
            self._run(z[block], values, quality.steps)
        return quality

    def _piloted(self, z: Floats, theta: Floats) -> Quality:
        pilots, key = _pilots.get(), self.known.tobytes()
        given, centre = np.clip(z[:, self.known], -8, 8), self._centre(z).mean(axis=0)
        outline = _Outline(given.mean(axis=0), given.std(axis=0), centre, self.slopes, self.root)
        if pilots and key in pilots:
            other, theirs, quality = pilots[key]
            if theirs.resembles(outline):
                self.shift, self.root, self.angle = other.shift, other.root, other.angle
                return quality
        rows = np.tile(np.arange(_TWINS) * len(z) // _TWINS, 2)
        pilot = z[rows], theta[rows] if theta.ndim == 2 else theta
        self._tune(*pilot)
        quality = self._measure(*pilot)
        if pilots is not None:
            pilots.setdefault(key, (self, outline, quality))
        return quality

    def _centre(self, z: Floats) -> Floats:
        return z[:, self.known] @ self.slopes + self.shift

    def _start(self, z: Floats) -> None:
        z[:, self.free] = self._centre(z) + self._normal(len(z)) @ self.root

    def _normal(self, n: int) -> Floats:
        return self.rng.standard_normal((n, len(self.shift)))

    def _tune(self, z: Floats, theta: Floats) -> None:
        self._start(z)
        for _ in range(8):
            acceptance = self._run(z, theta, 3)
            self.angle = min(self.angle * np.exp(2 * (acceptance - 0.8)), np.pi / 2 / _LEAPS)
            residuals = z[:, self.free] - self._centre(z)
            self.shift += residuals.mean(axis=0)
            self._reshape(np.atleast_2d(np.cov(residuals.T)))

    def _measure(self, z: Floats, theta: Floats) -> Quality:
        self._start(z)
        steps = 4
        self._run(z, theta, steps)
        while True:
            before = z[:, self.free]
            acceptance = self._run(z, theta, steps)
            after, steps = z[:, self.free], 2 * steps
            # Twins differ only by chance, even where the given values differ by row.
            old, new = (x[:_TWINS] - x[_TWINS:] for x in (before, after))
            spread = [np.sqrt(np.mean(x * x, axis=0)) for x in (old, new)]
            correlation = np.mean(old * new, axis=0) / (spread[0] * spread[1])
            drift = np.sqrt(2) * np.abs(np.mean(after - before, axis=0)) / spread[1]
            memory = float(np.max([correlation, drift, np.abs(np.log(spread[0] / spread[1]))]))
            quality = Quality("chain", steps, acceptance, memory)
            if quality.good or steps >= _MOST_STEPS:
                return quality

    def _run(self, z: Floats, theta: Floats, steps: int) -> float:
        """Advance every chain in place, and return the Hamiltonian moves' acceptance rate."""
        n, centre, rng = len(z), self._centre(z), self.rng

        def excess(x: Floats, wanted: bool = True) -> tuple[Floats, Floats]:
            """Return the log of the density over the standard normal's, and its gradient."""
            z[:, self.free] = free = centre + x @ self.root
            value, slopes = self.target(z, theta, wanted)
            value = value + 0.5 * (_square(x) - _square(free))
            return value, (slopes[:, self.free] - free) @ self.root + x

        def decide(gain: Floats, *proposal: Floats) -> NDArray[np.bool_]:
            accepted = gain > -rng.standard_exponential(n)
            for current, proposed in zip((x, value, slope), proposal, strict=True):
                current[accepted] = proposed[accepted]
            return accepted

        def log_ratio(x: Floats) -> Floats:
            """Return the log of the standard normal density over Student's."""
            return 0.5 * (_NU + x.shape[1]) * np.log1p(_square(x) / _NU) - 0.5 * _square(x)

        x = np.linalg.solve(self.root, (z[:, self.free] - centre).T).T
        value, slope = excess(x)
        total = 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # a wild move is simply rejected
            for _ in range(steps):
                angle = self.angle * np.exp(rng.uniform(-0.7, 0.3, (n, 1)))
                y, push, speed = x, slope, self._normal(n)
                energy = value - 0.5 * (_square(x) + _square(speed))
                cos, sin = np.cos(angle), np.sin(angle)
                for leap in range(1, _LEAPS + 1):
                    speed = speed + 0.5 * angle * push
                    y, speed = cos * y + sin * speed, cos * speed - sin * y
                    height, push = excess(y, leap == _LEAPS)
                    speed = speed + 0.5 * angle * push
                gain = height - 0.5 * (_square(y) + _square(speed)) - energy
                total += float(decide(gain, y, height, push).mean())

                y = self._normal(n) * np.sqrt(_NU / rng.chisquare(_NU, (n, 1)))
                height, push = excess(y)
                decide(height + log_ratio(y) - value - log_ratio(x), y, height, push)
        z[:, self.free] = centre + x @ self.root
        return total / steps


def _square(x: Floats) -> Floats:
    return np.einsum("ij,ij->i", x, x)
