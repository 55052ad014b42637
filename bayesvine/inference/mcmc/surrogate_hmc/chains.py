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
from typing import NamedTuple, cast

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
_CAREFUL = 0.08  # the share of paths with more kicks, which reach where others stick
_MOST_KICKS, _MOST_STEPS = 12, 200


_NONE = np.empty((0, 0))


class State(NamedTuple):
    """A point in both coordinates, with its exact log-density, and any gradient that is known."""

    z: Floats
    x: Floats
    value: float
    gradient: Floats | None


@dataclass(frozen=True)
class Transition:
    """One move of a chain.

    Attributes
    ----------
    kicks, steps
        For a quarter turn: the exact gradients, and the surrogate's. Without kicks a path needs
        only the exact density at its end.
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
            state = State(self.frame.whitened(jumped[self.frame.moving], state.z), jumped, 0, None)
        kicks = max(3 * self.kicks, 2) if rng.random() < _CAREFUL else self.kicks
        if extra := kicks > 0 and state.gradient is None:
            state = State(state.z, state.x, *self.density(state.x))
        elif jumped is not None:
            state = state._replace(value=self.density.value(jumped))
        span, v = 0.5 * np.pi * rng.uniform(0.9, 1.15), rng.standard_normal(len(state.z))
        end, start, error, rough = self._path(state, v, span, kicks)
        error = error if np.isfinite(error) else np.inf
        chance = np.exp(min(-error, 0.0))
        state = end if rng.random() < chance else state
        return state, (state.value, chance, start, error, kicks + extra, rough)

    def _path(
        self, state: State, v: Floats, span: float, kicks: int
    ) -> tuple[State, float, float, float]:
        """Return a path's end, its first energy, the change in that, and the surrogate's part."""
        f, legs = self.frame, max(kicks, 1)
        count, span = -(-self.steps // max(self.kicks, 1)), span / legs
        (z, x), (value, gradient), rough = (state.z.copy(), state.x.copy()), state[2:], 0.0
        for done in range(legs + 1):
            error, volume, slopes, guess = flow(
                z, v, x, span / count, count * (done > 0), f, self.surrogate
            )
            rough += error
            if done == 0:
                start = 0.5 * v @ v - value - volume
            else:
                value, gradient = self.density(x) if kicks else (self.density.value(x), None)
            if kicks and gradient is not None:
                missed, limit = slopes * (gradient - guess)[f.moving], _HARDEST_KICK / f.sd
                v += span * (1 if 0 < done < kicks else 0.5) * (f.root @ missed.clip(-limit, limit))
        return State(z, x, value, gradient), start, 0.5 * v @ v - value - volume - start, rough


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
        first, held = (first, []) if jumps is None else (jumps.settled(first), jumps.held)
        self.moving = moving = np.delete(np.arange(len(first)), np.array(held, int))
        part = _Leg(density, first, moving)
        self.laplace = laplace = Laplace(part, first[moving], False, threads, rough=True)
        assert laplace.root is not None
        frame = Frame(
            moving, laplace.root, np.linalg.inv(laplace.root) if jumps else _NONE, *laplace.shape
        )

        def start(rng: np.random.Generator) -> State:
            z, x = rng.standard_normal(len(moving)), first.copy()
            x[moving] = laplace.point(z)
            return State(z, x, *density(x))

        starts = thread_map(start, rngs[0].spawn(max(48, len(rngs))), threads)
        self.states = [s for s in starts if np.isfinite(s.value + np.sum(cast(Floats, s.gradient)))]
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
            self.transition = replace(now, kicks=2 * now.kicks or 2, steps=2 * now.steps)
        return first

    def kick(self) -> None:
        """Give the paths kicks from now on, if they have none."""
        self.transition = replace(self.transition, kicks=self.transition.kicks or 2)

    def warm_up(self, overdue: Callable[[], bool], open_ended: bool) -> bool:
        """Refit the surrogate and choose the steps. Tell whether the result is worth running."""
        seen, draws = list[State](), max(10, 40 // len(self.rngs))
        for turn in range(10 * self.usable):
            states, statistics = self.run(draws)
            seen = seen[-240:] + [state for own in states for state in own[2 * (turn == 0) :]]
            accepted, rough = statistics[..., 1].mean(), np.abs(statistics[..., -1])
            now = self.transition
            kicks, steps = now.kicks, now.steps
            if np.mean(rough < 0.15) < 0.8:
                steps = 2 * steps
            elif accepted < (0.8 if now.jumps else 0.75) and turn:  # jumps make a draw dearer
                kicks += kicks // 2
            if kicks > _MOST_KICKS or steps > _MOST_STEPS or overdue():
                break
            self.transition = replace(now, surrogate=self._fitted(seen), kicks=kicks, steps=steps)
            settled = (kicks, steps) == (now.kicks, now.steps)
            if settled and turn and kicks == 2 and not now.jumps:
                # A run of no fixed length can make up for refusals by more of its cheap draws.
                least = 0.68 if open_ended and now.density.quick_values else 0.83
                if self._without_kicks(2 * draws, least):
                    return True
            if settled and turn >= 2:
                return True
        return False

    def _without_kicks(self, draws: int, least: float) -> bool:
        """Try paths without kicks, and keep to them if at least this share is accepted."""
        kicked, states = self.transition, self.states
        self.transition = replace(kicked, kicks=0)
        if not (enough := self.run(draws)[1][..., 1].mean() > least):
            self.transition, self.states = kicked, states
        return bool(enough)
