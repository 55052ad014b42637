"""The upper tail of simulated losses."""

import numpy as np

from ..numerics.jit.machine import Floats


def tail_measures(losses: Floats, mass: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Return VaR and ES at each level, for losses whose probabilities are ``mass``."""
    order = np.argsort(-losses, kind="stable")
    losses, mass = losses[order], mass[order]
    beyond, total = np.cumsum(mass), np.cumsum(mass * losses)
    var = np.interp(1 - levels, beyond - 0.5 * mass, losses)
    return var, np.interp(1 - levels, np.r_[0, beyond], np.r_[0, total]) / (1 - levels)


def thin(losses: Floats, level: float) -> tuple[np.ndarray, Floats]:
    """Keep the scenarios near the tail and a few of the rest; return their rows and masses.

    Under other parameters the same scenarios are mostly the bad ones, so these few give nearly
    the accuracy of all.
    """
    n, order = len(losses), np.argsort(-losses, kind="stable")
    near, middle = (min(int(multiple * (1 - level) * n), n) for multiple in (2, 8))
    rows, mass = [], []
    for stratum, step in (order[:near], 1), (order[near:middle], 4), (order[middle:], 32):
        if len(stratum):
            rows.append(kept := stratum[min(step, len(stratum)) // 2 :: step])
            mass.append(np.full(len(kept), len(stratum) / (n * len(kept))))
    return np.concatenate(rows), np.concatenate(mass)
