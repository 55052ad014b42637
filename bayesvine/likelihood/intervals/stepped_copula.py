"""Draw rows with discrete columns from the model that their likelihood describes."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...bivariate.cells import Extent
from ...compiler.assembler import Gradient
from ...compiler.scales import Scale, convert
from ...multivariate.cells.terms import cells_program, closed_columns
from ...multivariate.conditional.box_samplers import (
    FURTHEST,
    Box,
    BoxSampler,
    Pattern,
    logit_positions,
    spread,
)
from ...multivariate.conditional.hmc import ConditionalHMC, Quality, warn_if_unmixed
from ...multivariate.spec import CopulaSpec
from ...numerics.intervals import OPEN, Intervals, placed
from ...numerics.random import inside
from ...support.arrays import Floats
from ...tables.conditions import Known
from ...vines.spec import VineSpec
from ...vines.stepwise import Stepwise

# From a column, log-odds in it and their paths, to the log-odds of the cells that they fall into.
Snap = Callable[[int, Floats, Any], Intervals]
_EVERY = slice(None)


@dataclass(frozen=True)
class SteppedCopula:
    """A copula whose columns ``stepped`` have steps. A known value there stands for its step.

    If ``whole``, each variable is drawn given the others' whole steps, and otherwise given latent
    values inside them.
    """

    spec: CopulaSpec
    stepped: Collection[int]
    snap: Snap
    whole: bool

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
        spec, given = self.spec, [j for j in known if j in self.stepped]
        if not len(w):
            return Quality()
        if isinstance(spec, VineSpec) and self.whole:
            agree = closed_columns(spec).issuperset(self.stepped)  # the two models then do
            if given or not agree:
                return self._by_steps(spec, w, theta, known, rng, threads)
        if given and len(known) > 1 and len(known) < spec.dim:
            return self._latent(w, theta, known, rng, threads)
        for j in given:  # alone, it is anywhere in its step
            z = self.snap(j, special.logit(known[j]), _EVERY).at(special.logit(w[:, j]))
            known = known | {j: inside(special.expit(z))}
        return spec.draw(w, theta, known, rng, threads, smooth)

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        """See `CopulaSpec.box_sampler`. A given step must be among the ranges."""
        spec = self.spec
        apart = self.whole and not closed_columns(spec).issuperset(self.stepped)
        if isinstance(spec, VineSpec) and apart:
            return _BySteps(spec, pattern, self._cells)
        return spec.box_sampler(pattern)

    def _cells(self, j: int, z: Floats, paths: Any) -> Intervals:
        return self.snap(j, z, paths) if j in self.stepped else Intervals(z, z)

    def _by_steps(
        self,
        spec: VineSpec,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
    ) -> Quality:
        for j, values in known.items():
            w[:, j] = values
        if (order := spec.order_from(frozenset(known))) is not None:
            state = Stepwise(spec.wiring, order, theta)
            for j in state.chains:
                z = special.logit(w[:, j])
                if j not in known:
                    w[:, j] = inside(special.expit(z := state.draw(j, z)))
                state.record(j, self._cells(j, z, _EVERY))
            return Quality()
        d, logpdf = spec.dim, spec.logpdf_program(Scale.NORMAL)
        fixed = {j: self._cells(j, special.logit(w[:, j]), _EVERY) for j in known}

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
        return _finished(chains.fill(z, theta), w, z, known)

    def _latent(
        self, w: Floats, theta: Floats, known: Known, rng: np.random.Generator, threads: int | None
    ) -> Quality:
        """Run chains on the free variables, and on the places of the known ones in their steps."""
        spec, given = self.spec, [j for j in known if j in self.stepped]
        d, count, logpdf = spec.dim, len(given), spec.logpdf_program(Scale.LOGIT)
        for j, values in known.items():
            w[:, j] = values
        steps = Intervals.side_by_side(
            [self.snap(j, special.logit(w[:, j]), _EVERY) for j in given]
        )

        def target(z: Floats, theta: Floats, wanted: bool) -> tuple[Floats, Floats]:
            scores, cells = z[:, :-1], steps[z[:, -1].astype(np.intp)]
            x = convert(scores, Scale.NORMAL, Scale.LOGIT)
            stretch = np.exp(-0.5 * scores**2 - special.log_expit(x) - special.log_expit(-x))
            places = np.stack([cells.lower, cells.upper, x[:, d:]], axis=-1).reshape(-1, 3)
            values, by_place, _ = placed().pullback(places, (), 1.0, Gradient.ALL)
            x[:, given] = values.reshape(-1, count)
            value, slopes, _ = logpdf.pullback(x[:, :d], theta, 1.0, Gradient.ALL, threads=threads)
            slopes = np.hstack([slopes, slopes[:, given] * by_place[:, 2].reshape(-1, count)])
            return value[:, 0], np.pad(slopes * stretch / np.sqrt(2 * np.pi), ((0, 0), (0, 1)))

        scores = convert(w, Scale.UNIFORM, Scale.NORMAL)
        z = np.column_stack([scores, np.zeros((len(w), count)), np.arange(len(w))])
        correlation = np.eye(z.shape[1])
        correlation[:d, :d] = spec.correlation(theta, rng)
        chains = ConditionalHMC(
            target, correlation, np.isin(range(z.shape[1]), [*known, d + count]), rng
        )
        return _finished(chains.fill(z, theta), w, z, known)


class _BySteps:
    """The `BoxSampler` that draws each variable in its range, given the whole cells before it."""

    def __init__(self, spec: VineSpec, pattern: Pattern, snap: Snap) -> None:
        self._spec, self._pattern, self._snap = spec, pattern, snap
        self._order = spec.order_for(pattern)
        self.active, self.last = pattern.drawn(list(map(spec.variables.index, self._order)))

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        own, z, weights = box.take(rows), logit_positions(y), np.zeros(len(y))
        state, ends = Stepwise(self._spec.wiring, self._order, own.theta), spread(own.ends, y.shape)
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


def _finished(quality: Quality, w: Floats, z: Floats, known: Known) -> Quality:
    free = [j for j in range(w.shape[1]) if j not in known]
    w[:, free] = inside(convert(z[:, free], Scale.NORMAL, Scale.UNIFORM))
    warn_if_unmixed(quality)
    return quality
