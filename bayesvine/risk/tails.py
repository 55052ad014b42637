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
