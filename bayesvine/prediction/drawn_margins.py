"""A model's margins under each of its draws, and the past as the dependence sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..likelihood.calibration import bootstrap_weights
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import State
from ..margins.base import Index, Marginal, Tail, Walker
from ..multivariate.spec import CopulaSpec
from ..numerics.random import inside
from ..support.arrays import Floats
from .drawn_copula import long_run_spec, next_model
from .joint_law import Draw, Draws
from .margin import DrawnLaws, PredictiveMargin

_NODES = 512


def _nodes(count: int) -> tuple[Floats, Floats]:
    """Return probabilities that lie closer in the tails, and their weights."""
    ends = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
    return (ends[1:] + ends[:-1]) / 2, np.diff(ends)


def _mean(walker: Walker, draws: int) -> Floats:
    """Return the next value's mean under each of some draws, which have `_NODES` paths each."""
    u, weights = _nodes(_NODES)
    return walker.value(walker.shock(np.tile(u, draws))).reshape(draws, -1) @ weights


class DrawnMargins:
    """What alone makes the laws of the columns' next values.

    Attributes
    ----------
    resampled
        The columns whose margins each draw estimates afresh, as they have no parameters.
    drift
        Whether the next values keep their means, which are otherwise 0.
    """

    def __init__(
        self,
        model: ModelSpec,
        values: Floats,
        seed: int | None,
        row: Callable[[Draw], Floats],
        answering: Callable[[], Draws],
        drift: bool = True,
    ) -> None:
        self.model, self.values, self.seed, self.drift = model, values, seed, drift
        self._means: dict[int, Floats] = {}
        self._filled = b"", np.empty(0)
        self._row, self._answering, self._states = row, answering, dict[Draw, State]()
        marginals = model.margins.marginals if seed is not None else ()
        self.resampled = [j for j, marginal in enumerate(marginals) if marginal.nonparametric]

    @cached_property
    def _kept(self) -> dict[int, Sequence[Marginal] | None]:
        return dict.fromkeys(self._answering().tolist())

    def _weights(self, seed: int, draw: int) -> Floats:
        return bootstrap_weights(self.model, seed, draw)

    def marginals_of(self, draw: Draw) -> Sequence[Marginal]:
        """Return the margins, with any part that has no parameters estimated for a draw."""
        margins = self.model.margins
        if draw is None or self.seed is None or not self.resampled:
            return margins.marginals
        if (found := self._kept.get(draw)) is None:
            weights = self._weights(self.seed, draw)
            own, found = self.model.by_column(self.values[draw]), list(margins.marginals)
            for j in self.resampled:
                found[j] = found[j].resampled(own[j], self.model.data.cells.column(j), weights)
            if draw in self._kept:
                self._kept[draw] = found
        return found

    @cached_property
    def history(self) -> Floats:
        """The model's, `filled`."""
        return self.filled(self.model.history)

    def filled(self, series: Floats) -> Floats:
        """Give the margins' recursions the news of each gap that the rest of its row implies.

        So a market that was closed on the day of a crash is taken to have had its share of it.
        """
        gaps, marginals = np.isnan(series), self.model.margins.marginals
        begun = np.logical_or.accumulate(~gaps) & [own.is_recursive for own in marginals]
        if not (wanted := gaps & begun & ~gaps.all(axis=1, keepdims=True)).any():
            return series
        key, found = self._filled  # each draw asks for the same
        if key == series.tobytes():
            return found
        margins, found = self._along(None, series, np.arange(len(series))), np.array(series)
        # Later rows come without covariates, so a regression's column says nothing of a gap.
        gaps = gaps | [bool(own.covariate_names) for own in marginals]
        z = np.full(series.shape, np.nan)
        for j in np.flatnonzero(~gaps.all(axis=0)):
            z[:, j] = margins[j].middle(series[:, j])
        levels, weights = _nodes(64)
        u = inside(
            special.expit(self.model.data.working.quantiles(z[used := wanted.any(axis=1)], levels))
        )
        rows, columns = np.nonzero(gaps & used[:, None])
        for j in np.flatnonzero(wanted.any(axis=0)):
            own = (columns == j) & wanted[rows, j]
            found[:, j] = marginals[j].filled(
                series[:, j], rows[own], np.vstack([u[own], levels]), weights
            )
        self._filled = series.tobytes(), found
        return found

    def _margin(self, j: int, start: Any, index: Index = None) -> PredictiveMargin:
        margins = self.model.margins
        rows = int(np.sum(~np.isnan(self.model.table.values[:, j]))) if j in margins.stepped else 0
        return PredictiveMargin(
            self.model.columns[j],
            margins.marginals[j],
            margins.discretisations[j],
            rows,
            start,
            index,
        )

    def under(self, j: int, draw: Draw) -> PredictiveMargin:
        """Return a column's law in the next row, under one draw."""
        values, series = self._row(draw)[None, self.model.slices[j]], self.history[:, j]

        def start(index: Index) -> Walker:
            walker = self.marginals_of(draw)[j].walker(values, index, series)
            return walker if self.drift else walker.centred(lambda: _mean(walker, 1))

        return self._margin(j, start)

    def along(self, draw: Draw, series: Floats, rows: Draws) -> list[PredictiveMargin]:
        """Return each column's law in some rows of a series, each given all before it."""
        return self._along(draw, self.filled(series), rows)

    def _along(self, draw: Draw, series: Floats, rows: Draws) -> list[PredictiveMargin]:
        pairs = zip(self.marginals_of(draw), self.model.by_column(self._row(draw)), strict=True)
        walkers = [m.along(own, series[:, j], rows) for j, (m, own) in enumerate(pairs)]
        return [self._margin(j, lambda _, own=walker: own) for j, walker in enumerate(walkers)]

    def across(self, j: int, draws: Draws, index: Draws) -> PredictiveMargin:
        """Return a column's law in the next row, on paths that have the ``draws[index]``."""
        marginal, series = self.model.margins.marginals[j], self.history[:, j]
        values, laws = self.values[:, self.model.slices[j]], None
        if j in self.resampled:
            own: list[Any] = [self.marginals_of(k)[j].nonparametric for k in draws.tolist()]
            laws = DrawnLaws(own)

        def drifting(index: Draws) -> Walker:
            walker = marginal.walker(values, draws[index], series)
            return walker if laws is None else walker.under(laws.on(index))

        def means() -> Floats:
            known = self._means.setdefault(j, np.full(len(values), np.nan))
            if len(new := np.flatnonzero(np.isnan(known[draws]))):
                known[draws[new]] = _mean(drifting(np.repeat(new, _NODES)), len(new))
            return known[draws]

        def start(index: Draws) -> Walker:
            walker = drifting(index)
            return walker if self.drift else walker.centred(lambda: means()[index])

        return self._margin(j, start, index)

    def tails(
        self, horizon: int, draws: Draws, covariates: pd.DataFrame
    ) -> list[tuple[Tail, Tail]]:
        """Describe both tails of each column's sum over the horizon, under some draws."""
        by_column, found = self.model.by_column(self.values[draws]), []
        for j, marginal in enumerate(self.model.margins.marginals):
            if j not in self.resampled:
                found.append(marginal.at(covariates).tails(by_column[j], horizon))
                continue
            each = [
                [[np.ravel(x)[0] for x in tail] for tail in own[j].tails(values[None], horizon)]
                for own, values in zip(map(self.marginals_of, draws), by_column[j], strict=True)
            ]
            lower, upper = np.moveaxis(np.array(each), 0, -1)
            found.append((Tail(*lower), Tail(*upper)))
        return found

    def _fitted(self, draw: Draw) -> Draw:
        """Return the draw through whose margins the dependence sees real rows under another.

        Those are the margins to which the copula was fitted.
        """
        return draw if self.model.margins.sampled else None

    def past(self, draw: Draw, later: Floats | None = None) -> Floats:
        """Return the history and any later rows as `Dependence.start` takes them."""
        if later is None and self._fitted(draw) is None:
            return self._usual_past
        return self._log_odds(self._fitted(draw), later)

    def pasts(self, draws: Draws) -> Floats:
        """Return the history's under each of some draws, or only once if it is the same for all."""
        return np.array([self.past(k) for k in (draws if self.model.margins.sampled else [None])])

    @cached_property
    def _usual_past(self) -> Floats:
        return self._log_odds(None, None)

    def _log_odds(self, draw: Draw, later: Floats | None) -> Floats:
        series = self.model.history
        series = series if later is None else np.vstack([series, later])
        margins = self.along(draw, series, np.arange(len(series)))
        pairs = zip(margins, series.T, strict=True)
        return self.model.bracketed(np.column_stack([m.middle(x) for m, x in pairs]))

    @cached_property
    def long_run(self) -> CopulaSpec:
        """The copula, which takes `CopulaSpec.numbered` parameters."""
        return long_run_spec(self.model, self.seed)

    @cached_property
    def ahead(self) -> ModelSpec:
        """The model whose copula is that of the next row, likewise."""
        return next_model(self.model, self.long_run, partial(self.past, None), self._row)

    def state(self, draw: Draw) -> State:
        """Return what the dependence remembers after the history, under one draw."""
        if draw not in self._states:
            theta = self.model.theta(self._row(draw))
            self._states[draw] = self.model.dependence.start(self.past(draw), theta)
        return self._states[draw]
