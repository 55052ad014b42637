"""Priors for a copula's parameters."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..numerics.jit.machine import Floats
from ..ops.program import Tensor, apply
from ..vines.vine import Vine, as_copula
from .coordinates import TauCoordinates


def default(copula: Any, name: str = "theta") -> Tensor:
    """Add the default prior to the current PyMC model.

    Each edge's Kendall's tau is uniform over the range of its family and rotation. Student's
    nu - 2 is Gamma with shape 2 and rate 0.1.

    Parameters
    ----------
    copula : Vine or another copula
        The copula whose parameters get the prior.
    name : str
        The name of the result in the model, and the prefix of the variables behind it.

    Returns
    -------
    TensorVariable
        The parameter vector, in the order of ``copula.parameter_names``.
    """
    vine, model = as_copula(copula), pm.modelcontext(None)
    if not len(vine.parameters):
        return pt.constant(np.empty(0))
    coordinates = TauCoordinates(vine)
    edges = [str(edge) for edge in coordinates.edges]

    def dim(suffix: str, labels: list[str]) -> str:
        model.add_coord(f"{name}_{suffix}", labels)
        return f"{name}_{suffix}"

    parts = [pm.Uniform(f"{name}_tau", coordinates.lower, coordinates.upper, dims=dim("edge", edges))]
    if labels := [edges[k] for k, _ in coordinates.shapes["nu"]]:
        parts.append(2 + pm.Gamma(f"{name}_nu_excess", 2.0, 0.1, dims=dim("nu_edge", labels)))
    theta = apply(coordinates.program, pt.concatenate(parts), np.empty(0))
    return pm.Deterministic(name, theta, dims=dim("parameter", vine.parameter_names))


def default_start(vine: Vine, name: str = "theta") -> dict[str, Floats]:
    """Return values of the default prior's variables near the vine's own parameters."""
    coordinates = TauCoordinates(vine)
    tau, nu = np.split(coordinates.of(vine), [len(coordinates.edges)])
    start = {f"{name}_tau": np.clip(tau, coordinates.lower + 1e-3, coordinates.upper - 1e-3)}
    return start | ({f"{name}_nu_excess": np.clip(nu - 2, 0.5, 40)} if len(nu) else {})
