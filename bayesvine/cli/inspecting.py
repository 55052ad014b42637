"""The command that shows how files are read."""

from typing import Any

import pandas as pd

from ..io.reading.decisions import DECISIONS, Options
from ..io.reading.tables import read_files
from ..support.display import Block, counted
from ..tables.frames import listed, row_label
from . import inputs
from .output import records, show

_ROWS, _COLUMNS = 5, 8
_FLAGS = {
    "dates": "--time, --no-dates",
    "dayfirst": "--dayfirst, --monthfirst",
    "transpose": "--transpose, --no-transpose",
}


def _worded(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return listed(sorted({code for codes in value.values() for code in codes}))
    return listed(value, 4) or "none" if isinstance(value, list | tuple) else repr(value)


def _decisions(options: Options, given: Any) -> Block:
    rows = {
        DECISIONS[name]: (
            _worded(value),
            "you" if name in given else "the file",
            _FLAGS.get(name, f"--{name.replace('_', '-')}"),
        )
        for name, value in options.decisions.items()
    }
    return pd.DataFrame(rows, ["decision", "made by", "flag"]).T


def inspect(a: Any) -> None:
    """Print the decisions and the first rows; or before an error, the decisions up to it."""
    options, columns = inputs.reading_options(a, a.prices), inputs.several(a.columns) or None
    given = {*options.given, *["columns"] * bool(columns)}
    try:
        table = read_files(a.files, columns, options).table
    except ValueError:
        if options.decisions and not a.json:
            show(a, ["Decisions up to the error", _decisions(options, given)], {})
        raise
    (n, d), gaps = table.shape, int(table.isna().to_numpy().sum())
    size = f"{counted(n, 'row')} of {counted(d, 'column')}, with {counted(gaps, 'missing cell')}"
    if options.decisions.get("dates"):
        size += f", from {row_label(table.index[0])} to {row_label(table.index[-1])}"
    first = table.iloc[:_ROWS]
    shown = first.iloc[:, :_COLUMNS].map(lambda x: f"{x:.10g}" if isinstance(x, float) else x)
    document = {"decisions": options.decisions, "notes": table.attrs["notes"], "rows": n}
    blocks = [_decisions(options, given), f"{size}. It begins:", shown]
    show(a, blocks, document | {"first_rows": records(first)})
