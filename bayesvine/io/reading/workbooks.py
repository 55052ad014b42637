"""The sheets of Excel's workbooks."""

import datetime
import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from .cells import UNCALCULATED
from .sources import Merged, spread

_NO_RESULT = re.compile(rb"(?:</f>|<f [^<>]{0,200}/>)(?:<v ?/>|<v></v>|</c>)")
_RESULT = re.compile(rb"</f><v>(?!0</v>)")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA, _NO_TEXT = 6, b"\3\0\0\0\0\0\xff\xff"  # in .xls: a record's code, and an empty result


def sheets_of(content: bytes) -> tuple[dict[str, Iterable[Any]], str]:
    """Return each sheet's rows, which are read only as they are used; and the date of day 0."""
    if content.startswith(b"\xd0\xcf"):
        return _old_sheets(content)
    sheets, archive = _sheets(content, True), zipfile.ZipFile(io.BytesIO(content))
    if (blanks := _stand_ins(archive)) is None:
        rows = [sheet.iter_rows(values_only=True) for sheet in sheets]
    else:
        rows = [
            _marked(*pair, blanks) for pair in zip(sheets, _sheets(content, False), strict=True)
        ]
    found: dict[str, Iterable[Any]] = {
        sheet.title: spread(own, _merged(archive, sheet))
        for sheet, own in zip(sheets, rows, strict=True)
    }
    return found, sheets[0].parent.epoch.date().isoformat()


def _merged(archive: zipfile.ZipFile, sheet: Any) -> Iterator[Merged]:
    """Find the merged cells, which openpyxl passes over when it streams a sheet."""
    from openpyxl.utils import range_boundaries

    for span in _MERGED.findall(archive.read(vars(sheet)["_worksheet_path"])):
        left, top, right, bottom = range_boundaries(span.decode())
        yield Merged(top - 1, bottom, left - 1, right)


def _sheets(content: bytes, results: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=results, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a sheet states is often wrong
    return book.worksheets


def _stand_ins(archive: zipfile.ZipFile) -> tuple[Any, ...] | None:
    """Return what stands for the results of formulas that were never calculated, if any are."""
    parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    # XlsxWriter stores 0 for every formula, and asks the next program to calculate them all.
    asks = any(b'fullCalcOnLoad="1"' in part for part in parts)
    if asks and any(b"</f><v>0<" in part for part in parts) and not any(map(_RESULT.search, parts)):
        return None, 0
    return (None,) if any(map(_NO_RESULT.search, parts)) else None


def _marked(results: Any, formulas: Any, blanks: tuple[Any, ...]) -> Iterator[list[Any]]:
    for cells, sources in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCALCULATED
            if source.data_type == "f" and cell.value in blanks and cell.data_type != "str"
            else cell.value
            for cell, source in zip(cells, sources, strict=True)
        ]


def _never_calculated(book: Any) -> bool:
    """Tell whether an .xls has formulas of which none has a result, as xlwt writes them."""
    place, found = book.base, False
    while place + 18 <= min(book.base + book.stream_len, len(book.mem)):
        code, size = struct.unpack_from("<HH", book.mem, place)
        if code == _FORMULA and book.mem[place + 10 : place + 18] != _NO_TEXT:
            return False
        place, found = place + 4 + size, found or code == _FORMULA
    return found


def _old_sheets(content: bytes) -> tuple[dict[str, Iterable[Any]], str]:
    """Give each cell the value that the same sheet would have in an .xlsx."""
    import xlrd

    options = {"ragged_rows": True, "formatting_info": True, "on_demand": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)
    empty = UNCALCULATED if _never_calculated(book) else ""

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
            if re.match(r"\[(h+|m+|s+)\]", style, re.IGNORECASE):
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        kinds = {
            xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
            xlrd.XL_CELL_BOOLEAN: bool,
            xlrd.XL_CELL_TEXT: lambda text: text or empty,
            xlrd.XL_CELL_NUMBER: lambda x: int(x) if abs(x) < 1e15 and x % 1 == 0 else x,
        }
        return kinds[cell.ctype](cell.value) if cell.ctype in kinds else cell.value

    def rows(sheet: Any) -> Iterator[Any]:
        cells = (map(value, row) for row in sheet.get_rows())
        return spread(cells, [Merged(*own) for own in sheet.merged_cells])

    found: dict[str, Iterable[Any]] = {sheet.name: rows(sheet) for sheet in book.sheets()}
    return found, "1904-01-01" if book.datemode else "1899-12-30"
