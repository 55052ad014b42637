"""Move a fit past the rows of a table that are new to it, and mend those that it has seen."""

import copy
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of, rewound
from ..io.reading.data_checks import split_notes, split_ratio
from ..support.display import some
from ..support.messages import DataWarning, warn
from ..tables.dates import times_of
from ..tables.frames import Table, listed, row_label
from ..tables.observations import check_time_order, step_returns, warn_of_spans
from .prices import keep_prices, kept_prices, seen_by

_ROUNDING = 0.1  # the share of a column's usual size up to which a change is not worth a word


class Update(NamedTuple):
    """The moved fit, its number of new rows, and the new shares for each old one in any split."""

    fit: Fit
    added: int
    splits: dict[Hashable, float]


def updated(fit: Fit, rows: pd.DataFrame, priced: bool, source: str) -> Update:
    """Take rows in the fit's columns, which are prices if ``priced``; ``source`` names them."""
    seen, table = seen_by(fit), Table.read(rows)
    check_time_order(table)
    table.refuse(np.isinf(table.values), "Values must be finite. Correct it.")
    if priced:
        table.refuse(table.values <= 0, "The fit is of the returns of prices. Pass prices.")
    places = _places(seen, rows, source)
    old, new = (
        rows.set_axis(places)[(places >= 0) & (places < len(seen))],
        rows[places == len(seen)],
    )
    if times_of(seen.index) is None and seen.index.dtype.kind == "i":
        new = new.set_axis(pd.RangeIndex(len(new)) + seen.index[-1] + 1)
    stated, later, splits = old, new, dict[Hashable, float]()
    if priced:
        prices, splits = _prices(fit, old, new, source)
        stated, later = _returns(seen, _traded(prices, seen, old), places, new)
    _warn_of_gaps(new, source)
    if (mended := _corrected(fit, seen, stated)) is not None:
        fit, later = rewound(fit), pd.concat([mended, later]) if len(later) else mended
    fit = fit.update(later) if len(later) else copy.copy(fit)
    if priced:
        fit.attrs = dict(fit.attrs)
        keep_prices(fit, prices)
    return Update(fit, len(new), splits)


def _places(seen: pd.DataFrame, rows: pd.DataFrame, source: str) -> np.ndarray:
    """Number each row as the fit does: -1 if it lacks that, and one past its last if it is new."""
    ours, theirs = times_of(seen.index), times_of(rows.index)
    if ours is None:
        return np.full(len(rows), len(seen))
    dated = isinstance(ours, pd.DatetimeIndex)
    if theirs is None or isinstance(theirs, pd.DatetimeIndex) != dated:
        kind = "dates" if dated else f"the times {ours.name!r}"
        raise ValueError(f"The fit's rows have {kind}, but {source} has none. Add them.")
    if (getattr(seen.index, "tz", None) is None) != (getattr(rows.index, "tz", None) is None):
        raise ValueError(f"Only one of the fit and {source} has a time zone. Write both alike.")
    last = ours.searchsorted(theirs, "right") - 1
    return np.where(theirs > ours[-1], len(seen), np.where(ours[last] == theirs, last, -1))


def _prices(
    fit: Fit, old: pd.DataFrame, new: pd.DataFrame, source: str
) -> tuple[pd.DataFrame, dict[Hashable, float]]:
    """Return the price in each of the fit's rows and then in the new ones, and any splits.

    The table's own prices count. Where its history has been adjusted, so are the prices kept.
    """
    count, kept = len(seen_by(fit)), kept_prices(fit)
    kept = kept.set_axis(range(count - len(kept), count)).reindex(range(count))
    ratios = old.reindex(kept.index) / kept
    first = ratios.bfill().iloc[0].fillna(1.0)
    splits = {name: ratio for name, own in first.items() if (ratio := split_ratio(own))}
    # One day alone cannot tell a small adjustment from a correction, and is taken for the second.
    factors = first.where((ratios.count() > 1) | first.index.isin(list(splits)), 1.0)
    known = old.reindex(kept.index).fillna(kept * factors)
    if len(new) and known.iloc[-1].isna().all():
        raise ValueError(
            f"The first new return needs the last prices that the fit has seen. Begin {source} "
            "with that day's row, and its date."
        )
    jumps = (new.bfill().iloc[:1] / known.ffill().iloc[-1]).dropna(axis=1)
    if jumps.size and ((jumps < 0.1) | (jumps > 10)).all(axis=None):
        raise ValueError(
            f"The fit is of the returns of prices, but the first new row of {source} is far from "
            "its last prices in every column. Pass prices, in the same units."
        )
    return pd.concat([known, new], ignore_index=True) if len(new) else known, splits


def _traded(prices: pd.DataFrame, seen: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Blank the prices that were only carried into the first row kept, from before a gap."""
    doubtful = seen.reset_index(drop=True).isna() & old.reindex(range(len(seen))).isna()
    doubtful &= seen.reset_index(drop=True).shift(-1, fill_value=0.0).isna()
    return prices.mask(doubtful.reindex(prices.index, fill_value=False))


def _returns(
    seen: pd.DataFrame, prices: pd.DataFrame, places: np.ndarray, new: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table's returns in the fit's own rows, by their numbers, and in the new ones."""
    count, timed = len(seen), times_of(seen.index) is not None
    labels = (
        seen.index.append(new.index)
        if timed and len(new)
        else seen.index
        if timed
        else prices.index
    )
    returns, steps = step_returns(prices.set_axis(labels))
    later = returns[count - 1 :].set_axis(new.index)
    warn_of_spans(new.index, steps[count - 1 :])
    moves = np.log(prices.ffill()).diff().where(prices.notna())[count:].to_numpy()
    both = pd.DataFrame(
        np.vstack([seen, moves]),
        labels[:count].append(new.index) if len(new) else labels,
        seen.columns,
    )
    for note in split_notes(both, range(both.shape[1]), count):
        if note not in new.attrs.get("notes", ()):
            warn(note, DataWarning)
    # After a row that the fit left out, its own return is of another span.
    direct = places[(places > 0) & (places < count) & (np.r_[0, places[:-1]] >= 0)]
    return returns.iloc[direct - 1].set_axis(direct), later


def _warn_of_gaps(new: pd.DataFrame, source: str) -> None:
    if (gaps := new.isna()).any(axis=None):
        warn(
            f"{source} has no value of {listed(new.columns[gaps.any()])} on "
            f"{some(list(map(row_label, new.index[gaps.any(axis=1)])))}. The model steps over such "
            "a gap, and the move across it is no one day's shock.",
            DataWarning,
        )


def _corrected(fit: Fit, seen: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame | None:
    """Warn of values that differ from those seen; return the appended rows, if any has changed."""
    values = stated.reindex(range(len(seen))).set_axis(seen.index).fillna(seen)
    size = (values - seen).abs().mask(seen.isna() & values.notna(), np.inf)
    changed, fitted = (
        size > _ROUNDING * seen.abs().median() / 0.67,
        len(mixture_of(fit).table.values),
    )
    for rows, outcome in (
        (changed[:fitted], "The fit was estimated on its own values, and keeps them. Fit again."),
        (changed[fitted:], "They were taken as corrections, and the update was made again."),
    ):
        if cells := [
            f"{rows.columns[j]!r} on {row_label(rows.index[k])}" for k, j in np.argwhere(rows)
        ]:
            warn(
                f"Some returns differ from those that the fit has seen: {some(cells)}. {outcome}",
                DataWarning,
            )
    return values[fitted:] if (size[fitted:] > 1e-12).any(axis=None) else None
