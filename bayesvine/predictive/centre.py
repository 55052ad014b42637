"""The one row of parameter values that stands for a posterior's draws."""

import numpy as np
from scipy import stats

from ..likelihood.predictor import Predictor
from ..numerics.arrays import Floats
from ..vines.form import VineForm

_PROBES = 21


def central_values(predictor: Predictor, values: Floats) -> Floats:
    """Return all of a predictor's values at the centre of these rows of them.

    That is the mean, unless the draws lie along a bent ridge or have a long tail. The mean can then
    be a copula that no draw resembles, and a central draw takes its place.
    """
    draws = values[:, : predictor.size]
    centre = draws.mean(axis=0)
    if len(draws) == 1 or not predictor.size:
        return predictor.completed(centre)
    if not isinstance(predictor.form, VineForm):
        probes = predictor.completed(draws[np.linspace(0, len(draws) - 1, _PROBES).astype(int)])
        usual = np.median([predictor.pointwise(row).sum() for row in probes])
        sound = predictor.pointwise(predictor.completed(centre)).sum() >= usual
        return predictor.completed(centre if sound else draws[_medoid(draws)])
    for _, rotated, indices in predictor.form.wiring.owned():
        family, columns = rotated.family, list(indices)
        own = draws[:, columns]
        if family.by_tau and any(shape.prior != "nu" for shape in family.shapes):
            tau = family.tau_at(own)
            centre[columns] = own[_medoid(np.column_stack([own, tau, tau, tau]))]
        elif columns:
            low, middle, high = np.quantile(own, [0.25, 0.5, 0.75], axis=0)
            mean = centre[columns]
            centre[columns] = np.where((low <= mean) & (mean <= high), mean, middle)
    return predictor.completed(centre)


def _medoid(draws: Floats) -> int:
    """Find the row whose ranks are nearest to the middle in all columns."""
    ranks = stats.rankdata(draws, axis=0) - 0.5 * (len(draws) + 1)
    return int(np.sum(ranks**2, axis=1).argmin())
