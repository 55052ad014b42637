"""From the command line's text to tables and fits."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import typer

from ..fits.fit import Fit, mixture_of
from ..io.reading.decisions import Options
from ..io.reading.tables import read_files
from ..io.saved.loading import load
from ..risk.tails import in_returns
from ..support.checks import check_choice
from ..support.display import counted
from ..support.messages import DataWarning, warn
from ..tables.categories import Categories
from ..tables.cells import usable_rows
from ..tables.events import above, below, between
from ..tables.frames import Table, listed, row_label
from ..tables.observations import step_returns, warn_of_spans
from ..tables.schema import Schema

FIT = "fit.nc"
_READING = (
    "dayfirst",
    "decimal",
    "sep",
    "encoding",
    "sheet",
    "header",
    "field",
    "by",
    "timezone",
    "transpose",
)


def several(values: list[str] | None) -> list[str]:
    """Split at commas. A value that was given beside others is left whole, commas and all."""
    parts = (
        values[0].split(",")
        if values and len(values) == 1
        else [v.rstrip(",") for v in values or []]
    )
    return [part.strip() for part in parts if part.strip()]


def number(text: str, flag: str) -> float:
    """Read a number, or a percentage."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise ValueError(
            f"{flag} has {text!r}, which is not a number. Write it like 0.25."
        ) from None


def levels(values: list[str] | None, default: list[float]) -> list[float]:
    """Read --level."""
    return [number(text, "--level") for text in several(values)] or default


def max_rise(a: Any) -> float | None:
    """Read --max-rise."""
    return None if a.max_rise is None else number(a.max_rise, "--max-rise")


def draws(text: str) -> Any:
    """Read --draws."""
    if text != "auto" and not (text.isdecimal() and int(text) >= 10):
        raise typer.BadParameter(f"--draws has {text!r}. Write auto, or a number of at least 10.")
    return text if text == "auto" else int(text)


def classes(text: str | None) -> Any:
    """Read --classes."""
    if text not in (None, "auto") and not (str(text).isdecimal() and int(str(text))):
        raise typer.BadParameter(f"--classes has {text!r}. Write auto, or a number from 1.")
    return text if text in (None, "auto") else int(str(text))


def scenario(
    values: list[str] | None, schema: Schema, returns: str | None = None
) -> dict[Any, Any]:
    """Read --given: NAME=VALUE, NAME<VALUE or NAME>VALUE. Both limits make a range.

    A percentage is a change in the price, whatever the kind of the columns' ``returns``.
    """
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
    return {
        schema.names[j]: _limits(own, schema.categories_of(j), returns) for j, own in found.items()
    }


def _limits(texts: dict[str, str], categories: Categories | None, returns: str | None) -> Any:
    known = [] if categories is None else categories.decoded(categories.numbers).tolist()
    labels = {str(label): label for label in known}

    def value(text: str) -> Any:
        if text in labels or (known and isinstance(known[0], str) and not quantiles):
            return labels.get(text, text)
        found = number(text.removeprefix("q") if quantiles else text, "--given")
        return (
            in_returns(found, returns or "linear")
            if text.endswith("%") and not quantiles
            else found
        )

    kinds = {text.startswith("q") and text not in labels for text in texts.values()}
    if len(kinds) > 1:
        raise ValueError("--given has a value and a quantile for one column. Write both alike.")
    quantiles = kinds.pop() and "=" not in texts
    ends = [value(texts[sign]) for sign in "=><" if sign in texts]
    if "=" in texts:
        return ends[0]
    event: Any = between if len(ends) > 1 else above if ">" in texts else below
    return event(quantile=ends if len(ends) > 1 else ends[0]) if quantiles else event(*ends)


def margins(values: list[str] | None, default: str) -> Any:
    """Read --margins."""
    kinds = several(values) or [default]
    return kinds[0] if len(kinds) == 1 else kinds


def _lines(text: str | None) -> Any:
    """Read --header."""
    if text is None:
        return None
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise typer.BadParameter(f"--header has {text!r}. Write a line's number, or two as 1,2.")
    return list(map(int, text.split(","))) if "," in text else int(text)


def reading_options(a: Any, prices: bool, kept: Mapping[str, Any] | None = None) -> Options:
    """Return the options of reading; where none is given, those that a fit has ``kept``."""
    listed_codes = several(getattr(a, "na_values", None))
    codes = [code for code in listed_codes if code != "none"] if listed_codes else None
    stated = {name: getattr(a, name, None) for name in _READING}
    stated |= {
        "sep": {"\\t": "\t", "tab": "\t"}.get(sep := stated["sep"] or "", sep or None),
        "na_values": codes,
    }
    stated["dates"] = getattr(a, "dates", True) and (several(getattr(a, "time", None)) or None)
    stated["header"] = _lines(stated["header"])
    stated["keep_text"] = getattr(a, "keep_text", False) or None
    own = dict(kept or {}) | {name: value for name, value in stated.items() if value is not None}
    codes = own.pop("na_values", None)
    return Options(prices=prices, na_values=None if codes is None else tuple(codes), **own)


def record_of(options: Options) -> dict[str, Any]:
    """Describe how files were read, so that `reading_options` can read later ones alike."""
    found = {name: getattr(options, name) for name in (*_READING, "dates", "na_values")}
    found["keep_text"] = options.keep_text or None
    return {name: own for name, own in found.items() if own is not None} | {
        "earlier": options.settled
    }


class Data(NamedTuple):
    """The rows of some files, what is modelled of them, and how they were read."""

    rows: pd.DataFrame
    values: pd.DataFrame
    options: Options | None = None


def _left_out(data: pd.DataFrame, missing: str | None, unmatched: np.ndarray) -> np.ndarray:
    gaps = (
        data.isna().any(axis=1).to_numpy() if missing == "drop" else unmatched & (missing is None)
    )
    if days := list(map(row_label, data.index[gaps])):
        why = "with missing cells" if missing else "on whose dates not every series has a value"
        warn(
            f"Left out {counted(len(days), 'row')} {why}: {listed(days, 5)}. --missing impute "
            "would keep them.",
            DataWarning,
        )
    return gaps


def data(a: Any) -> Data:
    """Return the rows and columns of the files that the options choose."""
    check_choice(a.missing or "error", "--missing", ["error", "drop", "impute"])
    options = reading_options(a, a.prices)
    rows, unmatched = read_files(a.files, several(a.columns) or None, options)
    kept = np.flatnonzero(~_left_out(rows, a.missing, unmatched))
    rows = rows.iloc[kept := kept[-(a.last + a.prices) :] if a.last else kept]
    if a.missing != "impute" and (gaps := rows.isna().to_numpy()).any():
        table = Table.read(rows, unordered=True)
        remedy = "Correct it, pass --missing impute, or pass --missing drop to use those rows."
        table.refuse(gaps, f"{usable_rows(table, gaps)} {remedy}")
    if not a.prices:
        return Data(rows, rows, options)
    if options.keep_text:
        raise ValueError(
            "--keep-text cannot go with --prices, as text has no returns. Leave one out."
        )
    returns, steps = step_returns(rows, np.diff(kept))
    warn_of_spans(returns.index, steps)
    return Data(rows, returns, options)


def fitted(path: Path) -> Any:
    """Open a fit, and refuse a bare copula."""
    if not isinstance(found := saved(path), Fit):
        raise ValueError(f"{path} holds a copula without margins. Pass the {FIT} that fit wrote.")
    return found


def later_rows(paths: list[Path], a: Any, fit: Any) -> pd.DataFrame:
    """Read files of a fit's columns, as its own were read."""
    columns = list(mixture_of(fit).columns)
    kept = {"field": fit.attrs.get("field")} | fit.attrs.get("reading", {})
    options = reading_options(a, fit.attrs.get("returns") == "log", kept)
    return read_files(paths, list(map(str, columns)), options).table.set_axis(columns, axis=1)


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
