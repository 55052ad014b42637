"""Whether an expected shortfall exists, and how to estimate one that barely does.

A simulation always returns a finite mean, so the answer comes from the margins' own tails.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..margins.base import Tail
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import Draws, ModelDraws
from ..prediction.scenario_paths import Scenario
from ..support.arrays import Floats
from ..tables.events import Range
from ..tables.frames import Variables, listed
from .positions import Positions
from .tails import UNITS, tail_measures

_RARE = 0.05  # the share of a posterior below which an infinite variance is not worth a warning
_DEPTH = 0.1  # the part of the furthest tail that is extrapolated
_REMEDY = {
    False: "Use the VaR, or margins with lighter tails.",
    True: "Use the VaR, a finite max_rise=, or margins with lighter tails.",
}


@dataclass(frozen=True)
class TailIndex:
    """The extreme value index of each position's loss, a row for each draw of the parameters.

    The loss has a mean below 1 and a variance below 1/2.

    Attributes
    ----------
    conditional
        Whether the loss is conditional on other values, which can make its tail lighter.
    """

    names: Variables
    shapes: Floats
    exponential: bool
    conditional: bool = False

    @classmethod
    def of_tails(
        cls, tails: Sequence[tuple[Tail, Tail]], held: Positions, bounded: Any = False
    ) -> TailIndex:
        """Describe the losses of positions in columns that have these lower and upper tails.

        ``bounded`` says by side and column whether a step is bounded.
        """
        shapes: list[Any] = [0.0] * len(held.lines)
        bounded, linear = np.broadcast_to(bounded, (2, len(tails))), held.returns == "linear"
        for side, part, j in np.argwhere(held.unlimited):
            tail = tails[j][side]
            own = tail.shape if linear else tail.scale * UNITS[held.returns]
            if bounded[side, j]:  # the bound takes the exponential away, and mends no margin
                own = np.where(np.asarray(tail.shape) >= 1, tail.shape, 0.0)
            shapes[part] = np.maximum(shapes[part], own)
        table = np.column_stack(np.broadcast_arrays(*shapes)).astype(float)
        return cls(tuple(held.lines.index), table, not (linear or bounded.any()))

    @classmethod
    def of_component(
        cls,
        mixture: FitMixture,
        component: ModelDraws,
        draws: Draws,
        held: Positions,
        scenario: Scenario,
    ) -> TailIndex:
        """Describe them under some draws of one component."""
        given, columns = scenario.given.ordered_as(mixture.columns), mixture.columns
        own = component.tails(scenario.horizon, draws, scenario.covariates_for(component))
        fixed = [j for j, x in given.values.items() if len(x) >= scenario.horizon]
        fixed += [j for j, ends in given.ranges.items() if scenario.horizon == 1 and _pins(ends)]
        order = np.arange(len(columns))[mixture.order(component)]
        tails = [(Tail(), Tail()) if j in fixed else own[k] for j, k in enumerate(order)]
        found = cls.of_tails(tails, held, np.isfinite(scenario.ends(columns)))
        return replace(
            found,
            shapes=np.broadcast_to(found.shapes, (len(draws), len(held.lines))),
            conditional=bool(given) or bool(component.model.dependence.lags),
        )

    @classmethod
    def of(cls, mixture: FitMixture, held: Positions, scenario: Scenario) -> TailIndex:
        """Describe them under every draw of every component."""
        parts = [
            cls.of_component(mixture, one, one.answering, held, scenario)
            for one, _ in mixture.weighted
        ]
        return replace(parts[-1], shapes=np.concatenate([part.shapes for part in parts]))

    def under(self, draw: int) -> TailIndex:
        """Keep one draw."""
        return replace(self, shapes=self.shapes[[draw]])

    @property
    def infinite(self) -> np.ndarray:
        """Which positions' losses have no mean."""
        return (np.isinf(self.shapes) if self.conditional else self.shapes >= 1).any(axis=0)

    @property
    def wild(self) -> np.ndarray:
        """Which others have no variance, so that a simulated mean settles too slowly."""
        return (np.mean(self.shapes >= 0.5, axis=0) > _RARE) & ~self.infinite

    def tamed(self, parts: Floats, level: float, mass: Floats | None = None) -> Floats:
        """Replace each wild position's furthest losses by their mean under its Pareto tail."""
        if self.conditional or not self.wild.any():
            return parts
        parts, far = parts.copy(), _DEPTH * (1 - level)
        for j in np.flatnonzero(self.wild):
            near, start = tail_measures(parts[:, j], np.array([level, 1 - far]), mass)[0]
            xi = np.maximum(self.shapes[:, j], 1e-3)
            excess = (start - near) * xi / ((1 - _DEPTH**xi) * (1 - xi))
            # Draws with heavier tails supply more of the furthest losses.
            parts[parts[:, j] > start, j] = start + np.average(
                excess, weights=far ** (xi.mean() / xi)
            )
        return parts

    def warnings(self) -> list[str]:
        """Say what is wrong with the expected shortfall."""
        remedy = _REMEDY[self.exponential]
        if self.infinite.any():
            share = np.mean((self.shapes >= 1).any(axis=1))
            where = "" if share == 1 else f" under {100 * share:.2g}% of the draws"
            cause = " A short position loses exp() of the return." * self.exponential
            return [
                f"The expected shortfall is infinite: the loss on {self._named(self.infinite)} "
                f"has so heavy a tail{where} that it has no mean.{cause} {remedy}"
            ]
        if self.wild.any():
            how = "may have no mean" if self.conditional else "has no variance, and is extrapolated"
            return [
                f"The expected shortfall is unreliable: the tail of the loss on "
                f"{self._named(self.wild)} {how}. {remedy}"
            ]
        return []

    def _named(self, which: np.ndarray) -> str:
        return listed(dict.fromkeys(self.names[j] for j in np.flatnonzero(which)))


def lone_loss(losses: Floats, level: float, mass: Floats | None = None) -> list[str]:
    """Warn if one of many simulated losses carries much of the shortfall."""
    var, es = tail_measures(losses, np.array([level]), mass)[:, 0]
    shares = (np.full(len(losses), 1 / len(losses)) if mass is None else mass) / (1 - level)
    if shares.min() > 1 / 199 or not np.max(shares * (losses - var)) > 0.1 * max(
        es - var, abs(var)
    ):
        return []
    return [
        "The expected shortfall is unreliable: a single path makes over a tenth of it, so it "
        "changes with the seed. Use the VaR, a shorter horizon, or margins with lighter tails."
    ]


def _pins(given: Range) -> bool:
    """Tell whether a range cuts off both tails."""
    return not {given.lower, given.upper} & (
        {None, 0, 1} if given.quantile else {None, -np.inf, np.inf}
    )
