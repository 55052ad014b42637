"""Which levels of the categories need a copula and margins of their own, and which can share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...margins.level_effects import Codes
from ...support.arrays import Floats
from .gaussian import WorkingRows

MOST_STRATA = 16  # in one latent class
_APART = 0.2  # the share of a column's variance between levels, from which a shift is too rough
_CHANCE = 0.005  # that levels which are alike are split


class Stratum(NamedTuple):
    """Some rows, and for each category the levels that lead there."""

    rows: Codes
    levels: tuple[NDArray[np.bool_], ...]


def strata(table: WorkingRows, whole: Stratum, fewest: int, most: int) -> Iterator[Stratum]:
    """Split rows by one category after another, into at ``most`` so many parts."""
    z, codes = normal_scores(table.x[whole.rows]), table.codes[whole.rows]
    splits = [
        _split(z, own, size, fewest, most) for own, size in zip(codes.T, table.sizes, strict=True)
    ]
    k = max(range(len(splits)), key=lambda k: splits[k][0], default=None)
    if k is None or splits[k][0] <= 0:
        yield whole
        return
    part_of = splits[k][1]
    for part in (parts := np.unique(part_of)):
        levels = list(whole.levels)
        levels[k] = levels[k] & (part_of == part)
        own = Stratum(whole.rows[levels[k][codes[:, k]]], tuple(levels))
        yield from strata(table, own, fewest, most // len(parts))


def normal_scores(x: Floats) -> Floats:
    """Return those of each column's ranks. NaN stays NaN."""
    ranks, seen = np.argsort(np.argsort(x, axis=0), axis=0), ~np.isnan(x)
    return special.ndtri(np.where(seen, (ranks + 0.5) / np.maximum(seen.sum(axis=0), 1), np.nan))


def _split(z: Floats, codes: Codes, size: int, fewest: int, most: int) -> tuple[float, Codes]:
    """Return what a split by one category gains, if anything, and each level's part."""
    counts, members = np.bincount(codes, minlength=size), codes == np.arange(size)[:, None]
    seen = members @ (1.0 * ~np.isnan(z))
    means, common = members @ np.nan_to_num(z) / (seen + 1), counts >= fewest
    leaders = [int(counts.argmax())] * bool(common.any())
    rest = ~common & (counts[~common].sum() >= fewest)  # enough to borrow from each other
    distances = np.linalg.norm(means - means[:, None], axis=2)
    while leaders and len(leaders) < min(common.sum(), most - rest.any()):
        nearest = np.where(common, distances[leaders].min(axis=0), -1)
        nearest[leaders] = -1
        leaders.append(int(nearest.argmax()))
    if most < 2 or len(leaders) + rest.any() < 2:
        return 0.0, codes[:0]
    part_of = np.where(rest, len(leaders), distances[leaders].argmin(axis=0))
    part_of[leaders] = range(len(leaders))
    parts = part_of[codes] == np.unique(part_of)[:, None]
    between = np.sum((parts @ np.nan_to_num(z)) ** 2 / (parts @ (1.0 * ~np.isnan(z)) + 1), axis=0)
    apart = np.max((between - 2 * len(parts)) / np.maximum(seen.sum(axis=0), 1)) > _APART
    unlike = _unlike(z - (means * (seen + 1) / np.maximum(seen, 1))[codes], parts)
    return (between.sum() + unlike if apart or unlike else 0.0), part_of


def _unlike(residuals: Floats, parts: NDArray[np.bool_]) -> float:
    """Return the chi-square of the parts' correlations and third moments; 0 if they are alike."""
    d, freedom = residuals.shape[1], len(parts) - 1
    values, variances, counts = np.moveaxis(
        np.array([_moments(residuals[rows]) for rows in parts]), 0, 1
    )
    mean, variance = (np.average(x, 0, counts) for x in (values, variances))
    second, third = np.sum(counts * (values - mean) ** 2, axis=0) / variance
    second = second[np.triu_indices(d, 1)]
    single = special.chdtrc(freedom, np.r_[second, third.ravel()].max()) * (len(second) + d * d)
    together = second.sum() > 2 * freedom * len(second) + 10
    return float(second.sum() + third.sum()) if single < _CHANCE or together else 0.0


def _moments(residuals: Floats) -> Floats:
    """Return the values, one row's variances, and the rows, of two measures of each pair.

    They are Fisher's z, and how the square of one goes with what it leaves of the other. Where
    the two are one column, that is its skewness.
    """
    seen, r = 1.0 * ~np.isnan(residuals), np.nan_to_num(residuals)
    counts = np.maximum(seen.T @ seen, 1)
    r = r / np.sqrt(np.maximum(np.sum(r * r, axis=0), 1e-9) / np.diag(counts))
    squares, alone = seen * (r * r - 1), np.eye(len(counts), dtype=bool)
    rho = np.where(alone, 0, np.clip(r.T @ r / counts, -0.999, 0.999))

    def mean(first: Floats, second: Floats) -> Floats:
        return first.T @ second / counts

    skew, fourth = mean(squares * r, seen), mean(r**4, seen)
    third = np.where(alone, skew, mean(squares, r) - rho * skew)
    noise = mean(squares**2, r * r) - 2 * rho * mean(squares**2 * r, r)
    noise = np.maximum(noise + rho**2 * mean((squares * r) ** 2, seen), 2 * (1 - rho**2))
    spread = mean(r * r, r * r) * (1 + rho**2 / 2) - rho * (mean(r**3, r) + mean(r, r**3))
    spread = np.maximum((spread + rho**2 / 4 * (fourth + fourth.T)) / (1 - rho**2) ** 2, 1)
    return np.array([[np.arctanh(rho), third], [spread, noise], [counts, counts]])
