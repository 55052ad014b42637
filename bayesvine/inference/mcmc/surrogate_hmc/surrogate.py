"""A cheap likeness of a log-posterior, fitted to its gradients.

It is the known prior, a quadratic form in the standardised features t, and for each edge a
polynomial of degree four in its own. Each gradient gives an equation for every variable, so a
hundred or so of them are enough.
"""

from collections import defaultdict
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ....support.arrays import Floats
from ...graph.coordinates import VariableRoles
from ..whitening import Laplace

DEGREE = 4
REACH = 12.0  # cubic and quartic terms take t / sqrt(1 + t**2 / REACH), which cannot run away
_SWEEPS = 4


class Surrogate(NamedTuple):
    """The arrays that `dynamics` evaluates.

    Attributes
    ----------
    centre, scale
        Of the features.
    linear, curvature
        The quadratic form is linear @ t - t @ curvature @ t / 2.
    factors, coefficients
        For each higher term, the positions of its factors; one past the last stands for 1.
    """

    rise: Floats
    fall: Floats
    rate: Floats
    knee: Floats
    centre: Floats
    scale: Floats
    linear: Floats
    curvature: Floats
    factors: np.ndarray
    coefficients: Floats


def fit_surrogate(
    coordinates: VariableRoles, moving: np.ndarray, laplace: Laplace, x: Floats, gradients: Floats
) -> Surrogate:
    """Fit to points and their gradients in the ``moving`` variables, which ``laplace`` describes.

    Between edges, the curvature starts from that at the mode.
    """
    mode, hessian = x[0].copy(), np.zeros((x.shape[1], x.shape[1]))
    mode[moving], hessian[np.ix_(moving, moving)] = laplace.mode, laplace.hessian
    features, slopes = coordinates.features(x)
    centre, scale = features.mean(axis=0), features.std(axis=0)
    scale = np.where(scale > 1e-12, scale, 1.0)
    t, slopes = (features - centre) / scale, np.maximum(slopes / scale, 1e-100)
    target = (gradients - coordinates.prior_slopes(x)) / slopes
    # Where a feature has levelled off, an error in its slope moves the variable little.
    base = np.minimum(slopes * x.std(axis=0), 1) ** 2 * np.isin(range(len(mode)), moving)
    by_size = defaultdict(list)
    for block in coordinates.blocks.values():
        by_size[len(block)].append(block)
    groups = [_Group(np.array(blocks), t) for blocks in by_size.values()]
    between = np.ones(hessian.shape, bool)
    for block in coordinates.blocks.values():
        between[np.ix_(block, block)] = False
    at_mode = np.maximum(coordinates.features(mode)[1] / scale, 1e-100)
    first = -hessian / np.outer(at_mode, at_mode) * between
    curvature, weights, firmness = first.copy(), base, 0.5 * len(mode)
    heights, axes = np.linalg.eigh(t.T @ t)
    for sweep in range(_SWEEPS):
        residuals = target + t @ curvature
        for group in groups:
            group.fit(residuals, weights)
        weights = base / (1 + base * residuals**2)
        if sweep < _SWEEPS - 1:
            moments = t.T @ (weights * residuals) + firmness * (curvature - first)
            turned = axes.T @ (moments + moments.T) @ axes
            curvature -= (
                axes @ (turned / (heights[:, None] + heights + 2 * firmness)) @ axes.T * between
            )
    linear = np.zeros(len(mode))
    factors, coefficients = zip(
        *(group.collect(linear, curvature) for group in groups), strict=True
    )
    priors = coordinates.rise, coordinates.fall, coordinates.rate, coordinates.knee
    return Surrogate(
        *priors, centre, scale, linear, curvature, np.vstack(factors), np.hstack(coefficients)
    )


class _Group:
    """The blocks of one size, whose polynomials are fitted side by side."""

    def __init__(self, blocks: np.ndarray, t: Floats) -> None:
        self.blocks, size = blocks, blocks.shape[1]
        self.terms = [
            term
            for degree in range(1, DEGREE + 1)
            for term in combinations_with_replacement(range(size), degree)
        ]
        own = t.T[blocks]  # by block, variable and point
        damping = 1 / np.sqrt(1 + own**2 / REACH)
        design = np.zeros((len(blocks), len(self.terms), size, len(t)))
        for k, term in enumerate(self.terms):
            u, slope = (own, np.ones_like(own)) if len(term) < 3 else (own * damping, damping**3)
            for place, j in enumerate(term):
                others = [*term[:place], *term[place + 1 :]]
                design[:, k, j] += slope[:, j] * u[:, others].prod(axis=1)
        self.design = design.reshape(len(blocks), len(self.terms), -1)
        self.ridge = np.diag([1e-6 if len(term) < 3 else 1.0 for term in self.terms])

    def fit(self, residuals: Floats, weights: Floats) -> None:
        """Fit by weighted least squares, and take the fit off the residuals."""
        y, w = (
            part.T[self.blocks].reshape(len(self.blocks), 1, -1) for part in (residuals, weights)
        )
        weighted = self.design * w
        normal = weighted @ self.design.mT + self.ridge
        self.values = np.linalg.solve(normal, weighted @ y.mT).mT
        residuals.T[self.blocks] -= (self.values @ self.design).reshape(*self.blocks.shape, -1)

    def collect(self, linear: Floats, curvature: Floats) -> tuple[np.ndarray, Floats]:
        """Add the terms of low degree to the quadratic form, and return the others."""
        factors, coefficients = [], []
        for term, values in zip(self.terms, self.values[:, 0].T, strict=True):
            places = self.blocks[:, term]
            if len(term) == 1:
                linear[places[:, 0]] = values
            elif len(term) == 2:
                curvature[*places.T] -= values
                curvature[*places.T[::-1]] -= values
            else:
                padding = (0, 0), (0, DEGREE - len(term))
                factors.append(np.pad(places, padding, constant_values=len(linear)))
                coefficients.append(values)
        return np.vstack(factors), np.hstack(coefficients)
