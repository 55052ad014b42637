"""Simulate some portfolios' losses on common paths: plain or screened ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.random import apportioned
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..prediction.scenario_paths import Scenario, ScenarioPaths
from ..support.arrays import Floats
from .losses import Losses
from .positions import Positions
from .screening import PILOT, LossFunction, ScreenedPaths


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
    books: Sequence[Positions]
    levels: Floats
    n: int
    screened: bool
    rng: np.random.Generator
    threads: int | None

    def loss_functions(self, one: ModelDraws) -> list[LossFunction]:
        """Return what gives each portfolio's losses from the sums of a component's columns."""

        def losses(held: Positions, sums: Floats) -> Floats:
            return held.losses(sums[..., self.mixture.order(one)])

        return [partial(losses, held) for held in self.books]

    def source(self, one: ModelDraws) -> ScenarioPaths:
        """Return a component's paths, with random numbers of their own."""
        return ScenarioPaths(one, self.scenario, self.rng, self.threads)

    def _screens(self, n: int) -> bool:
        # What is given may be met by resampling or by chains, which no guess foresees.
        return self.screened and n >= 10 * PILOT and not self.scenario.given

    def losses(
        self, source: ScenarioPaths, n: int, central: bool
    ) -> tuple[list[Losses], Callable[[np.ndarray], Floats]]:
        """Return losses as precise as ``n`` plain ones, and what makes rows' uniforms again."""
        books = self.loss_functions(source.component)
        if self._screens(n):
            screened = ScreenedPaths(source, books, 1 - self.levels.min())
            if (found := screened.losses(n, self.levels, central)) is not None:
                return found, screened.uniforms_of
        sums = source.central(n) if central else source.predictive(n)
        return [Losses.plain(losses(sums)) for losses in books], partial(source.uniforms_of, n)

    def predictive(self) -> list[Losses]:
        """Return each portfolio's losses under the predictive distribution."""
        mixture, samples = self.mixture, []
        counts = apportioned(mixture.probabilities, self.n).tolist()
        if not self._screens(max(counts)):
            sums = mixture.paths(self.n, self.scenario, self.rng, self.threads)
            return [Losses.plain(held.losses(sums)) for held in self.books]
        with mixture.drawing():
            for one, count in zip(mixture.components, counts, strict=True):
                if count:
                    each = self.losses(self.source(one), count, central=False)[0]
                    samples.append([replace(own, mass=own.mass * count / self.n) for own in each])
        return list(map(Losses.joined, zip(*samples, strict=True)))
