"""The types of a table's columns, which what is drawn from its model is given back."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

DTypes: TypeAlias = Mapping[Hashable, str]


def dtypes_of(frame: pd.DataFrame) -> DTypes:
    """Name the type of each column that is not plain floats, and is no Categorical."""
    return {
        name: str(x.dtype)
        for name, x in frame.items()
        if (
            x.dtype.kind in "biuf"
            and x.dtype != np.float64
            and not isinstance(x.dtype, pd.SparseDtype)
        )
        or (x.dtype.kind in "OU" and pd.api.types.infer_dtype(x) == "string")
    }


def is_integer(dtype: str | None) -> bool:
    """Tell whether a name from `dtypes_of` is that of whole numbers."""
    return dtype is not None and "int" in dtype.lower()


def as_dtype(column: pd.Series, dtype: Any) -> pd.Series:
    """Return a column in a type, or in a wider one if that cannot hold all its values."""
    if isinstance(dtype := pd.api.types.pandas_dtype(dtype), pd.CategoricalDtype):
        held = column.astype(object).isin(dtype.categories).all()
        return column.astype(object).astype(dtype) if held else column
    if dtype.kind in "iu" and column.dtype.kind == "f":
        whole = np.floor(column + 0.5)
        for own in dtype, np.dtype(np.int64):
            limits = np.iinfo(getattr(own, "numpy_dtype", own))
            if whole.between(limits.min, min(limits.max, 2**62)).all():
                return whole.astype(own)
        return whole
    # Labels may fill what was only gaps, and a count's margin may serve a column of booleans.
    if (dtype.kind in "fiu") != (column.dtype.kind in "fiu") and dtype != np.dtype(object):
        return column
    with suppress(TypeError, ValueError):
        return column.astype(object if dtype == np.dtype(str) else dtype)
    return column
