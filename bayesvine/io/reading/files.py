"""Open a file of any kind as rows of cells."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...support.filters import ignoring
from . import markup, sources, workbooks
from .parquet import read_parquet
from .sources import Sheet


@dataclass(frozen=True)
class Options:
    """How a file is to be read, as for `read_table`.

    Attributes
    ----------
    earlier, settled
        What an earlier file of the same kind showed, which decides where this one leaves doubt;
        and what this one shows, as it is read.
    """

    dates: str | bool = True
    dayfirst: bool | None = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    keep_text: bool = False
    prices: bool = False
    field: str | None = None
    by: str | None = None
    na_values: tuple[Any, ...] | None = None
    timezone: str | None = None
    earlier: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    settled: dict[str, Any] = dataclasses.field(default_factory=dict)

    def settle(self, what: str, value: Any) -> None:
        """Note what a file shows. Files that disagree settle nothing."""
        if value is not None:
            self.settled[what] = value if self.settled.get(what, value) == value else None


def open_sheet(content: bytes, options: Options, notes: list[str]) -> Sheet:
    """Return the rows of the file's one table or chosen sheet."""
    sheet = _binary(content, options, notes)
    if isinstance(sheet, bytes):
        text = sources.decode(sheet, options.encoding, notes)
        if markup.is_markup(text):
            _note_unused("a web page", options, notes, "sep")
            sheet = sources.choose(markup.tables_of(text), options.sheet, notes)
        else:
            _note_unused("a text file", options, notes, "sheet")
            sheet = sources.read_text(text, options.sep)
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
                return sources.choose(workbooks.sheets_of(content), options.sheet, notes)
    except Exception as error:  # these libraries raise many kinds on a damaged file
        if type(error) in (ValueError, sources.TooLargeError):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"It is damaged, or locked with a password ({cause}). Save it again."
        ) from None
    return content


def _note_unused(kind: str, options: Any, notes: list[str], *names: str) -> None:
    given = (name for name in names if getattr(options, name) is not None)
    notes += [f"It is {kind}, so {name}= has no effect." for name in given]
