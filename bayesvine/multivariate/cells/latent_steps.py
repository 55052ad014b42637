"""Draw rows whose discrete values are steps of latent variables."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...compiler.assembler import Gradient
from ...compiler.scales import Scale, convert
from ...numerics.intervals import Intervals, placed
from ...numerics.random import inside
from ...support.arrays import Floats
from ...tables.conditions import Known
from ..conditional.box_samplers import Box, BoxSampler, Pattern
from ..conditional.hmc import ConditionalHMC, Quality, warn_if_unmixed
from ..spec import CopulaSpec, Quantiles, Snap

EVERY = slice(None)  # path


@dataclass(frozen=True)
class LatentSteps:
    """A copula whose columns ``stepped`` have steps. A known value there stands for its step."""

    spec: CopulaSpec
    stepped: Collection[int]
    snap: Snap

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
        if given and len(known) > 1 and len(known) < spec.dim:
            return self._by_chains(w, theta, known, rng, threads)
        for j in given:  # alone, it is anywhere in its step
            z = self.snap(j, special.logit(known[j]), EVERY).at(special.logit(w[:, j]))
            known = known | {j: inside(special.expit(z))}
        return spec.draw(w, theta, known, rng, threads, smooth)

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        """See `CopulaSpec.box_sampler`. A given step must be among the ranges."""
        return self.spec.box_sampler(pattern)

    def given_steps(self, column: int, held: Pattern, box: Box) -> Quantiles | None:
        """See `CopulaSpec.given_steps`."""
        return None

    def _by_chains(
        self, w: Floats, theta: Floats, known: Known, rng: np.random.Generator, threads: int | None
    ) -> Quality:
        """Run chains on the free variables, and on the places of the known ones in their steps."""
        spec, given = self.spec, [j for j in known if j in self.stepped]
        d, count, logpdf = spec.dim, len(given), spec.logpdf_program(Scale.LOGIT)
        for j, values in known.items():
            w[:, j] = values
        steps = Intervals.side_by_side([self.snap(j, special.logit(w[:, j]), EVERY) for j in given])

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
        return finished(chains.fill(z, theta), w, z, known)


def finished(quality: Quality, w: Floats, z: Floats, known: Known) -> Quality:
    """Put the chains' last normal scores in the free columns of ``w``."""
    free = [j for j in range(w.shape[1]) if j not in known]
    w[:, free] = inside(convert(z[:, free], Scale.NORMAL, Scale.UNIFORM))
    warn_if_unmixed(quality)
    return quality
