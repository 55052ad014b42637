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
        self._kept: Integral | None = None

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
            ends, theta, _ = self._box(walk)
            state = Stepwise(form.wiring, order, theta)
            for k in takewhile(lambda k: k != column, state.chains):
                state.record(k, ends.column(k))
            levels = (np.full(self._n, tilt) for tilt in tilts_of(scores))
            return np.column_stack(thread_map(partial(state.draw, column), list(levels), None))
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

    def _terms(self, walk: Walk, cells: Intervals, keep: bool = False) -> Floats:
        """Return the copula's mean log-density over each row, at each of the response's cells.

        If ``keep``, the nodes of any integral serve later draws too.
        """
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
        if ends.exact.all():
            terms = form.logpdf_program(Scale.LOGIT)(ends.upper, theta, threads=None)[:, 0]
        else:
            integral = self._kept if keep else None
            integral = integral or Integral(walk.integrand(ends, theta), shared=theta.ndim == 1)
            self._kept, terms = integral if keep else self._kept, integral.pointwise(ends, theta)
        return np.maximum(np.nan_to_num(terms, nan=_NOTHING), _NOTHING).reshape(self._n, count)

    def _log_density(self, walk: Walk, nodes: Floats, keep: bool = False) -> Floats:
        z = tilts_of(nodes)
        cells = walk.margins[self._j].snap(z.ravel())
        cells = Intervals(cells.lower.reshape(z.shape), cells.upper.reshape(z.shape))
        return self._terms(walk, cells, keep) - 0.5 * nodes**2

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        nodes, heights = curves.refined(lambda x: self._log_density(self._centre, x), self._n)
        self._refuse(self._centre, heights <= _NOTHING)
        return nodes, heights

    def scores(self, walk: Walk, levels: Floats) -> Floats:
        """Return the quantiles of the response's normal score, at levels that are such scores."""
        if (z := self._direct(walk, levels)) is not None:
            return convert(z, Scale.LOGIT, Scale.NORMAL)
        nodes, heights = self._grid
        if walk is not self._centre:
            heights = self._log_density(walk, nodes, True)
            if not curves.resolved(nodes, heights):  # the draw's margins have moved a narrow peak
                nodes, heights = curves.refined(partial(self._log_density, walk), self._n)
        return curves.quantiles(nodes, heights, levels)

    def chances(self, walk: Walk, classes: Floats) -> Floats:
        """Return the probability of each of a discrete response's values."""
        margin = walk.margins[self._j]
        masses = margin.log_mass(margin.grain.cells(classes))
        terms = self._terms(walk, margin.cell(classes), walk is not self._centre) + masses
        self._refuse(walk, terms <= _NOTHING)
        return special.softmax(terms, axis=1)
