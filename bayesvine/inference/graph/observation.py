"""How a model's data enter its PyMC graph."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ...compiler.scales import Scale
from ...distributions.cell_specs import IntegratedSpec, LatentSpec
from ...distributions.copula import copula_rows
from ...distributions.joint import joint_rows
from ...distributions.joint_spec import JointSpec
from ...distributions.own_margins import margin_form
from ...distributions.tensor_margins import LawMargin, TensorMargin
from ...likelihood.margins import JointMargins
from ...likelihood.model_spec import ModelSpec
from ...likelihood.processes.dynamic.recursive import Recursive
from ...likelihood.processes.varying import Varying
from ...likelihood.rows import IntervalRows
from ...margins.laws import LogOdds
from ...numerics.intervals import OPEN, Intervals
from ...ops.program import Tensor
from ...priors.margins import margin_parameters
from ...support.arrays import Floats

_DIMS = "row", "variable"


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

    def __init__(self, model: ModelSpec) -> None:
        self.model, self.spec = model, model.rows.spec
        self.parameters: list[Tensor] = []

    @abstractmethod
    def add(self, theta: Tensor) -> Tensor:
        """Add the likelihood to the current model, and return its logarithm."""

    def _attach(self, name: str, distribution: Callable[..., Any], observed: Tensor) -> Tensor:
        """Add ``distribution(name, ...)``; without a name that makes one outside the model."""
        if (weights := self.model.given_weights) is None:
            variable = distribution(name, observed=observed, dims=_DIMS)
            return pm.logp(
                variable, pm.modelcontext(None).rvs_to_values[variable], warn_rvs=False
            ).sum()
        # PyMC has no observed variable with weights.
        terms = pm.logp(distribution(None), observed, warn_rvs=False)
        return pm.Potential(name, pm.Data("weights", weights) * terms).sum()

    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        rows, own = self.model.rows, self.model.margins
        if not isinstance(rows, IntervalRows):
            return JointSpec(self.spec, margins)
        fixed = not isinstance(own, JointMargins)
        return IntegratedSpec(
            self.spec, margins, cells=own.cells, integral=rows.integral, fixed=fixed
        )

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
        plain = all(m.name in ("ranks", "uniform") for m in model.margins.marginals)
        self.shared = {"u_data": special.expit(z)} if plain else {"x_data": z}
        if model.given_weights is not None:
            self.shared["weights"] = model.given_weights

    def add(self, theta: Tensor) -> Tensor:
        name, values = next(iter(self.shared.items()))
        data = pm.Data(name, values, dims=_DIMS)
        if name == "x_data":
            return self._on_log_odds(theta, data)
        return self._attach("u", partial(copula_rows, spec=self.spec, theta=theta), data)


class _Cells(Observation):
    """The log-odds of the exact cells, as constants."""

    def add(self, theta: Tensor) -> Tensor:
        cells = self.model.margins.log_odds
        pm.modelcontext(None).add_coord("row", length=len(cells.upper))
        return self._on_log_odds(theta, pt.constant(np.where(cells.exact, cells.upper, np.nan)))


class _Raw(Observation):
    """The data on their own scale, under margins that have priors."""

    def add(self, theta: Tensor) -> Tensor:
        data, margins = self.model.data, self.model.margins
        inputs = [
            margin_parameters(marginal, f"margin_{j}", data.columns[j])
            for j, marginal in enumerate(margins.marginals)
        ]
        self.parameters = [inputs[j] for j in margins.sampled]
        pm.modelcontext(None).add_coord("row", length=len(data.values))
        forms = list(map(margin_form, margins.marginals))
        return self._joint(forms, inputs, theta, pt.constant(data.values))


class _LatentCells(_Cells):
    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        ends = self.model.margins.log_odds
        lower, upper = (
            np.where(abs(z) < OPEN, z, np.copysign(np.inf, z)) for z in (ends.lower, ends.upper)
        )
        return LatentSpec(self.spec, margins, cells=Intervals(lower, upper))


class _LatentRaw(_Raw):
    def _joint_spec(self, margins: tuple[TensorMargin, ...]) -> JointSpec:
        return LatentSpec(self.spec, margins, cells=self.model.margins.cells)


def latent_observation(model: ModelSpec) -> Observation | None:
    """Return the same model with its hidden values as variables, if NUTS is quicker so."""
    if not model.rows.quicker_latent or model.given_weights is not None:
        return None
    return (_LatentRaw if isinstance(model.margins, JointMargins) else _LatentCells)(model)


def observation_of(model: ModelSpec) -> Observation:
    """Choose how the parts of a model are observed."""
    match model.margins, model.rows, model.dependence:
        case JointMargins(), _, _:
            return _Raw(model)
        case (_, IntervalRows(), _) | (_, _, Varying() | Recursive()):
            return _Cells(model)
    return _Shared(model)
