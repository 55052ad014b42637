"""The covariates of a model's rows. They are read here, once, for every part that uses them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..storage.labels import write_labels
from ..tables.covariates import TIME, read_covariates
from ..tables.dates import stored_dates, time_ranks
from ..tables.frames import Table, check_aligned, plain_label


@dataclass(frozen=True, eq=False)
class Covariates:
    """What a model knows of its rows besides their values.

    Attributes
    ----------
    fitted
        A row for each fitted one, if the model takes covariates.
    used
        The names that its parts read.
    """

    fitted: pd.DataFrame | None = None
    used: frozenset[Hashable] = frozenset()

    @property
    def timed(self) -> bool:
        """Whether a row's place in time decides its law."""
        return TIME in self.used

    def future(self, covariates: Any, n: int | None, steps: Any) -> pd.DataFrame:
        """Check a user's covariates for ``n`` rows, which lie these steps after the next."""
        if self.fitted is not None:
            return read_covariates(covariates, n, _next_times(self.fitted, steps))
        if covariates is not None:
            raise ValueError("This model does not vary with covariates. Leave covariates out.")
        return pd.DataFrame(index=range(n or 0))

    def record(self, whole: frozenset[Hashable]) -> dict[str, Any]:
        """Describe those that are used for a saved file. The labels of some must stay ``whole``."""
        if self.fitted is None:
            return {}
        columns = [
            pd.Index(np.asarray(x) if name in whole else x.map(plain_label).tolist(), name=name)
            for name, x in self.fitted.items()
            if name in self.used
        ]
        return {"covariates": list(map(write_labels, columns))}

    @property
    def rows(self) -> pd.DataFrame:
        """Those of the fitted rows; a table without columns, if there are none."""
        return pd.DataFrame() if self.fitted is None else self.fitted


def covariates_of(covariates: Any, table: Table) -> pd.DataFrame:
    """Read the covariates of a table's rows, with their time."""
    for values in covariates.values() if isinstance(covariates, Mapping) else [covariates]:
        # In a mapping, a Series that is merely numbered is taken by position.
        if values is covariates or not isinstance(getattr(values, "index", None), pd.RangeIndex):
            check_aligned(values, table.index, "The covariates'")
    n = len(table.values)
    return read_covariates(covariates, n, time_ranks(table.index, n))


def is_dated(values: pd.Series) -> bool:
    """Tell whether a covariate holds dates, of any library."""
    return values.dtype.kind not in "biuf" and stored_dates(values) is not None


def _next_times(covariates: pd.DataFrame, steps: Any) -> Any:
    """Return the times that follow the latest of a fit, at its mean spacing; step 0 is the next."""
    if TIME not in covariates:
        return None
    times = covariates[TIME]
    distinct = (stored_dates(times) if is_dated(times) else pd.Index(times)).unique()  # type: ignore[union-attr]
    if distinct.dtype.kind not in "iufmM" or len(distinct) < 2:
        return None
    first, last = distinct.min(), distinct.max()
    return np.asarray(last + (last - first) / (len(distinct) - 1) * (1 + np.atleast_1d(steps)))
