"""Correct margins for cells that are missing at random, given the other columns.

The values that were seen are then no fair sample of their column. So each margin is moved until it
fits the seen values together with the missing ones, as a working vine imputes those. That vine is
selected from the data alone, so that every model of one table has the same margins. The margins'
and the vine's estimating equations are solved together, which also gives each row's influence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..compiler.assembler import Gradient
from ..margins.base import Adjustment, Marginal
from ..margins.fitting import FittedColumn
from ..margins.steps import steps_of
from ..multivariate.cells.integral import Integral
from ..multivariate.cells.nodes import Integrand
from ..multivariate.cells.terms import Terms
from ..numerics.intervals import Intervals
from ..numerics.optimise import jacobian
from ..numerics.parameter_space import ParameterSpace
from ..support.arrays import Floats
from ..support.messages import collecting, working
from ..tables.cells import copula_table
from ..vines.selection.select import select
from ..vines.vine import Vine, vine_spec

_FIRST = "independence", "gaussian"
_WORKING = (*_FIRST, "student", "clayton", "gumbel", "frank")
_HARMLESS = 0.1  # times the root of the rows: so few gaps move a mean by less than its error / 4
_MANY = 0.2  # as a share of a column
_SETTLED = 0.03  # a change in a CDF that would not change the working vine
_LOOSE = 0.25  # a standard error of a CDF that shows the equations to be nearly singular


def correct_for_missing(columns: Sequence[FittedColumn], progress: bool) -> list[Marginal]:
    """Return the margins, of which those with missing cells have been corrected."""
    marginals, n = [column.marginal for column in columns], len(columns[0].cells.upper)
    gappy = [j for j, c in enumerate(columns) if c.cells.missing.sum() > _HARMLESS * n**0.5]
    if not gappy:
        return marginals
    found = {j: c.marginal.adjustment(c.cells, c.discretisation) for j, c in enumerate(columns)}
    adjustments = {j: adjustment for j, adjustment in found.items() if adjustment is not None}
    if not (gappy := [j for j in gappy if j in adjustments]):
        return marginals
    points = {j: adjustment.start for j, adjustment in adjustments.items()}
    # Margins that are far off would mislead the choice of families, so a Gaussian vine goes first.
    far = max(columns[j].cells.missing.mean() for j in gappy) > _MANY
    with working("Correcting the margins for missing cells", None, progress):
        for families in [_FIRST] * int(far) + [_WORKING] * 3:
            system = _System(columns, marginals, adjustments, points, families)
            points, solved = system.solve(gappy)
            moves = [
                _move(adjustments[j], points[j], marginals[j], columns[j].cells) for j in gappy
            ]
            for j in gappy:
                marginals[j] = adjustments[j].marginal(points[j])
            if families is _WORKING and max(moves) < _SETTLED:
                break
        influences = system.influences(points)
    for j in gappy:
        marginals[j] = adjustments[j].marginal(points[j], influences[j])
        if not solved or _error(adjustments[j], points[j], influences[j]) > _LOOSE:
            marginals[j].warnings.append(
                "The correction of its margin for missing cells did not converge, so it may be "
                "biased. Try another margin, or leave out the columns that are mostly missing."
            )
    return marginals


def _move(adjustment: Adjustment, point: Floats, before: Marginal, cells: Intervals) -> float:
    """Return the largest change that a point makes to the probability below a cell."""
    new, old = adjustment.rows(adjustment.cells, point)[1], before.log_odds(cells)
    return float(np.abs(special.expit(new.upper) - special.expit(old.upper)).max())


def _error(adjustment: Adjustment, point: Floats, influence: Floats) -> float:
    """Return the largest standard error of the probability below a cell."""

    def levels(x: Floats) -> Floats:
        return special.expit(adjustment.rows(adjustment.cells, x)[1].upper)

    slopes = jacobian(levels, point, *adjustment.box)
    return float(np.sqrt(np.max(np.sum(slopes @ (influence.T @ influence) * slopes, axis=1))))


class _System:
    """The estimating equations, on rows that have been completed near the current margins.

    Its unknowns are the points of the margins by column, and under -1 the vine's parameters.
    """

    def __init__(
        self,
        columns: Sequence[FittedColumn],
        marginals: Sequence[Marginal],
        adjustments: dict[int, Adjustment],
        points: dict[int, Floats],
        families: Sequence[str],
    ) -> None:
        cells = Intervals.side_by_side([column.cells for column in columns])
        ends = Intervals.side_by_side(
            [m.log_odds(cells.column(j)) for j, m in enumerate(marginals)]
        )
        hidden = np.column_stack([column.discretisation.hidden(column.cells) for column in columns])
        with collecting():  # the model's own selection says what the user should know
            table = copula_table(ends, hidden, tuple(range(len(columns))))
            self.vine: Vine = select(table, families, truncation="auto", progress=False)
        self.spec, theta = vine_spec(self.vine), self.vine.parameters
        self.space = ParameterSpace(list(self.spec.specification.values()), {})
        stepped = [j for j, column in enumerate(columns) if column.discretisation.stepped]

        def steps(j: int) -> Intervals:
            return steps_of(marginals[j], columns[j].discretisation)

        # Every gap needs nodes, even a closed one: its values enter the margin's equations.
        integrand = Integrand.over(self.spec, ends, cells.missing, theta, stepped, steps)
        alike = not any(marginal.covariate_names for marginal in marginals)
        integral = Integral(replace(integrand, open=cells.missing), alike, 0.25)
        self.nodes, self.runs = integral.nodes, integral.runs
        self.copies, self.ends = np.bincount(self.runs), self.nodes.ends(ends)
        self.terms = Terms(self.spec, self.ends, shared=False)
        self.adjustments, self.gaps = dict(adjustments), cells.missing[self.nodes.rows]
        self.points = {j: points[j] for j in adjustments} | {-1: self.space.working(theta)}
        # Imputed values stay where they are while a margin moves, and its density reweighs them.
        self.cells, self.index, self.offsets = {}, {}, {}
        for j, adjustment in adjustments.items():
            gaps, seen = self.gaps[:, j], adjustment.cells[~cells.missing[:, j]]
            rows = np.flatnonzero(~cells.missing[:, j]), self.nodes.rows[gaps]
            imputed = adjustment.take(rows[1]).cells_at(self.ends[gaps, j], points[j])
            self.adjustments[j] = adjustment.take(np.concatenate(rows))
            both = Intervals(np.r_[seen.lower, imputed.lower], np.r_[seen.upper, imputed.upper])
            self.cells[j] = both
            self.index[j] = (np.cumsum(~cells.missing[:, j]) - 1)[self.nodes.rows]
            self.index[j][gaps] = len(seen.upper) + np.arange(gaps.sum())
            # Without gaps the margin must stay as it was fitted.
            self.offsets[j] = adjustment.take(rows[0]).scores(seen, adjustment.start).sum(axis=0)
        self._last: dict[int, tuple[bytes, tuple[Floats, Intervals, Floats]]] = {}
        self._first = {j: self._column(j, points[j])[0] for j in adjustments}

    def _box(self, j: int) -> tuple[Floats, Floats]:
        return self.adjustments[j].box if j >= 0 else (self.space.lower, self.space.upper)

    def _column(self, j: int, point: Floats) -> tuple[Floats, Intervals, Floats]:
        """Return the log-likelihoods, the log-odds and the scores of a column, by node."""
        if self._last.get(j, (None,))[0] != point.tobytes():
            adjustment, index = self.adjustments[j], self.index[j]
            loglik, ends = adjustment.rows(self.cells[j], point)
            scores = adjustment.scores(self.cells[j], point)
            self._last[j] = (
                point.tobytes(),
                (np.maximum(loglik[index], -1e9), ends[index], scores[index]),
            )
        return self._last[j][1]

    def _evaluated(self, points: dict[int, Floats]) -> tuple[list[Floats], Floats]:
        """Return the input of the terms, and each node's share of its row."""
        log_ratio = np.zeros(len(self.gaps))
        for j in self.adjustments:
            loglik, ends, _ = self._column(j, points[j])
            self.ends.lower[:, j], self.ends.upper[:, j] = ends.lower, ends.upper
            log_ratio += self.gaps[:, j] * (loglik - self._first[j])
        columns = self.terms.columns(self.ends)
        terms = self.terms(columns, self.space.natural(points[-1]))
        return columns, self.nodes.totals(terms + log_ratio)[1]

    def _equations(self, points: dict[int, Floats], blocks: Sequence[int]) -> Floats:
        columns, shares = self._evaluated(points)
        seeds, theta = shares * self.copies[self.nodes.segments], self.space.natural(points[-1])
        slopes = self.terms.pullback(columns, theta, seeds, Gradient.PARAMETERS)[2]
        sums = [
            seeds @ self._column(j, points[j])[2]
            - self.offsets[j]
            + self.adjustments[j].pull(points[j])
            for j in blocks[:-1]
        ]
        return np.concatenate([*sums, self.space.pull(points[-1], slopes)])

    def _unpacked(self, x: Floats, blocks: Sequence[int]) -> dict[int, Floats]:
        parts = np.split(x, np.cumsum([len(self.points[j]) for j in blocks[:-1]]))
        return self.points | dict(zip(blocks, parts, strict=True))

    def _packed(self, blocks: Sequence[int]) -> list[Floats]:
        """Return the unknowns end to end, and their two bounds."""
        parts = zip(*((self.points[j], *self._box(j)) for j in blocks), strict=True)
        return list(map(np.concatenate, parts))

    def solve(self, gappy: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        """Move these columns' margins and the vine to a root, and tell whether one was found."""
        blocks, n = [*gappy, -1], len(self.runs)
        start, lower, upper = self._packed(blocks)

        def residuals(step: Floats) -> Floats:  # on a bound, an equation may push against it
            x = np.clip(start + step - 1, lower, upper)
            return self._equations(self._unpacked(x, blocks), blocks) / n - (start + step - 1 - x)

        # The solver's differences and steps are relative, so the unknowns start at 1.
        options = {
            "xtol": 1e-5,
            "eps": 1e-9,
            "factor": 0.5 / len(start) ** 0.5,
            "diag": np.ones(len(start)),
        }
        found = optimize.root(residuals, np.ones(len(start)), options=options)
        self.points = self._unpacked(np.clip(start + found.x - 1, lower, upper), blocks)
        return self.points, bool(np.abs(found.fun).max() < 0.05 / n**0.5)

    def influences(self, points: dict[int, Floats]) -> dict[int, Floats]:
        """Return how each row moves each margin's point."""
        blocks = [*self.adjustments, -1]
        x, lower, upper = self._packed(blocks)
        free = (lower < x) & (x < upper)
        columns, shares = self._evaluated(points)
        by_theta = jacobian(
            lambda point: self.terms(columns, self.space.natural(point)), points[-1], *self._box(-1)
        )
        by_node = np.hstack([*(self._column(j, points[j])[2] for j in blocks[:-1]), by_theta])
        scores = np.add.reduceat(shares[:, None] * np.nan_to_num(by_node), self.nodes.starts)[
            self.runs
        ]

        def equations(moved: Floats) -> Floats:
            whole = x.copy()
            whole[free] = moved
            return self._equations(self._unpacked(whole, blocks), blocks)[free]

        slopes = jacobian(equations, x[free], lower[free], upper[free], one_sided=True).T
        scale = np.sqrt(np.maximum(np.abs(np.diag(slopes)), 1e-9))
        inverse = np.linalg.pinv(slopes / np.outer(scale, scale), 1e-6) / np.outer(scale, scale)
        influence = np.zeros_like(scores)
        influence[:, free] = -(scores - scores.mean(axis=0))[:, free] @ inverse
        return {j: own.T for j, own in self._unpacked(influence.T, blocks).items()}
