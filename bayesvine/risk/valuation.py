"""Positions at the prices of a day, in one currency."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..io.reading.portfolios import BASE, PositionTable
from ..io.reading.position_rows import AssetNames
from ..io.reading.tables import read_table
from ..support.messages import DataWarning, warn
from ..tables.currencies import CODES, HUNDREDTHS, SIGNS, Legs, code_of, legs_of
from ..tables.dates import dates_of, time_ranks
from ..tables.foreign import with_row_labels
from ..tables.frames import Table, Variables, listed, row_label
from .positions import Holdings

_AGREES = 1.25  # the ratio within which a file's own value or price is that of another day
_DOLLARS = {"$": ("AUD", "CAD", "HKD", "MXN", "NZD", "SGD", "TWD"), "¥": ("CNY", "CNH")}


def read_prices(prices: Any) -> pd.DataFrame:
    """Return prices oldest first, from a file, a table, or a mapping of the latest."""
    if prices is None:
        return pd.DataFrame(index=range(1))
    if isinstance(prices, str | os.PathLike):
        prices = read_table(prices, prices=True)
    if not isinstance(frame := with_row_labels(prices).frame, pd.DataFrame):
        if not hasattr(frame, "keys"):
            raise TypeError("prices must be a table or a mapping, so that each has its name.")
        frame = pd.DataFrame([dict(frame)], [getattr(frame, "name", None) or 0])
    table = Table.read(frame)
    table.refuse(
        (table.values <= 0) | np.isinf(table.values),
        "Prices must be positive and finite. Pass prices, and not returns.",
    )
    if not len(frame):
        raise ValueError("prices has no rows. Pass at least the latest.")
    dates = dates_of(frame.index)
    frame = pd.DataFrame(table.values, frame.index if dates is None else dates, frame.columns)
    return frame.iloc[np.argsort(time_ranks(frame.index, len(frame)))]


@dataclass(frozen=True, eq=False)
class Valuation:
    """The `PositionTable.rows` of a book, with its prices and its base currency.

    Every row has its currency, and a value is in that or else in the one that it is ``stated_in``.
    Values that are ``weights`` need not be money.
    """

    rows: pd.DataFrame
    prices: pd.DataFrame
    base: str
    weights: bool = False

    @classmethod
    def of(cls, table: PositionTable, prices: pd.DataFrame, base: str | None) -> Valuation:
        """Check some positions against their prices."""
        rows, headings = table.rows.copy(), table.headings
        if table.weights:
            rows["stated_in"] = BASE
        base = code_of(base, "The base currency") if base else ""
        rows["stated_in"] = [
            (own if own in _DOLLARS.get(sign, ()) else SIGNS.get(sign, sign))
            for sign, own in zip(rows["stated_in"], rows["currency"].replace("", base), strict=True)
        ]
        stated = rows["stated_in"].where(rows["stated_in"] != BASE, "")
        rows["currency"] = rows["currency"].where(rows["currency"] != "", stated)
        codes = sorted({HUNDREDTHS.get(own, own) for own in rows["currency"]} - {""})
        if not base and codes[1:]:
            raise ValueError(
                f"The column {headings.get('currency', headings.get('value'))!r} holds the "
                f"currencies {listed(codes)}. Name the one in which to add them up, with base=."
            )
        base = base or "".join(codes)
        rows["currency"] = rows["currency"].replace("", base)
        rows["stated_in"] = rows["stated_in"].replace(BASE, base)
        # Money may be listed under its own code.
        money = [
            asset == own != base or (asset in CODES and asset not in prices and base in CODES)
            for asset, own in zip(rows["asset"], rows["currency"], strict=True)
        ]
        rows.loc[money, "currency"] = rows.loc[money, "asset"]
        rows.loc[money, "asset"] = None
        empty = (rows[["quantity", "value"]].fillna(0) == 0).all(axis=1)
        unpriced = rows["asset"].notna() & ~rows["asset"].isin(prices.columns)
        closed = empty & unpriced & bool(prices.size)  # kept, so that its date still counts
        rows.loc[closed, ["asset", "currency"]] = None, base
        found = cls(rows, prices, base, table.weights)
        found._check_dates(headings)
        found._check_sizes(headings)
        return found

    @classmethod
    def of_weights(cls, amounts: pd.Series, prices: pd.DataFrame) -> Valuation:
        """Hold an amount of each column."""
        rows = pd.DataFrame(
            {"asset": pd.Series(list(amounts.index), dtype=object), "value": amounts.to_numpy()}
        )
        rows = rows.assign(quantity=np.nan, price=np.nan, multiplier=1.0, date=pd.NaT, future=False)
        return cls(rows.assign(currency="", group="", stated_in=""), prices, "", True)

    def record(self) -> dict[str, Any]:
        """Describe the latest positions for a fit's notes."""
        rows = self.held.drop(columns="date").astype(object)
        return {
            "rows": rows.where(rows.notna(), None).to_dict("list"),
            "base": self.base,
            "weights": self.weights,
        }

    @classmethod
    def read(cls, record: dict[str, Any], prices: pd.DataFrame) -> Valuation:
        """Invert `record`."""
        rows = pd.DataFrame(record["rows"], dtype=object).assign(date=pd.NaT)
        kinds = dict.fromkeys(["quantity", "value", "price", "multiplier"], float) | {
            "future": bool
        }
        return cls(rows.astype(kinds), prices, record["base"], record["weights"])

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """Those on which the positions were listed; none if they have no dates."""
        return pd.DatetimeIndex(self.rows["date"].dropna().unique()).sort_values()

    @cached_property
    def held(self) -> pd.DataFrame:
        """The rows of the latest date."""
        return self.rows[self.rows["date"] == self.dates[-1]] if len(self.dates) else self.rows

    @property
    def day(self) -> Any:
        """The date of the latest prices, if they have one."""
        return self.prices.index[-1] if isinstance(self.prices.index, pd.DatetimeIndex) else None

    @cached_property
    def latest(self) -> pd.Series:
        """The last price of each column that has any."""
        return self.prices.ffill().iloc[-1].dropna()

    def legs(self, currency: str) -> Legs:
        """Return the columns that turn a currency into the base."""
        code = HUNDREDTHS.get(currency, currency)
        if (found := legs_of(code, self.base, self.prices.columns)) is None:
            raise ValueError(
                f"Some positions have the currency {currency}, but the prices have no exchange "
                f"rate for it. Add a column {code}, with the price of one {code} in {self.base}, "
                f"or a pair such as {self.base}{code}."
            )
        return found

    def _rate(self, currency: str, prices: pd.Series) -> float:
        legs = (prices.get(name, np.nan) ** power for name, power in self.legs(currency).items())
        return float(np.prod(list(legs))) / (100 if currency in HUNDREDTHS else 1)

    def valued(self, rows: pd.DataFrame, prices: pd.Series) -> pd.DataFrame:
        """Return rows with their ``price`` and ``rate``, and their ``value`` in the base."""
        rates = {
            own: self._rate(own, prices) for own in {*rows["currency"], *rows["stated_in"]} - {""}
        }
        rate = rows["currency"].map(rates).fillna(1.0 if not self.base else np.nan).astype(float)
        known = [1.0 if name is None else prices.get(name, np.nan) for name in rows["asset"]]
        price = pd.Series(known, rows.index, float).fillna(rows["price"])
        amount = rows["value"] * rows["stated_in"].map(rates).astype(float).fillna(rate)
        worth = (rows["quantity"] * rows["multiplier"] * price * rate).mask(
            rows["quantity"] == 0, 0
        )
        found = rows.assign(price=price, rate=rate, stated=amount, value=worth.fillna(amount))
        if (unknown := found["value"].isna()).any():
            names = dict.fromkeys(rows["asset"].fillna(rows["currency"])[unknown])
            raise ValueError(
                f"The positions in {listed(names)} need prices to be valued, but the prices have "
                f"only {listed(prices.index, 30) or 'none'}. Add theirs, or give their value."
            )
        return found

    def _check_dates(self, headings: dict[str, str]) -> None:
        if len(self.dates) < 2:
            return
        assets = self.rows.dropna(subset="asset")
        if not assets.drop_duplicates(["asset", "date"])["asset"].duplicated().any():
            raise ValueError(
                f"No asset is listed on two of the dates in {headings['date']!r}, so those may be "
                "the dates of purchases. If so, remove that column. Otherwise list the whole book "
                "on each date, with 0 for what was sold."
            )
        before = assets[assets["date"] == self.dates[-2]]
        sized = before[["quantity", "value"]].fillna(0).any(axis=1)
        if gone := [a for a in before["asset"][sized].unique() if a not in set(self.held["asset"])]:
            warn(
                f"The positions of {row_label(self.dates[-1])}, the last in {headings['date']!r}, "
                f"do not list {listed(gone)}, which were taken as sold. Give them 0 to say so.",
                DataWarning,
            )

    def _check_sizes(self, headings: dict[str, str]) -> None:
        """Hold a file's own values and prices against the latest, and warn of stale ones."""
        found = self.valued(self.held, self.latest)
        sized = found[found["quantity"].fillna(0) != 0]
        ratios = {
            "value": sized["stated"] / sized["value"],
            "price": self.held["price"] / sized["price"],
        }
        for role, ratio in ratios.items():
            ratio = ratio.reindex(sized.index)[~sized["future"] & sized["asset"].notna()].dropna()
            if (off := ~ratio.between(1 / _AGREES, _AGREES)).any():
                raise ValueError(
                    f"The column {headings[role]!r} contradicts {headings['quantity']!r} at the "
                    f"latest prices: for {sized['asset'][off.idxmax()]!r} it is "
                    f"{ratio[off.idxmax()]:.3g} times as much. Look for a split or another unit, "
                    "or remove one of the two columns."
                )
        old = [name for name in sized["asset"].unique() if name in self.latest.index]
        if old := [name for name in old if np.isnan(self.prices[name].iloc[-1])]:
            warn(
                f"There is no price of {listed(old)} in the last row, so the last one before it "
                "values that position.",
                DataWarning,
            )

    def at(self, prices: pd.DataFrame) -> Valuation:
        """Return the same positions under other prices."""
        return replace(self, prices=prices)

    def lines(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return `valued` rows as `Positions.lines`. A future is its asset, bought on credit."""
        currencies = rows["currency"].map(lambda own: HUNDREDTHS.get(own, own))
        several = currencies[rows["asset"].isna()].nunique() > 1
        names = [
            "Cash" + f" ({own})" * several if asset is None else asset
            for asset, own in zip(rows["asset"], currencies, strict=True)
        ]
        found = rows.assign(currency=currencies).set_axis(pd.Index(names, tupleize_cols=False))
        credit = found[found["future"]]
        credit = credit.assign(asset=None, value=-credit["value"], quantity=np.nan)
        return pd.concat([found, credit]) if len(credit) else found

    def holdings(self, lines: pd.DataFrame, columns: Variables, returns: str) -> Holdings:
        """Match some `lines` to the columns of a fit."""
        place, powers = AssetNames(columns), np.zeros((len(lines), len(columns)))
        legs = {own: self.legs(own) if own else {} for own in set(lines["currency"])}
        absent: dict[Any, None] = {}
        for row, asset, currency, value in zip(
            powers, lines["asset"], lines["currency"], lines["value"], strict=True
        ):
            for name, power in [*[(asset, 1)] * (asset is not None), *legs[currency].items()]:
                if (j := place(name)) is not None:
                    row[j] += power
                elif value:
                    absent[name] = None
        if absent:
            raise ValueError(
                f"The book depends on {listed(absent)}, but the data have only "
                f"{listed(columns, 30)}. Fit those columns too, or use their names."
            )
        return Holdings(lines, returns, powers)

    @cached_property
    def current(self) -> pd.DataFrame:
        """The `lines` of the latest date, at the latest prices."""
        return self.lines(self.valued(self.held, self.latest))

    @property
    def net_value(self) -> float:
        """What the book is worth."""
        return float(self.current["value"].sum())

    @property
    def gross_exposure(self) -> float:
        """The longs and the shorts together, without the cash."""
        return float(self.current["value"][self.current["asset"].notna()].abs().sum())

    def money(self, amount: float) -> str:
        """Write an amount."""
        digits = 0 if self.gross_exposure > 1e4 else 2
        return f"{self.base} {amount:z,.{digits}f}".strip()

    def __str__(self) -> str:
        when = "" if self.day is None else f", at the prices of {row_label(self.day)}"
        return (
            f"Net value {self.money(self.net_value)} and gross exposure "
            f"{self.money(self.gross_exposure)}{when}"
        )
