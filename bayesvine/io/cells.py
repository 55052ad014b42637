"""Numbers and dates as people write them."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "n. a.", "nan", "-nan", "nat", "null", "none", "nil", "nd"}
    | {"<na>", "missing", "#n/a", "#na", "#n/a n/a", "#nv", "\\n"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?"}
)
SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")

_DRESSED = re.compile(r"(\()?([-+])? ?[$€£¥₹]? ?([-+])?(.*?) ?[$€£¥₹]? ?(%)?(?(1)\))", re.DOTALL)
_NUMBERS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other} '’]\d{{3}})+"
        rf"|(?:{re.escape(other)}\d\d)+,\d{{3}}))"
        rf"(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eE][-+]?\d{{1,4}})?|(?i:inf|infinity)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}

_TIME = r"(?:[T ,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_ORDERED = re.compile(rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{4}}|\d\d)({_TIME})", re.ASCII)
_PLAIN_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}|\d{{4}}[-/]\d\d|\d{{4}}-?Q[1-4]"
    rf"|(?:\d{{1,2}}\.?[- ]?)?{_MONTH}[- ,]*\d{{4}}"
    rf"|\d{{1,2}}[- ]{_MONTH}[- ]\d\d|{_MONTH} \d{{1,2}},? \d{{4}}){_TIME}",
    re.ASCII,
)
_DATE_NAME = re.compile(
    r"(.*[ _])?(date|datum|fecha|data|day|tag|jour|period|month|time)", re.IGNORECASE
)


def is_missing(cell: Any) -> bool:
    """Tell whether a cell says that there is no value."""
    return isinstance(cell, str) and (cell.lower() in MISSING or bool(SHEET_ERROR.fullmatch(cell)))


def number(cell: Any, mark: str) -> float | None:
    """Read a number whose decimal mark is ``mark``. A percentage becomes a fraction."""
    if not isinstance(cell, str):
        return float(cell)
    if len(cell) > 60:
        return None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    match = _DRESSED.fullmatch(text)
    if not match or not _NUMBERS[mark].fullmatch(match[4]) or (match[2] and match[3]):
        return None
    digits = re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", match[4]).replace(",", ".")
    if match[5] and digits[-1] in "0123456789.":  # by the exponent, so that 1.1% is exactly 0.011
        mantissa, _, exponent = digits.lower().partition("e")
        digits = f"{mantissa}e{int(exponent or 0) - 2}"
    return -float(digits) if match[1] or "-" in (match[2], match[3]) else float(digits)


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_date(cell: Any) -> bool:
    """Tell whether a cell has the form of a date."""
    short = isinstance(cell, str) and len(cell) < 60
    return short and bool(_PLAIN_DATE.fullmatch(cell) or _ORDERED.fullmatch(cell))


def is_value(cell: Any) -> bool:
    """Tell whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def marks_shown(cells: Sequence[Any]) -> tuple[str | None, int | None]:
    """Return the decimal mark of the first cell that allows only one, or else a cell in doubt."""
    doubtful = None
    for k, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else ".", None
            if doubtful is None and point != comma:
                doubtful = k
    return None, doubtful


def coded_dates(name: Any, cells: Sequence[Any]) -> list[Any] | None:
    """Spell out a column that is named like dates and holds 20240131, or a spreadsheet's 45322."""
    if not _DATE_NAME.fullmatch(str(name)):
        return None
    values = np.array([number(cell, ".") for cell in cells], dtype=float)
    known = values[~np.isnan(values)]
    if len(known) < max(len(cells) - 3, 1) or np.any(known != np.floor(known)):
        return None
    if known.min() > 1800_00_00 and known.max() < 2200_00_00:
        spelt = [f"{text[:4]}-{text[4:6]}-{text[6:8]}" for text in map(str, values)]
    elif known.min() > 10_000 and known.max() < 80_000:
        spelt = (
            (np.datetime64("1899-12-30") + np.nan_to_num(values).astype(int)).astype(str).tolist()
        )
    else:
        return None
    return [
        cell if np.isnan(v) else text for cell, v, text in zip(cells, values, spelt, strict=True)
    ]


def dates(cells: Sequence[str], dayfirst: bool | None) -> pd.DatetimeIndex:
    """Read cells that have the form of dates; one that is no date, such as 31 June, is NaT."""
    if parts := [match for cell in cells if (match := _ORDERED.fullmatch(cell))]:
        dayfirst = _day_comes_first(parts) if dayfirst is None else dayfirst

        def reordered(match: re.Match[str]) -> str:
            day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
            year = (
                match[4] if len(match[4]) == 4 else ("19" if match[4] > "68" else "20") + match[4]
            )
            return f"{year}-{month:0>2}-{day:0>2}{match[5]}" if int(month) <= 12 else ""

        cells = [reordered(m) if (m := _ORDERED.fullmatch(cell)) else cell for cell in cells]
    # A day's row is labelled by its local midnight, whatever the offset was on that day.
    local = [re.sub(r"[T ]00:00(:00)? ?(Z|UTC|[-+]\d\d:?\d\d)$", "", cell) for cell in cells]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = pd.to_datetime(local, format="mixed", errors="coerce", utc=True)
    return found.tz_localize(None).as_unit("us")


def _day_comes_first(parts: list[re.Match[str]]) -> bool:
    for match in parts:
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    differing = [match[0] for match in parts if match[1].zfill(2) != match[3].zfill(2)]
    if differing and parts[0][2] != ".":  # with points, the day always comes first
        raise ValueError(
            f"Dates such as {differing[0]} are ambiguous: the day or the month may come first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return True
