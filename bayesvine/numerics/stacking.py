"""The mixture of some models that predicts best."""

import numpy as np
from scipy import special

from ..support.arrays import Floats


def stacking_weights(scores: Floats, weights: Floats, prior: Floats | float = 0.0) -> Floats:
    """Maximise a mixture's weighted log score by the EM algorithm.

    ``scores`` has a row for each model, and ``weights`` an entry for each row of the data. A
    Dirichlet ``prior`` adds so many rows to each model.
    """
    density, shares = special.softmax(scores, axis=0), np.full(len(scores), 1 / len(scores))
    for _ in range(2000 if np.any(prior) else 20_000):
        slopes = density @ (weights / (shares @ density))
        counts = shares * slopes + prior
        shares, previous = counts / counts.sum(), shares
        # Without a prior, shares creep toward 0: then a bound on what is left to gain decides.
        step, left = np.abs(shares - previous).max(), slopes.max() - weights.sum()
        if step < 1e-6 if np.any(prior) else left < 1e-4:
            break
    return shares
