"""The rows to which a model was fitted."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..margins.base import Sensitivity
from ..numerics.intervals import Intervals
from ..storage.labels import write_labels
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.display import counted
from ..tables.frames import Table
from .completion import WorkingCopula
from .margins import Margins, ObservedRows


class TrainingData(ObservedRows):
    """A table with its cells.

    Attributes
    ----------
    weights
        What multiplies each term of the log-likelihood, if the user gave weights.
    """

    def __init__(
        self,
        table: Table,
        margins: Margins,
        cells: Intervals,
        weights: Floats | None = None,
        log_odds: Intervals | None = None,
    ) -> None:
        super().__init__(margins, cells, log_odds)
        self.table, self.weights = table, weights

    def __len__(self) -> int:
        return len(self.table.values)

    @cached_property
    def working(self) -> WorkingCopula:
        """What says how the gaps of these rows, or of later ones, may have gone."""
        return WorkingCopula.fit(np.where(self.cells.missing, np.nan, self.log_odds.at()))

    @property
    def calibrations(self) -> tuple[str, ...]:
        """What was estimated from the rows before the copula."""
        return self.margins.calibrations

    def sensitivity(self) -> Sensitivity:
        """Return the map from a function's slopes in the cells' ends to each row's influence."""
        marginals = self.margins.marginals if self.margins.calibrations else ()
        each = [m.sensitivity(self.cells.column(j)) for j, m in enumerate(marginals)]

        def influence(lower: Floats, upper: Floats) -> Floats:
            total = np.zeros(len(self))
            for j in np.flatnonzero((lower.any(axis=0) | upper.any(axis=0))[: len(each)]):
                if (own := each[j]) is not None:
                    total += own(lower[:, j], upper[:, j])
            return total

        return influence

    def completion(self, seed: int) -> Floats | None:
        """Return other log-odds for the gaps, if the copula was fitted to completed rows."""
        return None

    def notes(self) -> list[str]:
        """Say what a reader must know of how the rows were used."""
        return []

    def under(self, margins: Margins) -> TrainingData:
        """Return the same rows, without weights, under margins that give the same log-odds."""
        return type(self)(self.table, margins, self.cells, None, self.log_odds)

    def take(self, rows: Any, lags: int = 0) -> TrainingData:
        """Keep some rows, under margins that stay as they are and take no covariates."""
        weights = None if self.weights is None else self.weights[rows[lags:] - lags]
        table, margins = self.table.take(rows), self.margins.known(pd.DataFrame())
        return type(self)(table, margins, self.cells[rows], weights, self.log_odds[rows])

    def comparable(self, other: TrainingData, order: Any) -> bool:
        """Tell whether both give likelihoods on one scale; ``order`` matches the columns."""
        return (
            np.array_equal(self.cells.exact, other.cells.exact[:, order])
            and type(self.margins) is type(other.margins)
            and self.margins.one_scale(self.log_odds, other.log_odds[:, order])
        )

    def record(self) -> dict[str, Any]:
        """Describe the rows and their margins for a saved file."""
        index = self.table.index
        content: dict[str, Any] = {"index": None if index is None else write_labels(index)}
        content |= {"data": self.table.values} | self.margins.record(self.exact)
        return content | {"lower": self.cells.lower, "upper": self.cells.upper}


class CompletedData(TrainingData):
    """A time series whose gaps the margins step over, and the copula sees as drawn values."""

    exact = True

    @classmethod
    def of(cls, data: TrainingData) -> CompletedData:
        """Draw the gaps of rows whose other cells are all exact."""
        z = data.working.drawn(data.log_odds.series)
        other = cls(data.table, data.margins, data.cells, data.weights, Intervals(z, z))
        other.working = data.working
        return other

    @cached_property
    def hidden(self) -> np.ndarray:
        return np.zeros(self.cells.upper.shape, bool)

    @property
    def calibrations(self) -> tuple[str, ...]:
        return *super().calibrations, "gaps that were completed"

    def sensitivity(self) -> Sensitivity:
        margins, seen = super().sensitivity(), ~self.cells.missing
        completing = self.working.sensitivity(self.log_odds.upper, ~seen)
        return lambda low, high: margins(low * seen, high * seen) + completing(low + high)

    def completion(self, seed: int) -> Floats:
        return self.working.drawn(np.where(self.cells.missing, np.nan, self.log_odds.upper), seed)

    def notes(self) -> list[str]:
        return [
            f"Gaps: the copula sees {counted(self.cells.missing.sum(), 'missing cell')} as drawn "
            "from a Student copula, given the rest of each row. The intervals allow for that."
        ]

    def record(self) -> dict[str, Any]:
        drawn = self.log_odds.upper[self.cells.missing]
        return super().record() | {"completed": Record({"log_odds": drawn}, version=3)}
