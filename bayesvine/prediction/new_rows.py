"""Rows that a model has not seen, as its margins see them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..likelihood.appended_rows import check_appended
from ..likelihood.margins import Margins
from ..likelihood.model_spec import ModelSpec
from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..tables.cells import read_cells
from ..tables.discretisation import Discretisation
from ..tables.frames import Table, check_aligned
from .margin import PredictiveMargin


class RowMargins(Protocol):
    """What gives each column's law in some rows of a series, under a draw."""

    def along(self, draw: Any, series: Floats, rows: Any) -> list[PredictiveMargin]: ...


class NewRows:
    """Rows for one model, from each cell's closed range. In time they follow what it has seen.

    Attributes
    ----------
    cells, values, covariates
        The rows, in the order of the model's columns. A value is NaN unless it is exact.
    hidden
        Which cells are missing or censored.
    """

    def __init__(
        self,
        model: ModelSpec,
        limits: Intervals,
        covariates: pd.DataFrame,
        above: Any = False,
    ) -> None:
        self.values, self.covariates, columns = limits.series, covariates, []
        self._discretisations = model.margins.steps_and_ties
        above = np.broadcast_to(above, self.values.shape)
        for j, own in enumerate(self._discretisations):
            one_value = own.cells(np.nan_to_num(self.values[:, j]))
            ranges = own.widened(limits[:, j], above[:, j])
            pairs = (one_value.lower, ranges.lower), (one_value.upper, ranges.upper)
            columns.append(Intervals(*(np.where(limits.exact[:, j], *pair) for pair in pairs)))
        self.cells = Intervals.side_by_side(columns)
        each = zip(self._discretisations, columns, strict=True)
        self.hidden = np.column_stack([own.hidden(cells) for own, cells in each])
        self._series = np.vstack([model.history, self.values]) if model.in_time else self.values
        self._usual: tuple[Floats, Intervals] | None = None

    @classmethod
    def read(
        cls,
        model: ModelSpec,
        rows: Table,
        censored: Any,
        covariates: Any,
    ) -> NewRows:
        """Check a user's rows."""
        table, n = rows.matched(model.columns), len(rows.values)
        limits, above = read_cells(table, censored)
        check_values(model.margins, replace(table, values=limits.series))
        if model.in_time:
            check_appended(model.seen, table)
        model.refuse_gaps(table, limits)
        check_aligned(covariates, table.index, "The covariates'")
        known = model.covariates.future(covariates, n, np.arange(n))
        return cls(model, limits, known, above)

    @classmethod
    def fitted(cls, model: ModelSpec) -> NewRows:
        """Return the rows of a model that is not in time, as if they were new."""
        data, rows = model.data, model.covariates.rows.reindex(range(len(model.data)))
        own = model.margins.discretisations
        return cls(model, _limits(own, data.cells, data.hidden, data.table.values), rows)

    @property
    def integrated(self) -> bool:
        """Whether their densities need a numerical integral."""
        return self.hidden.shape[1] > 2 and bool(self.hidden.any())

    @cached_property
    def limits(self) -> Intervals:
        """The least and the greatest value that each cell can hold."""
        return _limits(self._discretisations, self.cells, self.hidden, self.values)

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


def _limits(
    discretisations: Sequence[Discretisation], cells: Intervals, hidden: Any, values: Floats
) -> Intervals:
    with np.errstate(invalid="ignore"):
        ends = np.transpose(
            [own.extremes(cells.column(j)) for j, own in enumerate(discretisations)], (1, 2, 0)
        )
    ends = np.where(np.isinf(both := np.array([cells.lower, cells.upper])), both, ends)
    return Intervals(*np.where(hidden | np.isnan(values), ends, values))


def check_values(margins: Margins, table: Table) -> None:
    """Refuse values that cannot be meant for their margins."""
    for j, marginal in enumerate(margins.marginals):
        marginal.check(Table(table.values[:, [j]], table.columns[j : j + 1], table.index))
