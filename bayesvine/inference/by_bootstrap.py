"""The estimate of a `FactorStudent`, and its Bayesian bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..fits.estimate import Estimate
from ..fits.posterior import Posterior
from ..fits.run import PriorSample, Run, by_draw
from ..likelihood.held_out import HeldOutScores
from ..likelihood.model_spec import ModelSpec
from ..likelihood.training_data import TrainingData
from ..margins.base import Marginal
from ..support.display import Block
from ..support.messages import unused, working
from ..support.tasks import one_blas_thread
from .base import Estimator, Sampling
from .description import described
from .mcmc.sampling import no_divergences
from .preparation import ModelOptions
from .wide import bootstrap_draws, factor_refusal

_DRAWS = 1000  # for "auto"


class FactorOptions(ModelOptions):
    """The treatment of a table whose copula is estimated from whole rows."""

    def _check(self, data: TrainingData, lags: int) -> None:
        if not data.exact:
            raise factor_refusal("censored or discrete cells")
        super()._check(data, lags)

    def _integrates(self, with_gaps: Sequence[Marginal], columns: int) -> bool:
        return False


class BootstrapEstimator(Estimator):
    """The parameters maximise the score of held-out rows, and were found with the model."""

    def __init__(
        self,
        options: ModelOptions,
        given: Mapping[str, Any],
        prepare: Callable[[ModelOptions], ModelSpec],
        weights: Any,
    ) -> None:
        super().__init__(options, given)
        others = {
            "a prior, as a mapping or a function": given["prior"] is not None,
            "joint=True": options.joint,
            "varying=": options.varying is not None,
            "weights": weights is not None,
        }
        for name, used in others.items():
            if used:
                raise factor_refusal(name)
        self.model = prepare(FactorOptions(**vars(options)))
        self._scores = HeldOutScores(self.model)

    def refusal(self, what: str) -> ValueError:
        return factor_refusal(what)

    def mle(self, se: str, progress: bool) -> Estimate:
        own = self._scores
        with working("Finding the standard errors", None, progress), one_blas_thread():
            found = own.values, own.covariance(se in ("auto", "margins")), own.boundary
            return Estimate(self.model, "mle", "held_out", *found, own.converged)

    def sample(self, asked: Sampling, progress: bool) -> Posterior:
        options, model = asked.options, self.model
        for name in "tune", "target_accept":
            if getattr(options, name) is not None:
                unused(name, "on a FactorStudent, whose draws are independent")
        if options.method not in (None, "nuts"):
            unused("method", "on a FactorStudent, which is bootstrapped")
        count = options.draws or min(_DRAWS, options.max_draws)
        with working("Bootstrapping", None, progress), one_blas_thread():
            component = bootstrap_draws(self._scores, count, asked.calibrate, asked.rng)
        chain, stats = component.values[None, :, : model.size], no_divergences(1, count)
        stats.attrs["unsettled"] = int(not self._scores.converged)
        groups = {"posterior": by_draw(chain, "parameter").rename(x="theta"), "sample_stats": stats}
        run = Run("bootstrap", groups, chain, list(model.specification))
        fit = Posterior(component, run, PriorSample(np.empty((0, model.size)), {}))
        if self._scores.flat.any():
            fit.warnings.append(
                "The correlations show no reaction to earlier rows, so the data do not identify "
                "persistence, and its draws are all alike. Leave dynamic out."
            )
        return fit

    def blocks(self) -> list[Block]:
        return [*described(self.model), "No priors: held-out rows choose the parameters."]
