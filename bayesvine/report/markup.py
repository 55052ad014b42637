"""The parts of a page, which hold only text. The templates escape it and lay it out."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt

from ..plot.threads import one_at_a_time
from ..support.display import printable
from ..support.filters import ignoring

_SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesvine"}


class PagePart(NamedTuple):
    """The name of a macro in ``templates/parts.html``, and its arguments."""

    kind: str
    content: dict[str, Any]


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    figure: str
    beside: str = ""
    below: str = ""


def part(kind: str, **content: Any) -> PagePart:
    """Return any part."""
    return PagePart(kind, content)


def paragraph(text: Any, style: str = "") -> PagePart:
    """Return a paragraph."""
    return part("paragraph", text=_text(text), style=style)


def heading(text: str) -> PagePart:
    """Return a heading inside a section."""
    return part("heading", text=text)


def section(title: str, parts: Iterable[PagePart]) -> PagePart:
    """Return a section under its heading."""
    return part("section", title=title, inner=list(parts))


def table(headings: Sequence[Any], rows: Iterable[Sequence[Any]], words: int = 1) -> PagePart:
    """Return a table whose first columns hold words, and the others numbers."""
    cells = [list(map(_text, row)) for row in rows]
    return part("table", headings=list(map(_text, headings)), rows=cells, words=words)


@one_at_a_time
def picture(draw: Callable[[], Any], caption: str) -> PagePart:
    """Return an image whose text the browser sets, with its own fonts for any script."""
    buffer = io.BytesIO()
    settings: Any = plt.rcParams
    with plt.ioff(), ignoring("Glyph .* missing|Matplotlib currently does not support"):
        figure = draw().figure
        # rc_context would put back every setting, even one that another thread has just changed.
        before = {name: settings[name] for name in _SVG}
        try:
            settings.update(_SVG)
            figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
        finally:
            settings.update(before)
            plt.close(figure)
    return part("picture", svg=base64.b64encode(buffer.getvalue()).decode(), caption=caption)


def _text(content: Any) -> str:
    """Return plain text, even of what says that it is markup."""
    return "\u00a0".join(map(printable, str(content).split("\u00a0")))


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: _text(value) if type(value) is str else value,
    )


def page(title: str, parts: Iterable[PagePart]) -> str:
    """Return a whole page."""
    return _templates().get_template("page.html").render(title=_text(title), parts=list(parts))
