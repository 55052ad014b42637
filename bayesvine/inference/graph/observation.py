"""How a model's data enter its PyMC graph."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial, singledispatch
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ...compiler.scales import Scale
from ...distributions.cell_specs import IntegratedSpec, LatentSpec
from ...distributions.copula import copula_rows
from ...distributions.joint import joint_rows
from ...distributions.joint_spec import JointSpec
from ...distributions.own_margins import on_tensors
from ...distributions.tensor_margins import LawMargin, TensorMargin
from ...likelihood.margins import JointMargins, Margins
from ...likelihood.model_spec import ModelSpec
from ...likelihood.rows import Total
from ...margins.laws import LogOdds
from ...numerics.intervals import OPEN, Intervals
from ...ops.program import Tensor
from ...priors.margins import margin_parameters
from ...support.arrays import Floats
from ...vines.edge_priors import Stated

_DIMS = "row", "variable"
MarginPriors = list[dict[str, Stated]]


class Observation(ABC):
    """The observed variable of a model, or the weighted terms that stand for it.

    Attributes
    ----------
    shared
        The ``pm.Data``, if the graph holds no other trace of the data and so can serve other rows.
    parameters
        After `add`, the tensors of the margins' parameters that a fit estimates.
    """

    shared: dict[str, Floats] = {}
    fixed = True  # whether the cells' log-odds are constants

    def __init__(self, model: ModelSpec) -> None:
        self.model, self.spec = model, model.rows.spec
        self.parameters: list[Tensor] = []

    @abstractmethod
    def add(self, theta: Tensor, priors: MarginPriors) -> Tensor:
        """Add the likelihood to the current model, and return its logarithm."""

    @cached_property
    def total(self) -> Total | None:
        """The same logarithm without a graph, if only programs make it up."""
        model = self.model
        if model.theta(model.start).ndim > 1:
            return None
        total = model.rows.total(model.data.log_odds, model.case_weights)
        return total._replace(offset=self._offset)

    @property
    def _offset(self) -> float:
        """A model that observes exact log-odds has their logistic density too."""
        if "u_data" in self.shared or self.model.rows.integral is not None:
            return 0.0
        z = self.model.scores(Scale.LOGIT)
        return float(
            self.model.case_weights @ (special.log_expit(z) + special.log_expit(-z)).sum(1)
        )

    def _attach(self, name: str, distribution: Callable[..., Any], observed: Tensor) -> Tensor:
        """Add ``distribution(name, ...)``; without a name that makes one outside the model."""
        if (weights := self.model.data.weights) is None:
            variable = distribution(name, observed=observed, dims=_DIMS)
            return pm.logp(
                variable, pm.modelcontext(None).rvs_to_values[variable], warn_rvs=False
            ).sum()
        # PyMC has no observed variable with weights.
        terms = pm.logp(distribution(None), observed, warn_rvs=False)
        return pm.Potential(name, pm.Data("weights", weights) * terms).sum()

    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        if (integral := self.model.rows.integral) is None:
            return JointSpec(self.spec, margins)
        cells = self.model.data.cells
        return IntegratedSpec(self.spec, margins, cells=cells, integral=integral, fixed=self.fixed)

    def latent(self) -> Observation | None:
        """Return the same model with its hidden values as variables, if NUTS is quicker so."""
        model = self.model
        return self._latent() if model.rows.quicker_latent and model.data.weights is None else None

    def _latent(self) -> Observation:
        return _LatentCells(self.model)

    def _joint(
        self,
        margins: Sequence[TensorMargin],
        inputs: Sequence[Any],
        theta: Tensor,
        observed: Tensor,
    ) -> Tensor:
        rows = partial(
            joint_rows, joint=self._joint_spec(tuple(margins)), theta=theta, inputs=inputs
        )
        return self._attach("x", rows, observed)

    def _on_log_odds(self, theta: Tensor, observed: Tensor) -> Tensor:
        d = self.spec.dim
        return self._joint(
            [LawMargin(LogOdds())] * d, [pt.constant(np.empty(0))] * d, theta, observed
        )


class _Shared(Observation):
    """Exact copula data. Ranks go as uniforms, and others as log-odds, for the upper tail."""

    def __init__(self, model: ModelSpec) -> None:
        super().__init__(model)
        z = np.ascontiguousarray(model.scores(Scale.LOGIT))
        plain = not any(marginal.deep_tails for marginal in model.margins.marginals)
        self.shared = {"u_data": special.expit(z)} if plain else {"x_data": z}
        if model.data.weights is not None:
            self.shared["weights"] = model.data.weights

    def add(self, theta: Tensor, priors: MarginPriors) -> Tensor:
        name, values = next(iter(self.shared.items()))
        data = pm.Data(name, values, dims=_DIMS)
        if name == "x_data":
            return self._on_log_odds(theta, data)
        return self._attach("u", partial(copula_rows, spec=self.spec, theta=theta), data)


class _Cells(Observation):
    """The log-odds of the exact cells, as constants."""

    def add(self, theta: Tensor, priors: MarginPriors) -> Tensor:
        cells = self.model.data.log_odds
        pm.modelcontext(None).add_coord("row", length=len(cells.upper))
        return self._on_log_odds(theta, pt.constant(np.where(cells.exact, cells.upper, np.nan)))


class _Raw(Observation):
    """The data on their own scale, under margins that have priors."""

    fixed, total = False, None

    def _latent(self) -> Observation:
        return _LatentRaw(self.model)

    def add(self, theta: Tensor, priors: MarginPriors) -> Tensor:
        data, margins = self.model.data.table, self.model.margins
        inputs = [
            margin_parameters(marginal, f"margin_{j}", data.columns[j], priors[j])
            for j, marginal in enumerate(margins.marginals)
        ]
        self.parameters = [inputs[j] for j in margins.sampled]
        pm.modelcontext(None).add_coord("row", length=len(data.values))
        formulas = cast(list[TensorMargin], list(map(on_tensors, margins.marginals)))
        return self._joint(formulas, inputs, theta, pt.constant(data.values))


class _LatentCells(_Cells):
    total = None

    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        ends = self.model.data.log_odds
        lower, upper = (
            np.where(abs(z) < OPEN, z, np.copysign(np.inf, z)) for z in (ends.lower, ends.upper)
        )
        return LatentSpec(self.spec, margins, cells=Intervals(lower, upper))


class _LatentRaw(_Raw):
    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        return LatentSpec(self.spec, margins, cells=self.model.data.cells)


def observation_of(model: ModelSpec) -> Observation:
    """Choose how the parts of a model are observed."""
    return _observation(model.margins, model)


@singledispatch
def _observation(margins: Margins, model: ModelSpec) -> Observation:
    shared = model.data.exact and not model.dependence.varies_by_row
    return _Shared(model) if shared else _Cells(model)


@_observation.register
def _with_priors(margins: JointMargins, model: ModelSpec) -> Observation:
    return _Raw(model)
