"""The joint law that a mixture of groups makes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...numerics.intervals import Intervals
from ...support.arrays import Floats
from ...tables.conditions import Conditions
from ...tables.events import Range
from ..drawn_margins import DrawnMargins
from ..joint_law import Draws, Event, JointLaw, Response, ResponseTerm, Simulator
from ..margin import PredictiveMargin
from ..new_rows import NewRows
from .groups import CENTRE, GroupDraws, GroupRows
from .margin import MixedMargin, MixedMarginal
from .simulator import MixtureSimulator
from .weighing import Entries

_NEGLIGIBLE = 1e-6  # a group's share of a row, below which it has no say in a prediction


class MixtureLaw(JointLaw):
    """A mixture of groups under one draw, or under one on each path.

    ``pooled`` makes the margins of the whole table, which serve the unordered categories.
    """

    def __init__(self, groups: Sequence[GroupDraws], pooled: DrawnMargins, draw: Any) -> None:
        self.groups, self.draw, self._pooled, self.model = groups, draw, pooled, pooled.model
        self.columns, self._unordered = self.model.columns, self.model.table.unordered

    def marginal(self, j: int) -> MixedMarginal:
        """Return the margin of a column of numbers; for paths of many draws, the centre's."""
        draw = CENTRE if np.ndim(self.draw) else self.draw
        return MixedMarginal(self.groups, draw, j, self.model.covariates.rows)

    def margin(self, j: int) -> PredictiveMargin:
        if j in self._unordered:
            return self._pooled.under(j, None)
        return MixedMargin(self.columns[j], self.marginal(j), len(self.model.data))

    def rows_of(self, given: Conditions, covariates: pd.DataFrame) -> NewRows:
        """Return the rows in which only some values are known."""
        x = np.full((len(covariates), len(self.columns)), np.nan)
        for j, values in given.values.items():
            x[:, j] = values
        return NewRows(self.model, Intervals.of_series(x), covariates)

    def in_values(self, given: Conditions, covariates: pd.DataFrame) -> Conditions:
        """Turn ranges of quantiles into the centre's values, which all groups and draws share."""
        values, ranges = dict(given.values), dict(given.ranges)
        for j, own in given.ranges.items():
            if not own.quantile:
                continue
            margin = MixtureLaw(self.groups, self._pooled, CENTRE).margin(j).at(covariates[:1])
            if (
                self.model.covariates.used
                and len(covariates.drop_duplicates(self.model.covariates.used)) > 1
            ):
                raise ValueError(
                    "With groups, a range of quantiles takes one value of each covariate. Give the "
                    "range in values."
                )
            lower, upper = (
                None if q in (None, 0, 1) else margin.quantile(special.logit([q])).item()
                for q in (own.lower, own.upper)
            )
            ranges[j] = Range(lower, upper)
            if not own.wide:
                values[j] = np.full(len(covariates), ranges.pop(j).lower)
        return Conditions(given.columns, values, ranges)

    def simulator(
        self, rng: np.random.Generator, threads: int | None, smooth: bool = True
    ) -> Simulator:
        return MixtureSimulator(self, rng, threads, smooth)

    def log_densities(
        self, siblings: Iterable[Self], rows: NewRows, full: bool
    ) -> Iterator[Floats]:
        laws, entries = list(siblings), Entries(self.groups, rows)
        for law, weights in zip(laws, entries.log_weights(_draws(laws)), strict=True):
            total = entries.normalised(weights)[0]
            for j, margin in enumerate(() if full else law.margins):
                own = margin.at(rows.covariates).log_mass(rows.cells.column(j))
                total -= np.where(np.isneginf(total), 0, own)
            yield total

    def probabilities(
        self, siblings: Sequence[Self], event: Event, rng: np.random.Generator, target: float
    ) -> tuple[Floats, float]:
        covariates, draws, union = event.covariates, _draws(siblings), event.union
        given, events = (self.in_values(own, covariates) for own in (event.given, event.ranges))
        named = {
            k: events.ranges[j].upper for k, j in enumerate(self._unordered) if j in events.ranges
        }
        entries = Entries(self.groups, self.rows_of(given, covariates), named)
        weights, errors = entries.given(draws, given, rng, target)
        if not np.isfinite(weights).any():
            raise ValueError(
                "What is given has no probability under this model. Give wider ranges."
            )
        weights[~np.isfinite(weights).any(axis=1)] = weights.max(axis=0)
        shares = special.softmax(weights, axis=1)
        met = entries.codes[:, list(named)] == list(named.values())
        settled = met.any(axis=1) if union else ~met.all(axis=1)
        chances, own = np.full(weights.shape, float(not union)), np.zeros_like(errors)
        numeric = {j: own for j, own in events.ranges.items() if j not in self._unordered}
        if numeric and not settled.all():
            asked = np.where(settled, -np.inf, weights)
            question = Event(replace(events, ranges=numeric), union, given, covariates)
            logs, own = entries.log_chances(draws, asked, question, rng, target)
            chances = np.exp(logs)
        chances[:, settled] = union
        found = np.sum(shares * chances, axis=1)
        # The entries of one cell have the same error, so theirs add up in full.
        spread = shares * np.hypot(chances * own, (chances - found[:, None]) * errors)
        error = np.linalg.norm(np.bincount(entries.groups, spread.mean(axis=0)))
        return found, float(error / found.mean()) if found.any() else 0.0

    def responses(
        self, siblings: Sequence[Self], response: Response
    ) -> Iterator[list[ResponseTerm]]:
        j, given, covariates = response[:3]
        needed, draws = [k for k, own in enumerate(self._unordered) if own == j], _draws(siblings)
        entries = Entries(self.groups, self.rows_of(given, covariates), needed)
        shares = np.array([entries.normalised(own)[1] for own in entries.log_weights(draws)])
        if not (possible := np.bincount(entries.rows, shares.sum(axis=0), entries.count) > 0).all():
            values = ", ".join(
                f"{self.columns[k]!r} {x[possible.argmin()]:g}"
                for k, x in given.values.items()
                if k not in self._unordered
            )
            raise ValueError(
                f"No group gives these values any probability: {values}. Correct them, or choose "
                "wider margins."
            )
        if needed:
            for own in shares:
                found = np.zeros((entries.count, len(self.model.margins.marginals[j].levels)))
                np.add.at(found, (entries.rows, entries.codes[:, needed[0]]), own)
                yield [ResponseTerm(self.margins[j], covariates, found, found.sum(axis=1))]
            return
        streams = [
            stream
            for part, span in zip(entries.parts, entries.spans, strict=True)
            for stream in _terms(part, draws, shares[:, span], response)
        ]
        for terms in zip(*streams, strict=True):
            yield [term for term in terms if term is not None]

    def completions(
        self, siblings: Sequence[Self], rows: NewRows, rng: np.random.Generator
    ) -> Iterator[Floats]:
        draws, entries, n = _draws(siblings), Entries(self.groups, rows), len(rows.values)
        picks = np.array(
            [
                entries.choose(entries.normalised(own)[1], np.arange(n), rng.random(n))
                for own in entries.log_weights(draws)
            ]
        )
        # A draw that rules a row out leaves the choice to one that does not.
        if ((picks := np.where(picks < 0, picks.max(axis=0), picks)) < 0).any():
            raise ValueError(
                "No group gives any probability to what is known of one of the rows. Find it with "
                "log_score, and correct it or choose wider margins."
            )
        x = np.tile(rows.values, (len(draws), 1, 1))
        for number, (part, span) in enumerate(zip(entries.parts, entries.spans, strict=True)):
            group, (table, row) = part.group, np.nonzero(entries.groups[picks] == number)
            codes, w = (
                entries.codes[picks[table, row]],
                rng.random((len(row), len(self._unordered))),
            )
            codes = group.group.levels.drawn(group.tables, draws[table], codes, w)
            x[table[:, None], row[:, None], self._unordered] = codes
            cells, columns = (
                part.cell_of[picks[table, row] - span.start],
                [j for j in group.columns if j >= 0],
            )
            gappy = rows.hidden[row][:, columns].any(axis=1)
            for one, places in group.by_component(draws):
                if not len(used := np.unique(cells[gappy & np.isin(table, places)])):
                    continue
                laws = list(map(group.law, draws[places].tolist()))
                each = one.law(None).completions(laws, part.member_rows(used), rng)
                for place, found in zip(places, each, strict=True):
                    own = gappy & (table == place)
                    x[place, row[own, None], columns] = found[
                        np.searchsorted(used, cells[own]), : len(columns)
                    ]
        return iter(x)


def _draws(laws: Sequence[MixtureLaw]) -> Draws:
    return np.array([law.draw for law in laws], np.intp)


def _terms(
    part: GroupRows, draws: Draws, shares: Floats, response: Response
) -> Iterator[Iterator[ResponseTerm | None]]:
    """Yield a stream for each row's first cell, one for its second, and so on."""
    group, n = part.group, len(response.covariates)
    by_cell = np.array([np.bincount(part.cell_of, own, len(part.rows)) for own in shares])
    places = np.arange(len(part.rows)) - np.searchsorted(part.rows, part.rows)

    def stream(cells: Draws) -> Iterator[ResponseTerm | None]:
        def ask(
            centre: JointLaw, laws: list[JointLaw], own: Draws
        ) -> Iterator[ResponseTerm | None]:
            if not len(used := cells[by_cell[own][:, cells].max(axis=0) > _NEGLIGIBLE]):
                yield from [None] * len(laws)
                return
            rows, covariates = part.rows[used], part.covariates.iloc[used]
            asked = response._replace(
                j=group.columns.index(response.j),
                given=group.conditions(response.given, rows),
                covariates=covariates,
            )
            every = np.zeros(n, np.intp)  # any row may stand in where the weight is 0
            every[rows] = np.arange(len(rows))
            for k, (term,) in zip(own, centre.responses(laws, asked), strict=True):
                weights = np.bincount(rows, by_cell[k, used], n)
                yield ResponseTerm(term.margin, covariates.iloc[every], term.found[every], weights)

        return group.in_order(draws, ask)

    return (stream(np.flatnonzero(places == k)) for k in range(places.max(initial=-1) + 1))
