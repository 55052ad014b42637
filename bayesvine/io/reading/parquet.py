"""Read a Parquet file by the types that it states."""

import io
import json
from typing import Any

import pandas as pd

from .sources import MOST_BYTES, Sheet, TooLargeError, check_shape, plain_cell


def read_parquet(content: bytes) -> Sheet:
    """Return the cells, with the columns' names and those that pandas wrote as an index."""
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > 4 * MOST_BYTES:
        raise TooLargeError(f"It is too large: unpacked, the limit is {MOST_BYTES >> 18} MiB.")
    table = file.read()
    # A plain range is described there, and has no column.
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    labels = [j for j, name in enumerate(names) if name in stored or _is_unnamed_index(name)]
    columns = [_cells(table.schema.field(j), table.column(j)) for j in range(len(names))]
    rows = list(map(list, zip(*columns, strict=True)))
    names = ["" if _is_unnamed_index(name) else name.strip() for name in names]
    return Sheet(rows, list(range(1, len(rows) + 1)), names=names, labels=labels)


def _is_unnamed_index(name: str) -> bool:
    return name.startswith("__index_level_")


def _cells(field: Any, column: Any) -> list[Any]:
    import pyarrow as pa

    if (frequency := _period_frequency(field)) is not None:
        ordinals = [n for chunk in column.chunks for n in getattr(chunk, "storage", chunk).tolist()]
        return [
            "" if n is None else pd.Period(ordinal=n, freq=frequency).start_time.isoformat()
            for n in ordinals
        ]
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_decimal(kind) or pa.types.is_boolean(kind) or pa.types.is_floating(kind):
        return ["" if x is None or x != x else float(x) for x in column.to_pylist()]
    return list(map(plain_cell, column.to_pylist()))


def _period_frequency(field: Any) -> str | None:
    """Periods are counts of their frequency. Arrow knows that only once pandas has told it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return field.type.freq
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(notes[b"ARROW:extension:metadata"])["freq"]
    return None
