"""The pieces of the page. Every text passes through `text`, so none can become markup."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt

from ..plot.threads import one_at_a_time
from ..support.display import printable
from ..support.filters import ignoring

_SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesvine"}


def text(content: Any) -> str:
    """Escape anything for the page."""
    return escape("\u00a0".join(map(printable, str(content).split("\u00a0"))))


def element(tag: str, content: Any, kind: str = "") -> str:
    """Return an element that holds only text."""
    return holding(tag, [text(content)], kind)


def holding(tag: str, parts: Iterable[str], kind: str = "") -> str:
    """Return an element around other elements."""
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{''.join(parts)}</{tag}>\n"


def paragraph(content: Any) -> str:
    """Return a paragraph."""
    return element("p", content)


def section(title: str, parts: Iterable[str]) -> str:
    """Return a section under its heading."""
    return holding("section", [element("h2", title), *parts])


def table(headings: Sequence[Any], rows: Iterable[Sequence[Any]], words: int = 1) -> str:
    """Return a table whose first columns hold words, and the others numbers."""

    def line(tag: str, row: Sequence[Any]) -> str:
        return holding("tr", (element(tag, c, "number" * (j >= words)) for j, c in enumerate(row)))

    body = holding("tbody", (line("td", row) for row in rows))
    return holding(
        "div", [holding("table", [holding("thead", [line("th", headings)]), body])], "wide"
    )


@one_at_a_time
def picture(draw: Callable[[], Any], caption: str) -> str:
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
    encoded = base64.b64encode(buffer.getvalue()).decode()
    image = f'<img alt="{text(caption)}" src="data:image/svg+xml;base64,{encoded}">'
    return holding("figure", [image, element("figcaption", caption)])
