"""Find the rows of data among titles, notes, totals and further tables."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ...tables.dates import TIME_NAME, is_date
from .cells import UNCALCULATED, is_missing, is_number, is_value, number, tidy, unflagged
from .decisions import Options, several
from .headers import Header, Heading, is_prose
from .orientation import upright
from .sources import Row, Sheet, report

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|somme|average|mean|median|min|max|count)\b.{0,20}",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_TOP = 500  # rows in which the table must start
_TOP_CELLS = 100_000  # of those, that are looked at


def split(sheet: Sheet, options: Options, notes: list[str]) -> Sheet:
    """Return the rows of data, filled out to one width, with the columns' names."""
    if sheet.names is not None and not options.transpose:
        return sheet
    if (turned := upright(sheet, options, notes)) is not None:
        return turned
    if (header := options.header) is None:
        start, found = _find_header(sheet)
    else:
        start, found = _given_header(sheet, several(header))
    used = [] if found is None else found.rows
    on = sorted(sheet.lines[k] for k in used)
    options.settle("header", on if on[1:] else sum(on))
    above = [sheet.lines[k] for k in range(start) if k not in used]
    report(notes, above, "not data, above the table")
    tops = [sheet.rows[k] for k in used]
    rows, lines = _first_table(sheet.rows[start:], sheet.lines[start:], tops, notes)
    rows, lines = without_extras(rows, lines, tops, notes)
    if not rows:
        raise ValueError("It has no rows of numbers. Check that this is the right file.")
    body = replace(sheet, rows=rows, lines=lines)
    if found is None:
        notes.append("There is no header, so the columns are numbered from 0.")
        body.names = list(range(max(map(len, rows))))
    else:
        body.names = _named(body, found.names, sheet.lines[used[0]], notes)
        if found.assets is not None:
            body.assets = found.assets + found.assets[-1:] * (len(body.names) - len(found.assets))
    for row in rows:
        row += [""] * (len(body.names) - len(row))
    return body


def _named(body: Sheet, names: list[str], line: int, notes: list[str]) -> list[Any]:
    """Return a name for every column, where it is clear which has none."""
    rows, width = body.rows, max(map(len, body.rows))
    if body.separator == " " and names[0] == "#" and len(names) > width:  # it marks a comment
        names = names[1:]
    if width <= len(names):
        return names
    if width == len(names) + 1:
        if sum(map(is_date, rows[0])) > 1 and is_date(rows[0][-2]):  # a ticker above its dates
            return [*names, ""]
        if _has_row_names(body, names):
            notes.append("The header is one name short, so the first column labels the rows.")
            return ["", *names]
    longest = body.lines[max(range(len(rows)), key=lambda k: len(rows[k]))]
    raise ValueError(
        f"Line {longest} has {width} fields, but the header on line {line} names {len(names)}. "
        "Name every column, and put quotes around numbers that hold the separator."
    )


def _has_row_names(body: Sheet, names: list[str]) -> bool:
    """Recognise R's write.table, and tell it from a decimal comma that has split a number."""
    rows, first = body.rows, body.rows[0]
    whole = body.separator != "," or any("." in str(cell) for row in rows[:50] for cell in row[1:])
    labels = all(len(row) == len(first) and not _is_decimal(row[0]) for row in rows)
    over_dates = TIME_NAME.fullmatch(names[0]) and _dated(first[0])
    return whole and labels and not over_dates and len({row[0] for row in rows}) == len(rows)


def _is_decimal(cell: Any) -> bool:
    """Tell whether a cell is a number that is not written as a whole one."""
    return is_number(cell) and not tidy(cell).isdigit()


def _dated(cell: Any) -> bool:
    return is_date(cell) or bool(_COMPACT.fullmatch(str(cell)))


def _is_number(cell: Any) -> bool:
    return cell == UNCALCULATED or is_number(cell) or is_number(unflagged(cell)[0])


def _given_header(sheet: Sheet, lines: list[int]) -> tuple[int, Header | None]:
    if lines == [0]:
        return 0, None
    for line in lines or [0]:
        if line not in sheet.lines:
            raise ValueError(
                f"Line {line} is empty or is not there. Pass the header's line number as header=."
            )
    places = sorted(map(sheet.lines.index, lines))
    if places[1:]:
        return _find_header(sheet, places)
    place = places[0]
    below = sheet.rows[place + 1 : place + _TOP]
    start = next((k for k, row in enumerate(below) if any(map(is_value, row))), 0)
    if dated := _columns(below[:50], _dated):
        start = _first_dated(below, dated[0], True)
    return place + 1 + start, Header(list(map(tidy, sheet.rows[place])), None, [place])


def _columns(rows: list[Row], test: Callable[[Any], bool], share: float = 0.5) -> list[int]:
    """Return the columns in which more than a share of the rows pass a test."""
    counts = Counter(j for row in rows for j, cell in enumerate(row) if test(cell))
    return sorted(j for j, count in counts.items() if count > share * len(rows))


def _find_header(sheet: Sheet, among: Sequence[int] = ()) -> tuple[int, Header | None]:
    """Return the position of the first row of data, and the names above it or ``among`` some."""
    rows = sheet.rows[: max(min(_TOP, _TOP_CELLS // max(map(len, sheet.rows[:_TOP]))), 30)]
    counts = [sum(_is_number(cell) or is_date(cell) for cell in row) for row in rows]
    if not any(counts):
        raise ValueError(
            "It has no rows of numbers. Check that this is the right file, and its separator."
        )
    usual = statistics.median_high(count for count in counts if count)
    full = [k for k, count in enumerate(counts) if count >= 0.75 * usual]
    sample = [rows[k] for k in full[-50:]]
    if dated := _columns(sample, _dated, 0.49):
        start = _first_dated(rows, dated[0], False)
        # Each asset may have dates of its own, which end where it ends.
        dated = sorted({*dated, *_columns(rows[start : start + 3], is_date)})
    elif dated := [j for j in _columns(sample, _is_count, 0.49) if _runs_one_way(sample, j)]:
        start = _first_dated(rows, dated[0], False, _is_count)
    elif _counts_columns(rows[full[0]]):
        return full[0] + 1, Header(list(map(tidy, rows[full[0]])), None, [full[0]])
    else:
        start = _first_undated(rows, counts, full[0], usual)
    data = [row for row, count in zip(rows[start:], counts[start:], strict=True) if count]
    numeric = _columns(data[:: len(data) // 50 + 1], _is_number, 0)
    labels = {*dated, *range(dated[0] if dated else 0)}
    numeric = [j for j in numeric if j not in labels]
    width = max(map(len, data), default=0)
    kept = among or [k for k in range(start) if not is_prose(rows[k], sheet.separator, width)]
    above = [row if k in kept else [""] for k, row in enumerate(rows[:start])]
    return start, Heading(above, sheet.lines, numeric, dated).header()


def _is_count(cell: Any) -> bool:
    """Tell whether a number could count the days since 1900, or seconds or less since 1970."""
    value = number(cell, ".") or 0
    return value % 1 == 0 and (20_000 < value < 60_000 or value > 3e8)


def _runs_one_way(rows: list[Row], j: int) -> bool:
    values = [number(row[j], ".") or 0 for row in rows if j < len(row) and _is_count(row[j])]
    return len(set(values)) > 7 and sorted(values) in (values, values[::-1])


def _first_dated(
    rows: list[Row], j: int, headed: bool, test: Callable[[Any], bool] = _dated
) -> int:
    """Return where the data start, which may be at a row whose date is missing or mistyped."""

    def has_date(k: int) -> bool:
        return k < len(rows) and j < len(rows[k]) and test(rows[k][j])

    def has_number(k: int) -> bool:
        return any(_is_number(cell) for i, cell in enumerate(rows[k]) if i != j)

    dated = [k for k in range(len(rows)) if has_date(k)]
    start = next((k for k in dated if has_number(k) or (j == 0 and has_date(k + 1))), dated[0])
    while start and has_number(start - 1) and j < len(row := rows[start - 1]):
        blank = is_missing(row[j]) and (headed or any(map(_is_decimal, row)))
        if not (blank or len(re.findall(r"\d", str(row[j]))) > 3):
            break
        start -= 1
    return start


def _first_undated(rows: list[Row], counts: list[int], first: int, usual: int) -> int:
    """Return where the data start, which may be at rows with few of their cells filled."""
    for k in range(first - 1, -1, -1):
        given = [cell for cell in rows[k] if cell != ""]
        text = 2 * counts[k] < len(given) and not all(map(is_missing, given))
        if text and len(given) >= usual - 1:
            return next((i for i in range(k + 1, first) if counts[i]), first)
    return first


def _counts_columns(row: Row) -> bool:
    """Recognise the header ``0,1,2`` of a frame without names."""
    counted = [str(k) for k in range(len(row) - (row[0] == ""))]
    return len(row) > 1 and [str(cell) for cell in row if cell != ""] == counted


def _first_table(
    rows: list[Row], lines: list[int], tops: list[Row], notes: list[str]
) -> tuple[list[Row], list[int]]:
    """Cut off a second table: a header under a title or a gap, and rows that do not carry on."""
    last = 0  # the latest row of data
    for k, row in enumerate(rows):
        if not any(map(is_value, row)):
            continue
        heading, before, last = rows[last + 1 : k], last, k
        if not heading or sum(not is_missing(cell) for cell in heading[-1]) < 2:
            continue
        titled = lines[k] - lines[before] - 1 > sum(map(tops.__contains__, heading))
        gap = lines[k] - lines[before] - 1 > 1
        lengths = [len(tidy(cell)) for cell in (row[0], rows[before][0])]
        coarser = is_number(row[0]) and lengths[0] == 4 and lengths[1] in (6, 8)  # years, at last
        if heading[-1] in tops:
            other = coarser or (titled and (row[0] == rows[0][0] or not _alike(row, rows[before])))
        else:
            other = gap and not str(heading[-1][0]).startswith("#")
        if other:
            notes.append(
                f"Left out lines {lines[before + 1]} to {lines[-1]} (another table; to read that "
                f"one, pass header={lines[k - 1]})."
            )
            return rows[: before + 1], lines[: before + 1]
    return rows, lines


def _alike(row: Row, other: Row) -> bool:
    return _dated(row[0]) == _dated(other[0])


def without_extras(
    rows: list[Row], lines: list[int], tops: list[Row], notes: list[str], sure: Any = None
) -> tuple[list[Row], list[int]]:
    """Leave out comments, repeats of the header, totals and a footer; but no row that is `sure`."""
    reasons: dict[int, str] = {}
    for k, row in enumerate(rows):
        if row in tops or (isinstance(row[0], str) and row[0].startswith(("# ", "```"))):
            reasons[k] = "a comment, or the header again"
    for k in range(len(rows) - 1, 0, -1):
        if sure is not None and sure[k]:
            break
        label = next((cell for cell in rows[k] if cell != ""), "")
        if isinstance(label, str) and _SUMMARY.fullmatch(label) and label not in rows[0]:
            reasons[k] = "a total"
        elif _is_remark(rows[k], rows[0]):
            reasons[k] = "not data, below the table"
        else:
            if k > 2 and _adds_up(
                [row for j, row in enumerate(rows[:k]) if j not in reasons], rows[k]
            ):
                reasons[k] = "a total"
            break
    for why in Counter(reasons.values()):
        report(notes, sorted(lines[k] for k in reasons if reasons[k] == why), why)
    kept = [k for k in range(len(rows)) if k not in reasons]
    return [rows[k] for k in kept], [lines[k] for k in kept]


def _is_remark(row: Row, first: Row) -> bool:
    """Recognise plain text, and ``Downloaded,2024-03-26`` below rows that begin with dates."""
    if not any(is_value(cell) or (cell and is_missing(cell)) for cell in row):
        return True
    worded = not is_missing(row[0]) and not re.search(r"\d", str(row[0]))
    return _dated(first[0]) and worded and not any(map(_is_decimal, row))


def _adds_up(rows: list[Row], last: Row) -> bool:
    """Tell whether a row without a label holds the sums of the columns."""
    totals = {j: value for j, cell in enumerate(last) if (value := number(cell, "."))}
    if len(totals) < 2 or any(map(is_date, last)):
        return False
    sums = (sum(number(row[j], ".") or 0 for row in rows if j < len(row)) for j in totals)
    return all(
        abs(found - total) <= 1e-9 * abs(total)
        for found, total in zip(sums, totals.values(), strict=True)
    )
