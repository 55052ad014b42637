"""Read a user's covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .foreign import as_pandas

TIME = "time"  # unless a covariate has this name, it numbers the rows from the oldest


def read_covariates(covariates: Any, n: int | None, time: Any) -> pd.DataFrame:
    """Return ``n`` rows, from as many or from one, with ``time`` added unless it is there."""
    if isinstance(covariates, Mapping):
        columns = {name: _array(value) for name, value in covariates.items()}
    else:
        frame = pd.DataFrame(as_pandas(covariates))
        columns = {name: _array(frame[name]) for name in frame}
    n = max(map(len, columns.values()), default=1) if n is None else n
    for name, values in columns.items():
        if values.shape not in ((1,), (n,)):
            raise ValueError(
                f"The covariate {name!r} has {values.size} values for {n} rows. "
                "Pass one value, or one for each row."
            )
    columns = columns if time is None else {TIME: np.atleast_1d(time)} | columns
    rows = np.arange(n)
    return pd.DataFrame({name: v[rows % max(len(v), 1)] for name, v in columns.items()}, range(n))


def _array(values: Any) -> Any:
    """Categories keep their order, and are not mistaken for numbers."""
    categorical = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(values) if categorical else np.atleast_1d(values)
