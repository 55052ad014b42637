"""Rows that follow the fitted ones. They move a model's states on, and change no estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.messages import DataWarning, warn
from ..tables.dates import dates_of
from ..tables.frames import Table, row_label
from ..tables.observations import check_time_order


def _dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    return index if isinstance(index, pd.DatetimeIndex) else dates_of(index)


def check_sequel(earlier: Table, new: Table) -> None:
    """Refuse rows whose dates do not follow the earlier ones, and warn if some seem left out."""
    check_time_order(new)
    before, after = _dates(earlier.index), _dates(new.index)
    if before is None or after is None or (before.tz is None) != (after.tz is None):
        return
    last, first = before.max(), after.min()
    if first <= last:
        raise ValueError(
            f"These rows start on {row_label(first)}, but a model in time needs them to follow the "
            f"rows that it has seen, which end on {row_label(last)}. Pass only later rows."
        )


def warn_of_gap(earlier: Table, new: Table) -> None:
    """Warn if rows seem to be left out between two tables."""
    before, after = _dates(earlier.index), _dates(new.index)
    if before is None or after is None or (before.tz is None) != (after.tz is None):
        return
    if after.min() - before.max() > 1.5 * pd.Series(before).diff().max():
        warn(
            f"The new rows start on {row_label(after.min())}, long after the last that the fit has "
            f"seen, {row_label(before.max())}. They are taken to follow it directly. Pass the rows "
            "in between too.",
            DataWarning,
        )


def followed(earlier: Table, later: Table) -> Table:
    """Join two tables. Rows are numbered on, unless both have labels of their own."""
    values = np.vstack([earlier.values, later.values])
    index = earlier.index
    if index is not None:
        numbered = isinstance(index, pd.RangeIndex) and isinstance(later.index, pd.RangeIndex)
        own = pd.RangeIndex(len(index), len(values)) if later.index is None else later.index
        index = (
            pd.RangeIndex(index.start, index.start + index.step * len(values), index.step)
            if numbered
            else index.append(own)
        )
    return replace(earlier, values=values, index=index, restore=None)
