"""What a book would gain in stated scenarios, and in past ones."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..numerics.random import Seed, draw_seed
from ..prediction.fit_mixture import FitMixture
from ..prediction.scenario_paths import Scenario
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from ..support.filters import keeping_filters
from ..support.messages import working
from ..tables.currencies import legs_of
from ..tables.dates import dates_of
from ..tables.frames import listed, row_label
from .book import valuation_of
from .positions import Holdings
from .rises import RiseBound, check_max_rise
from .tails import UNITS, in_returns
from .units import check_given
from .valuation import Valuation
from .weights import read_holdings

TOTAL = "total"


@keeping_filters
def stress(
    fit: Fit,
    book: Any,
    scenarios: Mapping[Any, Any],
    seed: Seed = None,
    *,
    others: str = "predicted",
    returns: str | None = None,
    history: Any = None,
    covariates: Any = None,
    max_rise: float | None = None,
    paths: int = 50_000,
    progress: bool = True,
) -> pd.DataFrame:
    """Return each position's mean gain in some scenarios.

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to returns.
    book : Book, "equal", mapping or sequence
        What is held, as for `forecast`.
    scenarios : mapping
        By its name, each scenario's next returns of some columns, as for ``given`` in `forecast`.
        Text such as ``"-10%"`` is an exact change in the price, and a currency's code stands for
        its exchange rate. In place of that, a date or a pair of dates replays the returns of those
        days, both included.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    others : {"predicted", "unchanged"}
        Whether the fit predicts the columns that a scenario does not name, or they stay as they
        are. A replay predicts nothing, and refuses a gap unless they are ``"unchanged"``.
    history : DataFrame, optional
        The dated returns to replay; by default the book's prices, or else the fit's rows.
    paths : int
        The number of simulated rows behind each mean.
    returns, covariates, max_rise, progress
        As for `forecast`.

    Returns
    -------
    DataFrame
        A row for each scenario, and a column for each position and for the ``total``. A loss is
        negative. ``attrs["mc_error"]`` holds the Monte Carlo error of each total.
    """
    mixture, own = mixture_of(fit), draw_seed(seed)
    held, valuation = (
        read_holdings(mixture.table, mixture.schema, book, returns),
        valuation_of(book),
    )
    predicted = check_choice(others, "others", ["predicted", "unchanged"]) == "predicted"
    check_max_rise(max_rise, held.returns)
    if not (isinstance(scenarios, Mapping) and scenarios) or any(map(_is_move, scenarios.values())):
        raise ValueError("scenarios must name each one, as in {'devaluation': {'GBP': -0.1}}.")
    gains, errors = [], {}
    with working("Stressing", len(scenarios), progress) as advance:
        for name, entry in scenarios.items():
            if hasattr(entry, "keys"):
                given = dict(_move(k, x, mixture, held, valuation) for k, x in entry.items())
                scenario = Scenario.read(mixture.schema, 1, given, covariates)
                check_given(scenario.given, mixture.table, held.returns)
                if predicted:
                    scenario = RiseBound.of(mixture, [held], scenario, max_rise).scenario
                    n, rng = check_count(paths, "paths", 2), np.random.default_rng(own)
                    sums = mixture.paths(n, scenario, rng, None)
                else:
                    sums = _alone(name, scenario, len(mixture.columns))
            else:
                sums = _replayed(name, entry, mixture, held, valuation, history, predicted)
            losses = held.losses(sums)
            gains.append(0.0 - losses.mean(axis=0))
            errors[name] = float(losses.sum(axis=1).std() / len(losses) ** 0.5)
            advance()
    index = pd.Index(list(scenarios), name="scenario", tupleize_cols=False)
    table = pd.DataFrame(np.transpose(gains), held.lines.index, index)
    table = table.groupby(table.index.to_numpy(), sort=False).sum().T
    table.insert(table.shape[1], TOTAL, table.sum(axis=1), allow_duplicates=True)
    table.attrs["mc_error"] = errors
    return table


def _is_move(entry: Any) -> bool:
    return isinstance(entry, int | float) or (isinstance(entry, str) and entry.endswith("%"))


def _move(
    name: Hashable, move: Any, mixture: FitMixture, held: Holdings, book: Valuation | None
) -> tuple[Hashable, Any]:
    """Return one entry of a scenario as a column's value."""
    if isinstance(move, str) and move.endswith("%"):
        move = in_returns(float(move[:-1].replace("\u2212", "-")) / 100, held.returns)
    if name in mixture.columns or not (book and isinstance(name, str) and _is_move(move)):
        return name, move
    if len(legs := legs_of(name, book.base, mixture.columns) or {}) != 1:
        return name, move
    ((column, power),) = legs.items()
    return column, (1 + move) ** power - 1 if held.returns == "linear" else power * move


def _alone(name: Hashable, scenario: Scenario, count: int) -> Floats:
    if scenario.given.ranges:
        raise ValueError(
            f"The scenario {name!r} has a range, which needs others='predicted'. Give a value."
        )
    return np.array([[scenario.given.values.get(j, [0.0])[0] for j in range(count)]])


def _span(name: Hashable, entry: Any) -> slice:
    ends = (entry.start, entry.stop) if isinstance(entry, slice) else entry
    ends = (ends, ends) if isinstance(ends, str | datetime.date) else ends
    try:
        first, last = (end if isinstance(end, str) else pd.Timestamp(end) for end in ends)
        if pd.Timestamp(first) <= pd.Timestamp(last):
            return slice(first, last)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"The scenario {name!r} is {entry!r}. Pass a mapping of returns, a date, or the first and "
        "the last date."
    )


def _replayed(
    name: Hashable,
    entry: Any,
    mixture: FitMixture,
    held: Holdings,
    book: Valuation | None,
    history: Any,
    whole: bool,
) -> Floats:
    """Return the columns' sums over some past days. Prices also give the moves across gaps."""
    span, columns = _span(name, entry), list(mixture.columns)
    rows = mixture.components[0].model.seen if history is None else mixture.schema.rows(history)
    sources = []
    if history is None and book and book.day is not None:
        steps = np.log(book.prices.reindex(columns=columns).ffill()).diff()[1:]
        sources.append(steps.where(book.prices.reindex(columns=columns).bfill()[1:].notna()))
    if (dates := dates_of(rows.index)) is not None:
        x = np.log1p(rows.values) if held.returns == "linear" else rows.values * UNITS[held.returns]
        sources.append(pd.DataFrame(x, dates, columns).sort_index())
    first, last = pd.Timestamp(span.start), pd.Timestamp(span.stop)
    # A weekend or a holiday may lie between an end of the span and the nearest row.
    slack = pd.Timedelta(days=4)
    covering = [
        own.loc[span]
        for own in sources
        if len(own.loc[span]) and own.index[0] - slack <= first and last <= own.index[-1] + slack
    ]
    if not covering:
        raise ValueError(
            f"The scenario {name!r} runs from {row_label(first)} to {row_label(last)}, but neither "
            "the book's prices nor the fit's rows cover that. Pass dated returns as history=."
        )
    used = held.powers[held.amounts != 0].any(axis=0)
    steps = min(covering, key=lambda own: own.loc[:, used].isna().any().sum())
    if whole and (gaps := steps.isna().any().to_numpy() & used).any():
        raise ValueError(
            f"In the scenario {name!r}, some returns of {listed(steps.columns[gaps])} are missing. "
            "Pass others='unchanged' to count those as 0, or fill them in history=."
        )
    total = steps.sum().to_numpy()[None]
    return np.expm1(total) if held.returns == "linear" else total / UNITS[held.returns]
