"""From a fit and some portfolios to their VaR and ES, on common paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.random import Seed
from ..prediction.fit_mixture import FitMixture
from ..prediction.moves import restarter
from ..prediction.scenario_paths import Scenario
from ..support.arrays import Floats
from ..support.checks import check_count, check_fraction
from ..support.messages import ConvergenceWarning, warn, working
from ..support.tasks import one_blas_thread
from ..tables.conditions import Given
from .intervals import by_draw
from .losses import BATCHES, Losses
from .positions import Positions
from .rises import RiseBound, check_max_rise
from .simulation import Simulation
from .tail_index import TailIndex, lone_loss
from .units import check_given


class _DefaultCount(int):
    """A default that reads as its value, but can be told from the same value passed by a user."""


DRAWS = _DefaultCount(300)
_WIDE = 250  # columns, beyond which half as many draws make the intervals by default


class Measured(NamedTuple):
    """One portfolio's VaR and ES at each level: in all, by batch of paths, and under any draws."""

    losses: Losses
    heavy: TailIndex
    measures: Floats
    by_batch: Floats
    by_draw: Floats | None


class Outcome(NamedTuple):
    """What was found for each portfolio, under which bound, and with what warnings."""

    books: list[Measured]
    bound: RiseBound
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Measurement:
    """The arguments of `forecast` that do not say what is held."""

    levels: Floats
    horizon: int
    seed: Seed
    given: Given = None
    covariates: Any = None
    history: Any = None
    drift: bool = True
    max_rise: float | None = None
    paths: int | None = None
    draws: int = DRAWS
    prob: float = 0.9
    threads: int | None = None
    progress: bool = True

    def _simulation(
        self, mixture: FitMixture, books: Sequence[Positions]
    ) -> tuple[Simulation, RiseBound]:
        scenario = Scenario.read(mixture.schema, self.horizon, self.given, self.covariates)
        check_given(scenario.given, mixture.table, books[0].returns)
        check_max_rise(self.max_rise, books[0].returns)
        check_fraction(self.prob, "prob")
        tail, plain = 1 - self.levels.max(), self.paths is not None
        n = check_count(self.paths, "paths", BATCHES) if plain else round(min(4000 / tail, 2e6))
        if n * tail < 1 - 1e-9:
            raise ValueError(f"{n} paths do not reach the level {self.levels.max()}. Raise paths=.")
        if self.history is not None:
            mixture = mixture.moved(restarter(mixture, self.history))
        mixture = (mixture if self.drift else mixture.moved(lambda one: one.without_drift())).under(
            scenario
        )
        bound = RiseBound.of(mixture, books, scenario, self.max_rise)
        rng = np.random.default_rng(self.seed)
        return Simulation(
            mixture, bound.scenario, books, self.levels, n, not plain, rng, self.threads
        ), bound

    def of(self, mixture: FitMixture, books: Sequence[Positions]) -> Outcome:
        """Simulate, and issue any warnings."""
        levels, draws = self.levels, check_count(self.draws, "draws")
        if self.draws is DRAWS and len(mixture.columns) > _WIDE:
            draws //= 2
        with working("Simulating", None, self.progress), one_blas_thread():
            simulation, bound = self._simulation(mixture, books)
            samples, mixture = simulation.predictive(), simulation.mixture
        found, warnings, top = [], list[str](), levels.max()
        for held, losses in zip(books, samples, strict=True):
            heavy = TailIndex.of(mixture, held, bound.scenario)
            measures = losses.measures(levels, heavy)
            found.append(Measured(losses, heavy, measures, losses.by_batch(levels, heavy), None))
            warnings += heavy.warnings() or lone_loss(losses.total, top, losses.mass)
            warnings += bound.warnings(mixture, held, measures[1, levels.argmax()], top)
        if draws and not mixture.uncertain and any(one.uncertain for one, _ in mixture.weighted):
            warnings.append(
                "There are no intervals, as the average holds a point estimate. Average posteriors "
                "alone."
            )
        for text in (said := tuple(dict.fromkeys(warnings))):
            warn(text, ConvergenceWarning)
        if draws and mixture.uncertain:
            whole, tails = [own.measures for own in found], [own.heavy for own in found]
            with one_blas_thread():
                each = by_draw(simulation, draws, whole, tails, self.progress)
            found = [own._replace(by_draw=x) for own, x in zip(found, each, strict=True)]
        return Outcome(found, bound, said)
