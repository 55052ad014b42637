"""From prices to returns, from observations to copula data, and whether those can be fitted."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.random import Seed
from ..support.checks import check_choice
from ..support.messages import DataWarning, warn
from .dates import dates_of, in_order, times_of
from .frames import Table, TableLike, listed, row_label

FEWEST_ROWS = FEW_LEVELS = 10
_TIED = 0.04  # the share of pairs of rows that may tie before ranks deserve a warning


def pseudo_obs(x: TableLike, ties: str = "average", seed: Seed = None) -> Any:
    """Turn each column into its ranks over n + 1.

    Parameters
    ----------
    x : DataFrame, Series or array
        Rows by variables. NaN stays NaN and does not count toward n.
    ties : {"average", "random", "min", "max", "first"}
        Which rank equal values get; ``"first"`` goes by the order of the rows.
    seed : int or numpy.random.Generator, optional
        The source of randomness for ``ties="random"``.

    Returns
    -------
    DataFrame, Series or array
        Values strictly inside (0, 1), in the form and with the labels of ``x``.

    Examples
    --------
    >>> pseudo_obs([1.0, float("nan"), 3.0, 2.0]).tolist()
    [0.25, nan, 0.75, 0.5]
    """
    check_choice(ties, "ties", ("average", "random", "min", "max", "first"))
    table = Table.read(x)
    table.refuse(np.isinf(table.values), "Values must be finite or NaN. Correct or remove them.")
    from scipy import stats  # slow to import

    rng = np.random.default_rng(seed)
    method = "ordinal" if ties in ("random", "first") else ties
    u = np.full(table.values.shape, np.nan)
    for j, column in enumerate(table.values.T):
        rows = np.flatnonzero(~np.isnan(column))
        if ties == "random":
            rng.shuffle(rows)
        u[rows, j] = stats.rankdata(column[rows], method) / (len(rows) + 1)
    return table.like(u)


def log_returns(prices: TableLike) -> Any:
    """Return log(price / previous price), which has one row fewer.

    Parameters
    ----------
    prices : DataFrame, Series or array
        Positive prices, oldest first. A missing price makes both returns beside it missing.

    Returns
    -------
    DataFrame, Series or array
        In the form and with the labels of ``prices``.
    """
    table = Table.read(prices)
    values, index = table.values, table.index
    table.refuse(
        (values <= 0) | np.isinf(values),
        "Prices must be positive and finite. If these are returns already, use them as they are.",
    )
    if len(values) < 2:
        raise ValueError(f"Too few rows: returns need at least 2 prices, not {len(values)}.")
    check_time_order(table)
    later = replace(table, values=values[1:], index=None if index is None else index[1:])
    return later.like(np.log1p(np.diff(values, axis=0) / values[:-1]))


def step_returns(prices: pd.DataFrame, steps: Any = 1) -> tuple[pd.DataFrame, np.ndarray]:
    """Return log returns of one step each, and how many steps each row's move took.

    A move over several ``steps``, or a hole in the dates, is divided by the root of their number.
    """
    returns, dates = log_returns(prices), dates_of(prices.index)
    counts = np.ones(len(returns)) * steps
    if dates is not None and len(days := np.diff(dates) / np.timedelta64(1, "D")) > 4:
        usual = np.median(days)  # a night is no hole, and nor is a week of holidays
        hole = (days > 11 * usual) & (usual >= 0.9)
        counts = np.where(hole, np.maximum(counts, days / days[~hole].mean()), counts)
    return returns.div(np.sqrt(counts), axis=0), counts


def warn_of_spans(index: pd.Index, counts: np.ndarray) -> None:
    """Say which of the `step_returns` were scaled."""
    if (counts > 1).any():
        warn(
            f"The moves up to {listed(map(row_label, index[counts > 1]), 5)} span as many as "
            f"{counts.max():.0f} steps, so each was divided by the root of its number of steps.",
            DataWarning,
        )


def check_time_order(table: Table) -> None:
    """Refuse rows whose dates do not run from the oldest to the newest."""
    times = times_of(table.index)
    if table.index is None or times is None or in_order(times):
        return
    rows = np.flatnonzero(times.notna())
    known = times[rows]
    k = int(np.argmax(known[1:] < known[:-1]))
    earlier, later = (row_label(table.index[row]) for row in rows[k : k + 2])
    remedy = "Sort the rows by date, as with sort_index() once the labels are dates and not text."
    if in_order(times[::-1]):
        remedy = "They are newest first: reverse the rows, as with [::-1]."
    raise ValueError(
        f"The dates are not in order, oldest first: {later} comes after {earlier}. {remedy}"
    )


def heavily_tied(counts: np.ndarray) -> bool:
    """Tell from the count of each distinct value whether average ranks would bias dependence."""
    n = counts.sum()
    return bool(np.sum(counts * (counts - 1)) > max(_TIED * n * (n - 1), 6))


def has_levels(counts: np.ndarray) -> bool:
    """Likewise tell whether they are levels, and not one common value among distinct ones."""
    repeats = len(counts) < FEW_LEVELS or np.sum(counts == 1) < 0.1 * counts.sum()
    return heavily_tied(counts) and bool(repeats)


def _memory(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Tell which columns are far from independent from row to row, and which are prices."""
    x = table.values[~np.isnan(table.values).any(axis=1)]
    if len(x) < 30:
        return (none := np.zeros(x.shape[1], bool)), none
    steps, positive = np.diff(x, axis=0), (x > 0).all(axis=0)
    # One less the autocorrelation. Without dates, a looser bar would catch rows sorted by group.
    decay = 0.5 * np.mean(steps**2, axis=0) / np.maximum(x.var(axis=0), 1e-300)
    bar = max(0.05 if dates_of(table.index) is None else 0.2, 5 / len(x))
    sorted_by = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    persistent = (decay < bar) & ~sorted_by
    persistent[table.unordered] = False
    # Dickey and Fuller's statistic, at about its 1% point, on the scale on which prices wander.
    logs = np.log(np.where(positive, x, 1.0))
    pull = 0.5 * np.sum(np.diff(logs, axis=0) ** 2, axis=0) / np.maximum(logs.var(axis=0), 1e-300)
    # Whole numbers that seldom change are codes, such as a season's.
    codes = (x == np.round(x)).all(axis=0) & (np.mean(steps == 0, axis=0) > 0.5)
    codes |= [name in table.labelled_columns for name in table.columns]
    return persistent, persistent & positive & (pull < 20) & ~codes


def like_prices(table: Table) -> list[Any]:
    """List the columns that wander like prices; in a short table, all if they barely move."""
    x = table.values
    close = len(x) > 2 and (x > 0).all() and np.abs(np.diff(np.log(x), axis=0)).mean() < 0.1
    with np.errstate(over="ignore", invalid="ignore"):  # a scenario may be vast
        wandering = _memory(table)[1]
    found = wandering | bool(close and (len(x) < 30 or dates_of(table.index) is not None))
    return [table.columns[j] for j in np.flatnonzero(found)]


def warn_of_memory(table: Table) -> None:
    """Warn of columns that are far from independent from row to row, such as prices."""
    persistent, prices = _memory(table)
    if names := [table.columns[j] for j in np.flatnonzero(prices)]:
        warn(
            f"The values of {listed(names)} look like prices: they are positive, and each is close "
            "to the last. Model their returns, from bayesvine.log_returns or with --prices. "
            "If they are levels that return to a mean, pass lags= to Model.",
            DataWarning,
        )
    if names := [table.columns[j] for j in np.flatnonzero(persistent & ~prices)]:
        warn(
            f"The values of {listed(names)} have strong serial dependence: each is close to the "
            "last. This model takes the rows to be independent, so its intervals are too narrow. "
            "Pass lags= to Model.",
            DataWarning,
        )


def check_size(
    table: Table, rows: int = FEWEST_ROWS, columns: int = 2, constants: bool = False
) -> None:
    """Refuse a table that is too small to fit, or has ``constants`` that it may not."""
    n, d = table.values.shape
    if d < columns:
        raise ValueError(f"A copula needs at least 2 columns, not {d}. Pass rows by variables.")
    if n < rows:
        raise ValueError(
            f"Too few rows: there are {n}, and this fit needs at least {rows}. "
            "Pass more data, with one row for each observation."
        )
    for name, column in zip(table.columns, table.values.T, strict=True):
        if not constants and len(np.unique(column[~np.isnan(column)])) < 2:
            raise ValueError(
                f"Column {name!r} is constant, so it has no dependence to fit. Leave it out."
            )


def check_distinct(u: Table) -> None:
    """Refuse copula data in which one column repeats or mirrors another."""
    values = u.values
    for j in range(1, values.shape[1]):
        for column, how in (values[:, j], "identical"), (1 - values[:, j], "exactly reversed"):
            # A few rows rule out nearly every pair.
            alike = (np.abs(values[:8, :j] - column[:8, None]) < 1e-15).all(axis=0)
            for i in np.flatnonzero(alike):
                if (np.abs(values[:, i] - column) < 1e-15).all():
                    raise ValueError(
                        f"Columns {u.columns[i]!r} and {u.columns[j]!r} are duplicates: their "
                        f"ranks are {how}, and perfect dependence has no density. Leave one out."
                    )
