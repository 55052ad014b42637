"""From --weights to what is held, and the book that a saved fit keeps."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..fits.fit import mixture_of
from ..io.reading.portfolios import read_positions
from ..morning.prices import kept_prices
from ..report.wording import in_percent
from ..risk.valuation import Valuation
from ..risk.weights import read_weights
from ..support.messages import DataWarning, warn
from ..tables.currencies import as_code
from ..tables.frames import listed
from ..tables.schema import Schema
from .inputs import number, several
from .options import is_file


def by_name(values: list[str] | None, schema: Schema, flag: str) -> dict[Any, float]:
    """Read NAME=NUMBER pairs."""
    found = {}
    for text in several(values):
        name, sign, value = (part.strip() for part in text.rpartition("="))
        if not sign or (column := schema.names[schema.spelt(name, flag)]) in found:
            raise ValueError(
                f"{flag} has {text!r}. Write NAME=NUMBER, once for any of {listed(schema.names)}."
            )
        found[column] = number(value, flag)
    return found


def file_in(values: list[str] | None) -> str | None:
    """Return the file that an option's values name, if they are not numbers."""
    named = values and len(values) == 1 and is_file(values[0])
    return (
        values[0]
        if values and named and ("=" not in values[0] or Path(values[0]).is_file())
        else None
    )


def held(a: Any, prices: pd.DataFrame) -> Any:
    """Read --weights: a book at some prices, which are NaN if there are none, or else numbers."""
    parts, schema = several(a.weights), Schema(tuple(prices.columns))
    if parts in ([], ["equal"]):
        return "equal"
    if path := file_in(a.weights):
        table = read_positions(path, schema.names, getattr(a, "dayfirst", None))
        book = Valuation.of(table, prices, as_code(a.currency))
        book.holdings(book.current, schema.names, "log")  # a stray asset is refused before any work
        return book
    named = any("=" in part for part in parts)
    given = (
        by_name(a.weights, schema, "--weights")
        if named
        else [number(p, "--weights") for p in parts]
    )
    weights = read_weights(given, schema)
    if in_percent(weights, getattr(a, "value", None)):
        warn(
            f"The weights add up to {weights.sum():g}, and beside --value were read as percent.",
            DataWarning,
        )
        weights = weights / 100
    return dict(zip(schema.names, weights.tolist(), strict=True))


def keep(fit: Any, book: Any) -> None:
    """Note what is held in a fit: the money in each column, and any book."""
    schema = mixture_of(fit).schema
    if isinstance(book, Valuation):
        fit.attrs["book"] = book.record()
        fit.attrs["weights"] = book.holdings(book.current, schema.names, "log").exposures.tolist()
    else:
        fit.attrs["weights"] = read_weights(book, schema).tolist()


def held_by(a: Any, fit: Any, splits: Mapping[Hashable, float] = {}) -> Any:
    """Read --weights for a saved fit; by default its own, in which any ``splits`` are made."""
    prices, record = kept_prices(fit), fit.attrs.get("book")
    a.currency = a.currency or fit.attrs.get("currency", "")
    if not several(a.weights):
        a.value = getattr(a, "value", None) or fit.attrs.get("value")
    own = fit.attrs.get("weights", "equal")
    if record is not None:
        book = Valuation.read(record, prices)
        if prices.isna().all(axis=None) and book.rows["quantity"].notna().any():
            warn(
                "The fit has moved on without prices, so its book has its earlier value.",
                DataWarning,
            )
        else:
            ratios = [splits.get(name, 1.0) for name in book.rows["asset"]]
            keep(
                fit,
                own := replace(
                    book, rows=book.rows.assign(quantity=book.rows["quantity"] * ratios)
                ),
            )
    return held(a, prices) if several(a.weights) else own
