"""A command's result, as text or as JSON."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..morning.prices import seen_by
from ..risk import Forecast
from ..risk.forecasting import breakdowns_of, context_of
from ..support.display import Block, as_text
from ..tables.dates import times_of
from ..tables.frames import row_label
from .console import heard, reworded


def show(a: Any, blocks: Iterable[Block], document: dict[str, Any]) -> None:
    """Print the one that the options ask for."""
    if a.json:
        print(json.dumps(document | {"warnings": heard}, indent=1, allow_nan=False))
    else:
        print(
            "\n".join(
                ("" if isinstance(b, pd.DataFrame) else "\n") + as_text(b) for b in blocks
            ).lstrip("\n")
        )


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows for JSON."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return cell if np.isfinite(cell) else None
        return cell if isinstance(cell, str | int | tuple | None) else row_label(cell)

    return [
        {str(k): plain(v) for k, v in row.items()} for row in table.reset_index().to_dict("records")
    ]


def book_document(fit: Any, book: Any, currency: str) -> dict[str, Any]:
    """Say of which day and in which currency a result is, and what any book is worth."""
    index = seen_by(fit).index
    found: dict[str, Any] = {"date": None if times_of(index) is None else row_label(index[-1])}
    found["currency"] = currency or getattr(book, "base", None) or None
    return found | {
        k: getattr(book, k) for k in ("net_value", "gross_exposure") if hasattr(book, k)
    }


def risk_document(fit: Any, forecast: Forecast, currency: str) -> dict[str, Any]:
    """Describe a forecast."""
    context = context_of(forecast)
    found = book_document(fit, context.book, currency) | {"horizon": forecast.horizon}
    found |= {"drift": "fitted" if context.drift else "zero", "max_rise": forecast.max_rise}
    found["risk"] = records(forecast.summary())
    for name in "contributions", "var_contributions":
        found[name] = records(pd.DataFrame(getattr(forecast, name)).rename_axis("column"))
    return found | {f"by_{by}": records(forecast.breakdown(by)) for by in breakdowns_of(forecast)}


def with_flags(forecast: Forecast, *fits: Any) -> Forecast:
    """Make the warnings of a forecast, and in place those of some fits, name flags."""
    for fit in fits:
        fit.warnings = list(map(reworded, fit.warnings))
    context = context_of(forecast)
    return replace(
        forecast, _context=context._replace(warnings=tuple(map(reworded, context.warnings)))
    )
