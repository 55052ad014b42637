"""The priors of whatever a kind of dependence adds to the copula's parameters."""

from functools import singledispatch

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ..dependence.base import Dependence
from ..dependence.bases import GroupBasis, LinearBasis
from ..dependence.dynamic.moving import Moving
from ..dependence.varying import Varying
from ..distributions.notes import described, dimension, notes_of, spread
from ..ops.program import Tensor, apply
from .vines import group_shifts


@singledispatch
def row_parameters(dependence: Dependence, theta: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Add any coefficients to the current model; return the rows' parameters, and those."""
    return theta, []


@row_parameters.register
def _varying(dependence: Varying, theta: Tensor) -> tuple[Tensor, list[Tensor]]:
    shifts = _shifts(dependence)
    moves = (pm.Data("design", dependence.design) * shifts) @ dependence.incidence
    return apply(dependence.program, moves, theta), [shifts]


@row_parameters.register
def _moving(dependence: Moving, theta: Tensor) -> tuple[Tensor, list[Tensor]]:
    if dependence.chart is None:
        return theta, []
    dims = dimension("dynamic_group", [group[:-1] or "all" for group in dependence.form.groups])
    share = pm.Beta("dynamic_share", 2.0, 2.0, dims=dims)
    memory = pm.Normal("dynamic_memory", 3.0, 1.0, dims=dims)
    described(share, "Beta(2, 2), the weight of all past rows: reaction / (1 - persistence)")
    described(memory, "Normal(3, 1), the log-odds of the persistence")
    persistence = pt.sigmoid(memory)
    labels = list(dependence.specification)
    speeds = pt.stack([share * (1 - persistence), persistence], axis=1).ravel()
    speeds = pt.specify_shape(speeds, len(labels))
    speeds = pm.Deterministic("speeds", speeds, dims=dimension("speed_label", labels))
    first = np.clip(dependence.chart.to_free(np.atleast_2d(dependence.first))[0], 0.02, 0.995)
    start = {share.name: first[::2], memory.name: special.logit(first[1::2])}
    notes_of().starts.append(lambda _: start)
    return pt.concatenate([theta, speeds]), [speeds]


def _shifts(dependence: Varying) -> Tensor:
    """Add the priors of the coefficients by which taus vary."""
    parts = []
    for number, (k, basis) in enumerate(dependence.terms):
        name, size = f"shift_{number}", len(basis.labels)
        if isinstance(basis, LinearBasis):
            unit = pm.Normal(f"{name}_unit", shape=1)
            parts.append(
                described(unit, f"Normal(0, 1); times {0.5 / basis.sd:.4g}, the slope")
                * np.float64(0.5 / basis.sd)
            )
        elif isinstance(basis, GroupBasis):
            parts.append(group_shifts(name, (size + 1,))[1:])
        else:
            sd = spread(pm.Gamma(f"{name}_spread", 2.0, 5.0), "Gamma(shape 2, rate 5)")
            unit = pm.Normal(f"{name}_unit", shape=size)
            parts.append(sd * described(unit, f"Normal(0, 1); times {sd.name}, the steps"))
        notes_of().lines[f"{name}_unit"] += (
            f" of {basis} on edge {dependence.form.structure.edges[k]}"
        )
    labels = list(dependence.specification)
    shifts = pt.specify_shape(pt.concatenate(parts), len(labels))
    return pm.Deterministic("shifts", shifts, dims=dimension("shift_label", labels))
