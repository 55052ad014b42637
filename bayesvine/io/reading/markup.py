"""The tables of a web page or of Excel 2003's XML, which sites both offer as ".xls"."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from .sources import MOST_CELLS, MOST_COLUMNS, Row, check_shape

_START = re.compile(r"\s*<(?:[?!]|(?:html|head|body|meta|table|div|style|\w*:?workbook)\b)", re.I)
_CELL = re.compile(r"<(?:t[dh]|(?:ss:)?cell)\b", re.IGNORECASE)


def is_markup(text: str) -> bool:
    """Tell a page from delimited text, whose header may begin with ``<DATE>``."""
    return bool(_START.match(text[:2000]))


def tables_of(text: str) -> dict[str, list[Row]]:
    """Return each table's rows, under its sheet's name or its number."""
    check_shape(text.count("<") // 4, 1)
    if text.count("<") > MOST_CELLS:
        check_shape(_CELL.subn("", text)[1], 1)
    parser = _Parser()
    parser.feed(text)  # close() would go over an unfinished tag again and again
    if not parser.tables:
        raise ValueError(
            "It is a web page or XML with no table, such as a site's login or error page. "
            "Download it again, as CSV if you can."
        )
    if parser.open:
        raise ValueError("Its table has no end. Check that it was saved in full.")
    return parser.tables


@dataclass
class _Table:
    rows: list[Row]
    text: list[str] | None = None  # of the open cell
    span: int = 1
    taken: dict[int, int] = field(default_factory=dict)  # the last row of a tall cell, by column

    def end_cell(self) -> None:
        if self.text is not None:
            self.rows[-1] += [" ".join("".join(self.text).split())] + [""] * (self.span - 1)
        self.text = None

    def start_cell(self, place: int, width: int, height: int) -> None:
        self.end_cell()
        row = self.rows[-1]
        while len(row) < place or self.taken.get(len(row), 0) >= len(self.rows):
            row.append("")
        if height > 1:
            self.taken |= dict.fromkeys(
                range(len(row), len(row) + width), len(self.rows) + height - 1
            )
        self.text, self.span = [], width


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, list[Row]] = {}
        self.open: list[_Table] = []
        self.sheet: str | None = None
        self.cells, self.hidden = 0, False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {k.removeprefix("ss:"): v or "" for k, v in attrs}

        def count(name: str) -> int:
            found = re.match(r"[0-9]{1,9}", given.get(name, ""))
            return min(int(found[0]), MOST_COLUMNS + 1) if found else 0

        # A footnote's mark would run into the number before it.
        self.hidden |= tag in ("script", "style", "sup", "comment")
        if tag == "worksheet":
            self.sheet = given.get("name")
        elif tag == "table":
            self.open.append(_Table([]))
            self.tables[self.sheet or str(len(self.tables) + 1)] = self.open[-1].rows
        elif self.open and tag in ("tr", "row"):
            self.open[-1].end_cell()
            self.open[-1].rows.append([])
        elif self.open and tag in ("td", "th", "cell"):
            table, self.hidden = self.open[-1], False
            if not table.rows:
                table.rows.append([])
            table.end_cell()
            before, width = len(table.rows[-1]), max(count("colspan"), count("mergeacross") + 1)
            table.start_cell(count("index") - 1, width, count("rowspan"))
            self.cells += len(table.rows[-1]) + width - before
            check_shape(self.cells, 1)
            check_shape(1, len(table.rows[-1]) + width)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        self.hidden &= tag not in ("script", "style", "sup", "comment")
        if self.open and tag in ("td", "th", "cell", "tr", "row", "table"):
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()

    def handle_data(self, data: str) -> None:
        if self.open and not self.hidden and (text := self.open[-1].text) is not None:
            text.append(data)
