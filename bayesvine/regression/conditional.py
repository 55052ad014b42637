"""One column's distribution under one model, in rows that all lack the same cells."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import takewhile

import numpy as np
import pandas as pd
from scipy import special

from ..intervals.integral import Integral, open_cells
from ..intervals.nodes import Integrand, steps_of
from ..intervals.stepwise import Stepwise
from ..multivariate.boxes import log_mass
from ..multivariate.routes import Box, Pattern, tilts_of
from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..numerics.scales import Scale
from ..numerics.threads import thread_map
from ..predictive.walk import Walk
from ..tables.given import Known
from ..vines.form import VineForm
from . import curves

_NOTHING = -1e6  # the log-density that stands for none


class Conditional:
    """The column ``j`` given the ``known`` ones. Each method takes a walk, for a draw's values.

    Parameters
    ----------
    centre
        A walk at the model's centre, which places the nodes of all draws.
    weighed
        Whether the density of the known values is wanted too.
    """

    def __init__(
        self, centre: Walk, j: int, known: Known, covariates: pd.DataFrame, weighed: bool
    ) -> None:
        self._centre, self._predictor, self._j = centre, centre.predictor, j
        self._form, self._covariates, self._weighed = centre.predictor.form, covariates, weighed
        self._first, self._n = self._form.dim - len(centre.margins), len(covariates)
        needed = self._needed()
        skips = not weighed and needed is not None and needed <= set(known)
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
        past = walk.box({}, {}, self._covariates)
        lower, upper = (np.repeat(end, self._n, 0) for end in (past.ends.lower, past.ends.upper))
        for k, values in self._known.items():
            ends = walk.ends_of(k, values, walk is self._centre)
            lower[:, self._first + k], upper[:, self._first + k] = ends.lower, ends.upper
        return past._replace(ends=Intervals(lower, upper))

    def _direct(self, walk: Walk, scores: Floats) -> Floats | None:
        """Return the response's log-odds at these levels, if it can be drawn next."""
        if self._weighed:
            return None
        held, form, column = self._pattern, self._form, self._first + self._j
        own, rows = Pattern(held.exact, (*held.bounded, column)), self._rows(len(scores))
        if isinstance(form, VineForm) and held.bounded and self._predictor.rows.whole_steps:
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
        if walk is self._centre and not self._weighed and (rows := ruled_out.all(axis=1)).any():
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
            integral = self._kept or self._integral(ends, theta)
            self._kept, terms = integral if keep else None, integral.pointwise(ends, theta)
        return np.maximum(np.nan_to_num(terms, nan=_NOTHING), _NOTHING).reshape(self._n, count)

    def _integral(self, ends: Intervals, theta: Floats) -> Integral:
        margins, whole = self._predictor.margins, self._predictor.rows.whole_steps
        hidden = ends.whole if whole else ~ends.exact
        steps = {
            k: steps_of(margins.marginals[k], margins.grains[k])
            for k in margins.stepped
            if whole and hidden[:, k].any()
        }
        integrand = Integrand(self._form, ends, open_cells(self._form, ends, hidden), steps, theta)
        return Integral(integrand, shared=theta.ndim == 1)

    def _log_density(self, walk: Walk, nodes: Floats, keep: bool = False) -> Floats:
        z = tilts_of(nodes)
        cells = walk.snap(self._j, z.ravel(), slice(None))
        cells = Intervals(cells.lower.reshape(z.shape), cells.upper.reshape(z.shape))
        return self._terms(walk, cells, keep) - 0.5 * nodes**2

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        nodes, heights = curves.refined(lambda x: self._log_density(self._centre, x), self._n)
        self._refuse(self._centre, heights <= _NOTHING)
        return nodes, heights

    @cached_property
    def _past(self) -> float:
        """The log-density of any earlier rows that the copula spans."""
        walk, rng = self._centre, np.random.default_rng(0)
        return log_mass(walk.sampler.form.route, walk.box({}, {}, self._covariates[:1]), rng)

    def _evidence(self, joint: Floats) -> Floats:
        return joint - self._past if self._weighed else np.zeros(self._n)

    def values(self, walk: Walk, scores: Floats) -> tuple[Floats, Floats]:
        """Return the quantiles at levels that are normal scores, and each row's log-evidence."""
        z, evidence = self._direct(walk, scores), np.zeros(self._n)
        if z is None:
            nodes, heights = self._grid
            heights = heights if walk is self._centre else self._log_density(walk, nodes, True)
            found, evidence = curves.quantiles(nodes, heights, scores)
            z = tilts_of(found)
        margin = walk.margins[self._j]
        x = margin.value(margin.shock(inside(special.expit(z.ravel())))).reshape(z.shape)
        return np.maximum.accumulate(x, axis=1), self._evidence(evidence)

    def chances(self, walk: Walk, levels: Floats) -> tuple[Floats, Floats]:
        """Return the probability of each of a discrete response's values, and the log-evidence."""
        cells = walk.ends_of(self._j, levels, False)
        terms = self._terms(walk, cells, walk is not self._centre) + cells.log_widths()
        self._refuse(walk, terms <= _NOTHING)
        total = special.logsumexp(terms, axis=1)
        return np.exp(terms - total[:, None]), self._evidence(total)
