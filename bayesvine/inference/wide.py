"""What suits a table of many columns, and what a `FactorStudent` does not go with."""

from ..support.messages import DataWarning, warn
from ..vines.selection.options import SelectionOptions
from ..vines.structure import Structure

_COLUMNS = 30
_ROWS_PER_PAIR = 3
ADVICE = "One vine is a poor choice"


def one_vine_is_poor(selection: SelectionOptions, rows: int, columns: int) -> bool:
    """Tell whether a user has left a vine to the library that the rows cannot settle."""
    stated = selection.truncation is not None or isinstance(selection.structure, Structure)
    few = rows < _ROWS_PER_PAIR * columns * (columns - 1) / 2
    return columns >= _COLUMNS and few and not stated


def advise(rows: int, columns: int, dynamic: bool) -> None:
    """Name what predicts such a table better."""
    better = "" if dynamic else ", or average_vines(), which mixes that with sparse vines"
    warn(
        f"{ADVICE} for {columns} columns and {rows} rows: it is slow to select, and predicts new "
        "returns worse than a shrunk matrix does. Use "
        f"copulas.FactorStudent(variables=data.columns){better}. To keep one vine, state its "
        "truncation.",
        DataWarning,
    )


def factor_refusal(what: str) -> ValueError:
    """Say that a `FactorStudent` does not take something."""
    return ValueError(
        f"A model of a FactorStudent does not take {what}, as held-out rows choose its matrix and "
        "it has no prior. Fit it by mle() or sample() without that, or use a vine."
    )
