"""Grow one vine on perturbed trees, with a posterior on each of its edges."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...bivariate.fitting import INDEPENDENT, Fitted
from ...bivariate.pair import PairCopula
from ...bivariate.sample import Sample
from ...compiler.scales import Scale
from ...support.arrays import Floats
from ...tables.frames import Table
from ...vines.edge import Edge
from ...vines.edge_posterior import EdgeSampler, Particles
from ...vines.selection.markov import repeated_structure
from ...vines.selection.options import SelectionOptions
from ...vines.sequential_fit import EdgeScorer, SequentialFit
from ...vines.structure import Structure
from ...vines.tabulated_priors import parameters_at
from ...vines.trees import SHAPES
from .shapes import ShapeScorer

LAYERS = 6  # of noise: one for each of the first trees, and the last for all the rest
_CACHED_TREES = 4  # higher ones seldom meet the same data twice


class TreePerturbation(NamedTuple):
    """What decides a vine's trees.

    Attributes
    ----------
    noise
        The strength of the pair (i, j) is multiplied by ``exp(noise[layer, i, j])``.
    by_shape
        Whether strengths come from `ShapeScorer`, and not from the model's own criterion.
    """

    noise: Floats
    by_shape: bool = False


class EdgeFit(NamedTuple):
    """An edge's posterior, and the one copula on which the trees above it are built."""

    particles: Particles
    centre: Fitted
    missed_mode: bool = False


@dataclass(frozen=True, eq=False)
class FittedStructure:
    """A structure and its edges.

    Attributes
    ----------
    edges
        Those that have parameters of their own.
    scores
        Each row's log-density, less an equal charge that brings their sum down to the logarithm
        of the marginal likelihood, but for a constant.
    strengths
        Those of the edges that were possible, in each tree that has noise of its own.
    """

    structure: Structure
    edges: dict[Edge, EdgeFit]
    scores: Floats
    strengths: list[dict[Edge, float]]


@dataclass(eq=False)
class StructureSampler:
    """Grows vines on one table of copula data. A vine depends on nothing but its perturbation."""

    u: Table
    weights: Floats
    rules: SelectionOptions
    seed: int
    _fits: dict[Any, EdgeFit] = field(default_factory=dict)
    _first: dict[bool, dict[Edge, float]] = field(default_factory=dict)  # first trees' strengths

    def __reduce__(self) -> tuple[Any, ...]:
        return StructureSampler, (self.u, self.weights, self.rules, self.seed)

    @cached_property
    def sampler(self) -> EdgeSampler:
        """What draws each edge's posterior."""
        return EdgeSampler(self.rules.rotated_families, len(self.u.columns))

    def sequential(self, u: Table | None = None) -> SequentialFit:
        """Start from the first tree."""
        return SequentialFit(self.u if u is None else u, self.weights, 1, Scale.LOGIT)

    def __call__(self, perturbation: TreePerturbation) -> FittedStructure:
        """Grow one vine."""
        rules, names = self.rules, self.u.columns
        newest, edges = set(names[-len(rules.series) :]), dict[Edge, EdgeFit]()
        scores = np.zeros(len(self.weights))

        def fit(edge: Edge, sample: Sample) -> Fitted:
            own = edges[edge] = self._edge(edge, sample)
            if newest.isdisjoint(edge[:2]):  # it joins only earlier rows
                return own.centre
            if not own.centre.rotated_family.independent:
                program, data = sample.likelihood(own.centre.rotated_family)
                scores[:] += program(data, own.centre.pair.parameters)[:, 0] * (sample.weights > 0)
            scores[:] += (own.particles.log_evidence - own.centre.loglik) / self.weights.sum()
            return own.centre

        if isinstance(rules.structure, Structure):
            structure = rules.structure
        elif rules.stationary:
            d = len(rules.series)
            row = replace(self.u, values=self.u.values[:, -d:], columns=names[-d:])
            within = self._free(row, perturbation, lambda e, s: self._edge(e, s).centre, d - 1)[0]
            within = [Edge(map(row.columns.index, edge)) for edge in within]
            structure = repeated_structure(self.sequential(), within, d).truncate(
                rules.trees(len(names))
            )
        else:
            chosen, strengths = self._free(self.u, perturbation, fit, rules.trees(len(names)))
            return FittedStructure(
                rules.ordered(Structure(chosen, names)), edges, scores, strengths
            )
        rules.vine_spec(structure).grow(self.sequential(), fit)
        return FittedStructure(structure, edges, scores, [])

    def tree(self, strengths: dict[Edge, float], noise: Floats) -> list[Edge]:
        """Choose a tree from the possible edges, under one layer of noise."""
        position = {name: k for k, name in enumerate(self.u.columns)}
        factors = np.exp(noise - noise.max())
        # The small constant lets noise order the pairs that show no dependence at all.
        shaken = {
            edge: 0.99 * (size + 1e-3) * factors[position[edge.first], position[edge.second]]
            for edge, size in strengths.items()
        }
        leading = () if self.rules.stationary else self.rules.leading  # it has one row's vine
        return SHAPES[str(self.rules.structure)](shaken, leading)

    def _free(
        self,
        u: Table,
        perturbation: TreePerturbation,
        fit: Callable[[Edge, Sample], Fitted],
        trees: int,
    ) -> tuple[list[Edge], list[dict[Edge, float]]]:
        """Choose each tree in turn."""
        sequential, edges, found = self.sequential(u), list[Edge](), []
        scorer = ShapeScorer(self.rules.rotated_families) if perturbation.by_shape else EdgeScorer()
        for k in range(trees):
            strengths = None if k else self._first.get(perturbation.by_shape)
            # Higher trees hold too little dependence for its shape to show.
            strengths = strengths or sequential.strengths(
                self.rules.tree_criterion, scorer if k < 3 else EdgeScorer()
            )
            self._first.setdefault(perturbation.by_shape, strengths)
            found += [strengths] * (k < LAYERS - 1)
            edges += sequential.add(
                self.tree(strengths, perturbation.noise[min(k, LAYERS - 1)]), fit
            )
        return edges, found

    def _edge(self, edge: Edge, sample: Sample) -> EdgeFit:
        if edge.tree > _CACHED_TREES:
            return self._fitted(edge, sample)
        key = edge, hashlib.sha256(sample.on(Scale.LOGIT).tobytes()).digest()
        if key not in self._fits:
            self._fits[key] = self._fitted(edge, sample)
        return self._fits[key]

    def _fitted(self, edge: Edge, sample: Sample) -> EdgeFit:
        rng = np.random.default_rng([self.seed, *map(self.u.columns.index, edge)])
        fit = self._sampled(edge, sample, edge.tree == 1, rng)
        # A weak edge's few draws can all have one sign by chance.
        return self._sampled(edge, sample, True, rng) if fit.missed_mode else fit

    def _sampled(self, edge: Edge, sample: Sample, fine: bool, rng: np.random.Generator) -> EdgeFit:
        prior = self.rules.priors.of(edge)
        particles = self.sampler(sample, prior, fine, rng)
        shares = particles.probabilities
        by_family = np.bincount(particles.candidates, shares)
        if by_family[particles.candidates[particles.coordinates[:, 0] == 0]].sum() > 0.5:
            return EdgeFit(particles, INDEPENDENT)
        by_family[particles.candidates[particles.coordinates[:, 0] == 0]] = 0
        own = np.flatnonzero(particles.candidates == by_family.argmax())
        # The draw nearest to the posterior mean is a copula like the others, even on a bent ridge.
        x, mass = particles.coordinates[own], shares[own] / shares[own].sum()
        gaps = (x - mass @ x) ** 2
        k = own[np.argmin(gaps @ (np.array([4, 1, 1]) / (mass @ gaps + 1e-300)))]
        rotated = self.rules.rotated_families[particles.candidates[k]]
        values = parameters_at(rotated.family, particles.coordinates[[k]])[0]
        pair = PairCopula(rotated.family, values, rotated.rotation)
        missed = self.sampler.misses_mode(particles, sample, prior)
        return EdgeFit(particles, Fitted(pair, particles.loglik[k]), missed)
