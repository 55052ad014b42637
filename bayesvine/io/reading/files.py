"""Open a file of any kind as rows of cells."""

from dataclasses import replace
from typing import Any

from ...support.filters import ignoring
from . import delimited, markup, sources, workbooks
from .decisions import Options
from .parquet import read_parquet
from .sources import Sheet


def open_sheet(content: bytes, options: Options, notes: list[str]) -> Sheet:
    """Return the rows of the file's one table or chosen sheet."""
    sheet = _binary(content, options, notes)
    if isinstance(sheet, bytes):
        text = sources.decode(sheet, options, notes)
        if markup.is_markup(text):
            _note_unused("a web page", options, notes, "sep")
            sheet = sources.choose(markup.tables_of(text, notes), options, notes)
        else:
            _note_unused("a text file", options, notes, "sheet")
            del sheet, content  # they may be large
            sheet = delimited.read_text(text, options, notes)
    if not sheet.rows:
        raise ValueError("It is empty. Check that it was saved in full.")
    return sheet


def _binary(content: bytes, options: Options, notes: list[str]) -> Sheet | bytes:
    """Read a workbook or a Parquet file, and only unpack any other."""
    try:
        content = sources.unpacked(content)
        if content.startswith(b"PAR1"):
            _note_unused("a Parquet file", options, notes, "sep", "encoding", "sheet", "header")
            return read_parquet(content)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            _note_unused("a workbook", options, notes, "sep", "encoding")
            with ignoring():  # warnings about styles and extensions, which are not read
                sheets, first_day = workbooks.sheets_of(content)
                return replace(sources.choose(sheets, options, notes), first_day=first_day)
    except sources.FileError:
        raise
    except Exception as error:  # these libraries raise many kinds on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"It is damaged, or locked with a password ({cause}). Save it again."
        ) from None
    return content


def _note_unused(kind: str, options: Any, notes: list[str], *names: str) -> None:
    given = (name for name in names if getattr(options, name) is not None)
    notes += [f"It is {kind}, so {name}= has no effect." for name in given]
