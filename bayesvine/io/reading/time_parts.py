"""Times that stand in several columns: the parts of a date, a clock, a zone."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.dates import assembled, full_years, parse_dates
from ...tables.zones import NAMES
from . import cells
from .columns import Columns

_NAMES = {
    "year": "year|yr|yy(yy)?|jahr|ann[eé]e|a[nñ]o",
    "month": "month|mon?|mm|monat|mois|mes",
    "day": "day|dy|dd|da|tag|jour|d[ií]a",
    "day of year": "doy|jday|day.?of.?year",
    "quarter": "quarter|qtr",
    "clock": r"(local.?|utc.?)?time(.?\(.*\))?|time.?of.?day|hh:?mm(:?ss)?|hrmn|(uhr)?zeit",
    "hour": "hour(.?ending)?|hh|hr|stunde|heure|hora",
    "minute": "minute|min?|mm|mn",
    "second": "second|sec|ss",
}
_SECONDS = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 60)}  # each unit, and its most
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])m)?", re.IGNORECASE)
_NEAR = 10  # columns from the left, or from the dates


def _is(part: str, name: object) -> bool:
    return bool(re.fullmatch(_NAMES[part], str(name).strip("#<>"), re.IGNORECASE))


def named_parts(table: Columns, places: Sequence[int], parts: Sequence[str]) -> dict[str, int]:
    """Give each part the first column of its name that is free, as MM comes before mm."""
    found: dict[str, int] = {}
    for part in parts:
        free = (j for j in places if j not in found.values() and _is(part, table.names[j]))
        if (j := next(free, None)) is not None:
            found[part] = j
    return found


def date_parts(table: Columns, spared: Collection[str]) -> dict[str, int]:
    """Find the columns of a year and of what divides it."""
    places = [j for j, name in enumerate(table.names[:_NEAR]) if str(name).casefold() not in spared]
    found = named_parts(table, places, ["year", "month", "day", "day of year", "quarter"])
    for wanted in ("month", "day"), ("day of year",), ("month",), ("quarter",):
        if {"year", *wanted} <= found.keys():
            return {part: found[part] for part in ("year", *wanted)}
    return {}


def dates_from(table: Columns, parts: dict[str, int], notes: list[str]) -> pd.DatetimeIndex:
    """Put them together, with NaT where they make no date."""
    own = {part: table.rough(j) for part, j in parts.items()}
    if "month" in parts and table.kind(parts["month"]) == "text":
        codes, words = pd.factorize(np.array(table.cells[parts["month"]], object))
        own["month"] = parse_dates([f"{word} 2000" for word in words], True)[0].month.to_numpy(
            float
        )[codes]
    if np.isin(year := own["year"], range(100)).all():
        year = full_years(year.astype(int), notes)
    month = 3 * own["quarter"] - 2 if "quarter" in own else own.get("month", 1)
    later = own.get("day of year", np.ones(1))
    seconds = np.where((later >= 1) & (later < 367), later - 1, np.nan) * 86_400
    return assembled(np.where(year > 1000, year, np.nan), month, own.get("day", 1), seconds)


def seconds_of(table: Columns, j: int, part: str) -> Floats:
    """Return the time of day that a column holds or adds, with NaN for any other cell."""
    if table.kind(j) == "text":
        codes, written = pd.factorize(np.array(table.cells[j], object))
        return np.array([_seconds(str(cell)) for cell in written])[codes]
    x = table.rough(j)
    x = np.where(np.isfinite(x), x, np.nan)
    if part in _SECONDS and not (part == "hour" and (x > 24).any()):
        unit, most = _SECONDS[part]
        return np.where((x >= 0) & (x <= most), unit * x, np.nan)
    if (x % 1 > 0).any():  # a spreadsheet's share of a day
        return np.where((x >= 0) & (x < 1), np.round(86_400 * x, 3), np.nan)
    digits = max(len(cells.tidy(cell)) for cell in table.cells[j])
    x = x * (10_000 if digits < 3 else 100 if digits < 5 else 1)
    valid = (x >= 0) & (x <= 240_000) & (x // 100 % 100 < 60) & (x % 100 < 60)
    return np.where(valid, x // 10_000 * 3600 + x // 100 % 100 * 60 + x % 100, np.nan)


def _seconds(text: str) -> float:
    if not (match := _CLOCK.fullmatch(text)) or int(match[1]) > 24 or int(match[2]) > 59:
        return np.nan
    hour = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    return 3600 * hour + 60 * int(match[2]) + float(match[3] or 0)


def clock_parts(table: Columns, used: Sequence[int], spared: Collection[str]) -> dict[str, int]:
    """Find the columns near some dates that hold their times of day."""
    near = range(max(min(used) - 1, 0), min(max(used) + _NEAR, len(table.names)))
    places = [j for j in near if j not in used and str(table.names[j]).casefold() not in spared]
    found = named_parts(table, places, ["clock", "hour", "minute", "second"])
    if (j := max(used) + 1) in places and all(_CLOCK.fullmatch(str(c)) for c in table.cells[j]):
        return {"clock": j}
    if "clock" in found or "hour" not in found:
        return {"clock": found["clock"]} if "clock" in found else {}
    return {part: j for part, j in found.items() if part != "second" or "minute" in found}


def is_zones(table: Columns, j: int) -> bool:
    """Tell whether a column holds the abbreviations of time zones."""
    return j < len(table.cells) and table.cells[j][0] in NAMES and set(table.cells[j]) <= NAMES
