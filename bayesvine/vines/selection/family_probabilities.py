"""The posterior probability of each family on each edge."""

import numpy as np
import pandas as pd

from ...bivariate.fitting import Fitted
from ...bivariate.sample import Sample
from ...compiler.scales import Scale
from ...multivariate.copula import BaseCopula
from ...numerics.random import Seed, draw_seed
from ...support.arrays import Floats
from ...support.messages import working
from ...tables.frames import Table
from ..edge import Edge
from ..edge_posterior import EdgeSampler
from ..sequential_fit import SequentialFit
from ..vine import Vine
from .options import Families, SelectionOptions


def family_probabilities(
    vine: BaseCopula, u: Table, weights: Floats, families: Families, seed: Seed
) -> pd.DataFrame:
    """Return a row for each edge; ``u`` holds the copula data, as log-odds if exact."""
    options = SelectionOptions(families)
    kinds = options.chooser.families
    if not isinstance(vine, Vine) or not all(kind.by_tau for kind in kinds):
        raise ValueError("Family probabilities need a vine, and built-in parametric families.")
    sampler, root = EdgeSampler(options.rotated_families, 2, thorough=True), draw_seed(seed)
    sequential = SequentialFit(u, weights, None, Scale.LOGIT)
    edges = vine.structure.edges
    found = {}

    def weigh(edge: Edge, sample: Sample) -> Fitted:
        rng = np.random.default_rng([root, edges.index(edge)])
        particles = sampler(sample, options.priors.of(edge), True, rng)
        of_family = sampler.family_of[particles.candidates]
        shares = np.bincount(of_family, particles.probabilities, len(sampler.families))
        found[edge] = shares[list(map(sampler.families.index, kinds))]
        advance()
        return Fitted(vine.pairs[edge])

    with working("Weighing the families", len(edges)) as advance:
        for tree in vine.structure.trees:
            sequential.add(tree, weigh)
    index = pd.Index(map(str, edges), name="edge")
    return pd.DataFrame([found[edge] for edge in edges], index, [kind.name for kind in kinds])
