"""A model's copula under each of its draws, where that takes more than its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..compiler.scales import Scale
from ..likelihood.calibration import bootstrap_weights
from ..likelihood.model_spec import ModelSpec
from ..multivariate.copula import rebuilt
from ..multivariate.spec import CopulaSpec
from ..support.arrays import Floats
from .joint_law import Draw


def long_run_spec(model: ModelSpec, seed: int | None) -> CopulaSpec:
    """Return the copula, in which what is held follows the same weights as the margins do."""
    spec = model.copula_spec
    if seed is None:
        return spec
    z, draw = partial(model.scores, Scale.NORMAL), partial(bootstrap_weights, model, seed)
    return spec.resampled(z, model.copula.parameters, model.case_weights, draw)


def next_model(
    model: ModelSpec, spec: CopulaSpec, past: Callable[[], Floats], row: Callable[[Draw], Floats]
) -> ModelSpec:
    """Return the model with the next row's copula, from the long-run one."""
    place = model.slices["coefficients"]
    spec, dependence = model.dependence.ahead(spec, past, lambda draw: row(draw)[place])
    if spec is model.copula_spec:
        return model
    copula = rebuilt(model.copula, spec, model.copula.parameters)
    return replace(model, copula=copula, dependence=dependence)
