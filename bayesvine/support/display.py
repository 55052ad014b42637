"""Results that print as a table, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any, TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame


def number(value: float) -> str:
    """Show four significant digits, and whole numbers in full."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move or recolour a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def as_text(block: Block) -> str:
    """Render a line or a table for a terminal."""
    if isinstance(block, pd.DataFrame):
        block = "(none)" if block.empty else block.to_string(float_format=number, na_rep="-")
    return printable(block)


def as_html(block: Block) -> str:
    """Render a line or a table for a page, with all text escaped."""
    if isinstance(block, str):
        return f'<p class="tex2jax_ignore mathjax_ignore">{escape(block)}</p>'
    classes = "tex2jax_ignore mathjax_ignore"
    return block.to_html(float_format=number, na_rep="-", border=0, classes=classes)


def counted(count: Any, noun: str) -> str:
    """Put a number before a noun, in the plural unless it is 1."""
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def some(names: list[str]) -> str:
    """List the first few labels."""
    return "; ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")


class Displayed(ABC):
    """Something that shows itself as lines of text and tables."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return "\n".join(map(as_text, self._blocks()))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self._blocks()))


def blocks_of(shown: Displayed) -> list[Block]:
    """Return the lines and the tables of a result, to set them inside another."""
    return shown._blocks()
