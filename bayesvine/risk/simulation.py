"""Simulate a portfolio's losses: under the predictive distribution, and under each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.random import apportioned
from ..prediction.fit_mixture import FEW, FitMixture
from ..prediction.model_draws import Draws, ModelDraws
from ..prediction.scenario_paths import Scenario, ScenarioPaths
from ..support.arrays import Floats
from ..support.messages import working
from ..support.threads import thread_map
from .losses import Losses, Positions
from .screening import PILOT, ScreenedPaths
from .tail_index import TailIndex
from .tails import tail_measures

# How many paths of each tail are run under every draw: the first that is precise enough.
_TAIL_PATHS = 120, 350, 1000
_PROBES, _NOISE = 16, 0.3  # draws on which that is tried, and the error allowed for their spread
_PASS = 8192  # paths that are simulated at a time


@dataclass(frozen=True)
class Simulation:
    """A forecast's question, and how much is spent on it.

    Attributes
    ----------
    n, screened
        A number of plain paths, and whether fewer may stand in that are as precise.
    """

    mixture: FitMixture
    scenario: Scenario
    held: Positions
    levels: Floats
    n: int
    screened: bool
    rng: np.random.Generator
    threads: int | None

    def _held_in(self, one: ModelDraws) -> Positions:
        return self.held._replace(exposures=self.mixture.to_own(one, self.held.exposures))

    def _source(self, one: ModelDraws) -> ScenarioPaths:
        return ScenarioPaths(one, self.scenario, self.rng, self.threads)

    def _screens(self, n: int) -> bool:
        # What is given may be met by resampling or by chains, which no guess foresees.
        return self.screened and n >= 10 * PILOT and not self.scenario.given

    def _losses(
        self, source: ScenarioPaths, n: int, central: bool
    ) -> tuple[Losses, Callable[[np.ndarray], Floats]]:
        """Return losses as precise as ``n`` plain ones, and what makes rows' uniforms again."""
        held = self._held_in(source.component)
        if self._screens(n):
            screened = ScreenedPaths(source, held, 1 - self.levels.min())
            if (found := screened.losses(n, self.levels, central)) is not None:
                return found, screened.uniforms_of
        sums = source.central(n) if central else source.predictive(n)
        return Losses.plain(held.losses(sums)), partial(source.uniforms_of, n)

    def predictive(self) -> Losses:
        """Return the losses under the predictive distribution."""
        mixture, samples = self.mixture, []
        counts = apportioned(mixture.probabilities, self.n).tolist()
        if not self._screens(max(counts)):
            sums = mixture.paths(self.n, self.scenario, self.rng, self.threads)
            return Losses.plain(self.held.losses(sums))
        with mixture.drawing():
            for one, count in zip(mixture.components, counts, strict=True):
                if count:
                    own = self._losses(self._source(one), count, central=False)[0]
                    parts, mass = own.parts[:, mixture.order(one)], own.mass * count / self.n
                    samples.append(Losses(parts, mass, own.place))
        return Losses.joined(samples)

    def by_draw(self, draws: int, predictive: Floats, heavy: TailIndex, progress: bool) -> Floats:
        """Return VaR and ES at each level under each of some draws.

        Mixed, the draws should give the ``predictive`` measures. What their few paths miss of
        those, they miss under every draw, and so it is added to each.
        """
        few, samples = self.mixture.thinned(FEW).draws(draws), list[_Drawn]()
        total, unsettled = sum(len(own) for _, own in few), any(heavy.wild | heavy.infinite)
        with self.mixture.drawing(), working("Finding the intervals", total, progress) as advance:
            for one, chosen in few:
                source = self._source(one)
                samples += self._under(source, source.possible(chosen), unsettled, advance)
        each, totals, masses = zip(*samples, strict=True)
        mass = np.concatenate(masses) / len(samples)
        missed = predictive - tail_measures(np.concatenate(totals), self.levels, mass)
        # Where rare draws decide the predictive ES, it says nothing of the others'.
        return np.array(each) + (missed[0] if unsettled else missed)

    def _under(
        self, source: ScenarioPaths, draws: Draws, unsettled: bool, advance: Callable[[], None]
    ) -> list[_Drawn]:
        """Run each draw on the same paths: the fewest that tell the draws apart precisely."""
        held, tail = self._held_in(source.component), 1 - self.levels.max()
        heavy = TailIndex.of_component(source.component, draws, *held, self.scenario)
        for count in _TAIL_PATHS[-1 if unsettled or self.scenario.given else 0 :]:
            pool = min(self.n, round(max(count, 500) / tail))
            central, uniforms_of = self._losses(source, pool, central=True)
            rows, mass = central.thinned(count, self.levels)
            common = _CommonPaths(source, held, self.levels, uniforms_of(rows), mass)
            if count == _TAIL_PATHS[-1] or common.precise(draws, heavy):
                break
        return common.under(draws, heavy, advance)


class _Drawn(NamedTuple):
    """VaR and ES under one draw, and the paths' losses and masses that gave them."""

    measures: Floats
    losses: Floats
    mass: Floats


@dataclass(frozen=True)
class _CommonPaths:
    """A few paths for all draws. Under other parameters, mostly the same paths are the bad ones."""

    source: ScenarioPaths
    held: Positions
    levels: Floats
    steps: Floats
    mass: Floats

    def under(
        self, draws: Draws, heavy: TailIndex, advance: Callable[[], None] = lambda: None
    ) -> list[_Drawn]:
        """Run them under each draw, for which ``heavy`` has a row."""
        source, given = self.source, self.source.scenario.given
        usual = source.under(None, self.steps)[1] if given.ranges else np.zeros(())

        def run(group: range) -> list[_Drawn]:
            sums, weights = source.under_each(draws[group], self.steps)
            mass = (
                special.softmax(np.log(self.mass) + weights - usual) if given.ranges else self.mass
            )
            found = []
            for k, parts in zip(group, self.held.losses(sums), strict=True):
                own = Losses(parts, mass)
                found.append(_Drawn(own.measures(self.levels, heavy.under(k)), own.total, mass))
                advance()
            return found

        # Chains that meet what is given have common random numbers only in passes of their own.
        size = 1 if given else max(min(_PASS, source.component.batch_size) // len(self.mass), 1)
        groups = [range(len(draws))[k : k + size] for k in range(0, len(draws), size)]
        return [own for found in thread_map(run, groups, source.threads) for own in found]

    def precise(self, draws: Draws, heavy: TailIndex) -> bool:
        """Tell whether two halves of the paths agree on how some draws differ."""
        found = self.under(draws[:: -(-len(draws) // _PROBES)], heavy)
        first, second = (
            np.array([tail_measures(x[half::2], self.levels, 2 * m[half::2]) for _, x, m in found])
            for half in (0, 1)
        )
        return bool(np.all((first - second).std(axis=0) <= _NOISE * (first + second).std(axis=0)))
