"""The series in a table, whether it is wide, long, or has dates for each asset."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...tables.dates import DATE_NAME, instants
from ...tables.frames import listed
from . import cells, fields
from .columns import Columns, find_all
from .conventions import LASTING
from .decisions import several
from .headers import NAMING
from .sources import check_shape
from .timestamps import Timestamps, find_timestamps


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table, and their times if it has any."""

    places: np.ndarray
    timestamps: Timestamps | None


@dataclass(frozen=True)
class Series:
    """A column in some rows: one field of one asset, where the file has such.

    Attributes
    ----------
    asset
        None for a series that stands alone, and empty for an asset that the file does not name.
    role
        As from `fields.role`.
    """

    name: Any
    column: int
    rows: Rows
    asset: str | None = None
    field: str = ""
    role: str | None = None


def find_series(table: Columns, spared: Collection[str]) -> tuple[list[Series], list[int]]:
    """Return every series, of text too, and the columns of dates that label none."""
    found, settle = find_timestamps(table, spared), table.options.settle
    everything, width = np.arange(len(table.lines)), len(table.names)
    if not found:
        settle("dates", False)
        return _wide(table, range(width), Rows(everything, None)), []
    table.notes += filter(None, [found[0].note])
    if blocks := _blocks(table, found):
        settle("dates", True)
        table.notes.append(f"It has {len(blocks)} columns of dates; each labels the ones after it.")
        return _named(table, [one for block in blocks for one in _block(table, *block)]), []
    timestamps, idle = found[0], [one.columns[0] for one in found[1:]]
    _check_dated(table, timestamps, everything)
    rest = [j for j in range(width) if j not in timestamps.columns and j not in idle]
    settle("dates", table.names_of(timestamps.columns) or True)
    if keys := _keys(table, timestamps, rest):
        settle("by", table.names_of(keys))
        return _long(table, timestamps, keys, [j for j in rest if j not in keys]), idle
    return _wide(table, rest, Rows(everything, timestamps)), idle


def _check_dated(table: Columns, timestamps: Timestamps, places: np.ndarray) -> None:
    if (bad := places[timestamps.local[places].isna()]).size:
        raise ValueError(
            f"{table.cell(timestamps.columns[0], bad[0])}, which is not a date. "
            "Correct it, or pass dates=False."
        )


def _series(table: Columns, j: int, rows: Rows, asset: str | None = None) -> Series:
    name = table.names[j]
    asset = asset if table.assets is None else table.assets[j]
    return Series(name, j, rows, asset, str(name), fields.role(str(name)))


def _wide(table: Columns, places: Sequence[int], rows: Rows) -> list[Series]:
    found = [_series(table, j, rows) for j in places]
    if table.assets is not None:
        return _named(table, found)
    numeric = [one for one in found if table.kind(one.column) == "numbers"]
    parts = {one.column: fields.split(one.field) or ("", one.field) for one in numeric}
    by_asset = defaultdict(list)
    for asset, field in parts.values():
        by_asset[asset].append(field)
    grouped = {asset for asset, own in by_asset.items() if asset and fields.are_fields(own)}
    # An asset's price may have its bare name, beside fields that are no prices.
    for one in numeric:
        if one.field in grouped or set(map(fields.role, by_asset.get(one.field, ()))) == {"other"}:
            grouped.add(one.field)
            parts[one.column] = one.field, one.field
    if grouped := grouped - {""}:
        return [
            replace(one, asset=part[0], field=part[1], role=fields.role(part[1]))
            if (part := parts.get(one.column, ("", "")))[0] in grouped
            else one
            for one in found
        ]
    if numeric and (own := _one_asset(table, numeric)):
        return [own.get(one.column, one) for one in found]
    return found


def _one_asset(table: Columns, numeric: list[Series]) -> dict[int, Series] | None:
    """Return the series as fields of one asset, if their names or their values say they are."""
    known = fields.are_fields(one.field for one in numeric)
    priced = any(one.role in fields.PRICES for one in numeric)
    if (
        not (known and priced)
        and 4 <= len(numeric) < 16
        and (timestamps := numeric[0].rows.timestamps)
    ):
        first = numeric[0].rows.places[timestamps.local.argsort()[:300]]
        close = fields.close_among([table.rough(one.column, first) for one in numeric[:4]])
        if close is not None:
            numeric[close], known = replace(numeric[close], role="close"), True
    if not (known or (priced and len(numeric) == 1)):
        return None
    tickers = (j for j, name in enumerate(table.names) if NAMING.fullmatch(str(name)))
    constant = [j for j in tickers if len(set(table.cells[j])) == 1]
    asset = cells.tidy(table.cells[constant[0]][0]) if constant else ""
    return {one.column: replace(one, asset=asset) for one in numeric}


def _named(table: Columns, found: list[Series]) -> list[Series]:
    """Name each series by its asset or by its field, and by both only where that is needed."""
    counts = Counter(one.asset for one in found if table.kind(one.column) == "numbers")

    def name(one: Series) -> Any:
        if not one.asset or len(counts) == 1:
            return one.name
        alone = counts[one.asset] == 1 and table.kind(one.column) == "numbers"
        return one.asset if alone else f"{one.asset} {one.field}".strip() * bool(one.field)

    return [replace(one, name=name(one)) for one in found]


def _blocks(table: Columns, found: list[Timestamps]) -> list[tuple[Timestamps, range]] | None:
    """Return each column of dates with the columns after it, if the table is laid out so."""
    found = sorted(found, key=lambda one: one.columns)
    starts = [one.columns[0] for one in found]
    spans = [range(a + 1, b) for a, b in pairwise([*starts, len(table.names)])]
    sizes = [sum(table.kind(j) == "numbers" for j in span) for span in spans]
    if sum(map(bool, sizes)) < 2 or any(table.kind(j) == "numbers" for j in range(starts[0])):
        return None
    names = {re.sub(r"[\W\d_]", "", str(table.names[j])).lower() for j in starts} - {""}
    apart = all(table.kind(j - 1) == "empty" for j in starts[1:])
    # A bond's maturity or a trade's settlement may stand between numbers too.
    first = found[0].local.dropna()
    alike = len(set(sizes)) == 1 and all(
        (own := one.local.dropna()).is_unique and own.isin(first).mean() > 0.5 for one in found
    )
    return list(zip(found, spans, strict=True)) if len(names) < 2 or apart or alike else None


def _block(table: Columns, timestamps: Timestamps, span: range) -> list[Series]:
    j, numeric = timestamps.columns[0], [i for i in span if table.kind(i) == "numbers"]
    # Its rows end where its dates do, while the other assets' go on.
    used = [
        k
        for k in np.flatnonzero(timestamps.local.isna()).tolist()
        if not all(cells.is_missing(table.cells[i][k]) for i in (j, *numeric))
    ]
    _check_dated(table, timestamps, np.array(used, int))
    places = np.flatnonzero(timestamps.local.notna())
    title = cells.tidy(table.names[j])
    named = not (table.is_unnamed(j) or DATE_NAME.fullmatch(title))
    generic = all(table.is_unnamed(i) or fields.role(table.names[i]) for i in numeric)
    rows = Rows(places, timestamps.take(places))
    return [_series(table, i, rows, title if named and generic else None) for i in span]


def _keys(table: Columns, timestamps: Timestamps, rest: list[int]) -> list[int]:
    """Return the columns that say which series each row of a long table belongs to."""
    if table.options.by is not None:
        return find_all(table.names, several(table.options.by))
    if earlier := table.as_earlier("by"):  # one day's rows could not show it
        return earlier
    times = timestamps.local
    times = instants(times, timestamps.offsets) if isinstance(times, pd.DatetimeIndex) else times
    codes, distinct = pd.factorize(times)
    n, dated = len(codes), codes
    named = [j for j in rest if NAMING.fullmatch(str(table.names[j]))]
    others = [j for j in rest if j not in named and (table.kind(j) == "text" or table.is_code(j))]
    others = [j for j in others if table.cells[j].count("") < n / 2]  # or else it holds flags
    labels = {j: pd.factorize(np.array(table.cells[j], object))[0] for j in named + others}
    sizes = {j: own.max() + 1 for j, own in labels.items()}
    if len(distinct) == n:
        # Markets whose hours differ share no time, but they take turns.
        turns = (j for j in named if table.kind(j) == "text" and 1 < sizes[j] <= n / 2)
        order = times.argsort()
        daily = isinstance(times, pd.DatetimeIndex) and times.normalize().has_duplicates
        return [j for j in turns if daily and np.mean(np.diff(labels[j][order]) != 0) > 0.5][:1]
    # A few repeated dates are a mistake, even if some column of remarks tells them apart.
    usable = [j for j in named + others * (len(distinct) < 0.8 * n) if 1 < sizes[j] <= n / 2 + 1]
    keys: list[int] = []
    while usable and codes.max() + 1 < n:
        joint = {j: pd.factorize(codes * sizes[j] + labels[j])[0] for j in usable[:20]}
        best = max(joint, key=lambda j: (joint[j].max(), _is_ticker(table.names[j])))
        if joint[best].max() == codes.max():
            break
        keys, codes = [*keys, best], joint[best]
    lasting = [
        j for j in usable if LASTING.fullmatch(str(table.names[j])) and "" not in table.cells[j]
    ]
    for j in lasting[: len(keys) == 1]:
        pairs = len(set(zip(labels[j].tolist(), labels[keys[0]].tolist(), strict=True)))
        days = len(set(zip(labels[j].tolist(), dated.tolist(), strict=True)))
        if days == n and pairs > min(sizes[j], sizes[keys[0]]):
            old, new = table.names[keys[0]], table.names[j]
            table.notes.append(f"{old!r} changes or is reused, so each security goes by {new!r}.")
            return [j]
    return sorted(keys)


def _is_ticker(name: Any) -> bool:
    return bool(re.search("(?i)tic|symbol", str(name)))


def _long(table: Columns, timestamps: Timestamps, keys: list[int], rest: list[int]) -> list[Series]:
    for j in keys:
        if "" in table.cells[j]:
            raise ValueError(
                f"{table.cell(j, table.cells[j].index(''))}, so that row belongs to no series. "
                "Correct it."
            )
    groups = defaultdict(list)
    for k, key in enumerate(zip(*(map(cells.tidy, table.cells[j]) for j in keys), strict=True)):
        groups[key].append(k)
    numeric = [j for j in rest if table.kind(j) == "numbers"]
    # What never changes within a series, such as a second identifier, describes it.
    numeric = [j for j in numeric if not _describes(table, j, groups.values())] or numeric
    check_shape(timestamps.local.nunique(), len(groups))
    check_shape(1, len(groups) * len(numeric))
    by = listed(table.names[j] for j in keys)
    table.notes.append(f"It is a long table, and was given a column for each value of {by}.")
    fielded = [i for i, j in enumerate(keys) if fields.are_fields({key[i] for key in groups})]
    place = fielded[0] if fielded and len(numeric) == 1 else None
    found, given = list[Series](), {}
    for key, places in groups.items():
        rows, words = Rows(np.array(places), timestamps.take(places)), list(key)
        field = None if place is None else words.pop(place)
        own = [_series(table, j, rows, " ".join(words)) for j in numeric]
        if field is not None:
            own = [replace(own[0], name=field, field=field, role=fields.role(field))]
        elif not found and len(own) > 3:
            given = _one_asset(table, own) or {}
        found += [replace(one, role=given[one.column].role) if given else one for one in own]
    whole = Rows(np.arange(len(table.lines)), None)
    return _named(table, found) + [_series(table, j, whole) for j in rest if j not in numeric]


def _describes(table: Columns, j: int, groups: Collection[list[int]]) -> bool:
    column = table.cells[j]
    return all(column[k] == column[rows[0]] for rows in groups for k in rows)
