"""Read a user's table of rows by variables, and hand results back in the same form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..support.arrays import Floats
from ..support.checks import TO_COPULA_DATA
from ..support.display import counted
from .categories import Categories, categories_in
from .dtypes import DTypes, dtypes_of
from .foreign import with_row_labels

TableLike: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
Variables: TypeAlias = tuple[Hashable, ...]


def listed(names: Iterable[Any], most: int = 12) -> str:
    """Quote names for a message."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if quoted[most:] else "")


def row_label(label: Any) -> str:
    """Show a row's label; a date needs no midnight."""
    return str(label).removesuffix(" 00:00:00")


def plain(name: Any) -> Any:
    """Turn a NumPy scalar into the Python one."""
    return name.item() if isinstance(name, np.generic) else name


def plain_label(label: Any) -> Any:
    """Return text and numbers as they are, and any other label, such as an interval, as text."""
    label = plain(label)
    return label if isinstance(label, str | int | float) else str(label)


def check_variables(variables: int | Iterable[Hashable]) -> Variables:
    """Return distinct names; a count stands for 0, 1, ...."""
    if isinstance(variables, int | np.integer):
        return tuple(range(variables))
    names = tuple(map(plain, variables))
    for counts in Counter(names), Counter(map(str, names)):
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(
                f"The name {repeated[0]!r} is duplicated. Give each variable or column its own."
            )
    return names


def is_unnamed(variables: Sequence[Hashable]) -> bool:
    """Tell whether the variables are just the positions 0, 1, ...."""
    return tuple(variables) == tuple(range(len(variables)))


def labelled(values: Floats, variables: Sequence[Hashable]) -> pd.DataFrame | Floats:
    """Put names on the columns, if the variables have any."""
    if is_unnamed(variables):
        return values
    return pd.DataFrame(values, columns=list(variables), copy=False)


def windows(rows: Floats, lags: int) -> Floats:
    """Put each row beside those before it, oldest first."""
    return np.hstack([rows[k : len(rows) - lags + k] for k in range(lags + 1)]) if lags else rows


@dataclass(frozen=True)
class Table:
    """Numbers in rows and columns, with the labels and the form in which they came."""

    values: Floats
    columns: Variables
    index: pd.Index | None = None
    flat: bool = False
    restore: Callable[[Any], Any] | None = None  # from pandas to the library that it came from
    categories: tuple[Categories | None, ...] = ()  # of each column, if any has them
    named: bool = False  # whether it came with labels on its columns, even if those are 0, 1, ...
    passed: Variables | None = None  # the order of the user's columns, where it is another
    dtypes: DTypes = field(default_factory=dict)

    @classmethod
    def read(cls, data: TableLike | Table, flat: str = "column", unordered: bool = False) -> Table:
        """Read a frame or an array; one-dimensional input is one ``"column"`` or one ``"row"``.

        Text and ``unordered`` categories are refused, unless they are asked for.
        """
        if isinstance(data, Table):
            return data
        if (foreign := with_row_labels(data)).frame is not data:
            return replace(cls.read(foreign.frame, flat, unordered), restore=foreign.restore)
        if isinstance(data, pd.DataFrame):
            found = categories_in(data, unordered)
            kinds = tuple(map(found.get, range(data.shape[1]))) if found else ()
            values, names = _numbers(data, found), check_variables(data.columns)
            return cls(
                values, names, data.index, categories=kinds, named=True, dtypes=dtypes_of(data)
            )
        if isinstance(data, pd.Series):
            frame = data.to_frame() if flat == "column" else data.to_frame().T
            return replace(cls.read(frame), flat=True)
        if isinstance(data, dict):
            return cls.read(pd.DataFrame(data), unordered=unordered)
        array, single = as_rows(data, flat), np.ndim(data) == 1
        if array.dtype.kind in "biuf":
            values = np.ma.filled(array.astype(float, copy=False), np.nan).view(np.ndarray)
        else:
            values = _numbers(pd.DataFrame(array), {})
        kinds = (Categories(),) * values.shape[1] if array.dtype.kind == "b" else ()
        return cls(values, tuple(range(values.shape[1])), flat=single, categories=kinds)

    @property
    def labelled_columns(self) -> dict[Hashable, Categories]:
        """The columns of booleans and of categories, by name."""
        return {name: c for name, c in zip(self.columns, self.categories, strict=False) if c}

    @property
    def unordered(self) -> list[int]:
        """The positions of the categories that have no order."""
        return [j for j, own in enumerate(self.categories) if own and not own.ordered]

    def take(self, rows: Any) -> Table:
        """Keep some rows."""
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values[rows], index=index)

    @property
    def by_name(self) -> bool:
        """Whether its columns are matched by their names, and not by their positions."""
        return self.named or self.index is not None or not is_unnamed(self.columns)

    def bind(self, variables: Variables) -> list[int]:
        """Find the column of each variable: by name if both sides have names, or by position."""
        if self.by_name and set(self.columns) >= set(variables):
            return list(map(self.columns.index, variables))
        if not (is_unnamed(variables) or is_unnamed(self.columns)):
            missing = [name for name in variables if name not in self.columns]
            raise ValueError(
                f"The table has no column {listed(missing)}; it has {listed(self.columns)}. "
                "Rename its columns to the copula's variables, or pass an array in their order."
            )
        if len(self.columns) != len(variables):
            raise ValueError(
                f"The table has {counted(len(self.columns), 'column')}, but the copula has "
                f"{len(variables)} variables. Pass one column for each of {listed(variables)}."
            )
        return list(range(len(variables)))

    def matched(self, variables: Variables) -> Table:
        """Put the columns in the order that `bind` finds. An array's take the variables' names."""
        if self.columns == variables:
            return self
        if (order := self.bind(variables)) == list(range(len(self.columns))):
            return self if self.by_name else replace(self, columns=variables)
        kinds = tuple(self.categories[j] for j in order) if self.categories else ()
        return replace(self, values=self.values[:, order], columns=variables, categories=kinds)

    def like(self, values: Floats) -> Any:
        """Return ``values`` with this table's labels and form."""
        if self.index is None:
            return values.ravel() if self.flat else values
        frame = pd.DataFrame(values, index=self.index, columns=list(self.columns), copy=False)
        result = frame.squeeze(axis=int(values.shape[1] == 1)) if self.flat else frame
        return result if self.restore is None else self.restore(result)

    def refuse(self, bad: NDArray[np.bool_], complaint: str) -> None:
        """Raise an error that names the first of the ``bad`` cells, if there is one."""
        if not bad.any():
            return
        row, column = np.argwhere(bad)[0].tolist()
        label = (
            ""
            if self.index is None or self.index[row] == row
            else f" ({row_label(self.index[row])})"
        )
        value, count = self.values[row, column], int(bad.sum())
        shown = "NaN (missing)" if np.isnan(value) else repr(float(value))
        others = f" (one of {count} such cells)" if count > 1 else ""
        raise ValueError(
            f"Column {self.columns[column]!r} has {shown} in row {row}{label}{others}. {complaint}"
        )

    def finite(self) -> Table:
        """Refuse NaN and infinity."""
        self.refuse(
            ~np.isfinite(self.values),
            "Values must be finite. Correct them, or remove those rows, for example with dropna().",
        )
        return self

    def uniform(self) -> Table:
        """Refuse anything that is not copula data."""
        if self.values.size and not (self.values.min() > 0 and self.values.max() < 1):
            rule = "Copula data must lie strictly inside (0, 1)"
            self.refuse(np.isnan(self.values), f"{rule}. Remove those rows. {TO_COPULA_DATA}")
            self.refuse((self.values <= 0) | (self.values >= 1), f"{rule}. {TO_COPULA_DATA}")
        return self


def as_rows(data: Any, flat: str) -> NDArray[Any]:
    """Return a two-dimensional array; one-dimensional input is one ``"column"`` or ``"row"``."""
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ValueError("The rows differ in length. Pass a table of rows by variables.") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            f"Expected a table of rows by variables, not a {type(data).__name__} of shape "
            f"{array.shape}. Pass a DataFrame or a two-dimensional array."
        )
    array = np.asarray(data, dtype=object) if array.dtype.kind in "US" else array
    return array if array.ndim == 2 else array[:, None] if flat == "column" else array[None]


def check_aligned(values: Any, index: pd.Index | None, what: str) -> None:
    """Refuse values for each row that have labels other than the rows'."""
    if not isinstance(values, pd.Series | pd.DataFrame) or index is None:
        return
    if len(values) == len(index) and not values.index.equals(index):
        raise ValueError(f"{what} index is not that of the data. Align them, or pass an array.")


def _numbers(frame: pd.DataFrame, categories: dict[int, Categories]) -> Floats:
    for position, (name, kind) in enumerate(frame.dtypes.items()):
        if getattr(kind, "kind", "O") in "biuf":
            continue
        if (own := categories.get(position)) and own.labels is not None:
            column, frame = frame.iloc[:, position], frame.copy(deep=False)
            frame.isetitem(position, own.encoded(column, name))
            continue
        for row, cell in enumerate(frame.iloc[:, position]):
            number = hasattr(cell, "__float__") and not isinstance(cell, str | bytes | complex)
            if not (number or cell is None or cell is pd.NA):
                raise ValueError(
                    f"Column {name!r} is not numeric: row {row} holds {cell!r:.60}. Convert text "
                    "to numbers or to an ordered Categorical, make a column of dates or labels the "
                    "index, or leave it out."
                )
    return np.asarray(frame.to_numpy(dtype=float, na_value=np.nan))
