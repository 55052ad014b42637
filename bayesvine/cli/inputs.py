"""From the command line's text to tables, weights and fits."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from ..io.reading.files import Options
from ..io.reading.portfolios import read_portfolio
from ..io.reading.tables import Reading, read_files
from ..io.saved.loading import load
from ..support.checks import check_choice
from ..support.display import counted
from ..support.messages import DataWarning, warn
from ..tables.categories import Categories
from ..tables.cells import usable_rows
from ..tables.events import above, below, between
from ..tables.frames import Table, listed, row_label
from ..tables.schema import Schema
from .options import is_file

FIT = "fit.nc"
UNMATCHED = "on whose dates not every series has a value"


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


def draws(text: str) -> Any:
    """Read --draws."""
    if text != "auto" and not (text.isdecimal() and int(text) >= 10):
        raise typer.BadParameter(f"--draws has {text!r}. Write auto, or a number of at least 10.")
    return text if text == "auto" else int(text)


def _by_name(values: list[str] | None, schema: Schema) -> dict[Any, float]:
    """Read the NAME=NUMBER pairs of --weights."""
    found = {}
    for text in several(values):
        name, sign, value = (part.strip() for part in text.rpartition("="))
        if not sign or (column := schema.names[schema.spelt(name, "--weights")]) in found:
            raise ValueError(
                f"--weights has {text!r}. Write NAME=NUMBER, once for any of "
                f"{listed(schema.names)}."
            )
        found[column] = _number(value, "--weights")
    return found


def scenario(values: list[str] | None, schema: Schema) -> dict[Any, Any]:
    """Read --given: NAME=VALUE, NAME<VALUE or NAME>VALUE. Both limits make a range."""
    found: dict[int, dict[str, str]] = {}
    for text in several(values):
        match = re.fullmatch(r"(.+?)\s*([<>=])\s*([^<>=]*)", text)
        own = found.setdefault(schema.spelt(match[1], "--given"), {}) if match else {}
        if not match or (own and sorted([*own, match[2]]) != ["<", ">"]):
            raise ValueError(
                f"--given has {text!r}. Write NAME=NUMBER, or in quotes NAME<NUMBER or "
                f"NAME>NUMBER, once for any of {listed(schema.names)}."
            )
        own[match[2]] = match[3]
    return {schema.names[j]: _limits(own, schema.categories_of(j)) for j, own in found.items()}


def _limits(texts: dict[str, str], categories: Categories | None) -> Any:
    known = [] if categories is None else categories.decoded(categories.numbers).tolist()
    labels = {str(label): label for label in known}

    def value(text: str) -> Any:
        if text in labels or (known and isinstance(known[0], str) and not quantiles):
            return labels.get(text, text)
        return _number(text.removeprefix("q") if quantiles else text, "--given")

    kinds = {text.startswith("q") and text not in labels for text in texts.values()}
    if len(kinds) > 1:
        raise ValueError("--given has a value and a quantile for one column. Write both alike.")
    quantiles = kinds.pop() and "=" not in texts
    ends = [value(texts[sign]) for sign in "=><" if sign in texts]
    if "=" in texts:
        return ends[0]
    event: Any = between if len(ends) > 1 else above if ">" in texts else below
    return event(quantile=ends if len(ends) > 1 else ends[0]) if quantiles else event(*ends)


def weights(
    values: list[str] | None, schema: Schema, default: Any = "equal", prices: Any = None
) -> Any:
    """Read --weights. Where they are given by name, a column that is left out is not held.

    ``prices`` are the latest, by which a file's holdings are valued.
    """
    parts = several(values)
    if parts in ([], ["equal"]):
        return "equal" if parts else default
    if values and len(values) == 1 and is_file(values[0]) and not _is_by_name(values[0]):
        return read_portfolio(values[0], list(schema.names), prices)
    if any("=" in part for part in parts):
        return _by_name(values, schema)
    return [_number(part, "--weights") for part in parts]


def _is_by_name(text: str) -> bool:
    return "=" in text and not Path(text).is_file()


def margins(values: list[str] | None, default: str) -> Any:
    """Read --margins."""
    kinds = several(values) or [default]
    return kinds[0] if len(kinds) == 1 else kinds


def read(paths: list[Path], a: Any, columns: list[str] | None, prices: bool) -> Reading:
    """Read files, as the options say."""
    names = "dates", "dayfirst", "decimal", "encoding", "sheet", "header", "field", "by", "timezone"
    codes = tuple(code for code in several(a.na_values) if code != "none") if a.na_values else None
    options = Options(
        sep={"\\t": "\t", "tab": "\t"}.get(a.sep, a.sep),
        prices=prices,
        na_values=codes,
        **{name: getattr(a, name) for name in names},
    )
    return read_files(paths, columns, options)


def without(data: pd.DataFrame, gaps: Any, why: str, prices: bool) -> pd.DataFrame:
    """Leave out some rows, and say so."""
    if days := list(map(row_label, data.index[gaps])):
        spanned = " Returns span those gaps." * prices
        warn(
            f"Left out {counted(len(days), 'row')} {why}: {listed(days, 5)}.{spanned}", DataWarning
        )
    return data[~gaps]


def rows(a: Any) -> pd.DataFrame:
    """Return the rows and columns of the files that the options choose."""
    check_choice(a.missing or "error", "--missing", ["error", "drop", "impute"])
    data, unmatched = read(a.files, a, several(a.columns) or None, a.prices)
    if a.missing == "drop":
        data = without(data, data.isna().any(axis=1), "with missing cells", a.prices)
    elif a.missing is None:
        data = without(data, unmatched, UNMATCHED, a.prices)
    data = data.iloc[-(a.last + a.prices) :] if a.last else data
    if a.missing != "impute" and (gaps := data.isna().to_numpy()).any():
        table = Table.read(data)
        remedy = "Correct it, choose other --columns, or pass --missing drop to use those rows."
        table.refuse(gaps, f"{usable_rows(table, gaps)} {remedy}")
    return data


def saved(path: Path) -> Any:
    """Open a fit or a copula, or the fit in a folder."""
    return load(saved_file(path))


def saved_file(path: Path) -> Path:
    """Return the file that `saved` opens."""
    return path / FIT if path.is_dir() else path


def is_saved(path: Path) -> bool:
    """Tell a saved fit, which is an HDF5 file under any name, from a table."""
    if path.suffix == ".nc" or not path.is_file():
        return path.is_dir() or path.suffix == ".nc"
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
