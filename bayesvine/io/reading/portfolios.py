"""Read a portfolio from a table of weights, amounts or holdings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...storage.files import PathLike, existing
from ...support.arrays import Floats
from ...support.messages import DataWarning, warn
from ...tables.dates import is_date
from ...tables.frames import listed
from . import cells
from .columns import Columns
from .files import Options, open_sheet
from .layout import report, without_extras
from .sources import Sheet
from .tables import naming

_MOST_BYTES = 2**24
# By preference, if a file has several.
_KINDS = {
    "weights": r"weight|\bwgt|\bwt\b|alloc|gewicht|anteil\b|poids|peso|percent|pct|%|\bshare\b",
    "amounts": r"value|amount|exposure|notional|\bmv\b|wert\b|betrag|montant",
    "holdings": r"shares|units|quantit|qty|holding|position|st(ü|ue|u)ck|anzahl|menge",
}
_ASIDE = r"gain|change|return|yield|p&l|cost|coupon|par\b"


def read_portfolio(path: PathLike, assets: Sequence[Any], prices: Any) -> dict[Any, float]:
    """Return each asset's weight, or the money in it. Holdings are valued at ``prices``."""
    notes: list[str] = []
    file = existing(path, _MOST_BYTES)
    with naming(path):
        place = _Assets(assets)
        body, key = _body(open_sheet(file.read_bytes(), Options(), notes), place, notes)
        table = Columns(body, Options(), notes)
        j, kind = _column(table, key, notes)
        values = table.numbers(j)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise ValueError(f"{table.cell(j, bad[0])}. Give 0 for what is not held.")
        names = [cells.tidy(cell) for cell in table.cells[key]]
        if unknown := [n for n, v in zip(names, values, strict=True) if v and place(n) is None]:
            raise ValueError(
                f"It holds {listed(unknown)}, but the data have only {listed(assets, 30)}. Use "
                "those names, and remove any row for cash, which has no risk."
            )
        held = np.zeros(len(assets))
        rows = [(k, v) for n, v in zip(names, values, strict=True) if (k := place(n)) is not None]
        for k, value in rows:
            held[k] += value
        counts = np.bincount([k for k, _ in rows], minlength=len(assets))
        for found, what in (counts > 1, "Added up the rows of"), (counts == 0, "It holds none of"):
            notes += [f"{what} {listed(np.array(assets, object)[found])}."] * bool(found.any())
        held = _in_units(held, kind, table, j, prices)
    if notes:
        warn(f"{path}: {' '.join(notes)}", DataWarning)
    return dict(zip(assets, held.tolist(), strict=True))


class _Assets:
    """Find an asset by its name, in another case if that is clear."""

    def __init__(self, assets: Sequence[Any]) -> None:
        self.names = [cells.tidy(name) for name in assets]
        folded = [name.casefold() for name in self.names]
        self.places = {name: k for k, name in enumerate(folded) if folded.count(name) == 1}
        self.exact = {name: k for k, name in enumerate(self.names)}

    def __call__(self, cell: Any) -> int | None:
        name = cells.tidy(cell)
        return self.exact.get(name, self.places.get(name.casefold()))


def _body(sheet: Sheet, place: _Assets, notes: list[str]) -> tuple[Sheet, int]:
    """Return a row for each position, and the column of their names."""
    rows = ([sheet.names] if sheet.names else []) + sheet.rows
    lines = [0] * bool(sheet.names) + sheet.lines
    width = max(map(len, rows))
    filled = [row + [""] * (width - len(row)) for row in rows]
    found = np.array([[place(cell) is not None for cell in row] for row in filled])
    if not found.any():
        raise ValueError(
            f"It names none of {listed(place.names, 30)}. Write a row for each, with its name and "
            "its weight."
        )
    across = [len({place(cell) for cell in row} - {None}) for row in filled]
    top = int(np.argmax(across))
    if across[top] > found.sum(axis=0).max():  # the names are the header
        below = [k for k in range(top + 1, len(rows)) if any(map(cells.is_number, rows[k]))]
        if len(below) != 1:
            raise ValueError(
                f"It has {len(below)} rows of numbers under the assets' names. Keep one."
            )
        report(notes, [n for k, n in enumerate(lines) if k not in (top, *below)], "not data")
        pairs = [list(pair) for pair in zip(filled[top], filled[below[0]], strict=True)]
        label = [value for _, value in pairs if not cells.is_number(value)]
        kept = [pair for pair in pairs if pair[0] != "" and not _is_label(pair[1])]
        title = "" if not label or is_date(label[0]) else label[0]
        return Sheet(kept, [lines[below[0]]] * len(kept), sheet.separator, ["", title]), 0
    key = int(found.sum(axis=0).argmax())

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
    kept, lines = without_extras(rows[start:], lines[start:], tops, notes, found[start:, key])
    names = list(map(cells.tidy, filled[start - 1])) if headed else [""] * width
    return Sheet(
        [row + [""] * (width - len(row)) for row in kept], lines, sheet.separator, names
    ), key


def _is_label(cell: Any) -> bool:
    return not (cells.is_number(cell) or cells.is_missing(cell) or cell == cells.UNCALCULATED)


def _column(table: Columns, key: int, notes: list[str]) -> tuple[int, str]:
    """Return the column that sizes the positions, and what it counts."""
    numeric = [j for j in range(len(table.names)) if j != key and table.kind(j) == "numbers"]
    for kind, form in _KINDS.items():
        found = [j for j in numeric if re.search(form, table.names[j].replace("_", " "), re.I)]
        found = [j for j in found if not re.search(_ASIDE, table.names[j], re.I)]
        if len(found) == 1:
            notes += [f"Read {table.names[found[0]]!r} as the {kind}."] * (len(numeric) > 1)
            return found[0], kind
        if found:
            break
    if len(numeric) != 1:
        raise ValueError(
            f"It has {len(numeric)} columns of numbers. Keep one, or name just one of them weight, "
            "value or shares."
        )
    return numeric[0], "weights"


def _in_units(held: Floats, kind: str, table: Columns, j: int, prices: Any) -> Floats:
    """Turn holdings into money, and percent into fractions."""
    name, signed = table.names[j], any("%" in str(cell) for cell in table.cells[j])
    if signed:
        return held
    if kind == "holdings":
        if prices is None:
            raise ValueError(
                f"Its column {name!r} counts units, which need prices to be valued. Fit a file of "
                "prices with --prices, or give weights or amounts of money."
            )
        money = held * np.asarray(prices, float)
        table.notes.append(f"At the latest prices, the holdings are worth {money.sum():,.2f}.")
        return money
    marked = re.search("%|percent|pct", name, re.IGNORECASE) and np.abs(held).sum() > 5
    if kind == "weights" and (marked or abs(held.sum() - 100) < 1):
        table.notes.append(f"The weights add up to {held.sum():.4g}, and were read as percent.")
        return held / 100
    return held
