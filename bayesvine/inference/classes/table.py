"""A table with groups, from which the model of any of its groups is made."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...compiler.scales import Scale, convert
from ...likelihood.pooled import pooled_model
from ...margins.fitting import FittedColumn, Kind, column_kinds, is_recursive
from ...margins.level_effects import Codes
from ...numerics.intervals import Intervals
from ...prediction.classes.groups import Group
from ...prediction.classes.levels import LevelNetwork
from ...prediction.new_rows import NewRows
from ...support.arrays import Floats
from ...support.messages import DataWarning, warn
from ...tables.frames import Table, listed
from ...tables.observations import check_size, has_levels, warn_of_memory
from ...tables.schema import Schema
from ..arguments import UnstatedMargins
from ..preparation import ModelOptions
from .gaussian import WorkingRows
from .margins import GroupMargin, pooled_column
from .strata import Stratum, normal_scores

_FILLER = "(none)"  # the second variable of a vine, where there is only one column of numbers
_COMMON = 0.2  # the share of one value, from which only a column's normal scores place rows


class GroupedTable:
    """A table whose margins have been fitted to all its rows, which says what its cells are.

    Attributes
    ----------
    pooled
        The model that holds it.
    numeric, fewest
        The columns that are no unordered categories, and the least number of rows in a group.
    """

    def __init__(self, table: Table, options: ModelOptions, censored: Any, covariates: Any) -> None:
        self.numeric = [j for j in range(len(table.columns)) if j not in table.unordered]
        kinds = _kinds(table, options, self.numeric)
        stated = [kind or "ranks" for kind in kinds]
        known = options.read_covariates(covariates, table, stated, 0)
        table, limits, above, kept = options.read_cells(table, censored)
        check_size(table)
        table.refuse(
            ~(limits.exact | limits.missing) & np.isin(range(len(kinds)), table.unordered),
            "Its levels have no order, so none can be censored. Give the level, or NaN.",
        )
        known = None if known is None else known.iloc[kept].reset_index(drop=True)
        discrete, columns = _discrete(table, options, kinds), list[FittedColumn]()
        for j, name in enumerate(table.columns):
            try:
                columns.append(
                    pooled_column(kinds[j], limits.column(j), above[:, j], j in discrete, known)
                )
            except ValueError as error:
                raise ValueError(f"Column {name!r}: {error}") from None
            columns[-1].marginal.warnings.clear()  # it need not fit, as the groups' own do
        warn_of_memory(table)
        marginals, steps, cells = zip(*columns, strict=True)
        self.pooled = pooled_model(table, marginals, steps, Intervals.side_by_side(cells), known)
        self._codes = np.nan_to_num(table.values[:, table.unordered], nan=-1).astype(np.intp)
        self._sizes = {
            k: len(own.numbers) for k, own in table.labelled_columns.items() if not own.ordered
        }
        self._margins = {
            table.columns[j]: GroupMargin.of(kinds[j], columns[j], self._codes, self._sizes)
            for j in self.numeric
        }
        self.fewest = max(20, 2 * len(self.numeric) + 1)

    @cached_property
    def rows(self) -> NewRows:
        """All its rows."""
        return NewRows.fitted(self.pooled)

    @cached_property
    def scales(self) -> tuple[WorkingRows, WorkingRows]:
        """The rows with their ties spread: on the data's scale, and as normal scores."""
        x = np.column_stack(list(map(self._spread, self.numeric)))
        codes, sizes = self._codes, list(self._sizes.values())
        standard = (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)
        return WorkingRows(standard, codes, sizes), WorkingRows(normal_scores(x), codes, sizes)

    def _spread(self, j: int) -> Floats:
        data, x = self.pooled.data, self.pooled.table.values[:, j]
        values, places, counts = np.unique(x, return_inverse=True, return_counts=True)
        # The noise goes by the ranks, so that neither the columns' order nor their units matter.
        w = np.random.default_rng(zlib.crc32(places.astype(np.int64).tobytes())).random(len(x))
        seen = ~np.isnan(values)
        if data.margins.marginals[j].covariate_names or counts[seen].max() > _COMMON * len(x):
            z = convert(data.log_odds.column(j).at(special.logit(w)), Scale.LOGIT, Scale.NORMAL)
            return np.where(np.isnan(x), np.nan, z + 1e-6 * w)
        gaps = np.diff(values[seen])
        widths = np.append(np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]), 0)
        return x + (counts > 1)[places] * widths[places] * (w - 0.5)

    def group(self, stratum: Stratum, codes: Codes, number: int, several: bool) -> Group:
        """Describe a stratum of the latent class ``number``, of which there may be ``several``."""
        table, words, priors = self.pooled.table, [f"class {number}"] * several, []
        for j, allowed, own in zip(table.unordered, stratum.levels, codes.T, strict=True):
            counts = np.bincount(own, minlength=len(allowed)) * allowed
            priors.append(counts / counts.sum())
            labels = table.labelled_columns[table.columns[j]].decoded(
                np.flatnonzero(allowed).astype(float)
            )
            shown = [str(label) for label in labels.sort_values()]
            more = f" and {len(shown) - 3} more" * (len(shown) > 3)
            words += [f"{table.columns[j]}={'/'.join(shown[:3])}{more}"] * (not allowed.all())
        network = LevelNetwork.fit(codes[stratum.rows], priors)
        return Group(", ".join(words) or "all", number, len(stratum.rows), network)

    def arguments(self, rows: Codes, codes: Codes) -> dict[str, Any]:
        """Return those of the model of some rows, whose levels have these ``codes``."""
        table, limits = self.pooled.table, self.rows.limits[rows]
        data = pd.DataFrame(
            limits.series[:, self.numeric], columns=pd.Index(self._margins, tupleize_cols=False)
        )
        censored = {
            table.columns[j]: tuple(
                np.where(own, x[:, j], np.nan) for x in (limits.lower, limits.upper)
            )
            for j in self.numeric
            if (own := ~(limits.exact | limits.missing)[:, j]).any()
        }
        levels = {
            table.columns[j]: pd.Categorical.from_codes(
                own, table.labelled_columns[table.columns[j]].labels
            )
            for j, own in zip(table.unordered, codes[rows].T, strict=True)
            if np.ptp(own)
        }
        margins: dict[Any, Kind] = {
            k: replace(own, categories=tuple(levels)) for k, own in self._margins.items()
        }
        if len(margins) < 2:
            data[_FILLER], margins[_FILLER] = (
                (0.5 + 0.6180339887 * np.arange(len(rows))) % 1,
                "uniform",
            )
        known = self.pooled.covariates
        covariates = {k: x.array[rows] for k, x in known.rows.items() if k in known.used} | levels
        return {
            "data": data,
            "margins": margins,
            "censored": censored,
            "covariates": covariates or None,
        }


def _kinds(table: Table, options: ModelOptions, numeric: list[int]) -> list[Kind | None]:
    """Return each column's kind of margin; None leaves it to the library."""
    if not numeric:
        raise ValueError(
            "Every column is an unordered category, so there is no copula to fit. Add a column of "
            "numbers, or give one of them an order."
        )
    margins, names = options.margins, [table.columns[j] for j in numeric]
    if isinstance(margins, UnstatedMargins):
        return [None] * len(table.columns)
    if isinstance(margins, Mapping):
        margins = dict.fromkeys(set(table.columns) - set(names), "ranks") | dict(margins)
    elif not isinstance(margins, str) and np.iterable(margins) and len(margins) == len(names):
        margins = dict.fromkeys(table.columns, "ranks") | dict(zip(names, margins, strict=True))
    kinds = options.labelled(table, column_kinds(margins, Schema.of(table)), 0)[1]
    if any(map(is_recursive, kinds)):
        raise refusal("GARCH margins")
    stated = [j for j in numeric if not isinstance(kinds[j], UnstatedMargins)]
    return [kind if j in stated else None for j, kind in enumerate(kinds)]


def _discrete(table: Table, options: ModelOptions, kinds: list[Kind | None]) -> list[int]:
    """List the discrete columns, and give a density to ranks that are not among them."""
    found = Schema.of(table).positions([*options.discrete, *table.labelled_columns], "discrete")
    free = [j for j, kind in enumerate(kinds) if kind in (None, "ranks") and j not in found]
    counts = (np.unique(x[~np.isnan(x)], return_counts=True)[1] for x in table.values.T[free])
    if tied := [j for j, own in zip(free, counts, strict=True) if has_levels(own)]:
        names = [table.columns[j] for j in tied]
        warn(
            f"The values of {listed(names)} repeat so often that a group could collapse onto them, "
            f"so they are taken as discrete. To say so yourself, pass discrete={names!r} to Model.",
            DataWarning,
        )
    if ranks := [j for j in free if kinds[j] == "ranks" and j not in tied]:
        warn(
            f"The ranks of {listed(table.columns[j] for j in ranks)} have no density by which to "
            "tell groups apart, so they have kernel margins. Ask for 'kernel', or leave margins "
            "out.",
            DataWarning,
        )
    for j in ranks:
        kinds[j] = "kernel"
    return found + tied


def refusal(option: str) -> ValueError:
    """Say that groups do not go with an option."""
    return ValueError(
        f"A model with classes= or unordered categories cannot have {option}. Leave one out."
    )
