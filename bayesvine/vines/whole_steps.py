"""Draw from a vine whose variables are each conditioned on the others' whole steps."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import special

from ..bivariate.cells import Extent
from ..compiler.assembler import Gradient
from ..compiler.scales import Scale, convert
from ..multivariate.cells.latent_steps import EVERY, finished
from ..multivariate.cells.terms import cells_program
from ..multivariate.conditional.box_samplers import (
    FURTHEST,
    Box,
    BoxSampler,
    Pattern,
    logit_positions,
    spread,
)
from ..multivariate.conditional.hmc import ConditionalHMC, Quality
from ..multivariate.spec import Columns, CopulaSpec, Drawer, Quantiles, Snap
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import inside
from ..support.arrays import Floats
from ..tables.conditions import Known
from .stepwise import Stepwise
from .wiring import Wiring


@dataclass(frozen=True)
class WholeSteps:
    """A vine with steps in the columns ``stepped``. ``latent`` serves where both models agree.

    Attributes
    ----------
    order_from, order_for
        Those of `VineSpec`.
    """

    spec: CopulaSpec
    wiring: Wiring
    order_from: Callable[[Columns], list[Hashable] | None]
    order_for: Callable[[Pattern], list[Hashable]]
    latent: Drawer
    stepped: Collection[int]
    snap: Snap

    @property
    def _agree(self) -> bool:
        return self.spec.closed_columns().issuperset(self.stepped)

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        """See `CopulaSpec.draw`."""
        if len(w) and (any(j in self.stepped for j in known) or not self._agree):
            return self._by_steps(w, theta, known, rng, threads)
        return self.latent.draw(w, theta, known, rng, threads, smooth)

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        """See `CopulaSpec.box_sampler`. A given step must be among the ranges."""
        if self._agree:
            return self.latent.box_sampler(pattern)
        return _BySteps(self.wiring, self.order_for(pattern), pattern, self._cells)

    def given_steps(self, column: int, held: Pattern, box: Box) -> Quantiles | None:
        """See `CopulaSpec.given_steps`."""
        order = self.order_for(own := Pattern(held.exact, (*held.bounded, column)))
        active, last = own.drawn(list(map(self.spec.variables.index, order)))
        if last != column or not set(active) <= set(held.bounded) <= set(self.stepped):
            return None
        state = Stepwise(self.wiring, order, box.theta)
        for k in takewhile(lambda k: k != column, state.chains):
            state.record(k, box.ends.column(k))
        return partial(state.draw, column)

    def _cells(self, j: int, z: Floats, paths: Any) -> Intervals:
        return self.snap(j, z, paths) if j in self.stepped else Intervals(z, z)

    def _by_steps(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
    ) -> Quality:
        spec = self.spec
        for j, values in known.items():
            w[:, j] = values
        if (order := self.order_from(frozenset(known))) is not None:
            state = Stepwise(self.wiring, order, theta)
            for j in state.chains:
                z = special.logit(w[:, j])
                if j not in known:
                    w[:, j] = inside(special.expit(z := state.draw(j, z)))
                state.record(j, self._cells(j, z, EVERY))
            return Quality()
        d, logpdf = spec.dim, spec.logpdf_program(Scale.NORMAL)
        fixed = {j: self._cells(j, special.logit(w[:, j]), EVERY) for j in known}

        def target(z: Floats, theta: Floats, wanted: bool) -> tuple[Floats, Floats]:
            # Any force keeps the chains exact, so the continuous vine's stands in.
            value, slopes = logpdf.pullback(z[:, :d], theta, 1.0, Gradient.ALL, threads=threads)[:2]
            if wanted:
                paths, x = z[:, d].astype(np.intp), convert(z[:, :d], Scale.NORMAL, Scale.LOGIT)
                ends = Intervals.side_by_side(
                    [
                        fixed[j][paths] if j in known else self._cells(j, x[:, j], paths)
                        for j in range(d)
                    ]
                )
                program = cells_program(spec, tuple(map(Extent.of, ends.exact.T)))
                value = program(np.hstack([ends.lower, ends.upper]), theta, threads=threads)
            return value[:, 0], np.pad(slopes, ((0, 0), (0, 1)))

        z = np.column_stack([convert(w, Scale.UNIFORM, Scale.NORMAL), np.arange(len(w))])
        correlation = np.eye(d + 1)
        correlation[:d, :d] = spec.correlation(theta, rng)
        chains = ConditionalHMC(target, correlation, np.isin(range(d + 1), [*known, d]), rng)
        return finished(chains.fill(z, theta), w, z, known)


class _BySteps:
    """The `BoxSampler` that draws each variable in its range, given the whole cells before it."""

    def __init__(self, wiring: Wiring, order: list[Hashable], pattern: Pattern, snap: Snap) -> None:
        self._wiring, self._order, self._pattern, self._snap = wiring, order, pattern, snap
        self.active, self.last = pattern.drawn(list(map(wiring.structure.variables.index, order)))

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        own, z, weights = box.take(rows), logit_positions(y), np.zeros(len(y))
        state, ends = Stepwise(self._wiring, self._order, own.theta), spread(own.ends, y.shape)
        for j in state.chains:
            if j in self._pattern.exact:
                z[:, j] = ends.upper[:, j]
                weights += state.level(j, z[:, j])[1]
            else:
                if j in self._pattern.bounded:
                    levels = Intervals(
                        *(_level(state, j, x[:, j]) for x in (ends.lower, ends.upper))
                    )
                    weights, z[:, j] = weights + levels.log_widths(), levels.at(z[:, j])
                drawn = state.draw(j, np.clip(z[:, j], -FURTHEST, FURTHEST))
                z[:, j] = np.clip(drawn, ends.lower[:, j] + 1e-9, ends.upper[:, j] - 1e-9)
            state.record(j, self._snap(j, z[:, j], rows))
        return weights, z


def _level(state: Stepwise, column: int, end: Floats) -> Floats:
    return np.where(abs(end) < OPEN, state.level(column, np.clip(end, -FURTHEST, FURTHEST))[0], end)
