"""The priors of whatever a kind of dependence adds to the copula's parameters."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import special

from ...multivariate.priors.laws import Beta, Gamma, Normal, ZeroSum
from ...multivariate.priors.prior import Algebra, Dimension, Prior, Values, Variable
from ...support.arrays import Floats
from .base import Dependence
from .bases import Basis, GroupBasis, LinearBasis
from .dynamic.recursive import Recursive
from .varying import Varying


@singledispatch
def coefficient_prior(dependence: Dependence) -> Prior | None:
    """Return the prior of the coefficients, if there are any."""
    return None


@coefficient_prior.register
def _varying(dependence: Varying) -> Prior:
    edges, labels = dependence.spec.structure.edges, list(dependence.specification)
    terms, variables = [], list[Variable]()
    for number, (k, basis) in enumerate(dependence.terms):
        terms.append(_term(f"shift_{number}", basis))
        *spread, unit = terms[-1].variables
        variables += [*spread, replace(unit, text=f"{unit.text} of {basis} on edge {edges[k]}")]

    def vector(values: Values, algebra: Algebra) -> Any:
        shifts = algebra.xp.concatenate([term.vector(values, algebra) for term in terms])
        return algebra.named("shifts", shifts, Dimension("shift_label", labels))

    return Prior(tuple(variables), vector)


@coefficient_prior.register
def _moving(dependence: Recursive) -> Prior | None:
    if dependence.bijector is None:
        return None
    axes = (Dimension("dynamic_group", [group[:-1] or "all" for group in dependence.spec.groups]),)
    text = "Beta(2, 2), the weight of all past rows: reaction / (1 - persistence)"
    share = Variable("dynamic_share", Beta(2.0, 2.0), text, axes)
    text = "Normal(3, 1), the log-odds of the persistence"
    memory = Variable("dynamic_memory", Normal(3.0, 1.0), text, axes)

    def vector(values: Values, algebra: Algebra) -> Any:
        persistence = algebra.sigmoid(values[memory.name])
        speeds = algebra.xp.stack([values[share.name] * (1 - persistence), persistence], axis=-1)
        lead = speeds.shape[:-2] if speeds.ndim > 2 else ()
        axis = Dimension("speed_label", list(dependence.specification))
        return algebra.named("speeds", speeds.reshape((*lead, -1)), axis)

    def pullback(values: Values, slopes: Floats) -> Values:
        persistence, (by_reaction, by_own) = (
            special.expit(values[memory.name]),
            slopes.reshape(-1, 2).T,
        )
        by_memory = (by_own - by_reaction * values[share.name]) * persistence * (1 - persistence)
        return {share.name: by_reaction * (1 - persistence), memory.name: by_memory}

    first = np.clip(dependence.bijector.to_free(np.atleast_2d(dependence.first))[0], 0.02, 0.995)
    start = {share.name: first[::2], memory.name: special.logit(first[1::2])}
    return Prior((share, memory), vector, lambda theta: start, pullback)


def group_shifts(name: str, *axes: Dimension | int) -> Prior:
    """Return the prior of effects that sum to 0 along the last axis, with a common spread."""
    law = Gamma(2.0, 8.0)
    sd = Variable(f"{name}_spread", law, str(law), spread=True)
    text = f"Normal(0, 1) with sum 0; times {sd.name}, the shifts"
    unit = Variable(f"{name}_unit", ZeroSum(), text, axes)
    return Prior((sd, unit), lambda values, _: values[sd.name] * values[unit.name])


def _term(name: str, basis: Basis) -> Prior:
    """Return the prior of the coefficients by which one term shifts one tau."""
    size = len(basis.labels)
    if isinstance(basis, LinearBasis):
        width = np.float64(0.5 / basis.sd)
        unit = Variable(
            f"{name}_unit", Normal(), f"Normal(0, 1); times {width:.4g}, the slope", (1,)
        )
        return Prior((unit,), lambda values, _: values[unit.name] * width)
    if isinstance(basis, GroupBasis):
        groups = group_shifts(name, size + 1)
        return Prior(groups.variables, lambda *arguments: groups.vector(*arguments)[1:])
    law = Gamma(2.0, 5.0)
    sd = Variable(f"{name}_spread", law, str(law), spread=True)
    unit = Variable(f"{name}_unit", Normal(), f"Normal(0, 1); times {sd.name}, the steps", (size,))
    return Prior((sd, unit), lambda values, _: values[sd.name] * values[unit.name])
