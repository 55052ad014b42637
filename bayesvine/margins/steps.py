"""The steps of a discrete margin, as a copula sees them."""

import numpy as np
from scipy import special

from ..numerics.intervals import OPEN, Intervals
from ..tables.discretisation import Discretisation
from .base import Distribution

_DEPTH = 14.0  # the log-odds at which a far tail begins
_NARROWEST, _MOST_BY_ROW = 1e-6, 200


def steps_of(marginal: Distribution, discretisation: Discretisation) -> Intervals:
    """List the log-odds of a column's steps, in order.

    The narrowest count as points. Where every value is a step, each far tail counts as one.
    A margin that has another law in each row gives a row of steps for each, padded with empty ones.
    """
    if (count := len(marginal.quantile(np.array([0.5])))) > 1:
        return _by_row(marginal, discretisation, count)
    x = marginal.quantile(special.expit(np.sinh(np.linspace(-1, 1, 4001) * np.arcsinh(_DEPTH))))
    cells = discretisation.cells(np.unique(x))
    cells = cells[np.unique(cells.upper, return_index=True)[1]]
    ends = Intervals(marginal.logit_cdf(cells.lower), marginal.logit_cdf(cells.upper))
    if not cells.exact.any():
        low, high = ends.lower[0], ends.upper[-1]
        ends = Intervals(np.r_[-OPEN, ends.lower, high], np.r_[low, ends.upper, OPEN])
    return ends[ends.lower < ends.upper]


def _by_row(marginal: Distribution, discretisation: Discretisation, count: int) -> Intervals:
    """Climb from each row's lower tail, one step at a time."""
    top, live, found = np.full(count, -_DEPTH), np.ones(count, bool), list[Intervals]()
    while live.any() and len(found) < _MOST_BY_ROW:
        x = marginal.quantile(special.expit(np.minimum(top, _DEPTH) + _NARROWEST))
        cells, far = discretisation.cells(x), top > _DEPTH
        lower = np.where(far, top, marginal.logit_cdf(cells.lower))
        upper = np.where(far, OPEN, marginal.logit_cdf(cells.upper))
        live &= ~cells.exact
        if not found:
            found.append(Intervals(np.full(count, -OPEN), np.where(live, lower, -OPEN)))
        found.append(Intervals(np.where(live, lower, OPEN), top := np.where(live, upper, OPEN)))
        live &= top < OPEN
    return Intervals.side_by_side(found)
