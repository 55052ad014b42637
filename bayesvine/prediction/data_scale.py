"""What margins that were fitted first add to the likelihood, to put it on the data's scale.

Each row has had a say in its margins. So it is scored again under margins that were estimated
without it: by one step of the influence function for parameters, and afresh for what has none.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..likelihood.margins import ObservedRows
from ..likelihood.model_spec import ModelSpec
from ..likelihood.rows import row_likelihood
from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..support.display import counted
from ..support.messages import ConvergenceWarning, warn, working
from .drawn_margins import DrawnMargins
from .fitted_rows import fitted_ends, fitted_margins
from .margin import PredictiveMargin
from .model_draws import ModelDraws

_FOLDS = 100  # of a longer table, rows that lie far apart are left out together


class _WithoutFolds(DrawnMargins):
    """The margins, whose draw k leaves out the rows of the fold k."""

    def __init__(self, model: ModelSpec) -> None:
        self.folds = np.arange(len(model.data)) % _FOLDS
        values = np.tile(model.start, (min(len(self.folds), _FOLDS), 1))
        for j, marginal in enumerate(model.margins.marginals):
            perturbed = marginal.perturbed(model.data.cells.column(j))
            for k, row in enumerate(values if len(marginal.values) else ()):
                row[model.slices[j]] = perturbed(self._weights(0, k)[None])[0]

        def row_of(draw: int | None) -> Floats:
            return model.start if draw is None else values[draw]

        super().__init__(model, values, 0, row_of, lambda: np.empty(0, np.intp))

    def _weights(self, seed: int, draw: int) -> Floats:
        return (kept := self.folds != draw) / kept.mean()


class DataScale:
    """The margins' part of a component's fitted rows. That of a joint model is counted already."""

    def __init__(self, component: ModelDraws) -> None:
        self._component, self._model = component, component.model
        self._apart = self._model.margins.apart

    @cached_property
    def cells(self) -> Intervals:
        """The rows' cells, in which any value with a probability of its own is a step."""
        own, margins = self._model.data.cells, self._component.law(None).margins
        seen = np.where(own.exact, own.upper, 0)
        steps = Intervals.side_by_side(
            [m.discretisation.cells(x) for m, x in zip(margins, seen.T, strict=True)]
        )
        pairs = (steps.lower, own.lower), (steps.upper, own.upper)
        return Intervals(*(np.where(own.exact, *pair) for pair in pairs))

    def _masses(self, margins: list[PredictiveMargin], rows: np.ndarray | slice) -> Floats:
        cells = self.cells[rows]
        return np.column_stack([own.log_mass(cells.column(j)) for j, own in enumerate(margins)])

    def _summed(self, masses: Floats) -> Floats:
        return masses.sum(axis=1)[self._model.dependence.lags :] * self._model.case_weights

    @cached_property
    def _fitted(self) -> Floats:
        return self._masses(fitted_margins(self._component.drawn, None), slice(None))

    @cached_property
    def _left_out(self) -> tuple[Floats, Intervals]:
        """Each cell's log-density and log-odds under the margins without its row."""
        model, drawn = self._model, _WithoutFolds(self._model)
        masses, lower, upper = np.empty((3, *self._fitted.shape))
        with working("Leaving rows out of the margins", len(drawn.values)) as advance:
            for k in range(len(drawn.values)):
                margins = fitted_margins(drawn, k, rows := np.flatnonzero(drawn.folds == k))
                ends, masses[rows] = fitted_ends(model, margins, rows), self._masses(margins, rows)
                lower[rows], upper[rows] = ends.lower, ends.upper
                advance()
        if (lost := ~np.isfinite(masses)).any():
            warn(
                f"Leave-one-out is unreliable for {counted(lost.sum(), 'value')}, the first of "
                f"{model.columns[lost.any(axis=0).argmax()]!r}, which a margin without it would "
                "rule out. Its density is taken as the fitted one over the number of rows. Choose "
                "a wider margin, or use joint=True.",
                ConvergenceWarning,
            )
        return np.where(lost, self._fitted - np.log(len(lost)), masses), Intervals(lower, upper)

    @property
    def loglik(self) -> float:
        """What it adds to the log-likelihood."""
        return float(self._summed(self._fitted).sum()) if self._apart else 0.0

    @property
    def parameters(self) -> float:
        """The margins' number of parameters. What has none counts for its optimism."""
        marginals = self._model.margins.marginals if self._apart else ()
        return sum(
            float((self._fitted - self._left_out[0])[:, j].sum())
            if own.nonparametric
            else len(own.values)
            for j, own in enumerate(marginals)
            if not own.known
        )

    @cached_property
    def elpd(self) -> Floats:
        """What it adds to each row's log-density, had that row been new."""
        model = self._model
        if not self._apart:
            return np.zeros(model.nobs)
        (masses, ends), theta = self._left_out, model.theta(self._component.centre)
        data, likelihood = model.data, model.rows
        if data.exact:  # the copula may have seen gaps as drawn values
            ends = Intervals(*[np.where(data.cells.missing, data.log_odds.upper, ends.upper)] * 2)
        else:
            rows = ObservedRows(model.margins, data.cells, ends)
            likelihood = row_likelihood(model.copula_spec, model.dependence, rows, theta)
        moved = likelihood.pointwise(ends, theta) - model.rows.pointwise(data.log_odds, theta)
        return self._summed(masses) + np.nan_to_num(moved, neginf=0) * model.case_weights
