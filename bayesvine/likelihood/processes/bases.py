"""The centred columns that a term makes from a covariate, once it is fixed to a fit's data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads its slower parts only when they are used

from ...support.arrays import Floats
from ...tables.dates import stored_dates
from ...tables.frames import Table, listed, plain
from ..covariates import is_dated


class Basis(ABC):
    """Columns whose knots, levels and centres were taken from ``covariates``.

    Attributes
    ----------
    kind, size
        What a saved file needs to make the same term again.
    labels
        A name for each column's coefficient.
    unit
        The natural size of a coefficient.
    """

    kind: str
    labels: list[str]
    size: int | None = None
    unit = 1.0

    def __init__(self, name: Hashable, covariates: pd.DataFrame) -> None:
        self.name = name
        values = self._values(covariates)
        if values.nunique() < 2:
            raise ValueError(f"The covariate {name!r} is constant. Leave it out.")
        self._dated, self._centre = is_dated(values), self._adapt(values)

    @abstractmethod
    def _adapt(self, values: pd.Series) -> Floats:
        """Take from the data whatever `_raw` needs, and return the centre of its columns."""

    @abstractmethod
    def _raw(self, values: pd.Series) -> Floats:
        """Return the columns before they are centred."""

    def design(self, covariates: pd.DataFrame) -> Floats:
        """Return the columns for these rows."""
        values = self._values(covariates)
        if len(values) and is_dated(values) != self._dated:
            then, now = ("dates", "does not") if self._dated else ("no dates", "does")
            raise ValueError(
                f"The covariate {self.name!r} held {then} in the fit, but now {now}. "
                "Pass values of the same kind."
            )
        return self._raw(values) - self._centre

    def _values(self, covariates: pd.DataFrame) -> pd.Series:
        if self.name not in covariates:
            raise ValueError(
                f"Dependence varies with {self.name!r}, which is neither a covariate nor one of "
                f"the edge's given variables. Pass it in covariates=; "
                f"there are {listed(covariates)}."
            )
        values = covariates[self.name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = pd.Series(np.asarray(values), name=self.name)
        if values.isna().any():
            raise ValueError(
                f"The covariate {self.name!r} is missing in row {values.isna().argmax()}. "
                "Fill it in, or remove that row."
            )
        return values

    def __str__(self) -> str:
        return f"{self.kind.capitalize()}({self.name!r})"


class LinearBasis(Basis):
    """The covariate itself."""

    kind = "linear"

    def _adapt(self, values: pd.Series) -> Floats:
        self.sd, self.labels = float(_numbers(values).std()), [str(self.name)]
        self.unit = 1 / self.sd
        return self._raw(values).mean(axis=0)

    def _raw(self, values: pd.Series) -> Floats:
        return _numbers(values)[:, None]


class SplineBasis(Basis):
    """Cumulative cubic B-splines, so that each coefficient is a step between two neighbours."""

    kind = "smooth"
    size: int

    def __init__(self, name: Hashable, covariates: pd.DataFrame, size: int) -> None:
        self.size, self.labels = size, [f"{name} step {k + 1}" for k in range(size)]
        super().__init__(name, covariates)

    def _adapt(self, values: pd.Series) -> Floats:
        distinct = np.unique(_numbers(values))
        if len(distinct) <= self.size:
            raise ValueError(
                f"The covariate {self.name!r} has only {len(distinct)} distinct values, too few "
                f"for a spline of size {self.size}. Use a smaller size, Linear or Groups."
            )
        self._knots = np.pad(np.quantile(distinct, np.linspace(0, 1, self.size - 1)), 3, "edge")
        return self._raw(values).mean(axis=0)

    def _raw(self, values: pd.Series) -> Floats:
        x = np.clip(_numbers(values), self._knots[0], self._knots[-1])
        return scipy.interpolate.BSpline(self._knots, np.tri(self.size + 1, self.size, -1), 3)(x)


class GroupBasis(Basis):
    """Contrasts that add up to 0 over the groups."""

    kind = "groups"

    def _adapt(self, values: pd.Series) -> Floats:
        self.levels: list[Any] = sorted(map(plain, values.unique()), key=str)
        self.labels = [f"{self.name}={level}" for level in self.levels[1:]]
        return np.zeros(len(self.labels))  # the average is over groups, not over rows

    def _raw(self, values: pd.Series) -> Floats:
        codes = pd.Index(self.levels).get_indexer(values)
        if (codes < 0).any():
            raise ValueError(
                f"The group {values.iloc[codes.argmin()]!r} of {self.name!r} was not in the data. "
                f"Use one of {listed(self.levels)}."
            )
        return (codes[:, None] == np.arange(1, len(self.levels))) - (codes[:, None] == 0) * 1.0


def _numbers(values: pd.Series) -> Floats:
    """Return a covariate's numbers; dates and durations count in days."""
    if is_dated(values):
        values = pd.Series(stored_dates(values), name=values.name) - pd.Timestamp(0)
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    return Table.read(values).finite().values[:, 0]
