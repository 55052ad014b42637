"""The posterior probability of each family on each edge."""

import math

import numpy as np
import pandas as pd
from scipy import special

from ..bivariate.fitting import Fitted, fit_pair
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Sample
from ..compiler.scales import Scale
from ..multivariate.copula import BaseCopula
from ..multivariate.priors.laws import SHAPE_LAWS, tau_law
from ..numerics.random import Seed, uniforms
from ..support.arrays import Floats
from ..support.messages import working
from ..tables.frames import Table
from .edge import Edge
from .selection.select import Families, chooser
from .sequential_fit import SequentialFit
from .vine import Vine

_POINTS = 256
_HOPELESS = 15.0  # a maximum this far below the best evidence needs no integrating


def family_probabilities(
    vine: BaseCopula, u: Table, weights: Floats, families: Families, seed: Seed
) -> pd.DataFrame:
    """Return a row for each edge; ``u`` holds the copula data, as log-odds if exact."""
    kinds = chooser(families).families
    if not isinstance(vine, Vine) or not all(kind.by_tau for kind in kinds):
        raise ValueError("Family probabilities need a vine, and built-in parametric families.")
    points, found = uniforms(_POINTS, 3, seed, sobol=True), {}
    sequential = SequentialFit(u, weights, None, Scale.LOGIT)

    def weigh(edge: Edge, sample: Sample) -> Fitted:
        evidence = np.full((len(kinds), 4), -np.inf)
        for k, kind in enumerate(kinds):
            for r, rotation in enumerate(kind.rotations):
                floor = evidence.max() - _HOPELESS
                evidence[k, r] = _log_evidence(Rotated(kind, rotation), sample, points, floor)
            evidence[k] -= math.log(len(kind.rotations))
        found[edge] = special.softmax(evidence).sum(axis=1)
        advance()
        return Fitted(vine.pairs[edge])

    with working("Weighing the families", len(vine.pairs)) as advance:
        for tree in vine.structure.trees:
            sequential.add(tree, weigh)
    edges = vine.structure.edges
    index = pd.Index(map(str, edges), name="edge")
    return pd.DataFrame([found[edge] for edge in edges], index, [kind.name for kind in kinds])


def _log_evidence(rotated: Rotated, sample: Sample, points: Floats, floor: float) -> float:
    """Integrate the likelihood over the default prior: tau near its estimate, shapes from it."""
    if rotated.independent:
        return 0.0
    family, best = rotated.family, fit_pair(rotated, sample, floor)
    if best.loglik < floor:
        return -math.inf
    prior, centre = tau_law(*Rotated(family).tau_range), rotated.direction * best.pair.tau
    width = 0.6 * (1.02 - centre**2) / math.sqrt(sample.size)  # of a logistic proposal
    start, stop = special.expit((np.array([prior.lower, prior.upper]) - centre) / width)
    level = start + (stop - start) * points[:, 0]
    taus, laws = centre + width * special.logit(level), [SHAPE_LAWS[s.prior] for s in family.shapes]
    log_weights = prior.logpdf(taus) - np.log(level * (1 - level) / (width * (stop - start)))
    shapes = [law.quantile(w) for law, w in zip(laws, points.T[1:], strict=False)]
    program, data = sample.merged.likelihood(rotated)
    draws = family.parameters_at(taus, *shapes)
    loglik = np.array([program(data, theta)[:, 0] @ sample.merged.weights for theta in draws])
    return float(special.logsumexp(loglik + log_weights, b=1 / len(points)))
