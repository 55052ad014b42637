"""Complete the missing and censored cells of a table under a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..numerics.random import apportioned
from ..support.arrays import Floats
from ..support.messages import working
from ..tables.dtypes import as_dtype
from ..tables.foreign import with_row_labels
from ..tables.frames import Table
from .fit_mixture import FitMixture
from .model_draws import ModelDraws
from .new_rows import NewRows


def check_imputable(mixture: FitMixture) -> None:
    """Refuse a fit in which later rows say something of a gap."""
    if any(one.model.in_time for one in mixture.components):
        raise ValueError(
            "impute does not take a fit with GARCH margins, lags or dynamic dependence, where the "
            "rows around a gap bear on it. A posterior's imputed has draws of its own gaps."
        )


def imputed_tables(
    mixture: FitMixture, data: Any, count: int, covariates: Any, rng: np.random.Generator
) -> list[Any]:
    """See `Fit.impute`."""
    if data is None and covariates is not None:
        raise ValueError("The fitted rows have their own covariates. Pass rows too, or neither.")
    table = mixture.table if data is None else mixture.schema.rows(data)
    counts, tables = apportioned(mixture.probabilities, count, rng.random()), []
    with working("Imputing", count) as advance:
        for one, own in zip(mixture.components, counts.tolist(), strict=True):
            if not own:
                continue
            if data is None:
                rows = NewRows.fitted(one.model)
            else:
                rows = NewRows.read(one.model, table, None, covariates)
            for x in _completions(one, rows, own, rng):
                tables.append(_as_given(mixture, x[:, mixture.order(one)], table, data))
                advance()
    return [tables[k] for k in rng.permutation(count)]


def _completions(one: ModelDraws, rows: NewRows, count: int, rng: np.random.Generator) -> Any:
    if not (gappy := rows.hidden.any(axis=1)).any():
        yield from (rows.values.copy() for _ in range(count))
        return
    centre = one.law(None)
    own = NewRows(one.model, rows.limits[gappy], rows.covariates[gappy])
    draws = np.resize(rng.permutation(one.answering), count).tolist()
    for found in centre.completions(list(map(one.law, draws)), own, rng):
        (x := rows.values.copy())[gappy] = found
        yield x


def _as_given(mixture: FitMixture, x: Floats, table: Table, data: Any) -> Any:
    """Put completed rows in the form of the user's own, or of the fitted ones."""
    schema = mixture.schema
    gaps = np.isnan(table.values)
    halves = ((x % 1 != 0) & ~gaps).any(axis=0)  # new rows need not have the data's types
    filled = mixture.model.as_given(x, schema, [schema.names[j] for j in np.flatnonzero(halves)])
    frame, restore = with_row_labels(data)
    if not isinstance(frame, pd.DataFrame):
        if table.index is None:
            return np.asarray(filled) if data is None else x.reshape(np.shape(data))
        return pd.DataFrame(filled).set_axis(table.index)[list(schema.passed or schema.names)]
    filled, frame = pd.DataFrame(filled).set_axis(frame.index), frame.copy()
    by_name = set(schema.names) <= set(frame.columns)
    for j in np.flatnonzero(gaps.any(axis=0)).tolist():
        place = frame.columns.get_loc(schema.names[j]) if by_name else j
        frame.isetitem(place, as_dtype(filled.iloc[:, j], frame.dtypes.iloc[place]).array)
    return frame if restore is None else restore(frame)
