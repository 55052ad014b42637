"""Put series on one calendar. The manual's page on files states the rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...tables.dates import instants
from ...tables.frames import listed, row_label
from .decisions import Options
from .sources import check_shape
from .timestamps import Timestamps

_DAY, _EAST = np.timedelta64(24, "h"), np.timedelta64(14, "h")  # pandas 2's own are in nanoseconds


@dataclass(frozen=True)
class DatedPart:
    """Columns that share their rows, and a way to name the cell that dates each row."""

    timestamps: Timestamps
    columns: dict[Any, np.ndarray]
    describe: Any
    places: np.ndarray

    def apart(self) -> list["DatedPart"]:
        """Return each column with only the rows in which it has a value."""
        known = {name: np.flatnonzero(pd.notna(own)) for name, own in self.columns.items()}
        return [
            DatedPart(
                self.timestamps.take(k),
                {name: self.columns[name][k]},
                self.describe,
                self.places[k],
            )
            for name, k in known.items()
        ]


def joined(
    parts: Sequence[DatedPart], options: Options, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return one table, oldest row first, and which of its rows some source does not have."""
    kinds = {part.timestamps.local.dtype.kind == "M" for part in parts}
    if len(kinds) > 1:
        raise ValueError("Some series have dates and others years. Write their times alike.")
    labels = [part.timestamps.local for part in parts]
    if kinds.pop():
        parts, labels = _timed(parts, options, notes)
    for part, own in zip(parts, labels, strict=True):
        if own.has_duplicates:
            raise ValueError(
                f"{part.describe(part.places[own.duplicated().argmax()])}, a date that came "
                "before. Keep one row for each date, name the column that tells the series apart "
                "with by=, or pass dates=False."
            )
    index = pd.Index(np.unique(np.concatenate(labels)))
    check_shape(len(index), sum(len(part.columns) for part in parts))
    columns, sources = {}, np.zeros(len(index), int)
    for part, own in zip(parts, labels, strict=True):
        sources[places := index.get_indexer(own)] += 1
        for name, values in part.columns.items():
            columns[name] = np.full(len(index), np.nan, values.dtype)
            columns[name][places] = values
    if (unmatched := sources < len(parts)).any():
        notes.append(_unmatched(parts, labels, index, unmatched))
    return pd.DataFrame(columns, index), unmatched


def _unmatched(
    parts: Sequence[DatedPart], labels: list[pd.Index], index: pd.Index, unmatched: np.ndarray
) -> str:
    names = [next(iter(part.columns)) for part in parts]
    if len(index) == sum(map(len, labels)) and all(map(len, labels)):
        spans = (
            f"{name!r} runs from {row_label(own.min())} to {row_label(own.max())}"
            for name, own in list(zip(names, labels, strict=True))[:2]
        )
        raise ValueError(
            f"No two series share a date: {', and '.join(spans)}. Use one period and frequency "
            "for all. If their times are in different zones, pass timezone=."
        )
    short = [name for name, own in zip(names, labels, strict=True) if len(own) < len(index)]
    lacking = "one of " * (len(short) > 1) + listed(short, 6)
    return (
        f"The series were joined on their dates. On {unmatched.sum()} of the {len(index)}, the "
        f"first {row_label(index[unmatched][0])}, there is no row for {lacking}; those cells are "
        "missing."
    )


def _timed(
    parts: Sequence[DatedPart], options: Options, notes: list[str]
) -> tuple[Sequence[DatedPart], list[pd.Index]]:
    """Label daily series by their trading days, and any others by their times in UTC."""
    prices, timezone = options.prices, options.timezone
    if timezone is not None:
        parts = [replace(part, timestamps=_in_zone(part.timestamps, timezone)) for part in parts]
    exact: list[Any] = [instants(part.timestamps.local, part.timestamps.offsets) for part in parts]  # type: ignore[arg-type]
    timed = [bool((own != own.normalize()).any()) for own in exact]
    zoned = any(part.timestamps.offsets.notna().any() for part in parts)
    if not any(timed) and (all(own.is_unique for own in exact) or not zoned):
        return parts, exact
    daily, days, moved = [], [], []
    for part in parts:
        staggered = _is_staggered(part)
        for one in part.apart() if staggered else [part]:
            lost = staggered or bool((one.timestamps.offsets == pd.Timedelta(0)).all())
            local: Any = one.timestamps.local
            daily.append(one)
            what = f"days of {next(iter(one.columns))}"
            candidates = _nearby_days(local, lost)
            choice = (
                "written" if timezone else options.earlier.get(what) or _trading(candidates, local)
            )
            days.append(own := candidates[choice])
            for name in one.columns:
                options.settle(f"days of {name}", choice)
            moved += list(one.columns) * bool((own != local.normalize()).any())
    by_day = options.earlier.get("by day")
    if by_day is None:
        by_day = bool(prices or daily[1:] or (zoned and _is_regular(parts[0].timestamps.local)))
    unique = all(own.is_unique for own in days)
    options.settle("by day", by_day and unique)
    if unique:
        if not by_day:
            return parts, exact
        notes.append("Each row is labelled by its trading day, without the time.")
        if moved:
            notes.append(
                f"The times of {listed(moved, 6)} fall on weekends as they are written, and were "
                "moved to the weekday beside them. If that is wrong, pass timezone=."
            )
        return daily, days
    if not all(timed) and any(timed):
        first, second = (next(iter(parts[timed.index(kind)].columns)) for kind in (False, True))
        raise ValueError(
            f"{first!r} has a row for each day, but {second!r} has several. Keep each day's last."
        )
    if timezone is None and (zone := max(part.timestamps.zone for part in parts)):
        raise ValueError(
            f"The zone {zone} is ambiguous, as it stands for several offsets. Pass timezone= with "
            "a name such as 'America/Chicago', or write the times with their offsets."
        )
    if len({bool(part.timestamps.offsets.isna().all()) for part in parts}) > 1 and timezone is None:
        raise ValueError("Only some of the series' times have a zone. Pass timezone= for the rest.")
    return parts, exact


def _in_zone(timestamps: Timestamps, timezone: str) -> Timestamps:
    """Return the times on the clocks of a zone, to which those without an offset belong already."""
    local: Any = timestamps.local
    try:
        utc = (local - timestamps.offsets).tz_localize("UTC")
        moved = utc.tz_convert(timezone).tz_localize(None)
        own = local.tz_localize(timezone, np.ones(len(local), bool), "shift_forward")
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(
            f"Unknown timezone {timezone!r}. Use a name such as 'Asia/Tokyo' or 'UTC'."
        ) from None
    offsets = (moved - utc.tz_convert(None)).where(moved.notna(), local - own.tz_convert(None))
    return replace(timestamps, local=moved.where(moved.notna(), local), offsets=offsets)


def _is_staggered(part: DatedPart) -> bool:
    """Tell whether rows share a day because each market has rows of its own."""
    days = part.timestamps.local.normalize()  # type: ignore[attr-defined]
    if days.is_unique or len(part.columns) < 2:
        return False
    known = pd.notna(np.column_stack(list(part.columns.values())))
    return bool(known.all(axis=1).mean() < 0.5)


def _is_regular(times: Any) -> bool:
    """Tell a market's hours, which daylight saving and early closes vary, from events' times."""
    return (times - times.normalize()).nunique() <= max(3, len(times) // 10)


def _nearby_days(times: pd.DatetimeIndex, lost: bool) -> dict[str, pd.DatetimeIndex]:
    """Return the days as written, and those beside them.

    Some markets trade from Sunday to Thursday, so days move on only if their own zone is ``lost``.
    """
    written = times.normalize()
    # Midnight in the east is the evening before in UTC, and a late close in the west the next day.
    later = (times + _EAST * int(lost)).normalize()
    earlier = written.where((times == written) | (times.hour >= 10), written - _DAY)
    return {"written": written, "later": later, "earlier": earlier}


def _trading(days: dict[str, pd.DatetimeIndex], times: pd.DatetimeIndex) -> str:
    """Choose the days as written, unless others avoid the weekends."""
    if set(times.hour) == {23, 0} and not times.minute.any():  # midnight in London
        return "later"
    weekends = {name: int((own.day_of_week > 4).sum()) for name, own in days.items()}
    best = min("later", "earlier", key=weekends.__getitem__)
    return best if 4 * weekends[best] < weekends["written"] and days[best].is_unique else "written"
