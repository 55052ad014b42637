"""From a user's table to fitted margins and a copula with first estimates."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..bivariate.pair import PairCopula
from ..compiler.ascent import ASCENT
from ..compiler.scales import Scale
from ..likelihood.covariates import covariates_of
from ..likelihood.margins import JointMargins, Margins, ObservedRows
from ..likelihood.missing import correct_for_missing
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.dynamic.preparation import recursive_copula
from ..likelihood.processes.dynamic.settings import Dynamic
from ..likelihood.processes.lagged import dependence_of
from ..likelihood.processes.selection import VaryingScorer
from ..likelihood.processes.varying import Varying
from ..likelihood.quadrature import recentre_quadrature
from ..likelihood.training_data import CompletedData, TrainingData
from ..margins.base import Marginal
from ..margins.columns import ColumnTask, fit_columns
from ..margins.fitting import Fitter, Kind, column_kinds, covariate_names, is_count
from ..margins.garch.settings import Garch
from ..multivariate.copula import BaseCopula, estimated, rebuilt, spec_of
from ..numerics.intervals import OPEN, Intervals
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from ..support.display import counted
from ..support.filters import keeping_filters
from ..support.messages import DataWarning, unused, warn, working
from ..tables.cells import CellTable, copula_table, read_cells, refuse_missing
from ..tables.frames import Table, TableLike, is_unnamed, listed, row_label, windows
from ..tables.observations import (
    FEWEST_ROWS,
    check_distinct,
    check_size,
    check_time_order,
    heavily_tied,
    warn_of_memory,
)
from ..tables.schema import Schema
from ..tables.weights import read_row_weights
from ..vines.markov import MarkovVine
from ..vines.selection.markov import select_lagged
from ..vines.selection.options import SelectionOptions
from ..vines.selection.response import select_response
from ..vines.selection.select import select_vine
from ..vines.sequential_fit import EdgeScorer
from ..vines.structure import Structure
from ..vines.vine import as_copula
from .arguments import MarginChoice, Variation
from .wide import advise, one_vine_is_poor

_MOST_INTEGRATED = 4  # columns of a time series whose gaps are integrated out


@dataclass(frozen=True)
class ModelOptions:
    """`Model`'s arguments that say how to treat a table."""

    margins: MarginChoice
    joint: bool
    missing: str
    discrete: tuple[Hashable, ...]
    varying: Variation
    lags: int
    stationary: bool
    progress: bool
    dynamic: Dynamic | None = None
    response: Hashable = None
    classes: int | str | None = None

    @keeping_filters
    def prepare(
        self,
        data: TableLike,
        copula: Any,
        censored: Any,
        covariates: Any,
        weights: Any,
        executor: Executor | None = None,
    ) -> ModelSpec:
        """Check everything, fit the margins, and then the copula."""
        copula = as_copula(copula) if is_fixed(copula) else copula
        lags = self._lags(copula)
        table, kinds = matched_to(Table.read(data), self.margins, copula, lags)
        known, given = self.read_covariates(covariates, table, kinds, lags), table
        table, limits, above, kept = self.read_cells(table, censored)
        known = None if known is None else known.iloc[kept].reset_index(drop=True)
        weights = None if weights is None else _row_weights(weights, given, kept, lags)
        known_spec = all(kind == "uniform" for kind in kinds) and is_fixed(copula)
        in_group = any(isinstance(kind, Fitter) for kind in kinds)  # the whole table was checked
        fewest = lags + (2 if known_spec else FEWEST_ROWS)
        check_size(table, fewest, columns=1 if lags else 2, constants=in_group)
        table, kinds = self.labelled(table, kinds, lags)
        if not is_fixed(copula):
            ASCENT.start()  # while the margins are fitted
        with working("Fitting the margins", None, self.progress):
            rows = self._margins(table, limits, above, kinds, lags, known, executor)
        margins, cells = rows.margins, rows.cells
        fitted = TrainingData(table, margins, cells, weights, rows.log_odds)
        if self._completes(margins.marginals, cells):
            fitted = CompletedData.of(fitted)
        self._check(fitted, lags)
        if not (lags or self.dynamic or in_group or any(kind == "uniform" for kind in kinds)):
            warn_of_memory(_less_regressions(fitted))
        u = copula_table(fitted.log_odds, fitted.hidden, table.columns)
        if fitted.exact:
            check_distinct(u)
        if self.dynamic:
            _check_dynamic(fitted, lags, self.varying)
            each = np.ones(len(u.values)) if weights is None else weights
            choose = partial(self._copula, copula, u, 0, weights)
            copula, moving = recursive_copula(copula, self.dynamic, u, each, choose)
            return ModelSpec.of(copula, fitted, moving)
        scorer = None
        if known is not None and self.varying is not None:
            used = slice(None) if weights is None else weights > 0
            z = fitted.scores(Scale.NORMAL)
            scorer = VaryingScorer(self.varying, table.columns, known[used], z[used])
        copula = self._copula(copula, u, lags, weights, scorer)
        if known is None or self.varying is None:
            return recentre_quadrature(ModelSpec.of(copula, fitted, dependence_of(copula), known))
        dependence = Varying(copula, self.varying, known, z)
        if not dependence.simplified and (self.joint or not cells.exact.all()):
            raise ValueError(
                "An edge can depend on its given variables only if their scores are fixed. "
                "Use joint=False, and data without missing, censored or discrete cells."
            )
        return recentre_quadrature(ModelSpec.of(copula, fitted, dependence, known))

    def _check(self, data: TrainingData, lags: int) -> None:
        """Refuse what shows only once the margins are fitted."""
        if lags or self.dynamic or any(own.is_recursive for own in data.margins.marginals):
            check_time_order(data.table)
        if lags and (self.joint or self.varying is not None or not data.cells.exact.all()):
            raise ValueError("A model with lags cannot be joint, vary, or have interval cells.")

    def _is_poor(self, copula: Any, shape: tuple[int, ...]) -> bool:
        """Tell whether one vine is to be selected for a table that is too wide for it."""
        if is_fixed(copula) or self.lags or self.response is not None:
            return False
        return one_vine_is_poor(self.selection(copula, 0), *shape)

    def can_wait(self, copula: Any, shape: tuple[int, ...]) -> bool:
        """Tell whether such a vine may be left to `with_vine`."""
        if self.dynamic or self.varying is not None or not self._is_poor(copula, shape):
            return False
        self.selection(copula, 0).chooser  # noqa: B018 - a bad family is refused at once
        return True

    def with_vine(self, bare: ModelSpec, copula: Any) -> ModelSpec:
        """Give a model the vine that it was prepared without."""
        u = copula_table(bare.data.log_odds, bare.data.hidden, bare.columns)
        copula = self._copula(copula, u, 0, bare.data.weights, None)
        return recentre_quadrature(replace(bare, copula=copula))

    def for_other(self, own: Table, data: TableLike) -> tuple[Table, "ModelOptions"]:
        """Return other rows with the columns in a model's order, and what gives each its margin."""
        table, margins = Table.read(data, unordered=True), self.margins
        if own.passed and isinstance(margins, Sequence) and not isinstance(margins, str):
            margins = dict(zip(own.passed, margins, strict=True))
        if not table.by_name:
            Schema.of(own).warn_of_order("A table without names")
        elif set(table.columns) == set(own.columns) and table.columns != own.columns:
            table = replace(table.matched(own.columns), passed=table.columns)
        return table, replace(self, margins=margins)

    def check_response(self, copula: Any) -> None:
        """Refuse what leaves no vine to build for a response."""
        others = {"a fixed copula": is_fixed(copula), "lags": self.lags, "dynamic=": self.dynamic}
        for name, given in (others | {"varying=": self.varying is not None}).items():
            if given and self.response is not None:
                raise ValueError(
                    f"response= cannot build a vine with {name}. Leave response out: predict "
                    "serves every fit."
                )

    def read_covariates(
        self, covariates: Any, table: Table, kinds: list[Kind], lags: int
    ) -> pd.DataFrame | None:
        """Read those of the table's rows, if anything varies with them."""
        regressed = any(map(covariate_names, kinds))
        if regressed and (lags or self.dynamic):
            raise ValueError(
                f"A regression in a margin cannot go with {'lags' if lags else 'dynamic='}, whose "
                "state would need the covariates of every later row. Leave one of them out."
            )
        if regressed or self.varying is not None:
            return covariates_of(covariates, table)
        if covariates is not None:
            raise ValueError(
                "covariates are given, but nothing varies with them. Pass varying=, or a "
                "margins.Regression."
            )
        return None

    def read_cells(
        self, table: Table, censored: Any
    ) -> tuple[Table, Intervals, np.ndarray, np.ndarray]:
        """Return the rows that are used, what `read_cells` says of them, and their positions."""
        check_choice(self.missing, "missing", ["error", "drop", "impute"])
        (cells, above), kept = read_cells(table, censored), np.arange(len(table.values))
        if self.missing == "error":
            refuse_missing(table, cells, "missing='impute' or missing='drop' to Model")
        elif self.missing == "drop" and cells.missing.any():
            gaps = cells.missing.any(axis=1)
            labels = kept if table.index is None else table.index
            warn(
                f"Left out {counted(gaps.sum(), 'row')} with missing cells: "
                f"{listed(map(row_label, labels[gaps]))}.",
                DataWarning,
            )
            kept = kept[~gaps]
        cells = cells[kept]
        ends = np.where(np.isfinite(cells.upper), cells.upper, cells.lower)
        table = replace(
            table.take(kept), values=np.where(cells.missing, np.nan, ends), restore=None
        )
        return table, cells, above[kept], kept

    def labelled(self, table: Table, kinds: list[Kind], lags: int) -> tuple[Table, list[Kind]]:
        """Give booleans and categories discrete ranks, unless they have a margin of their own."""
        if lags or not table.categories:
            return replace(table, categories=()), kinds
        for_all = isinstance(self.margins, str | Garch)
        kinds = [
            "ranks" if own and (kind == "auto" or (for_all and not is_count(kind))) else kind
            for kind, own in zip(kinds, table.categories, strict=True)
        ]
        return table, kinds

    def _margins(
        self,
        table: Table,
        limits: Intervals,
        above: np.ndarray,
        kinds: list[Kind],
        lags: int,
        covariates: pd.DataFrame | None,
        executor: Executor | None,
    ) -> ObservedRows:
        discrete = Schema.of(table).positions([*self.discrete, *table.labelled_columns], "discrete")
        tasks = []
        for j, (name, kind) in enumerate(zip(table.columns, kinds, strict=True)):
            exact = limits.exact[:, j]
            if kind == "uniform":
                Table(
                    np.where(exact, table.values[:, j], 0.5)[:, None], (name,), table.index
                ).uniform()
            if kind == "ranks" and j not in discrete:
                _warn_of_ties(table.values[exact, j], name)
            # A model with lags takes no steps, so its margins look for none.
            own = limits.column(j), above[:, j], j in discrete
            tasks.append(ColumnTask(name, kind, (*own, not lags, self.joint, covariates)))
        columns = fit_columns(tasks, executor)
        for name, column in zip(table.columns, columns, strict=True):
            if self.joint and (obstacle := column.marginal.joint_obstacle(name)):
                raise ValueError(obstacle)
        marginals, discretisations, each = zip(*columns, strict=True)
        together, cells = JointMargins if self.joint else Margins, Intervals.side_by_side(each)
        rows = ObservedRows(together(marginals, discretisations), cells)
        ends = rows.log_odds
        impossible = (ends.lower >= ends.upper) & (~cells.exact | (np.abs(ends.upper) >= OPEN))
        table.refuse(impossible, "Its margin gives that no probability. Choose another margin.")
        if lags or not cells.missing.any() or self._completes(marginals, cells):
            return rows
        corrected = correct_for_missing(columns, self.progress)
        return ObservedRows(together(corrected, discretisations), cells)

    def _completes(self, marginals: Sequence[Marginal], cells: Intervals) -> bool:
        """Tell whether gaps are drawn, as their integral would be impossible or slow."""
        gaps = cells.missing.any(axis=0)
        if self.joint or not gaps.any() or not (cells.exact | cells.missing).all():
            return False
        return not self._integrates(list(compress(marginals, gaps)), len(gaps))

    def _integrates(self, with_gaps: Sequence[Marginal], columns: int) -> bool:
        in_time = any(own.is_recursive for own in with_gaps)
        return not (self.dynamic or (in_time and columns > _MOST_INTEGRATED))

    def _lags(self, copula: Any) -> int:
        lags = check_count(self.lags, "lags")
        if isinstance(copula, MarkovVine) and lags in (0, copula.lags):
            if self.stationary and not copula.stationary:
                unused("stationary=True", "on a MarkovVine that is not stationary")
            return copula.lags
        if lags and isinstance(copula, BaseCopula | Structure):
            raise ValueError(
                "A fixed copula or structure takes no lags. Pass lags of 1 or more with families "
                "to choose from, or a MarkovVine."
            )
        if self.stationary and not lags:
            raise ValueError(
                "Pass lags of 1 or more with families to choose from, or a MarkovVine."
            )
        return lags

    def _copula(
        self, copula: Any, u: Table, lags: int, weights: Floats | None, scorer: EdgeScorer | None
    ) -> BaseCopula:
        if self._is_poor(copula, u.values.shape):
            advise(len(u.values), len(u.columns), bool(self.dynamic))
        if isinstance(copula, BaseCopula) and isinstance(u, CellTable):
            return rebuilt(copula, *spec_of(copula).estimated_on_cells(u, copula.parameters))
        if isinstance(copula, BaseCopula):
            return estimated(copula, windows(u.values, lags))
        options = replace(self.selection(copula, lags), weights=weights)
        if lags:
            return select_lagged(u, options)
        if self.response is not None:
            return select_response(u, self.response, options)
        if isinstance(options.structure, Structure):  # matched already
            u = replace(u, columns=tuple(options.structure.variables))
        return select_vine(u, options, scorer)

    def selection(self, copula: Any, lags: int) -> SelectionOptions:
        """Return the options that `Model`'s ``copula`` stands for, where that is not fixed."""
        if not isinstance(copula, Mapping):
            copula = {"structure" if isinstance(copula, Structure) else "families": copula}
        what = "A Markov vine" if lags else "A vine"
        options = SelectionOptions.read({"progress": self.progress, **copula}, what)
        return replace(
            options, lags=lags, stationary=self.stationary, wary=options.families is None
        )


def _less_regressions(data: TrainingData) -> Table:
    """Return the table with what a regression leaves in place of its column."""
    regressed = [bool(own.covariate_names) for own in data.margins.marginals]
    if not any(regressed):
        return data.table
    left = np.where(data.cells.missing, np.nan, data.scores(Scale.NORMAL))
    return replace(data.table, values=np.where(regressed, left, data.table.values))


def _check_dynamic(data: TrainingData, lags: int, varying: Variation) -> None:
    if lags or varying is not None:
        other = "lags" if lags else "varying="
        raise ValueError(f"A model with dynamic= cannot have {other} too. Leave one of them out.")
    data.table.refuse(
        ~(data.cells.exact | data.cells.missing),
        "With dynamic=, each row sets the next one's dependence, so no cell can be censored or "
        "discrete. Give its value, or leave dynamic out.",
    )
    if not data.exact:
        raise ValueError("dynamic= takes no missing cells with joint=True. Leave joint out.")


def is_fixed(copula: Any) -> bool:
    """Tell whether `Model`'s ``copula`` leaves nothing to select."""
    return isinstance(copula, BaseCopula | PairCopula)


def matched_to(table: Table, margins: Any, copula: Any, lags: int) -> tuple[Table, list[Kind]]:
    """Put the columns in the order of any variables that are fixed, each with its margin."""
    # With lags, a structure names a window's variables, which selection matches.
    fixed = copula.get("structure") if isinstance(copula, Mapping) and not lags else copula
    if not isinstance(fixed, Structure | BaseCopula):
        return table, column_kinds(margins, Schema.of(table))
    variables = tuple(getattr(fixed, "series", fixed.variables))
    if isinstance(copula, Mapping) and not set(variables) & set(table.columns):
        # Such a structure has always gone by position if it shares no name with the table.
        variables = variables if is_unnamed(table.columns) else tuple(range(len(variables)))
    order, matched = table.bind(variables), table.matched(variables)
    if extra := [name for j, name in enumerate(table.columns) if j not in order]:
        raise ValueError(
            f"The copula has no variable {listed(extra)}. Pass only the columns "
            f"{listed(variables)}."
        )
    if order != sorted(order):
        matched = replace(matched, passed=table.columns)
    elif is_unnamed(table.columns):
        matched = replace(matched, columns=variables)
    if isinstance(margins, Mapping) and set(margins) <= set(matched.columns):
        return matched, column_kinds(margins, Schema.of(matched))
    kinds = column_kinds(margins, Schema(table.columns))  # a list follows the table as passed
    return matched, [kinds[j] for j in order]


def _row_weights(weights: Any, table: Table, kept: np.ndarray, lags: int) -> Floats:
    """Return a weight for each row of the likelihood, from one for each of those or the table's."""
    n = len(kept) - lags
    if np.shape(weights) == (len(table.values),):
        weights = read_row_weights(weights, len(table.values), table.index)[kept][lags:]
    return read_row_weights(weights, n)


def _warn_of_ties(values: np.ndarray, name: Hashable) -> None:
    counts, n = np.unique(values, return_counts=True)[1], len(values)
    if heavily_tied(counts):
        warn(
            f"Column {name!r} has heavy ties: {len(counts)} distinct values in {n} rows, one of "
            f"them {counts.max()} times. Average ranks then bias the dependence. "
            f"Pass discrete=[{name!r}] to Model.",
            DataWarning,
        )
