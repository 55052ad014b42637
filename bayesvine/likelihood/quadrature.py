"""Improve a model's first estimates until its quadrature is placed near the maximum."""

from dataclasses import replace

from ..compiler.assembler import Gradient
from ..multivariate.cells.integral import Integral
from ..numerics.optimise import maximise
from ..numerics.parameter_space import ParameterSpace
from ..support.arrays import Floats
from .model_spec import ModelSpec

_ROUNDS = 4


def recentre_quadrature(model: ModelSpec) -> ModelSpec:
    """Return the model with its copula's parameters moved, if it has any nodes to place."""
    for _ in range(_ROUNDS):
        integral, theta = model.rows.integral, model.copula.parameters
        if not (integral and len(theta) and integral.sampled):
            break
        better, gain = _improved(model, integral)
        # Nodes suit parameters within a few standard errors of their own.
        if gain < 1 + len(theta):
            break
        model = replace(model, copula=model.copula.with_parameters(better))
    return model


def _improved(model: ModelSpec, integral: Integral) -> tuple[Floats, float]:
    spec, weights = model.copula_spec, model.case_weights
    space = ParameterSpace(list(spec.specification.values()), {0: spec.bijector})
    ends = model.data.log_odds

    def loglik(theta: Floats) -> tuple[float, Floats]:
        terms, _, gradient = integral.pullback(ends, theta, weights, Gradient.PARAMETERS)
        return float(terms @ weights), gradient

    objective, start = space.objective(loglik), space.working(model.copula.parameters)
    point = maximise(objective, start, space.lower, space.upper, tolerance=1e-3)
    return space.natural(point), objective(point)[0] - objective(start)[0]
