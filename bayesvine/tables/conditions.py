"""The values and the ranges on which a question is conditioned, once they have been read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from .events import Range
from .frames import Variables

Given: TypeAlias = Mapping[Any, Any] | pd.DataFrame | pd.Series | None
Known: TypeAlias = dict[int, Floats]
Ranges: TypeAlias = dict[int, Range]


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is given of some of the ``columns``, by position. `Schema.conditions` reads it.

    Attributes
    ----------
    values
        Exact values: one for each row, or on a path for each of the first steps.
    ranges
        Those that hold in every row, or in a path's first step.
    """

    columns: Variables = ()
    values: Known = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.values or self.ranges)

    @property
    def names(self) -> Variables:
        """The columns of which anything is given."""
        return tuple(self.columns[j] for j in (*self.values, *self.ranges))

    def take(self, rows: Any) -> Conditions:
        """Keep the values of some rows."""
        return replace(self, values={j: x[rows] for j, x in self.values.items()})

    def step(self, t: int, n: int = 1) -> Conditions:
        """Return what holds in one step of ``n`` paths."""
        values: Known = {j: np.full(n, x[t]) for j, x in self.values.items() if t < len(x)}
        return Conditions(self.columns, values, {} if t else self.ranges)

    def ordered_as(self, columns: Variables) -> Conditions:
        """Return the same conditions for a model that has the columns in another order."""
        if columns == self.columns:
            return self
        moved = {j: columns.index(self.columns[j]) for j in (*self.values, *self.ranges)}
        values = {moved[j]: x for j, x in self.values.items()}
        return Conditions(columns, values, {moved[j]: x for j, x in self.ranges.items()})
