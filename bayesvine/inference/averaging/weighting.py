"""Weigh the families of each edge, and the structures against each other."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...numerics.stacking import stacking_weights
from ...support.arrays import Floats
from ...vines.edge_posterior import EdgeSampler
from ...vines.tabulated_priors import Pool, nu_of
from .structure_sampler import FittedStructure

_PRIOR_EDGES = 6.0  # the families' own equal shares count as so many edges
_EVEN_ROWS, _EVIDENT_ROWS = 3.0, 4.0  # rows that pull to equal shares, and to the evidence
_KINSHIP = 0.5  # what an edge counts for in the next tree up or down


def edge_shares(
    grown: FittedStructure, sampler: EdgeSampler, pools: Sequence[Pool]
) -> list[Floats]:
    """Return the posterior probability of each edge's particles.

    The families' prior probabilities are Dirichlet, and learnt from the other edges of the same
    and of nearby trees. A lone edge therefore has equal ones.
    """
    fits, count = list(grown.edges.values()), len(sampler.families)
    kinds = [sampler.family_of[fit.particles.candidates] for fit in fits]
    shares = [fit.particles.probabilities for fit in fits]
    for pool in pools:
        shares = _pooled(grown, sampler, shares, pool)
    evidence = np.array([np.bincount(k, p, count) for k, p in zip(kinds, shares, strict=True)])
    trees = np.array([edge.tree - 1 for edge in grown.edges], np.intp)
    levels = np.arange(trees.max(initial=0) + 1)
    kinship, posterior = _KINSHIP ** np.abs(np.subtract.outer(levels, levels)), evidence
    for _ in range(30 * bool(fits)):
        by_tree = np.equal.outer(levels, trees) @ posterior
        prior = _PRIOR_EDGES / count + np.maximum((kinship @ by_tree)[trees] - posterior, 0)
        prior /= np.sum(prior * evidence, axis=1, keepdims=True)
        posterior = prior * evidence
    return [p * prior[e, k] for e, (k, p) in enumerate(zip(kinds, shares, strict=True))]


def _pooled(
    grown: FittedStructure, sampler: EdgeSampler, shares: list[Floats], pool: Pool
) -> list[Floats]:
    """Put a hierarchical prior in the place of the default, with its parameters integrated out."""

    def ratios(e: int) -> Floats | None:
        edge, particles = edges[e][0], edges[e][1].particles
        tau, nu = particles.coordinates[:, 0], np.full(len(particles.candidates), np.nan)
        for k in np.unique(particles.candidates):
            own = particles.candidates == k
            nu[own] = nu_of(sampler.rotated_families[k].family, particles.coordinates[own])
        found = pool(edge, np.where(tau == 0, np.nan, tau), nu)
        return None if found is None else np.exp(np.maximum(found, -300))

    edges, total, result = list(grown.edges.items()), np.zeros(1), list(shares)
    for e, p in enumerate(shares):
        if (own := ratios(e)) is not None:
            total = total + np.log(own @ p)
    prior = special.softmax(total)
    for e, p in enumerate(shares):
        if (own := ratios(e)) is not None:
            result[e] = p * ((prior / (own @ p)) @ own)
    return result


def stacked(scores: Floats, weights: Floats) -> Floats:
    """Find the mixture that scores best, under a weak Dirichlet prior on its shares.

    ``scores`` has a row for each structure, and ``weights`` an entry for each row of the data.
    """
    # Among structures that predict alike, the marginal likelihood prefers the simplest.
    prior = _EVEN_ROWS / len(scores) + _EVIDENT_ROWS * special.softmax(scores @ weights)
    return stacking_weights(scores, weights, prior)
