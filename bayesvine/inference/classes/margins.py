"""The margins of a table with groups: that of a whole column, and that of one group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...margins.base import Marginal
from ...margins.diagnostics import misfit
from ...margins.fitting import FittedColumn, Fitter, Kind, fit_column
from ...margins.laws import density_program
from ...margins.parametric import Parametric
from ...margins.shifted import Shifted
from ...margins.stale import repeated_value
from ...margins.support import NaturalBounds
from ...margins.zeros import LAWS
from ...numerics.intervals import Intervals
from ...numerics.optimise import maximise
from ...support.arrays import Floats
from ...tables.observations import FEW_LEVELS

_POSITIVE = "lognormal", "gamma", "weibull"
# The mean and the sd of a normal prior on 1 / nu and on atanh(skew), the search's coordinates.
# Without it a small group's margin can end in a cliff, or have no variance.
_PRIORS = {"nu": (0.08, 0.07), "skew": (0.0, 0.4)}


def pooled_column(
    kind: Kind | None,
    limits: Intervals,
    above: NDArray[np.bool_],
    discrete: bool,
    covariates: pd.DataFrame | None,
) -> FittedColumn:
    """Fit a margin to all the rows. Without a ``kind``, it is one that assumes no shape."""
    if kind is None or (kind == "auto" and not discrete):
        seen = limits.upper[limits.exact]
        spike = repeated_value(seen, False) if len(seen) else None
        zeros = kind == "auto" and np.sum(seen == 0) > 1 and seen.min() == 0
        kind = (
            "ranks"
            if discrete
            else "auto"
            if zeros or spike not in (None, seen.min(initial=np.inf))
            else "kernel"
        )
    return fit_column(kind, limits, above, discrete, covariates=covariates)


@dataclass(frozen=True, eq=False)
class GroupMargin(Fitter):
    """A column's ``kind`` of margin in one group, which the levels of some ``categories`` shift.

    Where the group has too few values for one of its own, it shifts the ``pooled`` one.
    """

    kind: Kind | None
    pooled: FittedColumn
    categories: Sequence[Hashable]
    positive: bool

    @classmethod
    def of(cls, kind: Kind | None, pooled: FittedColumn) -> GroupMargin:
        """Return it without categories."""
        x = np.sort(pooled.cells.typical())
        return cls(kind, pooled, (), x[0] >= 0 and NaturalBounds.of(x).floor >= 0)

    @cached_property
    def covariate_names(self) -> frozenset[Hashable]:  # type: ignore[override]
        return self.pooled.marginal.covariate_names | frozenset(self.categories)

    def fit(self, limits: Intervals, covariates: pd.DataFrame) -> FittedColumn:
        whole, steps, _ = self.pooled
        cells, found = steps.widened(limits), None
        if (
            len(np.unique(cells.typical())) >= (2 if steps.stepped else FEW_LEVELS)
            and not whole.known
        ):
            with suppress(ValueError):
                found = self._own(limits, covariates)
        base, steps, cells = found or (whole.at(covariates).held(cells), steps, cells)
        if not whole.known and (self.categories or not found):
            base = Shifted.fit(base, cells, {k: covariates[k].array for k in self.categories})
        return FittedColumn(base, steps, cells)

    def _own(self, limits: Intervals, covariates: pd.DataFrame) -> FittedColumn | None:
        (whole, steps, _), kind = self.pooled, self.kind
        if kind in (None, "auto") and not (steps.stepped or whole.ties.stepped):
            return FittedColumn(self._chosen(limits), steps, limits)
        if kind in (None, "auto"):
            kind = whole.name if whole.name in (*LAWS, "ranks") else "kernel"
        if kind in LAWS and not whole.ties.stepped:  # so that no tie becomes a step
            return FittedColumn(
                Parametric.fit(str(kind), cells := steps.widened(limits)), steps, cells
            )
        discrete, atoms = steps.has_levels or steps.width > 0, steps.stepped
        found = fit_column(kind or "kernel", limits, False, discrete, atoms, False, covariates)
        own, ties = found.discretisation, found.marginal.ties
        # A group may lack a value that has a probability, but can have no step of its own.
        alike = own == steps or not (own.stepped or discrete or steps.spacing)
        return found if alike and (ties == whole.ties or not ties.stepped) else None

    def _chosen(self, cells: Intervals) -> Marginal:
        """Take the likeliest law that keeps the column's sign; or a kernel, if none fits."""
        names = _POSITIVE if self.positive else ["skewed_student"]
        if not self.positive or cells.upper.min() > 0:
            margin = max((_penalised(name, cells) for name in names), key=lambda own: own[0])[1]
            if not misfit(margin, cells):
                return margin
        return fit_column("kernel", cells, atoms=False).marginal


def _penalised(name: str, cells: Intervals) -> tuple[float, Parametric]:
    """Return the highest log-posterior of a law, and the margin there."""
    start = Parametric.rough(LAWS[name], cells, name)
    space, priors = start.space, [_PRIORS.get(own, (0, np.inf)) for own in start.specification]
    means, sds = np.transpose(priors)
    loglik, x = start.objective(cells), cells.upper[cells.exact, None]
    if (cells.exact | cells.missing).all():

        def exactly(values: Floats) -> tuple[float, Floats]:
            terms, _, gradient = density_program(start.law).pullback(x, values)
            return float(terms.sum()), gradient

        loglik = space.objective(exactly)

    def posterior(point: Floats) -> tuple[float, Floats]:
        (value, gradient), z = loglik(point), (point - means) / sds
        return value - 0.5 * z @ z, gradient - z / sds

    point = maximise(posterior, space.working(start.values), space.lower, space.upper, 1e-10)
    return posterior(point)[0], Parametric(name, space.natural(point))
