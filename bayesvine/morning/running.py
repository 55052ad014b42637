"""A morning's forecast, held against its limits and entered in the ledger."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..io.reading.portfolios import read_positions
from ..io.reading.tables import read_table
from ..numerics.random import Seed
from ..report.wording import Amounts, level
from ..risk import Forecast, forecast
from ..risk.book import valuation_of
from ..risk.forecasting import context_of
from ..risk.ledger import LEDGER, Ledger
from ..risk.valuation import Valuation
from ..storage.files import PathLike, write_text
from ..support.display import Block, Displayed, blocks_of
from ..support.filters import keeping_filters
from ..support.messages import DataWarning, recording, warn
from ..tables.currencies import as_code
from ..tables.frames import row_label
from .prices import kept_prices, seen_by
from .updating import updated

REPORT = "report.html"


@dataclass(frozen=True, repr=False, eq=False)
class Morning(Displayed):
    """The result of `morning_run`.

    Attributes
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        The fit, moved past the new rows.
    forecast : Forecast
        The risk from there.
    breached : tuple of str
        Which of ``"VaR"`` and ``"ES"`` are above their limits.
    ledger : DataFrame or None
        The ledger up to this day, if one is kept.
    """

    fit: Fit
    forecast: Forecast
    breached: tuple[str, ...]
    ledger: pd.DataFrame | None
    _said: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        return [*blocks_of(self.forecast), *(text.replace("\u00a0", " ") for text in self._said)]


@keeping_filters
def morning_run(
    fit: Fit,
    prices: Any,
    book: Any,
    out: PathLike | None = None,
    seed: Seed = None,
    *,
    var_limit: float | str | None = None,
    es_limit: float | str | None = None,
    value: float | None = None,
    currency: str = "",
    **options: Any,
) -> Morning:
    """Move a fit past new prices, forecast a book's risk, and keep a record.

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to the log returns of the prices.
    prices : DataFrame or path
        Prices up to the latest. Unless the fit is from an earlier run, they must include the last
        day that it has seen. Days that it has seen are checked for corrections and splits.
    book : Book, mapping or sequence
        What is held, as for `risk.forecast`. A `~risk.Book` is valued at the latest prices.
    out : path, optional
        A folder for ``report.html``, ``ledger.csv`` and ``positions.csv``. A day that is run again
        replaces its own row.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    var_limit, es_limit : float or str, optional
        The most that each may be at the highest level: money, or text such as ``"2%"``.
    value, currency
        As for `write_report`.
    **options
        For `risk.forecast`.

    Returns
    -------
    Morning
    """
    desk, columns = (
        Desk(out, {"VaR": var_limit, "ES": es_limit}, value, currency),
        seen_by(fit).columns,
    )
    with recording() as heard:
        if isinstance(prices, str | Path):
            prices = read_table(prices, list(map(str, columns)), prices=True).set_axis(
                columns, axis=1
            )
        rows = mixture_of(fit).schema.rows(prices)
        fit, _, splits = updated(
            fit, pd.DataFrame(rows.values, rows.index, columns), True, "The table"
        )
        warn_of_splits(splits, False)
        book = own.at(kept_prices(fit)) if (own := valuation_of(book)) else book
        options.setdefault("returns", "log")
        risk = forecast(fit, book, seed=seed, **options)
    return desk.enter(fit, risk, [text for text, _ in heard])


def warn_of_splits(splits: Mapping[Hashable, float], mended: bool) -> None:
    """Say which prices have been adjusted for a split, and whether the book has been too."""
    for name, ratio in splits.items():
        outcome = (
            "Any quantity in the saved book was multiplied by that."
            if mended
            else "Check that the book's quantity is after the split."
        )
        warn(
            f"The earlier prices of {name!r} are now {1 / ratio:.3g} of those that the fit has "
            f"seen, as after a split into {ratio:.3g} shares for each. {outcome}",
            DataWarning,
        )


class Desk:
    """Where a morning's record goes, and the limits on its measures. Both are checked at once."""

    def __init__(
        self, out: PathLike | None, limits: Mapping[str, Any], value: float | None, currency: str
    ) -> None:
        self._value, self._currency = value, currency
        self._limits = {name: _limit(own, name) for name, own in limits.items() if own is not None}
        self._ledger = None if out is None else Ledger.open(Path(out).expanduser() / LEDGER)

    def enter(self, fit: Fit, risk: Forecast, notes: Iterable[str]) -> Morning:
        """Hold a forecast against the limits, and write any ledger and report."""
        amounts, top = Amounts.of(fit, risk, self._value, self._currency), float(np.max(risk.level))
        figures, limits = risk.summary().loc[top], {}
        for name, (size, share) in self._limits.items():
            if share and amounts.base is None:
                raise ValueError(
                    f"The limit on {name} is in percent, but the losses are not shares. Give "
                    "an amount."
                )
            most = size * (amounts.base or 1) if share else size / amounts.scale
            over = not figures.loc[name, "value"] <= most
            limits[name] = (
                f"The {level(top)} {name} of {amounts.both(figures.loc[name, 'value'])} is "
                f"{'above' if over else 'within'} its limit of {amounts.both(most)}.",
                over,
            )
        said, breached = (
            [text for text, _ in limits.values()],
            tuple(k for k in limits if limits[k][1]),
        )
        if self._ledger is None:
            return Morning(fit, risk, breached, None, tuple(said))

        from ..report.markup import page  # Matplotlib is slow to import
        from ..report.mornings import morning_parts, yesterday

        row, book = _entry(fit, risk, amounts)
        ledger = self._ledger.entered(
            row | _outcome(self._ledger, fit) | {"breached": " ".join(breached)}, book
        )
        days = ledger.days[: int(np.argmax(ledger.days["date"] == row["date"])) + 1]
        parts = morning_parts(fit, risk, amounts, days, list(limits.values()), notes)
        report = page(f"Risk after {row['date']}", parts)
        ledger.path.parent.mkdir(parents=True, exist_ok=True)
        ledger.save()
        write_text(ledger.path.with_name(REPORT), report)
        return Morning(fit, risk, breached, days, (*said, yesterday(days.iloc[-1])))


def _limit(limit: Any, name: str) -> tuple[float, bool]:
    """Return a limit's size, and whether that is a share."""
    text = str(limit).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = np.nan
    if not 0 < size < np.inf:
        raise ValueError(
            f"The limit on {name} is {limit!r}. Give an amount, or a share such as 2%."
        )
    return (size / 100, True) if text.endswith("%") else (size, False)


def _entry(fit: Fit, risk: Forecast, amounts: Amounts) -> tuple[dict[str, Any], Valuation]:
    """Return the day's row of the ledger and its book, in money if that is known."""
    context, top, scale = context_of(risk), float(np.max(risk.level)), amounts.scale
    if context.given or context.restarted or context.lines["value"].isna().any():
        raise ValueError(
            "A ledger records the next step of a book: leave out given, history and pnl."
        )
    book = context.book or Valuation.of_weights(context.lines["value"], kept_prices(fit))
    book = replace(book, rows=book.rows.assign(value=book.rows["value"] * scale))
    row: dict[str, Any] = {"date": row_label(seen_by(fit).index[-1]), "currency": amounts.currency}
    row |= {"value": book.net_value, "gross_exposure": book.gross_exposure, "level": top}
    found: dict[str, Any] = row | {
        "horizon": risk.horizon,
        "drift": "fitted" if context.drift else "zero",
    }
    for name, own in (scale * risk.summary().loc[top]).iterrows():
        key = str(name).lower()
        found |= {
            key: own["value"],
            f"{key}_lower": own.get("lower"),
            f"{key}_upper": own.get("upper"),
        }
    return found, book


def _outcome(ledger: Ledger, fit: Fit) -> dict[str, Any]:
    """Return what the last book in the ledger made over its own horizon."""
    seen, prices = seen_by(fit), kept_prices(fit).ffill()
    steps = list(map(row_label, seen.index))
    if (found := ledger.unscored(steps)) is None:
        return {}
    row, (start, end) = (
        found[0],
        (steps.index(day) - len(steps) for day in (found[0]["date"], found[1])),
    )
    priced = bool(prices.notna().any(axis=None))
    sums = seen.iloc[start + 1 :].iloc[: end - start].sum(skipna=False)
    if priced and -start <= len(prices):  # prices know the move across a gap
        sums = np.log(prices.iloc[end] / prices.iloc[start])
    table, rates = (
        read_positions(ledger.held_on(row["date"]), list(seen.columns)),
        prices[-1:].fillna(1.0),
    )
    book = Valuation.of(table, rates, as_code(row["currency"]))
    held = book.holdings(book.current, tuple(seen.columns), "log" if priced else "linear")
    pnl = -float(held.losses(sums.to_numpy())[held.amounts != 0].sum())
    return {
        "pnl": pnl,
        "previous_date": row["date"],
        "previous_var": row["var"],
        "previous_es": row["es"],
    }
