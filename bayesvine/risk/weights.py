"""A portfolio's weights, matched to the columns of the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..prediction.fit_mixture import FitMixture
from ..support.arrays import Floats
from ..support.checks import as_floats
from ..support.messages import collecting
from ..tables.dates import time_ranks
from ..tables.foreign import as_pandas, with_row_labels
from ..tables.frames import Table, listed
from ..tables.schema import REFUSE, Schema
from .book import valuation_of
from .positions import Combined, Holdings, Liabilities, Payoff, Positions
from .tails import LOSSES
from .units import UNSTATED, read_returns
from .valuation import read_prices


def read_weights(weights: Any, schema: Schema, what: str = "weights", fill: Any = 0.0) -> Floats:
    """Return one number for each column, from ``"equal"``, a mapping or a sequence.

    A column that a mapping leaves out gets ``fill``: by default it is not held.
    """
    numeric = _numeric(schema)
    if isinstance(weights, str):
        if weights != "equal":
            raise ValueError(
                f"Unknown {what} {weights!r}. Pass 'equal', or a number for each of the columns "
                f"{listed(schema.names)}."
            )
        return numeric / numeric.sum()
    values = as_floats(schema.per_column(weights, what, fill), f"The {what}")
    if values.ndim != 1:
        raise ValueError(f"The {what} must be one number for each of {listed(schema.names)}.")
    if levels := [schema.names[j] for j in np.flatnonzero((values != 0) & (numeric == 0))]:
        raise ValueError(
            f"The {what} include {listed(levels)}, whose levels are no amounts. Leave it out."
        )
    for name, value in zip(schema.names, values, strict=True):
        if not np.isfinite(value):
            raise ValueError(f"The {what} give column {name!r} {value}. Pass a finite number.")
    return values


def _numeric(schema: Schema) -> Floats:
    return np.array([not schema.is_unordered(j) for j in range(len(schema.names))], float)


def read_portfolios(weights: Any, schema: Schema) -> tuple[list[Any] | None, Floats]:
    """Return the names of several portfolios with a row of weights for each; or None, and one."""
    each = None
    if isinstance(frame := as_pandas(weights), pd.DataFrame):
        if not frame.index.is_unique:
            raise ValueError("Two portfolios have the same name. Give each row its own label.")
        each = dict(frame.iterrows()) if len(frame) > 1 else None
    elif isinstance(weights, Mapping | list | tuple | np.ndarray) and np.iterable(weights):
        items = dict(weights if isinstance(weights, Mapping) else enumerate(weights))
        whole = (x == "equal" if isinstance(x, str) else np.iterable(x) for x in items.values())
        each = items if items and all(whole) else None
    if each is None:
        return None, read_weights(weights, schema)
    rows = [read_weights(own, schema, f"weights of {name!r}") for name, own in each.items()]
    return list(each), np.array(rows)


def _payoff(
    pnl: Any, latest: pd.Series, mixture: FitMixture, returns: str | None
) -> tuple[Payoff, str]:
    """Return a user's function of the prices, and the kind of returns that move those."""
    if not (latest := latest[latest.index.isin(columns := mixture.columns)]).size:
        raise ValueError(
            f"pnl takes simulated prices, so pass the latest of {listed(columns)} as prices=."
        )
    priced = np.isin(range(len(columns)), mixture.schema.positions(latest.index, "prices"))
    kind = read_returns(returns, mixture.table, priced, True)
    return Payoff(pnl, latest, columns, kind), kind


def read_held(
    mixture: FitMixture,
    weights: Any,
    returns: str | None,
    holdings: Any = None,
    prices: Any = None,
    pnl: Any = None,
) -> Positions:
    """Return what the arguments of `forecast` say is held."""
    book, columns, data = valuation_of(weights), mixture.columns, mixture.table
    if returns == LOSSES:
        if book or any(given is not None for given in (holdings, prices, pnl)):
            raise ValueError(
                "Columns of losses have no prices. With returns='losses', pass weights alone."
            )
        shares = (
            _numeric(mixture.schema) if weights is None else read_weights(weights, mixture.schema)
        )
        return Liabilities.of_weights(shares, columns, "linear")
    if pnl is None:
        return read_holdings(data, mixture.schema, weights, returns, holdings, prices)
    if isinstance(prices, list | tuple | np.ndarray):
        prices = dict(zip(columns, read_weights(prices, mixture.schema, "prices"), strict=True))
    latest = book.latest if book and prices is None else read_prices(prices).ffill().iloc[-1]
    payoff, kind = _payoff(pnl, latest.dropna(), mixture, returns)
    if weights is None and holdings is None:
        return payoff
    priced = None if holdings is None else prices
    with collecting():  # the kind of returns has been judged
        return Combined(
            read_holdings(data, mixture.schema, weights, kind, holdings, priced), payoff
        )


def read_holdings(
    data: Table,
    schema: Schema,
    weights: Any,
    returns: str | None,
    holdings: Any = None,
    prices: Any = None,
) -> Holdings:
    """Return the amounts in a book, in some weights, or in some units at their prices."""
    if (holdings is None) != (prices is None) or (weights is not None and holdings is not None):
        raise ValueError("Pass either weights or a Book, or both holdings and prices.")
    if book := valuation_of(weights):
        held = book.holdings(book.current, schema.names, "log")
        priced = returns is UNSTATED or returns != "linear"
        return replace(held, returns=read_returns(returns, data, held.powers.any(axis=0), priced))
    if holdings is None:
        amounts = read_weights("equal" if weights is None else weights, schema)
    else:
        if isinstance(frame := with_row_labels(prices).frame, pd.DataFrame):
            prices = frame.iloc[time_ranks(frame.index, len(frame)).argmax()]
        amounts = read_weights(holdings, schema, "holdings")
        amounts = amounts * read_weights(prices, schema, "prices", REFUSE)
    kind = read_returns(returns, data, amounts, holdings is not None)
    return Holdings.of_weights(amounts, schema.names, kind)
