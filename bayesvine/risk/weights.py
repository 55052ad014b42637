"""A portfolio's weights, matched to the columns of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.foreign import as_pandas
from ..tables.frames import listed
from ..tables.schema import Schema


def read_weights(weights: Any, schema: Schema, what: str = "weights", fill: Any = 0.0) -> Floats:
    """Return one number for each column, from ``"equal"``, a mapping or a sequence.

    A column that a mapping leaves out gets ``fill``: by default it is not held.
    """
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(
                f"Unknown {what} {weights!r}. Pass 'equal', or a number for each of the columns "
                f"{listed(schema.names)}."
            )
        return np.full(len(schema.names), 1 / len(schema.names))
    values = as_floats(schema.per_column(weights, what, fill), f"The {what}")
    if values.ndim != 1:
        raise ValueError(f"The {what} must be one number for each of {listed(schema.names)}.")
    for name, value in zip(schema.names, values, strict=True):
        if not np.isfinite(value):
            raise ValueError(f"The {what} give column {name!r} {value}. Pass a finite number.")
    return values


def read_portfolios(weights: Any, schema: Schema) -> tuple[list[Any] | None, Floats]:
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
        return None, read_weights(weights, schema)
    rows = [read_weights(own, schema, f"weights of {name!r}") for name, own in each.items()]
    return list(each), np.array(rows)
