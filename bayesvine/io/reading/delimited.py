"""Split delimited text into cells."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from .cells import is_value, marks_shown
from .decisions import Options
from .sources import Row, Sheet, check_shape, collect

_MANY, _AS_WRITTEN = 10**6, 600  # cells, beyond which only so many rows keep their spelling


def read_text(text: str, options: Options, notes: list[str]) -> Sheet:
    """Return the rows, under the separator that is given, declared or likeliest."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", text).replace("\0", "").replace("\ufeff", "")
    text, separator = text.replace("\r\n", "\n").replace("\r", "\n"), options.sep
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _likeliest_separator(text)
    if len(separator) != 1 or separator in '"\n\r':
        raise ValueError(f"The separator is {separator!r}, but must be one character.")
    options.settle("sep", separator)
    check_shape(text.count("\n") + text.count(separator) * (separator != " "), 1)
    lines = (match[0] for match in re.finditer(r".*\n?", text))
    reader, sheet = (
        csv.reader(lines, delimiter=separator, skipinitialspace=True),
        Sheet([], [], separator),
    )
    rows = _compact(reader, sheet, options) if text.count(separator) > _MANY else reader
    try:
        collect(((reader.line_num, row) for row in rows), sheet)
    except csv.Error:
        raise ValueError(
            f"A field at line {reader.line_num} is too long. Look for an unclosed quotation mark."
        ) from None
    _note_cut(text[-(2**18) :], sheet, notes)
    return sheet


def _compact(reader: Iterator[Row], sheet: Sheet, options: Options) -> Iterator[Row]:
    """Once their mark is known, turn plain decimals into numbers, which take less memory."""
    for row in reader:
        yield row
        if len(sheet.rows) >= min(_AS_WRITTEN, 20 + _MANY // max(len(row), 1) // 10):
            break
    columns = zip(*sheet.rows[len(sheet.rows) // 2 :], strict=False)
    shown = {mark for column in columns if (mark := marks_shown(column)[0])}
    marks = (
        {options.decimal}
        if options.decimal
        else shown or ({"."} if sheet.separator == "," else set())
    )
    if len(marks) != 1:
        yield from reader
        return
    plain = re.compile(rf"-?[0-9]+{re.escape(marks.pop())}[0-9]+").fullmatch
    for row in reader:
        yield [float(cell.replace(",", ".")) if plain(cell) else cell for cell in row]


def _note_cut(end: str, sheet: Sheet, notes: list[str]) -> None:
    """Note a last row that stops short, in a file whose other rows have all their separators."""
    *others, last = (line.count(str(sheet.separator)) for line in end.rsplit("\n", 3)[-3:])
    valued: Any = sheet.rows and is_value(sheet.rows[-1][0]) and not end.endswith("\n")
    if valued and sheet.separator != " " and others[1:] and last < others[0] == others[1]:
        notes.append(f"Line {sheet.lines[-1]} stops short, so the file may be damaged or cut off.")


def _likeliest_separator(text: str) -> str:
    """Choose the separator that leaves the largest share of the text in numbers and dates."""
    lines = [line[:5000] for line in text[: 2**20].lstrip("\n").split("\n", 300)[:300]]

    def score(separator: str) -> float:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            for line in lines
        ]
        rows = [row for row in rows if len(row) > 1]
        return sum(len(cell) + 1 for row in rows for cell in row if is_value(cell.strip()))

    scores = {separator: score(separator) for separator in "\t;|,"}
    return max(scores, key=scores.__getitem__) if any(scores.values()) or not score(" ") else " "
