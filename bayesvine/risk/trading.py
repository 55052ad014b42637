"""What a trade would do to the risk."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..io.reading.portfolios import read_positions
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..support.checks import as_floats
from ..support.filters import keeping_filters
from ..tables.foreign import as_pandas
from ..tables.schema import Schema
from .book import valuation_of
from .losses import mc_error
from .measuring import Measurement
from .positions import Holdings, lines_of
from .tails import read_levels
from .valuation import Valuation, read_prices
from .weights import read_holdings, read_weights


@keeping_filters
def what_if(
    fit: Fit,
    book: Any,
    trades: Any,
    level: Any = 0.99,
    horizon: int = 1,
    seed: Seed = None,
    *,
    returns: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return the VaR and the ES before and after some trades, on the same paths.

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to returns.
    book : Book, "equal", mapping or sequence
        What is held, as for `forecast`.
    trades : DataFrame, path, Book or mapping
        What is added, as the positions of a `Book`; an asset that is held keeps its currency. A
        mapping gives the money that goes into each position, in the base currency. Trades are paid
        for in that currency.
    level, horizon, seed, returns
        As for `forecast`.
    **options
        Its other arguments, but for those that say what is held.

    Returns
    -------
    DataFrame
        A row for each level and measure: ``before``, ``after`` and the ``change``; from a
        posterior, the change's interval in ``lower`` and ``upper``; and its ``mc_error``.
    """
    mixture, measurement = (
        mixture_of(fit),
        Measurement(read_levels(level), horizon, seed, **options),
    )
    held = read_holdings(mixture.table, mixture.schema, book, returns)
    added = _traded(trades, held, valuation_of(book), mixture.schema)
    both = Holdings(
        pd.concat([own.lines[["value"]] for own in (held, added)]),
        held.returns,
        np.vstack([held.powers, added.powers]),
    )
    before, after = measurement.of(mixture, [held, both]).books
    with np.errstate(invalid="ignore"):  # between two infinite shortfalls
        table = {"before": before.measures, "after": after.measures}
        table["change"] = after.measures - before.measures
        if before.by_draw is not None and after.by_draw is not None:
            changes = after.by_draw - before.by_draw
            table["lower"], table["upper"] = equal_tails(changes, measurement.prob)
        table["mc_error"] = mc_error(after.by_batch - before.by_batch)
    index = pd.MultiIndex.from_product(
        [measurement.levels, ["VaR", "ES"]], names=["level", "measure"]
    )
    return pd.DataFrame({name: own.T.ravel() for name, own in table.items()}, index)


def _traded(trades: Any, held: Holdings, book: Valuation | None, schema: Schema) -> Holdings:
    if (own := valuation_of(trades)) is None:
        trades = as_pandas(trades)
        if _is_money(trades):
            return _in_money(trades, held, schema)
        prices = book.prices if book else read_prices(None)
        table = read_positions(trades, list(prices.columns))
        if book:
            known = book.held.dropna(subset="asset").drop_duplicates("asset").set_index("asset")
            for name in {"currency", "multiplier"} - set(table.headings):
                usual = table.rows["asset"].map(known[name])
                table.rows[name] = usual.where(usual.notna(), table.rows[name])
        own = Valuation.of(table, prices, book.base if book else None)
    if book and own.base and book.base and own.base != book.base:
        raise ValueError(
            f"The trades are in {own.base}, and the book in {book.base}. Use one base."
        )
    return own.holdings(own.current, schema.names, held.returns)


def _is_money(trades: Any) -> bool:
    if isinstance(trades, pd.Series):
        return trades.name != "quantity"
    entries = trades.values() if isinstance(trades, dict) else trades
    plain = isinstance(trades, dict | list | tuple | np.ndarray)
    return plain and all(isinstance(x, int | float | np.number) for x in entries)


def _in_money(trades: Any, held: Holdings, schema: Schema) -> Holdings:
    """Put money into positions that are held, or else into columns of the data."""
    if not hasattr(trades, "keys"):
        return Holdings.of_weights(
            read_weights(trades, schema, "trades"), schema.names, held.returns
        )
    names, amounts = list(held.lines.index), as_floats([x for _, x in trades.items()], "The trades")
    if not (len(amounts) and np.isfinite(amounts).all()):
        raise ValueError("trades must give a finite amount to at least one position.")
    powers = [
        held.powers[names.index(name)]
        if name in names
        else np.eye(len(schema.names))[schema.position(name, "trades")]
        for name, _ in trades.items()
    ]
    return replace(held, lines=lines_of(list(trades.keys()), amounts), powers=np.array(powers))
