"""Find structures worth mixing.

A structure is the result of the usual greedy search, on strengths that noise has perturbed. Those
are the model's own, or come from `ShapeScorer`. Fresh noise explores. Where one structure clearly
predicts best, its neighbours are tried instead: the same noise, with just enough more in one tree
to change that tree.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from itertools import cycle

import numpy as np

from ...support.arrays import Floats
from ...support.tasks import run_tasks
from ...support.threads import thread_count
from ...vines.structure import Structure
from .structure_sampler import LAYERS, FittedStructure, StructureSampler, TreePerturbation
from .weighting import stacked

# The scale of Gumbel noise on the logarithm of a strength, and whether that is measured by shape.
_STARTS = (0.8, False), (0.15, True), (0.3, False), (0.8, False), (0.3, True), (0.15, False)


def search(
    structure_sampler: StructureSampler,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None,
    threads: int | None,
    advance: Callable[[], None],
) -> tuple[list[FittedStructure], Floats]:
    """Grow up to ``count`` distinct structures; return them, and their stacking weights."""
    d, rules = len(structure_sampler.u.columns), structure_sampler.rules
    count = 1 if isinstance(rules.structure, Structure) or d == 2 or not rules.trees(d) else count
    found: dict[Structure, tuple[FittedStructure, TreePerturbation]] = {}
    shares, tried, starts = np.empty(0), set[frozenset[object]](), cycle(_STARTS)

    def proposal(k: int) -> TreePerturbation:
        if found and rng.random() < 1.5 * shares.max():
            parent = list(found.values())[rng.choice(len(shares), p=shares)]
            if (perturbation := _neighbour(structure_sampler, *parent, tried, rng)) is not None:
                return perturbation
        heat, by_shape = (0.0, bool(k)) if k < 2 else next(starts)
        return TreePerturbation(heat * _gumbel(rng, LAYERS, d), by_shape)

    workers, done = thread_count(threads), 0
    with (
        ThreadPoolExecutor(workers)
        if executor is None and workers > 1
        else nullcontext(executor) as pool
    ):
        while done < count:
            size = min(max(count // 12, 4) * (1 if done else 2), count - done)
            perturbations = [proposal(done + k) for k in range(size)]
            results = dict(run_tasks(structure_sampler, perturbations, pool, "", False))
            for k, perturbation in enumerate(perturbations):
                found.setdefault(results[k].structure, (results[k], perturbation))
                advance()
                edges = results[k].structure.edges
                tried.update(frozenset(e for e in edges if e.tree <= t) for t in range(1, LAYERS))
            done += size
            shares = _weights(structure_sampler, [grown for grown, _ in found.values()])
    return [grown for grown, _ in found.values()], shares


def _weights(structure_sampler: StructureSampler, structures: list[FittedStructure]) -> Floats:
    # With hidden cells each structure scores other parts of a row, and the scores do not compare.
    if np.any(getattr(structure_sampler.u, "hidden", False)):
        return np.full(len(structures), 1 / len(structures))
    return stacked(np.array([grown.scores for grown in structures]), structure_sampler.weights)


def _gumbel(rng: np.random.Generator, *shape: int) -> Floats:
    upper = np.triu(rng.gumbel(size=(*shape, shape[-1])), 1)
    return upper + upper.swapaxes(-1, -2)


def _neighbour(
    structure_sampler: StructureSampler,
    parent: FittedStructure,
    perturbation: TreePerturbation,
    tried: set[frozenset[object]],
    rng: np.random.Generator,
) -> TreePerturbation | None:
    """Return a plan that keeps some trees of a structure, and changes the next in a new way."""
    d, noise = parent.structure.dim, perturbation.noise
    odds = np.array([(len(own) > d - 1 - k) / (1 + k) for k, own in enumerate(parent.strengths)])
    if not odds.any():  # no tree had a choice
        return None
    tree = rng.choice(len(odds), p=odds / odds.sum())
    below = [edge for edge in parent.structure.edges if edge.tree <= tree]
    for heat in np.geomspace(0.02, 1.0, 40):
        own = noise[tree] + heat * _gumbel(rng, len(noise[tree]))
        start = frozenset([*below, *structure_sampler.tree(parent.strengths[tree], own)])
        if start not in tried:
            tried.add(start)
            return perturbation._replace(
                noise=np.concatenate([noise[:tree], own[None], noise[tree + 1 :]])
            )
    return None
