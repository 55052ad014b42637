"""Score each row under held estimates, such as kernel edges, that were made without it."""

from functools import partial

import numpy as np

from ..compiler.scales import Scale
from ..multivariate.spec import CopulaSpec
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn, working
from .model_spec import ModelSpec
from .rows import row_likelihood

_FOLDS = 10


def optimism(model: ModelSpec) -> Floats:
    """Return how much each row's log-likelihood owes to its own part in what the copula holds."""
    spec, weights = model.copula_spec, model.case_weights
    excess = np.zeros(len(weights))
    if not spec.held:
        return excess
    u, theta = model.copula_data(scale=Scale.LOGIT), model.copula.parameters
    refitted = partial(spec.reestimated, u, theta)

    def logpdf(other: CopulaSpec, rows: np.ndarray | slice) -> Floats:
        own = row_likelihood(other, model.dependence, model.data, by_row)
        return own.pointwise(model.data.log_odds, by_row)[rows]

    by_row = model.theta(model.start)
    own, afresh = (logpdf(v, slice(None)) for v in (spec, refitted(weights)))
    if np.abs(own - afresh).mean() > 0.01:
        warn(
            f"{spec.held[0].upper()}{spec.held[1:]} was estimated from other rows. "
            "If it has seen some of these, leave-one-out favours it. Compare it on new rows.",
            ConvergenceWarning,
        )
        return excess
    folds = np.random.default_rng(0).permutation(len(weights)) % _FOLDS
    with working("Estimating the copula without each tenth", _FOLDS) as advance:
        for out in folds == np.unique(folds)[:, None]:
            excess[out] = own[out] - logpdf(refitted(weights * ~out), out)
            advance()
    return excess * weights
