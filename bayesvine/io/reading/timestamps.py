"""Find the columns that say when each row is, whether in words or as numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.dates import DATE_NAME, TIME_NAME, compact_dates, is_date, parse_dates, shown_order
from . import cells
from .columns import Columns, find

_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_PARTS = ("year|yr|yyyy|jahr", "month|mon?|mm|monat", "day|dy|dd|tag")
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
    """

    local: pd.Index
    offsets: pd.TimedeltaIndex
    columns: tuple[int, ...]
    note: str = ""

    def take(self, rows: Any) -> "Timestamps":
        """Keep some rows."""
        return replace(self, local=self.local[rows], offsets=self.offsets[rows])


def find_timestamps(table: Columns, spared: Collection[str]) -> list[Timestamps]:
    """Return every column of times, the likeliest first. Numbers named in ``spared`` stay so."""
    wanted = table.options.dates
    if isinstance(wanted, str):
        j = find(table.names, wanted)
        return [_with_clock(table, _coded(table, j, True) or _written(table, j))]
    if not wanted:
        return []
    found: list[Timestamps] = []
    for j in sorted(range(len(table.names)), key=lambda j: j not in table.labels):
        if table.kind(j) == "text" and cells.mostly(is_date, table.cells[j]):
            found += filter(None, [_further(table, j) if found else _written(table, j)])
        elif (
            table.kind(j) not in ("text", "empty") and str(table.names[j]).casefold() not in spared
        ):
            found += filter(None, [_coded(table, j, False)])
    # Numbers of years give way to real dates.
    dated = [one for one in found if one.local.dtype.kind == "M"]
    found = dated or _from_parts(table, spared) or found[:1]
    if not found:
        _refuse_unread(table)
    return [_with_clock(table, one) for one in found]


def _written(table: Columns, j: int, column: Sequence[Any] | None = None) -> Timestamps:
    codes, distinct = pd.factorize(np.array(column or table.cells[j], object))
    options, shown = table.options, shown_order(distinct)
    choices = options.dayfirst, shown, options.earlier.get("dayfirst")
    dayfirst = next((own for own in choices if own is not None), None)
    local, offsets = parse_dates(distinct, dayfirst, table.notes)
    options.settle("dayfirst", dayfirst)
    return Timestamps(local[codes], offsets[codes], (j,))


def _further(table: Columns, j: int) -> Timestamps | None:
    """Read a second column of dates, which must not stop the reading if it is only a remark."""
    try:
        return _written(table, j)
    except ValueError:
        if DATE_NAME.fullmatch(str(table.names[j])) or table.is_unnamed(j):
            raise
        return None


def _with_clock(table: Columns, timestamps: Timestamps) -> Timestamps:
    """Add the times of day from the next column, where the dates alone repeat."""
    j = timestamps.columns[-1] + 1
    if j == len(table.cells) or timestamps.local.dtype.kind != "M" or timestamps.local.is_unique:
        return timestamps
    if not all(_CLOCK.fullmatch(str(cell)) for cell in table.cells[j]):
        return timestamps
    times = _written(table, j, [f"2000-01-01 {cell}" for cell in table.cells[j]]).local
    local = timestamps.local + (times - pd.Timestamp("2000-01-01"))
    return replace(timestamps, local=local, columns=(*timestamps.columns, j))


def _coded(table: Columns, j: int, asked: bool) -> Timestamps | None:
    """Read numbers as times, if their size and the column's name, place or order say so."""
    name = str(table.names[j])
    dated, timed = (asked or bool(form.fullmatch(name)) for form in (DATE_NAME, TIME_NAME))
    glimpse = table.rough(j, range(min(len(table.lines), 5)))
    if not timed and not (glimpse >= 1000).any():
        return None
    values = table.rough(j)
    # A mistyped 20240131 is a wrong date, and must not turn the column into a variable.
    if np.mean(compact := (values > 1800e4) & (values < 2200e4)) > 0.9:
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
    elif unit := _epoch_unit(known, hinted, ordered):
        micro = np.round(known * _EPOCHS[unit]).astype(np.int64)
        what, times, offset = f"{unit} since 1970, in UTC", micro.astype("M8[us]"), 0.0
    elif (
        known.min() > 10_000 and known.max() < 80_000 and _is_serial(table, j, known, dated, hinted)
    ):
        seconds = np.round(known * 86_400).astype("m8[s]")
        what, times = "a spreadsheet's numbers of days", np.datetime64("1899-12-30") + seconds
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
    return Timestamps(local, pd.to_timedelta(np.full(len(local), offset), "s"), (j,), note)


def _compact(known: Floats, dated: bool, hinted: bool) -> pd.Index | None:
    """Read 20240131, 202401 and 20240131093000. Only the first is unlikely to be a count."""
    if known.min() > 1900e10 and known.max() < 2200e10 and hinted:
        spelt = known.astype(np.int64).astype(str)
        return pd.to_datetime(spelt, format="%Y%m%d%H%M%S", errors="coerce")
    if not (1800e2 < known.min() <= known.max() < 2200e4):
        return None
    if known.min() < 1800e4:
        return compact_dates(known.astype(np.int64)) if hinted else None
    days = pd.to_datetime(known.astype(int).astype(str), format="%Y%m%d", errors="coerce")
    likely = np.mean(days.notna()) > 0.9 and (hinted or len(set(known)) > 7)
    return days if dated or likely else None


def _epoch_unit(known: Floats, hinted: bool, ordered: bool) -> str | None:
    for unit, scale in _EPOCHS.items():
        seconds = known * scale / 1e6
        if seconds.max() > 3e8 and seconds.max() < 4.2e9 and seconds.min() > -2.3e9:
            minutes = len(known) > 7 and ordered and bool((np.round(seconds, 3) % 60 == 0).all())
            return (
                unit if hinted or (minutes and np.median(np.abs(np.diff(seconds))) < 3e6) else None
            )
    return None


def _is_serial(table: Columns, j: int, known: Floats, dated: bool, hinted: bool) -> bool:
    steps = np.abs(np.diff(known))
    if (known % 1).any():  # a duration may be called time too
        named = re.search("(?i)date|datum|stamp", str(table.names[j]))
        return bool(named) or table.options.dates == table.names[j]
    # Unnamed, they must skip like weekends or months, as numbers of rows do not.
    return dated or (hinted and set(steps) != {1} and steps.max() < 32 and steps.min() != 2)


def _are_years(known: Floats, asked: bool, named: bool, leading: bool) -> bool:
    steps = np.diff(known) * np.sign(known[-1] - known[0])
    if not 1000 < known.min() <= known.max() < 2200:
        return False
    if asked or len(known) < 3 or steps.min() <= 0:
        return asked
    recent = known.min() > 1800 and known.max() <= pd.Timestamp.today().year + 1
    return named or bool(leading and recent and steps.max() <= min(5 * steps.min(), 1))


def _from_parts(table: Columns, spared: Collection[str]) -> list[Timestamps]:
    """Put together the columns Year, Month and perhaps Day."""
    places: list[int] = []
    for part in _PARTS:
        named = (j for j, name in enumerate(table.names[:6]) if re.fullmatch(part, str(name), re.I))
        if (j := next(named, None)) is None or table.names[j].casefold() in spared:
            break
        places.append(j)
    if len(places) < 2:
        return []
    parts: dict[str, Any] = dict(
        zip(("year", "month", "day"), [*map(table.rough, places), 1], strict=False)
    )
    if not all(np.isin(part, range(2200)).all() for part in parts.values()):
        return []
    local = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(parts), errors="coerce")).as_unit("us")
    if local.hasnans or local.has_duplicates:
        return []
    note = f"Read the dates from {' and '.join(repr(table.names[j]) for j in places)}."
    return [
        Timestamps(local, pd.to_timedelta(np.full(len(local), np.nan), "s"), tuple(places), note)
    ]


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
