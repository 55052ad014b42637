"""A bound on one step's rise, under which a short position has an expected shortfall.

The exponential of a Student variable has no mean. That comes from rises far beyond any price's,
and so is the model's artefact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..prediction.fit_mixture import FitMixture
from ..prediction.scenario_paths import Scenario
from ..support.messages import unused
from .positions import Positions
from .tail_index import TailIndex
from .tails import UNITS

_MUCH = 0.05  # the share of the ES that a bound of twice the size may add without a warning
_DRAWS, _NODES = 64, 4


def check_max_rise(max_rise: float | None, returns: str) -> None:
    """Refuse what is no bound."""
    if max_rise is not None and not (isinstance(max_rise, int | float) and max_rise > 0):
        raise ValueError(
            f"max_rise is {max_rise!r}. Pass a positive share, such as 1 for a doubling, or inf."
        )
    if max_rise is not None and returns == "linear":
        unused("max_rise", "on linear returns")


class RiseBound(NamedTuple):
    """A scenario with its limits, and the rise that they allow; None if there are none."""

    scenario: Scenario
    size: float | None = None

    @classmethod
    def of(
        cls,
        mixture: FitMixture,
        books: Sequence[Positions],
        scenario: Scenario,
        max_rise: float | None,
    ) -> RiseBound:
        """Bound every move that can hurt; or by default, those that leave a loss without a mean.

        The default allows a doubling, or twice the largest such move that the fit has seen.
        """
        sides, unit = np.zeros((2, len(mixture.columns)), bool), UNITS[books[0].returns]
        if books[0].returns == "linear" or max_rise == math.inf:
            return cls(scenario)
        for held in (held for held in books if held.unlimited.any()):
            parts = slice(None) if max_rise else TailIndex.of(mixture, held, scenario).infinite
            sides |= held.unlimited[:, parts].any(axis=1)
        if not sides.any():
            return cls(scenario)
        seen = np.nan_to_num(mixture.components[0].model.seen.values) * unit
        largest = np.max([-seen, seen], initial=0, where=sides[:, None])
        size = float(max_rise or max(math.ceil(2 * math.expm1(min(largest, 20))), 1))
        ends = np.where(sides, math.log1p(size) / unit, np.inf).T * [-1, 1]
        pairs = zip(mixture.columns, ends.tolist(), sides.any(axis=0), strict=True)
        limits = {name: (low, high) for name, (low, high), bounded in pairs if bounded}
        return cls(scenario._replace(limits=limits), size)

    def warnings(self, mixture: FitMixture, held: Positions, es: float, level: float) -> list[str]:
        """Warn if the ES depends much on the bound. Few paths reach it, so the margins tell."""
        if self.size is None or not np.isfinite(es):
            return []
        ends = np.log1p(self.size * np.linspace(1, 2, _NODES + 1)) / UNITS[held.returns]
        given, added = self.scenario.given, 0.0
        chosen = mixture.thinned(4).draws(_DRAWS)
        for name, limits in self.scenario.limits.items():
            j = mixture.columns.index(name)
            steps = self.scenario.horizon - len(given.values.get(j, ()))
            for sign in np.sign(limits)[np.isfinite(limits)]:
                moves = np.outer(sign * ends, np.arange(len(mixture.columns)) == j)
                further = np.maximum(np.diff(held.losses(moves).sum(axis=1)), 0)
                chances = []
                for one, draws in chosen:
                    k = np.arange(len(mixture.columns))[mixture.order(one)][j]
                    margin = one.laws(np.repeat(draws, _NODES)).margin(k)
                    margin = margin.at(self.scenario.covariates_for(one)[:1])
                    z = margin.middle(np.tile(sign * (ends[1:] + ends[:-1]) / 2, len(draws)))
                    reached = margin.takes(np.tile(sign * ends[:-1], len(draws)))
                    chances.append((special.expit(-sign * z) * reached).reshape(-1, _NODES))
                added += steps * np.concatenate(chances).mean(axis=0) @ further / (1 - level)
        if added <= _MUCH * abs(es):
            return []
        return [
            f"The expected shortfall depends on the bound of {self.size:.0%} on one step's rise: "
            f"under twice that it would be about {added / max(abs(es), 1e-300):.0%} higher. Choose "
            "max_rise= with care, or use the VaR."
        ]
