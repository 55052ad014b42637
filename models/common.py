"""What the papers' scripts share: their arguments, their data and their printing."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

import bayesvine as bv


class Study(NamedTuple):
    """Log returns, oldest first; whether the run is a short one; and all the arguments."""

    returns: pd.DataFrame
    quick: bool
    arguments: argparse.Namespace


def currencies(*names: str, base: str | None = None) -> pd.DataFrame:
    """Return daily log returns of bundled currencies, priced in euros or in another of them."""
    prices = bv.datasets.load("fx")
    prices = prices if base is None else prices.div(prices[base], axis=0)
    return bv.log_returns(prices[list(names)] if names else prices)


@contextmanager
def study(
    about: str | None, bundled: pd.DataFrame, columns: range, quick: tuple[int, int], **flags: str
) -> Iterator[Study]:
    """Read the command line, and report what is wrong with the data in one line.

    ``columns`` is how many the design can take, and ``quick`` the rows and columns of a short run.
    ``flags`` holds the help of any further options.
    """
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", help="log returns as fractions, oldest first")
    parser.add_argument("--prices", action="store_true", help="the files hold prices")
    parser.add_argument("--columns", help="the columns to use, with commas between")
    parser.add_argument("--last", type=int, help="use only so many of the last returns")
    parser.add_argument("--missing", choices=["error", "drop"], help="what to do with gaps")
    parser.add_argument("--quick", action="store_true", help="a short run on part of the data")
    for name, text in flags.items():
        parser.add_argument(f"--{name}", help=text)
    arguments = parser.parse_args()
    warnings.showwarning = lambda message, *_, **__: _warn(str(message))
    try:
        returns = _read(arguments, bundled)
        if arguments.quick:
            returns = returns.iloc[-quick[0] :, : quick[1]]
        if returns.shape[1] not in columns:
            raise ValueError(
                f"This study takes {columns[0]} to {columns[-1]} columns, not {returns.shape[1]}. "
                f"Choose with --columns from: {', '.join(map(str, returns))}."
            )
        print(f"{len(returns)} returns of {', '.join(map(str, returns))}", flush=True)
        yield Study(returns, arguments.quick, arguments)
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")


@cache
def _warn(message: str) -> None:
    """Print a warning the first time that it comes up."""
    print(f"Warning: {message}", file=sys.stderr, flush=True)


def _read(arguments: argparse.Namespace, bundled: pd.DataFrame) -> pd.DataFrame:
    names = arguments.columns and [name.strip() for name in arguments.columns.split(",")]
    if arguments.last is not None and arguments.last < 1:
        raise ValueError(f"--last is {arguments.last}. Pass a number of rows.")
    if (prices := arguments.prices) and not arguments.files:
        raise ValueError("--prices describes a file. Name one, or leave the flag out.")
    if arguments.files:
        table = bv.read_table(arguments.files, names or None, prices=prices)
    elif unknown := set(names or ()) - set(bundled):
        raise ValueError(f"There is no column {min(unknown)!r}. Choose from: {', '.join(bundled)}.")
    else:
        table = bundled[names] if names else bundled
    gaps = table.isna().any(axis=1)
    if gaps.any() and arguments.missing == "drop":
        _warn(f"Left out the rows with missing cells: {gaps.sum()}.")
        table = table[~gaps]
    table = table.iloc[-(arguments.last + prices) :] if arguments.last else table
    if (gaps := table.isna().any(axis=1)).any():
        row = str(gaps.idxmax()).removesuffix(" 00:00:00")
        raise ValueError(f"The row {row} has a missing cell. Correct it, or pass --missing drop.")
    returns = bv.log_returns(table) if prices else table
    if (large := returns.abs().median() > 0.2).any():
        raise ValueError(
            f"The column {large.idxmax()!r} is too large for returns as fractions. Pass --prices "
            "for prices, or divide percentages by 100."
        )
    return returns


def show(title: str, result: Any, decimals: int = 3) -> None:
    """Print a result under its title."""
    if isinstance(result, pd.DataFrame | pd.Series):
        result = result.to_string(float_format=f"{{:.{decimals}f}}".format, na_rep="-")
    print(f"\n{title}\n{result}", flush=True)


def effort(quick: bool) -> dict[str, int]:
    """Return the arguments of `forecast` that shorten a quick run."""
    return {"paths": 4000, "draws": 10} if quick else {}


def ranked_residuals(returns: pd.DataFrame, kind: bv.margins.Garch) -> pd.DataFrame:
    """Filter each column, and return the ranks of its residuals as copula data."""
    residuals = {name: bv.margins.fit(x, kind).residuals for name, x in returns.items()}
    return bv.pseudo_obs(pd.DataFrame(residuals))
