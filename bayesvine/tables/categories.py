"""Columns of booleans, of categories or of text, which models see as numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats

_MOST_LEVELS = 500


@dataclass(frozen=True, eq=False)
class Categories:
    """A column's labels in order; with none, it holds booleans.

    Attributes
    ----------
    shown
        If they have no order: as the user lists them. The ``labels`` are then those that occur, as
        they first do, so that nothing rests on how they are listed or spelt.
    """

    labels: pd.Index | None = None
    shown: pd.Index | None = None

    @property
    def ordered(self) -> bool:
        """Whether one value can be less than another."""
        return self.shown is None

    @classmethod
    def unordered(cls, column: pd.Series) -> "Categories | None":
        """Return the levels of text or of an unordered Categorical, and refuse too many."""
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        if not (declared or pd.api.types.infer_dtype(column) == "string"):
            return None
        seen = column.dropna()
        labels = pd.Index(seen.astype(object).unique(), object, tupleize_cols=False)
        numbers = 0.0 if declared else pd.to_numeric(seen, errors="coerce").notna().mean()
        if len(labels) > min(max(0.5 * len(seen), 3), _MOST_LEVELS):
            raise ValueError(
                f"Column {column.name!r} is not numeric, and with {len(labels)} distinct values in "
                f"{len(seen)} rows it is more like an identifier than a category. "
                + ("Convert it to numbers. " if numbers > 0.5 else "")
                + "Make it the index, leave it out, or merge its levels."
            )
        if 0.8 < numbers < 1:
            word = seen[pd.to_numeric(seen, errors="coerce").isna()].iloc[0]
            raise ValueError(
                f"Column {column.name!r} is not numeric: it holds numbers as text, and "
                f"{word!r:.60}. Convert it to numbers, or to a Categorical if they are labels."
            )
        return cls(labels, column.dtype.categories if declared else labels.sort_values())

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
        plain = (
            self.labels.dtype.kind in "iuf" and self.ordered and self.labels.is_monotonic_increasing
        )
        return self.labels.to_numpy(float) if plain else np.arange(len(self.labels), dtype=float)

    def encoded(self, values: Any, name: Hashable) -> Any:
        """Turn labels into numbers. A missing label becomes NaN."""
        if self.labels is None:
            return values
        own = pd.Index(np.atleast_1d(np.asarray(values, object)), object, tupleize_cols=False)
        codes = self.labels.astype(object).get_indexer(own)
        if (unknown := (codes < 0) & own.notna()).any():
            raise ValueError(
                f"{own[unknown][0]!r} is not a category of {name!r}. Use one of "
                f"{self.labels[:12].tolist()}" + ("." if self.ordered else ", which the data had.")
            )
        return np.where(codes < 0, np.nan, self.numbers[codes]).reshape(np.shape(values))

    def decoded(self, values: Floats) -> Any:
        """Invert `encoded`."""
        if self.labels is None:
            return values > 0.5
        codes = np.minimum(np.searchsorted(self.numbers, values), len(self.labels) - 1)
        if self.shown is None:
            return pd.Categorical.from_codes(codes, self.labels, ordered=True)
        places = self.shown.astype(object).get_indexer(self.labels)
        return pd.Categorical.from_codes(places[codes], self.shown)


def categories_in(frame: pd.DataFrame, unordered: bool) -> dict[int, Categories]:
    """Find the columns that are not plain numbers, by position; ``unordered`` ones too."""
    others = {j: frame.iloc[:, j] for j, kind in enumerate(frame.dtypes) if kind.kind not in "iuf"}
    found = {
        j: Categories.of(x) or (unordered and Categories.unordered(x)) for j, x in others.items()
    }
    return {j: categories for j, categories in found.items() if categories}


def restored(rows: pd.DataFrame | Floats, categories: Mapping[Hashable, Categories]) -> Any:
    """Give each such column its labels back. An array keeps numbers, unless it is all boolean."""
    if isinstance(rows, pd.DataFrame):
        for name, own in categories.items():
            rows[name] = own.decoded(rows[name].to_numpy())
    elif [own.labels is None for own in categories.values()] == [True] * rows.shape[1]:
        return rows > 0.5
    return rows
