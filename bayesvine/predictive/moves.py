"""Move a fit's states past later rows, or to the end of another history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..likelihood.sequel import check_sequel, followed, warn_of_breaks, warn_of_scale
from ..support.display import counted
from ..support.messages import DataWarning, unused, warn
from ..tables.frames import Table, TableLike
from ..tables.observations import check_time_order
from .component import Component
from .ensemble import Ensemble
from .new_rows import check_uniform

Move = Callable[[Component], Component]

_FORGOTTEN = 100  # rows, after which a recursion owes little to where it started


def _complete_rows(ensemble: Ensemble, data: TableLike, caller: str) -> dict[Any, Table]:
    """Read rows for each set of margins that the components have."""
    if any(one.predictor.dependence.timed for one in ensemble.components):
        raise ValueError(
            f"{caller} does not take a fit with a term in time in varying=. Fit the longer table, "
            "or give the time as a covariate."
        )
    rows, found = ensemble.schema.rows(data), {}
    rows.refuse(
        ~np.isfinite(rows.values),
        "Each row is needed for the next. Fill it in, or pass only the rows before it.",
    )
    for margins, one in {one.predictor.margins: one for one in ensemble.components}.items():
        found[margins] = rows.matched(one.columns)
        check_uniform(one, found[margins])
    return found


def mover(ensemble: Ensemble, data: TableLike) -> Move:
    """Check rows for `Fit.update`, and return what moves a component past them."""
    sequels = _complete_rows(ensemble, data, "update")
    predictors = (one.predictor for one in ensemble.components)
    in_time = {(p.margins, id(p.sequel)): p for p in predictors if p.in_time}
    pairs = [(predictor.seen, sequels[predictor.margins]) for predictor in in_time.values()]
    for seen, sequel in pairs:
        check_sequel(seen, sequel)
    if pairs:
        warn_of_breaks(*pairs[-1])
    else:
        warn(
            "This fit has no GARCH margins, lags or dynamic dependence, so new rows change none of "
            "its forecasts. To learn from them, fit the longer table.",
            DataWarning,
        )
    joined: dict[Any, Table] = {}  # members that shared their rows go on sharing them

    def move(one: Component) -> Component:
        earlier, new = one.predictor.sequel, sequels[one.predictor.margins]
        if (key := (id(earlier), id(new))) not in joined:
            joined[key] = new if earlier is None else followed(earlier, new)
        return replace(one, predictor=replace(one.predictor, sequel=joined[key]))

    return move


def restarter(ensemble: Ensemble, history: TableLike) -> Move:
    """Check a history, and return what puts a component's states at the end of it."""
    tables = _complete_rows(ensemble, history, "history=")
    in_time = [one.predictor for one in ensemble.components if one.predictor.in_time]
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
    warn_of_scale(in_time[0].data, table)
    if len(table.values) < _FORGOTTEN and any(p.recursive for p in in_time):
        warn(
            f"history has only {rows}, so volatilities or moving dependence may still reflect "
            f"their values at the start of the fitted data. Pass {_FORGOTTEN} rows or more.",
            DataWarning,
        )

    def move(one: Component) -> Component:
        sequel = tables[one.predictor.margins]
        return replace(one, predictor=replace(one.predictor, sequel=sequel, restarted=True))

    return move
