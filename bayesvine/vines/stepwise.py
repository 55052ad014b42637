"""Draw from a vine one variable at a time, each given the whole cells of those before it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..bivariate.cells import Extent, edge_program
from ..bivariate.programs import pair_program
from ..compiler.scales import Scale
from ..numerics.intervals import Intervals
from ..numerics.newton import solve_rows
from ..support.arrays import Floats
from .wiring import Wiring


class Stepwise:
    """The conditional distributions so far, numbered as in `Skeleton`.

    Attributes
    ----------
    chains
        For each column, in the order of drawing, its edges to earlier ones.
    """

    def __init__(self, wiring: Wiring, order: Sequence[Hashable], theta: Floats) -> None:
        self._wiring, self._theta, self.chains = wiring, theta, wiring.chains(order)
        self._cells: dict[int, Intervals] = {}
        self._read = {source for sources in wiring.dependent.values() for source in sources}

    def _parameters(self, k: int) -> Floats:
        return self._theta[..., list(self._wiring.parameters[k])]

    def draw(self, column: int, p: Floats) -> Floats:
        """Return a column's log-odds, from those of its level given the earlier columns."""
        for k, side in reversed(self.chains[column]):
            if k in self._wiring.dependent:
                p = self._inverse(k, side, self._cells[self._wiring.dependent[k][1 - side]], p)
        return p

    def level(self, column: int, z: Floats) -> tuple[Floats, Floats]:
        """Invert `draw`; return the log-density too, as a copula's."""
        total = np.zeros(len(z))
        for k, side in self.chains[column]:
            if k in self._wiring.dependent:
                other, step = self._cells[self._wiring.dependent[k][1 - side]], 1 - 2 * side
                extents = (Extent.POINT, Extent.of(other.exact))[::step]
                program = edge_program(
                    self._wiring.rotated_families[k], extents[0], extents[1], (0, 2 + 2 * side)
                )
                first, second = ((z, z), (other.lower, other.upper))[::step]
                term, z = program(np.array([*first, *second]).T, self._parameters(k)).T
                total += term
        return z, total

    def _inverse(self, k: int, side: int, other: Intervals, p: Floats) -> Floats:
        rotated, theta, step = self._wiring.rotated_families[k], self._parameters(k), 1 - 2 * side
        inverse = pair_program(rotated, f"hinv{2 - side}", Scale.LOGIT, Scale.LOGIT)
        x = inverse(np.column_stack([p, other.at()][::step]), theta)[:, 0]
        if not len(wide := np.flatnonzero(~other.exact)):
            return x
        program = edge_program(rotated, *(Extent.POINT, Extent.WIDE)[::step], (0, 2 + 2 * side))

        def equations(now: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
            cell = other[rows := wide[rows]]
            first, second = ((now, now), (cell.lower, cell.upper))[::step]
            own = theta[rows] if theta.ndim == 2 else theta
            term, level = program(np.array([*first, *second]).T, own).T
            return level - p[rows], term + _log_logistic(now) - _log_logistic(level)

        x[wide] = solve_rows(equations, x[wide])
        return x

    def record(self, column: int, cells: Intervals) -> None:
        """Go on from a column's cells."""
        wiring, d = self._wiring, len(self.chains)
        self._cells[column] = cells
        for k, _ in self.chains[column]:
            new = d + 2 * k, d + 2 * k + 1
            if k in wiring.dependent and not self._read.isdisjoint(new):
                a, b = (self._cells[source] for source in wiring.dependent[k])
                extents = Extent.of(a.exact), Extent.of(b.exact)
                program = edge_program(wiring.rotated_families[k], *extents, (1, 2, 3, 4))
                ends = program(
                    np.array([a.lower, a.upper, b.lower, b.upper]).T, self._parameters(k)
                )
                self._cells |= {new[0]: Intervals(*ends.T[:2]), new[1]: Intervals(*ends.T[2:])}


def _log_logistic(z: Floats) -> Floats:
    return special.log_expit(z) + special.log_expit(-z)


class NextColumn:
    """One draw of `Stepwise`, as a calculation on rows: a level, then the earlier cells' ends."""

    outputs = 1

    def __init__(self, wiring: Wiring, order: Sequence[Hashable]) -> None:
        self._wiring, self._order = wiring, order

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        state = Stepwise(self._wiring, self._order, np.asarray(parameters, float))
        order = iter(state.chains)
        for lower, upper in zip(columns.T[1::2], columns.T[2::2], strict=True):
            state.record(next(order), Intervals(lower, upper))
        return state.draw(next(order), columns[:, 0])[:, None]
