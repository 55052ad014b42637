"""How far each level of some categories moves the mean and the spread of normal scores.

The effects add up over the categories. Each category's are shrunk toward 0 by empirical Bayes, so
that a rare level borrows from the others.

References
----------
Efron, B. and Morris, C. (1972). Limiting the risk of Bayes and empirical Bayes estimators, part II:
the empirical Bayes case. Journal of the American Statistical Association 67, 130-139.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..numerics.intervals import Intervals
from ..support.arrays import Floats

Codes = NDArray[np.intp]
_ROUNDS = 12
_LIMIT = 1.5  # the most standard errors by which a level's mean is shrunk
_PRIOR = 0.25  # the precision of the common shift, which a constant column would send to infinity
_NARROWEST = -2.5  # the logarithm of a spread


class Effects(NamedTuple):
    """Both have rows for the mean and the log of the spread, and a column for each level."""

    values: Floats
    errors: Floats


def mean_and_spread(total: Floats) -> tuple[Floats, Floats]:
    """Return what the sums of some rows' effects stand for."""
    return total[0], np.exp(np.maximum(total[1], _NARROWEST))


def slopes(scores: Intervals, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the cells' slopes in their standardised mean and log spread, and what each keeps.

    That is the share of an exact value's information about the mean.
    """
    low, high = (np.clip((end - mean) / spread, -30, 30) for end in (scores.lower, scores.upper))
    side = np.where(low + high > 0, -1, 1)  # to stay in the accurate tail
    mass = np.abs(special.ndtr(side * high) - special.ndtr(side * low))
    wide = (high - low > 1e-4) & (mass > 1e-200)
    left, right = (
        np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi) / np.where(wide, mass, 1) for x in (low, high)
    )
    first = np.where(wide, left - right, high)
    second = np.where(wide, low * left - high * right, high**2 - 1)
    return np.array([first, second]), np.clip(first**2 - second, 1e-3, 1)


def estimate(
    scores: Intervals, codes: Codes, guides: Sequence[Floats]
) -> tuple[Effects, list[Effects]]:
    """Return the common effect, and each category's. One that the data do not show is all 0.

    A category's means are shrunk toward a multiple of its guide, which has a number for each level.
    """
    sizes = map(len, guides)
    common, each = Effects(*np.zeros((2, 2))), [Effects(*np.zeros((2, 2, size))) for size in sizes]
    spreads = len(np.unique(scores.upper)) > 2  # two values say nothing of a spread

    def linearised(side: int) -> tuple[Floats, Floats]:
        """Return each row's step toward its own value, and the precision of that."""
        moved = sum(own.values[:, k] for own, k in zip(each, codes.T, strict=True))
        mean, spread = mean_and_spread(common.values[:, None] + moved)
        found, kept = slopes(scores, mean, spread)
        if not side:
            return spread * found[0] / kept, kept / spread**2
        information = 2 * np.mean(kept) ** 2
        precision = information**2 / max(np.mean(found[1] ** 2), information)
        return found[1] / information, np.full(len(kept), precision)

    for _ in range(_ROUNDS):
        for side in range(1 + spreads):
            steps, weights = linearised(side)
            total = weights.sum() + _PRIOR
            step = (weights @ steps - _PRIOR * common.values[side]) / total
            common.values[side] += np.clip(step, -0.5, 0.5)
            common.errors[side] = total**-0.5
            for own, k, guide in zip(each, codes.T, guides, strict=True):
                steps, weights = linearised(side)
                precisions = np.bincount(k, weights, own.values.shape[1])
                moves = np.bincount(k, weights * steps, len(precisions)) / (precisions + 1e-300)
                raw = own.values[side] + np.clip(moves, *((-0.5, 0.5) if side else (-4, 4)))
                own.values[side], own.errors[side] = _shrunk(
                    raw, precisions, guide * (not side), side
                )
    return common, each


def _shrunk(raw: Floats, precisions: Floats, guide: Floats, side: int) -> tuple[Floats, Floats]:
    """Return the posterior means and errors of some levels, about their own mean."""
    total, freedom = precisions.sum(), np.count_nonzero(precisions) - 1
    gaps, guide = (x - precisions @ x / total for x in (raw, guide))
    centre, errors = np.zeros((2, len(raw)))
    if (size := precisions @ guide**2) > 1e-9:
        centre, errors = (
            guide * max(float(precisions @ (guide * gaps) / size), 0),
            np.abs(guide) / size**0.5,
        )
        gaps, freedom = gaps - centre, freedom - 1
    squares = precisions * gaps**2
    # A spread is the noisier of the two, so it needs more evidence.
    if freedom < 1 or not (squares.sum() > 2 * freedom + side * 6 or squares.max() > 12):
        return centre, errors
    between = max(squares.sum() - freedom, 1) / (total - precisions @ precisions / total)
    variances, means = (
        1 / (precisions + 1 / between),
        gaps * precisions / (precisions + 1 / between),
    )
    reach = (np.inf if side else _LIMIT) / np.sqrt(precisions + 1e-300)
    return centre + np.clip(means, gaps - reach, gaps + reach), np.sqrt(variances + errors**2)
