"""Find the MLE and the MAP, with their covariances."""

import numpy as np

from ..dependence.serial import long_run_root
from ..fits.estimate import Estimate
from ..likelihood.calibration import Calibration
from ..likelihood.predictor import Predictor
from ..numerics.arrays import Floats
from ..numerics.optimise import Objective, jacobian
from .bounds import PriorBounds
from .graph import Engine
from .modes import highest_likelihood, highest_posterior
from .objective import Density

ERRORS = ("auto", "hessian", "sandwich", "margins")
_NEAR = 1e-4  # a MAP this close to an end of its range is taken to be on it


def maximum_likelihood(predictor: Predictor, loglik: Objective, se: str) -> Estimate:
    """Maximise the likelihood from the predictor's own values."""
    space, calibration = predictor.space, Calibration(predictor)
    start = space.working(predictor.start[: predictor.size])
    peak = highest_likelihood(predictor, space.objective(loglik), start)
    covariance = peak.covariance
    if se == "auto":
        se = "margins" if predictor.calibrations else "hessian"
    if se == "margins" and not predictor.margins.calibrations:
        se = "sandwich"
    if se != "hessian":
        scores, tilts = calibration.scores(peak.point)
        influence = (scores + tilts if se == "margins" else scores) @ covariance
        root = long_run_root(influence, predictor.block_length)
        covariance = root.T @ root
    return _estimate(
        predictor, "mle", se, peak.point, covariance, ~peak.free, peak.flat, peak.converged
    )


def maximum_posterior(engine: Engine, density: Density, start: Floats, widen: bool) -> Estimate:
    """Maximise the posterior density of the prior's own variables, without a Jacobian."""
    predictor, bounds = engine.predictor, PriorBounds(engine, density)
    space, calibration, box = predictor.space, Calibration(predictor), bounds.box
    peak = highest_posterior(predictor, density, start, box)
    point = space.working(density.expand(peak.point)[0])
    slopes = jacobian(lambda x: space.working(density.expand(x)[0]), peak.point, *box)
    covariance = slopes @ peak.covariance @ slopes.T
    boundary = np.minimum(point - space.lower, space.upper - point) < _NEAR
    boundary |= bounds.reached(peak)
    se = "hessian"
    if widen and (predictor.calibrations):
        se, narrow = (
            "margins" if predictor.margins.calibrations else "sandwich",
            np.diag(covariance),
        )
        own, tilts = (x @ (covariance * ~boundary[:, None]) for x in calibration.scores(point))
        covariance = covariance + tilts.T @ tilts
        if calibration.correlated:
            stretch = calibration.stretch(own, tilts, narrow, np.diag(covariance))
            covariance *= np.outer(stretch, stretch)
    flat = np.abs(slopes[:, peak.flat]).sum(axis=1) > _NEAR
    found = point, covariance, boundary, flat, peak.converged
    return _estimate(predictor, "map", se, *found, bounds.limits(peak.point))


def _estimate(
    predictor: Predictor,
    method: str,
    se: str,
    point: Floats,
    covariance: Floats,
    boundary: np.ndarray,
    flat: np.ndarray,
    converged: bool,
    limits: Floats | None = None,
) -> Estimate:
    slopes = predictor.space.pull(point, np.eye(len(point)))
    covariance, void = slopes @ covariance @ slopes.T, boundary | flat
    covariance[void], covariance[:, void] = np.nan, np.nan
    values = predictor.space.natural(point)
    return Estimate(predictor, method, se, values, covariance, boundary, converged, limits)
