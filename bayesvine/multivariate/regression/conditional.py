"""One column's distribution under one model, in rows that all lack the same cells."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import takewhile

import numpy as np
import pandas as pd
from scipy import special

from ...compiler.scales import Scale, convert
from ...numerics.intervals import Intervals
from ...prediction.path_simulator import PathSimulator
from ...support.arrays import Floats
from ...support.threads import thread_map
from ...tables.conditions import Conditions, Known
from ...vines.spec import VineSpec
from ...vines.stepwise import Stepwise
from ..cells.integral import Integral
from ..conditional.box_samplers import Box, Pattern, logit_positions, spread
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

    def __init__(
        self, centre: PathSimulator, j: int, known: Known, covariates: pd.DataFrame
    ) -> None:
        self._centre, self._model, self._j = centre, centre.model, j
        self._spec, self._covariates = centre.model.copula_spec, covariates
        self._first, self._n = self._spec.dim - len(centre.margins), len(covariates)
        needed = self._needed()
        skips = needed is not None and needed <= set(known)
        self._known = {k: x for k, x in known.items() if not skips or k in (needed or ())}
        self._kept: tuple[Integral, Floats] | None = None  # the centre's, with its effective nodes
        self._integrated = False  # whether any term has needed an integral

    def _needed(self) -> set[int] | None:
        """Return the columns that settle the response's distribution, if a vine says so."""
        if not isinstance(spec := self._spec, VineSpec):
            return None
        name, edges = spec.variables[self._first + self._j], spec.structure.edges
        if any(name in edge.given for edge in edges):
            return None
        used = {v for k in spec.wiring.dependent if name in edges[k] for v in edges[k]} - {name}
        return {k for v in used if (k := spec.variables.index(v) - self._first) >= 0}

    def _box(self, simulator: PathSimulator) -> Box:
        box = simulator.box(Conditions(values=self._known), self._covariates)
        return box._replace(ends=spread(box.ends, (self._n, self._spec.dim)))

    def _direct(self, simulator: PathSimulator, scores: Floats) -> Floats | None:
        """Return the response's log-odds at these levels, if it can be drawn next."""
        held, spec, column = self._pattern, self._spec, self._first + self._j
        own, rows = Pattern(held.exact, (*held.bounded, column)), self._rows(len(scores))
        steps = held.bounded and set(held.bounded) <= set(self._model.margins.stepped)
        if isinstance(spec, VineSpec) and steps and self._model.rows.whole_steps:
            order = spec.order_for(own)
            active, last = own.drawn(list(map(spec.variables.index, order)))
            if last != column or not set(active) <= set(held.bounded):
                return None
            # Few rows take several levels at a time.
            count = min(max(_ROWS // self._n, 1), len(scores))
            ends, theta, _ = self._box(simulator).take(self._rows(count))
            state, shape = Stepwise(spec.wiring, order, theta), (self._n * count, spec.dim)
            for k in takewhile(lambda k: k != column, state.chains):
                state.record(k, spread(ends, shape).column(k))
            parts = np.resize(logit_positions(scores), (-(-len(scores) // count), count))
            found = thread_map(partial(state.draw, column), list(np.tile(parts, self._n)), None)
            return np.hstack([own.reshape(self._n, count) for own in found])[:, : len(scores)]
        box_sampler = simulator.sampler.drawer.box_sampler(own)
        if box_sampler.active or box_sampler.last != column:
            return None
        y = np.zeros((len(rows), spec.dim))
        y[:, column] = np.tile(scores, self._n)
        weights, z = box_sampler(y, self._box(simulator), rows, True)
        self._refuse(simulator, np.isneginf(weights).reshape(self._n, -1))
        return z[:, column].reshape(self._n, -1)

    def _refuse(self, simulator: PathSimulator, ruled_out: np.ndarray) -> None:
        """Refuse a row that no value of the response would make possible."""
        if simulator is self._centre and (rows := ruled_out.all(axis=1)).any():
            raise ValueError(
                f"The values of row {rows.argmax()} have no probability together under this "
                "model, so nothing follows from them. Correct them, or use another copula."
            )

    @cached_property
    def _pattern(self) -> Pattern:
        return self._box(self._centre).pattern

    def _rows(self, count: int) -> np.ndarray:
        return np.repeat(np.arange(self._n), count)

    def _filled(self, simulator: PathSimulator, cells: Intervals) -> tuple[Intervals, Floats]:
        """Return each row with each of the response's cells in turn, and their parameters."""
        count, spec = cells.upper.shape[-1], self._spec
        ends, theta, _ = self._box(simulator).take(self._rows(count))
        ends = Intervals(
            *(
                np.array(np.broadcast_to(x, (self._n * count, spec.dim)))
                for x in (ends.lower, ends.upper)
            )
        )
        for table, own in (ends.lower, cells.lower), (ends.upper, cells.upper):
            table[:, self._first + self._j] = np.broadcast_to(own, (self._n, count)).ravel()
        return ends, theta

    def _terms(
        self, simulator: PathSimulator, cells: Intervals, importance: Floats | None
    ) -> Floats:
        """Return the copula's mean log-density over each row, at each of the response's cells.

        An integral is rough, unless it is told the ``importance`` of each cell. The centre's nodes
        then serve every draw that they suit.
        """
        ends, theta = self._filled(simulator, cells)
        if ends.exact.all():
            terms = self._spec.logpdf_program(Scale.LOGIT)(ends.upper, theta, threads=None)[:, 0]
        else:
            terms = self._integrated_terms(simulator, ends, theta, importance)
        return np.maximum(np.nan_to_num(terms, nan=_NOTHING), _NOTHING).reshape(self._n, -1)

    def _integrated_terms(
        self, simulator: PathSimulator, ends: Intervals, theta: Floats, importance: Floats | None
    ) -> Floats:
        integrand, shared, self._integrated = (
            partial(simulator.integrand, ends, theta),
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
        central = simulator is self._centre
        integral = Integral(integrand(), shared, 1 if central else _DRAWN, importance.ravel())
        terms, effective = integral.checked(ends, theta)
        self._kept = (integral, effective) if central else self._kept
        return terms

    def _log_density(
        self, simulator: PathSimulator, nodes: Floats, importance: Floats | None = None
    ) -> Floats:
        z = logit_positions(nodes)
        cells = simulator.margins[self._j].snap(z.ravel())
        cells = Intervals(cells.lower.reshape(z.shape), cells.upper.reshape(z.shape))
        return self._terms(simulator, cells, importance) - 0.5 * nodes**2

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """The centre's nodes, the log-density there, and the importance of each."""
        nodes, heights = curves.refined(partial(self._log_density, self._centre), self._n)
        self._refuse(self._centre, heights <= _NOTHING)
        importance = np.exp(0.25 * (heights - heights.max(axis=1, keepdims=True)))
        if self._integrated:
            heights = self._log_density(self._centre, nodes, importance)
        return nodes, heights, importance

    def scores(self, simulator: PathSimulator, levels: Floats) -> Floats:
        """Return the quantiles of the response's normal score, at levels that are such scores."""
        if (z := self._direct(simulator, levels)) is not None:
            return convert(z, Scale.LOGIT, Scale.NORMAL)
        nodes, heights, importance = self._grid
        if simulator is not self._centre:
            heights = self._log_density(simulator, nodes, importance)
            if not curves.resolved(nodes, heights):  # the draw has moved a narrow peak
                nodes, heights = curves.refined(partial(self._log_density, simulator), self._n)
        return curves.quantiles(nodes, heights, levels)

    def probabilities(self, simulator: PathSimulator, classes: Floats) -> Floats:
        """Return the probability of each of a discrete response's values."""
        if self._kept is None and simulator is not self._centre:
            self.probabilities(self._centre, classes)
        margin, importance = simulator.margins[self._j], np.ones((self._n, len(classes)))
        masses = margin.log_mass(margin.discretisation.cells(classes))
        terms = self._terms(simulator, margin.cell(classes), importance) + masses
        self._refuse(simulator, terms <= _NOTHING)
        return special.softmax(terms, axis=1)
