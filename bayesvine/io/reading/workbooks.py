"""The sheets of Excel's workbooks."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from .cells import UNCALCULATED

_NO_RESULT = re.compile(rb"(?:</f>|<f [^<>]{0,200}/>)(?:<v ?/>|<v></v>|</c>)")
_RESULT = re.compile(rb"</f><v>(?!0</v>)")


def sheets_of(content: bytes) -> dict[str, Iterable[Any]]:
    """Return each sheet's rows, which are read only as they are used."""
    if content.startswith(b"\xd0\xcf"):
        return _old_sheets(content)
    if (blanks := _stand_ins(content)) is None:
        return {sheet.title: sheet.iter_rows(values_only=True) for sheet in _sheets(content, True)}
    pairs = zip(_sheets(content, True), _sheets(content, False), strict=True)
    return {results.title: _marked(results, formulas, blanks) for results, formulas in pairs}


def _sheets(content: bytes, results: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=results, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a sheet states is often wrong
    return book.worksheets


def _stand_ins(content: bytes) -> tuple[Any, ...] | None:
    """Return what stands for the results of formulas that were never calculated, if any are."""
    archive = zipfile.ZipFile(io.BytesIO(content))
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


def _old_sheets(content: bytes) -> dict[str, Iterable[Any]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        kinds = {xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get, xlrd.XL_CELL_BOOLEAN: bool}
        return kinds[cell.ctype](cell.value) if cell.ctype in kinds else cell.value

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}
