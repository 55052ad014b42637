"""Columns of booleans or of ordered categories, which models see as numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Categories:
    """A column's labels in order; with none, it holds booleans."""

    labels: pd.Index | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Categories | None":
        """Return what a column holds, unless that is plain numbers."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            return cls(column.dtype.categories) if column.dtype.ordered else None
        flags = column.dtype.kind in "bO" and pd.api.types.infer_dtype(column) == "boolean"
        return cls() if flags else None

    @property
    def numbers(self) -> Floats:
        """What stands for each label: itself if they are rising numbers, or else its position."""
        if self.labels is None:
            return np.arange(2.0)
        plain = self.labels.dtype.kind in "iuf" and self.labels.is_monotonic_increasing
        return self.labels.to_numpy(float) if plain else np.arange(len(self.labels), dtype=float)

    def encoded(self, values: Any, name: Hashable) -> Any:
        """Turn labels into numbers. A missing label becomes NaN."""
        if self.labels is None:
            return values
        own = pd.Index(np.atleast_1d(np.asarray(values, object)), dtype=object)
        codes = self.labels.astype(object).get_indexer(own)
        if (unknown := (codes < 0) & own.notna()).any():
            raise ValueError(
                f"{own[unknown][0]!r} is not a category of {name!r}. Use one of "
                f"{self.labels[:12].tolist()}."
            )
        return np.where(codes < 0, np.nan, self.numbers[codes]).reshape(np.shape(values))

    def decoded(self, values: Floats) -> Any:
        """Invert `encoded`."""
        if self.labels is None:
            return values > 0.5
        codes = np.minimum(np.searchsorted(self.numbers, values), len(self.labels) - 1)
        return pd.Categorical.from_codes(codes, self.labels, ordered=True)


def categories_in(frame: pd.DataFrame) -> dict[int, Categories]:
    """Find the columns that are not plain numbers, by position."""
    others = (j for j, kind in enumerate(frame.dtypes) if kind.kind not in "iuf")
    found = {j: Categories.of(frame.iloc[:, j]) for j in others}
    return {j: categories for j, categories in found.items() if categories is not None}


def restored(rows: pd.DataFrame | Floats, categories: Mapping[Hashable, Categories]) -> Any:
    """Give each such column its labels back. An array keeps numbers, unless it is all boolean."""
    if isinstance(rows, pd.DataFrame):
        for name, own in categories.items():
            rows[name] = own.decoded(rows[name].to_numpy())
    elif [own.labels is None for own in categories.values()] == [True] * rows.shape[1]:
        return rows > 0.5
    return rows
