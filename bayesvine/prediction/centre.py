"""The one row of parameter values that stands for a posterior's draws."""

import numpy as np
from scipy import stats

from ..likelihood.model_spec import ModelSpec
from ..support.arrays import Floats
from ..vines.spec import VineSpec

_PROBES = 21


def central_values(model: ModelSpec, values: Floats) -> Floats:
    """Return all of a predictor's values at the centre of these rows of them.

    That is the mean, unless the draws lie along a bent ridge or have a long tail. The mean can then
    be a copula that no draw resembles, and a central draw takes its place.
    """
    draws = values[:, : model.size]
    centre = draws.mean(axis=0)
    if len(draws) == 1 or not model.size:
        return model.completed(centre)
    if not isinstance(model.copula_spec, VineSpec):
        probes = model.completed(draws[np.linspace(0, len(draws) - 1, _PROBES).astype(int)])
        usual = np.median([model.pointwise(row).sum() for row in probes])
        sound = model.pointwise(model.completed(centre)).sum() >= usual
        return model.completed(centre if sound else draws[_medoid(draws)])
    for _, rotated, indices in model.copula_spec.wiring.owned():
        family, columns = rotated.family, list(indices)
        own = draws[:, columns]
        if family.by_tau and any(shape.prior != "nu" for shape in family.shapes):
            tau = family.tau_at(own)
            centre[columns] = own[_medoid(np.column_stack([own, tau, tau, tau]))]
        elif columns:
            low, middle, high = np.quantile(own, [0.25, 0.5, 0.75], axis=0)
            mean = centre[columns]
            centre[columns] = np.where((low <= mean) & (mean <= high), mean, middle)
    return model.completed(centre)


def _medoid(draws: Floats) -> int:
    """Find the row whose ranks are nearest to the middle in all columns."""
    ranks = stats.rankdata(draws, axis=0) - 0.5 * (len(draws) + 1)
    return int(np.sum(ranks**2, axis=1).argmin())
