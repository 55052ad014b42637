"""The rows to which a model was fitted."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.intervals import Intervals
from ..storage.labels import write_labels
from ..support.arrays import Floats
from ..tables.frames import Table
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

    def take(self, rows: Any, lags: int = 0) -> TrainingData:
        """Keep some rows, under margins that stay as they are."""
        weights = None if self.weights is None else self.weights[rows[lags:] - lags]
        table, margins = self.table.take(rows), self.margins.known()
        return TrainingData(table, margins, self.cells[rows], weights, self.log_odds[rows])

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
