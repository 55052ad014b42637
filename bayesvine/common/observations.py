"""From prices to returns, from observations to copula data, and whether those can be fitted."""

from typing import Any

import numpy as np
import pandas as pd

from ..numerics.checks import check_choice
from ..numerics.random import Seed
from .frames import Table, TableLike, listed
from .messages import DataWarning, warn

FEWEST_ROWS = 10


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
    later = Table(values[1:], table.columns, None if index is None else index[1:], table.flat)
    return later.like(np.log1p(np.diff(values, axis=0) / values[:-1]))


def check_time_order(table: Table) -> None:
    """Refuse rows whose dates do not run from the oldest to the newest."""
    index = table.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
        raise ValueError("The dates are not in order, oldest first. Sort them with sort_index().")


def warn_of_prices(table: Table) -> None:
    """Warn of columns that look like prices: positive, and each row close to the last."""
    x = table.values[~np.isnan(table.values).any(axis=1)]
    if len(x) < 30:
        return
    steps = np.diff(x, axis=0)
    wandering = np.mean(steps**2, axis=0) < 0.1 * x.var(axis=0) * max(1, 100 / len(x))
    sorted_by = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if names := [
        table.columns[j] for j in np.flatnonzero(wandering & ~sorted_by & (x > 0).all(axis=0))
    ]:
        warn(
            f"The values of {listed(names)} look like prices: they are positive, and each is close "
            "to the last. Model their returns, from bayesvine.log_returns or with --prices.",
            DataWarning,
        )


def check_size(table: Table, rows: int = FEWEST_ROWS, columns: int = 2) -> None:
    """Refuse a table that is too small to fit, or that has a constant column."""
    n, d = table.values.shape
    if d < columns:
        raise ValueError(f"A copula needs at least 2 columns, not {d}. Pass rows by variables.")
    if n < rows:
        raise ValueError(
            f"Too few rows: there are {n}, and this fit needs at least {rows}. "
            "Pass more data, with one row for each observation."
        )
    for name, column in zip(table.columns, table.values.T, strict=True):
        if len(np.unique(column[~np.isnan(column)])) < 2:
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
