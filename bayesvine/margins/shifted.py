"""A margin whose normal scores have another mean and spread at each level of some categories."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from ..compiler.scales import Scale, convert
from ..numerics.intervals import OPEN, Intervals
from ..numerics.optimise import jacobian, unbounded
from ..numerics.random import inside
from ..storage.documents import read_name, write_name
from ..support.arrays import Floats
from ..tables.discretisation import Discretisation
from ..tables.frames import listed, plain_label
from . import level_effects
from .base import Adjustment, Distribution, Index, Marginal, Sensitivity, Tail, Walker
from .laws import real
from .level_effects import Codes, Effects
from .reweighted import Reweighted
from .warped import on_scores


class Shift(NamedTuple):
    """The mean and the spread in some rows, which share values as `RowLaws` do."""

    mean: Floats
    spread: Floats

    def matched(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the values, the means and the spreads in equal numbers."""
        x = np.repeat(x, len(self.mean)) if len(x) == 1 else x
        times = len(x) // max(len(self.mean), 1)
        return x, self.mean.repeat(times), self.spread.repeat(times)

    def __call__(self, log_odds: Floats) -> Floats:
        log_odds, mean, spread = self.matched(log_odds)
        return on_scores(lambda z: (z - mean) / spread, log_odds)

    def inverse(self, log_odds: Floats) -> Floats:
        """Invert the map."""
        log_odds, mean, spread = self.matched(log_odds)
        return on_scores(lambda z: mean + spread * z, log_odds)

    def log_ratio(self, log_odds: Floats) -> Floats:
        """Return the logarithm of what the map multiplies the density by."""
        z, mean, spread = self.matched(_scores(log_odds))
        return 0.5 * (z * z - ((z - mean) / spread) ** 2) - np.log(spread)

    def cells(self, ends: Intervals) -> Intervals:
        """Map both ends of some cells."""
        return Intervals(self(ends.lower), self(ends.upper))


def _scores(log_odds: Floats) -> Floats:
    return convert(np.clip(log_odds, -(OPEN**0.5), OPEN**0.5), Scale.LOGIT, Scale.NORMAL).clip(
        -1e3, 1e3
    )


def effects_on(
    base: Marginal, cells: Intervals, codes: Codes, guides: Sequence[Floats]
) -> tuple[Effects, list[Effects]]:
    """Estimate what levels do to a margin's scores, from the rows in which all are known."""
    seen = ~cells.missing & (codes >= 0).all(axis=1)
    ends = base.log_odds(cells)[seen]
    return level_effects.estimate(
        Intervals(_scores(ends.lower), _scores(ends.upper)), codes[seen], guides
    )


class Shifted(Reweighted):
    """A base margin behind a `Shift`, which the covariates that hold the levels decide.

    Parameters
    ----------
    factors
        The name of each category that has an effect, with its labels.
    effects, errors
        Rows for the mean and the log of the spread; columns for the common effect, and each level.
    """

    saved_as, version, can_misfit = "shifted", 3, False

    def __init__(self, base: Marginal, factors: list[Any], effects: Floats, errors: Floats) -> None:
        super().__init__(base)
        self._factors, self._errors, self.deep_tails = factors, errors, True
        self._labels = {read_name(name): pd.Index(labels, object) for name, labels in factors}
        self._starts = np.cumsum([1, *map(len, self._labels.values())])
        self.covariate_names = base.covariate_names | frozenset(self._labels)
        terms = ["", *(f":{k}[{x}]" for k, labels in self._labels.items() for x in labels)]
        names = [kind + term for kind in ("shift", "log_spread") for term in terms]
        self.specification = base.specification | {name: real(name) for name in names}
        self.values, self.codes = (
            np.r_[base.values, effects.ravel()],
            np.zeros((1, len(factors)), np.intp),
        )

    @classmethod
    def fit(
        cls,
        base: Marginal,
        cells: Intervals,
        levels: pd.DataFrame,
        guides: Mapping[Hashable, Floats],
    ) -> Marginal:
        """Estimate the effects of some Categoricals. Without any, a fitted base is returned."""
        codes = (
            np.array([own.cat.codes for _, own in levels.items()], np.intp)
            .reshape(-1, len(levels))
            .T
        )
        common, each = effects_on(base, cells, codes, [guides[name] for name in levels])
        kept = {name: own for name, own in zip(levels, each, strict=True) if own.errors.any()}
        if not (kept or base.known):
            return base
        factors = [[write_name(k), list(map(plain_label, levels[k].cat.categories))] for k in kept]
        # A base that was fitted to these cells has the error of the common effect already.
        first = common.values, common.errors * base.known
        values, errors = (np.column_stack(own) for own in zip(first, *kept.values(), strict=True))
        return cls(base, factors, values, errors).on(codes[:, [k in kept for k in levels]])

    def on(self, codes: Codes, base: Marginal | None = None) -> Self:
        """Return the margin in rows that have these levels."""
        other = copy.copy(self)
        other.codes, other.base = codes, base or self.base
        return other

    def _codes(self, covariates: pd.DataFrame) -> Codes:
        if absent := [name for name in self._labels if name not in covariates]:
            raise ValueError(f"This margin needs the level of {listed(absent)}, in covariates=.")
        found = np.empty((len(covariates) if self._labels else 1, len(self._labels)), np.intp)
        for k, (name, labels) in enumerate(self._labels.items()):
            own = pd.Categorical(covariates[name])
            places = labels.get_indexer(pd.Index(list(map(plain_label, own.categories)), object))
            found[:, k] = np.append(places, -1)[own.codes]
            if (unknown := found[:, k] < 0).any():
                raise ValueError(
                    f"{own[unknown.argmax()]!r} is not a level of {name!r}. Use one of "
                    f"{listed(labels)}."
                )
        return found

    def design_for(self, covariates: pd.DataFrame) -> Floats:
        parts = [self._codes(covariates), self.base.design_for(covariates)]
        known = [own for own in parts if own is not None]
        count = max(map(len, known)) if all(map(len, known)) else 0
        design = np.hstack([np.broadcast_to(own, (count, own.shape[1])) for own in known]).astype(
            float
        )
        return design[:1] if (design == design[:1]).all() else design

    def at(self, covariates: pd.DataFrame) -> Self:
        return self.on(self._codes(covariates), self.base.at(covariates))

    def take(self, rows: Any) -> Self:
        return self.on(
            self.codes[rows] if len(self.codes) > 1 else self.codes, self.base.take(rows)
        )

    def with_values(self, values: Floats) -> Self:
        other, count = super().with_values(values), len(self.base.values)
        other.base = self.base.with_values(values[:count]) if count else self.base
        return other

    def shift(self, values: Floats, codes: Codes, index: Index = None) -> Shift:
        """Return the map in rows that have these levels; path k has the ``values[index[k]]``."""
        effects = np.atleast_2d(values)[:, len(self.base.values) :].reshape(-1, 2, self._starts[-1])
        places = np.column_stack([np.zeros(len(codes), np.intp), codes + self._starts[:-1]])
        total = effects[0 if index is None else index[:, None], :, places].sum(axis=1)
        return Shift(*level_effects.mean_and_spread(total.T))

    @property
    def _shift(self) -> Shift:
        return self.shift(self.values, self.codes)

    @property
    def _law(self) -> Distribution:
        return _ShiftedLaw(Walker(self.base), self._shift, self.discretisation)

    def logit_cdf(self, x: Floats) -> Floats:
        return self._law.logit_cdf(x)

    def at_most(self, x: Floats) -> Floats:
        return self._law.at_most(x)

    def quantile(self, u: Floats) -> Floats:
        return self._law.quantile(u)

    def logpdf(self, x: Floats) -> Floats:
        return self._law.logpdf(x)

    def log_odds(self, cells: Intervals) -> Intervals:
        return self._shift.cells(self.base.log_odds(cells))

    def cdf_ends(self, cells: Intervals) -> Intervals:
        return self._shift.cells(self.base.cdf_ends(cells))

    def residuals_of(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), np.nan, _scores(self.logit_cdf(np.nan_to_num(x))))

    def walker(self, values: Floats, index: Index, series: Floats) -> Walker:
        inner = self.base.walker(values[:, : len(self.base.values)], index, series)
        return _AtLevels(self, inner, values, index, None if self._labels else self.codes)

    @property
    def ties(self) -> Discretisation:
        return self.base.ties

    @property
    def nonparametric(self) -> Marginal | None:
        return self.base.nonparametric

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        return self.on(
            self.codes, self.base.resampled(values[: len(self.base.values)], cells, weights)
        )

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        direct, ends, shift = self.base.sensitivity(cells), self.base.log_odds(cells), self._shift
        by_base = [(shift(z + 1e-4) - shift(z - 1e-4)) / 2e-4 for z in (ends.lower, ends.upper)]

        def moved(point: Floats) -> Floats:
            own = _moved(shift, point).cells(ends)
            return np.r_[own.lower, own.upper]

        by_point = jacobian(moved, np.zeros(2), *unbounded(np.zeros(2)))

        def influence(low: Floats, high: Floats) -> Floats:
            own = (
                np.zeros(len(low))
                if direct is None
                else direct(low * by_base[0], high * by_base[1])
            )
            if self.influence is None:
                return own
            return own + self.influence @ (np.r_[low, high] @ by_point)

        return influence

    def perturbed(self, cells: Intervals) -> Callable[[Floats], Floats]:
        base, ends, n = self.base.perturbed(cells), self.base.log_odds(cells), len(cells.upper)
        scores = Intervals(_scores(ends.lower), _scores(ends.upper))
        residuals = level_effects.slopes(scores, *self._shift)[0] * ~cells.missing
        members = np.zeros((n, self._starts[-1]))
        members[:, 0], members[np.arange(n)[:, None], self.codes + self._starts[:-1]] = 1, 1
        # Each effect moves with its own rows' residuals, and by as much as its posterior error.
        pulls = residuals[..., None] * members
        pulls *= (self._errors / np.maximum(np.linalg.norm(pulls, axis=1), 1e-9))[:, None]
        for start, stop in zip(self._starts, self._starts[1:], strict=False):
            own = pulls[..., start:stop]
            own -= own @ members[:, start:stop].mean(axis=0)[:, None]
        if self.influence is not None:
            pulls[..., 0] += self.influence.T
        effects = self.values[len(self.base.values) :]
        return lambda weights: np.hstack(
            [base(weights), effects + (weights - 1) @ np.hstack(list(pulls))]
        )

    def adjustment(self, cells: Intervals, discretisation: Discretisation) -> Adjustment:
        return _CommonEffect(self, self.base.log_odds(cells), self._shift)

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        """Each is the heaviest over the levels."""
        effects = values[:, len(self.base.values) :].reshape(len(values), 2, -1)[:, 1]
        widest = np.maximum.reduceat(effects, np.r_[0, self._starts[:-1]], axis=1).sum(axis=1)
        lower, upper = (
            Tail(*(x * np.exp(2 * widest) for x in tail))
            for tail in self.base.tails(values[:, : len(self.base.values)], horizon)
        )
        return lower, upper

    def state(self) -> dict[str, Any]:
        effects = self.values[len(self.base.values) :].reshape(2, -1)
        return {
            "base": self.base,
            "factors": self._factors,
            "effects": effects,
            "errors": self._errors,
        }

    def __str__(self) -> str:
        return f"{self.base}; shifted" + f" by {listed(self._labels)}" * bool(self._labels)


class _ShiftedLaw(NamedTuple):
    inner: Walker
    shift: Shift
    discretisation: Discretisation

    def logit_cdf(self, x: Floats) -> Floats:
        return self.shift(self.inner.logit_cdf(self.shift.matched(x)[0]))

    def at_most(self, x: Floats) -> Floats:
        return self.shift(self.inner.at_most(self.shift.matched(x)[0]))

    def quantile(self, u: Floats) -> Floats:
        levels = inside(special.expit(self.shift.inverse(special.logit(u))))
        return self.inner.value(self.inner.shock(levels))

    def logpdf(self, x: Floats) -> Floats:
        cells = self.discretisation.cells(x := self.shift.matched(x)[0])
        density = self.inner.logpdf(x) + self.shift.log_ratio(self.inner.logit_cdf(x))
        if cells.exact.all():
            return density
        ends = Intervals(self.logit_cdf(cells.lower), self.logit_cdf(cells.upper))
        return np.where(cells.exact, density, ends.log_widths())


@dataclass(frozen=True)
class _AtLevels(Walker):
    """Paths of a shifted margin, which have a law once they are `at` a design."""

    margin: Shifted
    inner: Walker
    values: Floats
    index: Index
    codes: Codes | None

    def under(self, law: Distribution) -> Self:
        return replace(self, inner=self.inner.under(law))

    def at(self, design: Floats) -> Walker:
        count = self.margin.codes.shape[1]
        inner = self.inner.at(design[:, count:]) if design.shape[1] > count else self.inner
        return replace(self, inner=inner, codes=design[:, :count].astype(np.intp))

    @cached_property
    def law(self) -> Distribution:  # type: ignore[override]
        if self.codes is None:
            raise ValueError("This needs the levels of a margin's categories, but takes none.")
        shift = self.margin.shift(self.values, self.codes, self.index)
        return _ShiftedLaw(self.inner, shift, self.margin.discretisation)


def _moved(shift: Shift, point: Floats) -> Shift:
    return Shift(shift.mean + point[0], shift.spread * np.exp(point[1]))


class _CommonEffect(Adjustment):
    """Its cells are log-odds under the base margin."""

    start, box = np.zeros(2), (np.full(2, -3.0), np.full(2, 3.0))

    def __init__(self, margin: Shifted, cells: Intervals, shift: Shift) -> None:
        self._margin, self.cells, self._shift = margin, cells, shift

    def rows(self, cells: Intervals, point: Floats) -> tuple[Floats, Intervals]:
        ends = (shift := _moved(self._shift, point)).cells(cells)
        return np.where(cells.exact, shift.log_ratio(cells.upper), ends.log_widths()), ends

    def pull(self, point: Floats) -> Floats:
        return -point  # two values would leave the spread free

    def cells_at(self, log_odds: Intervals, point: Floats) -> Intervals:
        return Intervals(*map(_moved(self._shift, point).inverse, (log_odds.lower, log_odds.upper)))

    def take(self, rows: Any) -> Adjustment:
        shift = Shift(*(x[rows] if len(x) > 1 else x for x in self._shift))
        return _CommonEffect(self._margin, self.cells, shift)

    def marginal(self, point: Floats, influence: Floats | None = None) -> Marginal:
        values = self._margin.values.copy()
        values[len(self._margin.base.values) :].reshape(2, -1)[:, 0] += point
        margin = self._margin.with_values(values)
        margin.influence, margin.warnings = influence, list(margin.warnings)
        return margin
