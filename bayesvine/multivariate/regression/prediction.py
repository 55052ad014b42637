"""Predict one column of new rows: what needs no margins, and so a bare copula's predictions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...numerics.intervals import Intervals
from ...numerics.random import inside
from ...support.arrays import Floats
from ...support.checks import as_floats, check_fraction
from ...support.messages import working
from ...tables.conditions import Conditions
from ...tables.frames import Table
from ...tables.schema import Schema
from ..cells.nodes import Integrand
from ..conditional.box_samplers import Box, logit_positions
from ..conditional.probability import copula_limits
from ..spec import CopulaSpec, Drawer
from .conditional import Conditional
from .quantile_tables import SCORES, QuantileTable

NUMBERS = 2**23  # held at a time


def read_levels(quantiles: Any) -> Floats:
    """Check the levels of quantiles."""
    levels = np.atleast_1d(as_floats(quantiles, "quantiles"))
    if levels.ndim > 1 or len(set(levels)) < max(len(levels), 1):
        raise ValueError(
            "quantiles must be a list of distinct probabilities, such as [0.05, 0.95]."
        )
    return np.array([check_fraction(level, "A quantile") for level in levels.tolist()])


def read_rows(schema: Schema, data: Any, j: int) -> Table:
    """Read the rows in which a column is to be predicted."""
    table = schema.rows(data, j)
    table.refuse(np.isinf(table.values), "Values must be finite, or NaN if they are not known.")
    return table


def alike_rows(table: Table, kinds: Any, most: int) -> Iterator[tuple[np.ndarray, Conditions]]:
    """Yield batches of rows that have the same gaps and ``kinds`` of cells, with what they give."""
    gaps = np.isnan(table.values)
    patterns, which = np.unique(np.where(gaps, 2, kinds), axis=0, return_inverse=True)
    most = max(min(most, NUMBERS // (160 * len(table.columns))), 1)
    with working("Predicting", len(gaps)) as advance:
        for k in range(len(patterns)):
            same = np.flatnonzero(which.ravel() == k)
            for rows in np.array_split(same, -(-len(same) // most)):
                seen = {i: table.values[rows, i] for i in np.flatnonzero(~gaps[same[0]]).tolist()}
                yield rows, Conditions(table.columns, seen)
                for _ in rows:
                    advance()


@dataclass(frozen=True, eq=False)
class _BareRow:
    """The `NextRow` of a copula without margins."""

    spec: CopulaSpec
    theta: Floats

    @property
    def drawer(self) -> Drawer:
        return self.spec

    def box(self, given: Conditions, covariates: pd.DataFrame) -> Box:
        return Box(copula_limits(given), self.theta)

    def snap(self, j: int, z: Floats, paths: Any) -> Intervals:
        return Intervals(z, z)

    def integrand(self, ends: Intervals, theta: Floats) -> Integrand:
        return Integrand.over(self.spec, ends, ~ends.exact, theta)


def _uniform(scores: Floats) -> Floats:
    return inside(special.expit(logit_positions(scores)))


def predict_uniform(
    spec: CopulaSpec, theta: Floats, name: Hashable, data: Any, quantiles: Any
) -> Any:
    """See `BaseCopula.predict`."""
    schema, row = Schema(spec.variables), _BareRow(spec, theta)
    j = schema.position(name, "response")
    levels = None if quantiles is None else read_levels(quantiles)
    table = read_rows(schema, data, j)
    replace(table, values=np.nan_to_num(table.values, nan=0.5)).uniform()
    scores = SCORES if levels is None else np.sort(special.ndtri(levels))
    found = np.empty((len(table.values), len(scores)))
    for rows, given in alike_rows(table, 0, NUMBERS // len(scores)):
        found[rows] = Conditional(row, j, given, pd.DataFrame(index=rows)).scores(row, scores)
    if levels is None:
        return pd.Series(QuantileTable.of(_uniform).means(found), table.index, name=name)
    ordered = _uniform(np.maximum.accumulate(found, axis=1))
    return pd.DataFrame(ordered[:, np.argsort(np.argsort(levels))], table.index, levels)
