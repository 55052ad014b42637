"""The commands and their arguments. The work is in `jobs`, which is imported only to do it."""

import atexit
import gc
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from .. import __version__
from . import options as o
from .console import guarded

app = typer.Typer(
    help="Bayesian vine copulas: value at risk and expected shortfall, with their uncertainty.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _do(job: str, arguments: dict[str, Any]) -> None:
    from . import jobs

    getattr(jobs, job)(SimpleNamespace(**arguments))


def _version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder. Default: a new bayesvine-demo.")
    ] = None,
    draws: o.Draws = "auto",
    chains: o.Chains = 4,
    seed: o.Seed = 1,
    json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Fit five currencies' last 1,000 days, and forecast tomorrow's risk."""
    _do("demo", locals())


@app.command()
def fit(
    files: o.Files,
    out: Annotated[Path, typer.Option(help="The folder for the report, the fit and its tables.")],
    prices: o.Prices = False,
    columns: o.Columns = None,
    last: o.Last = None,
    missing: o.Missing = None,
    margins: o.Margins = None,
    families: o.Families = None,
    truncation: o.Truncation = None,
    dynamic: o.Dynamic = False,
    method: Annotated[
        str,
        typer.Option(help="posterior (beside map and mle), average (over many vines), map or mle."),
    ] = "posterior",
    weights: o.Weights = None,
    level: o.Level = None,
    horizon: o.Horizon = 1,
    value: o.Value = None,
    currency: o.Currency = "",
    draws: o.Draws = "auto",
    max_draws: o.MaxDraws = None,
    max_seconds: o.MaxSeconds = None,
    chains: o.Chains = 4,
    seed: o.Seed = 1,
    json: o.Json = False,
    force: o.Force = False,
    dates: o.Dates = True,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    sep: o.Sep = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    header: o.Header = None,
    field: o.Field = None,
    by: o.By = None,
    na_values: o.NaValues = None,
    timezone: o.Timezone = None,
) -> None:
    """Fit a vine to a file, forecast a portfolio's risk, and write a report."""
    _do("fit", locals())


@app.command()
def simulate(
    saved: o.Saved,
    rows: Annotated[
        int, typer.Option("--rows", "-n", "--n", min=1, help="The number of rows.")
    ] = 1000,
    given: o.Given = None,
    out: Annotated[
        Path | None, typer.Option(help="The CSV file. Default: standard output.")
    ] = None,
    seed: o.Seed = 1,
    json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Draw new rows from a saved fit or copula."""
    _do("simulate", locals())


@app.command()
def risk(
    saved: o.Saved,
    weights: o.Weights = None,
    level: o.Level = None,
    horizon: o.Horizon = 1,
    given: o.Given = None,
    update: Annotated[
        list[Path] | None,
        typer.Option(help="Files with later rows, to move past without refitting."),
    ] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Keep that update in the saved fit.")
    ] = False,
    seed: o.Seed = 1,
    json: o.Json = False,
    dates: o.Dates = True,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    sep: o.Sep = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    header: o.Header = None,
    field: o.Field = None,
    by: o.By = None,
    na_values: o.NaValues = None,
    timezone: o.Timezone = None,
) -> None:
    """Forecast VaR and ES from a saved fit; by default for the portfolio given to fit."""
    _do("risk", locals())


@app.command()
def backtest(
    files: o.Files,
    prices: o.Prices = False,
    columns: o.Columns = None,
    last: o.Last = None,
    missing: o.Missing = None,
    margins: Annotated[o.Values, typer.Option(help="As for fit. Default: garch.")] = None,
    families: o.Families = None,
    truncation: o.Truncation = None,
    dynamic: o.Dynamic = False,
    method: Annotated[
        o.Values, typer.Option(help="Any of mle, map, posterior and average. Default: mle.")
    ] = None,
    weights: o.Weights = None,
    level: o.Level = None,
    window: Annotated[int, typer.Option(min=10, help="The rows that each fit uses.")] = 1000,
    refit: Annotated[int, typer.Option(min=1, help="The days between fits.")] = 21,
    expanding: Annotated[bool, typer.Option("--expanding", help="Use all earlier rows.")] = False,
    reselect: Annotated[
        int, typer.Option(min=0, help="Choose the vine afresh every this many fits; 0 is never.")
    ] = 0,
    baselines: Annotated[
        o.Values,
        typer.Option(
            help="Any of historical, garch, gaussian, dcc and ewma. Default: the first three, or "
            "all with --dynamic."
        ),
    ] = None,
    workers: o.Workers = 1,
    checkpoint: Annotated[
        Path | None, typer.Option(help="A folder from which a stopped run resumes.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the tables and a picture.")] = None,
    seed: o.Seed = 1,
    json: o.Json = False,
    force: o.Force = False,
    dates: o.Dates = True,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    sep: o.Sep = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    header: o.Header = None,
    field: o.Field = None,
    by: o.By = None,
    na_values: o.NaValues = None,
    timezone: o.Timezone = None,
) -> None:
    """Forecast each day from the days before it, beside simple baselines."""
    _do("backtest", locals())


@app.command()
def compare(
    files: Annotated[
        list[Path],
        typer.Argument(help="A table, a file for each asset, or saved fits of the same data."),
    ],
    prices: o.Prices = False,
    columns: o.Columns = None,
    last: o.Last = None,
    missing: o.Missing = None,
    margins: o.Margins = None,
    method: Annotated[str, typer.Option(help="mle, map or posterior.")] = "mle",
    fischer: Annotated[
        bool, typer.Option("--fischer", help="Try the 27 copulas of Fischer et al.")
    ] = False,
    workers: o.Workers = 1,
    seed: o.Seed = 1,
    json: o.Json = False,
    dates: o.Dates = True,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    sep: o.Sep = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    header: o.Header = None,
    field: o.Field = None,
    by: o.By = None,
    na_values: o.NaValues = None,
    timezone: o.Timezone = None,
) -> None:
    """Rank a vine and competing copulas on a table, or rank saved fits."""
    _do("compare", locals())


def run() -> None:
    """Run the command line."""
    arguments = o.gathered(sys.argv[1:]) or ["--help"]
    # Imports and compilers make millions of lasting objects, among which a search for cycles
    # takes seconds: by default again and again, and once more as the process ends.
    gc.set_threshold(100_000, 20, 20)
    atexit.register(gc.freeze)
    sys.exit(guarded(lambda: app(arguments, prog_name="bayesvine", standalone_mode=False)))
