"""Read which cells of a table are missing, censored or discrete."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..numerics.turnbull import Turnbull, clipped_logit
from ..support.arrays import Floats
from ..support.checks import TO_COPULA_DATA, as_floats
from .discretisation import Discretisation
from .frames import Table, Variables, check_aligned, row_label
from .observations import check_size
from .schema import Schema

_IMPUTE = "Remove those rows, or pass missing='impute'."


def refuse_missing(table: Table, cells: Intervals, choices: str) -> None:
    """Refuse cells of which nothing is known, and say what else the user can ask for."""
    remedy = f"Correct it, remove the row with dropna(), or pass {choices}."
    if cells.missing.any():
        table.refuse(cells.missing, f"{usable_rows(table, cells.missing)} {remedy}")


def usable_rows(table: Table, missing: NDArray[np.bool_]) -> str:
    """Say which rows are complete, and which column starts last or ends first."""
    labels = range(len(missing)) if table.index is None else table.index
    complete = np.flatnonzero(~missing.any(axis=1))
    if not complete.size:
        return "No row is complete."
    first, last = (row_label(labels[k]) for k in complete[[0, -1]])
    said = f"The complete rows, {len(complete)} of {len(missing)}, run from {first} to {last}"
    for gaps, how in (missing, "starts late"), (missing[::-1], "ends early"):
        if (lengths := gaps.argmin(axis=0)).max() > 1:
            said += f"; {table.columns[lengths.argmax()]!r} {how}"
    return f"{said}."


def read_cells(
    table: Table, censored: Mapping[Hashable, Any] | None
) -> tuple[Intervals, NDArray[np.bool_]]:
    """Return each cell's closed range, and which of those lie above their lower limit instead.

    NaN that ``censored`` says nothing about is the whole line.
    """
    table.refuse(np.isinf(table.values), "Values must be finite. Correct them, or use censored=.")
    absent = np.isnan(table.values)
    cells = Intervals(
        np.where(absent, -np.inf, table.values), np.where(absent, np.inf, table.values)
    )
    above = np.zeros_like(absent)
    if censored is None:
        return cells, above
    if not isinstance(censored, Mapping):
        raise TypeError("censored must map a column to a mask of its rows, or to (lower, upper).")
    for j, (name, value) in zip(
        Schema.of(table).positions(censored, "censored"), censored.items(), strict=True
    ):
        if not isinstance(value, tuple):
            mask = _column(value, name, table)
            if not np.isin(mask, (0, 1)).all():
                raise ValueError(
                    f"The mask of censored rows of {name!r} must hold only True and False. "
                    "For limits, pass a tuple (lower, upper)."
                )
            cells.upper[mask == 1, j], above[:, j] = np.inf, mask == 1
            continue
        lower, upper = (_column(end, name, table) for end in value)
        stated = ~(np.isnan(lower) & np.isnan(upper))
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        if (bad := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
            row = int(bad.argmax())
            raise ValueError(
                f"Column {name!r} is censored to ({lower[row]}, {upper[row]}) in row {row}, "
                "which is empty. Give the lower limit first."
            )
        cells.lower[stated, j], cells.upper[stated, j] = lower[stated], upper[stated]
    return cells, above


def _column(values: Any, name: Hashable, table: Table) -> Floats:
    check_aligned(values, table.index, f"For {name!r}, the censoring's")
    array, n = as_floats(values, f"The censoring of {name!r}"), len(table.values)
    if array.shape not in ((), (n,)):
        raise ValueError(
            f"The censoring of {name!r} has {array.size} entries for {n} rows. Pass one for each."
        )
    return np.broadcast_to(array, n)


@dataclass(frozen=True, kw_only=True)
class CellTable(Table):
    """Copula data with interval cells. Its ``values`` are their middle probabilities.

    Attributes
    ----------
    ends
        The log-odds of each cell's ends.
    hidden
        Which cells are missing or censored.
    """

    ends: Intervals
    hidden: NDArray[np.bool_]

    def take(self, rows: Any) -> Table:
        own = {"ends": self.ends[rows], "hidden": self.hidden[rows]}
        return replace(super().take(rows), **own)


def copula_table(ends: Intervals, hidden: NDArray[np.bool_], columns: Variables) -> Table:
    """Return the copula data that have these log-odds."""
    u = inside(special.expit(ends.at()))
    return (
        Table(u, columns) if ends.exact.all() else CellTable(u, columns, ends=ends, hidden=hidden)
    )


def ranked_cells(
    table: Table, discrete: Collection[Hashable], censored: Any, missing: str
) -> Table:
    """Read copula data, in which columns that are discrete or censored may have any scale."""
    limits, above = read_cells(table, censored)
    if missing == "error":
        table.refuse(limits.missing, f"Copula data cannot be missing. {_IMPUTE} {TO_COPULA_DATA}")
    steps = Schema.of(table).positions([*discrete, *table.labelled_columns], "discrete")
    columns, hidden = [], []
    for j, name in enumerate(table.columns):
        discretisation = Discretisation("levels" if j in steps else "continuous")
        cells = discretisation.widened(limits.column(j), above[:, j])
        hidden.append(discretisation.hidden(cells))
        check_size(Table(cells.typical()[:, None], (name,)), 2, 1)
        if j in steps or name in (censored or ()):
            columns.append(Turnbull(cells).log_odds())
        else:
            Table(np.where(cells.exact, cells.upper, 0.5)[:, None], (name,), table.index).uniform()
            columns.append(Intervals(clipped_logit(cells.lower), clipped_logit(cells.upper)))
    found = copula_table(Intervals.side_by_side(columns), np.column_stack(hidden), table.columns)
    return replace(found, index=table.index)
