"""Turn a table that has a row for each series and a column for each time."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import Any

from ...tables.dates import is_date
from .cells import is_number, tidy, unflagged
from .decisions import Options, several
from .sources import Row, Sheet, check_shape, report

_YEAR = re.compile(r"(?:X|Y|YR|FY ?)?((?:1[5-9]|2[0-3])\d\d)(?:\.0)?(?: \[YR\d{4}\])?")
_TOP = 20  # rows among which the times must stand


def _year(cell: Any) -> str:
    match = _YEAR.fullmatch(tidy(unflagged(cell)[0]))
    return match[1] if match else ""


def _times(row: Row, fewest: int) -> dict[int, Any]:
    """Return a run of dates or of evenly rising or falling years, after some labels, by column."""
    for read in lambda cell: cell if is_date(cell) else "", _year:
        first = next((j for j, cell in enumerate(row[:_TOP]) if read(cell)), 0)
        found = list(takewhile(bool, map(read, row[first:]))) if first else []
        rest = row[first + len(found) :]
        if len(found) < fewest or len(rest) > 2 or any(map(is_number, rest)):
            continue
        steps = [int(b) - int(a) for a, b in pairwise(found)] if read is _year else []
        if all(step * steps[0] > 0 and abs(step) <= 10 for step in steps):
            return dict(enumerate(found, first))
    return {}


def _found(rows: list[Row], fewest: int) -> tuple[int, dict[int, Any]] | None:
    """Return the row of times and its columns, unless the table is plainly the usual way up."""
    for k, top in enumerate(rows[:_TOP]):
        if not (times := _times(top, fewest)):
            continue
        below, first = rows[k + 1 : k + _TOP], min(times)
        if not below or any(
            is_date(cell) for row in below for cell in (row[0], *row[first:][:_TOP])
        ):
            return None
        worded = any(not is_number(cell) for cell in below[0][:first])
        headed = any(len(row) >= len(top) for row in rows[:k])
        return (k, times) if is_date(top[first]) or (worded and not headed) else None
    return None


def _names(labels: list[Row]) -> list[str]:
    """Name rows by the first column that tells them all apart, or else by all that vary."""
    columns = [list(map(tidy, column)) for column in zip(*labels, strict=True)]
    varying = [own for own in columns if len(set(own)) > 1] or columns[:1]
    whole = next((own for own in varying if len(set(own)) == len(own) and all(own)), None)
    return whole or [" ".join(parts) for parts in zip(*varying, strict=True)]


def upright(sheet: Sheet, options: Options, notes: list[str]) -> Sheet | None:
    """Return the table turned, with its names; or None, if it is to stay as it is."""
    rows, lines = sheet.rows, sheet.lines
    if sheet.names is not None:
        rows, lines = [sheet.names, *rows], [0, *lines]
    given = None if options.header is None else max(several(options.header), default=0)
    start = lines.index(given) if given in lines else 0
    expected = options.transpose or options.earlier.get("transpose")
    found = None if options.transpose is False else _found(rows[start:], 1 if expected else 3)
    if found and given is not None and not options.transpose:
        notes += ["The header holds times. For a column from each row, pass transpose=True."] * (
            not found[0]
        )
        found = None
    if options.transpose and (found is None or (given and found[0])):
        if given is None:
            start = max(range(min(len(rows), _TOP)), key=lambda k: len(rows[k]))
        found = 0, dict(enumerate(rows[start][1:], 1))
    options.settle("transpose", found is not None)
    if found is None:
        return None
    top, times = start + found[0], found[1]
    first, end = min(times, default=1), max(times, default=0) + 1
    series = [k for k in range(top + 1, len(rows)) if len(rows[k]) > first]
    if not (series and times):
        raise ValueError(
            "It has no rows of numbers under its header. Check header= and transpose=."
        )
    check_shape(len(times), len(series) + 1)
    options.settle("header", lines[top])
    report(notes, [lines[k] for k in sorted(set(range(len(rows))) - {top, *series})], "not data")
    if not options.transpose:
        notes.append("The dates run along a row, so each row was read as a column.")
    if max(len(rows[k]) for k in (top, *series)) > end:
        notes.append("Left out the columns after the last of the times.")
    turned = [
        [x, *(rows[k][j] if j < len(rows[k]) else "" for k in series)] for j, x in times.items()
    ]
    title = "Year" if all(map(_year, times.values())) else "Date" if is_date(times[first]) else ""
    names = [title, *_names([rows[k][:first] for k in series])]
    return replace(sheet, rows=turned, lines=[j + 1 for j in times], names=names)
