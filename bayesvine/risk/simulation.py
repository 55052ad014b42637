"""Simulate a portfolio's losses, on plain paths or on screened ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..numerics.random import apportioned
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..prediction.scenario_paths import Scenario, ScenarioPaths
from ..support.arrays import Floats
from .losses import Losses, Positions
from .screening import PILOT, ScreenedPaths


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

    def held_in(self, one: ModelDraws) -> Positions:
        """Return the positions in the order of a component's columns."""
        return self.held._replace(exposures=self.mixture.to_own(one, self.held.exposures))

    def source(self, one: ModelDraws) -> ScenarioPaths:
        """Return a component's paths, with random numbers of their own."""
        return ScenarioPaths(one, self.scenario, self.rng, self.threads)

    def _screens(self, n: int) -> bool:
        # What is given may be met by resampling or by chains, which no guess foresees.
        return self.screened and n >= 10 * PILOT and not self.scenario.given

    def losses(
        self, source: ScenarioPaths, n: int, central: bool
    ) -> tuple[Losses, Callable[[np.ndarray], Floats]]:
        """Return losses as precise as ``n`` plain ones, and what makes rows' uniforms again."""
        held = self.held_in(source.component)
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
                    own = self.losses(self.source(one), count, central=False)[0]
                    parts, mass = own.parts[:, mixture.order(one)], own.mass * count / self.n
                    samples.append(Losses(parts, mass, own.place))
        return Losses.joined(samples)
