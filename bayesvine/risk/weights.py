"""A portfolio's weights, matched to the columns of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.checks import as_floats
from ..tables.foreign import as_pandas
from ..tables.frames import Variables, check_variables, listed


def read_weights(weights: Any, columns: Variables, what: str = "weights") -> Floats:
    """Return one number for each column, from ``"equal"``, a mapping or a sequence."""
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(
                f"Unknown {what} {weights!r}. Pass 'equal', or a number for each of the columns "
                f"{listed(columns)}."
            )
        return np.full(len(columns), 1 / len(columns))
    if isinstance(frame := as_pandas(weights), pd.DataFrame) and len(frame) == 1:
        weights = frame.iloc[0]
    if isinstance(weights, Mapping | pd.Series):
        names = check_variables(weights.keys())
        if unknown := [name for name in names if name not in columns]:
            raise ValueError(
                f"The {what} name {listed(unknown)}, but the columns are {listed(columns)}. "
                "Use those names."
            )
        if missing := [name for name in columns if name not in names]:
            raise ValueError(
                f"The {what} leave out the column {listed(missing)}. Give 0 for what is not held."
            )
        weights = [weights[name] for name in columns]
    values = as_floats(weights, f"The {what}")
    if values.shape != (len(columns),):
        raise ValueError(
            f"There are {values.size} {what} for {len(columns)} columns. "
            f"Pass a flat list with one for each of {listed(columns)}."
        )
    for name, value in zip(columns, values, strict=True):
        if not np.isfinite(value):
            raise ValueError(f"The {what} give column {name!r} {value}. Pass a finite number.")
    return values


def read_portfolios(weights: Any, columns: Variables) -> tuple[list[Any] | None, Floats]:
    """Return the names of several portfolios with a row of weights for each; or None, and one."""
    each = None
    if isinstance(frame := as_pandas(weights), pd.DataFrame):
        if not frame.index.is_unique:
            raise ValueError("Two portfolios have the same name. Give each row its own label.")
        each = dict(frame.iterrows()) if len(frame) > 1 else None
    elif isinstance(weights, Mapping | list | tuple | np.ndarray) and np.iterable(weights):
        items = dict(weights if isinstance(weights, Mapping) else enumerate(weights))
        whole = (x == "equal" if isinstance(x, str) else np.iterable(x) for x in items.values())
        each = items if items and all(whole) else None
    if each is None:
        return None, read_weights(weights, columns)
    rows = [read_weights(own, columns, f"weights of {name!r}") for name, own in each.items()]
    return list(each), np.array(rows)
