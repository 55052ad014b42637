"""Draw rows from a mixture of groups: first each row's group and levels, and then its numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...likelihood.model_spec import ModelSpec
from ...margins.level_effects import Codes
from ...multivariate.conditional.boxes import TARGET
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats
from ...tables.conditions import Conditions
from ..joint_law import Draws
from ..new_rows import NewRows
from .groups import CENTRE, MOST_CELLS, GroupDraws
from .levels import chosen
from .weighing import Entries

_FEW = 4  # distinct rows, which are weighed under all draws at once
_ENTRIES = 2**12  # of one group, for so few rows


class Mixture(Protocol):
    """What is needed of a `MixtureLaw`."""

    groups: Sequence[GroupDraws]
    model: ModelSpec
    draw: Any

    def rows_of(self, given: Conditions, covariates: pd.DataFrame) -> NewRows: ...

    def in_values(self, given: Conditions, covariates: pd.DataFrame) -> Conditions: ...


class MixtureSimulator(NamedTuple):
    """Its rows owe nothing to each other, so it has no state."""

    law: Mixture
    rng: np.random.Generator
    threads: int | None
    smooth: bool

    def step(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Turn a row of independent uniforms for each path into its next values."""
        law, unordered, x = self.law, self.law.model.table.unordered, np.empty(w.shape)
        covariates = covariates if covariates.shape[1] else pd.DataFrame(index=range(len(w)))
        covariates = (
            covariates.iloc[np.zeros(len(w), np.intp)] if len(covariates) == 1 else covariates
        )
        given, draws = law.in_values(given, covariates), np.array(np.broadcast_to(law.draw, len(w)))
        # The group has no uniform of its own, so it takes the far digits of the others'.
        spare = (w @ (1e6 * np.sqrt(np.arange(w.shape[1]) + 2.5))) % 1
        if given and len(w):
            groups, codes = self._conditional(draws, spare, given, covariates)
        else:
            shares = np.transpose([own.shares for own in law.groups])
            runs, codes = draws % len(shares), np.full((len(w), len(unordered)), -1)
            groups = chosen(shares.ravel(), runs, spare) - runs * shares.shape[1]
        for number, group in enumerate(law.groups):
            paths = np.flatnonzero(groups == number)
            own = group.group.levels.drawn(
                group.tables, draws[paths], codes[paths], w[paths][:, unordered]
            )
            codes[paths] = own
            for central in (False, True):
                alike = paths[(draws[paths] == CENTRE) == central]
                for one, places in group.by_component(draws[alike]):
                    rows, picks = alike[places], np.unique(draws[alike[places]])
                    laws = (
                        one.laws(group.draws[draws[rows]])
                        if len(picks) > 1
                        else group.law(picks[0])
                    )
                    found = laws.simulator(self.rng, self.threads, self.smooth).step(
                        w[rows][:, group.columns],
                        group.conditions(given, rows),
                        group.covariates(covariates, rows, codes[rows]),
                    )
                    columns = [j for j in group.columns if j >= 0]
                    x[rows[:, None], columns] = found[:, : len(columns)]
        x[:, unordered] = codes
        return x

    def _conditional(
        self, draws: Draws, spare: Floats, given: Conditions, covariates: pd.DataFrame
    ) -> tuple[Codes, Codes]:
        """Choose each path's group and levels. Where its draw rules it out, it gets the centre."""
        law, n = self.law, len(draws)
        designs = law.model.margins.designs(covariates, n)
        kinds = distinct_rows(np.column_stack([np.zeros(n), *given.values.values(), designs]))[1]
        groups, codes = np.full(n, -1), np.empty((n, len(law.model.table.unordered)), np.intp)

        def choose(paths: Codes) -> None:
            _, first, rows = np.unique(kinds[paths], return_index=True, return_inverse=True)
            held, used = given.take(paths[first]), np.unique(draws[paths])
            most = MOST_CELLS if given.ranges or len(first) > _FEW else _ENTRIES
            entries = Entries(
                law.groups, law.rows_of(held, covariates.iloc[paths[first]]), (), most
            )
            weights = entries.given(used, held, self.rng, TARGET)[0]
            for draw, own in zip(used, weights, strict=True):
                alike = draws[paths] == draw
                picks = entries.choose(entries.normalised(own)[1], rows[alike], spare[paths[alike]])
                found, picks = paths[alike][picks >= 0], picks[picks >= 0]
                groups[found], codes[found] = entries.groups[picks], entries.codes[picks]

        every = np.arange(n)
        for paths in (
            [every] if kinds.max() < _FEW else (every[draws == k] for k in np.unique(draws))
        ):
            choose(paths)
        if len(again := np.flatnonzero((groups < 0) & (draws != CENTRE))):
            draws[again] = CENTRE
            choose(again)
        if (groups < 0).any():
            raise ValueError(
                "What is given has no probability under this model. Correct or widen it."
            )
        return groups, codes

    def placed(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Leave the uniforms as they are, as each draw weighs its own groups."""
        return w

    def step_within(
        self, y: Floats, given: Conditions, covariates: pd.DataFrame
    ) -> tuple[Floats, Floats]:
        """Take a step inside some ranges, whose rows are equally weighted."""
        return self.step(y, given, covariates), np.zeros(len(y))

    def replayed(self, w: Floats, rows: Floats, covariates: pd.DataFrame) -> Iterator[Floats]:
        """Yield the same forecast for each real row."""
        return iter([self.step(w, Conditions(), covariates)] * len(rows))
