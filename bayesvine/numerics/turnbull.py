"""The empirical distribution of values that may be known only to intervals.

References
----------
Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored and
truncated data. Journal of the Royal Statistical Society B 38, 290-295.
"""

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator, cg

from ..support.arrays import Floats
from .intervals import OPEN, Intervals


def clipped_logit(u: Floats) -> Floats:
    """Return the logit, with a finite stand-in for that of 0 or 1."""
    return np.clip(special.logit(np.clip(u, 0, 1)), -OPEN, OPEN)


class Turnbull:
    """The nonparametric MLE, which is Kaplan and Meier's under right-censoring.

    Attributes
    ----------
    atoms, mass
        The innermost intervals, in order, and the weight of rows that each holds.
    """

    def __init__(self, cells: Intervals, weights: Floats | None = None) -> None:
        self.cells, self.seen = cells, ~cells.missing
        own = cells[self.seen]
        self.weights = np.ones(len(own.upper)) if weights is None else weights[self.seen]
        lower = np.where(own.exact, np.nextafter(own.upper, -np.inf), own.lower)
        lefts, rights = np.unique(lower), np.unique(own.upper)
        nearest = lefts[np.searchsorted(lefts, rights) - 1]
        innermost = np.r_[True, rights[:-1] <= nearest[1:]]
        self.atoms = Intervals(nearest[innermost], rights[innermost])
        # Each cell holds the atoms from its start up to its stop.
        self._start = np.searchsorted(self.atoms.lower, lower)
        self._stop = np.searchsorted(self.atoms.upper, own.upper, "right")
        self._single = self._stop == self._start + 1
        self.mass = self._solved()

    def _in_cells(self, values: Floats) -> Floats:
        total = np.cumulative_sum(values, include_initial=True)
        return np.where(self._single, values[self._start], total[self._stop] - total[self._start])

    def _on_atoms(self, values: Floats) -> Floats:
        size = len(self.atoms.upper) + 1
        ends = (np.bincount(k, values, size) for k in (self._start, self._stop))
        return np.cumsum(np.subtract(*ends))[:-1]

    def _solved(self) -> Floats:
        size, w = len(self.atoms.upper), self.weights
        mass = np.bincount(self._start, w * self._single, size)
        if self._single.all():
            return mass
        if (self._stop[~self._single] == size).all():  # the product-limit formula
            leaving = np.bincount(self._start + self._single, w, size + 1)
            hazard = mass / np.maximum(np.cumsum(leaving[::-1])[::-1][1:], 1e-300)
            return w.sum() * hazard * np.r_[1, np.cumprod(1 - hazard)[:-1]]
        mass = np.ones(size)
        for _ in range(5000):  # each cell shares its weight among the atoms inside it
            share = w / np.maximum(self._in_cells(mass), 1e-12)
            mass, before = mass * np.maximum(self._on_atoms(share), 0), mass
            if np.abs(mass - before).max() < 1e-8:
                break
        return mass

    def log_odds(self) -> Intervals:
        """Return the log-odds of the cells' ends, and for an exact cell of its rank over n + 1."""
        total = np.cumulative_sum(self.mass, include_initial=True)
        below, through = np.zeros(len(self.seen)), np.full(len(self.seen), total[-1])
        below[self.seen], through[self.seen] = total[self._start], total[self._stop]
        rank = clipped_logit((0.5 * (below + through) + 0.5) / (self.mass.sum() + 1))
        ends = (clipped_logit(end / total[-1]) for end in (below, through))
        return Intervals(*(np.where(self.cells.exact, rank, end) for end in ends))

    @property
    def levels(self) -> Floats:
        """The CDF at the middle of each atom."""
        return (np.cumsum(self.mass) - 0.5 * self.mass) / self.mass.sum()

    def influence(self, values: Floats) -> Floats:
        """Return each row's influence on the mean of a function, given at the atoms."""
        mass, result = self.mass, np.zeros(len(self.seen))
        inside = np.maximum(self._in_cells(mass), 1e-12)

        def by_cell(a: Floats) -> Floats:
            return self._in_cells(mass * a) / inside

        a = values - mass @ values / mass.sum()
        if not self._single.all():
            # It is E[a | cell], for the a whose mean of that, given the value, is the function.
            root = np.sqrt(np.maximum(mass, 1e-12))

            def projected(x: Floats) -> Floats:
                return root * self._on_atoms(self.weights * by_cell(x / root) / inside)

            operator = LinearOperator((len(a), len(a)), projected, dtype=float)
            a = cg(operator, root * a, rtol=1e-9, maxiter=200)[0] / root
        result[self.seen] = by_cell(a) / mass.sum()
        return result
