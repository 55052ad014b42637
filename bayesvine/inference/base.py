"""How a model is fitted. `Model` puts every request to one of these."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..fits.estimate import Estimate
from ..fits.fit import Fit
from ..fits.posterior import Posterior
from ..likelihood.model_spec import ModelSpec
from ..priors.reading import edge_priors, prior_options
from ..support.display import Block
from ..vines.tabulated_priors import TabulatedPriors
from ..vines.vine import vine_spec
from .averaging.allowed import AveragingRules, require_averaging, suits_factor
from .averaging.building import AveragingOptions, averaged
from .graph.compiled_model import CompiledModel, Functions
from .mcmc.options import SamplerOptions
from .preparation import ModelOptions, is_fixed


class Sampling(NamedTuple):
    """The arguments of `Model.sample`."""

    options: SamplerOptions
    rng: np.random.Generator
    calibrate: bool
    threads: int | None


class Fitting(ABC):
    """The fits of a table's model, or of each of its groups' models.

    Attributes
    ----------
    model
        The model that stands for all.
    """

    model: ModelSpec

    @property
    def with_margins(self) -> ModelSpec:
        """The same, but its copula may not have been selected yet."""
        return self.model

    @property
    def whole(self) -> ModelSpec:
        """Likewise for the whole table."""
        return self.with_margins

    @property
    def compiled(self) -> CompiledModel:
        """The functions that are compiled from its PyMC model."""
        raise self.refusal("one PyMC model")

    @property
    def functions(self) -> Functions | None:
        """Any of those that may serve another table."""
        return None

    def before(self, weights: Any) -> Fitting | None:
        """Return what a model of other rows, with any such weights, takes its copula from."""
        return self

    def averaging(self) -> AveragingRules:
        """Return what the model allows an average, or say why it has none."""
        raise self.refusal("average_vines")

    @abstractmethod
    def fitted(self, method: str, request: Request, share: float, progress: bool) -> Fit:
        """Make the fit that is asked for, which has this ``share`` of any mixture."""

    @abstractmethod
    def blocks(self) -> list[Block]:
        """Describe the model."""

    def refusal(self, what: str) -> ValueError:
        """Say that the model does not take something."""
        return ValueError(f"This model does not take {what}.")

    @property
    def pymc(self) -> Any:
        """The PyMC model."""
        return self.compiled.own.graph.pymc

    def sample_prior(self, draws: int, rng: np.random.Generator) -> Posterior:
        """Draw from the prior."""
        raise self.refusal("sample_prior")


class Estimator(Fitting):
    """The fits of one copula with its margins, under `Model`'s arguments."""

    def __init__(self, options: ModelOptions, given: Mapping[str, Any]) -> None:
        self.options, self.given = options, given

    def averaging(self) -> AveragingRules:
        copula, selection = self.given["copula"], None
        if not is_fixed(copula):
            selection = self.options.selection(copula, self.whole.dependence.lags)
            if self.options.response is not None:  # its trees stay
                selection = replace(selection, structure=vine_spec(self.model.copula).structure)
        vines = require_averaging(self.whole, selection)
        if (stated := prior_options(self.given["prior"])) is None:
            raise ValueError(
                "A function gives the prior of one vine, so average_vines cannot use it. State the "
                "prior as a mapping, such as {'tau': (0, 0.3)}, or use sample()."
            )
        stated.pop("lkj", None)  # a vine has refused it already
        priors = TabulatedPriors(edge_priors(vine_spec(self.whole.copula).structure, **stated))
        assert selection is not None
        free = self.given["prior"] is None and suits_factor(selection, len(self.whole.columns))
        return AveragingRules(replace(vines, priors=priors), free, selection.truncation is None)

    def averaged(self, options: AveragingOptions, share: float, rng: np.random.Generator) -> Fit:
        """See `Model.average_vines`."""
        own = options.part(share, self.whole.copula_spec.dim)
        return averaged(self.whole, self.averaging(), own, rng)

    def fitted(self, method: str, request: Request, share: float, progress: bool) -> Fit:
        return request(self, share)

    @abstractmethod
    def mle(self, se: str, progress: bool) -> Estimate:
        """See `Model.mle`."""

    def map(self, calibrate: bool, progress: bool) -> Estimate:
        """See `Model.map`."""
        raise self.refusal("map")

    @abstractmethod
    def sample(self, asked: Sampling, progress: bool) -> Posterior:
        """See `Model.sample`."""


Request = Callable[[Estimator, float], Fit]  # the number is the model's share of a mixture
