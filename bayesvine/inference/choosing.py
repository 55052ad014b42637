"""Choose what fits a table without groups."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np

from ..copulas import FactorStudent
from ..fits.estimate import Estimate
from ..fits.posterior import Posterior
from ..likelihood.model_spec import ModelSpec
from ..support.display import Block
from ..support.messages import Heard, recording
from ..support.tasks import one_blas_thread
from ..tables.frames import Table
from ..vines.structure import Structure
from ..vines.vine import Vine
from .base import Estimator, Fitting, Sampling
from .by_bootstrap import BootstrapEstimator
from .by_graph import GraphEstimator
from .graph.compiled_model import CompiledModel
from .preparation import ModelOptions


def estimator_for(
    table: Table,
    options: ModelOptions,
    given: Mapping[str, Any],
    weights: Any,
    executor: Executor | None,
    earlier: Fitting | None,
    heard: list[Heard],
) -> Estimator:
    """Fit the margins. The copula has the structure of any ``earlier`` model's."""
    rest, copula = (given["censored"], given["covariates"], weights, executor), given["copula"]

    def prepare(own: ModelOptions) -> ModelSpec:
        return own.prepare(table, copula if earlier is None else earlier.model.copula, *rest)

    if isinstance(copula, FactorStudent):
        return BootstrapEstimator(options, given, prepare, weights)
    if given["prior"] is None and options.can_wait(copula, table.values.shape):
        bare = options.prepare(table, Vine(Structure([], table.columns), {}), *rest)
        return LateSelection(options, given, bare, earlier, heard)
    model = prepare(options)
    found = GraphEstimator(options, given, model, None if earlier is None else earlier.functions)
    if earlier is None and given["prior"] is not None:
        found.pymc  # noqa: B018 - a bad prior is refused here, and not at the first fit
    return found


class LateSelection(Estimator):
    """A wide table's vine, which takes long and which an average never needs, waits to be asked.

    What its selection warns of is added to ``heard``.
    """

    def __init__(
        self,
        options: ModelOptions,
        given: Mapping[str, Any],
        bare: ModelSpec,
        earlier: Fitting | None,
        heard: list[Heard],
    ) -> None:
        super().__init__(options, given)
        self._bare, self._earlier, self._heard = bare, earlier, heard

    @cached_property
    def _selected(self) -> GraphEstimator:
        earlier, self._earlier = self._earlier, None
        copula = self.given["copula"] if earlier is None else earlier.model.copula
        with recording() as heard, one_blas_thread():
            model = self.options.with_vine(self._bare, copula)
        self._heard += heard
        return GraphEstimator(
            self.options, self.given, model, None if earlier is None else earlier.functions
        )

    @property
    def model(self) -> ModelSpec:  # type: ignore[override]
        return self._selected.model

    @property
    def with_margins(self) -> ModelSpec:
        return self._bare

    @property
    def compiled(self) -> CompiledModel:
        return self._selected.compiled

    @property
    def functions(self) -> Any:
        return self._selected.functions

    def mle(self, se: str, progress: bool) -> Estimate:
        return self._selected.mle(se, progress)

    def map(self, calibrate: bool, progress: bool) -> Estimate:
        return self._selected.map(calibrate, progress)

    def sample(self, asked: Sampling, progress: bool) -> Posterior:
        return self._selected.sample(asked, progress)

    def sample_prior(self, draws: int, rng: np.random.Generator) -> Posterior:
        return self._selected.sample_prior(draws, rng)

    def blocks(self) -> list[Block]:
        return self._selected.blocks()
