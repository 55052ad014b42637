"""The answer to "how likely is this?", and the limits of its events."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...numerics.intervals import OPEN, Intervals
from ...support.display import Block, Displayed
from ...tables.conditions import Conditions
from ...tables.frames import Variables, listed
from .box_samplers import log_odds


@dataclass(frozen=True, repr=False)
class Probability(Displayed):
    """The probability of an event.

    Attributes
    ----------
    value : float
        The probability; from a posterior or an average, its mean over the draws.
    interval : tuple or None
        From a posterior, a credible interval for the true probability.
    error : float
        The Monte Carlo standard error of ``value``.
    prob : float
        The probability inside the interval.
    """

    value: float
    interval: tuple[float, float] | None
    error: float
    prob: float = 0.9

    @property
    def return_period(self) -> float:
        """The mean number of rows from one such event to the next: years, if a row is a year."""
        return _period(self.value)

    @property
    def return_period_interval(self) -> tuple[float, float] | None:
        """The `interval` as return periods."""
        return self.interval and (_period(self.interval[1]), _period(self.interval[0]))

    def __float__(self) -> float:
        return self.value

    def _blocks(self) -> list[Block]:
        rows = {"probability": [self.value, *(self.interval or ())]}
        rows["return period"] = [self.return_period, *(self.return_period_interval or ())]
        columns = ["value", "lower", "upper"][: len(rows["probability"])]
        interval = f"; {100 * self.prob:g}% intervals" * bool(self.interval)
        title = f"Probability, with a Monte Carlo error of {self.error:.2g}{interval}"
        return [title, pd.DataFrame(list(rows.values()), list(rows), columns)]


def _period(chance: float) -> float:
    return 1 / chance if chance else math.inf


def check_possible(events: Intervals, given: Intervals, union: bool, names: Variables) -> None:
    """Refuse events that what is given rules out."""
    apart = np.maximum(events.lower, given.lower) >= np.minimum(events.upper, given.upper)
    apart = apart[0] & ~events.whole[0]
    if apart.any() and (not union or (apart | events.whole[0]).all()):
        raise ValueError(
            f"The event of {listed(np.array(names, object)[apart])} is impossible: its range does "
            "not meet the given one. Change either."
        )


def limits_of(columns: Mapping[int, Intervals], dim: int) -> Intervals:
    """Put some columns' log-odds side by side, with the others open; one row if all agree."""
    rows = max((len(cells.upper) for cells in columns.values()), default=1)
    ends = np.multiply.outer([-OPEN, OPEN], np.ones((rows, dim)))
    for j, cells in columns.items():
        ends[0, :, j], ends[1, :, j] = cells.lower, cells.upper
    return Intervals(*(ends[:, :1] if (ends == ends[:, :1]).all() else ends))


def copula_limits(given: Conditions) -> Intervals:
    """Return `limits_of` values and ranges on a copula's own scale."""
    columns = {j: Intervals(*log_odds([u, u])) for j, u in given.values.items()}
    for j, own in given.ranges.items():
        lower = 0.0 if own.lower is None else own.lower
        upper = 1.0 if own.upper is None else own.upper
        if not 0 <= lower < upper <= 1:
            raise ValueError(
                f"The event {own} of {given.columns[j]!r} is empty, or lies outside a copula's "
                "scale of 0 to 1. Pass probabilities, or ask a fit with margins."
            )
        columns[j] = Intervals(*log_odds([[lower], [upper]]))
    return limits_of(columns, len(given.columns))
