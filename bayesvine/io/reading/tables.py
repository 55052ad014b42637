"""Read a table of numbers from a user's files."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...storage.files import PathLike, existing
from ...support.checks import check_choice
from ...support.filters import keeping_filters
from ...support.messages import DataWarning, warn
from ...tables.dates import TIME_NAME
from ...tables.frames import listed
from . import data_checks, layout
from .choice import Source, name_by_file
from .codes import without_codes
from .columns import Columns, find_all
from .days import DatedPart, joined
from .decisions import Options
from .files import open_sheet
from .series import Series, find_series
from .sources import MOST_BYTES, check_shape


class Reading(NamedTuple):
    """A table, and which of its rows have gaps because one of its sources has no such date."""

    table: pd.DataFrame
    unmatched: np.ndarray


@keeping_filters
def read_table(
    path: PathLike | Iterable[PathLike],
    columns: Iterable[str] | None = None,
    *,
    dates: str | bool | Sequence[str] = True,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | Sequence[int] | None = None,
    keep_text: bool = False,
    prices: bool = False,
    field: str | None = None,
    by: str | Sequence[str] | None = None,
    na_values: Any = None,
    timezone: str | None = None,
    transpose: bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, HTML or Parquet files as people and data vendors save them.

    Most options are needed only where a file is ambiguous, and a message then names the one.

    Parameters
    ----------
    path : path or sequence of paths
        The file, whose kind is told from its content. Text may be in a zip or gzip file. Several
        files are joined on their dates, and each that holds one series is named by its stem.
    columns : sequence of str, optional
        The columns to read, in this order; by default all that hold numbers.
    dates : bool, str or sequence of str
        The column that becomes the index, with the oldest row first: by default the first that
        holds dates. Several are joined: a date or its parts from the year down, then any clock or
        its parts, and any zone. ``False`` takes none.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark. The other one, spaces and apostrophes may group thousands.
    sep : str, optional
        The character between fields.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1251"``.
    sheet : str, optional
        The sheet of a workbook.
    header : int or sequence of int, optional
        The line that holds the names, counted from 1, or 0 if there is none; or the lines of assets
        and of their fields.
    keep_text : bool
        Whether to keep columns of text, such as the groups of rows.
    prices : bool
        Whether to keep one price for each asset: its adjusted close, or else its close or its last
        price.
    field : str, optional
        The field to keep of each asset in place of that, such as ``"Open"``.
    by : str or sequence of str, optional
        In a long table, the column or columns that name each row's series.
    na_values : sequence or mapping, optional
        What stands for a missing value, besides blanks and the usual spellings of N/A. By default,
        codes such as -99.99 and -999 do if they lie far from the other values. A sequence of
        numbers or words replaces that rule. A mapping from series to their numbers adds to it.
    timezone : str, optional
        The zone in which days are counted, such as ``"Asia/Tokyo"``.
    transpose : bool, optional
        Whether each row is a series. By default it is if dates or years run along the header.

    Returns
    -------
    DataFrame
        Missing cells are NaN, and percentages are fractions. Whatever was left out or
        reinterpreted is told in one warning, and in ``attrs["notes"]``. ``attrs["decisions"]``
        holds the arguments under which another file is read in the same way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("Datum;Gold\\n30.01.2024;1.880,50\\n31.01.2024;1.894,25\\n")
    ...     read_table(path)
                   Gold
    Datum
    2024-01-30  1880.50
    2024-01-31  1894.25
    """
    if not (na_values is None or isinstance(na_values, Mapping)):
        na_values = tuple(np.array(na_values, object).ravel())
    given = dates, dayfirst, decimal, sep, encoding, sheet, header, keep_text, prices, field, by
    return read_files(path, columns, Options(*given, na_values, timezone, transpose)).table


def read_files(
    path: PathLike | Iterable[PathLike], columns: Iterable[str] | None, options: Options
) -> Reading:
    """Do the work of `read_table`."""
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    names = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if not paths:
        raise ValueError("There are no files to read. Check the folder and the pattern.")
    if options.decimal is not None:
        check_choice(options.decimal, "decimal mark", [".", ","])
    sources, chosen = _sources(paths, names or None, options)
    whole, notes = files_label(paths), list[str]()
    with naming(whole):
        if paths[1:]:
            name_by_file(sources)
        order = _order(sources, None if chosen else names or None)
    table, unmatched = _table(sources, options, notes)
    # What holds for many files is said once.
    files = defaultdict(list)
    while sources:  # their cells take more memory than all the rest
        source = sources.pop(0)
        for note in dict.fromkeys([*source.table.notes, *source.table.flag_notes()]):
            files[note].append(source.path)
        del source
    table = without_codes(table[order], options, notes)
    data_checks.check_prices(table, options.prices, notes)
    options.settle("columns", list(map(str, order)))
    said = [
        note if len(own) == len(paths) else f"In {files_label(own)}: {note}"
        for note, own in files.items()
    ]
    table.attrs["notes"] = notes = said + notes
    table.attrs["decisions"] = options.decisions
    if notes:
        warn(f"{whole}: {' '.join(notes)}", DataWarning)
    return Reading(table, unmatched)


def files_label(paths: Sequence[PathLike]) -> str:
    """Name files in a message."""
    return ", ".join(map(str, paths[:3])) + f" and {len(paths) - 3} more files" * (len(paths) > 3)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put a file's name before an error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _sources(
    paths: list[PathLike], names: list[str] | None, options: Options
) -> tuple[list[Source], bool]:
    """Open each file, and tell whether the columns that are asked for are found already."""
    files = [existing(path, MOST_BYTES) for path in paths]
    if sum(file.stat().st_size for file in files) > MOST_BYTES:
        raise ValueError(f"The files are too large: together, the limit is {MOST_BYTES >> 20} MiB.")
    spared = {str(name).casefold() for name in names or ()}
    codes = () if isinstance(options.na_values, Mapping) else options.na_values or ()
    texts = {code for code in codes if isinstance(code, str)}
    sources, size, chosen = [], 0, False
    for path, file in zip(paths, files, strict=True):
        with naming(path):
            notes: list[str] = []
            body = layout.split(open_sheet(file.read_bytes(), options, notes), options, notes)
            check_shape(size := size + len(body.rows) * len(body.rows[0]), 1)
            if texts:
                body.rows = [["" if cell in texts else cell for cell in row] for row in body.rows]
            table = Columns(body, options, notes)
            del body
            series, idle = find_series(table, spared)
            source = Source(path, table, series)
            _drop_labels(source, spared)
            as_they_are = not paths[1:] and options.field is None
            chosen = as_they_are and names is not None and source.take(names)
            if not chosen:
                source.narrow(idle, names is not None)
            sources.append(source)
    return sources, chosen


def _drop_labels(source: Source, spared: set[str]) -> None:
    """Take out what the file says are labels of rows, unless they are asked for by name."""
    table = source.table
    found = [
        one
        for one in source.series
        if one.column in table.labels and str(one.name).casefold() not in spared
    ]
    table.labels = [one.column for one in found]
    source.series = [one for one in source.series if one.column not in table.labels]
    if found and not spared and any(one.rows.timestamps for one in source.series):
        names = listed(one.name or "index" for one in found)
        table.notes.append(f"Left out {names} (labels of rows, beside the dates).")


def _order(sources: list[Source], wanted: list[str] | None) -> list[Any]:
    """Keep the series that are asked for, and return their names."""
    names = [one.name for source in sources for one in source.series]
    if wanted is not None:
        names = [names[j] for j in find_all(names, wanted)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"The name {repeated[0]!r} is duplicated. Give each column its own, or pass header=."
        )
    kept = set(names)
    for source in sources:
        source.series = [one for one in source.series if one.name in kept]
    return names


def _values(source: Source, one: Series) -> np.ndarray:
    table = source.table
    with naming(source.path):
        read = table.text if table.kind(one.column) == "text" else table.numbers
        return read(one.column)[one.rows.places]


def _table(sources: list[Source], options: Options, notes: list[str]) -> Reading:
    parts, titles = [], []
    for source in filter(lambda source: source.series, sources):
        table, groups = source.table, defaultdict(dict)  # type: ignore[var-annotated]
        for one in source.series:
            groups[one.rows][one.name] = _values(source, one)
        for rows, columns in groups.items():
            if rows.timestamps is None:
                if sources[1:] or len(groups) > 1:
                    raise ValueError(f"{source.path}: It has no dates to be joined on. Add them.")
                return Reading(_undated(table, columns), np.zeros(len(table.lines), bool))
            j, where = rows.timestamps.columns[0], f"In {source.path}: " * (len(sources) > 1)
            parts.append(
                DatedPart(rows.timestamps, columns, partial(_cell, where, table, j), rows.places)
            )
            nameless = table.names[j] == "" or rows.timestamps.columns[2:]
            titles.append(None if nameless else table.names[j])
    with naming(files_label([source.path for source in sources])):
        frame, unmatched = joined(parts, options, notes)
    alike = len(set(titles)) == 1 or TIME_NAME.fullmatch(str(titles[0]))
    return Reading(frame.rename_axis(titles[0] if alike else None), unmatched)


def _cell(where: str, table: Columns, j: int, k: int) -> str:
    return where + table.cell(j, k)


def _undated(table: Columns, columns: dict[Any, np.ndarray]) -> pd.DataFrame:
    levels = [pd.Index(table.cells[j], name=table.names[j] or None) for j in table.labels]
    index = pd.MultiIndex.from_arrays(levels) if levels[1:] else next(iter(levels), None)
    return pd.DataFrame(columns, index)
