"""A file's rows of cells, and those of delimited text, within limits on its size."""

import codecs
import csv
import datetime
import gzip
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...tables.frames import listed
from .cells import is_value

MOST_BYTES, MOST_COLUMNS, MOST_CELLS = 2**28, 10_000, 20_000_000

Row = list[Any]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# In a Western code page, accents stand among plain letters, and signs stand outside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\W\d_][¡-¯±-³¶-¿×÷][^\W\d_]|[¡-¿][¡-ÿ]|[À-ÿ][¡-¯±-¿]")


class TooLargeError(ValueError):
    """A table is past a limit."""


@dataclass
class Sheet:
    """Rows of cells, each with the number of its line.

    Attributes
    ----------
    names, labels
        Once they are known: the columns' names, and which columns label the rows.
    assets
        Whose field each column is, where a second header says so.
    """

    rows: list[Row]
    lines: list[int]
    separator: str | None = None
    names: list[Any] | None = None
    labels: Sequence[int] = ()
    assets: list[str] | None = None


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if columns > MOST_COLUMNS or rows * max(columns, 1) > MOST_CELLS:
        raise TooLargeError(
            f"The table is too large: the limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} "
            "cells. Save a part of it."
        )


def unpacked(content: bytes) -> bytes:
    """Return what a gzip file, or a zip file of one table, holds. Other files are left alone."""
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    elif content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
        if sum(member.file_size for member in members) > MOST_BYTES:
            raise TooLargeError(f"It is too large: unpacked, the limit is {MOST_BYTES >> 20} MiB.")
        if len(members) == 1:
            return (
                unpacked(archive.read(members[0]))
                if members[0].filename.endswith(".xlsx")
                else archive.read(members[0])
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise ValueError(
                "It is neither an Excel workbook nor a zip of one table. Save it as CSV or .xlsx."
            )
    if len(content) > MOST_BYTES:
        raise TooLargeError(f"It is too large: unpacked, the limit is {MOST_BYTES >> 20} MiB.")
    return content


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return a text file's text, and note any code page that had to be recognised."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[:200:2].count(0) < content[1:200:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Use one such as utf-8 or cp1252."
        ) from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} is not valid {encoding or 'UTF-8'} text"
    sample = b" ".join(dict.fromkeys(re.findall(rb'[^\n\r,;\t"]+', content[: 2**20])))
    words = b" ".join(word for word in sample.split(b" ") if not word.isascii())
    western, text = (part.decode("cp1252", "replace") for part in (words, content))
    if encoding is None and not _NOT_WESTERN.search(western) and "\ufffd" not in text:
        notes.append("It is not UTF-8, and was read as cp1252. If names look odd, pass encoding=.")
        return text
    from charset_normalizer import from_bytes

    guesses = from_bytes(
        words, cp_isolation=["cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "big5"]
    )
    hint = " or ".join(guess.encoding for guess in list(guesses)[:3]) or "cp1252"
    raise ValueError(
        f"{problem}. Name its code page with encoding= (perhaps {hint}), or save it as UTF-8."
    )


def read_text(text: str, separator: str | None) -> Sheet:
    """Split delimited text."""
    text = re.sub(r"\x00|\x1b\[[0-9;]*m|\ufeff", "", text).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _likeliest_separator(text)
    if len(separator) != 1 or separator in '"\n':
        raise ValueError(f"The separator is {separator!r}, but must be one character.")
    check_shape(text.count("\n") + text.count(separator) * (separator != " "), 1)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    sheet = Sheet([], [], separator)
    try:
        _collect(((reader.line_num, row) for row in reader), sheet)
    except csv.Error:
        raise ValueError(
            f"A field at line {reader.line_num} is too long. Look for an unclosed quotation mark."
        ) from None
    return sheet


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


def _collect(rows: Iterable[tuple[int, Iterable[Any]]], sheet: Sheet) -> Sheet:
    width = seen = 0
    for line, cells in rows:
        row = [cell.strip() if isinstance(cell, str) else plain_cell(cell) for cell in cells]
        check_shape(seen := seen + 1 + len(row) // 8, 1)  # empty cells take time too
        while row and row[-1] == "":
            row.pop()
        if row:
            sheet.rows.append(row)
            sheet.lines.append(line)
            check_shape(len(sheet.rows), width := max(width, len(row)))
    return sheet


def plain_cell(cell: Any) -> Any:
    """Return a cell as a number or as text."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return cell if type(cell) in (int, float) else "" if cell is None else str(cell).strip()


def choose(sheets: Mapping[str, Iterable[Any]], wanted: str | None, notes: list[str]) -> Sheet:
    """Read the sheet that is asked for, or the only one that holds a table of numbers."""
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"There is no sheet {wanted!r}. Choose sheet= from: {', '.join(sheets)}.")
    read = {
        name: _collect(enumerate(rows, 1), Sheet([], []))
        for name, rows in sheets.items()
        if wanted in (None, name)
    }
    tables = [
        name
        for name, sheet in read.items()
        if sum(sum(map(is_value, row)) > 1 for row in sheet.rows[:300]) > 1
    ]
    if len(tables) > 1:
        raise ValueError(f"Several sheets hold tables. Choose sheet= from: {', '.join(tables)}.")
    name = tables[0] if tables else max(read, key=lambda name: len(read[name].rows))
    if others := [other for other, sheet in read.items() if other != name and sheet.rows]:
        notes.append(f"Read the sheet {name!r}, and left out {listed(others)}.")
    return read[name]
