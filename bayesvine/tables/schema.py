"""The one reader of columns: names, lists, mappings, rows and ``given=`` all become positions."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..support.checks import as_floats
from ..support.display import counted
from ..support.messages import DataWarning, warn
from .categories import Categories
from .conditions import Conditions, Given, Known, Ranges
from .dtypes import DTypes, as_dtype, is_integer
from .events import Range, in_numbers
from .foreign import as_pandas, with_row_labels
from .frames import Table, Variables, as_rows, check_variables, is_unnamed, listed, plain

REFUSE: Any = object()


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns of a table or a fit, or the variables of a copula.

    Attributes
    ----------
    categories
        Those of each column, if any has them.
    passed
        The names in the order in which the user passed them, where that is another.
    dtypes
        Those of the columns that are not plain floats, nor Categoricals.
    """

    names: Variables
    categories: tuple[Categories | None, ...] = ()
    passed: Variables | None = None
    dtypes: DTypes = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Schema:
        """Describe a table's columns."""
        return cls(table.columns, table.categories, table.passed, table.dtypes)

    def categories_of(self, j: int) -> Categories | None:
        """Return what a column holds, unless that is plain numbers."""
        return self.categories[j] if self.categories else None

    def is_unordered(self, j: int) -> bool:
        """Tell whether a column holds categories that have no order."""
        return (own := self.categories_of(j)) is not None and not own.ordered

    def typed(self, rows: Any, but: Collection[Hashable] = ()) -> Any:
        """Give drawn rows the types that their columns came in. An array stays as it is."""
        for name in self.names if isinstance(rows, pd.DataFrame) else ():
            if name in self.dtypes and not (name in but and is_integer(self.dtypes[name])):
                rows[name] = as_dtype(rows[name], self.dtypes[name])
        return rows

    def known_levels(self, rows: Any) -> Any:
        """Take any other level in held-out rows to be missing, as a fold may well lack one."""
        for j, name in enumerate(self.names):
            if (own := self.categories_of(j)) and not own.ordered and name in rows:
                column = rows[name].astype(object)
                if (new := ~column.isin(own.labels) & column.notna()).any():
                    warn(
                        f"The levels {listed(column[new].unique())} of {name!r} were not among the "
                        "training rows, so they are taken as missing.",
                        DataWarning,
                    )
                    (rows := rows.copy())[name] = column.mask(new)
        return rows

    def position(self, key: Any, argument: str) -> int:
        """Find a column by its name, which an ``argument`` gave."""
        if not isinstance(key, Hashable) or (key := plain(key)) not in self.names:
            raise ValueError(
                f"{argument} names {key!r}, but the columns are {listed(self.names)}. "
                "Use one of those."
            )
        return self.names.index(key)

    def positions(self, keys: Iterable[Any], argument: str) -> list[int]:
        """Find several."""
        return [self.position(key, argument) for key in keys]

    def spelt(self, text: str, argument: str) -> int:
        """Find a column by its name as text, such as a command line holds."""
        return Schema(tuple(map(str, self.names))).position(text, argument)

    def per_column(self, values: Any, argument: str, fill: Any = REFUSE) -> list[Any]:
        """Return an entry for each column, from a list, a mapping or a table of one row.

        A column that a mapping leaves out gets ``fill``.
        """
        values = as_pandas(values)
        if isinstance(values, pd.DataFrame) and len(values) == 1:
            values = values.iloc[0]
        if isinstance(values, Mapping | pd.Series):
            keys = self.positions(check_variables(values.keys()), argument)
            found = dict(zip(keys, (value for _, value in values.items()), strict=True))
            absent = [name for j, name in enumerate(self.names) if j not in found]
            if absent and (fill is REFUSE or not found):
                raise ValueError(f"{argument} has no entry for {listed(absent)}. Give each one.")
            return [found.get(j, fill) for j in range(len(self.names))]
        table = isinstance(values, pd.DataFrame) or getattr(values, "ndim", 1) != 1
        entries = list(values) if np.iterable(values) and not table else None
        if entries is None or len(entries) != len(self.names):
            count = np.size(values) if entries is None else len(entries)
            raise ValueError(
                f"There are {count} {argument} for {len(self.names)} columns. "
                f"Pass a flat list with one for each of {listed(self.names)}."
            )
        self.warn_of_order(f"The list of {argument}")
        return entries

    def warn_of_order(self, what: str) -> None:
        """Say how something without names is read, if the user may mean another order."""
        if self.passed is not None:
            warn(
                f"{what} is read in the copula's order, {listed(self.names)}, and not in that of "
                f"the table as it was passed, {listed(self.passed)}. Name the columns, in a "
                "mapping or a DataFrame.",
                DataWarning,
            )

    def rows(self, data: Any, response: int | None = None) -> Table:
        """Read new rows, or one, with the columns in order and categories as numbers.

        For a prediction of the column ``response``, that and any absent column are NaN.
        """
        needed = tuple(name for j, name in enumerate(self.names) if j != response)
        frame, labelled = self._framed(with_row_labels(data).frame, needed, response is not None)
        columns = check_variables(frame.columns)
        by_name = set(needed) <= set(columns) or (
            response is not None and set(columns) <= set(self.names)
        )
        if not (labelled and by_name):
            columns = self._by_position(columns, needed)
        cells: dict[Hashable, Any] = {}
        for j, name in enumerate(self.names):
            if j == response or name not in columns:
                cells[name] = np.full(len(frame), np.nan)
                continue
            cells[name] = column = frame.iloc[:, columns.index(name)].array
            own = self.categories_of(j)
            # An array of numbers holds what stands for the labels already.
            if own and own.labels is not None and (labelled or column.dtype.kind not in "iuf"):
                cells[name] = own.encoded(column, name)
        if not len(frame):
            raise ValueError("There are no rows to read. Pass at least one.")
        values = Table.read(pd.DataFrame(cells)).values
        return Table(values, self.names, frame.index if labelled else None)

    def _framed(self, data: Any, needed: Variables, partial: bool) -> tuple[pd.DataFrame, bool]:
        """Return rows in any form as a frame, and whether they came with labels."""
        if isinstance(data, Table):
            return pd.DataFrame(data.values, data.index, list(data.columns)), data.by_name
        if isinstance(data, Mapping):
            single = not any(np.ndim(x) for x in data.values())
            return pd.DataFrame([dict(data)] if single else dict(data)), True
        if isinstance(data, pd.Series):
            row = set(needed) <= set(data.index) and len(data) <= len(self.names)
            if not row and (data.name in needed if partial else len(self.names) == 1):
                return data.to_frame(), True
            label = 0 if partial or data.name is None else data.name
            return pd.DataFrame([data.tolist()], [label], data.index), True
        if isinstance(data, pd.DataFrame):
            return data, True
        flat = "row" if partial or len(self.names) > 1 else "column"
        return pd.DataFrame(as_rows(data, flat)).infer_objects(), False

    def _by_position(self, columns: Variables, needed: Variables) -> Variables:
        """Name the columns of rows that lack names, or of a fit that does."""
        if not (is_unnamed(columns) or is_unnamed(self.names)):
            unknown = [name for name in columns if name not in self.names]
            raise ValueError(
                f"The table has no column {listed(n for n in needed if n not in columns)}"
                + f", but has the unknown {listed(unknown)}" * bool(unknown)
                + ". Correct the names, or pass a column of NaN for what is not known."
            )
        if len(columns) not in (len(needed), len(self.names)):
            raise ValueError(
                f"The new rows have {counted(len(columns), 'column')}. Pass one for each of "
                f"{listed(needed)}."
            )
        self.warn_of_order("A table without names")
        return needed if len(columns) == len(needed) else self.names

    def conditions(self, given: Given, rows: int | None = None, steps: int = 1) -> Conditions:
        """Read ``given=``: for so many ``rows``, or else for the first of so many ``steps``."""
        given = as_pandas(given)
        if given is not None and not isinstance(given, Mapping | pd.DataFrame | pd.Series):
            raise TypeError("given must map variables to values, as in {'a': 0.01}.")
        values: Known = {}
        ranges: Ranges = {}
        for name, entry in () if given is None else given.items():
            own = self.categories_of(j := self.position(name, "given"))
            if isinstance(entry, Range):
                ranges[j] = in_numbers(entry, own, name, is_integer(self.dtypes.get(name)))
                continue
            x = as_floats(
                own.encoded(entry, name) if own else entry, f"The given values of {name!r}"
            )
            if rows is None and x.size > steps:
                raise ValueError(
                    f"{name!r} is given for {x.size} steps, but the horizon is {steps}. "
                    "Pass one value for the first step, or one for each of the first steps."
                )
            count = x.size if rows is None else rows
            if x.shape not in ((), (1,), (count,)):
                raise ValueError(
                    f"There are {x.size} given values of {name!r} for {rows or steps} draws. "
                    "Pass one value, or one for each draw."
                )
            if not np.isfinite(x).all():
                raise ValueError(
                    f"A given value of {name!r} is NaN or infinite. Pass finite numbers."
                )
            values[j] = np.broadcast_to(x, count)
        return Conditions(self.names, values, ranges)

    def events(self, events: Any, given: Conditions) -> Conditions:
        """Read the events of a question."""
        if not (isinstance(events, Mapping) and events):
            raise ValueError("There is no event. Pass some by name, as in {'a': bv.above(3)}.")
        places = dict(zip(events, self.positions(events, "events"), strict=True))
        levels = {
            name: event
            for name, event in events.items()
            if self.is_unordered(places[name]) and not isinstance(event, Range)
        }
        others = {name: event for name, event in events.items() if name not in levels}
        if exact := [name for name, event in others.items() if not isinstance(event, Range)]:
            raise ValueError(
                f"The event of {listed(exact)} is not a range. Use above, below or between; exact "
                "values belong in given=."
            )
        if both := [self.names[j] for j in places.values() if j in given.values]:
            raise ValueError(
                f"{listed(both)} has an exact given value, so leave it out of the event."
            )
        found = self.conditions(others)
        for j, (code,) in self.conditions(levels, 1).values.items():
            found.ranges[j] = Range(code - 1, code)
        return found
