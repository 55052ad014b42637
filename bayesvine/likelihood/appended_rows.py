"""Rows that follow the fitted ones. They move a model's states on, and change no estimate."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ..support.messages import DataWarning, warn
from ..tables.dates import dates_of
from ..tables.frames import Table, listed, row_label
from ..tables.observations import check_time_order


def _dates(*tables: Table) -> list[pd.DatetimeIndex] | None:
    """Return the tables' dates, if they can be compared."""
    each = (t.index if isinstance(t.index, pd.DatetimeIndex) else dates_of(t.index) for t in tables)
    found = [dates for dates in each if dates is not None]
    return found if len(found) == len(tables) and len({x.tz is None for x in found}) == 1 else None


def check_appended(earlier: Table, new: Table) -> None:
    """Refuse rows whose dates do not follow the earlier ones."""
    check_time_order(new)
    if (dates := _dates(earlier, new)) and (first := dates[1].min()) <= (last := dates[0].max()):
        raise ValueError(
            f"These rows start on {row_label(first)}, but in a model in time they "
            f"must follow the fitted ones and any update, which end on {row_label(last)}. Pass "
            "only later rows."
        )


def warn_of_scale(earlier: Table, new: Table) -> None:
    """Warn if the second table seems to be in other units."""
    low, high = np.nanmin(earlier.values, axis=0), np.nanmax(earlier.values, axis=0)
    gaps = np.ma.median(np.ma.masked_invalid(new.values), axis=0) - (low + high) / 2
    if (far := np.ma.filled(np.abs(gaps) > 3 * (high - low), False)).any():
        warn(
            f"The new values of {listed(compress(new.columns, far))} lie far outside all that the "
            "fit has seen. Check that they are in the same units, and not prices for returns.",
            DataWarning,
        )


def warn_of_breaks(earlier: Table, new: Table) -> None:
    """Warn if rows seem to be left out between two tables, or the second is on another scale."""
    warn_of_scale(earlier, new)
    if not (dates := _dates(earlier, new)):
        return
    last, first = dates[0].max(), dates[1].min()
    if first - last > 1.5 * pd.Series(dates[0]).diff().max():
        warn(
            f"The new rows start on {row_label(first)}, long after the last that the fit has seen, "
            f"{row_label(last)}. They are taken to follow it directly. Pass the rows in between "
            "too.",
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
