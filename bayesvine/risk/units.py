"""Tell returns in percent from returns as fractions."""

import numpy as np
import pandas as pd

from ..support.checks import check_choice
from ..support.messages import DataWarning, warn
from ..tables.conditions import Conditions
from ..tables.dates import dates_of
from ..tables.frames import Table
from .tails import RETURNS, UNITS

# Typical sizes of a log return that are suspect, and that are beyond belief, as fractions.
_WITHIN_A_WEEK, _ANY_PERIOD = (0.12, 0.25), (0.25, 0.45)
_TINY = 0.03  # in percent


class _Unstated(str):
    """A default that reads as "linear", and leaves a book its log returns."""


UNSTATED = _Unstated("linear")


def read_returns(
    returns: str | None, data: Table, exposures: np.ndarray, holdings: bool = False
) -> str:
    """Return the kind of returns, and warn if the size of the data says otherwise."""
    returns = None if returns is UNSTATED else returns
    kind = check_choice(returns or ("log" if holdings else "linear"), "returns", RETURNS)
    if (kind == "linear" and not holdings) or not exposures.any() or not len(data.values):
        return kind
    held = data.values[:, exposures != 0]
    sizes = np.nanquantile(np.abs(held), 0.8, axis=0) / 1.28  # a normal's sd; outliers aside
    suspect, absurd = _WITHIN_A_WEEK if _is_frequent(data.index) else _ANY_PERIOD
    typical = f"The returns have a typical size of up to {sizes.max():.2g}"
    if not returns and np.median(sizes) > absurd:
        warn(
            f"{typical}, so they were taken to be in percent. Pass returns='log_percent' to say "
            "so, or returns='log' if they are fractions.",
            DataWarning,
        )
        return "log_percent"
    if kind != "log_percent" and sizes.max() > suspect:
        warn(
            f"{typical}, which looks like percent, but they are used as fractions. "
            "If they are in percent, pass returns='log_percent'.",
            DataWarning,
        )
    if kind == "log_percent" and sizes.max() < _TINY:
        warn(
            f"{typical}, which looks like fractions, but they are used as percent. "
            "If they are fractions, pass returns='log'.",
            DataWarning,
        )
    return kind


def _is_frequent(index: pd.Index | None) -> bool:
    dates = dates_of(index)
    return dates is not None and (dates.max() - dates.min()) <= pd.Timedelta(weeks=len(dates))


def check_given(given: Conditions, data: Table, returns: str) -> None:
    """Warn of a scenario so far beyond the data that it must be in other units."""
    for j in (*given.values, *given.ranges) if len(data.values) else ():
        own = given.ranges.get(j)
        ends = given.values[j] if own is None else [] if own.quantile else [own.lower, own.upper]
        low, high = np.nanmin(data.values[:, j]), np.nanmax(data.values[:, j])
        for x in (x for x in ends if x is not None and np.isfinite(x)):
            vast = returns != "linear" and abs(x) * UNITS[returns] >= 1
            if max(low - x, x - high) > (3 if vast else 20) * (high - low):
                warn(
                    f"The given value {x:g} of {data.columns[j]!r} lies far outside its data, "
                    f"which run from {low:.3g} to {high:.3g}. Check its units: it is not read as "
                    "percent.",
                    DataWarning,
                )
