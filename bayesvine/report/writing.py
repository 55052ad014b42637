"""Assemble the report."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..fits.comparison import compare_estimates
from ..fits.fit import Fit
from ..gof.holdout import held_out
from ..risk import Backtest, Backtests, Forecast
from ..storage.files import PathLike, write_text
from ..support.filters import keeping_filters
from . import answer, checks
from .backtests import backtest_parts
from .details import details
from .markup import page, paragraph, section
from .wording import Amounts, check_value


@keeping_filters
def write_report(
    path: PathLike,
    fits: Fit | Mapping[str, Fit] | Backtest | Backtests,
    forecast: Forecast | None = None,
    *,
    title: str = "Copula model",
    notes: Iterable[str] = (),
    scores: pd.DataFrame | bool = True,
    value: float | None = None,
    currency: str = "",
    seed: int | None = None,
) -> None:
    """Write one HTML file that needs no other: the answer, the checks, and then the details.

    Parameters
    ----------
    path : path
        The file.
    fits : fit, mapping or Backtest
        One fit, or several of one model by name, as for `compare_estimates`. The last is described.
        A backtest has a page of its own, which takes only a title, notes and a currency.
    forecast : Forecast, optional
        The risk to lead with.
    title : str
        The heading.
    notes : sequence of str
        More warnings to show, such as those from reading the data.
    scores : bool or DataFrame
        Whether to refit the copula without a quarter of the rows, and score it on those beside a
        Student copula and independence; or a table from `cross_validate` to show instead.
    value : float, optional
        What the portfolio is worth, for the losses in money. By default it is a book's net value,
        the sum of the weights if those are money, and otherwise one million.
    currency : str
        What to write before an amount, such as ``"EUR"``.
    seed : int, optional
        The seed to state; by default the forecast's.
    """
    check_value(value)
    if isinstance(fits, Backtest | Backtests):
        name = "Backtest" if title == "Copula model" else title
        return write_text(path, page(name, backtest_parts(fits, notes, currency)))
    named: dict[str, Any] = (
        dict(fits) if isinstance(fits, Mapping) else {getattr(fits, "method", "fit"): fits}
    )
    compare_estimates(**named)  # refuses what is no fit, and fits of different models
    fit = list(named.values())[-1]
    top, risk = [paragraph(answer.scope(fit), "answer")], []
    if forecast is not None:
        amounts = Amounts.of(fit, forecast, value, currency)
        top, risk = (
            answer.opening(fit, forecast, amounts),
            [section("Risk", answer.risk(forecast, amounts))],
        )
    own = held_out(fit) if scores is True else None
    found = checks.run_checks(list(named.values()), forecast, notes, own)
    parts = [
        *top,
        checks.verdict(found),
        answer.facts(fit, forecast, seed),
        section("Checks", [checks.listing(found)]),
        *risk,
        *details(named, scores if isinstance(scores, pd.DataFrame) else own),
    ]
    write_text(path, page(title, parts))
