"""Find the columns that say when each row is, whether in words or as numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.dates import (
    DATE_NAME,
    TIME_NAME,
    assembled,
    compact_dates,
    is_date,
    offsets_of,
    parse_dates,
    shown_order,
    spaced_order,
)
from ...tables.frames import listed
from ...tables.zones import with_offsets
from . import cells
from .columns import Columns, find_all
from .decisions import several
from .time_parts import clock_parts, date_parts, dates_from, is_zones, named_parts, seconds_of

_RELEASE = re.compile("(?i)updat|releas|publish|revis|vintage|realtime|download|retriev|extract")
_EPOCHS = {"seconds": 10**6, "milliseconds": 10**3, "microseconds": 1, "nanoseconds": 1e-3}


@dataclass(frozen=True)
class Timestamps:
    """The time of each row, as it is written: dates, or numbers of years.

    Attributes
    ----------
    offsets
        From UTC, where the file states them.
    columns
        Where they come from.
    note
        What the user must be told of this reading, if it is used.
    zone
        An abbreviation in them that stands for several zones, and so gave no offset.
    """

    local: pd.Index
    offsets: pd.TimedeltaIndex
    columns: tuple[int, ...]
    note: str = ""
    zone: str = ""

    def take(self, rows: Any) -> "Timestamps":
        """Keep some rows."""
        return replace(self, local=self.local[rows], offsets=self.offsets[rows])


def find_timestamps(table: Columns, spared: Collection[str]) -> list[Timestamps]:
    """Return every column of times, the likeliest first. Numbers named in ``spared`` stay so."""
    wanted = table.options.dates
    if not isinstance(wanted, bool | np.bool_ | None):
        return [_stated(table, find_all(table.names, several(wanted)), spared)]
    if not wanted:
        return []
    found, remarks = _single_columns(table, spared)
    # Numbers of years give way to real dates, and the date of a release to both.
    dated = [one for one in found if one.local.dtype.kind == "M"]
    if not dated and (earlier := table.as_earlier("dates")):  # a few rows may not show it
        return [_stated(table, earlier, spared)]
    found = dated or _from_parts(table, spared) or found[:1]
    found += remarks * bool(found)
    if not found:
        _refuse_unread(table)
    found = [_with_clock(table, one, spared) for one in found]
    clocks = {j for one in found for j in one.columns[1:]}
    return [one for one in found if one.columns[0] not in clocks]


def _single_columns(table: Columns, spared: Collection[str]) -> tuple[list[Timestamps], ...]:
    """Read each column that holds times; apart, those that say when the file was made."""
    places = sorted(range(len(table.names)), key=lambda j: j not in table.labels)
    worded = {
        j for j in places if table.kind(j) == "text" and cells.mostly(is_date, table.cells[j])
    }
    named = [j for j in places if TIME_NAME.fullmatch(str(table.names[j]))]

    def is_remark(j: int) -> bool:
        others = [i for i in {*worded, *named} - {j} if len(set(table.cells[i][:5000])) > 1]
        constant = j not in named and len(set(table.cells[j])) == 1
        return bool(others) and (constant or bool(_RELEASE.search(str(table.names[j]))))

    found, remarks = list[Timestamps](), sorted(filter(is_remark, worded))
    for j in (j for j in places if j not in remarks):
        if j in worded:
            found += filter(None, [_further(table, j) if found else _written(table, j)])
        elif (
            table.kind(j) not in ("text", "empty") and str(table.names[j]).casefold() not in spared
        ):
            found += filter(None, [_coded(table, j, bool(remarks) and j in named)])
    if not found and remarks and not date_parts(table, spared):
        return [_written(table, remarks[0])], []
    none = offsets_of(np.full(len(table.lines), np.nan))
    return found, [Timestamps(assembled(np.full(len(none), np.nan)), none, (j,)) for j in remarks]


def _stated(table: Columns, places: list[int], spared: Collection[str]) -> Timestamps:
    """Read the columns that a user names: a date or its parts, then any clock, and any zone."""
    if not places:
        raise ValueError("dates names no column. Name one, or pass dates=False.")
    if len(places) == 1:
        only = _coded(table, places[0], True) or _written(table, places[0])
        return _with_clock(table, only, spared)
    zones = [j for j in places[1:] if is_zones(table, j)]
    parts = named_parts(table, places, ["year", "month", "day", "day of year", "quarter"])
    first: Timestamps | None
    if {"year"} < parts.keys():
        first = _of_parts(table, parts)
    else:
        first = _coded(table, places[0], True)
        if table.kind(places[0]) != "text" and (first is None or first.local.dtype.kind != "M"):
            first = _of_parts(table, dict(zip(("year", "month", "day"), places, strict=False)))
    first = first or _written(table, places[0])
    rest = [j for j in places if j not in (*first.columns, *zones)]
    clock = named_parts(table, rest, ["clock", "hour", "minute", "second"])
    if len(clock) < len(rest):
        clock = dict(
            zip(("hour", "minute", "second") if rest[1:] else ["clock"], rest, strict=False)
        )
    for part, j in clock.items():
        if (bad := np.isnan(seconds_of(table, j, part))).any():
            raise ValueError(
                f"{table.cell(j, int(bad.argmax()))}, which is no time of day. Correct it, or "
                "leave the column out of dates=."
            )
    return _zoned(table, _clocked(table, replace(first, note=""), clock), zones)


def _written(table: Columns, j: int, column: Sequence[Any] | None = None) -> Timestamps:
    codes, found = pd.factorize(np.array(column or table.cells[j], object))
    (distinct, zone), options = with_offsets(found), table.options
    choices = options.dayfirst, shown_order(distinct), options.earlier.get("dayfirst")
    dayfirst = next((own for own in choices if own is not None), None)
    if dayfirst is None and (dayfirst := spaced_order(distinct)) is not None:
        first = "day" if dayfirst else "month"
        table.notes.append(f"Took the {first} to come first, as only that spaces the dates evenly.")
    local, offsets = parse_dates(distinct, dayfirst, table.notes)
    options.settle("dayfirst", dayfirst)
    return Timestamps(local[codes], offsets[codes], (j,), zone=zone)


def _further(table: Columns, j: int) -> Timestamps | None:
    """Read a second column of dates, which must not stop the reading if it is only a remark."""
    try:
        return _written(table, j)
    except ValueError:
        if DATE_NAME.fullmatch(str(table.names[j])) or table.is_unnamed(j):
            raise
        return None


def _clocked(table: Columns, dates: Timestamps, clock: dict[str, int]) -> Timestamps:
    seconds = sum(
        (seconds_of(table, j, part) for part, j in clock.items()), np.zeros(len(dates.local))
    )
    local = dates.local + offsets_of(seconds / 60) if clock else dates.local
    return replace(dates, local=local, columns=(*dates.columns, *clock.values()))


def _zoned(table: Columns, times: Timestamps, zones: Sequence[int]) -> Timestamps:
    for j in zones[:1]:
        own = _written(table, j, [f"2000-01-01 00:00 {name}" for name in table.cells[j]])
        times = replace(times, offsets=own.offsets, zone=own.zone, columns=(*times.columns, j))
    return times


def _with_clock(table: Columns, dates: Timestamps, spared: Collection[str]) -> Timestamps:
    """Add the times of day from other columns, where the dates alone repeat; and then a zone."""
    local: Any = dates.local
    if local.dtype.kind != "M" or local.isna().all():
        return dates
    clock = clock_parts(table, dates.columns, spared) if local.equals(local.normalize()) else {}
    timed = _clocked(table, dates, clock)
    if clock and not (timed.local.isna() & local.notna()).any():
        # A clock in digits would otherwise pass for a series, even if it tells no rows apart.
        padded = any(re.fullmatch(r"0\d{3}(\d\d)?", str(table.cells[j][0])) for j in clock.values())
        if timed.local.nunique() > local.nunique() or padded or "minute" in clock:
            digits = any(table.kind(j) != "text" for j in clock.values())
            dates = (
                replace(timed, note=_from(table, timed.columns)) if digits or dates.note else timed
            )
    after, local = max(dates.columns) + 1, dates.local
    zoned = (
        is_zones(table, after)
        and dates.offsets.isna().all()
        and not local.equals(local.normalize())
    )
    return _zoned(table, dates, [after] * bool(zoned))


def _from(table: Columns, places: Sequence[int]) -> str:
    return f"Read the dates from {' and '.join(repr(table.names[j]) for j in places)}."


def _years(dated: bool) -> tuple[int, int]:
    """Return the years that a number may stand for, which are more if its column says so."""
    return (1000, 3000) if dated else (1800, 2200)


def _coded(table: Columns, j: int, asked: bool) -> Timestamps | None:
    """Read numbers as times, if their size and the column's name, place or order say so."""
    name = str(table.names[j])
    dated, timed = (asked or bool(form.fullmatch(name)) for form in (DATE_NAME, TIME_NAME))
    glimpse = table.rough(j, range(min(len(table.lines), 5)))
    if not timed and not (glimpse >= 1000).any():
        return None
    values = table.rough(j)
    # A mistyped 20240131 is a wrong date, and must not turn the column into a variable.
    first, last = _years(dated)
    if np.mean(compact := (values > first * 1e4) & (values < last * 1e4)) > 0.9:
        values = np.where(compact, values, np.nan)
    known = values[np.isfinite(values)]
    if len(known) < max(sum(not cells.is_missing(c) for c in table.cells[j]) - 3, 1):
        return None
    steps = np.diff(known)
    ordered = len(known) > 2 and bool((steps > 0).any() != (steps < 0).any())
    leads = ordered and all(table.kind(i) == "row numbers" for i in range(j))
    hinted, whole = dated or (leads and table.is_unnamed(j)), bool((known % 1 == 0).all())
    what, times, offset = "", None, np.nan
    if whole and (times := _compact(known, dated, hinted or leads)) is not None:
        what = "" if dated else f"dates, written {'YYYYMMDD'[: len(str(int(known[0])))]}"
    elif (epochs := _epochs(known, hinted, ordered)) is not None:
        what, times, offset = f"{epochs[0]} since 1970, in UTC", epochs[1], 0.0
    elif (
        known.min() > 10_000 and known.max() < 80_000 and _is_serial(table, j, known, dated, hinted)
    ):
        times = np.datetime64(table.first_day) + np.round(known * 86_400).astype("m8[s]")
        what = "a spreadsheet's numbers of days" + ", from 1904" * ("1904" in table.first_day)
    elif len(known) == len(values) and _are_years(known, asked, timed, hinted):
        what, times = "the time, in years", known.astype(np.int64) if whole else known
    if times is None:
        return None
    local = pd.Index(times)
    if local.dtype.kind == "M":
        places = np.where(np.isfinite(values), np.isfinite(values).cumsum() - 1, -1)
        local = local.as_unit("us").take(places, fill_value=pd.NaT)  # type: ignore[attr-defined]
    shown = "without a name" if table.is_unnamed(j) else repr(name)
    note = f"Read the column {shown} as {what}." * bool(what and not asked)
    return Timestamps(local, offsets_of(np.full(len(local), offset)), (j,), note)


def _compact(known: Floats, dated: bool, hinted: bool) -> pd.Index | None:
    """Read 20240131, 202401, 202401310930 and 20240131093000. Only the first is unlike a count."""
    first, last = _years(dated)
    for scale in 1, 100:  # the second has no seconds, and is as large as milliseconds in the 1970s
        if hinted and 1900e10 < known.min() * scale <= known.max() * scale < 2200e10:
            days, clock = np.divmod(known * scale, 1e6)
            seconds = clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100
            times = assembled(days // 1e4, days // 100 % 100, days % 100, seconds)
            return times if np.mean(times.notna()) > 0.9 else None
    if not (first * 1e2 < known.min() <= known.max() < last * 1e4):
        return None
    if known.min() < first * 1e4:
        return compact_dates(known.astype(np.int64), first, last) if hinted else None
    days = assembled(known // 1e4, known // 100 % 100, known % 100)
    likely = np.mean(days.notna()) > 0.9 and (hinted or len(set(known)) > 7)
    return days if dated or likely else None


def _epochs(known: Floats, hinted: bool, ordered: bool) -> tuple[str, np.ndarray] | None:
    """Read counts since 1970, and name their units. A vendor may change its unit within a file."""
    each = {unit: known * scale / 1e6 for unit, scale in _EPOCHS.items()}
    fits = {unit: (own > 3e8) & (own < 4.2e9) for unit, own in each.items()}
    if not (units := [unit for unit in each if fits[unit].any()]):
        return None
    # In the finest unit, a row of a coarser one seems to be from January 1970; as a true one may.
    if not np.any([fits[unit] for unit in units], axis=0).all():
        units = units[-1:]
    seconds = np.select(
        [fits[unit] for unit in units], [each[unit] for unit in units], each[units[-1]]
    )
    if seconds.max() > 4.2e9 or seconds.min() < -2.3e9:
        return None
    minutes = len(known) > 7 and ordered and bool((np.round(seconds, 3) % 60 == 0).all())
    if not (hinted or (minutes and np.median(np.abs(np.diff(seconds))) < 3e6)):
        return None
    return " and ".join(units), np.round(seconds * 1e6).astype(np.int64).astype("M8[us]")


def _is_serial(table: Columns, j: int, known: Floats, dated: bool, hinted: bool) -> bool:
    steps = np.abs(np.diff(known))
    if (known % 1).any():  # a duration may be called time too
        named = re.search("(?i)date|datum|stamp", str(table.names[j]))
        wanted = table.options.dates
        return bool(named) or (wanted is not True and table.names[j] in several(wanted))
    # Unnamed, they must skip like weekends or months, as numbers of rows do not.
    return dated or (hinted and set(steps) != {1} and steps.max() < 32 and steps.min() != 2)


def _are_years(known: Floats, asked: bool, named: bool, leading: bool) -> bool:
    steps = np.diff(known) * np.sign(known[-1] - known[0])
    if not 1000 < known.min() <= known.max() < (3000 if named else 2200):
        return False
    if asked or len(known) < 3 or steps.min() <= 0:
        return asked
    recent = known.min() > 1800 and known.max() <= pd.Timestamp.today().year + 1
    return named or bool(leading and recent and steps.max() <= min(5 * steps.min(), 1))


def _of_parts(table: Columns, parts: dict[str, int], notes: list[str] | None = None) -> Timestamps:
    local, places = (
        dates_from(table, parts, table.notes if notes is None else notes),
        tuple(parts.values()),
    )
    return Timestamps(local, offsets_of(np.full(len(local), np.nan)), places, _from(table, places))


def _from_parts(table: Columns, spared: Collection[str]) -> list[Timestamps]:
    """Put together the columns of a year and of its parts, if they tell all rows apart."""
    if not (parts := date_parts(table, spared)):
        return []
    dates = _of_parts(table, parts, notes := list[str]())
    times = _with_clock(table, dates, spared)
    if not (times.local.hasnans or times.local.has_duplicates):
        table.notes += notes
        return [dates]
    names = [str(table.names[j]) for j in times.columns]
    table.notes.append(
        f"Kept {listed(names)} as variables, as they do not give each row a date of its own. If "
        f"they are the time, pass dates={names}."
    )
    return []


def _refuse_unread(table: Columns) -> None:
    """Refuse dates in an unknown form: without them, the rows might be taken in reverse."""

    def has_year(cell: Any) -> bool:
        return bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)|\d[-/. ]\w+[-/. ]\d", str(cell)))

    for j, name in enumerate(table.names):
        named = DATE_NAME.fullmatch(str(name))
        if named and table.kind(j) == "text" and cells.mostly(has_year, table.cells[j]):
            raise ValueError(
                f"{table.cell(j, 0)}, which is no form of date that is known. Write dates as "
                "2024-01-31, or pass dates=False to take the rows in the file's order."
            )
