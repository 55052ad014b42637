"""Dates as people write them and as libraries store them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..support.filters import ignoring
from .spellings import respelt

_TIME = r"(?:[T ,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_ORDERED = re.compile(rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{4}}|\d\d)({_TIME})", re.ASCII)
_LONG_YEAR = re.compile(
    rf"(?:\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}|\d{{4}}[-/]\d\d|\d{{4}}-?Q[1-4]"
    rf"|(?:\d{{1,2}}\.?[-/ ]?)?{_MONTH}[-/ ,]*\d{{4}}|{_MONTH} \d{{1,2}},? \d{{4}}){_TIME}",
    re.ASCII,
)
# What stands before a year of two digits, the year, and the time.
_SHORT_YEAR = re.compile(
    rf"(\d{{1,2}}[-/.] ?\d{{1,2}}[-/.] ?|\d{{1,2}}\.?[-/ ]?{_MONTH}[-/ ]?|{_MONTH} \d{{1,2}},? "
    rf"|{_MONTH}-)(\d\d)({_TIME})",
    re.ASCII,
)
_ZONE = re.compile(r"(:\d\d(?:\.\d+)? ?(?:[AaPp][Mm])?) ?(?:Z|UTC|([-+])(\d\d):?(\d\d))$")
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d*(?:[eE][-+]?\d+)?|\D*")
DATE_NAME = re.compile(
    r"<?(?:(?:.*[ _.])?(?:dates?|datum|fecha|data|day|tag|jour|period|month|time|dt|zeit|unix|epoch"
    r"|(?:date)?time ?(?:stamp)?|yyyymm(?:dd)?|日期|日付)|(?:trade|data|asof|obs|open)(?:date|time)"
    r"|caldt)(?:[ _.]?(?:\d+|\(.*\)|ms|utc|gmt))?>?:?",
    re.IGNORECASE,
)
TIME_NAME = re.compile(rf"{DATE_NAME.pattern}|years?|yr|jahr|quarter|week", re.IGNORECASE)
_LAST_YEAR = 2049  # the latest that two digits can mean, as in Windows


def is_date(cell: Any) -> bool:
    """Tell whether a cell has the form of a date."""
    return bool(_plain(cell))


def _plain(cell: Any) -> str:
    """Return a date in one of the forms above, and nothing for any other cell."""
    if not isinstance(cell, str) or len(cell) > 80 or _NUMBER.fullmatch(cell):
        return ""
    return cell if _has_form(cell) or _has_form(cell := respelt(cell)) else ""


def _has_form(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_LONG_YEAR, _ORDERED, _SHORT_YEAR))


def parse_dates(
    cells: Sequence[Any], dayfirst: bool | None, notes: list[str] | None = None
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """Return the times as they are written, and their offsets from UTC where they have any.

    A cell that is no date, such as 31 June, is NaT.
    """
    cells = list(map(_plain, cells))
    if parts := [match for cell in cells if (match := _ORDERED.fullmatch(cell))]:
        dayfirst = _day_comes_first(parts) if dayfirst is None else dayfirst

    def reordered(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        return f"{match[4]}-{month:0>2}-{day:0>2}{match[5]}" if int(month) <= 12 else ""

    cells = _with_centuries(cells, [] if notes is None else notes)
    cells = [reordered(m) if parts and (m := _ORDERED.fullmatch(cell)) else cell for cell in cells]
    minutes = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        if ":" in cell and (zone := _ZONE.search(cell)):
            cells[k] = cell[: zone.end(1)].rstrip()
            minutes[k] = int(f"{zone[2]}1") * (60 * int(zone[3]) + int(zone[4])) if zone[2] else 0
    return _parsed(cells), offsets_of(minutes)


def offsets_of(minutes: np.ndarray) -> pd.TimedeltaIndex:
    """Return offsets in the unit of the times, which pandas 2 would otherwise make its own."""
    known = ~np.isnan(minutes)
    found = np.full(len(minutes), np.timedelta64("NaT", "us"))
    found[known] = np.round(minutes[known] * 60e6).astype(np.int64).astype("m8[us]")
    return pd.TimedeltaIndex(found)


def _parsed(cells: Sequence[str]) -> pd.DatetimeIndex:
    def plainly(cells: Sequence[str]) -> np.ndarray:
        with ignoring():
            found = pd.to_datetime(list(cells), format="mixed", errors="coerce", utc=True)
        return found.tz_localize(None).as_unit("us").to_numpy(copy=True)

    # pandas 2 parses only the years 1678 to 2261, but the calendar repeats every 400.
    found, cycles = plainly(cells), {}
    for k in np.flatnonzero(np.isnat(found)).tolist():
        if (year := re.search(r"\d{4}", cells[k])) and (turns := (int(year[0]) - 1800) // 400):
            cycles[k] = turns, cells[k].replace(year[0], str(int(year[0]) - 400 * turns), 1)
    if cycles:
        shifts, moved = zip(*cycles.values(), strict=True)
        found[list(cycles)] = plainly(moved) + np.array(shifts) * np.timedelta64(146_097, "D")
    return pd.DatetimeIndex(found)


def assembled(year: Any, month: Any = 1, day: Any = 1, seconds: Any = 0) -> pd.DatetimeIndex:
    """Return the times that some numbers stand for, and NaT where they are no date."""
    year, month, day, seconds = np.broadcast_arrays(year, month, day, seconds)
    with np.errstate(invalid="ignore"):
        whole = (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0) & (np.abs(seconds) < 1e9)
    valid = whole & (year > 0) & (year < 1e4) & (month > 0) & (month < 13) & (day > 0) & (day < 32)
    months = (
        np.where(valid, 12 * (np.where(valid, year, 0) - 1970) + month - 1, 0)
        .astype(np.int64)
        .astype("M8[M]")
    )
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    found = days + np.round(np.where(valid, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    return pd.DatetimeIndex(
        np.where(valid & (days.astype("M8[M]") == months), found, np.datetime64("NaT", "us"))
    )


def instants(local: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Return times in UTC. Days stay at their local midnights, whatever the offset was on each."""
    if (local.isna() | (local == local.normalize())).all():
        return local
    return local - offsets.fillna(pd.Timedelta(0)).as_unit("us")


def _with_centuries(cells: Sequence[str], notes: list[str]) -> Sequence[str]:
    """Spell out years of two digits, as one unbroken span that ends by `_LAST_YEAR`."""
    short = {k: match for k, cell in enumerate(cells) if (match := _SHORT_YEAR.fullmatch(cell))}
    if not short:
        return cells
    _refuse_days_as_years(list(short.values()))
    years = full_years(np.array([int(match[2]) for match in short.values()]), notes)
    spelt = list(cells)
    for (k, match), year in zip(short.items(), years, strict=True):
        spelt[k] = f"{match[1]}{year}{match[3]}"
    return spelt


def full_years(digits: np.ndarray, notes: list[str]) -> np.ndarray:
    """Give years of two digits their centuries."""
    years = np.unwrap(digits, period=100)
    if np.diff(years).min(initial=0) < 0 < np.diff(years).max(initial=0):
        # The rows are in no order, so the span is taken to start after its longest gap.
        seen = np.unique(digits)
        years = (digits - (first := seen[np.diff(seen, prepend=seen[-1] - 100).argmax()])) % 100
        years += first
    years += (_LAST_YEAR - years.max()) // 100 * 100
    if years.min() < 1969 or years.max() > pd.Timestamp.today().year:
        notes.append(
            f"The years have two digits, and were read as {years.min()} to {years.max()}. "
            "If that is wrong, write them in full."
        )
    return years


def _refuse_days_as_years(parts: list[re.Match[str]]) -> None:
    """Refuse Jan-05, Jan-06, ..., Feb-01, whose numbers run like days."""
    months = [match[1] for match in parts if re.fullmatch(f"{_MONTH}-", match[1])]
    repeats = sum(map(str.__eq__, months, months[1:]))
    if 2 * repeats > len(months) and len(set(months)) > 1:
        raise ValueError(f"Dates such as {parts[0][0]} have no year. Write them as 2024-01-31.")


def shown_order(cells: Iterable[Any]) -> bool | None:
    """Tell whether the day comes before the month, if any of the dates shows it."""
    for match in filter(None, map(_ORDERED.fullmatch, map(_plain, cells))):
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    return None


def spaced_order(cells: Iterable[Any]) -> bool | None:
    """Tell whether the day comes first, if only one reading spaces the dates about evenly."""
    parts = [m for m in map(_ORDERED.fullmatch, map(_plain, cells)) if m and m[2] != "."]
    first, second, year = (
        np.array([[int(m[k]) for k in (1, 3, 4)] for m in parts], int).reshape(-1, 3).T
    )
    if len(parts) and year.max() < 100:
        year = full_years(year, [])
    unevenness = []
    for month, day in (first, second), (second, first):
        gaps = np.diff(assembled(year, month, day).dropna().unique().sort_values().asi8)  # type: ignore[attr-defined]
        unevenness.append(gaps.max() / np.median(gaps) if len(gaps) > 4 else np.nan)
    return bool(np.argmin(unevenness)) if min(unevenness) < 5 and max(unevenness) > 20 else None


def _day_comes_first(parts: list[re.Match[str]]) -> bool:
    if (shown := shown_order(match[0] for match in parts)) is not None:
        return shown
    differing = [match[0] for match in parts if match[1].zfill(2) != match[3].zfill(2)]
    if differing and parts[0][2] != ".":  # with points, the day always comes first
        raise ValueError(
            f"Dates such as {differing[0]} are ambiguous: the day or the month may come first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return True


def stored_dates(labels: Any) -> pd.DatetimeIndex | None:
    """Return labels whose type is a date of any library as plain times; UTC if they had a zone."""
    labels = pd.Index(labels)
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind != "M":
        labels = pd.Index(labels.to_numpy(object), dtype=object, tupleize_cols=False)
        kind = pd.api.types.infer_dtype(labels, skipna=True)
        if kind == "period":
            labels = labels.map(lambda period: period.to_timestamp(), na_action="ignore")
        elif kind not in ("date", "datetime", "datetime64"):
            return None
    elif not isinstance(labels, pd.DatetimeIndex):
        labels = labels.astype(object)
    return pd.DatetimeIndex(pd.to_datetime(labels, utc=True)).tz_localize(None)


def dates_of(labels: pd.Index | None) -> pd.DatetimeIndex | None:
    """Return the dates that rows' labels stand for, in any type or spelling, or else None.

    Text that can be read day first or month first is read in the way that leaves it in order.
    """
    if labels is None or not len(labels):
        return None
    if isinstance(labels, pd.MultiIndex):
        levels = (dates_of(labels.get_level_values(k)) for k in range(labels.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if labels.dtype.kind in "iu" and not labels.hasnans:
        return compact_dates(labels.to_numpy(np.int64))
    if labels.dtype.kind in "fbm":
        return None
    if (stored := stored_dates(labels)) is not None:
        return stored
    cells = [label.strip() if isinstance(label, str) else "" for label in labels]
    if all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells):
        return compact_dates(np.array(cells, np.int64))
    cells = list(map(_plain, cells))
    if 2 * sum(map(bool, cells)) <= len(cells):
        return None
    orders = (True, False) if any(map(_ORDERED.fullmatch, cells)) else (True,)
    try:
        readings = [instants(*parse_dates(cells, dayfirst)) for dayfirst in orders]
    except ValueError:
        return None
    return min(readings, key=lambda d: (d.isna().sum(), not in_order(d), not in_order(d[::-1])))


def compact_dates(
    numbers: np.ndarray, first: int = 1800, last: int = 2200
) -> pd.DatetimeIndex | None:
    """Read numbers such as 20240131 and 202401, between two years."""
    for scale in 10_000, 100:
        if numbers.min() > first * scale and numbers.max() < last * scale:
            digits = numbers if scale > 100 else 100 * numbers + 1
            dates = assembled(digits // 10_000, digits // 100 % 100, digits % 100)
            return None if dates.hasnans else dates
    return None


def times_of(labels: pd.Index | None) -> pd.Index | None:
    """Return what puts rows in order of time: dates, durations, or numbers that are named so."""
    if labels is None or (dates := dates_of(labels)) is not None:
        return None if labels is None else dates
    # Unnamed numbers may run backward because their rows were reversed to put them in order.
    named = labels.dtype.kind in "iuf" and TIME_NAME.fullmatch(str(labels.name))
    return labels if named or labels.dtype.kind == "m" else None


def in_order(times: pd.Index) -> bool:
    """Tell whether the times that are known never go back."""
    return bool(times.dropna().is_monotonic_increasing)


def time_ranks(labels: pd.Index | None, n: int) -> np.ndarray:
    """Number ``n`` rows from the oldest, by their labels if those are times."""
    times = times_of(labels)
    if times is None or in_order(times):
        return np.arange(n)
    if times.hasnans:
        raise ValueError(f"Row {times.isna().argmax()} has no date. Give it one, or remove it.")
    return np.argsort(np.argsort(times.to_numpy(), kind="stable"))
