"""Grow one vine on perturbed trees, with a posterior on each of its edges."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..families.rotation import Rotated
from ..families.sample import Sample
from ..numerics.arrays import Floats
from ..numerics.scales import Scale
from ..pairs.fitting import INDEPENDENT, Fitted
from ..pairs.pair import PairCopula
from ..tables.frames import Table, Variables
from ..vines.criteria import Criterion
from ..vines.edge import Edge
from ..vines.form import VineForm
from ..vines.growth import Growth, Guide
from ..vines.markov import MarkovForm, repeated_structure
from ..vines.structure import Structure, starting_with
from ..vines.trees import SHAPES
from .beliefs import Beliefs, parameters_at
from .particles import EdgeSampler, Particles
from .shapes import ShapeGuide

LAYERS = 6  # of noise: one for each of the first trees, and the last for all the rest
_CACHED_TREES = 4  # higher ones seldom meet the same data twice


@dataclass(frozen=True)
class Rules:
    """What a model allows its vines.

    Attributes
    ----------
    structure, trees, measure, leading
        `select`'s ``structure``, ``truncation``, ``tree_criterion`` and ``first``.
    series, stationary
        The data's own columns, and with lags whether edges are shared across time.
    """

    forms: tuple[Rotated, ...]
    structure: str | Structure
    trees: int
    measure: Criterion
    leading: frozenset[Hashable]
    series: Variables
    stationary: bool
    beliefs: Beliefs

    def ordered(self, structure: Structure) -> Structure:
        """Return the same trees, drawn with the leading variables first."""
        first = [name for name in structure.variables if name in self.leading]
        return starting_with(structure, first) if first else structure

    def form(self, structure: Structure, forms: Sequence[Rotated] = ()) -> VineForm:
        """Return a vine of the model's kind; by default all its edges are independent."""
        forms = forms or [INDEPENDENT.form] * len(structure.edges)
        if structure.dim == len(self.series):
            return VineForm(structure, forms)
        return MarkovForm(structure, forms, self.series, self.stationary)


class Plan(NamedTuple):
    """What decides a vine's trees.

    Attributes
    ----------
    noise
        The strength of the pair (i, j) is multiplied by ``exp(noise[layer, i, j])``.
    by_shape
        Whether strengths come from `ShapeGuide`, and not from the model's own criterion.
    """

    noise: Floats
    by_shape: bool = False


class EdgeFit(NamedTuple):
    """An edge's posterior, and the one copula on which the trees above it are built."""

    particles: Particles
    centre: Fitted
    missed_mode: bool = False


@dataclass(frozen=True, eq=False)
class Grown:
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
class Grower:
    """Grows vines on one table of copula data. A vine depends on nothing but its plan."""

    u: Table
    weights: Floats
    rules: Rules
    seed: int
    _fits: dict[Any, EdgeFit] = field(default_factory=dict)
    _first: dict[bool, dict[Edge, float]] = field(default_factory=dict)  # first trees' strengths

    def __reduce__(self) -> tuple[Any, ...]:
        return Grower, (self.u, self.weights, self.rules, self.seed)

    @cached_property
    def sampler(self) -> EdgeSampler:
        """What draws each edge's posterior."""
        return EdgeSampler(self.rules.forms, len(self.u.columns))

    def growth(self, u: Table | None = None) -> Growth:
        """Start from the first tree."""
        return Growth(self.u if u is None else u, self.weights, 1, Scale.LOGIT)

    def __call__(self, plan: Plan) -> Grown:
        """Grow one vine."""
        rules, names = self.rules, self.u.columns
        newest, edges = set(names[-len(rules.series) :]), dict[Edge, EdgeFit]()
        scores = np.zeros(len(self.weights))

        def fit(edge: Edge, sample: Sample) -> Fitted:
            own = edges[edge] = self._edge(edge, sample)
            if newest.isdisjoint(edge[:2]):  # it joins only earlier rows
                return own.centre
            if not own.centre.form.independent:
                program, data = sample.likelihood(own.centre.form)
                scores[:] += program(data, own.centre.pair.parameters)[:, 0] * (sample.weights > 0)
            scores[:] += (own.particles.log_evidence - own.centre.loglik) / self.weights.sum()
            return own.centre

        if isinstance(rules.structure, Structure):
            structure = rules.structure
        elif rules.stationary:
            d = len(rules.series)
            row = replace(self.u, values=self.u.values[:, -d:], columns=names[-d:])
            within = self._free(row, plan, lambda e, s: self._edge(e, s).centre, d - 1)[0]
            within = [Edge(map(row.columns.index, edge)) for edge in within]
            structure = repeated_structure(self.growth(), within, d).truncate(rules.trees)
        else:
            chosen, strengths = self._free(self.u, plan, fit, rules.trees)
            return Grown(rules.ordered(Structure(chosen, names)), edges, scores, strengths)
        rules.form(structure).grow(self.growth(), fit)
        return Grown(structure, edges, scores, [])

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
        self, u: Table, plan: Plan, fit: Callable[[Edge, Sample], Fitted], trees: int
    ) -> tuple[list[Edge], list[dict[Edge, float]]]:
        """Choose each tree in turn."""
        growth, edges, found = self.growth(u), list[Edge](), []
        guide = ShapeGuide(self.rules.forms) if plan.by_shape else Guide()
        for k in range(trees):
            strengths = None if k else self._first.get(plan.by_shape)
            # Higher trees hold too little dependence for its shape to show.
            strengths = strengths or growth.strengths(
                self.rules.measure, guide if k < 3 else Guide()
            )
            self._first.setdefault(plan.by_shape, strengths)
            found += [strengths] * (k < LAYERS - 1)
            edges += growth.add(self.tree(strengths, plan.noise[min(k, LAYERS - 1)]), fit)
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
        prior = self.rules.beliefs.of(edge)
        particles = self.sampler(sample, prior, edge.tree == 1, rng)
        shares = particles.probabilities
        by_form = np.bincount(particles.forms, shares)
        if by_form[particles.forms[particles.coordinates[:, 0] == 0]].sum() > 0.5:
            return EdgeFit(particles, INDEPENDENT)
        by_form[particles.forms[particles.coordinates[:, 0] == 0]] = 0
        own = np.flatnonzero(particles.forms == by_form.argmax())
        # The draw nearest to the posterior mean is a copula like the others, even on a bent ridge.
        x, mass = particles.coordinates[own], shares[own] / shares[own].sum()
        gaps = (x - mass @ x) ** 2
        k = own[np.argmin(gaps @ (np.array([4, 1, 1]) / (mass @ gaps + 1e-300)))]
        form = self.rules.forms[particles.forms[k]]
        values = parameters_at(form.family, particles.coordinates[[k]])[0]
        pair = PairCopula(form.family, values, form.rotation)
        missed = self.sampler.misses_mode(particles, sample, prior)
        return EdgeFit(particles, Fitted(pair, particles.loglik[k]), missed)
