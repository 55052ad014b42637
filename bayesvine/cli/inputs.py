"""From the command line's text to tables, weights and fits."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.loading import load
from ..io.tables import read_table
from ..numerics.checks import check_choice
from ..support.display import counted
from ..support.messages import DataWarning, warn
from ..tables.events import above, below, between
from ..tables.frames import Table, listed, row_label
from ..tables.observations import log_returns

FIT = "fit.nc"


def several(values: list[str] | None) -> list[str]:
    """Split at commas. A value that was given beside others is left whole, commas and all."""
    parts = (
        values[0].split(",")
        if values and len(values) == 1
        else [v.rstrip(",") for v in values or []]
    )
    return [part.strip() for part in parts if part.strip()]


def _number(text: str, flag: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise ValueError(
            f"{flag} has {text!r}, which is not a number. Write it like 0.25."
        ) from None


def levels(values: list[str] | None, default: list[float]) -> list[float]:
    """Read --level."""
    return [_number(text, "--level") for text in several(values)] or default


def _by_name(values: list[str] | None, columns: Any) -> dict[Any, float]:
    """Read the NAME=NUMBER pairs of --weights."""
    names, found = {str(column): column for column in columns}, {}
    for text in several(values):
        name, sign, value = (part.strip() for part in text.rpartition("="))
        if not sign or name not in names or names[name] in found:
            raise ValueError(
                f"--weights has {text!r}. Write NAME=NUMBER, once for any of {listed(names)}."
            )
        found[names[name]] = _number(value, "--weights")
    return found


def scenario(values: list[str] | None, columns: Any) -> dict[Any, Any]:
    """Read --given: NAME=NUMBER, NAME<NUMBER or NAME>NUMBER. Both limits make a range."""
    names: dict[Any, Any] = {str(column): column for column in columns}
    found: dict[Any, dict[str, str]] = {}
    for text in several(values):
        match = re.fullmatch(r"(.*?)\s*([<>=])\s*([^<>=]*)", text)
        name, sign, limit = match.groups() if match else (None, "", "")
        signs = sorted([*found.get(name, ()), sign])
        if name not in names or (len(signs) > 1 and signs != ["<", ">"]):
            raise ValueError(
                f"--given has {text!r}. Write NAME=NUMBER, or in quotes NAME<NUMBER or "
                f"NAME>NUMBER, once for any of {listed(names)}."
            )
        found.setdefault(name, {})[sign] = limit
    return {names[name]: _limits(own) for name, own in found.items()}


def _limits(texts: dict[str, str]) -> Any:
    if "=" in texts:
        return _number(texts["="], "--given")
    kinds = {text.startswith("q") for text in texts.values()}
    if len(kinds) > 1:
        raise ValueError("--given has a value and a quantile for one column. Write both alike.")
    ends = [_number(texts[sign].removeprefix("q"), "--given") for sign in "><" if sign in texts]
    event: Any = between if len(ends) > 1 else above if ">" in texts else below
    return event(quantile=ends if len(ends) > 1 else ends[0]) if kinds.pop() else event(*ends)


def weights(values: list[str] | None, columns: Any, default: Any = "equal") -> Any:
    """Read --weights. Where they are given by name, a column that is left out is not held."""
    parts = several(values)
    if parts in ([], ["equal"]):
        return "equal" if parts else default
    if any("=" in part for part in parts):
        return dict.fromkeys(columns, 0.0) | _by_name(values, columns)
    return [_number(part, "--weights") for part in parts]


def margins(values: list[str] | None, default: str) -> Any:
    """Read --margins."""
    kinds = several(values) or [default]
    return kinds[0] if len(kinds) == 1 else kinds


def read(path: Path, a: Any, columns: list[str] | None) -> pd.DataFrame:
    """Read a file, as the options say."""
    reading = {
        name: getattr(a, name)
        for name in ("dates", "dayfirst", "decimal", "encoding", "sheet", "header")
    }
    return read_table(path, columns, sep={"\\t": "\t", "tab": "\t"}.get(a.sep, a.sep), **reading)


def rows(path: Path, a: Any) -> pd.DataFrame:
    """Return the rows and columns of a file that the options choose."""
    data = read(path, a, several(a.columns) or None)
    if check_choice(a.missing, "--missing", ["error", "drop", "impute"]) == "drop":
        gaps = data.isna().any(axis=1)
        data = data[~gaps]
        if gaps.any():
            spanned = " Returns span those gaps." * a.prices
            days = list(map(row_label, gaps.index[gaps]))
            warn(
                f"Left out {counted(len(days), 'row')} with missing cells: "
                f"{listed(days, 5)}.{spanned}",
                DataWarning,
            )
    data = data.iloc[-(a.last + a.prices) :] if a.last else data
    if a.missing != "impute":
        Table.read(data).refuse(
            data.isna().to_numpy(), "Correct it, choose other --columns, or pass --missing drop."
        )
    return data


def table(path: Path, a: Any) -> pd.DataFrame:
    """Return those, or the returns of their prices."""
    return log_returns(rows(path, a)) if a.prices else rows(path, a)


def saved(path: Path) -> Any:
    """Open a fit or a copula, or the fit in a folder."""
    return load(saved_file(path))


def saved_file(path: Path) -> Path:
    """Return the file that `saved` opens."""
    return path / FIT if path.is_dir() else path
