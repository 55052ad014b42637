"""One column's distribution under one model, in rows that all lack the same cells."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from ...compiler.scales import Scale, convert
from ...numerics.intervals import Intervals
from ...support.arrays import Floats
from ...support.threads import thread_map
from ...tables.conditions import Conditions
from ..cells.integral import Integral
from ..cells.nodes import Integrand
from ..conditional.box_samplers import Box, Pattern, logit_positions, spread
from ..spec import CopulaSpec, Drawer, Quantiles
from . import curves

_NOTHING = -1e6  # the log-density that stands for none
_ROWS = 2048  # that keep a kernel busy
_ROUGH, _DRAWN = 0.1, 0.3  # the fineness of an integral that places nodes, or serves one draw
_UNSUITED = 0.4  # the fall in the logarithm of the effective nodes, from which a draw needs its own


class NextRow(Protocol):
    """The copula of the row that is asked about, under one draw, as its margins show it."""

    @property
    def spec(self) -> CopulaSpec: ...

    @property
    def drawer(self) -> Drawer: ...

    def box(self, given: Conditions, covariates: pd.DataFrame) -> Box: ...

    def snap(self, j: int, z: Floats, paths: Any) -> Intervals: ...

    def integrand(self, ends: Intervals, theta: Floats) -> Integrand: ...


class Conditional:
    """The column ``j`` given the ``known`` ones. Each method takes a draw's `NextRow`.

    Parameters
    ----------
    centre
        The row at the model's centre, which places the nodes of every draw that they suit.
    """

    def __init__(
        self, centre: NextRow, j: int, given: Conditions, covariates: pd.DataFrame
    ) -> None:
        self._centre, self._spec, self._j, self._covariates = centre, centre.spec, j, covariates
        self._first, self._n = self._spec.dim - len(given.columns), len(covariates)
        needed = {k - self._first for k in self._spec.blanket(self._first + j) if k >= self._first}
        kept = needed if needed <= set(given.values) else set(given.values)
        self._given = Conditions(
            given.columns, {k: x for k, x in given.values.items() if k in kept}
        )
        self._kept: tuple[Integral, Floats] | None = None  # the centre's, with its effective nodes
        self._integrated = False  # whether any term has needed an integral

    def _box(self, row: NextRow) -> Box:
        box = row.box(self._given, self._covariates)
        return box._replace(ends=spread(box.ends, (self._n, self._spec.dim)))

    def _direct(self, row: NextRow, scores: Floats) -> Floats | None:
        """Return the response's log-odds at these levels, if it can be drawn next."""
        held, spec, column = self._pattern, self._spec, self._first + self._j
        own, rows = Pattern(held.exact, (*held.bounded, column)), self._rows(len(scores))
        count = min(max(_ROWS // self._n, 1), len(scores))  # few rows take several levels at a time
        if held.bounded and (quantiles := self._given_steps(row, count)) is not None:
            parts = np.resize(logit_positions(scores), (-(-len(scores) // count), count))
            found = thread_map(quantiles, list(np.tile(parts, self._n)), None)
            return np.hstack([own.reshape(self._n, count) for own in found])[:, : len(scores)]
        box_sampler = row.drawer.box_sampler(own)
        if box_sampler.active or box_sampler.last != column:
            return None
        y = np.zeros((len(rows), spec.dim))
        y[:, column] = np.tile(scores, self._n)
        weights, z = box_sampler(y, self._box(row), rows, True)
        self._refuse(row, np.isneginf(weights).reshape(self._n, -1))
        return z[:, column].reshape(self._n, -1)

    def _given_steps(self, row: NextRow, count: int) -> Quantiles | None:
        box = self._box(row).take(self._rows(count))
        box = box._replace(ends=spread(box.ends, (self._n * count, self._spec.dim)))
        return row.drawer.given_steps(self._first + self._j, self._pattern, box)

    def _refuse(self, row: NextRow, ruled_out: np.ndarray) -> None:
        """Refuse a row that no value of the response would make possible."""
        if row is self._centre and (rows := ruled_out.all(axis=1)).any():
            raise ValueError(
                f"The values of row {rows.argmax()} have no probability together under this "
                "model, so nothing follows from them. Correct them, or use another copula."
            )

    @cached_property
    def _pattern(self) -> Pattern:
        return self._box(self._centre).pattern

    def _rows(self, count: int) -> np.ndarray:
        return np.repeat(np.arange(self._n), count)

    def _filled(self, row: NextRow, cells: Intervals) -> tuple[Intervals, Floats]:
        """Return each row with each of the response's cells in turn, and their parameters."""
        count, spec = cells.upper.shape[-1], self._spec
        ends, theta, _ = self._box(row).take(self._rows(count))
        ends = Intervals(
            *(
                np.array(np.broadcast_to(x, (self._n * count, spec.dim)))
                for x in (ends.lower, ends.upper)
            )
        )
        for table, own in (ends.lower, cells.lower), (ends.upper, cells.upper):
            table[:, self._first + self._j] = np.broadcast_to(own, (self._n, count)).ravel()
        return ends, theta

    def _terms(self, row: NextRow, cells: Intervals, importance: Floats | None) -> Floats:
        """Return the copula's mean log-density over each row, at each of the response's cells.

        An integral is rough, unless it is told the ``importance`` of each cell. The centre's nodes
        then serve every draw that they suit.
        """
        ends, theta = self._filled(row, cells)
        if ends.exact.all():
            terms = self._spec.logpdf_program(Scale.LOGIT)(ends.upper, theta, threads=None)[:, 0]
        else:
            terms = self._integrated_terms(row, ends, theta, importance)
        return np.maximum(np.nan_to_num(terms, nan=_NOTHING), _NOTHING).reshape(self._n, -1)

    def _integrated_terms(
        self, row: NextRow, ends: Intervals, theta: Floats, importance: Floats | None
    ) -> Floats:
        integrand = partial(row.integrand, ends, theta)
        shared = theta.ndim == 1
        self._integrated = True
        if importance is None:
            return Integral(integrand(), shared, _ROUGH).pointwise(ends, theta)
        if self._kept is not None:
            terms, effective = self._kept[0].checked(ends, theta)
            losses = np.nan_to_num(np.log(self._kept[1] / effective)).reshape(importance.shape)
            if np.average(losses, 1, importance).max() < _UNSUITED:
                return terms
        central = row is self._centre
        integral = Integral(integrand(), shared, 1 if central else _DRAWN, importance.ravel())
        terms, effective = integral.checked(ends, theta)
        self._kept = (integral, effective) if central else self._kept
        return terms

    def _log_density(self, row: NextRow, nodes: Floats, importance: Floats | None = None) -> Floats:
        z = logit_positions(nodes)
        cells = row.snap(self._j, z.ravel(), slice(None))
        cells = Intervals(cells.lower.reshape(z.shape), cells.upper.reshape(z.shape))
        return self._terms(row, cells, importance) - 0.5 * nodes**2

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """The centre's nodes, the log-density there, and the importance of each."""
        nodes, heights = curves.refined(partial(self._log_density, self._centre), self._n)
        self._refuse(self._centre, heights <= _NOTHING)
        importance = np.exp(0.25 * (heights - heights.max(axis=1, keepdims=True)))
        if self._integrated:
            heights = self._log_density(self._centre, nodes, importance)
        return nodes, heights, importance

    def scores(self, row: NextRow, levels: Floats) -> Floats:
        """Return the quantiles of the response's normal score, at levels that are such scores."""
        if (z := self._direct(row, levels)) is not None:
            return convert(z, Scale.LOGIT, Scale.NORMAL)
        nodes, heights, importance = self._grid
        if row is not self._centre:
            heights = self._log_density(row, nodes, importance)
            if not curves.resolved(nodes, heights):  # the draw has moved a narrow peak
                nodes, heights = curves.refined(partial(self._log_density, row), self._n)
        return curves.quantiles(nodes, heights, levels)

    def probabilities(self, row: NextRow, cells: Intervals, log_masses: Floats) -> Floats:
        """Return the probabilities of a discrete response's values, from their own cells."""
        terms = self._terms(row, cells, np.ones((self._n, log_masses.shape[-1]))) + log_masses
        self._refuse(row, terms <= _NOTHING)
        return special.softmax(terms, axis=1)

    @property
    def placed(self) -> bool:
        """Whether the centre has placed nodes for the other draws."""
        return self._kept is not None
