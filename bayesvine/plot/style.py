"""Colours, labels and figures."""

import re
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from ..likelihood.labels import resolved
from ..support.display import printable

# Okabe and Ito's colours, which most people can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#6b6b6b")
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS


def label(name: Any, most: int = 48) -> str:
    """Return a name as plain text of limited length: Matplotlib would take $...$ for a formula."""
    text = printable(str(name)).replace("\n", " ")
    if len(text) > most:
        text = text[: most // 2] + "…" + text[len(text) - (most - 1) // 2 :]
    return text.replace("$", r"\$")


def parameter_label(name: Any, most: int = 60) -> str:
    """Return the label of ``first,second|given:parameter``, with something left of each part."""
    parts = re.fullmatch(r"([^,]*),([^|]*?)(\|.*?)?(:[^:]*)?", str(name))
    if not parts or len(parts[0]) <= most:
        return label(name, most)
    first, second, given, end = (label(part, most // 3) for part in parts.groups(""))
    return f"{first},{second}{given}{end}"


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the axes that were given, or new ones."""
    if ax is None:
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def chosen(wanted: Any, names: list[Any], most: int, what: str) -> list[Any]:
    """Return the names that were asked for, or the first few."""
    if wanted is None:
        return names[:most]
    wanted = [resolved(key, names) for key in ([wanted] if isinstance(wanted, str) else wanted)]
    if not wanted or not set(wanted) <= set(names):
        raise ValueError(f"Choose the {what} from: {', '.join(map(repr, names[:30]))}.")
    return wanted


def concise_dates(ax: Axes, index: pd.Index) -> None:
    """Keep the labels of a time axis short."""
    if isinstance(index, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
