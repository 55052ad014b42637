"""What every saved file has in common: its version, and how it writes names."""

import datetime
import json
from typing import Any

import pandas as pd

from ..tables.frames import plain
from .files import PathLike, write_text

VERSION = 3  # the newest that this release reads; a file has the oldest that can hold it
MOST_VARIABLES = 2000


class NewerFileError(Exception):
    """A file has a later format than this release knows."""


def stamped(kind: str, version: int = 1, **content: Any) -> dict[str, Any]:
    """Return a document."""
    return {"format": "bayesvine", "version": version, "kind": kind, **content}


def write_copula(path: PathLike, record: dict[str, Any], version: int = 1) -> None:
    """Write the description of a copula."""
    write_text(path, json.dumps(stamped("copula", version, copula=record), allow_nan=False) + "\n")


def check_version(version: Any) -> None:
    """Refuse a format that this release cannot read."""
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version is {version!r:.20}")
    if version > VERSION:
        raise NewerFileError(
            f"was saved by a newer bayesvine, in format version {version}; this one reads up to "
            f"version {VERSION}. Upgrade bayesvine."
        )


def write_name(name: Any) -> Any:
    """Return the name of a variable, a row or a group as JSON can hold it."""
    name = plain(name)
    if isinstance(name, tuple):
        return {"tuple": list(map(write_name, name))}
    if isinstance(name, datetime.datetime):
        return {"timestamp": name.isoformat()}
    if isinstance(name, datetime.date):
        return {"date": name.isoformat()}
    if isinstance(name, pd.Period):
        return {"period": [str(name), name.freqstr]}
    if name is None or name is pd.NA or name != name:
        return None
    if isinstance(name, str | int | float):
        return name
    raise ValueError(
        f"The label {name!r} cannot be saved. Use text, numbers, dates or tuples of those."
    )


def read_name(name: Any) -> Any:
    """Invert `write_name`."""
    if isinstance(name, list):
        raise ValueError("a name is a list")
    if not isinstance(name, dict):
        return name
    ((kind, value),) = name.items()
    readers: dict[str, Any] = {
        "tuple": lambda parts: tuple(map(read_name, parts)),
        "timestamp": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "period": lambda parts: pd.Period(*parts),
    }
    return readers[kind](value)


def read_names(names: Any) -> tuple[Any, ...]:
    """Read the names of the variables."""
    if not isinstance(names, list) or len(names) > MOST_VARIABLES:
        raise ValueError(f"its variables must be a list of at most {MOST_VARIABLES}")
    return tuple(map(read_name, names))
