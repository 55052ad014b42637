"""What a backtest holds on each day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...io.reading.portfolios import read_positions
from ...support.arrays import Floats
from ...support.messages import DataWarning, warn
from ...tables.currencies import as_code
from ...tables.dates import dates_of
from ...tables.foreign import with_row_labels
from ...tables.frames import Table, row_label
from ...tables.schema import Schema
from ..book import valuation_of
from ..ledger import POSITIONS, Ledger, ledger_in
from ..positions import Holdings
from ..units import read_returns
from ..valuation import Valuation
from ..weights import read_holdings, read_portfolios, read_weights


@dataclass(frozen=True, eq=False)
class Schedule:
    """Some portfolios of the same parts.

    Attributes
    ----------
    amounts
        By portfolio, row and part: what is held going into each row of the data, or into all.
    names
        Those of the portfolios, if there are several.
    first
        The first row for which the amounts are known.
    """

    parts: Holdings
    amounts: Floats
    names: list[Any] | None = None
    first: int = 0

    @classmethod
    def read(
        cls, data: Table, window: int, weights: Any, positions: Any, returns: str | None
    ) -> Schedule:
        """Read the arguments of `backtest`."""
        schema = Schema.of(data)
        if positions is not None and not (isinstance(weights, str) and weights == "equal"):
            raise ValueError("Pass either weights or positions, and not both.")
        source = weights if positions is None else _dated(positions, data)
        if (book := valuation_of(source)) and len(book.dates) > (positions is None):
            return cls._of_book(data, book, returns)
        if book:
            held = read_holdings(data, schema, book, returns)
            return cls(held, held.amounts[None, None])
        if positions is not None:
            return cls._of_amounts(data, window, source, returns)
        names, amounts = read_portfolios(weights, schema)
        if names is not None and dates_of(pd.Index(names, tupleize_cols=False)) is not None:
            warn(
                f"The weights have a date on each row, but are taken as {len(names)} portfolios "
                "that are each held throughout. For one book that changes, pass positions=.",
                DataWarning,
            )
        amounts = np.atleast_2d(amounts)
        kind = read_returns(returns, data, np.abs(amounts).max(axis=0))
        return cls(Holdings.of_weights(amounts[0], data.columns, kind), amounts[:, None], names)

    @classmethod
    def _of_amounts(
        cls, data: Table, window: int, table: pd.DataFrame, returns: str | None
    ) -> Schedule:
        own, rows = _times(table.index, data), _times(data.index, data)
        if own.has_duplicates or own.hasnans:
            raise ValueError(
                "Each row of the positions needs a date of its own. Keep one for each."
            )
        order, schema = np.argsort(own), Schema.of(data)
        each = np.array([read_weights(table.iloc[k], schema, "positions") for k in order])
        latest = own[order].searchsorted(rows) - 1
        if own.min() == rows[window]:  # a row for each day that is forecast
            latest[window] = 0
        kind = read_returns(returns, data, np.abs(each).max(axis=0))
        parts = Holdings.of_weights(each[-1], data.columns, kind)
        return cls(parts, each[np.maximum(latest, 0)][None], None, int(np.sum(latest < 0)))

    @classmethod
    def _of_book(cls, data: Table, book: Valuation, returns: str | None) -> Schedule:
        """Value each day's positions at the close before it."""
        rows = _times(data.index, data)
        if not isinstance(rows, pd.DatetimeIndex):
            raise ValueError("The positions have dates, but the returns have none. Add them.")
        latest, prices = book.dates.searchsorted(rows) - 1, book.prices.ffill()
        if book.day is None and (
            book.rows["quantity"].notna().any() and book.rows["asset"].notna().any()
        ):
            raise ValueError(
                "Dated quantities need each day's prices. Give the Book a dated table."
            )
        closes = (
            prices.index.searchsorted(rows) - 1
            if book.day is not None
            else np.zeros(len(rows), int)
        )
        latest[closes < 0] = -1
        places: dict[Any, int] = {}
        days, by_date = list[tuple[int, list[int], Floats]](), dict(list(book.rows.groupby("date")))
        for t in np.flatnonzero(latest >= 0).tolist():
            lines = book.lines(
                book.valued(by_date[book.dates[latest[t]]], prices.iloc[closes[t]].dropna())
            )
            keys = zip(lines["asset"], lines["currency"], strict=True)
            days.append(
                (
                    t,
                    [places.setdefault(key, len(places)) for key in keys],
                    lines["value"].to_numpy(),
                )
            )
        amounts = np.zeros((len(rows), len(places)))
        for t, own, values in days:
            amounts[t] = np.bincount(own, values, len(places))
        if not days:
            raise ValueError(
                f"The positions begin on {row_label(book.dates[0])}, after the returns. Pass later "
                "ones."
            )
        lines = pd.DataFrame(
            list(places), [a or "Cash" for a, _ in places], ["asset", "currency"], object
        )
        parts = book.holdings(lines.assign(value=np.abs(amounts).max(axis=0)), data.columns, "log")
        kind = read_returns(returns, data, parts.powers.any(axis=0), True)
        return cls(Holdings(parts.lines, kind, parts.powers), amounts[None], None, days[0][0])

    def on(self, row: int) -> Floats:
        """Return each portfolio's amounts going into a row."""
        return self.amounts[:, row if self.amounts.shape[1] > 1 else 0]

    def losses(self, sums: Floats, amounts: Floats) -> Floats:
        """Return each portfolio's loss in each row; NaN where a return that it needs is missing."""
        falls = -self.parts.gains(sums)
        if not np.isnan(falls).any():
            return np.array([falls @ own for own in amounts])
        return np.array([falls[:, own != 0] @ own[own != 0] for own in amounts])

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint's hash holds of it; for weights, as it always has."""
        plain = np.array_equal(self.parts.powers, np.eye(len(self.parts.powers)))
        money = self.amounts[:, 0] if self.names is not None else self.amounts[0, 0]
        found = {"money": money, "returns": self.parts.returns}
        return (
            found
            if plain and self.amounts.shape[1] == 1
            else found | {"book": [self.amounts, self.parts.powers]}
        )


def _times(labels: pd.Index | None, data: Table) -> pd.Index:
    labels = pd.RangeIndex(len(data.values)) if labels is None else labels
    dates = dates_of(labels)
    if (dates is None) != (dates_of(data.index) is None) or (
        dates is None and labels.dtype.kind not in "iuf"
    ):
        raise ValueError("The positions and the returns must both have dates on their rows.")
    return labels if dates is None else dates


def _dated(positions: Any, data: Table) -> Any:
    """Return a book, or else a table with a row of amounts for each date."""
    if valuation_of(positions):
        return positions
    frame, base = with_row_labels(positions).frame, None
    if isinstance(frame, pd.DataFrame) and not any(
        str(name).casefold() == "asset" for name in frame
    ):
        return frame
    if path := ledger_in(positions):
        if not len(days := Ledger.open(path).days):
            raise ValueError(f"{path} holds no days. Name the folder of the morning runs.")
        positions, base = path.with_name(POSITIONS), as_code(days["currency"].iloc[-1])
    table = read_positions(positions, list(data.columns))
    foreign = set(table.rows["currency"]) - {"", base or table.rows["currency"].iloc[0]}
    if table.rows["value"].isna().any() or (foreign and base is None):
        raise ValueError(
            "Quantities and foreign currencies need prices to be valued. Pass "
            "risk.Book(positions, prices, base) as positions=."
        )
    # The values are all in the base currency, so the rates' levels do not matter.
    rates = pd.DataFrame(1.0, range(1), list(data.columns))
    return Valuation.of(table, rates, base)
