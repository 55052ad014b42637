"""The predictive law of one column, from which every question about it is answered."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ..margins.base import Index, Marginal, Walker
from ..margins.steps import steps_of
from ..multivariate.conditional.box_samplers import FURTHEST, log_odds
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import inside
from ..support.arrays import Floats
from ..tables.discretisation import Discretisation
from ..tables.events import Range

Mask = NDArray[np.bool_]
_MOST_CLASSES = 500


class PredictiveMargin:
    """One column's next value, on paths that each have a draw. `DrawnMargins` makes it.

    Probabilities are log-odds.

    Parameters
    ----------
    marginal, discretisation, rows
        The margin as it was fitted, the steps that the likelihood sees, and its number of rows.
    start, index
        What starts the paths that have some draws, and each path's draw; None if all have one.

    Attributes
    ----------
    stepped
        Whether the likelihood sees its steps. Any other, such as that of a stale price, holds a
        latent value.
    count
        The number of rows that have laws of their own, by their covariates; or 1.
    """

    def __init__(
        self,
        name: Hashable,
        marginal: Marginal,
        discretisation: Discretisation,
        rows: int,
        start: Callable[[Index], Walker],
        index: Index = None,
    ) -> None:
        self._name, self._marginal, self._rows = name, marginal, rows
        self.stepped = discretisation.stepped
        self.discretisation = discretisation if discretisation.stepped else marginal.ties
        self._start, self._index, self._walker = start, index, start(index)
        self._design: Floats | None = None
        self.count = 1

    def at(self, covariates: pd.DataFrame) -> PredictiveMargin:
        """Return the law in rows that have these covariates: one for all paths, or one for each.

        Under one draw, the rows of an array of values then each have their own law.
        """
        design = self._marginal.design_for(covariates)
        return self if design is self._design else self._on(self._index, design)

    def _on(self, index: Index, design: Floats | None) -> PredictiveMargin:
        (other := copy.copy(self))._restart(index, design)
        return other

    def _restart(self, index: Index, design: Floats | None) -> None:
        vars(self).pop("steps", None)
        self._index, self._design, self._walker = index, design, self._start(index)
        if design is not None:
            self._walker, self.count = self._walker.at(design), len(design)

    def take(self, paths: Any) -> PredictiveMargin:
        """Keep some paths, of a margin that has not moved."""
        every = isinstance(paths, slice) and paths == slice(None)
        if (self._index is None and self.count == 1) or every:
            return self
        design = self._design if self._design is None or self.count == 1 else self._design[paths]
        return self._on(None if self._index is None else self._index[paths], design)

    def _each(self, x: Any) -> Floats:
        """Repeat one value for each path."""
        x = np.atleast_1d(np.asarray(x, float))
        paths = self.count if self._index is None else len(self._index)
        return np.repeat(x, paths) if len(x) == 1 != paths else x

    def shock(self, u: Floats) -> Floats:
        """Turn probabilities into the part of the next value that does not depend on the past."""
        return self._walker.shock(u)

    def value(self, shock: Floats) -> Floats:
        """Return the next value, as it would be observed."""
        return self.discretisation.nearest(self._walker.value(shock))

    def quantile(self, z: Floats) -> Floats:
        """Return the value at some log-odds, in any shape if all paths have one draw."""
        return self.value(self.shock(inside(special.expit(z.ravel())))).reshape(z.shape)

    def observe(self, x: Floats) -> None:
        """Move any recursion past a value."""
        self._walker.observe(x)

    def _ends(self, cells: Intervals) -> Intervals:
        upper = self._walker.logit_cdf(self._each(cells.upper))
        if cells.exact.all():
            return Intervals(upper, upper)
        return Intervals(self._walker.logit_cdf(self._each(cells.lower)), upper)

    def ends(self, cells: Intervals) -> Intervals:
        """Return the copula's cells for some on the data's scale.

        A level that the data did not have gets half a row's width, where it would lie.
        """
        ends = self._ends(cells)
        if not self.discretisation.has_levels or not (unseen := ends.exact).any():
            return ends
        below, n = self._rows * special.expit(ends.upper), self._rows
        lower, upper = (special.logit((below + part) / (n + 1)) for part in (0.25, 0.75))
        return Intervals(np.where(unseen, lower, ends.lower), np.where(unseen, upper, ends.upper))

    def cell(self, x: Floats) -> Intervals:
        """Return what a value tells the copula: its whole step if it has one, or else a point."""
        ends = self.ends(self.discretisation.cells(x))
        point, wide = np.clip(ends.upper, -FURTHEST, FURTHEST), ends.lower < ends.upper
        return Intervals(np.where(wide, ends.lower, point), np.where(wide, ends.upper, point))

    def middle(self, x: Floats) -> Floats:
        """Return the log-odds of values, or of the middles of their steps. NaN stays NaN."""
        gaps = np.isnan(x)
        return np.where(gaps, np.nan, self.cell(np.where(gaps, 0, x)).at())

    def log_mass(self, cells: Intervals) -> Floats:
        """Return the log-density of exact cells, and the log-probability of the others."""
        if cells.exact.all():
            return self._walker.logpdf(cells.upper)
        terms = self._ends(cells).log_widths()
        if cells.exact.any():
            density = self._walker.logpdf(np.where(np.isfinite(cells.upper), cells.upper, 0))
            terms = np.where(cells.exact, density, terms)
        return terms

    def latent(self, x: Floats) -> Mask:
        """Tell which values leave the copula a range, and so must be conditioned on as one."""
        return ~self.discretisation.cells(x).exact & (not self.stepped)

    def supports(self, x: Floats) -> Mask:
        """Tell on which paths a value is in the margin's range; ranks level off past theirs."""
        ends = self.ends(self.discretisation.cells(x))
        return (ends.lower < ends.upper) | (np.abs(ends.upper) < OPEN)

    def event(self, event: Range) -> Intervals:
        """Return the ends of a range. They are equal on a path where it cannot happen."""
        if self.stepped and not event.wide:
            return self.snap(self._each(log_odds(event.lower)))
        lower = self._end(event.lower, event.quantile, -OPEN)
        return Intervals(lower, np.maximum(lower, self._end(event.upper, event.quantile, OPEN)))

    def _end(self, end: float | None, quantile: bool, open_at: float) -> Floats:
        if end is None or (quantile and (not self.stepped or end in (0, 1))):
            return self._each(open_at if end is None else log_odds(end))
        if np.isinf(end):
            return self._each(np.sign(end) * OPEN)
        x = self.quantile(self._each(log_odds(end))) if quantile else self._each(end)
        return self.at_most(x)

    def allows(self, event: Range) -> Mask:
        """Tell on which paths a range can happen. One quantile is a point, and always can."""
        ends = self.event(event)
        return (special.expit(ends.lower) < special.expit(ends.upper)) | (not event.wide)

    def at_most(self, x: Floats) -> Floats:
        """Return the log-odds that the value is at most ``x``, in any shape under one draw."""
        return self._walker.at_most(self.discretisation.top_below(x.ravel())).reshape(x.shape)

    def snap(self, z: Floats) -> Intervals:
        """Return the steps that the likelihood would see around some log-odds."""
        if not self.stepped:
            return Intervals(z, z)
        ends = self._ends(self.discretisation.cells(self.quantile(z)))
        step = ends.lower < ends.upper
        return Intervals(np.where(step, ends.lower, z), np.where(step, ends.upper, z))

    @cached_property
    def steps(self) -> Intervals:
        """All those steps in order, under one draw."""
        return steps_of(self._walker.law, self.discretisation)

    @property
    def classes(self) -> Floats | None:
        """The values of a discrete column under one draw, unless they are too many."""
        if self.discretisation.has_levels:
            found = self._marginal.levels
        elif step := self.discretisation.spacing:
            ends = self.quantile(np.tile(log_odds([1e-10, 1 - 1e-10]), (self.count, 1)))
            low, high = ends.min(), ends.max()
            count = min(round((high - low) / step), _MOST_CLASSES) + 1
            found = self.discretisation.nearest(low + step * np.arange(count))
        else:
            return None
        return found if len(found) <= _MOST_CLASSES else None

    def refuse_event(self, event: Range) -> ValueError:
        """Say that a range cannot happen."""
        return ValueError(
            f"The event {event} of {self._name!r} is impossible under its {self._marginal.name} "
            "margin, or too rare to represent. Choose a wider range, or margins with tails, such "
            "as 'pareto_tails'."
        )

    def refuse_outside(self, value: float) -> ValueError:
        """Say that a value is not in the margin's range."""
        return ValueError(
            f"The value {value} of {self._name!r} lies outside its {self._marginal.name} margin. "
            "Correct it, or choose a wider margin."
        )

    def refuse_value(self, value: float) -> ValueError:
        """Say that a value cannot be conditioned on."""
        low, high = self._marginal.reach
        problem, remedy = "is beyond the reach of", "Give a value that the margin can take."
        if not low <= value <= high:
            remedy = "Ranks end with the data: use margins with tails, such as 'pareto_tails'."
        elif self.discretisation.has_levels:
            problem = "has no probability under"
            remedy = (
                "A discrete column takes only the values in its data. Give one of those, or for "
                "amounts with many zeros use margins='auto' or 'kernel' without discrete=."
            )
        return ValueError(
            f"The given value {value} of {self._name!r} {problem} its {self._marginal.name} "
            f"margin. {remedy}"
        )

    def takes(self, x: Floats) -> Mask:
        """Tell on which paths a value can be drawn, and is not too rare to be a scenario."""
        cells, (low, high) = self.discretisation.cells(x), self._marginal.reach
        ends = self._ends(cells)
        lower, upper = special.expit(ends.lower), special.expit(ends.upper)
        inner = np.where(cells.exact, (upper > 0) & (upper < 1), lower < upper)
        return inner & (low <= x) & (x <= high)


class DrawnLaws:
    """The nonparametric part of a margin under each of some draws; `on` gives it to paths."""

    _index: NDArray[np.intp]

    def __init__(self, laws: Sequence[Marginal]) -> None:
        self._laws, self._levels = laws, laws[0].levels if laws[0].discrete else np.empty(0)
        # Chains ask for the steps of levels again and again, so those are tabulated.
        self._table = np.array([law.logit_cdf(np.r_[-np.inf, self._levels]) for law in laws])

    def on(self, index: NDArray[np.intp]) -> DrawnLaws:
        """Return the law of paths that have these draws."""
        other = copy.copy(self)
        other._index = index
        return other

    @cached_property
    def _groups(self) -> list[tuple[Marginal, NDArray[np.intp]]]:
        order = np.argsort(self._index.astype(np.int16), kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(self._index, minlength=len(self._laws))))
        return [(law, paths) for law, paths in zip(self._laws, parts, strict=False) if len(paths)]

    def _each(self, method: str, x: Floats) -> Floats:
        found, x = np.empty(len(self._index)), np.broadcast_to(x, self._index.shape)
        for law, paths in self._groups:
            found[paths] = getattr(law, method)(x[paths])
        return found

    def logit_cdf(self, x: Floats) -> Floats:
        if not len(self._levels):
            return self._each("logit_cdf", x)
        return self._table[self._index, np.searchsorted(self._levels, x, "right")]

    def at_most(self, x: Floats) -> Floats:
        return self.logit_cdf(x) if len(self._levels) else self._each("at_most", x)

    def quantile(self, u: Floats) -> Floats:
        if not (count := len(self._levels)):
            return self._each("quantile", u)
        # With the number of its draw added, each row of the table goes on from the last.
        knots = special.expit(self._table[:, 1:]) + np.arange(len(self._laws))[:, None]
        found = np.searchsorted(knots.ravel(), u + self._index) - count * self._index
        return self._levels[found.clip(0, count - 1)]

    def logpdf(self, x: Floats) -> Floats:
        return self._each("logpdf", x)
