"""How margins that were estimated, and rows that are not independent, move a mean over rows."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads its slower parts only when they are used
from scipy import special

from ..compiler.scales import Scale
from ..fits.fit import Fit, mixture_of
from ..likelihood.processes.lagged import dependence_of
from ..margins.base import Sensitivity
from ..margins.empirical import Ranks
from ..multivariate.copula import BaseCopula
from ..numerics.intervals import Intervals
from ..numerics.serial import long_run_root
from ..support.arrays import Floats


def ranked_columns(copula: BaseCopula, u: Floats) -> np.ndarray:
    """Tell which columns are ranks: they are spaced far more evenly than chance allows."""
    n, lags = len(u), dependence_of(copula).lags
    gaps = np.abs(u - scipy.stats.rankdata(u, axis=0) / (n + 1)).max(axis=0)
    return gaps <= (1 + lags) / n


def sensitivities(
    source: Any, copula: BaseCopula, u: Floats, ranks: bool | None
) -> dict[Hashable, Sensitivity]:
    """Return how the rows move each column: as ranks, or through the margins of a fit to them."""
    found: dict[Hashable, Sensitivity | None] = {}
    ranked = ranked_columns(copula, u) if ranks is None else np.full(copula.dim, ranks)
    for j in np.flatnonzero(ranked):
        found[copula.variables[j]] = Ranks(np.sort(u[:, j])).sensitivity(
            Intervals(u[:, j], u[:, j])
        )
    if ranks is None and isinstance(source, Fit):
        data = mixture_of(source).model.data
        if data.cells.upper.shape == u.shape and np.allclose(data.scores(Scale.UNIFORM), u):
            own = zip(copula.variables, data.margins.marginals, strict=True)
            found = {name: m.sensitivity(data.cells.column(j)) for j, (name, m) in enumerate(own)}
    return {name: function for name, function in found.items() if function is not None}


def standard_error(terms: Floats, copula: BaseCopula, u: Floats) -> float:
    """Return the standard error of the mean of a term for each row."""
    length = dependence_of(copula).block_length(partial(special.ndtri, u))
    root = long_run_root((terms - terms.mean())[:, None], length)
    return float(np.sqrt(np.sum(root**2) / (len(terms) * (len(terms) - 1))))
