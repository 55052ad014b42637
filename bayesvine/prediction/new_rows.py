"""Rows that a model has not seen, as its margins see them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..likelihood.appended_rows import check_appended
from ..likelihood.margins import Margins
from ..likelihood.model_spec import ModelSpec
from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..tables.cells import read_cells
from ..tables.frames import Table, check_aligned
from .margin import PredictiveMargin


class RowMargins(Protocol):
    """What gives each column's law in some rows of a series, under a draw."""

    def along(self, draw: Any, series: Floats, rows: Any) -> list[PredictiveMargin]: ...


class NewRows:
    """Rows for one model. In a model in time they follow what it has seen.

    Attributes
    ----------
    cells, values, covariates
        The rows, in the order of the model's columns. A value is NaN unless it is exact.
    integrated
        Whether their densities need a numerical integral.
    """

    def __init__(
        self,
        model: ModelSpec,
        margins: Sequence[PredictiveMargin],
        rows: Table,
        censored: Any,
        covariates: Any,
    ) -> None:
        table = rows.matched(model.columns)
        (limits, above), columns = read_cells(table, censored), []
        for j, margin in enumerate(margins):
            exact, own = limits.exact[:, j], margin.discretisation
            one_value = own.cells(np.nan_to_num(table.values[:, j]))
            ranges = own.widened(limits[:, j], above[:, j])
            pairs = (one_value.lower, ranges.lower), (one_value.upper, ranges.upper)
            columns.append(Intervals(*(np.where(exact, *pair) for pair in pairs)))
        self.cells = Intervals.side_by_side(columns)
        n, self.values = len(table.values), np.where(limits.exact, limits.upper, np.nan)
        check_values(model.margins, replace(table, values=self.values))
        if model.in_time:
            check_appended(model.seen, table)
        model.refuse_gaps(table, limits)
        check_aligned(covariates, table.index, "The covariates'")
        self.covariates = model.covariates.future(covariates, n, np.arange(n))
        self._series = np.vstack([model.history, self.values])
        hidden = (m.discretisation.hidden(self.cells.column(j)) for j, m in enumerate(margins))
        self.integrated = len(margins) > 2 and any(column.any() for column in hidden)
        self._usual: tuple[Floats, Intervals] | None = None

    def under(self, margins: RowMargins, draw: int | None, full: bool) -> tuple[Floats, Intervals]:
        """Return the margins' part of each row's log-density, and the cells' log-odds."""
        if draw is None and self._usual is not None:
            return self._usual
        rows = np.arange(len(self._series) - len(self.values), len(self._series))
        total, ends = np.zeros(len(rows)), []
        for j, own in enumerate(margins.along(draw, self._series, rows)):
            margin = own.at(self.covariates)
            ends.append(margin.ends(cells := self.cells.column(j)))
            total += margin.log_mass(cells) if full else 0
        found = total, Intervals.side_by_side(ends)
        if draw is None:
            self._usual = found
        return found


def check_values(margins: Margins, table: Table) -> None:
    """Refuse values that cannot be meant for their margins."""
    for j, marginal in enumerate(margins.marginals):
        marginal.check(Table(table.values[:, [j]], table.columns[j : j + 1], table.index))
