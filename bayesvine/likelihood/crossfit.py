"""Score each row under kernel edges that were estimated without it."""

from functools import partial

import numpy as np

from ..bivariate.fitting import Fitted, fit_pair
from ..bivariate.nonparametric.kernel import KernelFamily
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Sample
from ..compiler.scales import Scale
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn, working
from ..tables.frames import Table
from ..vines.edge import Edge
from ..vines.sequential_fit import SequentialFit
from ..vines.spec import VineSpec
from .model_spec import ModelSpec
from .rows import row_likelihood

_FOLDS = 10


def optimism(model: ModelSpec) -> Floats:
    """Return how much each row's log-likelihood owes to its own part in the kernel estimates."""
    spec, weights = model.copula_spec, model.case_weights
    excess = np.zeros(len(weights))
    if not (isinstance(spec, VineSpec) and spec.kernel_edges):
        return excess
    u, theta = model.copula_data(scale=Scale.LOGIT), model.copula.parameters
    refitted = partial(_refitted, spec, theta, u)

    def logpdf(other: VineSpec, rows: np.ndarray | slice) -> Floats:
        own = row_likelihood(other, model.dependence, model.margins, by_row)
        return own.pointwise(model.margins.log_odds, by_row)[rows]

    by_row = model.theta(model.start)
    own, afresh = (logpdf(v, slice(None)) for v in (spec, refitted(weights)))
    if np.abs(own - afresh).mean() > 0.01:
        warn(
            f"The kernel copula of {'; '.join(spec.kernel_edges)} was estimated from other rows. "
            "If it has seen some of these, leave-one-out favours it. Compare it on new rows.",
            ConvergenceWarning,
        )
        return excess
    folds = np.random.default_rng(0).permutation(len(weights)) % _FOLDS
    with working("Estimating the kernel edges without each tenth", _FOLDS) as advance:
        for out in folds == np.unique(folds)[:, None]:
            excess[out] = own[out] - logpdf(refitted(weights * ~out), out)
            advance()
    return excess * weights


def _refitted(spec: VineSpec, theta: Floats, u: Table, weights: Floats) -> VineSpec:
    """Estimate the kernel edges again, and keep the others."""
    kept = weights > 0

    def estimate(edge: Edge, sample: Sample) -> Fitted:
        k = spec.skeleton.position(edge)
        if not isinstance(family := spec.wiring.rotated_families[k].family, KernelFamily):
            return Fitted(spec.pair(k, theta))
        return fit_pair(Rotated(KernelFamily(family.method, family.bandwidth)), sample)

    sequential = SequentialFit(u.take(kept), weights[kept], None, Scale.LOGIT)
    return spec.with_pairs([fitted.pair for fitted in spec.grow(sequential, estimate).values()])[0]
