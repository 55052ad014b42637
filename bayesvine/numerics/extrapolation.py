"""Equally likely values that stand for an empirical distribution, even beyond a censoring limit."""

import numpy as np
from scipy import optimize, special

from ..support.arrays import Floats
from .intervals import Intervals
from .turnbull import Turnbull

XI_SPREAD = 0.25  # the standard deviation of the shapes of tails that are met in practice


def representatives(estimate: Turnbull, discrete: bool = False) -> Floats:
    """Return as many sorted values as there are cells that are not missing.

    The data do not say where the mass lies inside an atom that is a range. It is spread evenly
    over a finite one, and follows a generalised Pareto tail into one without end. A discrete
    column has it on one value.
    """
    n, (atoms, mass) = len(estimate.weights), (estimate.atoms, estimate.mass)
    through, levels = np.cumsum(mass), (np.arange(n) + 0.5) * (mass.sum() / n)
    k = np.minimum(np.searchsorted(through, levels), len(mass) - 1)
    lower, upper, x = atoms.lower[k], atoms.upper[k], atoms.upper[k].copy()
    above, below = np.isposinf(upper), np.isneginf(lower)
    if discrete:
        gap = np.diff(np.unique(estimate.cells.typical())).min(initial=np.inf)
        return np.where(above, np.round(lower + (gap if 1e-9 < gap < np.inf else 1), 12), x)
    rest = (through[k] - levels) / mass[k]  # the share of the atom that lies higher
    ranges = ~(above | below) & (np.nextafter(lower, np.inf) < upper)
    x[ranges] -= (rest * np.where(ranges, upper - lower, 0))[ranges]
    if above.any():
        x[above] = _tail(estimate, rest[above])
    if below.any() and upper[0] > 0:  # under a limit of detection
        x[below] *= 1 - rest[below]
    elif below.any():
        mirrored = Intervals(-estimate.cells.upper, -estimate.cells.lower)[estimate.seen]
        x[below] = -_tail(Turnbull(mirrored, estimate.weights), 1 - rest[below])
    return x


def beyond(estimate: Turnbull) -> float:
    """Return the share of the mass that lies beyond every limit, where no value was seen."""
    endless = np.isinf(estimate.atoms.lower) | np.isinf(estimate.atoms.upper)
    return float(estimate.mass[endless].sum() / estimate.mass.sum())


def _tail(estimate: Turnbull, probabilities: Floats) -> Floats:
    """Return the values that have these probabilities of being exceeded, if the last limit is."""
    atoms, share = estimate.atoms, estimate.mass[-1] / estimate.mass.sum()
    span = min(max(share, 0.1 - share, 0.05, 5 / len(estimate.weights)), 0.6 * (1 - share))
    limit, k = atoms.lower[-1], np.searchsorted(estimate.levels, 1 - share - span)
    lower_atoms = atoms.upper[:k][atoms.upper[:k] < limit]
    if not len(lower_atoms):
        raise ValueError(
            "Nearly all its values are censored, so the data do not give it a shape. "
            "Choose a parametric margin."
        )
    start, cells = lower_atoms[-1], estimate.cells[estimate.seen]
    rows = (cells.upper > start) & (cells.lower >= start)
    cells, w = cells[rows], estimate.weights[rows]
    ended = np.isfinite(cells.upper)
    y = (np.where(ended, 0.5 * (cells.lower + cells.upper), cells.lower) - start) / (limit - start)
    scale, xi = _pareto(y, ended, w)
    depth = -np.log(probabilities)
    return limit + (limit - start) * (scale + xi) * depth * special.exprel(xi * depth)


def _pareto(y: Floats, ended: np.ndarray, w: Floats) -> tuple[float, float]:
    """Fit a generalised Pareto law to excesses that are censored unless ``ended``.

    A short stretch of a tail says little about its shape, so a normal prior draws that toward 0.
    """
    events = max(float(w @ ended), 0.5)

    def scale_at(rate: float) -> float:  # the best, where xi / scale is the rate
        return float(w @ (np.log1p(rate * y) / rate if rate else y)) / events

    def loss(s: float) -> float:
        scale = scale_at(rate := np.expm1(s) / reach)
        deviance = events * np.log(scale) + (w * ended) @ np.log1p(rate * y)
        return deviance + 0.5 * (rate * scale / XI_SPREAD) ** 2

    reach = max(y.max(), 1.0)
    rate = float(np.expm1(optimize.minimize_scalar(loss, bounds=(-2, 12)).x)) / reach
    return scale_at(rate), rate * scale_at(rate)
