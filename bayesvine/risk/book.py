"""A book of positions."""

from typing import Any

import pandas as pd

from ..io.reading.portfolios import read_positions
from ..support.display import Block, Displayed, counted
from ..support.filters import keeping_filters
from .valuation import Valuation, read_prices


class Book(Displayed):
    """Long and short positions in any currencies, valued at the latest prices.

    Forecasts, backtests and portfolios take it in place of weights, and answer in money.

    Parameters
    ----------
    positions : DataFrame or path
        A row for each position, with its ``asset``, and its ``quantity`` or its ``value``. It may
        have a ``side``, a ``currency``, a ``multiplier``, a ``group`` and a ``date``. A value is in
        its row's currency, and the asset ``Cash`` is money. Each date lists the whole book at that
        day's close, and the latest counts. Any other column that could matter is refused.
    prices : DataFrame, mapping or path, optional
        The prices of the assets, each in its own currency, and the exchange rates. A column that is
        named by a currency's code gives the price of one unit of it in the base currency. A pair
        such as ``EURUSD`` gives that of the first in the second.
    base : str, optional
        The currency of all results. It is needed if the positions have several.

    Examples
    --------
    >>> positions = pd.DataFrame(
    ...     [("A", 100, "EUR"), ("B", -50, "USD"), ("Cash", 900, "EUR")],
    ...     columns=["asset", "quantity", "currency"],
    ... )
    >>> book = Book(positions, {"A": 20.0, "B": 50.0, "EURUSD": 1.25}, base="EUR")
    >>> book.net_value, book.gross_exposure
    (900.0, 4000.0)
    """

    @keeping_filters
    def __init__(self, positions: Any, prices: Any = None, base: str | None = None) -> None:
        table = read_prices(prices)
        self._valuation = Valuation.of(read_positions(positions, list(table.columns)), table, base)

    @property
    def base(self) -> str | None:
        """The currency of the values, if it is known."""
        return self._valuation.base or None

    @property
    def date(self) -> pd.Timestamp | None:
        """The date of the latest prices, if they have one."""
        return self._valuation.day

    @property
    def net_value(self) -> float:
        """The longs less the shorts, with the cash."""
        return self._valuation.net_value

    @property
    def gross_exposure(self) -> float:
        """The longs plus the shorts, without the cash."""
        return self._valuation.gross_exposure

    @property
    def positions(self) -> pd.DataFrame:
        """Each one's ``quantity``, ``price``, ``currency``, ``group`` and base ``value``."""
        lines = self._valuation.current
        kept = lines[["quantity", "price", "currency", "group", "value"]]
        return kept[~(lines["future"] & lines["asset"].isna())].rename_axis("position")

    def _blocks(self) -> list[Block]:
        table = self.positions
        used = table.columns[(table.notna() & (table != "")).any()]
        return [f"Book of {counted(len(table), 'position')}. {self._valuation}.", table[used]]


def valuation_of(book: Any) -> Valuation | None:
    """Return what a book holds; the command line passes that itself. Weights have none."""
    return (
        book._valuation if isinstance(book, Book) else book if isinstance(book, Valuation) else None
    )
