"""The margins of all of a table's columns, and some rows as those see them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import asdict
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ..compiler.scales import Scale, convert
from ..margins.base import Marginal
from ..margins.parametric import Estimated
from ..multivariate.spec import CopulaSpec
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
    apart
        Whether the likelihood leaves their densities out.
    """

    sampled: Sequence[int] = ()
    apart = True

    def __init__(
        self, marginals: Sequence[Marginal], discretisations: Sequence[Discretisation] | None = None
    ) -> None:
        self.marginals, self.latent = tuple(marginals), discretisations is None
        self.discretisations = tuple(discretisations or (m.discretisation for m in marginals))

    @cached_property
    def stepped(self) -> list[int]:
        """The columns that have steps."""
        return [j for j, own in enumerate(self.discretisations) if own.stepped]

    @property
    def steps_and_ties(self) -> list[Discretisation]:
        """Which values of each column have a probability, even one that the likelihood lacks."""
        pairs = zip(self.discretisations, self.marginals, strict=True)
        return [own if own.stepped else marginal.ties for own, marginal in pairs]

    @property
    def covariate_names(self) -> frozenset[Hashable]:
        """Those of the covariates that any margin reads."""
        return frozenset().union(*(marginal.covariate_names for marginal in self.marginals))

    def designs(self, covariates: pd.DataFrame, n: int) -> Floats:
        """Return ``n`` rows of numbers, which are equal where all margins have the same laws."""
        each = [own for m in self.marginals if (own := m.design_for(covariates)) is not None]
        return np.hstack([np.empty((n, 0)), *(np.broadcast_to(x, (n, x.shape[1])) for x in each)])

    def whole_steps(self, spec: CopulaSpec) -> bool:
        """Tell whether a copula is conditioned on their whole steps, and not on latent values."""
        return spec.takes_steps and not self.latent

    @property
    def calibrations(self) -> tuple[str, ...]:
        """What a posterior must be widened for."""
        estimated = not all(marginal.known for marginal in self.marginals)
        return ("margins that were estimated first",) * estimated

    def at(self, rows: ObservedRows, values: Sequence[Floats]) -> tuple[Floats, Intervals]:
        """Return the margins' part of each row's log-likelihood, and the cells' log-odds."""
        return np.zeros(len(rows.cells.upper)), rows.log_odds

    def known(self, covariates: pd.DataFrame) -> Margins:
        """Return the same margins in other rows, to which they owe nothing."""
        other = _Known([own.at(covariates) for own in self.marginals], self.discretisations)
        other.latent = self.latent and bool(self.stepped)
        return other

    def one_scale(self, ours: Intervals, theirs: Intervals) -> bool:
        """Tell whether margins of this kind that give these log-odds have likelihoods alike."""
        return np.allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], 1e-9, 1e-9)

    def record(self, exact: bool) -> dict[str, Any]:
        """Describe the margins for a saved file, whose cells may all be ``exact``."""
        content: dict[str, Any]
        content = {"margins": [marginal.record() for marginal in self.marginals], "joint": False}
        own = [(j, m.influence) for j, m in enumerate(self.marginals) if len(m.values)]
        if influences := [[j, x] for j, x in own if x is not None]:  # older readers pass over it
            content["influences"] = influences
        if self.latent or (exact and not self.stepped):
            return content
        return {"grains": Record({"columns": list(map(asdict, self.discretisations))}, 2)} | content

    def __str__(self) -> str:
        return "fitted before the copula"


class _Known(Margins):
    calibrations = ()


class JointMargins(Margins):
    """Parametric margins whose densities are part of the likelihood."""

    marginals: tuple[Estimated, ...]
    calibrations, apart = (), False

    @property
    def sampled(self) -> Sequence[int]:  # type: ignore[override]
        return [j for j, marginal in enumerate(self.marginals) if not marginal.known]

    def at(self, rows: ObservedRows, values: Sequence[Floats]) -> tuple[Floats, Intervals]:
        found = [m.rows(rows.cells.column(j), values[j]) for j, m in enumerate(self.marginals)]
        terms, log_odds = zip(*found, strict=True)
        return reduce(np.add, terms), Intervals.side_by_side(log_odds)

    def one_scale(self, ours: Intervals, theirs: Intervals) -> bool:
        return True

    def record(self, exact: bool) -> dict[str, Any]:
        return super().record(exact) | {"joint": True}

    def __str__(self) -> str:
        return "fitted with the copula"


class ObservedRows:
    """The cells of some rows under a model's margins."""

    def __init__(
        self, margins: Margins, cells: Intervals, log_odds: Intervals | None = None
    ) -> None:
        self.margins, self.cells = margins, cells
        if log_odds is not None:
            self.log_odds = log_odds

    @cached_property
    def exact(self) -> bool:
        """Whether no cell is an interval."""
        return bool(self.cells.exact.all())

    @cached_property
    def hidden(self) -> NDArray[np.bool_]:
        """Which cells are missing or censored."""
        columns = enumerate(self.margins.discretisations)
        return np.column_stack([own.hidden(self.cells.column(j)) for j, own in columns])

    @cached_property
    def log_odds(self) -> Intervals:
        """The log-odds of the cells under the margins as they were first fitted."""
        columns = enumerate(self.margins.marginals)
        return Intervals.side_by_side([m.log_odds(self.cells.column(j)) for j, m in columns])

    def at(self, values: Sequence[Floats]) -> tuple[Floats, Intervals]:
        """See `Margins.at`."""
        return self.margins.at(self, values)

    def scores(self, scale: Scale, values: Sequence[Floats] | None = None) -> Floats:
        """Return the copula data on a scale, with an interval cell at its middle probability."""
        z = (self.log_odds if values is None else self.at(values)[1]).at()
        if scale is Scale.UNIFORM:
            return inside(special.expit(z))
        return z if scale is Scale.LOGIT else convert(z, Scale.LOGIT, scale)
