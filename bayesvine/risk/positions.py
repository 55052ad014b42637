"""What turns the columns' values over a horizon into losses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.frames import Variables
from .tails import UNITS, gains


def lines_of(names: Sequence[Any], values: Any) -> pd.DataFrame:
    """Return the `Positions.lines` of positions that have no group and no currency."""
    index = pd.Index(list(names), tupleize_cols=False)
    return pd.DataFrame({"value": values, "group": "", "currency": ""}, index)


class Positions(ABC):
    """The parts of a portfolio.

    Attributes
    ----------
    lines
        A row for each part, by its name: its ``value``, ``group`` and ``currency``.
    returns
        The kind of the columns' returns.
    """

    lines: pd.DataFrame
    returns: str

    @abstractmethod
    def losses(self, sums: Floats) -> Floats:
        """Return each part's loss, from the columns' values summed over the horizon."""

    @property
    @abstractmethod
    def unlimited(self) -> np.ndarray:
        """By fall or rise, part and column: whether that move makes the part lose without limit."""

    @property
    @abstractmethod
    def exposures(self) -> Floats:
        """The gain on a small rise in each column, for each unit of it."""


@dataclass(frozen=True, eq=False)
class Holdings(Positions):
    """Amounts of money, each of which grows with some columns.

    Attributes
    ----------
    powers
        By part and column: 1 for its asset, 1 or -1 for its exchange rates, and otherwise 0.
    """

    lines: pd.DataFrame
    returns: str
    powers: Floats

    @classmethod
    def of_weights(cls, weights: Floats, columns: Variables, returns: str) -> Holdings:
        """Hold an amount of each column."""
        return cls(lines_of(columns, weights), returns, np.eye(len(weights)))

    @cached_property
    def amounts(self) -> Floats:
        """The money in each part."""
        return self.lines["value"].to_numpy(float)

    @cached_property
    def _plain(self) -> bool:
        return np.array_equal(self.powers, np.eye(len(self.powers)))

    def having(self, amounts: np.ndarray) -> Holdings:
        """Return the same parts with other amounts."""
        return Holdings(self.lines.assign(value=amounts), self.returns, self.powers)

    def gains(self, sums: Floats) -> Floats:
        """Return the gain on one unit of money in each part. NaN reaches the parts that read it."""
        if self._plain:
            return gains(sums, self.returns)
        known = np.nan_to_num(sums) if (gaps := np.isnan(sums)).any() else sums
        if self.returns != "linear":
            found = gains(known @ self.powers.T, self.returns)
        else:
            each = (np.prod((1 + known[..., own != 0]) ** own[own != 0], -1) for own in self.powers)
            found = np.stack(list(each), -1) - 1
        return found if known is sums else np.where(gaps @ (self.powers.T != 0), np.nan, found)

    def losses(self, sums: Floats) -> Floats:
        return -self.amounts * self.gains(sums)

    @cached_property
    def unlimited(self) -> np.ndarray:
        alike = np.unique(self.powers, axis=0, return_inverse=True)[1].ravel()
        net = np.sign(np.bincount(alike, self.amounts))[alike]  # lots of one asset offset
        sides = np.where(net == np.sign(self.amounts), net, 0)
        if self.returns != "linear":  # a price cannot fall below 0
            sides = np.minimum(sides, 0)
        return np.array([sides[:, None] * self.powers > 0, sides[:, None] * self.powers < 0])

    @cached_property
    def exposures(self) -> Floats:
        return self.amounts @ self.powers


class Liabilities(Holdings):
    """Shares of columns that are losses, such as claims."""

    @cached_property
    def amounts(self) -> Floats:
        return -self.lines["value"].to_numpy(float)


class Payoff(Positions):
    """A user's function of the prices at the horizon, of which the columns have ``prices`` now."""

    def __init__(
        self, function: Callable[..., Any], prices: pd.Series, columns: Variables, returns: str
    ) -> None:
        if not callable(function):
            raise TypeError("pnl must be a function from a table of prices to their gains.")
        self._function, self._prices, self.returns = function, prices, returns
        self._places, self._count = [columns.index(name) for name in prices.index], len(columns)
        names = self._table(np.zeros((2, self._count))).columns
        self.lines = lines_of(["pnl"] if list(names) == [0] else list(names), np.nan)

    def _table(self, sums: Floats) -> pd.DataFrame:
        prices = self._prices.to_numpy() * (1 + gains(sums[:, self._places], self.returns))
        found = self._function(pd.DataFrame(prices, columns=self._prices.index))
        if isinstance(found, Mapping):
            found = pd.DataFrame(found)
        if np.ndim(found) not in (1, 2) or len(found) != len(sums):
            raise ValueError(
                f"pnl returned the shape {np.shape(found)} for {len(sums)} rows of prices. Return "
                "a gain for each row, in one column or several."
            )
        return found if isinstance(found, pd.DataFrame) else pd.DataFrame(np.asarray(found))

    def _gains(self, sums: Floats) -> Floats:
        return as_floats(self._table(sums).to_numpy(), "The gains from pnl")

    def losses(self, sums: Floats) -> Floats:
        if not np.isfinite(found := self._gains(sums.reshape(-1, self._count))).all():
            raise ValueError(
                "pnl returned NaN or infinity for some simulated prices. Make it finite for all."
            )
        return -found.reshape(*sums.shape[:-1], len(self.lines))

    def _steps(self, start: float, end: float) -> Floats:
        """Return each part's gain as one column at a time goes from one value to another."""
        unit = np.eye(self._count) / UNITS[self.returns]
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._gains(end * unit) - self._gains(start * unit)).T

    @cached_property
    def unlimited(self) -> np.ndarray:
        linear = self.returns == "linear"
        near, far = (30.0, 60.0) if linear else (4.0, 5.0)
        rise, fall = self._steps(near, far), self._steps(-near, -far) if linear else 0.0
        scale = 1e-9 * np.abs(self._steps(0, near))
        return np.array([fall < -scale, rise < -scale])

    @cached_property
    def exposures(self) -> Floats:
        return self._steps(-0.01, 0.01).sum(axis=0) / 0.02


class Combined(Positions):
    """Several sets of positions, held together."""

    def __init__(self, *parts: Positions) -> None:
        self._parts, self.returns = parts, parts[0].returns
        self.lines = pd.concat([own.lines for own in parts])

    def losses(self, sums: Floats) -> Floats:
        return np.concatenate([own.losses(sums) for own in self._parts], axis=-1)

    @property
    def unlimited(self) -> np.ndarray:
        return np.concatenate([own.unlimited for own in self._parts], axis=1)

    @property
    def exposures(self) -> Floats:
        return np.sum([own.exposures for own in self._parts], axis=0)
