"""What some rows, or what is given of them, say about their group and their levels."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...margins.level_effects import Codes
from ...support.arrays import Floats
from ...tables.conditions import Conditions
from ..joint_law import Draws, Event, JointLaw
from ..new_rows import NewRows
from .groups import MOST_CELLS, GroupDraws, GroupRows
from .levels import chosen


class Entries:
    """The entries of some rows in all groups, end to end.

    Attributes
    ----------
    parts, spans
        Each group's own, and where those lie.
    rows, codes, groups
        The row, the levels and the group of each entry.
    """

    def __init__(
        self,
        groups: Sequence[GroupDraws],
        rows: NewRows,
        needed: Collection[int] = (),
        most: int = MOST_CELLS,
    ) -> None:
        self.parts, self.count = (
            [GroupRows(own, rows, needed, most) for own in groups],
            len(rows.values),
        )
        self.rows, self.codes, _ = map(
            np.concatenate, zip(*(p.entries for p in self.parts), strict=True)
        )
        sizes = [len(part.entries.rows) for part in self.parts]
        self.groups, ends = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes).tolist()
        self.spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    def log_weights(self, draws: Draws) -> Iterator[Floats]:
        """Yield each entry's log-density under each draw."""
        return map(np.concatenate, zip(*(p.log_weights(draws) for p in self.parts), strict=True))

    def normalised(self, log_weights: Floats) -> tuple[Floats, Floats]:
        """Return each row's log-density, and each entry's share of it: 0, if there is none."""
        top = np.full(self.count, -1e300)
        np.maximum.at(top, self.rows, log_weights)
        totals = np.bincount(self.rows, own := np.exp(log_weights - top[self.rows]), self.count)
        with np.errstate(divide="ignore"):
            return top + np.log(totals), own / np.maximum(totals, 1e-300)[self.rows]

    def choose(self, shares: Floats, rows: Codes, w: Floats) -> Codes:
        """Choose an entry of each of some rows, by a uniform; or -1, where none has a share."""
        order, possible = (
            np.argsort(self.rows, kind="stable"),
            np.bincount(self.rows, shares, self.count) > 0,
        )
        found, runs, some = np.full(len(rows), -1), np.cumsum(possible) - 1, possible[rows]
        found[some] = order[chosen(shares[order], runs[rows[some]], w[some])]
        return found

    def log_chances(
        self,
        draws: Draws,
        log_weights: Floats,
        event: Event,
        rng: np.random.Generator,
        target: float,
    ) -> tuple[Floats, Floats]:
        """Return the log-probability of an event's numeric ranges, and its relative error.

        Both are by draw and entry, as ``log_weights`` are. Where those are 0, nothing is asked.
        """
        chances, errors = np.zeros((2, *log_weights.shape))
        for part, span in zip(self.parts, self.spans, strict=True):
            group, ranges = part.group, part.group.conditions(event.ranges)
            for cell, row in enumerate(part.rows.tolist()):
                own = span.start + np.flatnonzero(part.cell_of == cell)
                asked = np.flatnonzero(np.isfinite(log_weights[:, own]).any(axis=1))
                given, covariates = (
                    group.conditions(event.given, [row]),
                    part.covariates.iloc[[cell]],
                )
                for one, places in group.by_component(draws[asked]):
                    laws = list(map(group.law, draws[asked[places]].tolist()))
                    centre = one.law(None) if len(laws) > 1 else laws[0]
                    centre = centre if centre.possible(given, covariates).all() else laws[0]
                    question = _attainable(centre, Event(ranges, event.union, given, covariates))
                    if question is not None:
                        here = np.ix_(asked[places], own)
                        found, errors[here] = centre.probabilities(laws, question, rng, target)
                        chances[here] = found[:, None]
        with np.errstate(divide="ignore"):
            return np.log(chances), errors

    def given(
        self, draws: Draws, given: Conditions, rng: np.random.Generator, target: float
    ) -> tuple[Floats, Floats]:
        """Return the log-weights of entries whose rows are the given values, inside the ranges."""
        weights = np.array(list(self.log_weights(draws)))
        if not given.ranges:
            return weights, np.zeros_like(weights)
        ranges = replace(given, values={})
        event = Event(ranges, False, replace(given, ranges={}), pd.DataFrame())
        chances, errors = self.log_chances(draws, weights, event, rng, target)
        return weights + chances, errors


def _attainable(law: JointLaw, event: Event) -> Event | None:
    """Leave out the ranges that what is given rules out in one group, though not in others."""
    kept = dict(event.ranges.ranges)
    for j in kept.keys() & event.given.ranges.keys():
        margin = law.margins[j].at(event.covariates)
        one, other = margin.event(kept[j]), margin.event(event.given.ranges[j])
        if max(one.lower, other.lower) >= min(one.upper, other.upper):
            del kept[j]
    if not kept or not (event.union or len(kept) == len(event.ranges.ranges)):
        return None
    return event._replace(ranges=replace(event.ranges, ranges=kept))
