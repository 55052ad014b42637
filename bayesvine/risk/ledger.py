"""The record of each morning's forecast, and of what the book then made."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.spreadsheet import to_csv
from ..storage.files import PathLike, existing, understanding, write_text
from .valuation import Valuation

LEDGER, POSITIONS = "ledger.csv", "positions.csv"
_FORECAST: tuple[str, ...] = (
    "date",
    "currency",
    "value",
    "gross_exposure",
    "level",
    "horizon",
    "drift",
)
_FORECAST += tuple(name + end for name in ("var", "es") for end in ("", "_lower", "_upper"))
_OUTCOME = "pnl", "previous_date", "previous_var", "previous_es", "exception"
_TEXT = "date", "previous_date", "currency", "drift", "breached", "asset", "group", "type"
_HELD = "date", "asset", "currency", "group", "type", "base_value"
_MOST_BYTES = 2**28


def ledger_in(source: Any) -> Path | None:
    """Return the ledger that a path names, as that file or as its folder."""
    if not isinstance(source, str | Path):
        return None
    path = Path(source).expanduser()
    if path.is_dir() or not path.is_file():
        return path / LEDGER if path.is_dir() else None
    with path.open("rb") as file:
        return path if b"previous_var" in file.readline(2000) else None


def _read(path: Path, columns: tuple[str, ...], kind: str) -> pd.DataFrame:
    if not path.exists():
        return pd.DataFrame(columns=list(columns))
    content = existing(path, _MOST_BYTES).read_bytes()
    with understanding(str(path), kind):
        table = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
        if lacking := [name for name in columns if name not in table]:
            raise KeyError(lacking[0])
        for name in (name for name in columns if name not in _TEXT):
            table[name] = table[name].replace("", "nan").astype(float)
        _times(table["date"])
    return table


def _times(labels: pd.Series) -> pd.Index:
    """Return what orders the days, which are dates, or else years or numbers of rows."""
    if labels.astype(str).str.fullmatch(r"\d{1,7}(\.\d+)?").all():
        return pd.Index(labels.astype(float))
    return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601", utc=True))


def _with_day(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Put a day's rows in the place of any that it had."""
    kept = table[table["date"] != rows["date"].iloc[0]]
    both = pd.concat([kept, rows], ignore_index=True) if len(kept) else rows
    return both.iloc[np.argsort(_times(both["date"]), kind="stable")].reset_index(drop=True)


@dataclass(frozen=True)
class Ledger:
    """A row for each day, and each day's positions as a dated book of amounts.

    A row's ``pnl`` is what the book of its ``previous_date`` made over that day's horizon.
    """

    path: Path
    days: pd.DataFrame
    positions: pd.DataFrame

    @classmethod
    def open(cls, path: PathLike) -> Ledger:
        """Read a ledger, which is empty if it does not exist yet."""
        days = _read(file := Path(path), (*_FORECAST, *_OUTCOME), "a ledger")
        return cls(file, days, _read(file.with_name(POSITIONS), _HELD, "a ledger's positions"))

    def unscored(self, steps: list[str]) -> tuple[pd.Series, str] | None:
        """Find the latest forecast that has ended by the last of some days, and on which of them.

        One that an earlier day has scored does not count.
        """
        earlier = self.days[self.days["date"].isin(steps[:-1])]
        for _, row in earlier[::-1].iterrows():
            if (end := steps.index(row["date"]) + int(row["horizon"])) < len(steps):
                return None if row["date"] in set(earlier["previous_date"]) else (row, steps[end])
        return None

    def held_on(self, day: str) -> pd.DataFrame:
        """Return a day's positions, as a table for a `Book`."""
        return self.positions[self.positions["date"] == day][list(_HELD[1:])].reset_index(drop=True)

    def entered(self, row: dict[str, Any], book: Valuation) -> Ledger:
        """Return the ledger with a day's row and book, in place of any that it had."""
        held = book.valued(book.held, book.latest)
        own = {"date": row["date"], "asset": held["asset"].fillna("Cash")}
        own |= {"currency": held["currency"], "group": held["group"]}
        own |= {"type": np.where(held["future"], "future", ""), "base_value": held["value"]}
        days = _with_day(
            self.days,
            pd.DataFrame([row]).reindex(columns=list(dict.fromkeys([*_FORECAST, *_OUTCOME, *row]))),
        )
        later = days["previous_date"] == row["date"]
        days.loc[later, ["previous_var", "previous_es"]] = row["var"], row["es"]
        days["exception"] = (
            (-days["pnl"] > days["previous_var"]).astype(float).where(days["pnl"].notna())
        )
        return replace(self, days=days, positions=_with_day(self.positions, pd.DataFrame(own)))

    def save(self) -> None:
        """Write both files whole, the positions first: every row then always has its own."""
        write_text(self.path.with_name(POSITIONS), to_csv(self.positions, index=False))
        counts = dict.fromkeys(["horizon", "exception"], "Int64")
        write_text(self.path, to_csv(self.days.astype(counts), index=False))

    def outcomes(self) -> pd.DataFrame:
        """Return the rows that have a profit or a loss, with their VaR's level and horizon."""
        made = self.days.set_index("date")[["level", "horizon"]]
        rows = (
            self.days[self.days["pnl"].notna()]
            .drop(columns=list(made))
            .join(made, on="previous_date")
        )
        times = _times(rows["date"])
        return rows.set_axis(
            times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
        )
