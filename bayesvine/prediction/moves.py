"""Move a fit's states past later rows, or to the end of another history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..likelihood.appended_rows import check_appended, followed, warn_of_breaks, warn_of_scale
from ..numerics.intervals import Intervals
from ..support.display import counted
from ..support.messages import DataWarning, unused, warn
from ..tables.frames import Table, TableLike
from ..tables.observations import check_time_order
from .fit_mixture import FitMixture
from .model_draws import ModelDraws
from .new_rows import check_values

Move = Callable[[ModelDraws], ModelDraws]

_FORGOTTEN = 100  # rows, after which a recursion owes little to where it started


def _read_rows(mixture: FitMixture, data: TableLike, caller: str) -> dict[Any, Table]:
    """Read rows for each set of margins that the components have."""
    if any(one.model.covariates.timed for one in mixture.components):
        raise ValueError(
            f"{caller} does not take a fit with a term in time in varying= or in a regression. "
            "Fit the longer table, or give the time as a covariate."
        )
    rows, found = mixture.schema.rows(data), {}
    rows.refuse(np.isinf(rows.values), "Values must be finite. Correct it.")
    for one in mixture.components:
        own = rows.matched(one.columns)
        one.model.refuse_gaps(own, Intervals.of_series(own.values))
    for margins, one in {one.model.margins: one for one in mixture.components}.items():
        found[margins] = rows.matched(one.columns)
        check_values(margins, found[margins])
    return found


def mover(mixture: FitMixture, data: TableLike) -> Move:
    """Check rows for `Fit.update`, and return what moves a component past them."""
    appended = _read_rows(mixture, data, "update")
    models = (one.model for one in mixture.components)
    in_time = {(p.margins, id(p.appended_rows)): p for p in models if p.in_time}
    pairs = [(model.seen, appended[model.margins]) for model in in_time.values()]
    for seen, appended_rows in pairs:
        check_appended(seen, appended_rows)
    if pairs:
        warn_of_breaks(*pairs[-1])
    else:
        warn(
            "This fit has no GARCH margins, lags or dynamic dependence, so new rows change none of "
            "its forecasts. To learn from them, fit the longer table.",
            DataWarning,
        )
    joined: dict[Any, Table] = {}  # members that shared their rows go on sharing them

    def move(one: ModelDraws) -> ModelDraws:
        earlier, new = one.model.appended_rows, appended[one.model.margins]
        if (key := (id(earlier), id(new))) not in joined:
            joined[key] = new if earlier is None else followed(earlier, new)
        return replace(one, model=replace(one.model, appended_rows=joined[key]))

    return move


def restarter(mixture: FitMixture, history: TableLike) -> Move:
    """Check a history, and return what puts a component's states at the end of it."""
    tables = _read_rows(mixture, history, "history=")
    in_time = [one.model for one in mixture.components if one.model.in_time]
    if not in_time:
        unused("history", "without GARCH margins, lags or dynamic dependence")
        return lambda one: one
    table = tables[in_time[0].margins]
    check_time_order(table)
    rows = counted(len(table.values), "row")
    if len(table.values) < (lags := max(p.dependence.lags for p in in_time)):
        raise ValueError(
            f"history has {rows}, but the model has {lags} lags. Pass at least {lags}."
        )
    warn_of_scale(in_time[0].data.table, table)
    if len(table.values) < _FORGOTTEN and any(p.recursive for p in in_time):
        warn(
            f"history has only {rows}, so volatilities or moving dependence may still reflect "
            f"their values at the start of the fitted data. Pass {_FORGOTTEN} rows or more.",
            DataWarning,
        )

    def move(one: ModelDraws) -> ModelDraws:
        appended_rows = tables[one.model.margins]
        return replace(one, model=replace(one.model, appended_rows=appended_rows, restarted=True))

    return move
