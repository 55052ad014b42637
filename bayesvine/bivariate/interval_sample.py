"""The data of one pair copula, where some cells are intervals."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..compiler.assembler import Gradient
from ..compiler.program import Program
from ..compiler.scales import Scale
from ..numerics.intervals import Intervals
from ..numerics.ranks import distinct_rows
from ..support.arrays import Floats
from .cells import Extent, edge_program, score_program
from .rotation import Rotated
from .sample import Column, Sample


class IntervalColumn(Column):
    """Cells of log-odds. As a plain column it holds their middles.

    Attributes
    ----------
    hidden
        The rows in which the variable's value is not known.
    blurred
        The rows in which that of a variable that it is conditioned on is not.
    """

    def __init__(
        self, ends: Intervals, hidden: NDArray[np.bool_], blurred: NDArray[np.bool_] | bool = False
    ) -> None:
        super().__init__(ends.at(), Scale.LOGIT)
        self.ends, self.hidden, self.blurred = ends, hidden, blurred
        self.extent = Extent.of(ends.exact)

    def paired(self, other: Column, weights: Floats) -> Sample:
        assert isinstance(other, IntervalColumn)
        # A row that lacks a conditioning value would show dependence that the value explains.
        silent = self.blurred | other.blurred | self.ends.whole | other.ends.whole
        return IntervalSample(self, other, weights * ~silent)


class IntervalSample(Sample):
    """Two columns of cells."""

    first: IntervalColumn
    second: IntervalColumn

    @cached_property
    def _ends(self) -> Floats:
        cells = self.first.ends, self.second.ends
        return np.array([end for cell in cells for end in (cell.lower, cell.upper)]).T

    def _part(self, rows: NDArray[np.intp], weights: Floats) -> IntervalSample:
        a, b = (IntervalColumn(c.ends[rows], c.hidden[rows]) for c in (self.first, self.second))
        return IntervalSample(a, b, weights)

    @cached_property
    def _distinct(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return distinct_rows(self._ends)

    @cached_property
    def merged(self) -> Sample:
        rows, inverse = self._distinct
        weights = np.bincount(inverse, self.weights)
        rows, weights = rows[weights > 0], weights[weights > 0]
        points = self.first.ends.exact[rows].astype(int) + self.second.ends.exact[rows]
        if len(rows) and (points == 2).all():
            first, second = (
                Column(c.ends.upper[rows], Scale.LOGIT) for c in (self.first, self.second)
            )
            return Sample(first, second, weights)
        order = np.argsort(points, kind="stable")  # rows of one kind share their lanes' branches
        return self._part(rows[order], weights[order])

    @cached_property
    def points(self) -> Sample:
        rows, rng = self.weights > 0, np.random.default_rng(0)
        # Even spread keeps every rectangle's probability, and adds no dependence inside it.
        first, second = (
            Column(column.ends[rows].at(rng.logistic(size=rows.sum())), Scale.LOGIT)
            for column in (self.first, self.second)
        )
        return Sample(first, second, self.weights[rows])

    def likelihood(self, rotated: Rotated, scores: bool = False) -> tuple[Program, Floats]:
        return score_program(rotated), self._ends

    def differentiable(self, rotated: Rotated) -> tuple[Program, Floats]:
        return edge_program(rotated, self.first.extent, self.second.extent, (0,)), self._ends

    def slopes(self, rotated: Rotated, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        program, ends = self.differentiable(rotated)
        terms, slopes, _ = program.pullback(ends, parameters, self.weights[:, None], Gradient.ALL)
        return terms[:, 0], slopes[:, ::2], slopes[:, 1::2]

    @cached_property
    def rho(self) -> float:
        # Under independence the middles are uncorrelated, whatever the cells; their ranks are not.
        u, v = (special.expit(c.on(Scale.LOGIT)) for c in (self.first, self.second))
        u, v = (x - self.weights @ x / self.size for x in (u, v))
        scale = np.sqrt((self.weights @ u**2) * (self.weights @ v**2))
        return float(self.weights @ (u * v) / scale) if scale > 1e-12 else 0.0

    @cached_property
    def size(self) -> float:
        return max(float(self.weights.sum()), 2.0)

    @cached_property
    def tau(self) -> float:
        return float(np.arcsin(np.clip(2 * np.sin(np.pi / 6 * self.rho), -1, 1)) * 2 / np.pi)

    @property
    def z(self) -> float:
        return self.rho * (self.size - 1) ** 0.5

    @property
    def tail(self) -> float:
        return self.points.tail if self.weights.any() else 0.0

    def conditionals(self, rotated: Rotated, parameters: Floats) -> tuple[Column, Column]:
        a, b = self.first, self.second
        if rotated.independent:
            return a, b
        rows, inverse = self._distinct if parameters.ndim == 1 else (slice(None), slice(None))
        program = edge_program(rotated, a.extent, b.extent, (1, 2, 3, 4))
        ends, blurred = program(self._ends[rows], parameters)[inverse].T, a.blurred | b.blurred
        return (
            IntervalColumn(Intervals(*ends[:2]), a.hidden, blurred | b.hidden),
            IntervalColumn(Intervals(*ends[2:]), b.hidden, blurred | a.hidden),
        )
