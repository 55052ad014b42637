"""The one row of parameter values that stands for a posterior's draws."""

import numpy as np

from ..likelihood.model_spec import ModelSpec
from ..numerics.ranks import medoid
from ..support.arrays import Floats

_PROBES = 21


def central_values(model: ModelSpec, values: Floats) -> Floats:
    """Return all of a model's values at the centre of these rows of them.

    That is the mean, unless the draws lie along a bent ridge or have a long tail. The mean can then
    be a copula that no draw resembles, and a central draw takes its place.
    """
    draws = values[:, : model.size]
    centre = draws.mean(axis=0)
    if len(draws) == 1 or not model.size:
        return model.completed(centre)
    theta = model.slices["theta"]
    if (own := model.copula_spec.centre(draws[:, theta])) is not None:
        centre[theta] = own
        return model.completed(centre)
    probes = model.completed(draws[np.linspace(0, len(draws) - 1, _PROBES).astype(int)])
    usual = np.median([model.pointwise(row).sum() for row in probes])
    sound = model.pointwise(model.completed(centre)).sum() >= usual
    return model.completed(centre if sound else draws[medoid(draws)])
