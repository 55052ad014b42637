"""The margins of all of a table's columns: fitted before the copula, or with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..compiler.scales import Scale, convert
from ..margins.base import Marginal
from ..margins.parametric import Estimated
from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..storage.records import Record
from ..support.arrays import Floats
from ..tables.discretisation import Discretisation


class Margins:
    """Margins that are fitted before the copula, or are known.

    Attributes
    ----------
    discretisations
        Which values of each column are steps.
    latent
        Whether a step holds a latent value whatever the copula, as in posteriors of format 1.
    sampled
        The columns whose margins are fitted with the copula.
    """

    sampled: Sequence[int] = ()

    def __init__(
        self,
        marginals: Sequence[Marginal],
        cells: Intervals,
        discretisations: Sequence[Discretisation] | None = None,
    ) -> None:
        self.marginals, self.cells, self.latent = tuple(marginals), cells, discretisations is None
        self.discretisations = tuple(
            discretisations or (marginal.discretisation for marginal in marginals)
        )

    @property
    def stepped(self) -> list[int]:
        """The columns that have steps."""
        return [
            j for j, discretisation in enumerate(self.discretisations) if discretisation.stepped
        ]

    @cached_property
    def hidden(self) -> NDArray[np.bool_]:
        """Which cells are missing or censored."""
        return np.column_stack(
            [g.hidden(self.cells.column(j)) for j, g in enumerate(self.discretisations)]
        )

    @property
    def calibrations(self) -> tuple[str, ...]:
        """What a posterior must be widened for."""
        estimated = not all(marginal.known for marginal in self.marginals)
        return ("margins that were estimated first",) * estimated

    @cached_property
    def log_odds(self) -> Intervals:
        """The log-odds of the cells under the margins as they were first fitted."""
        columns = [m.log_odds(self.cells.column(j)) for j, m in enumerate(self.marginals)]
        return Intervals.side_by_side(columns)

    def at(self, values: Sequence[Floats]) -> tuple[Floats, Intervals]:
        """Return the margins' part of each row's log-likelihood, and the cells' log-odds."""
        return np.zeros(len(self.cells.upper)), self.log_odds

    def scores(self, scale: Scale, values: Sequence[Floats] | None = None) -> Floats:
        """Return the copula data on a scale, with an interval cell at its middle probability."""
        z = (self.log_odds if values is None else self.at(values)[1]).at()
        if scale is Scale.UNIFORM:
            return inside(special.expit(z))
        return z if scale is Scale.LOGIT else convert(z, Scale.LOGIT, scale)

    def with_cells(self, cells: Intervals, log_odds: Intervals) -> Margins:
        """Return the margins as known ones, on other cells that have these log-odds."""
        other = _Known(self.marginals, cells, self.discretisations)
        other.latent, other.log_odds = self.latent and bool(self.stepped), log_odds
        return other

    def comparable(self, other: Margins, order: Any) -> bool:
        """Tell whether both give likelihoods on one scale; ``order`` matches the columns."""
        ours, theirs = self.log_odds, other.log_odds[:, order]
        return type(other) is Margins and np.allclose(
            [ours.lower, ours.upper], [theirs.lower, theirs.upper], rtol=1e-9, atol=1e-9
        )

    def record(self) -> dict[str, Any]:
        """Describe the margins and their cells for a saved file."""
        margins = [marginal.record() for marginal in self.marginals]
        plain = self.latent or (self.cells.exact.all() and not self.stepped)
        discretisations = {
            "grains": Record({"columns": list(map(asdict, self.discretisations))}, version=2)
        }
        return ({} if plain else discretisations) | {
            "margins": margins,
            "joint": False,
            "lower": self.cells.lower,
            "upper": self.cells.upper,
        }

    def __str__(self) -> str:
        return "fitted before the copula"


class _Known(Margins):
    calibrations = ()


class JointMargins(Margins):
    """Parametric margins whose densities are part of the likelihood."""

    marginals: tuple[Estimated, ...]
    calibrations = ()

    @property
    def sampled(self) -> Sequence[int]:  # type: ignore[override]
        return [j for j, marginal in enumerate(self.marginals) if not marginal.known]

    def at(self, values: Sequence[Floats]) -> tuple[Floats, Intervals]:
        found = [m.rows(self.cells.column(j), values[j]) for j, m in enumerate(self.marginals)]
        return reduce(np.add, (terms for terms, _ in found)), Intervals.side_by_side(
            [z for _, z in found]
        )

    def comparable(self, other: Margins, order: Any) -> bool:
        return isinstance(other, JointMargins)

    def record(self) -> dict[str, Any]:
        return super().record() | {"joint": True}

    def __str__(self) -> str:
        return "fitted with the copula"
