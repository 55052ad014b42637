"""What suits a table of many columns, and what all fits of a `FactorStudent` share."""

import numpy as np

from ..likelihood.held_out import HeldOutScores
from ..prediction.model_draws import ModelDraws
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


def bootstrap_draws(
    scores: HeldOutScores, count: int, with_margins: bool, rng: np.random.Generator
) -> ModelDraws:
    """Return a Bayesian bootstrap of a `FactorStudent`'s model."""
    seed = int(rng.integers(2**53))
    values = scores.bootstrapped(count, seed, with_margins)
    return ModelDraws(scores.model, values, seed if with_margins else None)
