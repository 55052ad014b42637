"""A file's rows of cells, from its bytes to its chosen sheet, within limits on its size."""

import codecs
import datetime
import gzip
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...tables.frames import listed
from .cells import is_value
from .decisions import Options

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
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a]")


class FileError(ValueError):
    """Our own refusal of a file, as against a library's failure on a damaged one."""


class TooLargeError(FileError):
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
    first_day
        The date that its number 0 stands for.
    """

    rows: list[Row]
    lines: list[int]
    separator: str | None = None
    names: list[Any] | None = None
    labels: Sequence[int] = ()
    assets: list[str] | None = None
    first_day: str = "1899-12-30"


class Merged(NamedTuple):
    """The rows and the columns of a merged cell, as the ends of two slices."""

    top: int
    bottom: int
    left: int
    right: int


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if columns > MOST_COLUMNS or rows * max(columns, 1) > MOST_CELLS:
        raise TooLargeError(
            f"The table is too large: the limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} "
            "cells. Save a part of it."
        )


def report(notes: list[str], lines: list[int], why: str) -> None:
    """Note lines that are left out."""
    if lines:
        shown = ", ".join(map(str, lines[:10])) + (
            f" and {len(lines) - 10} more" if lines[10:] else ""
        )
        notes.append(f"Left out line{'s' * (len(lines) > 1)} {shown} ({why}).")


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
            raise FileError(
                "It is neither an Excel workbook nor a zip of one table, or it is damaged. Save it "
                "as CSV or .xlsx."
            )
    if len(content) > MOST_BYTES:
        raise TooLargeError(f"It is too large: unpacked, the limit is {MOST_BYTES >> 20} MiB.")
    return content


def decode(content: bytes, options: Options, notes: list[str]) -> str:
    """Return a text file's text, and note any code page that had to be recognised."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), options.encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[:200:2].count(0) < content[1:200:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Use one such as utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"Line {line} is not valid {encoding or 'UTF-8'} text"
    else:
        options.settle("encoding", encoding or "utf-8")
        return text
    if (
        options.encoding is None
        and len(_CONTROL.findall(content, 0, 2**16)) > min(len(content), 2**16) / 50
    ):
        raise ValueError(
            "It is damaged, or is no kind of table that is known. Save it again, as CSV or .xlsx."
        )
    sample = b" ".join(dict.fromkeys(re.findall(rb'[^\n\r,;\t"]+', content[: 2**20])))
    words = b" ".join(word for word in sample.split(b" ") if not word.isascii())
    western, text = (part.decode("cp1252", "replace") for part in (words, content))
    if encoding is None and not _NOT_WESTERN.search(western) and "\ufffd" not in text:
        notes.append("It is not UTF-8, and was read as cp1252. If names look odd, pass encoding=.")
        options.settle("encoding", "cp1252")
        return text
    from charset_normalizer import from_bytes

    guesses = from_bytes(
        words, cp_isolation=["cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "big5"]
    )
    hint = " or ".join(guess.encoding for guess in list(guesses)[:3]) or "cp1252"
    raise ValueError(
        f"{problem}. Name its code page with encoding= (perhaps {hint}), or save it as UTF-8."
    )


def collect(rows: Iterable[tuple[int, Iterable[Any]]], sheet: Sheet) -> Sheet:
    """Add numbered rows to a sheet, without their empty ends."""
    width = seen = 0
    for line, cells in rows:
        row = [
            c if type(c) is float else c.strip() if type(c) is str else plain_cell(c) for c in cells
        ]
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


def spread(rows: Iterable[Iterable[Any]], merged: Iterable[Merged]) -> Iterator[Row]:
    """Let each merged cell stand for all that it covers. A title stays in its first."""
    starting, running = defaultdict(list), list[tuple[Merged, Any]]()
    for own in merged:
        starting[own.top].append(own)
    for k, cells in enumerate(rows):
        row, running = list(cells), [pair for pair in running if k < pair[0].bottom]
        for own in starting.pop(k, ()):
            if own.left < len(row) and (value := row[own.left]) not in ("", None):
                alone = row.count("") + row.count(None) == len(row) - 1 and not is_value(
                    plain_cell(value)
                )
                running.append((own._replace(right=own.left + 1) if alone else own, value))
        for own, value in running:
            check_shape(1, own.right)
            row += [""] * (own.left - len(row))
            row[own.left : own.right] = [value] * (own.right - own.left)
        yield row


def choose(sheets: Mapping[str, Iterable[Any]], options: Options, notes: list[str]) -> Sheet:
    """Read the sheet that is asked for, or the only one that holds a table of numbers."""
    if (wanted := options.sheet) is not None and wanted not in sheets:
        raise FileError(f"There is no sheet {wanted!r}. Choose sheet= from: {', '.join(sheets)}.")
    read = {
        name: collect(enumerate(rows, 1), Sheet([], []))
        for name, rows in sheets.items()
        if wanted in (None, name)
    }
    tables = [
        name
        for name, sheet in read.items()
        if sum(sum(map(is_value, row)) > 1 for row in sheet.rows[:300]) > 1
    ]
    if len(tables) > 1:
        raise FileError(f"Several sheets hold tables. Choose sheet= from: {', '.join(tables)}.")
    name = tables[0] if tables else max(read, key=lambda name: len(read[name].rows))
    if others := [other for other, sheet in read.items() if other != name and sheet.rows]:
        notes.append(f"Read the sheet {name!r}, and left out {listed(others)}.")
    options.settle("sheet", name)
    return read[name]
