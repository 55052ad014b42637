"""Find the top of a smooth function, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..support.arrays import Floats
from ..support.threads import thread_map

Objective = Callable[[Floats], tuple[float, Floats]]

_STEP = 1e-4  # for differences of the exact gradient, in coordinates of order one
_GAIN = 1e-4  # a search has converged once a Newton step promises less than this
_LEVEL = 1e-6  # a curvature that is only rounding
_SADDLE = 1e-3  # a negative curvature, relative to the coordinates' own, that is more than a ridge
_SCORING_STEPS, SETTLED = 40, 0.01  # the latter is a step's square, in standard errors


@dataclass(frozen=True)
class Optimum:
    """A maximum.

    Attributes
    ----------
    free
        Which coordinates are off their bounds.
    covariance
        The inverse curvature in the free coordinates, and zero in the others.
    flat
        Which coordinates take part in a direction without downward curvature.
    """

    point: Floats
    value: float
    free: NDArray[np.bool_]
    covariance: Floats
    flat: NDArray[np.bool_]
    converged: bool


def maximise(
    objective: Objective, start: Floats, lower: Floats, upper: Floats, tolerance: float = 1e-13
) -> Floats:
    """Maximise inside a box by L-BFGS-B."""
    if not len(start):
        return start
    first, slope = objective(start)
    if not np.isfinite(first):
        raise ValueError(
            "The model's log-density is not finite where the search starts. Check that the prior "
            "keeps every parameter inside its range."
        )
    # The search's first step has unit length, so shrink the unit until that is safe.
    unit = 1 / np.sqrt(max(np.abs(np.nan_to_num(slope, posinf=0, neginf=0)).max(), 100.0))

    def loss(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = objective(np.clip(scaled * unit, lower, upper))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return first - value, -unit * gradient
        return 1e3 + abs(first), np.zeros_like(scaled)  # finite, so that the search backs off

    options = {"maxiter": 2000, "maxcor": 30, "ftol": tolerance, "gtol": 1e-7}
    bounds = optimize.Bounds(lower / unit, upper / unit)
    found = optimize.minimize(
        loss, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    return np.where(found <= bounds.lb, lower, np.where(found >= bounds.ub, upper, found * unit))


def jacobian(
    function: Callable[[Floats], Floats],
    point: Floats,
    lower: Floats,
    upper: Floats,
    threads: int | None = 1,
    *,
    step: Floats | float = _STEP,
    one_sided: bool = False,
) -> Floats:
    """Differentiate a vector function by differences that stay inside a box.

    They are central, unless ``one_sided``: those take half the time, and give about three digits.
    """
    if not len(point):
        return np.empty((len(function(point)), 0))
    lefts, rights = np.maximum(point - step, lower), np.minimum(point + step, upper)
    here = function(point) if one_sided else None
    if one_sided:
        lefts, rights = point, np.where(point + step < upper, point + step, point - step)

    def column(k: int) -> Floats:
        left, right = point.copy(), point.copy()
        left[k], right[k] = lefts[k], rights[k]
        with np.errstate(invalid="ignore"):  # outside a support, both sides are infinite
            rise = function(right) - (function(left) if here is None else here)
        return rise / (right[k] - left[k])

    return np.array(thread_map(column, range(len(point)), threads)).T


def scoring_step(scores: Floats, point: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return Newton's step, with the outer product of the rows' scores as the curvature.

    The ridge keeps it within about one unit where the rows say little.
    """
    slope, step = scores.sum(axis=0), np.zeros(len(point))
    free = ~np.where(slope < 0, point <= lower, point >= upper)
    step[free] = np.linalg.solve(
        scores[:, free].T @ scores[:, free] + np.eye(free.sum()), slope[free]
    )
    return step


def maximise_by_scores(
    terms: Callable[[Floats], Floats], start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Maximise a sum of costly terms of a few parameters, which has no gradient (BHHH)."""
    point, value = start, terms(start).sum()
    for _ in range(_SCORING_STEPS):
        scores = jacobian(terms, point, lower, upper, one_sided=True)
        step = scoring_step(scores, point, lower, upper)
        if (slope := float(scores.sum(axis=0) @ step)) < SETTLED:
            break
        # The scores misjudge the curvature of a wrong model, so a parabola corrects the length.
        heights = {1.0: terms(np.clip(point + step, lower, upper)).sum()}
        length = float(np.clip(slope / max(2 * float(value + slope - heights[1]), 1e-9), 0.2, 4))
        while length > 1e-3 and (abs(length - 1) > 0.3 or max(heights.values()) <= value):
            heights[length] = terms(np.clip(point + length * step, lower, upper)).sum()
            length = 1.0 if max(heights.values()) > value else min(length, 1) / 3
        if heights[best := max(heights, key=heights.__getitem__)] <= value:
            break
        point, value = np.clip(point + best * step, lower, upper), heights[best]
    return point


def curvature(objective: Objective, point: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return minus the Hessian."""
    hessian = jacobian(lambda x: objective(x)[1], point, lower, upper)
    return np.nan_to_num(-0.5 * (hessian + hessian.T), posinf=0, neginf=0)


def find_optimum(objective: Objective, start: Floats, lower: Floats, upper: Floats) -> Optimum:
    """Maximise, then check by the curvature that nothing is left to gain."""
    optimum = optimum_at(objective, maximise(objective, start, lower, upper), lower, upper)
    for _ in range(2):  # a search that a long, bent ridge has stalled goes on when restarted
        if not optimum.converged:
            optimum = optimum_at(
                objective, maximise(objective, optimum.point, lower, upper), lower, upper
            )
    if optimum.converged and not optimum.flat.any():
        return optimum
    beside = _off_cliffs(objective, optimum, lower, upper)
    return optimum if beside is None else optimum_at(objective, beside, lower, upper)


def _off_cliffs(
    objective: Objective, optimum: Optimum, lower: Floats, upper: Floats
) -> Floats | None:
    """Return a point next to a peak that is on the brink of cliffs, and almost as high.

    A spike in one edge makes such cliffs in the parameters of all the edges below it. On the
    brink, a few rows' slopes are so steep that they would swamp every standard error.
    """

    def nudged(size: float, direction: Floats) -> Floats:
        return np.clip(optimum.point + size * direction * optimum.free, lower, upper)

    directions = np.random.default_rng(0).choice([-1.0, 1.0], (64, len(optimum.point)))
    with np.errstate(invalid="ignore"):
        # Where the function is smooth, its slope halfway is the mean of those at the ends.
        left, here, right = (objective(nudged(s, directions[0]))[1] for s in (-_STEP, 0, _STEP))
        if not (np.abs(left + right - 2 * here) > 1 + 0.1 * np.abs(right - left)).any():
            return None
    points = [nudged(10 * _STEP, direction) for direction in directions]
    values = np.nan_to_num([objective(point)[0] for point in points], nan=-np.inf)
    return points[values.argmax()] if values.max() > optimum.value - 1 else None


def optimum_at(objective: Objective, point: Floats, lower: Floats, upper: Floats) -> Optimum:
    """Describe a point that is said to be a maximum."""
    value, slope = objective(point)
    free = (point > lower) & (point < upper)
    whole = curvature(objective, point, lower, upper)
    scale = np.sqrt(np.maximum(np.abs(np.diag(whole)), 1e-12))
    unit = whole / np.outer(scale, scale)
    moving = _concave(unit, free & (np.diag(whole) > _LEVEL))
    heights, axes = np.linalg.eigh(unit[np.ix_(moving, moving)])
    curved = heights > 1e-7
    basis = axes[:, curved] / scale[moving, None]

    covariance, flat = np.zeros((len(point), len(point))), free & ~moving
    covariance[np.ix_(moving, moving)] = (basis / heights[curved]) @ basis.T
    flat[moving] = (axes[:, ~curved] ** 2).sum(axis=1) > 1e-3
    inward = np.where(point <= lower, slope, -slope)[~free]
    settled = np.isfinite(slope).all() and 0.5 * slope @ covariance @ slope < _GAIN
    settled = settled and (np.abs(slope[flat]) < 1e-2).all()
    return Optimum(point, value, free, covariance, flat, bool(settled and (inward < 1e-2).all()))


def _concave(unit: Floats, free: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Take the coordinates in turn, but for any that would make a saddle with earlier ones.

    A saddle's direction has a part in most coordinates, and would leave none with an error.
    """
    kept, rest = free.copy(), unit + _SADDLE * np.eye(len(unit))
    if (np.linalg.eigvalsh(rest[np.ix_(free, free)]) > 0).all():
        return kept
    for k in np.flatnonzero(free):  # Cholesky's elimination
        kept[k] = rest[k, k] > 0
        if kept[k]:
            rest[k:, k:] -= np.outer(rest[k:, k], rest[k, k:]) / rest[k, k]
    return kept


def unbounded(point: Floats) -> tuple[Floats, Floats]:
    """Return the box that holds everything."""
    return np.full(len(point), -np.inf), np.full(len(point), np.inf)
