"""Fit a model whose likelihood and priors are a PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from ..fits.estimate import Estimate
from ..fits.fit import Fit, mixture_of
from ..fits.posterior import Posterior
from ..likelihood.model_spec import ModelSpec
from ..prediction.model_draws import ModelDraws
from ..support.display import Block
from ..support.messages import working
from ..support.tasks import one_blas_thread
from .base import Estimator, Sampling
from .description import described, priors_of
from .estimation import maximum_likelihood, maximum_posterior
from .graph.compiled_model import CompiledModel, Functions
from .mcmc.drawing import draw_posterior, draw_prior, sampling_model
from .preparation import ModelOptions

AnyFit = TypeVar("AnyFit", bound=Fit)


def _checked(fit: AnyFit) -> AnyFit:
    fit.warnings += mixture_of(fit).model.rows.warnings(fit.integration_error)
    return fit


class GraphEstimator(Estimator):
    """The MLE, the MAP and the posterior, which share one likelihood."""

    def __init__(
        self,
        options: ModelOptions,
        given: Mapping[str, Any],
        model: ModelSpec,
        earlier: Functions | None,
    ) -> None:
        super().__init__(options, given)
        self.model, self._compiled = model, CompiledModel(model, given["prior"], earlier)

    @property
    def compiled(self) -> CompiledModel:
        return self._compiled

    @property
    def functions(self) -> Functions:
        return self._compiled.functions

    def mle(self, se: str, progress: bool) -> Estimate:
        with working("Maximising the likelihood", None, progress), one_blas_thread():
            return _checked(maximum_likelihood(self.model, self.compiled.likelihood(), se))

    def map(self, calibrate: bool, progress: bool) -> Estimate:
        if not self.model.size:
            estimate = self.mle("auto", progress)
            estimate.method = "map"
            return estimate
        density, start = sampling_model(self.compiled, None, progress)
        with working("Maximising the posterior", None, progress), one_blas_thread():
            return _checked(maximum_posterior(self.compiled, density, start, calibrate))

    def sample(self, asked: Sampling, progress: bool) -> Posterior:
        return _checked(draw_posterior(self.compiled, *asked, progress))

    def sample_prior(self, draws: int, rng: np.random.Generator) -> Posterior:
        run = draw_prior(self.compiled, draws, rng)
        return Posterior(ModelDraws(self.model, self.model.completed(run.flat)), run)

    def blocks(self) -> list[Block]:
        return [*described(self.model), *priors_of(self.pymc)]
