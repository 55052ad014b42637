"""The steps of a discrete margin, as a copula sees them."""

import numpy as np
from scipy import special

from ..numerics.intervals import OPEN, Intervals
from ..tables.discretisation import Discretisation
from .base import Distribution

_DEPTH = 14.0  # the log-odds at which a far tail begins


def steps_of(marginal: Distribution, discretisation: Discretisation) -> Intervals:
    """List the log-odds of a column's steps, in order.

    The narrowest count as points. Where every value is a step, each far tail counts as one.
    """
    x = marginal.quantile(special.expit(np.sinh(np.linspace(-1, 1, 4001) * np.arcsinh(_DEPTH))))
    cells = discretisation.cells(np.unique(x))
    cells = cells[np.unique(cells.upper, return_index=True)[1]]
    ends = Intervals(marginal.logit_cdf(cells.lower), marginal.logit_cdf(cells.upper))
    if not cells.exact.any():
        low, high = ends.lower[0], ends.upper[-1]
        ends = Intervals(np.r_[-OPEN, ends.lower, high], np.r_[low, ends.upper, OPEN])
    return ends[ends.lower < ends.upper]
