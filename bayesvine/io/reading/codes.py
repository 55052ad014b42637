"""Numbers, such as -99.99, that stand for a missing value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.frames import listed
from .cells import number
from .decisions import Options

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_CODES = np.array([-code for code in _NINES] + _NINES[3:])
_OUTER, _INNER = 6, 5  # distinct values: the most that are set apart, and the fewest that stay


def _numbers(codes: Any) -> Floats:
    found = (number(code, ".") for code in np.array(codes, object).ravel())
    return np.array([value for value in found if value is not None], float)


def _usual_codes(values: Floats) -> tuple[Floats, Floats]:
    """Return the usual codes in a column that are surely such, and those that may be."""
    codes, counts = np.unique(values[marked := np.isin(values, _CODES)], return_counts=True)
    low, high = values[~marked].min(initial=0), values[~marked].max(initial=0)
    # One whole number just beyond the others may be a value like them.
    sure = (codes < 0) & (low > np.where((counts > 1) | (codes % 1 != 0), 0.8, 0.25) * codes)
    odd = (counts > 2) & np.where(codes < 0, counts > len(values) / 100, high < codes / 3)
    return codes[sure], codes[odd & ~sure]


def _far_out(values: Floats) -> Floats:
    """Return the few values beyond a wide gap that are repeated, or are all nines."""
    distinct, counts = np.unique(values, return_counts=True)
    nines, found = np.isin(np.abs(distinct), _NINES), np.zeros(len(distinct), bool)
    most = min(_OUTER, len(distinct) - _INNER)
    # The other side's codes must not count as the rest, so it gives up as many values.
    for x, places in (
        (distinct, np.arange(len(distinct))),
        (-distinct[::-1], np.arange(len(distinct))[::-1]),
    ):
        for k in range(1, most + 1):
            outer, gap = places[-k:], x[-k] - x[-k - 1]
            rest = x[-k - 1] - x[min(_OUTER, (len(x) - k) // 10)]
            found[outer] |= (gap > 3 * rest) & ((counts[outer] > 1) | nines[outer])
            found[outer] |= (gap > rest / 2) & (counts[outer] > 1) & nines[outer]
    return distinct[found]


def without_codes(table: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    """Return the table with NaN for codes, and name any other values that look like one."""
    given, earlier = options.na_values, options.earlier.get("na_values") or {}
    for_all = None if given is None or isinstance(given, Mapping) else _numbers(given)
    by_column = {str(k): x for k, x in given.items()} if isinstance(given, Mapping) else earlier
    if isinstance(given, Mapping) and (unknown := by_column.keys() - set(map(str, table))):
        notes.append(f"na_values names {listed(sorted(unknown))}, which the table does not have.")
    taken, guessed, doubtful, columns = {}, {}, {}, dict(table.items())
    for name, column in columns.items():
        if column.dtype.kind != "f":
            continue
        values = (x := column.to_numpy())[np.isfinite(x)]
        stated = _numbers(by_column.get(str(name), ())) if for_all is None else for_all
        sure, odd = _usual_codes(values := values[~np.isin(values, stated)])
        if for_all is None and len(sure):
            guessed[name], stated = sure, np.r_[stated, sure]
        if given != () and len(odd := np.union1d(odd, _far_out(values[~np.isin(values, stated)]))):
            doubtful[name] = odd
        if np.isin(x, stated).any():
            taken[str(name)], columns[name] = stated.tolist(), column.mask(np.isin(x, stated))
    if taken and for_all is None:
        options.settle("na_values", taken)
    if guessed:
        notes.append(
            f"Read {_codes(guessed)} as missing in {listed(guessed, 6)}. To keep such values, pass "
            "na_values=[]."
        )
    if doubtful:
        notes.append(
            f"Kept the repeated {_codes(doubtful)} in {listed(doubtful, 6)}, far from the other "
            "values. If that stands for a missing value, name it in na_values=."
        )
    return pd.DataFrame(columns) if taken else table


def _codes(found: dict[Any, Floats]) -> str:
    codes = np.unique(np.concatenate(list(found.values())))[::-1]
    return " and ".join(f"{code:.10g}" for code in codes[:8]) + " and others" * (len(codes) > 8)
