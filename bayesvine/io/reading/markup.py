"""The tables of a web page or of Excel 2003's XML, which sites both offer as ".xls"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from html.parser import HTMLParser

from .cells import is_number
from .sources import MOST_CELLS, MOST_COLUMNS, Merged, Row, check_shape, spread

_START = re.compile(r"\s*<(?:[?!]|(?:html|head|body|meta|table|div|style|\w*:?workbook)\b)", re.I)
_CELL = re.compile(r"<(?:t[dh]|(?:ss:)?cell)\b", re.IGNORECASE)
_UNSEEN = re.compile(
    r"display: *none|visibility: *hidden|\.(sortkey|sr-only|visually-hidden)\b", re.I
)
_LEVELS = {"tr": 1, "row": 1, "td": 2, "th": 2, "cell": 2}
_EMPTY = (
    "br",
    "img",
    "input",
    "col",
    "column",
    "hr",
    "wbr",
    "meta",
    "link",
    "table",
)  # or never hidden


def is_markup(text: str) -> bool:
    """Tell a page from delimited text, whose header may begin with ``<DATE>``."""
    return bool(_START.match(text[:2000]))


def tables_of(text: str, notes: list[str]) -> dict[str, Iterable[Row]]:
    """Return each table's rows, under its sheet's name or its number."""
    check_shape(text.count("<") // 4, 1)
    if text.count("<") > MOST_CELLS:
        check_shape(_CELL.subn("", text)[1], 1)
    parser = _Parser()
    try:
        parser.feed(text)  # close() would go over an unfinished tag again and again
    except AssertionError:  # the library's word for a broken declaration
        raise ValueError("Its markup is damaged. Download it again.") from None
    if not parser.tables:
        raise ValueError(
            "It is a web page or XML with no table, such as a site's login or error page. "
            "Download it again, as CSV if you can."
        )
    if parser.open:
        raise ValueError("Its table has no end, so it is damaged. Check that it was saved in full.")
    if parser.raised:
        notes.append(f"Left out raised marks after numbers, such as {parser.raised!r:.20}.")
    return {name: spread(own.rows, own.merged) for name, own in parser.tables.items()}


@dataclass
class _Table:
    rows: list[Row]
    text: list[str] | None = None  # of the open cell
    span: int = 1
    taken: dict[int, int] = field(default_factory=dict)  # the last row of a tall cell, by column
    merged: list[Merged] = field(default_factory=list)

    def end_cell(self) -> None:
        if self.text is not None:
            self.rows[-1] += [" ".join("".join(self.text).split())] + [""] * (self.span - 1)
        self.text = None

    def start_cell(self, place: int, width: int, height: int) -> None:
        self.end_cell()
        row = self.rows[-1]
        while len(row) < place or self.taken.get(len(row), 0) >= len(self.rows):
            row.append("")
        if height > 1 or width > 1:
            top = len(self.rows) - 1
            self.merged.append(Merged(top, top + max(height, 1), len(row), len(row) + width))
        if height > 1:
            self.taken |= dict.fromkeys(
                range(len(row), len(row) + width), len(self.rows) + height - 1
            )
        self.text, self.span = [], width


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: dict[str, _Table] = {}
        self.open: list[_Table] = []
        self.sheet: str | None = None
        self.hidden: list[str] = []  # the tag that hides text, once more for each that it holds
        self.cells, self.raised = 0, ""

    def _hides(self, tag: str, given: dict[str, str]) -> bool:
        if tag == "sup":  # a footnote's mark would run into the number before it, as cents should
            return not "".join(self.open[-1].text or ()).rstrip().endswith((".", ","))
        unseen = _UNSEEN.search(
            f"{given.get('style', '')} .{given.get('class', '').replace(' ', ' .')}"
        )
        return (
            tag in ("script", "style", "comment") or given.get("hidden", "0") != "0" or bool(unseen)
        )

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {k.removeprefix("ss:"): v or "" for k, v in attrs}
        # The end of a cell or of a row may be left unsaid.
        if self.hidden and tag in _LEVELS and _LEVELS[tag] <= _LEVELS.get(self.hidden[0], 3):
            self.hidden = []
        if self.hidden:
            self.hidden += [tag] * (tag == self.hidden[0])
        elif self.open and tag not in (*_EMPTY, "row") and self._hides(tag, given):
            self.hidden = [tag]
        else:
            self._start(tag, given)

    def _start(self, tag: str, given: dict[str, str]) -> None:
        def count(name: str) -> int:
            found = re.match(r"[0-9]{1,9}", given.get(name, ""))
            return min(int(found[0]), MOST_COLUMNS + 1) if found else 0

        if tag == "worksheet":
            self.sheet = given.get("name")
        elif tag == "table":
            self.open.append(_Table([]))
            self.tables[self.sheet or str(len(self.tables) + 1)] = self.open[-1]
        elif self.open and tag in ("tr", "row"):
            self.open[-1].end_cell()
            self.open[-1].rows.append([])
        elif self.open and tag in ("td", "th", "cell"):
            if not (table := self.open[-1]).rows:
                table.rows.append([])
            table.end_cell()
            before, width = len(table.rows[-1]), max(count("colspan"), count("mergeacross") + 1)
            table.start_cell(
                count("index") - 1, width, max(count("rowspan"), count("mergedown") + 1)
            )
            self.cells += len(table.rows[-1]) + width - before
            check_shape(self.cells, 1)
            check_shape(1, len(table.rows[-1]) + width)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if self.hidden and tag == self.hidden[0]:
            self.hidden.pop()
        elif self.open and tag in _LEVELS | {"table": 0}:
            if self.hidden and _LEVELS.get(tag, 0) > _LEVELS.get(self.hidden[0], 3):
                return  # it is inside a hidden row
            self.hidden = []
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()

    def handle_data(self, data: str) -> None:
        if not self.open or (text := self.open[-1].text) is None:
            return
        if not self.hidden:
            text.append(data)
        elif self.hidden[0] == "sup" and not self.raised and is_number("".join(text[-3:]).strip()):
            self.raised = data.strip()
