"""Chains whose paths follow a surrogate, with a few kicks by what it misses.

Motion under the surrogate and the kicks both keep volume and can be reversed, so a Metropolis
step on the exact density makes the chain exact. A poor surrogate only costs acceptance.

References
----------
Shahbaba, B., Lan, S., Johnson, W. O. and Neal, R. M. (2014). Split Hamiltonian Monte Carlo.
Statistics and Computing 24, 339-349.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....support.arrays import Floats
from ....support.threads import thread_map
from ...graph.coordinates import VariableRoles
from ...graph.density import Density
from ..whitening import Laplace
from .dynamics import Frame, flow
from .jumps import Jumps
from .surrogate import Surrogate, fit_surrogate

STATISTICS = "lp", "acceptance_rate", "energy", "energy_error", "n_steps", "surrogate_error"
DIVERGENT = 1000.0  # an error in the energy, as in NUTS
_HARDEST_KICK = 3.0  # in standard deviations; the slope near a tau of 0 can hang on one row
_CAREFUL = 0.08  # the share of paths with three times the kicks, which reach where others stick
_MOST_KICKS, _MOST_STEPS = 12, 200


class State(NamedTuple):
    """A point in both coordinates, with its exact log-density and gradient."""

    z: Floats
    x: Floats
    value: float
    gradient: Floats


@dataclass(frozen=True)
class Transition:
    """One move of a chain.

    Attributes
    ----------
    kicks, steps
        For a quarter turn: the exact gradients, and the surrogate's.
    """

    density: Density
    frame: Frame
    surrogate: Surrogate
    jumps: Jumps | None
    kicks: int = 2
    steps: int = 8

    def __call__(self, state: State, rng: np.random.Generator) -> tuple[State, tuple[float, ...]]:
        """Return the next state, and `STATISTICS`."""
        jumped = None if self.jumps is None else self.jumps(state.x, rng)
        if jumped is not None:
            state = State(state.z, jumped, *self.density(jumped))
        f, kicks = self.frame, self.kicks * (3 if rng.random() < _CAREFUL else 1)
        count = -(-self.steps * kicks // self.kicks // kicks)
        span = 0.5 * np.pi * rng.uniform(0.9, 1.15) / kicks
        z, x, v = state.z.copy(), state.x.copy(), rng.standard_normal(len(state.z))
        value, gradient, rough = state.value, state.gradient, 0.0
        for done in range(kicks + 1):
            error, volume, slopes, guess = flow(
                z, v, x, span / count, count * (done > 0), f, self.surrogate
            )
            if done == 0:
                start = 0.5 * v @ v - value - volume
            else:
                value, gradient = self.density(x)
            missed = slopes * (gradient - guess)[f.moving]
            limit, rough = _HARDEST_KICK / f.sd, rough + error
            # Kicks a whole quarter turn apart overshoot, and any strength keeps the chain exact.
            strength = 1 if 0 < done < kicks else 0.5 if kicks > 1 else 0.2
            v += span * strength * (f.root @ missed.clip(-limit, limit))
        error = 0.5 * v @ v - value - volume - start
        error = error if np.isfinite(error) else np.inf
        chance = np.exp(min(-error, 0.0))
        state = State(z, x, value, gradient) if rng.random() < chance else state
        return state, (state.value, chance, start, error, kicks + (jumped is not None), rough)


class _Leg:
    """A density in some of its variables, with the others held."""

    def __init__(self, density: Density, x: Floats, moving: np.ndarray) -> None:
        self.density, self.x, self.moving, self.logits = density, x, moving, density.logits[moving]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        x = self.x.copy()
        x[self.moving] = point
        value, gradient = self.density(x)
        return value, gradient[self.moving]


class SurrogateChains:
    """Several chains, which tune one transition together."""

    def __init__(
        self,
        density: Density,
        first: Floats,
        coordinates: VariableRoles,
        jumps: Jumps | None,
        rngs: Sequence[np.random.Generator],
        advance: Callable[[], None],
        threads: int | None,
    ) -> None:
        self.coordinates, self.rngs = coordinates, rngs
        self.advance, self.threads = advance, threads
        first, held = (first, []) if jumps is None else (jumps.settled(first), jumps.places)
        self.moving = moving = np.delete(np.arange(len(first)), np.array(held, int))
        part = _Leg(density, first, moving)
        self.laplace = laplace = Laplace(part, first[moving], False, threads, rough=True)
        assert laplace.root is not None
        frame = Frame(moving, laplace.root, *laplace.shape)

        def start(rng: np.random.Generator) -> State:
            z, x = rng.standard_normal(len(moving)), first.copy()
            x[moving] = laplace.point(z)
            return State(z, x, *density(x))

        starts = thread_map(start, rngs[0].spawn(max(48, len(rngs))), threads)
        self.states = [s for s in starts if np.isfinite(s.value + s.gradient.sum())]
        self._refined = False
        self.usable = len(self.states) >= max(0.9 * len(starts), len(rngs))
        if self.usable:
            self.transition = Transition(density, frame, self._fitted(self.states), jumps)
            self.states = self.states[: len(rngs)]

    def _fitted(self, states: Sequence[State]) -> Surrogate:
        x, gradients = np.array([(state.x, state.gradient) for state in states]).swapaxes(0, 1)
        return fit_surrogate(self.coordinates, self.moving, self.laplace, x, gradients)

    def run(self, draws: int) -> tuple[list[list[State]], Floats]:
        """Move each chain on. Return its states, and `STATISTICS` by chain and draw."""

        def chain(k: int) -> list[tuple[State, tuple[float, ...]]]:
            state, found = self.states[k], []
            with np.errstate(all="ignore"):  # a path that overflows is rejected
                for _ in range(draws):
                    found.append(self.transition(state, self.rngs[k]))
                    state = found[-1][0]
                    self.advance()
            return found

        runs = thread_map(chain, range(len(self.rngs)), self.threads)
        states = [[state for state, _ in run] for run in runs]
        self.states = [own[-1] for own in states]
        return states, np.array([[numbers for _, numbers in run] for run in runs])

    def refine(self) -> bool:
        """Halve the steps, unless that has been done. Tell whether it has now."""
        now, first, self._refined = self.transition, not self._refined, True
        if first:
            self.transition = replace(now, kicks=2 * now.kicks, steps=2 * now.steps)
        return first

    def warm_up(self, overdue: Callable[[], bool]) -> bool:
        """Refit the surrogate and choose the steps. Tell whether the result is worth running."""
        seen: list[State] = []
        for turn in range(10 * self.usable):
            states, statistics = self.run(max(10, 40 // len(self.rngs)))
            seen = seen[-240:] + [state for own in states for state in own[2 * (turn == 0) :]]
            accepted, rough = statistics[..., 1].mean(), np.abs(statistics[..., -1])
            now = self.transition
            kicks, steps = now.kicks, now.steps
            if np.mean(rough < 0.15) < 0.8:
                steps = 2 * steps
            elif accepted < (0.8 if now.jumps else 0.75) and turn:  # jumps make a draw dearer
                kicks += max(kicks // 2, 1)
            elif turn == 1 and kicks == 2 and accepted > 0.94 and not now.jumps:
                kicks = 1
            if kicks > _MOST_KICKS or steps > _MOST_STEPS or overdue():
                break
            self.transition = replace(now, surrogate=self._fitted(seen), kicks=kicks, steps=steps)
            if turn >= 2 and (kicks, steps) == (now.kicks, now.steps):
                return True
        return False
