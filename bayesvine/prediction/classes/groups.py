"""One group of a mixture under each of its draws, and rows as that group sees them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ...likelihood.model_spec import ModelSpec
from ...margins.level_effects import Codes
from ...numerics.intervals import Intervals
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats
from ...tables.conditions import Conditions
from ..fit_mixture import FitMixture
from ..joint_law import Draws, JointLaw
from ..model_draws import ModelDraws
from ..new_rows import NewRows
from .levels import LevelNetwork

T = TypeVar("T")
CENTRE = -1  # as a draw
MOST_CELLS = 256  # combinations of levels that are summed over; of more, a sample is taken


class Group(NamedTuple):
    """Rows of one latent class, ``number``, whose levels have a copula and margins in common."""

    label: str
    number: int
    size: int
    levels: LevelNetwork


@dataclass(frozen=True, eq=False)
class GroupDraws:
    """A group with its fit, the ``member``. Arrays have an entry for each draw, and the centre.

    Attributes
    ----------
    pooled
        The model that holds the whole table.
    shares, tables
        The group's probability, and those of its levels.
    components, draws
        Which of the member's components each draw has, and which draw of that.
    """

    group: Group
    member: FitMixture
    pooled: ModelSpec
    shares: Floats
    tables: Sequence[Floats]
    components: Draws
    draws: Draws

    @classmethod
    def of(
        cls,
        group: Group,
        member: FitMixture,
        pooled: ModelSpec,
        shares: Floats,
        rng: np.random.Generator,
    ) -> GroupDraws:
        """Pair each of the ``shares`` but the last with a random draw of the member."""
        count, place = len(shares) - 1, member.components.index
        each = [(place(one), k) for one, own in member.draws(max(count, 1)) for k in own.tolist()]
        picks = np.resize(rng.permutation(each), (count, 2))
        picks = np.vstack([picks, [place(member.top_component), CENTRE]])
        return cls(group, member, pooled, shares, group.levels.tables(count, rng), *picks.T)

    @cached_property
    def columns(self) -> list[int]:
        """The place in the table of each of the member's columns; -1 for one that only fills up."""
        names = self.pooled.columns
        return [names.index(name) if name in names else -1 for name in self.member.columns]

    def shifting(self, names: Collection[Any] | None = None) -> list[int]:
        """List the categories that move its margins, or those among some covariates' ``names``."""
        table = self.pooled.table
        names = self.member.model.covariates.used if names is None else names
        return [k for k, j in enumerate(table.unordered) if table.columns[j] in names]

    def covariates(self, own: pd.DataFrame, rows: Codes, codes: Codes) -> pd.DataFrame:
        """Return the member's covariates: those of some rows of the user's, and these levels."""
        table, found = self.pooled.table, {name: x.array[rows] for name, x in own.items()}
        for k in self.shifting():
            labels = self.pooled.table.labelled_columns[
                name := table.columns[table.unordered[k]]
            ].labels
            found[name] = pd.Categorical.from_codes(np.maximum(codes[:, k], 0), labels)
        return pd.DataFrame(found, range(len(rows)))

    def conditions(self, given: Conditions, rows: Any = slice(None)) -> Conditions:
        """Keep what is given of the member's columns, in some rows."""
        values = {k: given.values[j][rows] for k, j in enumerate(self.columns) if j in given.values}
        ranges = {k: given.ranges[j] for k, j in enumerate(self.columns) if j in given.ranges}
        return Conditions(self.member.columns, values, ranges)

    def law(self, draw: int) -> JointLaw:
        """Return the member's law under one draw."""
        own = int(self.draws[draw])
        return self.member.components[self.components[draw]].law(None if own == CENTRE else own)

    def by_component(self, draws: Draws) -> Iterator[tuple[ModelDraws, Draws]]:
        """Yield each component that some draws have, with the places of those."""
        own = self.components[draws]
        return ((self.member.components[k], np.flatnonzero(own == k)) for k in np.unique(own))

    def in_order(
        self, draws: Draws, ask: Callable[[JointLaw, list[JointLaw], Draws], Iterable[T]]
    ) -> Iterator[T]:
        """Yield an answer for each draw. A component is asked for all its own at once."""
        streams: dict[int, Iterator[T]] = {}
        for one, places in self.by_component(draws):
            found = ask(one.law(None), list(map(self.law, draws[places].tolist())), places)
            streams |= dict.fromkeys(places.tolist(), iter(found))
        return (next(streams[k]) for k in range(len(draws)))


class GroupRows:
    """Some rows, each with every way to fill in its levels: an *entry*.

    Entries that differ only in levels that leave the margins alone make one *cell*.

    Attributes
    ----------
    entries, cell_of
        The entries by row, and the cell of each.
    rows, covariates
        The row of each cell, and its covariates.
    """

    def __init__(
        self, group: GroupDraws, rows: NewRows, needed: Collection[int] = (), most: int = MOST_CELLS
    ) -> None:
        self.group, self._source, shifting = group, rows, group.shifting()
        codes = np.nan_to_num(rows.values[:, group.pooled.table.unordered], nan=-1).astype(np.intp)
        self.entries = entries = group.group.levels.completions(codes, {*needed, *shifting}, most)
        first, cell_of = distinct_rows(np.c_[entries.rows, entries.codes[:, shifting]])
        order = np.argsort(first)
        self.cell_of, self.rows = np.argsort(order)[cell_of], entries.rows[first[order]]
        self.covariates = group.covariates(rows.covariates, self.rows, entries.codes[first[order]])

    def member_rows(self, cells: Any = slice(None)) -> NewRows:
        """Return some cells as rows of the member."""
        top, columns = self.group.member.top_component, self.group.columns
        limits = self._source.limits[self.rows[cells]]
        ends = (
            np.where(np.less(columns, 0), 0.5, x[:, columns]) for x in (limits.lower, limits.upper)
        )
        return NewRows(top.model, Intervals(*ends), self.covariates.iloc[cells])

    def log_weights(self, draws: Draws) -> Iterator[Floats]:
        """Yield each entry's joint log-density with the group, under each draw."""
        group, entries = self.group, self.entries
        for draw, own in zip(draws.tolist(), self._log_densities(draws), strict=True):
            levels = group.group.levels.log_pmf(group.tables, draw, entries.codes) + entries.offset
            yield np.log(group.shares[draw]) + levels + own[self.cell_of]

    def _log_densities(self, draws: Draws) -> Iterable[Floats]:
        source, columns = self._source, [j for j in self.group.columns if j >= 0]
        if not len(self.rows) or source.cells.missing[:, columns].all():
            return [np.zeros(len(self.rows))] * len(draws)
        rows, steps = self.member_rows(), ~(source.cells.exact | source.hidden)[self.rows]
        # A value that has a probability in the table owes none of it to a density.
        absent = (steps[:, columns] & rows.cells.exact[:, : len(columns)]).any(axis=1)
        found = self.group.in_order(draws, lambda own, laws, _: own.log_densities(laws, rows, True))
        return (np.where(absent, -np.inf, own) for own in found)
