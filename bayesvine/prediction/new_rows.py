"""The log-density of rows that a model has not seen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from ..likelihood.appended_rows import check_appended
from ..likelihood.processes.base import Dependence
from ..likelihood.rows import row_likelihood
from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..tables.cells import read_cells
from ..tables.frames import Table, check_aligned
from .model_draws import Draw, Draws, ModelDraws


class NewRows:
    """Rows as one model's margins see them. In a model in time they follow what it has seen.

    Attributes
    ----------
    table, cells
        The rows, in the order of the model's columns.
    """

    def __init__(self, one: ModelDraws, rows: Table, censored: Any, covariates: Any) -> None:
        model, self.table = one.model, rows.matched(one.columns)
        table, dependence, margins = self.table, model.dependence, one.margins_under(None)
        (limits, above), columns = read_cells(table, censored), []
        for j, margin in enumerate(margins):
            exact, x = limits.exact[:, j], np.nan_to_num(table.values[:, j])
            one_value, ranges = (
                margin.discretisation.cells(x),
                margin.discretisation.widened(limits[:, j], above[:, j]),
            )
            pairs = (one_value.lower, ranges.lower), (one_value.upper, ranges.upper)
            columns.append(Intervals(*(np.where(exact, *pair) for pair in pairs)))
        self.cells, marginals = Intervals.side_by_side(columns), model.margins.marginals
        check_uniform(one, table, limits.exact)
        if model.in_time:
            check_appended(model.seen, table)
            table.refuse(
                ~limits.exact & [not dependence.static or m.name == "garch" for m in marginals],
                "Under GARCH margins, lags or dynamic dependence each row is needed for the next, "
                "so none can be missing or censored. Fill it in, or pass only the rows before it.",
            )
        check_aligned(covariates, table.index, "The covariates'")
        n, self._values = len(table.values), np.where(limits.exact, limits.upper, np.nan)
        self._covariates = dependence.future(covariates, n, np.arange(n))
        self._series = np.vstack([model.history, self._values])
        hidden = (m.discretisation.hidden(self.cells.column(j)) for j, m in enumerate(margins))
        self.integrated = len(margins) > 2 and any(column.any() for column in hidden)
        self._usual: tuple[Floats, Intervals] | None = None

    def _marginal(self, one: ModelDraws, draw: Draw, full: bool) -> tuple[Floats, Intervals]:
        """Return the margins' part of each row's log-density, and the cells' log-odds."""
        if draw is None and self._usual is not None:
            return self._usual
        rows = np.arange(len(self._series) - len(self._values), len(self._series))
        total, ends = np.zeros(len(rows)), []
        for j, margin in enumerate(one.margins_along(draw, self._series, rows)):
            ends.append(margin.ends(cells := self.cells.column(j)))
            total += margin.log_mass(cells) if full else 0
        found = total, Intervals.side_by_side(ends)
        if draw is None:
            self._usual = found
        return found

    def scores(self, one: ModelDraws, draws: Draws, full: bool) -> Iterator[Floats]:
        """Yield the rows' log-densities under each draw of a model with the same margins.

        Unless ``full``, those stay as they were first fitted and only the copula's term counts.
        """
        model, likelihood = one.model, None
        dependence, joint = model.dependence, bool(model.margins.sampled)
        past = cache(lambda draw: one.past(draw, self._values))
        for draw in draws.tolist():
            own = draw if joint or (full and one.seed is not None) else None
            total, ends = self._marginal(one, own, full)
            if not dependence.static:  # a recursion takes a stale price at the middle of its step
                ends = Intervals(z := ends.at(), z)
            parts = one.part("theta", draw), one.part("coefficients", draw)
            theta, ends = dependence.onward(
                *parts, self._covariates, ends, partial(past, draw if joint else None)
            )
            if likelihood is None:
                cells = self.cells if dependence.static else ends
                margins = model.margins.with_cells(cells, ends)
                likelihood = row_likelihood(
                    model.copula_spec.transition, Dependence(), margins, theta
                )
            yield total + np.where(np.isneginf(total), 0, likelihood.pointwise(ends, theta))


def check_uniform(one: ModelDraws, table: Table, seen: Any = True) -> None:
    """Refuse values that are not copula data, in a column whose margin says that they are."""
    values = np.where(seen, table.values, 0.5)
    for j, marginal in enumerate(one.model.margins.marginals):
        if marginal.name == "uniform":
            Table(values[:, [j]], table.columns[j : j + 1], table.index).uniform()
