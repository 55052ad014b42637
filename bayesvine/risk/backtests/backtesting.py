"""Refit a model on a moving window, and hold its forecasts against what came next."""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...inference.methods import METHODS
from ...likelihood.labels import alias_of, label_index
from ...numerics.intervals import Intervals
from ...numerics.random import Seed, draw_seed
from ...storage.files import PathLike
from ...support.checks import check_choice, check_count
from ...support.display import counted
from ...support.filters import keeping_filters
from ...support.messages import ConvergenceWarning, DataWarning, unused, warn
from ...support.tasks import run_tasks
from ...tables.cells import refuse_missing
from ...tables.frames import Table, TableLike, row_label
from ...tables.observations import FEWEST_ROWS, check_time_order
from ..ledger import Ledger, ledger_in
from ..rises import check_max_rise
from ..tails import read_levels
from ..units import UNSTATED
from .baselines import UNIVARIATE
from .checkpoint import Checkpoint, fingerprint
from .record import Backtest, Backtests, recorded
from .schedule import Schedule
from .spec import BacktestSpec
from .windows import BASELINES, run_window

_OPTIONS = ("copula", "margins", "prior", "joint", "lags", "stationary", "dynamic", "missing")
_REFUSED = ("varying", "covariates", "censored", "discrete", "response", "classes")
_USUAL = BASELINES[:3]
_BAYES = ("map", "posterior", "average")
_SAMPLER = "draws", "chains", "tune", "method", "calibrate", "target_accept", "max_draws"


@keeping_filters
def backtest(
    data: TableLike,
    weights: Any = "equal",
    level: Any = (0.95, 0.99),
    window: int = 1000,
    refit: int = 21,
    method: str | Iterable[str] = "mle",
    seed: Seed = 0,
    *,
    expanding: bool = False,
    baselines: Iterable[str] = _USUAL,
    reselect: bool | int = False,
    returns: str = UNSTATED,
    paths: int = 2**16,
    sampler: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    positions: Any = None,
    horizon: int = 1,
    max_rise: float | None = None,
    **model: Any,
) -> Any:
    """Forecast each day's VaR and ES from the days before it, and score the forecasts.

    Parameters
    ----------
    data : DataFrame, array or path
        Returns, oldest first. Or the ledger of the morning runs, or its folder: its own forecasts
        are then scored, and no other argument is read.
    weights, level, returns, max_rise
        As for `forecast`. The weights, or a book's amounts, are restored every day. Several
        portfolios share the same fits and paths: give a table with a row for each, or a mapping
        from their names.
    window : int
        How many rows each fit uses. Forecasts begin on the next.
    refit : int
        The number of days between fits. Volatility, lags and dynamic dependence move on every day.
    method : {"mle", "map", "posterior", "average"} or sequence
        How the model is fitted; several stand side by side. ``"average"`` is
        `Model.average_vines`, which grows its trees afresh at each fit.
    seed : int or numpy.random.Generator
        The source of randomness. The numbers do not depend on the executor.
    expanding : bool
        Whether each fit uses all earlier rows.
    baselines : sequence
        Of the portfolio's own return: ``"historical"`` simulation, a ``"garch"``, and RiskMetrics'
        ``"ewma"``. On the model's margins: a ``"gaussian"`` vine, and the Student ``"dcc"``. A
        dynamic model gets all five by default, and any other all but the EWMA and the DCC.
    reselect : bool or int
        Whether the vine is chosen afresh at each fit; or every how many fits. Otherwise the first
        window chooses it.
    paths : int
        The number of Sobol points behind each forecast.
    sampler : mapping, optional
        Arguments of `Model.sample`; by default 2 chains run until they have converged. With
        ``method``, ``tune`` or ``target_accept``, the default is 1,000 draws.
    executor : concurrent.futures.Executor, optional
        Where the windows run.
    checkpoint : path, optional
        A folder that keeps each finished window, so that an interrupted run resumes.
    progress : bool
        Whether to show progress.
    positions : DataFrame, Book or path, optional
        In place of ``weights``, the book as it was held: a row of amounts for each date on which it
        changed, a `Book` with dates, or a ledger. A date's positions are those at its close, so
        they first earn the next day's return. Quantities are valued afresh each day.
    horizon : int
        The number of days over which a loss adds up. The periods do not overlap, and each keeps the
        positions with which it begins.
    **model
        For `Model`: ``copula``, ``margins`` (by default ``"garch"``), ``prior``, ``joint``,
        ``lags``, ``stationary``, ``dynamic`` and ``missing``, which can only be ``"impute"``.

    Returns
    -------
    Backtest or Backtests
        The second for several portfolios.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.load("fx")).loc["2018":"2019", ["USD", "GBP"]]
    >>> model = {"copula": "gaussian", "margins": "normal"}
    >>> result = bv.risk.backtest(returns, window=400, refit=60, baselines="historical", **model)
    >>> result.summary().loc[0.95, ["days", "expected"]]
                days  expected
    model
    mle          110       5.5
    historical   110       5.5
    """
    if ledger := ledger_in(data):
        return recorded(Ledger.open(ledger))
    baselines = BASELINES if baselines is _USUAL and model.get("dynamic") else baselines
    baseline_names = [check_choice(name, "baseline", BASELINES) for name in _several(baselines)]
    options = {"margins": "garch"} | model
    plan = _plan(data, window, expanding, refit, method, options, reselect, sampler, seed)
    table, levels = plan.data, read_levels(level)
    models = *plan.models, *baseline_names
    if not models or check_count(paths, "paths", 1) * (1 - levels.max()) < 1:
        raise ValueError(
            "Name a method or a baseline, and enough paths to reach the highest level."
        )
    if window >= len(table.values):
        raise ValueError(
            f"All {window} rows are in the window, so none is left to forecast. Use a shorter one."
        )
    held, horizon = (
        Schedule.read(table, window, weights, positions, returns),
        check_count(horizon, "horizon", 1),
    )
    check_max_rise(max_rise, held.parts.returns)
    plan = replace(
        plan,
        models=models,
        schedule=held,
        levels=levels,
        paths=paths,
        horizon=horizon,
        max_rise=max_rise,
    )
    if not plan.starts:
        raise ValueError(
            f"No period of {counted(horizon, 'day')} follows both the first window and the first "
            "positions. Pass more returns, or use a shorter window or horizon."
        )
    ends = [end for end in range(plan.starts[0], len(table.values), refit) if plan.days(end)]
    results = _run(plan, ends, executor, checkpoint, progress)
    records = _records(plan, results)
    return (
        records[0] if held.names is None else Backtests(dict(zip(held.names, records, strict=True)))
    )


def _records(plan: BacktestSpec, results: dict[int, dict[str, Any]]) -> list[Backtest]:
    """Put the windows' forecasts end to end, for each portfolio."""
    table, levels, starts, held = plan.data, plan.levels.tolist(), plan.starts, plan.held
    days = _labels(table)[np.add(starts, plan.horizon - 1)]
    risk = np.full((len(held.amounts), len(days), 2, len(plan.models), len(levels)), np.nan)
    for end, found in results.items():
        periods = slice(first := starts.index(plan.days(end)[0]), first + len(plan.days(end)))
        for k, name in enumerate(plan.models):
            if "risk" in found[name]:
                risk[:, periods, :, k] = found[name]["risk"]
    sums = plan.sums(slice(None))
    losses = np.hstack([held.losses(sums[[row]], held.on(row)) for row in starts])
    if unknown := int(np.isnan(losses).any(axis=0).sum()):
        warn(
            f"The loss of {unknown} of the {len(days)} periods is not known, as a return of what "
            "was held is missing. The tests leave those out.",
            DataWarning,
        )
    columns = pd.MultiIndex.from_product([plan.models, levels], names=["model", "level"])
    shared = _parameters(table, results), *_messages(table, results)
    return [
        Backtest(
            pd.Series(realised, days, name="loss"),
            pd.DataFrame(own[:, 0].reshape(len(days), -1), days, columns),
            pd.DataFrame(own[:, 1].reshape(len(days), -1), days, columns),
            *shared,
            plan.horizon,
        )
        for realised, own in zip(losses, risk, strict=True)
    ]


@keeping_filters
def rolling_fits(
    data: TableLike,
    window: int,
    step: int = 21,
    method: str = "mle",
    seed: Seed = 0,
    *,
    expanding: bool = False,
    sampler: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    **model: Any,
) -> pd.DataFrame:
    """Fit one model on a moving window, and return the paths of its parameters.

    Parameters
    ----------
    data, window, method, seed, expanding, sampler, executor, checkpoint, progress, **model
        As for `backtest`, but margins are ranks by default.
    step : int
        The number of rows by which the window moves.

    Returns
    -------
    DataFrame
        A row for each window, by its last day, and a column for each parameter. A window that
        failed is NaN, with a warning.
    """
    plan = _plan(data, window, expanding, step, [method], model, False, sampler, seed)
    results = _run(
        plan, range(window, len(plan.data.values) + 1, step), executor, checkpoint, progress
    )
    _messages(plan.data, results)
    return _parameters(plan.data, results)[method]


def _several(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _plan(
    data: TableLike,
    window: int,
    expanding: bool,
    step: int,
    method: str | Iterable[str],
    options: dict[str, Any],
    reselect: bool | int,
    sampler: Mapping[str, Any] | None,
    seed: Seed,
) -> BacktestSpec:
    for name in options:
        if name in _REFUSED:
            raise ValueError(
                f"A backtest does not take {name}=. Leave it out, or fit each window with Model."
            )
        check_choice(name, "argument of the model", _OPTIONS)
    table = Table.read(data)
    if (
        check_choice(options.get("missing", "error"), "missing in a backtest", ["error", "impute"])
        == "error"
    ):
        refuse_missing(table, Intervals.of_series(table.values), "missing='impute'")
    table.refuse(np.isinf(table.values), "Values must be finite. Correct them.")
    # One layout in memory, here and in every worker, makes sums run in one order.
    table = replace(table, values=np.ascontiguousarray(table.values))
    check_time_order(table)
    if check_count(window, "window", FEWEST_ROWS) > len(table.values):
        raise ValueError(
            f"The window is {window}, but there are {len(table.values)} rows. Use a shorter one."
        )
    for name in sampler or ():
        check_choice(name, "key of sampler", _SAMPLER)
    methods = tuple(check_choice(name, "method", METHODS) for name in _several(method))
    if sampler and "posterior" not in methods:
        unused("sampler", "unless method includes 'posterior'")
    if options.get("prior") is not None and not set(methods) & set(_BAYES):
        unused("prior", "unless method includes 'map', 'posterior' or 'average'")
    every = (
        int(reselect)
        if isinstance(reselect, bool | np.bool_)
        else check_count(reselect, "reselect")
    )
    step = check_count(step, "The step between fits", 1)
    return BacktestSpec(
        table,
        window,
        bool(expanding),
        step,
        methods,
        options,
        every if every > 1 else bool(every),
        dict(sampler or {}),
        draw_seed(seed),
    )


def _run(
    plan: BacktestSpec,
    ends: Sequence[int],
    executor: Executor | None,
    folder: PathLike | None,
    progress: bool,
) -> dict[int, dict[str, Any]]:
    data = [plan.data.values, plan.data.columns]
    identity = {"settings": fingerprint(plan.settings())}
    # No hash sees all that a prior's code refers to, so a compiled model serves one run only.
    plan = replace(plan, digest=uuid.uuid4().hex, threads=None if executor is None else 1)
    model = None
    if set(plan.models) - set(UNIVARIATE):
        from ...inference.model import fitting_of

        first = plan.model(ends[0])  # a mistake in the arguments is an error, not a failure
        if "average" in plan.models:
            fitting_of(first).averaging()
        # Releases that took such columns by position, or as plain numbers, had other results.
        own = (model := fitting_of(first).whole).table
        data += [[own.columns, list(own.labelled_columns)]] * bool(own.passed or own.categories)
    identity = {"data": fingerprint(data)} | identity
    probes = {}
    if (
        folder is not None
        and callable(plan.options.get("prior"))
        and set(plan.models) & set(_BAYES)
    ):
        probes["prior"] = fitting_of(plan.model(ends[0])).compiled.own.graph.signature()
    store = None if folder is None else Checkpoint(folder, identity, probes)
    results = {end: found for end in ends if store and (found := store.read(end))}
    left = [end for end in ends if end not in results]
    for k, found in run_tasks(
        partial(run_window, plan), left, executor, "Fitting windows", progress
    ):
        results[left[k]] = found
        if store:
            store.write(left[k], found)
    if model is not None:  # a checkpoint holds the copula's own labels
        labels = {alias_of(label): label for label in model.specification}
        for one in (one for found in results.values() for one in found.values()):
            pairs = one.get("parameters", {}).items()
            one["parameters"] = {labels.get(k) or model.label(k): x for k, x in pairs}
    return dict(sorted(results.items()))


def _labels(table: Table) -> pd.Index:
    return pd.RangeIndex(len(table.values)) if table.index is None else table.index


def _parameters(table: Table, results: dict[int, dict[str, Any]]) -> pd.DataFrame:
    days = _labels(table)[[end - 1 for end in results]]
    frames, labels = {}, dict[str, str]()
    for name in (name for name in next(iter(results.values())) if name in METHODS):
        rows = [found[name].get("parameters", {}) for found in results.values()]
        frames[name] = pd.DataFrame(rows, days)
        labels |= {label: label for row in rows for label in row}
    if not frames:
        return pd.DataFrame(index=days)
    joined = pd.concat(frames, axis=1, names=["model", "parameter"])
    columns: Any = joined.columns
    known = label_index((labels[label] for label in columns.levels[1]), "parameter")
    return joined.set_axis(columns.set_levels(known, level=1), axis=1)


def _messages(
    table: Table, results: dict[int, dict[str, Any]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Collect the windows' errors and warnings, and warn of each kind once."""
    entries = [
        (_labels(table)[end - 1], *item) for end, found in results.items() for item in found.items()
    ]
    failures = [(day, name, found["error"]) for day, name, found in entries if "error" in found]
    warnings = [
        (day, name, text) for day, name, found in entries for text in found.get("warnings", ())
    ]
    for rows, verb in (failures, "failed, and have no result"), (warnings, "gave warnings"):
        if rows:
            count, (day, name, text) = len({row[:2] for row in rows}), rows[0]
            warn(
                f"{count} of {len(entries)} fits {verb}. "
                f"The first is {name} on {row_label(day)}: {text}",
                ConvergenceWarning,
            )
    columns = ["day", "model", "message"]
    return pd.DataFrame(failures, columns=columns), pd.DataFrame(warnings, columns=columns)
