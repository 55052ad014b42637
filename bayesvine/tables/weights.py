"""Weights on the rows of a table."""

from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.checks import as_floats
from .frames import check_aligned


def read_row_weights(weights: Any, n: int, index: pd.Index | None = None) -> Floats:
    """Return ``n`` weights that add up to the effective number of rows, as their squares do."""
    check_aligned(weights, index, "The weights'")
    w = as_floats(weights, "The weights")
    if w.shape != (n,):
        raise ValueError(f"There are {w.size} weights for {n} rows. Pass one for each row.")
    if (bad := np.flatnonzero(~(np.isfinite(w) & (w >= 0)))).size:
        raise ValueError(f"The weight of row {bad[0]} is {w[bad[0]]}. Weights must be 0 or more.")
    if not w.any():
        raise ValueError("All the weights are 0. Give some rows a positive weight.")
    w = w / w.max()
    return w * w.sum() / (w @ w)
