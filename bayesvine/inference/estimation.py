"""Find the MLE and the MAP, with their covariances."""

import numpy as np
from scipy import linalg

from ..fits.estimate import Estimate
from ..likelihood.calibration import Calibration
from ..likelihood.model_spec import ModelSpec
from ..numerics.optimise import Objective, jacobian
from ..numerics.serial import long_run_root
from ..support.arrays import Floats
from .bounds import PriorBounds
from .graph.compiled_model import CompiledModel
from .graph.density import Density
from .modes import highest_likelihood, highest_posterior

ERRORS = ("auto", "hessian", "sandwich", "margins")
_NEAR = 1e-4  # a MAP this close to an end of its range is taken to be on it
_NEWTON_STEPS, _SETTLED = 6, 1e-6  # the latter is twice what one more step would gain


def maximum_likelihood(model: ModelSpec, loglik: Objective, se: str) -> Estimate:
    """Maximise the likelihood from the model's own values."""
    if se == "auto":
        se = "margins" if model.calibrations else "hessian"
    if se == "margins" and not model.data.calibrations:
        se = "sandwich"
    if (fit := _by_newton(model, se)) is not None:
        return fit
    space, calibration = model.space, Calibration(model)
    start = space.working(model.start[: model.size])
    optimum = highest_likelihood(model, space.objective(loglik), start)
    covariance = optimum.covariance
    if se != "hessian":
        scores, margin_influences = calibration.scores(optimum.point)
        influence = (scores + margin_influences if se == "margins" else scores) @ covariance
        root = long_run_root(influence, model.block_length)
        covariance = root.T @ root
    return _estimate(
        model, "mle", se, optimum.point, covariance, ~optimum.free, optimum.flat, optimum.converged
    )


def _by_newton(model: ModelSpec, se: str) -> Estimate | None:
    """Finish the first estimates by exact derivatives, if there are such and the top is regular.

    Differences take an evaluation for each parameter, and a correlation matrix has thousands.
    """
    space, values = model.space, model.start[: model.size]
    for _ in range(_NEWTON_STEPS):
        point = space.working(values)
        inside = np.minimum(point - space.lower, space.upper - point) > _NEAR
        if not inside.all() or (exact := model.derivatives(values)) is None:
            return None
        try:
            factor = linalg.cho_factor(exact.information().T, overwrite_a=True)
        except linalg.LinAlgError:
            return None
        slope = (scores := exact.scores()).sum(axis=0)
        if slope @ (step := linalg.cho_solve(factor, slope)) < _SETTLED:
            break
        values = values + step
    else:
        return None
    if se == "hessian":
        covariance = linalg.cho_solve(factor, np.eye(len(values), order="F"), overwrite_b=True)
    else:
        if se == "margins":
            scores += Calibration(model).through_margins(exact)
        root = long_run_root(linalg.cho_solve(factor, scores.T).T, model.block_length)
        covariance = root.T @ root
    return Estimate(model, "mle", se, values + step, covariance, ~inside, True)


def maximum_posterior(
    compiled: CompiledModel, density: Density, start: Floats, widen: bool
) -> Estimate:
    """Maximise the posterior density of the prior's own variables, without a Jacobian."""
    model, bounds = compiled.model, PriorBounds(compiled, density)
    space, calibration, box = model.space, Calibration(model), bounds.box
    optimum = highest_posterior(model, density, start, box)
    point = space.working(density.expand(optimum.point)[0])
    slopes = jacobian(lambda x: space.working(density.expand(x)[0]), optimum.point, *box)
    covariance = slopes @ optimum.covariance @ slopes.T
    boundary = np.minimum(point - space.lower, space.upper - point) < _NEAR
    boundary |= bounds.reached(optimum)
    se = "hessian"
    if widen and (model.calibrations):
        se = "margins" if model.data.calibrations else "sandwich"
        narrow = np.diag(covariance)
        own, margin_influences = (
            x @ (covariance * ~boundary[:, None]) for x in calibration.scores(point)
        )
        covariance = covariance + margin_influences.T @ margin_influences
        if calibration.correlated:
            stretch = calibration.stretch(own, margin_influences, narrow, np.diag(covariance))
            covariance *= np.outer(stretch, stretch)
    flat = np.abs(slopes[:, optimum.flat]).sum(axis=1) > _NEAR
    found = point, covariance, boundary, flat, optimum.converged
    return _estimate(model, "map", se, *found, bounds.limits(optimum.point))


def _estimate(
    model: ModelSpec,
    method: str,
    se: str,
    point: Floats,
    covariance: Floats,
    boundary: np.ndarray,
    flat: np.ndarray,
    converged: bool,
    limits: Floats | None = None,
) -> Estimate:
    slopes = model.space.pull(point, np.eye(len(point)))
    covariance, void = slopes @ covariance @ slopes.T, boundary | flat
    covariance[void], covariance[:, void] = np.nan, np.nan
    values = model.space.natural(point)
    return Estimate(model, method, se, values, covariance, boundary, converged, limits)
