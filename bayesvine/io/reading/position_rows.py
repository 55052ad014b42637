"""Find the rows of positions in a file, and the assets that they name."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...tables.dates import is_date
from ...tables.frames import listed, row_label
from . import cells
from .layout import without_extras
from .position_columns import ASSET, CURRENCY
from .sources import Sheet, report

CASH = re.compile(
    r"(?i)(?:([a-z]{3}) )?cash(?: (?:&|and) (?:cash )?equivalents| balance)?"
    r"(?:[ _:]\(?([a-z]{3})\)?)?"
)


class AssetNames:
    """Find an asset by its name, in another case if that is clear."""

    def __init__(self, assets: Sequence[Any]) -> None:
        self.names = [cells.tidy(name) for name in assets]
        folded = [name.casefold() for name in self.names]
        self.places = {name: k for k, name in enumerate(folded) if folded.count(name) == 1}
        self.exact = {name: k for k, name in enumerate(self.names)}

    def __call__(self, cell: Any) -> int | None:
        # A spreadsheet's apostrophe keeps a name from being a formula.
        name = own if (own := cells.tidy(cell)) in self.exact else own.removeprefix("'")
        return self.exact.get(name, self.places.get(name.casefold()))


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """Return a table in memory as the cells of a file."""

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return ""
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        return float(value) if number else row_label(value).strip()

    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[n or "" for n in frame.index.names], allow_duplicates=True)
    rows = [list(map(cell, row)) for row in frame.astype(object).to_numpy()]
    return Sheet(rows, list(range(2, len(rows) + 2)), ",", list(map(str, frame.columns)))


def position_rows(sheet: Sheet, place: AssetNames, notes: list[str]) -> tuple[Sheet, int]:
    """Return a row for each position, and the column of their names."""
    rows = ([sheet.names] if sheet.names else []) + sheet.rows
    lines = [0] * bool(sheet.names) + sheet.lines
    # A row of dashes under the headings holds nothing.
    kept = [k for k, row in enumerate(rows) if not all(map(cells.is_missing, row))] or [0]
    rows, lines = [rows[k] for k in kept], [lines[k] for k in kept]
    width = max(map(len, rows))
    filled = [row + [""] * (width - len(row)) for row in rows]
    found = np.array([[place(c) is not None or _is_cash(c) for c in row] for row in filled])
    if (heading := _heading(filled)) and (not place.names or not found.any()):
        found[heading[0] + 1 :, heading[1]] = [
            row[heading[1]] != "" for row in filled[heading[0] + 1 :]
        ]
    if not found.any():
        known = f"names none of {listed(place.names, 30)}" if place.names else "has no column asset"
        raise ValueError(f"It {known}. Write a row for each position, with its asset and its size.")
    across = [
        len({place(cell) for cell in row} - {None})
        * (not any(map(cells.is_number, np.array(row, object)[~own])))
        for row, own in zip(filled, found, strict=True)
    ]
    top = int(np.argmax(across))
    if across[top] > found.sum(axis=0).max():  # the names are the header
        return _turned(filled, lines, top, sheet.separator, notes), 0
    key = _key(filled, found)

    def is_position(k: int) -> bool:
        others = (cell for j, cell in enumerate(filled[k]) if j != key)
        return filled[k][key] != "" and any(map(cells.is_number, others))

    start = int(found[:, key].argmax())
    while start and is_position(start - 1) and filled[start - 1][1:] != ["0"]:
        start -= 1
    headed = start and sum(cell != "" for cell in rows[start - 1]) >= max(width - 1, 1)
    headed = headed and (len(rows[start - 1]) > 1)
    report(notes, lines[: start - bool(headed)], "not data, above the table")
    tops = [rows[start - 1]] if headed else []
    body, lines = without_extras(rows[start:], lines[start:], tops, notes, found[start:, key])
    names = list(map(cells.tidy, filled[start - 1])) if headed else [""] * width
    return Sheet(
        [row + [""] * (width - len(row)) for row in body], lines, sheet.separator, names
    ), key


def _is_cash(cell: Any) -> bool:
    return bool(CASH.fullmatch(str(cell)))


def _heading(rows: list[list[Any]]) -> tuple[int, int] | None:
    """Return the row and the column of the first cell that heads assets."""
    cases = ((k, j, cell) for k, row in enumerate(rows[:50]) for j, cell in enumerate(row))
    return next(((k, j) for k, j, cell in cases if re.fullmatch(ASSET, str(cell), re.I)), None)


def _key(rows: list[list[Any]], found: np.ndarray) -> int:
    """Choose the column of assets. One of currencies may name as many columns of the prices."""

    def rank(j: int) -> tuple[Any, ...]:
        above = " ".join(str(row[j]) for row in rows[: found[:, j].argmax()])
        headed = [bool(re.search(form, above, re.I)) for form in (CURRENCY, ASSET)]
        return found[:, j].any(), not headed[0], found[:, j].sum(), headed[1]

    return max(range(found.shape[1]), key=rank)


def _turned(
    rows: list[list[Any]], lines: list[int], top: int, separator: str | None, notes: list[str]
) -> Sheet:
    """Make positions of the rows under the assets' names: one, or one for each date."""
    below = [k for k in range(top + 1, len(rows)) if any(map(cells.is_number, rows[k]))]
    labels = [next((cell for cell in rows[k] if _is_label(cell)), "") for k in below]
    if not below or (len(below) > 1 and not all(map(is_date, labels))):
        raise ValueError(
            f"It has {len(below)} rows of numbers under the assets' names. Keep one, or date each."
        )
    report(notes, [n for k, n in enumerate(lines) if k not in (top, *below)], "not data")
    kept = [
        ([name, size, label if is_date(label) else ""], lines[k])
        for k, label in zip(below, labels, strict=True)
        for name, size in zip(rows[top], rows[k], strict=True)
        if name != "" and not _is_label(size)
    ]
    names = ["", "" if is_date(labels[0]) else labels[0], "date"]
    return Sheet([row for row, _ in kept], [line for _, line in kept], separator, names)


def _is_label(cell: Any) -> bool:
    return not (cells.is_number(cell) or cells.is_missing(cell) or cell == cells.UNCALCULATED)
