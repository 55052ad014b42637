"""Draw vines from the posteriors of one structure's edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...bivariate.rotation import Rotated
from ...likelihood.calibration import Calibration
from ...multivariate.priors.support import Support
from ...numerics.random import apportioned
from ...prediction.model_draws import ModelDraws
from ...prediction.vine_mixture import member_of
from ...support.arrays import Floats
from ...vines.edge_posterior import WIDTH, Particles
from ...vines.tabulated_priors import parameters_at
from .influence import Influence
from .structure_sampler import FittedStructure, StructureSampler


@dataclass(frozen=True, eq=False)
class EdgePosterior:
    """An edge's particles with their final probabilities, and what calibrates them.

    Attributes
    ----------
    support
        That of the prior of its tau.
    """

    particles: Particles
    shares: Floats
    influence: Influence
    support: Support

    def candidates(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        """Draw families and rotations, as evenly as their probabilities allow."""
        probabilities = np.bincount(self.particles.candidates, self.shares)
        counts = apportioned(probabilities, count, rng.random())
        return rng.permutation(np.repeat(np.arange(len(probabilities)), counts))

    def at(
        self, candidates: NDArray[np.intp], levels: Floats, choices: Sequence[Rotated]
    ) -> Floats:
        """Return the coordinates at these quantiles of tau, each within its candidate, widened."""
        own, ends = self.particles.candidates, np.r_[0, self.shares.cumsum()]
        first, last = (np.searchsorted(own, candidates, side) for side in ("left", "right"))
        targets = ends[first] + levels * (ends[last] - ends[first])
        x = self.particles.coordinates[np.clip(np.searchsorted(ends, targets) - 1, first, last - 1)]
        for k in np.unique(candidates):
            if not choices[k].independent:
                x[candidates == k, 0] = self._widened(x[candidates == k, 0], k, choices[k])
        return x

    def _widened(self, tau: Floats, k: int, rotated: Rotated) -> Floats:
        """Stretch some taus of one candidate about their mean, on a scale that the prior bounds."""
        whole = Support(*rotated.tau_range)
        support = self.support.within(whole)
        # Short of a bound of the prior's, a tau that passes 0 is reflected.
        scale = Support(-1.0, 1.0) if support == whole else support
        own = self.particles.candidates == k
        middle = np.average(scale.to_free(self.particles.coordinates[own, 0]), 0, self.shares[own])
        found = scale.from_free(middle + self.influence.stretch * (scale.to_free(tau) - middle))
        found = np.clip(found, -1 + 1e-7, 1 - 1e-7)  # beyond, rho rounds to 1
        return found if rotated.family.signed else np.copysign(found, tau)


class Members:
    """Makes the components of an average, each a vine with some draws of its parameters."""

    def __init__(
        self, calibration: Calibration, structure_sampler: StructureSampler, draws: int, widen: bool
    ) -> None:
        self._calibration, self._rules, self._draws = calibration, structure_sampler.rules, draws
        self._widen = widen

    def __call__(
        self,
        grown: FittedStructure,
        edges: list[EdgePosterior],
        count: int,
        rng: np.random.Generator,
    ) -> list[tuple[ModelDraws, int]]:
        """Draw ``count`` vines, and return the distinct ones with their counts, likeliest first."""
        base, rules = self._calibration.model, self._rules
        drawn = np.array([edge.candidates(count, rng) for edge in edges], np.intp).reshape(
            -1, count
        )
        kinds, copies = np.unique(drawn.T, axis=0, return_counts=True)
        probabilities = [
            np.bincount(e.particles.candidates, e.shares)[k]
            for e, k in zip(edges, kinds.T, strict=True)
        ]
        order = np.lexsort(
            [-np.log(np.reshape(probabilities, (-1, len(kinds)))).sum(axis=0), -copies]
        )
        kinds, copies = kinds[order], copies[order]
        sizes, seeds = copies * self._draws, rng.integers(2**53, size=len(copies)).tolist()

        pulls = np.reshape([edge.influence.rows for edge in edges], (-1, self._calibration.n))
        each = map(partial(self._calibration.reweighted, pulls=pulls.T), seeds, sizes)
        moves, margins = map(np.concatenate, zip(*each, strict=True))
        margins = (margins if self._widen else np.tile(base.start, (len(moves), 1)))[:, base.size :]
        # Each edge keeps its own posterior. The weights only decide which draw gets which quantile.
        levels = (np.argsort(np.argsort(moves, 0), 0) + rng.random(len(edges))) / len(moves)
        candidates = np.repeat(kinds, sizes, axis=0)
        x = np.zeros((*candidates.shape, WIDTH))
        for e, edge in enumerate(edges):
            x[:, e] = edge.at(candidates[:, e], levels[:, e], rules.rotated_families)
        theta = np.full(x.shape, np.nan)
        for k in np.unique(kinds):
            family = rules.rotated_families[k].family
            theta[candidates == k, : len(family.parameters)] = parameters_at(
                family, x[candidates == k]
            )

        blank, found = rules.vine_spec(grown.structure), []
        column = {edge: e for e, edge in enumerate(grown.edges)}
        columns = np.array([column[grown.structure.edges[k]] for k in blank.sharing], np.intp)
        starts = np.r_[0, sizes.cumsum()]
        widths = np.array([len(f.family.parameters) for f in rules.rotated_families])
        for m, kind in enumerate(kinds):
            spec = rules.vine_spec(
                grown.structure, [rules.rotated_families[k] for k in kind[columns]]
            )
            rows, owned = slice(starts[m], starts[m + 1]), columns[spec.wiring.owners]
            own = theta[rows][:, owned][:, np.arange(WIDTH) < widths[kind[owned], None]]
            values = np.hstack([own, margins[rows]])
            found.append(
                (member_of(base, spec, values, seeds[m] if self._widen else None), copies[m])
            )
        return found
