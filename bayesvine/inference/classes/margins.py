"""The margins of a table with groups: that of a whole column, and that of one group."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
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
from ...margins.level_effects import Codes
from ...margins.parametric import Parametric
from ...margins.shifted import Shifted, effects_on
from ...margins.stale import repeated_value
from ...margins.support import NaturalBounds
from ...margins.zeros import LAWS
from ...numerics.intervals import Intervals
from ...numerics.optimise import jacobian, maximise, optimum_at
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

    Where the group has too few values for one of its own, it shifts the ``pooled`` one. Its levels
    borrow from the ``guides``, which are their effects in the whole table.
    """

    kind: Kind | None
    pooled: FittedColumn
    categories: Sequence[Hashable]
    positive: bool
    guides: Mapping[Hashable, Floats]

    @classmethod
    def of(
        cls, kind: Kind | None, pooled: FittedColumn, codes: Codes, sizes: Mapping[Hashable, int]
    ) -> GroupMargin:
        """Return it without categories, for a table whose own have these codes."""
        x, guides = np.sort(pooled.cells.typical()), [np.zeros(k) for k in sizes.values()]
        if sizes and np.sum((codes >= 0).all(axis=1) & ~pooled.cells.missing) >= FEW_LEVELS:
            guides = [
                own.values[0] for own in effects_on(pooled.marginal, pooled.cells, codes, guides)[1]
            ]
        positive = x[0] >= 0 and NaturalBounds.of(x).floor >= 0
        return cls(kind, pooled, (), positive, dict(zip(sizes, guides, strict=True)))

    @cached_property
    def covariate_names(self) -> frozenset[Hashable]:  # type: ignore[override]
        return self.pooled.marginal.covariate_names | frozenset(self.categories)

    @property
    def is_free(self) -> bool:
        """Whether the column is continuous, and its law is left to the library."""
        whole, steps, _ = self.pooled
        return self.kind in (None, "auto") and not (steps.stepped or whole.ties.stepped)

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
            part = len(cells.upper) < len(self.pooled.cells.upper)
            guides = {name: own * part for name, own in self.guides.items()}
            base = Shifted.fit(base, cells, covariates[list(self.categories)], guides)
        return FittedColumn(base, steps, cells)

    def _own(self, limits: Intervals, covariates: pd.DataFrame) -> FittedColumn | None:
        (whole, steps, _), kind = self.pooled, self.kind
        if self.is_free:
            return FittedColumn(self._chosen(limits), steps, limits)
        if kind in (None, "auto"):
            kind = whole.name if whole.is_ranks or whole.name in LAWS else "kernel"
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
            margin = max(
                (_Penalised(name, cells) for name in names), key=lambda own: own.height
            ).margin()
            if not misfit(margin, cells):
                return margin
        return fit_column("kernel", cells, atoms=False).marginal


class _Penalised:
    """The mode of a law's posterior, and the ``height`` of that."""

    def __init__(self, name: str, cells: Intervals) -> None:
        self._start, self._cells = Parametric.rough(LAWS[name], cells, name), cells
        self._space = space = self._start.space
        priors = [_PRIORS.get(own, (0, np.inf)) for own in self._start.specification]
        self._means, self._sds = np.transpose(priors)
        self._x, self._box = cells.upper[cells.exact, None], (space.lower, space.upper)
        plain = (cells.exact | cells.missing).all()
        self._loglik = space.objective(self._exactly) if plain else self._start.objective(cells)
        self._point = maximise(
            self._posterior, space.working(self._start.values), *self._box, 1e-10
        )
        self.height = self._posterior(self._point)[0]

    def _exactly(self, values: Floats) -> tuple[float, Floats]:
        terms, _, gradient = density_program(self._start.law).pullback(self._x, values)
        return float(terms.sum()), gradient

    def _posterior(self, point: Floats) -> tuple[float, Floats]:
        (value, gradient), z = self._loglik(point), (point - self._means) / self._sds
        return value - 0.5 * z @ z, gradient - z / self._sds

    def margin(self) -> Parametric:
        """Return the margin there, which each row moves as the posterior's curvature allows."""
        start, space, point = self._start, self._space, self._point
        scores = jacobian(lambda x: start.rows(self._cells, space.natural(x))[0], point, *self._box)
        influence = (scores - scores.mean(axis=0)) @ optimum_at(
            self._posterior, point, *self._box
        ).covariance
        found = Parametric(start.law, space.natural(point))
        # Its own box is in units of its own scale.
        units = space.pull(point, np.ones(len(point))) / found.space.pull(
            found.space.working(found.values), np.ones(len(point))
        )
        return found.influenced(found.values, np.nan_to_num(influence * units))
