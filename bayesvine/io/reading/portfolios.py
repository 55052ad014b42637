"""Read a table of positions: weights, amounts of money or quantities."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...storage.files import existing
from ...support.arrays import Floats
from ...support.messages import DataWarning, warn
from ...tables.currencies import CODES, SIGNS, code_of
from ...tables.dates import compact_dates, dates_of, instants, parse_dates
from ...tables.foreign import as_pandas
from ...tables.frames import listed
from .columns import Columns
from .decisions import Options
from .files import open_sheet
from .position_columns import SIDES, futures, roles_of, texts
from .position_rows import CASH, AssetNames, position_rows, sheet_of
from .tables import naming

BASE = "base"  # stands for the base currency, whichever that is
_MOST_BYTES = 2**24
_SCALED = re.compile(r"(?i)\b(000s?|thousands?|millions?|mio|mn|mm|bn|tsd|bps)\b|[($€£] ?[km]\b")


class PositionTable(NamedTuple):
    """Positions as a file states them.

    Attributes
    ----------
    rows
        The ``asset``, which is None for cash; the signed ``quantity`` and ``value``, of which one
        may be NaN; the ``multiplier``; any ``currency``, ``group``, ``date`` and ``price``; any
        other currency that the value is ``stated_in``; and whether it is a ``future``.
    weights
        Whether the values are a column of weights, and need not be money.
    headings
        The file's own names for some of those columns.
    """

    rows: pd.DataFrame
    weights: bool
    headings: dict[str, str]


def read_positions(
    source: Any, assets: Sequence[Any], dayfirst: bool | None = None
) -> PositionTable:
    """Read a file or a table, and spell its assets as in ``assets`` where they are there."""
    notes: list[str] = []
    options, is_file = Options(dayfirst=dayfirst), isinstance(source, str | os.PathLike)
    content = existing(source, _MOST_BYTES).read_bytes() if is_file else b""
    with naming(source) if is_file else nullcontext():
        sheet = open_sheet(content, options, notes) if is_file else sheet_of(_frame(source))
        place = AssetNames(assets)
        body, key = position_rows(sheet, place, notes)
        if not body.rows:
            raise ValueError("It has no size for any asset. Write a number beside each one's name.")
        found = _positions(table := Columns(body, options, notes), key)
        for k, name in enumerate(names := list[Any](texts(table, key))):
            if (j := place(name)) is not None:
                names[k] = assets[j]
            elif cash := CASH.fullmatch(name):
                names[k] = None
                if code := cash[1] or cash[2]:
                    found.rows.loc[k, "currency"] = code.upper()
        found.rows.insert(0, "asset", pd.Series(names, dtype=object))
    if notes:
        warn(f"{source if is_file else 'The positions'}: {' '.join(notes)}", DataWarning)
    return found


def _frame(source: Any) -> pd.DataFrame:
    source = as_pandas(source)
    if isinstance(source, pd.Series) and source.name in ("quantity", "value", "weight"):
        source = source.rename_axis("asset").to_frame()
    elif isinstance(source, list) or (
        isinstance(source, Mapping) and all(np.ndim(own) for own in source.values())
    ):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) or source.empty:
        raise ValueError(
            "The positions must be a file or a table that has a row for each, with the columns "
            "asset, and quantity or value."
        )
    return source


def _positions(table: Columns, key: int) -> PositionTable:
    roles = roles_of(table, key)
    weights = _sizes(table, roles)
    used = {role: own[0] for role, own in roles.items() if role and own}
    rows = pd.DataFrame(index=range(len(table.lines)))
    for role, blank in (
        ("quantity", np.nan),
        ("value", np.nan),
        ("price", np.nan),
        ("multiplier", 1),
    ):
        numbers = table.numbers(used[role]) if role in used else np.full(len(rows), np.nan)
        bad = np.isinf(numbers) | ((numbers <= 0) & (role == "multiplier"))
        _refuse(table, used.get(role), bad, f"which is no {role}. Correct it")
        rows[role] = np.where(np.isnan(numbers), blank, numbers)
    size = used.get("quantity", used.get("value"))
    unsized = (rows["quantity"].isna() & rows["value"].isna()).to_numpy()
    _refuse(table, size, unsized, "so that position has no size. Give 0 for what is not held")
    _refuse(
        table,
        used.get("multiplier"),
        (rows["quantity"].isna() & (rows["multiplier"] != 1)).to_numpy(),
        "but only a quantity can be multiplied. Give one, or remove that column",
    )
    if "side" in used:
        for role in "quantity", "value":
            rows[role] = _signed(table, used["side"], rows[role].to_numpy())
    for role in "currency", "group":
        rows[role] = texts(table, used[role]) if role in used else ""
    name = f"A cell of {table.names[used.get('currency', key)]!r}"
    rows["currency"] = [code and code_of(code, name) for code in rows["currency"]]
    rows["stated_in"] = _stated_in(table, used["value"]) if "value" in used else ""
    rows["date"] = _dates(table, used["date"]) if "date" in used else pd.NaT
    rows["future"] = futures(table)
    if weights:
        rows["value"] /= _whole(table, used["value"], rows[rows["date"].isin([rows["date"].max()])])
    return PositionTable(rows, weights, {role: str(table.names[j]) for role, j in used.items()})


def _refuse(table: Columns, j: int | None, bad: np.ndarray, problem: str) -> None:
    if j is not None and bad.any():
        raise ValueError(f"{table.cell(j, int(bad.argmax()))}, {problem}.")


def _sizes(table: Columns, roles: dict[str | None, list[int]]) -> bool:
    """Leave at most one column of quantities and one of values; tell if those are weights."""
    for j in list(roles["quantity"]):  # a position may be counted in money, or in percent
        percent = any("%" in text for text in texts(table, j))
        if percent or any(_stated_in(table, j)):
            roles["quantity"].remove(j)
            roles["weight" if percent else "value"].append(j)
    if weights := roles["weight"] + roles["bare"]:
        if others := [table.names[j] for j in roles["quantity"] + roles["value"]]:
            table.notes.append(
                f"Read {table.names[weights[0]]!r} as the weights, and not {listed(others)}."
            )
        roles.update(quantity=[], value=weights, multiplier=[], price=[])
    for role in "quantity", "value":
        names = [str(table.names[j]) for j in roles[role]]
        if names[1:]:
            raise ValueError(
                f"Its columns {listed(names)} could each size the positions. Keep one."
            )
        if names and _SCALED.search(names[0]):
            raise ValueError(f"Its column {names[0]!r} is scaled. Write the numbers in full.")
        if names and re.search("(?i)contracts", names[0]) and not roles["multiplier"]:
            raise ValueError(f"Its column {names[0]!r} counts contracts. Add their multiplier.")
    return bool(weights)


def _stated_in(table: Columns, j: int) -> list[str]:
    """Return the currency that each cell's sign or the heading names, if one does."""

    def sign(text: str) -> str:
        return next((mark for mark in SIGNS if mark in text), "")

    name = str(table.names[j])
    codes = [word for word in re.findall("[A-Z]+", name) if word in CODES]
    usual = (
        codes[0]
        if codes
        else BASE
        if re.search(r"(?i)\bbase\b", name.replace("_", " "))
        else sign(name)
    )
    return [usual or sign(text) for text in texts(table, j)]


def _signed(table: Columns, j: int, sizes: Floats) -> Floats:
    words = [text.casefold() for text in texts(table, j)]
    signs = np.array([SIDES.get(word, np.nan) if word else 0 for word in words])
    _refuse(table, j, np.isnan(signs), "which is no side. Write long or short")
    _refuse(table, j, (signs > 0) & (sizes < 0), "but its size is negative. Correct one of them")
    return np.where(signs < 0, -np.abs(sizes), sizes)


def _dates(table: Columns, j: int) -> pd.DatetimeIndex:
    cells = texts(table, j)
    if all(cell.isdecimal() and len(cell) == 8 for cell in cells):
        found = compact_dates(np.array(cells, np.int64))
    elif all(cell.isdecimal() and len(cell) == 5 for cell in cells):  # a spreadsheet's days
        found = pd.to_datetime(list(map(int, cells)), unit="D", origin="1899-12-30")
    elif len(set(cells)) == 1 and table.options.dayfirst is None:  # a doubt then changes no risk
        found = dates_of(pd.Index(cells))
    else:
        found = instants(*parse_dates(cells, table.options.dayfirst, table.notes))
    found = pd.DatetimeIndex([pd.NaT] * len(cells)) if found is None else found
    _refuse(table, j, np.asarray(found.isna()), "which is no date. Write it as 2024-01-31")
    return found


def _whole(table: Columns, j: int, rows: pd.DataFrame) -> float:
    """Return the weight of a whole portfolio: 100 if the column is in percent, and else 1."""
    name, net, gross = str(table.names[j]), rows["value"].sum(), rows["value"].abs().sum()
    if any("%" in text for text in texts(table, j)):
        return 1.0
    # No fund is levered more than twenty times, and none is worth a few hundred units.
    named = bool(re.search("(?i)weight|alloc|gewicht|anteil", name)) and 20 < gross < 1000
    if named or abs(net - 100) < 1 or (re.search("(?i)%|percent|pct", name) and gross > 5):
        table.notes.append(f"The weights add up to {net:.4g}, and were read as percent.")
        return 100.0
    return 1.0
