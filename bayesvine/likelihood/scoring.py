"""The log-density of rows that a model has not seen."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..tables.cells import read_cells
from ..tables.foreign import with_row_labels
from ..tables.frames import Table, TableLike, check_aligned
from .predictor import Predictor
from .rows import row_likelihood
from .sequel import check_sequel


class NewRows:
    """Rows as one model's margins see them. In a model in time they follow what it has seen.

    Attributes
    ----------
    table, cells
        The rows, in the order of the model's columns.
    """

    def __init__(
        self, predictor: Predictor, data: TableLike, censored: Any, covariates: Any
    ) -> None:
        self.table = table = read_rows(predictor, data)
        self._margins, self._latest = predictor.margins, predictor.latest
        dependence = predictor.dependence
        limits, above = read_cells(table, censored)
        grains = enumerate(self._margins.grains)
        self.cells = Intervals.side_by_side(
            [g.widened(limits.column(j), above[:, j]) for j, g in grains]
        )
        for j, marginal in enumerate(self._margins.marginals):
            if marginal.name == "uniform":
                seen = np.where(self.cells.exact[:, j], table.values[:, j], 0.5)
                Table(seen[:, None], table.columns[j : j + 1], table.index).uniform()
        if predictor.in_time:
            check_sequel(predictor.seen, table)
            recursive = [not dependence.static or m.name == "garch" for m in self._latest]
            table.refuse(
                ~self.cells.exact & recursive,
                "Under GARCH margins, lags or dynamic dependence each row is needed for the next, "
                "so none can be missing or censored. Fill it in, or pass only the rows before it.",
            )
        check_aligned(covariates, table.index, "The covariates'")
        n = len(table.values)
        self._covariates = dependence.future(covariates, n, np.arange(n))
        self._last: dict[int, tuple[bytes, tuple[Floats, Intervals]]] = {}

    @property
    def integrated(self) -> bool:
        """Whether the rows' scores may need numerical integrals."""
        hidden = (g.hidden(self.cells.column(j)) for j, g in enumerate(self._margins.grains))
        return len(self.table.columns) > 2 and any(column.any() for column in hidden)

    def marginal(self, values: list[Floats]) -> tuple[Floats, Intervals]:
        """Return each cell's log-density or log-probability, and its log-odds."""
        margins, found = self._margins, []
        for j, own in enumerate(values):
            if j not in self._last or self._last[j][0] != own.tobytes():
                cells = margins.cells.column(j), self.cells.column(j)
                self._last[j] = own.tobytes(), self._latest[j].onward(*cells, own)
            found.append(self._last[j][1])
        terms, ends = zip(*found, strict=True)
        return np.column_stack(terms), Intervals.side_by_side(ends)

    def scores(self, predictor: Predictor, values: Floats, full: bool) -> Floats:
        """Return the rows' log-densities under each row of a predictor's values.

        The predictor must have the margins that the rows were read with. Unless ``full``, those
        stay as they were first fitted and only the copula's term counts.
        """
        fitted, dependence, found, rows = self._margins, predictor.dependence, [], None
        for row in values:
            own = predictor.by_column(row)
            if not full:
                own = [
                    x if j in fitted.sampled else fitted.marginals[j].values
                    for j, x in enumerate(own)
                ]
            terms, ends = self.marginal(own)
            base, coefficients = (row[predictor.slices[k]] for k in ("theta", "coefficients"))
            theta = dependence.onward(base, coefficients, self._covariates, ends)
            cells = self.cells
            if (memory := dependence.memory) != 0:
                earlier = slice(memory and -memory, None)
                ends = _after(predictor.past(row).upper[earlier], ends)
                cells = _after(predictor.seen.values[earlier], cells)
            if rows is None:
                margins = fitted.with_cells(cells, ends)
                rows = row_likelihood(predictor.form.transition, dependence, margins, theta)
            copula = rows.pointwise(ends, theta)[-len(terms) :]
            total = terms.sum(axis=1) if full else np.zeros(len(copula))
            found.append(total + np.where(np.isneginf(total), 0, copula))
        return np.array(found)


def _after(earlier: Floats, later: Intervals) -> Intervals:
    joined = np.vstack([earlier, later.upper])
    return Intervals(joined, joined)


def read_rows(predictor: Predictor, data: TableLike) -> Table:
    """Read new rows, in the order of a model's columns."""
    names, frame = predictor.data.columns, with_row_labels(data).frame
    frame = frame.to_frame().T if isinstance(frame, pd.Series) and len(names) > 1 else frame
    if isinstance(frame, pd.DataFrame):
        frame = frame[list(names)] if set(names) <= set(frame.columns) else frame.copy(deep=False)
        for name, categories in predictor.data.labelled_columns.items():
            if name in frame and categories.labels is not None:  # numbered as in the fit
                frame = frame.copy(deep=False)
                frame[name] = categories.encoded(frame[name], name)
    table = Table.read(frame, "row" if len(names) > 1 else "column").matched(names)
    if not len(table.values):
        raise ValueError("There are no rows to read. Pass at least one.")
    return Table(table.values, names, table.index)
