"""One column's distribution under one model, in rows that all lack the same cells."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import takewhile

import numpy as np
import pandas as pd
from scipy import special

from ..intervals.integral import Integral
from ..intervals.stepwise import Stepwise
from ..multivariate.routes import Box, Pattern, spread, tilts_of
from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..numerics.scales import Scale, convert
from ..numerics.threads import thread_map
from ..predictive.walk import Walk
from ..tables.conditions import Conditions, Known
from ..vines.form import VineForm
from . import curves

_NOTHING = -1e6  # the log-density that stands for none
_ROWS = 2048  # that keep a kernel busy
_ROUGH, _DRAWN = 0.1, 0.3  # the fineness of an integral that places nodes, or serves one draw
_UNSUITED = 0.4  # the fall in the logarithm of the effective nodes, from which a draw needs its own


class Conditional:
    """The column ``j`` given the ``known`` ones. Each method takes a walk, for a draw's values.

    Parameters
    ----------
    centre
        A walk at the model's centre, which places the nodes of every draw that they suit.
    """

    def __init__(self, centre: Walk, j: int, known: Known, covariates: pd.DataFrame) -> None:
        self._centre, self._predictor, self._j = centre, centre.predictor, j
        self._form, self._covariates = centre.predictor.form, covariates
        self._first, self._n = self._form.dim - len(centre.margins), len(covariates)
        needed = self._needed()
        skips = needed is not None and needed <= set(known)
        self._known = {k: x for k, x in known.items() if not skips or k in (needed or ())}
        self._kept: tuple[Integral, Floats] | None = None  # the centre's, with its effective nodes
        self._integrated = False  # whether any term has needed an integral

    def _needed(self) -> set[int] | None:
        """Return the columns that settle the response's distribution, if a vine says so."""
        if not isinstance(form := self._form, VineForm):
            return None
        name, edges = form.variables[self._first + self._j], form.structure.edges
        if any(name in edge.given for edge in edges):
            return None
        used = {v for k in form.wiring.dependent if name in edges[k] for v in edges[k]} - {name}
        return {k for v in used if (k := form.variables.index(v) - self._first) >= 0}

    def _box(self, walk: Walk) -> Box:
        box = walk.box(Conditions(values=self._known), self._covariates)
        return box._replace(ends=spread(box.ends, (self._n, self._form.dim)))

    def _direct(self, walk: Walk, scores: Floats) -> Floats | None:
        """Return the response's log-odds at these levels, if it can be drawn next."""
        held, form, column = self._pattern, self._form, self._first + self._j
        own, rows = Pattern(held.exact, (*held.bounded, column)), self._rows(len(scores))
        steps = held.bounded and set(held.bounded) <= set(self._predictor.margins.stepped)
        if isinstance(form, VineForm) and steps and self._predictor.rows.whole_steps:
            order = form.order_for(own)
            active, last = own.drawn(list(map(form.variables.index, order)))
            if last != column or not set(active) <= set(held.bounded):
                return None
            # Few rows take several levels at a time.
            count = min(max(_ROWS // self._n, 1), len(scores))
            ends, theta, _ = self._box(walk).take(self._rows(count))
            state, shape = Stepwise(form.wiring, order, theta), (self._n * count, form.dim)
            for k in takewhile(lambda k: k != column, state.chains):
                state.record(k, spread(ends, shape).column(k))
            parts = np.resize(tilts_of(scores), (-(-len(scores) // count), count))
            found = thread_map(partial(state.draw, column), list(np.tile(parts, self._n)), None)
            return np.hstack([own.reshape(self._n, count) for own in found])[:, : len(scores)]
        route = walk.sampler.form.route(own)
        if route.active or route.last != column:
            return None
        y = np.zeros((len(rows), form.dim))
        y[:, column] = np.tile(scores, self._n)
        weights, z = route(y, self._box(walk), rows, True)
        self._refuse(walk, np.isneginf(weights).reshape(self._n, -1))
        return z[:, column].reshape(self._n, -1)

    def _refuse(self, walk: Walk, ruled_out: np.ndarray) -> None:
        """Refuse a row that no value of the response would make possible."""
        if walk is self._centre and (rows := ruled_out.all(axis=1)).any():
            raise ValueError(
                f"The values of row {rows.argmax()} have no probability together under this "
                "model, so nothing follows from them. Correct them, or use another copula."
            )

    @cached_property
    def _pattern(self) -> Pattern:
        return self._box(self._centre).pattern

    def _rows(self, count: int) -> np.ndarray:
        return np.repeat(np.arange(self._n), count)

    def _filled(self, walk: Walk, cells: Intervals) -> tuple[Intervals, Floats]:
        """Return each row with each of the response's cells in turn, and their parameters."""
        count, form = cells.upper.shape[-1], self._form
        ends, theta, _ = self._box(walk).take(self._rows(count))
        ends = Intervals(
            *(
                np.array(np.broadcast_to(x, (self._n * count, form.dim)))
                for x in (ends.lower, ends.upper)
            )
        )
        for table, own in (ends.lower, cells.lower), (ends.upper, cells.upper):
            table[:, self._first + self._j] = np.broadcast_to(own, (self._n, count)).ravel()
        return ends, theta

    def _terms(self, walk: Walk, cells: Intervals, importance: Floats | None) -> Floats:
        """Return the copula's mean log-density over each row, at each of the response's cells.

        An integral is rough, unless it is told the ``importance`` of each cell. The centre's nodes
        then serve every draw that they suit.
        """
        ends, theta = self._filled(walk, cells)
        if ends.exact.all():
            terms = self._form.logpdf_program(Scale.LOGIT)(ends.upper, theta, threads=None)[:, 0]
        else:
            terms = self._integrated_terms(walk, ends, theta, importance)
        return np.maximum(np.nan_to_num(terms, nan=_NOTHING), _NOTHING).reshape(self._n, -1)

    def _integrated_terms(
        self, walk: Walk, ends: Intervals, theta: Floats, importance: Floats | None
    ) -> Floats:
        integrand, shared, self._integrated = (
            partial(walk.integrand, ends, theta),
            theta.ndim == 1,
            True,
        )
        if importance is None:
            return Integral(integrand(), shared, _ROUGH).pointwise(ends, theta)
        if self._kept is not None:
            terms, effective = self._kept[0].checked(ends, theta)
            losses = np.nan_to_num(np.log(self._kept[1] / effective)).reshape(importance.shape)
            if np.average(losses, 1, importance).max() < _UNSUITED:
                return terms
        central = walk is self._centre
        integral = Integral(integrand(), shared, 1 if central else _DRAWN, importance.ravel())
        terms, effective = integral.checked(ends, theta)
        self._kept = (integral, effective) if central else self._kept
        return terms

    def _log_density(self, walk: Walk, nodes: Floats, importance: Floats | None = None) -> Floats:
        z = tilts_of(nodes)
        cells = walk.margins[self._j].snap(z.ravel())
        cells = Intervals(cells.lower.reshape(z.shape), cells.upper.reshape(z.shape))
        return self._terms(walk, cells, importance) - 0.5 * nodes**2

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """The centre's nodes, the log-density there, and the importance of each."""
        nodes, heights = curves.refined(partial(self._log_density, self._centre), self._n)
        self._refuse(self._centre, heights <= _NOTHING)
        importance = np.exp(0.25 * (heights - heights.max(axis=1, keepdims=True)))
        if self._integrated:
            heights = self._log_density(self._centre, nodes, importance)
        return nodes, heights, importance

    def scores(self, walk: Walk, levels: Floats) -> Floats:
        """Return the quantiles of the response's normal score, at levels that are such scores."""
        if (z := self._direct(walk, levels)) is not None:
            return convert(z, Scale.LOGIT, Scale.NORMAL)
        nodes, heights, importance = self._grid
        if walk is not self._centre:
            heights = self._log_density(walk, nodes, importance)
            if not curves.resolved(nodes, heights):  # the draw has moved a narrow peak
                nodes, heights = curves.refined(partial(self._log_density, walk), self._n)
        return curves.quantiles(nodes, heights, levels)

    def chances(self, walk: Walk, classes: Floats) -> Floats:
        """Return the probability of each of a discrete response's values."""
        if self._kept is None and walk is not self._centre:
            self.chances(self._centre, classes)
        margin, importance = walk.margins[self._j], np.ones((self._n, len(classes)))
        masses = margin.log_mass(margin.grain.cells(classes))
        terms = self._terms(walk, margin.cell(classes), importance) + masses
        self._refuse(walk, terms <= _NOTHING)
        return special.softmax(terms, axis=1)
