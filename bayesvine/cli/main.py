"""The commands and their arguments. What does their work is imported only to do it."""

import atexit
import gc
import sys
from importlib import import_module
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
    module, _, name = job.rpartition(".")
    work = getattr(import_module(f".{module or 'jobs'}", __package__), name)
    if status := work(SimpleNamespace(**arguments)):
        raise typer.Exit(status)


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
    copula: o.Copula = "vine",
    families: o.Families = None,
    truncation: o.Truncation = None,
    dynamic: o.Dynamic = False,
    classes: o.Classes = None,
    keep_text: o.KeepText = False,
    method: Annotated[
        str,
        typer.Option(help="posterior (beside map and mle), average (over many vines), map or mle."),
    ] = "posterior",
    weights: o.Weights = None,
    level: o.Level = None,
    horizon: o.Horizon = 1,
    value: o.Value = None,
    currency: o.Currency = "",
    zero_drift: o.ZeroDrift = False,
    max_rise: o.MaxRise = None,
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
    time: o.Time = None,
    transpose: o.Transpose = None,
) -> None:
    """Fit a copula to a file, forecast a portfolio's risk, and write a report."""
    _do("fit", locals())


@app.command()
def inspect(
    files: o.Files,
    prices: o.Prices = False,
    columns: o.Columns = None,
    keep_text: o.KeepText = False,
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
    time: o.Time = None,
    transpose: o.Transpose = None,
) -> None:
    """Show how a file is read, and its first rows. Nothing is fitted."""
    _do("inspecting.inspect", locals())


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
    out: Annotated[
        Path | None, typer.Option(help="A folder for the day's report and the ledger.")
    ] = None,
    var_limit: o.Limit = None,
    es_limit: o.Limit = None,
    value: o.Value = None,
    currency: o.Currency = "",
    zero_drift: o.ZeroDrift = False,
    max_rise: o.MaxRise = None,
    history: Annotated[
        list[Path] | None, typer.Option(help="Files from whose end to start, for a stressed VaR.")
    ] = None,
    force: o.Force = False,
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
    time: o.Time = None,
    transpose: o.Transpose = None,
) -> None:
    """Forecast VaR and ES from a saved fit; by default for the portfolio given to fit."""
    _do("risk_jobs.risk", locals())


@app.command()
def what_if(
    saved: o.Saved,
    trades: Annotated[
        list[str], typer.Option(help="A file of positions to add, or money: A=1000,B=-500.")
    ],
    weights: o.Weights = None,
    level: o.Level = None,
    horizon: o.Horizon = 1,
    currency: o.Currency = "",
    zero_drift: o.ZeroDrift = False,
    max_rise: o.MaxRise = None,
    seed: o.Seed = 1,
    json: o.Json = False,
) -> None:
    """Show how some trades would change VaR and ES."""
    _do("risk_jobs.what_if", locals())


@app.command()
def stress(
    saved: o.Saved,
    scenario: Annotated[
        o.Values, typer.Option(help="A name and its moves: 'devaluation:GBP=-10%,USD=2%'.")
    ] = None,
    replay: Annotated[o.Values, typer.Option(help="A day, or the days FIRST..LAST.")] = None,
    unchanged: Annotated[
        bool,
        typer.Option(
            "--unchanged", help="Leave the other assets as they are, and do not predict them."
        ),
    ] = False,
    history: Annotated[
        list[Path] | None,
        typer.Option(help="Files with the days to replay. Default: the fit's rows."),
    ] = None,
    weights: o.Weights = None,
    currency: o.Currency = "",
    max_rise: o.MaxRise = None,
    seed: o.Seed = 1,
    json: o.Json = False,
) -> None:
    """Show each position's mean gain in stated scenarios, and in past ones."""
    _do("risk_jobs.stress", locals())


@app.command()
def rebalance(
    saved: o.Saved,
    weights: o.Weights = None,
    level: Annotated[str, typer.Option(help="The confidence level of the ES.")] = "0.95",
    horizon: o.Horizon = 1,
    budget: Annotated[
        str | None, typer.Option(help="The new book's net value. Default: the same.")
    ] = None,
    bounds: Annotated[
        str | None, typer.Option(help="LOWER:UPPER for every weight, such as -5%:20%.")
    ] = None,
    group: Annotated[
        o.Values, typer.Option(help="NAME=LOWER:UPPER for a group's net weight.")
    ] = None,
    max_short: Annotated[
        str | None, typer.Option(help="The most that the shorts add up to. Default: none grows.")
    ] = None,
    turnover: Annotated[
        str | None, typer.Option(help="The most that purchases and sales add up to, such as 10%.")
    ] = None,
    costs: Annotated[str | None, typer.Option(help="The share of a trade that it costs.")] = None,
    fixed: Annotated[o.Values, typer.Option(help="The positions that cannot be traded.")] = None,
    target_return: Annotated[str | None, typer.Option(help="The least expected return.")] = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the trades.")] = None,
    currency: o.Currency = "",
    max_rise: o.MaxRise = None,
    seed: o.Seed = 1,
    json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Find the trades that lead to the least expected shortfall."""
    _do("risk_jobs.rebalance", locals())


@app.command()
def backtest(
    files: o.Files,
    prices: o.Prices = False,
    columns: o.Columns = None,
    last: o.Last = None,
    missing: o.Missing = None,
    margins: Annotated[o.Values, typer.Option(help="As for fit. Default: garch.")] = None,
    copula: o.Copula = "vine",
    families: o.Families = None,
    truncation: o.Truncation = None,
    dynamic: o.Dynamic = False,
    method: Annotated[
        o.Values, typer.Option(help="Any of mle, map, posterior and average. Default: mle.")
    ] = None,
    weights: o.Weights = None,
    level: o.Level = None,
    horizon: o.Horizon = 1,
    currency: o.Currency = "",
    max_rise: o.MaxRise = None,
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
    out: Annotated[
        Path | None, typer.Option(help="A folder for the report and its tables.")
    ] = None,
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
    time: o.Time = None,
    transpose: o.Transpose = None,
) -> None:
    """Forecast each day from the days before it, beside simple baselines; or score a ledger."""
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
    time: o.Time = None,
    transpose: o.Transpose = None,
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
