"""The answer to "how likely is this?", and the reading of that question."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.checks import check_choice
from ..numerics.intervals import OPEN, Intervals
from ..support.display import Block, Displayed
from ..tables.events import Range
from ..tables.frames import Variables, listed
from ..tables.given import Known, Ranges, read_ranges
from .routes import log_odds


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


def read_events(events: Any, how: str, variables: Variables, known: Known) -> Ranges:
    """Check the events of a question."""
    check_choice(how, "how", ["all", "any"])
    if not (isinstance(events, Mapping) and events):
        raise ValueError("There is no event. Pass some by name, as in {'a': bv.above(3)}.")
    if plain := [name for name, event in events.items() if not isinstance(event, Range)]:
        raise ValueError(
            f"The event of {listed(plain)} is not a range. Use above, below or between; exact "
            "values belong in given=."
        )
    ranges = read_ranges(events, variables, "event's")
    if both := [variables[j] for j in ranges if j in known]:
        raise ValueError(f"{listed(both)} has an exact given value, so leave it out of the event.")
    return ranges


def check_possible(events: Intervals, given: Intervals, union: bool, names: Variables) -> None:
    """Refuse events that what is given rules out."""
    apart = np.maximum(events.lower, given.lower) >= np.minimum(events.upper, given.upper)
    apart = apart[0] & ~events.whole[0]
    if apart.any() and (not union or (apart | events.whole[0]).all()):
        raise ValueError(
            f"The event of {listed(np.array(names, object)[apart])} is impossible: its range does "
            "not meet the given one. Change either."
        )


def limits_of(columns: dict[int, tuple[Any, Any]], dim: int) -> Intervals:
    """Return the log-odds of some columns' limits, with the others open; one row if all agree."""
    ends = np.multiply.outer([-OPEN, OPEN], np.ones((1, dim)))
    rows = max((np.size(end) for pair in columns.values() for end in pair), default=1)
    ends = np.repeat(ends, rows, axis=1)
    for j, pair in columns.items():
        ends[0, :, j], ends[1, :, j] = map(log_odds, pair)
    return Intervals(*(ends[:, :1] if (ends == ends[:, :1]).all() else ends))


def copula_limits(known: Known, ranges: Ranges, variables: Variables) -> Intervals:
    """Return `limits_of` values and ranges on a copula's own scale."""
    columns: dict[int, tuple[Floats | float, Floats | float]] = {
        j: (u, u) for j, u in known.items()
    }
    for j, own in ranges.items():
        lower, upper = (
            0.0 if own.lower is None else own.lower,
            1.0 if own.upper is None else own.upper,
        )
        if not 0 <= lower < upper <= 1:
            raise ValueError(
                f"The event {own} of {variables[j]!r} is empty, or lies outside a copula's scale "
                "of 0 to 1. Pass probabilities, or ask a fit with margins."
            )
        columns[j] = lower, upper
    return limits_of(columns, len(variables))
