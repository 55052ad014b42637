"""A model, as far as its likelihood and its predictions need no PyMC."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..compiler.scales import Scale
from ..margins.base import Marginal
from ..multivariate.copula import BaseCopula, spec_of
from ..multivariate.spec import CopulaSpec, Derivatives
from ..numerics.intervals import Intervals
from ..numerics.parameter import Parameter
from ..numerics.parameter_space import ParameterSpace
from ..storage.documents import write_name
from ..storage.labels import write_labels
from ..storage.records import Record
from ..support.arrays import Floats
from ..tables.categories import Categories, restored
from ..tables.cells import copula_table
from ..tables.frames import Table, TableLike, Variables, labelled
from ..tables.schema import Schema
from ..vines.markov import lagged_names
from .appended_rows import followed
from .covariates import Covariates
from .labels import relabelled
from .margins import Margins
from .processes.base import Dependence
from .rows import RowLikelihood, row_likelihood
from .training_data import TrainingData


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A copula, its margins, and the way in which it joins rows; with any data it was fitted to.

    Below, ``values`` holds the copula's parameters, any coefficients of the dependence, and the
    margins' parameters, in that order. A fit estimates the first `size` of them.

    Attributes
    ----------
    training
        The fitted rows. Whatever needs them asks for `data`, which refuses if there are none.
    appended_rows
        Rows after the data that the states have been moved past.
    restarted
        Whether the states start afresh with those rows, and so leave the data out.
    """

    copula: BaseCopula
    schema: Schema
    margins: Margins
    dependence: Dependence
    covariates: Covariates = field(default_factory=Covariates)
    training: TrainingData | None = None
    appended_rows: Table | None = None
    restarted: bool = False

    @classmethod
    def of(
        cls,
        copula: BaseCopula,
        data: TrainingData,
        dependence: Dependence,
        covariates: pd.DataFrame | None = None,
    ) -> ModelSpec:
        """Return the model of some data, under their margins."""
        known = Covariates(covariates, dependence.covariate_names | data.margins.covariate_names)
        return cls(copula, Schema.of(data.table), data.margins, dependence, known, data)

    @property
    def data(self) -> TrainingData:
        """The fitted rows."""
        if self.training is None:
            raise ValueError(
                "This model was not fitted to data, so it has no rows and no likelihood. Fit one "
                "with Model."
            )
        return self.training

    @property
    def columns(self) -> Variables:
        """The names of the columns."""
        return self.schema.names

    @property
    def copula_spec(self) -> CopulaSpec:
        """The copula without its parameter values."""
        return spec_of(self.copula)

    @cached_property
    def rows(self) -> RowLikelihood:
        """The copula's term for each row."""
        return row_likelihood(self.copula_spec, self.dependence, self.data, self.theta(self.start))

    @property
    def nobs(self) -> int:
        """The number of rows of the likelihood."""
        return len(self.data) - self.dependence.lags

    @cached_property
    def case_weights(self) -> Floats:
        """The weight of each of those; they add up to the effective number of rows."""
        return np.ones(self.nobs) if self.data.weights is None else self.data.weights

    @cached_property
    def specification(self) -> dict[str, Parameter]:
        """The parameters that a fit estimates, by name."""
        margins = {
            f"{self.columns[j]}:{name}": parameter
            for j in self.margins.sampled
            for name, parameter in self.margins.marginals[j].specification.items()
        }
        own = self.copula_spec.specification | self.dependence.specification
        return {self.label(name): parameter for name, parameter in own.items()} | margins

    @cached_property
    def column_variables(self) -> Variables:
        """The copula's variables, as they would be named after the data's columns."""
        columns, lags = self.columns, self.dependence.lags
        return lagged_names(columns, lags) if lags else columns

    def label(self, name: str) -> str:
        """Put the columns' names in a label that a copula with numbered variables has made."""
        return relabelled(name, self.copula_spec.variables, self.column_variables)

    def variables_for(self, names: Sequence[Hashable], argument: str) -> Variables:
        """Return the copula's variables that some columns are in the current step.

        Names that are not all columns may be the copula's own, such as numbers or ``"a[t-1]"``.
        """
        schema, own = self.schema, self.copula_spec.variables
        if all(name in own for name in names) and not all(name in schema.names for name in names):
            return tuple(names)
        lagged = dict(zip(self.column_variables, own, strict=True)) if self.dependence.lags else {}
        return tuple(
            lagged[name]
            if name not in schema.names and name in tuple(lagged)
            else own[schema.position(name, argument) - len(schema.names)]
            for name in names
        )

    def in_variables(self, u: TableLike) -> Any:
        """Return copula data that are named by columns under the copula's own names."""
        table, own = Table.read(u, flat="row"), self.copula_spec.variables
        named = table.by_name and set(self.column_variables) <= set(table.columns)
        if not named or self.column_variables == own:
            return u
        return replace(table.matched(self.column_variables), columns=own)

    def edge_for(self, edge: Any) -> Any:
        """Return an edge that is named by columns, as a tuple or as text, in the copula's names."""
        own, columns = self.copula_spec.variables, self.column_variables
        if isinstance(edge, str):
            edges = [*getattr(self.copula, "pairs", ()), *self.dependence.moving_edges()]
            return next((e for e in edges if self.label(str(e)) == edge), edge)
        by_column = np.iterable(edge) and all(name in columns for name in edge)
        return tuple(own[columns.index(name)] for name in edge) if by_column else edge

    @property
    def size(self) -> int:
        """The number of parameters that a fit estimates."""
        return len(self.specification)

    @property
    def effective_parameters(self) -> float:
        """The effective number of those, with what held estimates have used."""
        return (
            self.size - len(self.copula_spec.specification) + self.copula_spec.effective_parameters
        )

    @cached_property
    def space(self) -> ParameterSpace:
        """Where optimisers look for them."""
        marginals = self.margins.marginals
        bijectors = {
            self.slices["coefficients"].start: self.dependence.bijector,
            0: self.copula_spec.bijector,
        }
        own = {self.slices[j].start: marginals[j].bijector for j in self.margins.sampled}
        return ParameterSpace(list(self.specification.values()), {**bijectors, **own})

    @cached_property
    def slices(self) -> dict[str | int, slice]:
        """Where ``"theta"``, the ``"coefficients"`` and each column's margin lie in ``values``."""
        marginals, sampled = self.margins.marginals, self.margins.sampled
        sizes: dict[str | int, int] = {"theta": len(self.copula_spec.specification)}
        sizes["coefficients"] = len(self.dependence.specification)
        order = [*sampled, *(j for j in range(len(marginals)) if j not in sampled)]
        sizes |= {j: len(marginals[j].values) for j in order}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {part: slice(end - sizes[part], end) for part, end in zip(sizes, ends, strict=True)}

    @cached_property
    def start(self) -> Floats:
        """The values of the copula and the margins as they were fitted one after the other."""
        values = np.zeros(max(part.stop for part in self.slices.values()))
        values[self.slices["theta"]] = self.copula.parameters
        values[self.slices["coefficients"]] = self.dependence.first
        for j, marginal in enumerate(self.margins.marginals):
            values[self.slices[j]] = marginal.values
        return values

    def completed(self, estimated: Floats) -> Floats:
        """Append the parameters that a fit does not estimate, to a vector or to rows."""
        rest = self.start[self.size :]
        return np.concatenate(
            [estimated, np.broadcast_to(rest, (*estimated.shape[:-1], len(rest)))], -1
        )

    def by_column(self, values: Floats) -> list[Floats]:
        """Return each margin's part of a vector of values, or of rows of them."""
        return [values[..., self.slices[j]] for j in range(len(self.columns))]

    def theta(self, values: Floats) -> Floats:
        """Return the copula's parameters: one vector, or one for each row of the data."""
        parts = (values[self.slices[part]] for part in ("theta", "coefficients"))
        return self.dependence.parameters(*parts)

    def scores(self, scale: Scale, values: Floats | None = None) -> Floats:
        """Return the copula's data on a scale, by default under the margins as first fitted."""
        by_column = None if values is None else self.by_column(values)
        return self.dependence.inputs(self.data.scores(scale, by_column))

    def copula_data(self, values: Floats | None = None, scale: Scale = Scale.UNIFORM) -> Table:
        """Return the `scores` as a table, with the cells if any is an interval."""
        data, names = self.data, self.copula_spec.variables
        if data.exact:
            return Table(self.scores(scale, values), names)
        ends = data.log_odds if values is None else data.at(self.by_column(values))[1]
        return copula_table(ends, data.hidden, names)

    @property
    def in_time(self) -> bool:
        """Whether a row's distribution depends on the rows before it."""
        return bool(self.dependence.lags) or self.recursive

    @property
    def ordered(self) -> bool:
        """Whether it depends on the row's place in time, in that way or by a covariate."""
        return self.in_time or self.covariates.timed

    @property
    def recursive(self) -> bool:
        """Whether it depends on all the rows before it."""
        return self.dependence.is_recursive or any(m.is_recursive for m in self.margins.marginals)

    def refuse_gaps(self, rows: Table, cells: Intervals) -> None:
        """Refuse the missing or censored cells of later rows that some state could not pass."""
        rows.refuse(
            ~cells.exact & bool(self.dependence.lags),
            "With lags each row is needed for the next, so none can be missing or censored. Fill "
            "it in, or pass only the rows before it.",
        )
        remembered = [
            self.dependence.is_recursive or m.is_recursive for m in self.margins.marginals
        ]
        rows.refuse(
            ~(cells.exact | cells.missing) & remembered,
            "GARCH margins and dynamic dependence step over a missing value, but not a censored "
            "one. Give its value, or pass NaN.",
        )

    def bracketed(self, log_odds: Floats, first: int = 0) -> Floats:
        """Return tables of log-odds over which a state is averaged: one, unless they have gaps."""
        gaps = np.isnan(log_odds).any()
        return self.data.working.bracketed(log_odds, first) if gaps else log_odds[None]

    @cached_property
    def table(self) -> Table:
        """The fitted rows as a table, which is empty if there are none."""
        empty = Table(np.empty((0, len(self.columns))), self.columns)
        return empty if self.training is None else self.training.table

    @cached_property
    def seen(self) -> Table:
        """Those, and after them any that were appended."""
        later = self.appended_rows
        return self.table if later is None else followed(self.table, later)

    @cached_property
    def latest(self) -> Sequence[Marginal]:
        """The margins, with their recursions moved past any appended rows."""
        if self.appended_rows is None:
            return self.margins.marginals
        pairs = zip(self.margins.marginals, self.appended_rows.values.T, strict=True)
        return [marginal.continued(column) for marginal, column in pairs]

    @property
    def history(self) -> Floats:
        """The rows from which the states are worked out."""
        return (
            self.appended_rows.values if self.appended_rows and self.restarted else self.seen.values
        )

    @cached_property
    def block_length(self) -> int:
        """Over how many rows the data depend on each other."""
        return self.dependence.block_length(partial(self.data.scores, Scale.NORMAL))

    @property
    def calibrations(self) -> tuple[str, ...]:
        """What the likelihood's curvature leaves out of the uncertainty."""
        parts = self.data, self.dependence, self.copula_spec
        return tuple(name for part in parts for name in part.calibrations)

    def derivatives(self, estimated: Floats) -> Derivatives | None:
        """Return those of the log-likelihood, if it is a copula's own and has their formulas."""
        if self.rows.integral is not None or self.size > self.slices["theta"].stop:
            return None
        return self.rows.spec.derivatives(self.data.log_odds.upper, estimated, self.case_weights)

    def pointwise(self, values: Floats) -> Floats:
        """Return each row's weighted term of the log-likelihood."""
        loglik, log_odds = self.data.at(self.by_column(values))
        copula = self.rows.pointwise(log_odds, self.theta(values))
        return (copula + loglik[self.dependence.lags :]) * self.case_weights

    def as_given(self, x: Floats, schema: Schema, unrounded: Collection[Hashable] = ()) -> Any:
        """Give drawn rows, whose columns are a schema's, the data's names, labels and types."""
        columns = zip(self.columns, self.schema.categories, self.margins.marginals, strict=False)
        ranked = {
            name: own
            for name, own, marginal in columns
            if own and (marginal.is_ranks or len(marginal.levels))
        }
        return schema.typed(restored(labelled(x, schema.names), ranked), unrounded)

    def record(self) -> Record:
        """Describe the model for a saved file."""
        spec, schema = self.copula_spec, self.schema
        content: dict[str, Any] = {
            "copula": Record(spec.record(self.copula.parameters), spec.version),
            "columns": list(map(write_name, schema.names)),
        }
        content |= self.data.record() | self.dependence.record()
        content |= self.covariates.record(self.dependence.covariate_names)
        if schema.categories:
            kinds = [own and _labels(own) for own in schema.categories]
            content["categories"] = Record({"columns": kinds}, version=2)
        if schema.dtypes:  # older readers pass over it
            content["dtypes"] = [schema.dtypes.get(name) for name in schema.names]
        if schema.passed is not None:  # older readers pass over it
            content["passed"] = list(map(write_name, schema.passed))
        if (later := self.appended_rows) is not None:
            index = None if later.index is None else write_labels(later.index)
            version = 3 if self.in_time and np.isnan(later.values).any() else 2
            content["sequel"] = Record({"data": later.values, "index": index}, version)
        if self.data.weights is None:
            return Record(content)
        return Record(content | {"weights": self.data.weights}, version=2)


def _labels(categories: Categories) -> dict[str, Any]:
    labels, shown = categories.labels, categories.shown
    found = {"labels": None if labels is None else write_labels(labels)}
    return found if shown is None else found | {"shown": write_labels(shown)}
