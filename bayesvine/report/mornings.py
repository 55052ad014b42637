"""The page of a morning's run."""

from collections.abc import Iterable, Sequence

import pandas as pd

from ..fits.fit import Fit
from ..risk import Forecast
from . import answer, checks
from .markup import PagePart, paragraph, section, table
from .wording import NOTHING, Amounts, amount

_SHOWN = 20  # days of the ledger


def yesterday(row: pd.Series) -> str:
    """Say what the last book made, against its VaR."""
    if pd.isna(row["pnl"]):
        return "No earlier forecast in the ledger ends on this day."
    pnl, var = (
        amount(abs(row[k]), row["previous_var"], row["currency"]) for k in ("pnl", "previous_var")
    )
    how = "gained" if row["pnl"] >= 0 else "lost"
    verdict = "That is an exception." if row["exception"] else "That is no exception."
    return f"The book of {row['previous_date']} {how} {pnl}, against a VaR of {var}. {verdict}"


def morning_parts(
    fit: Fit,
    forecast: Forecast,
    amounts: Amounts,
    days: pd.DataFrame,
    limits: Sequence[tuple[str, bool]],
    notes: Iterable[str],
) -> list[PagePart]:
    """Return the answer, the ``limits`` with whether each is breached, and the latest ``days``."""
    found, today = checks.run_checks([fit], forecast, notes, None, margins=False), days.iloc[-1]
    size = days["var"].abs().max()
    rows = [
        [
            row["date"],
            *(amount(row[name], size) for name in ("value", "var", "es", "pnl")),
            NOTHING if pd.isna(row["pnl"]) else "yes" if row["exception"] else "no",
        ]
        for _, row in days[::-1][:_SHOWN].iterrows()
    ]
    meaning = "A day's gain is that of the book before it, and an exception passed its VaR."
    headings = ["Date", "Net value", "VaR", "ES", "Gain", "Exception"]
    return [
        *answer.opening(fit, forecast, amounts),
        *(
            paragraph(text, "verdict warn" if breached else "verdict pass")
            for text, breached in limits
        ),
        paragraph(yesterday(today), "verdict warn" if today["exception"] == 1 else ""),
        checks.verdict(found),
        answer.facts(fit, forecast),
        section("Risk", answer.risk(forecast, amounts)),
        section("The latest days", [table(headings, rows), paragraph(meaning)]),
        section("Checks", [checks.listing(found)]),
    ]
