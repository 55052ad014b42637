"""Importance weights, from their logarithms. SciPy's forms are slow for a few points."""

import numpy as np

from ..support.arrays import Floats


def log_total(log_weights: Floats) -> float:
    """Return the logarithm of the weights' sum."""
    top = log_weights.max(initial=-np.inf)
    return float(top + np.log(np.exp(log_weights - top).sum()) if top > -np.inf else top)


def shares_of(log_weights: Floats) -> Floats:
    """Return the weights as shares; or zeros, if none is positive and finite."""
    if not np.isfinite(top := log_weights.max(initial=-np.inf)):
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - top)
    return weights / weights.sum()


def effective_size(log_weights: Floats) -> float:
    """Return Kish's effective number of points."""
    shares = shares_of(log_weights)
    return float(1 / (shares @ shares)) if shares.any() else 0.0


def effective_share(log_weights: Floats) -> float:
    """Return that number over their count."""
    return effective_size(log_weights) / len(log_weights)
