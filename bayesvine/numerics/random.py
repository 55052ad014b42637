"""Uniform draws strictly inside (0, 1)."""

from typing import TypeAlias

import numpy as np

from ..compiler.scales import Scale
from ..support.arrays import Floats
from ..support.checks import check_count

Seed: TypeAlias = int | np.random.Generator | None


def draw_seed(seed: Seed) -> int:
    """Draw an integer from which tasks seed their own streams, wherever and whenever they run."""
    return int(np.random.default_rng(seed).integers(2**63))


def inside(u: Floats) -> Floats:
    """Round, in place, a probability that came out as 0 or 1 to its neighbour inside (0, 1)."""
    return np.clip(u, *Scale.UNIFORM.bounds, out=u)


def uniforms(n: int, dim: int, seed: Seed, sobol: bool = False) -> Floats:
    """Draw ``n`` rows of independent uniforms, or of scrambled Sobol points."""
    n, rng = check_count(n, "The number of draws"), np.random.default_rng(seed)
    if sobol and n:
        from scipy.stats import qmc  # slow to import

        engine = qmc.Sobol(dim, bits=53, rng=rng)
        u = np.concatenate([engine.random(1), engine.random(n - 1)])  # two calls take any n
    else:
        u = rng.random((n, dim))
    return np.maximum(u, 2.0**-54, out=u)  # a draw of 0 stands for the first of 2**53 cells


def apportioned(shares: Floats, count: int, offset: float = 0.5) -> np.ndarray:
    """Share out a whole number, each part within 1 of its due (systematic sampling)."""
    ends = np.floor(count * np.cumsum(shares) / shares.sum() + offset)
    ends[-1] = count
    return np.diff(np.minimum(ends, count), prepend=0).astype(np.intp)
