"""Write rows of cells as each kind of file."""

import csv
import datetime
import html
import io

import openpyxl
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

STYLES = {
    datetime.date: "yyyy-mm-dd",
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.time: "h:mm",
}


def text(rows, sep=",", encoding="utf-8", end="\n"):
    csv.writer(buffer := io.StringIO(), delimiter=sep, lineterminator=end).writerows(rows)
    return buffer.getvalue().encode(encoding)


def page(rows):
    cells = ("".join(f"<td>{html.escape(str(cell))}</td>" for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>".encode()


def xlsx(rows, merged=(), mac=False):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls(rows, merged=(), mac=False):
    book = xlwt.Workbook()
    book.dates_1904, sheet = mac, book.add_sheet("Sheet", cell_overwrite_ok=True)
    styles = {kind: xlwt.easyxf(num_format_str=style) for kind, style in STYLES.items()}
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value = xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell
            sheet.write(i, j, value, styles.get(type(cell), xlwt.Style.default_style))
    for span in merged:
        sheet.merge(*span)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
