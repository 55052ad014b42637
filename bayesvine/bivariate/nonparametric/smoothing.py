"""Kernel estimates of a copula density on a grid, from binned data.

Each estimator returns the density at the knots, before its margins are made uniform, and its
effective number of parameters. That is the sum of each row's influence on its own log-density,
less what smoothing the two margins alone would spend, because they are known.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy  # which loads its slower parts only when they are used

from ...compiler.scales import Scale
from ...support.arrays import Floats
from ..sample import Sample
from .grid import MOST_KNOTS, knots, scores

_BINS, _REACH = 56, 5.5  # along each principal axis, which runs this many standard deviations out
_PSEUDO_ROWS = 3.0  # of a heavy-tailed density, which steady the estimate where there are no data
_AXIS = np.linspace(-_REACH, _REACH, _BINS)
_STEP = _AXIS[1] - _AXIS[0]
_PSEUDO = (1 + np.add.outer(_AXIS**2, _AXIS**2) / 5) ** -3.5
_PSEUDO *= _PSEUDO_ROWS / _PSEUDO.sum()


def probit(
    sample: Sample, bandwidth: float | None, quadratic: bool = False, amended: bool = False
) -> tuple[Floats, float]:
    """Smooth the normal scores with a Gaussian kernel, whose covariance is theirs times h**2.

    If ``quadratic``, the log-density is fitted by a local quadratic, not by a constant.
    """
    z, weights = sample.on(Scale.NORMAL), sample.weights
    axes = np.array([z[:, 0] + z[:, 1], z[:, 0] - z[:, 1]]) / math.sqrt(2)
    spread = np.maximum(np.sqrt(axes**2 @ weights / sample.size), 0.02)
    counts = _binned(axes / spread[:, None], weights)
    if bandwidth is None:
        factors = (0.6, 0.9, 1.3, 1.9, 3.0, 6.0) if quadratic else (0.5, 0.7, 1.0, 1.4, 2.0)
        rate = sample.size ** (-1 / (10 if quadratic else 6))
        trials = [max(factor * rate, 0.7 * _STEP) for factor in factors]
        bandwidth = max(trials, key=lambda h: _cross_validation(counts, h, quadratic))

    size = int(np.clip(6.5 / (0.6 * spread.min()) + 1, 30, MOST_KNOTS))
    line = scores(2 * size - 1) * math.sqrt(2)  # the knots' sums, and their differences
    log_density = _local(counts, line / spread[0], line / spread[1], bandwidth, quadratic)[0]
    i, j = np.indices((size, size))
    s, t = line[i + j], line[i - j + size - 1]
    values = np.exp(log_density[i + j, i - j + size - 1] + 0.5 * (s * s + t * t))
    values *= 2 * math.pi / spread.prod()
    if amended:
        bias = spread[0] ** 2 * (s * s - 1) + spread[1] ** 2 * (t * t - 1)
        values /= np.maximum(1 + 0.5 * bandwidth**2 * bias, 0.1)

    influence = _local(counts, _AXIS, _AXIS, bandwidth, quadratic)[2]
    margin = _margin_freedom(sample.size, bandwidth, quadratic)
    return values, max(float(np.sum(counts * np.minimum(influence, 1))) - 2 * margin + 1, 1.0)


def _binned(axes: Floats, weights: Floats) -> Floats:
    """Count rows by their nearest bin. A row beyond the bins counts in the outermost."""
    i, j = np.clip(np.rint((axes + _REACH) / _STEP), 0, _BINS - 1).astype(np.intp)
    return np.bincount(i * _BINS + j, weights, _BINS**2).reshape(_BINS, _BINS)


def _local(
    counts: Floats, s: Floats, t: Floats, h: float, quadratic: bool, left_out: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Return the log-density on a lattice, that without a row at the point, and its influence."""
    offsets = _AXIS - s[:, None], _AXIS - t[:, None]
    across, down = (np.exp(-0.5 * (x / h) ** 2) for x in offsets)
    rows = counts + _PSEUDO
    first = [(across * offsets[0] ** k) @ rows for k in range(3 if quadratic else 1)]
    mass = first[0] @ down.T + 1e-300

    def fit(mass: Floats) -> tuple[Floats, Floats]:
        if not quadratic:
            return np.log(mass / (2 * math.pi * h * h * rows.sum())), 1 / mass
        # A local quadratic is the Gaussian that has the kernel-weighted mean and covariance.
        a, b, aa, ab, bb = (moment / mass for moment in moments)
        floor = _STEP**2 / 12  # what binning hides
        aa = np.maximum(aa - a * a, floor)
        ab = ab - a * b
        bb = np.maximum(bb - b * b, floor)
        determinant = np.maximum(aa * bb - ab * ab, 0.02 * aa * bb)
        distance = np.abs(a * a * bb - 2 * a * b * ab + b * b * aa) / determinant
        height = np.log(mass / (2 * math.pi * rows.sum())) - 0.5 * np.log(determinant)
        return height - 0.5 * distance, (2 + 0.5 * distance**2) / mass

    orders = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)] if quadratic else []
    moments = [first[k] @ (down * offsets[1] ** m).T for k, m in orders]
    whole, influence = fit(mass)
    without = fit(np.maximum(mass - left_out * (counts > 0), 1e-3 * mass))[0] if left_out else whole
    return whole, without, influence


def _cross_validation(counts: Floats, h: float, quadratic: bool) -> float:
    """Return the leave-one-out log-likelihood."""
    whole, without, _ = _local(counts, _AXIS, _AXIS, h, quadratic, left_out=1.0)
    total = np.exp(whole).sum() * _STEP**2
    # A constant widens the margins too, which is no loss: they are made uniform afterwards.
    regained = 0.0 if quadratic else math.log1p(h * h) - h * h / (1 + h * h)
    return float(
        np.sum(counts * np.maximum(without, -25)) + counts.sum() * (regained - math.log(total))
    )


@cache
def _margin_freedom(n: float, h: float, quadratic: bool) -> float:
    """Return what the same smoother spends on n normal scores."""
    wide = 1 + h * h
    mass = n * h / math.sqrt(wide) * np.exp(-0.5 * _AXIS**2 / wide)
    influence = (1.5 + 0.5 * (_AXIS**2 * h * h / wide) ** 2 if quadratic else 1.0) / mass
    rows = n * _STEP * np.exp(-0.5 * _AXIS**2) / math.sqrt(2 * math.pi)
    return float(rows @ np.minimum(influence, 1))


def pyramid(sample: Sample, bandwidth: float | None) -> tuple[Floats, float]:
    """Smooth the uniforms with a square pyramid, whose half-width is ``bandwidth``.

    A row near an edge has its weight raised by the share of its pyramid that falls outside.
    """
    bins = 160
    u = np.minimum(sample.on(Scale.UNIFORM) * bins, bins - 1).astype(np.intp)
    counts = np.bincount(u[:, 0] * bins + u[:, 1], sample.weights, bins**2).reshape(bins, bins)

    def smooth(width: float) -> tuple[Floats, Floats]:
        reach = np.abs(np.arange(-int(width * bins), int(width * bins) + 1)) / bins
        kernel = width - np.maximum.outer(reach, reach)
        inside = scipy.signal.fftconvolve(np.ones_like(counts), kernel, "same")
        mass = np.maximum(scipy.signal.fftconvolve(counts / inside, kernel, "same"), 0)
        return mass + _PSEUDO_ROWS / bins**2, width / inside

    def cross_validation(width: float) -> float:
        mass, own = smooth(width)
        return float(np.sum(counts * np.log(np.maximum(mass - own, _PSEUDO_ROWS / bins**2))))

    trials = [factor * sample.size**-0.2 for factor in (0.15, 0.25, 0.4, 0.6, 1.0)]
    width = bandwidth or max(trials, key=cross_validation)
    mass, own = smooth(width)
    centres = (np.arange(bins) + 0.5) / bins
    points = np.clip(knots(int(np.clip(3 / width, 30, MOST_KNOTS))), centres[0], centres[-1])
    values = scipy.interpolate.RectBivariateSpline(centres, centres, mass, kx=1, ky=1)(
        points, points
    )
    freedom = float(np.sum(counts * np.minimum(own / mass, 1))) - 2 * 0.75 / width + 1
    return values * bins**2 / mass.sum(), max(freedom, 1.0)


ESTIMATORS: dict[str, Callable[[Sample, float | None], tuple[Floats, float]]] = {
    "local": lambda sample, bandwidth: probit(sample, bandwidth, quadratic=True),
    "probit": probit,
    "amended": lambda sample, bandwidth: probit(sample, bandwidth, amended=True),
    "pyramid": pyramid,
}
