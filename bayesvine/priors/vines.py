"""Priors for a copula's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise

from ..distributions.observed import known_value
from ..likelihood.processes.bases import GroupBasis
from ..likelihood.processes.prior import group_shifts
from ..likelihood.processes.varying import shift_program
from ..multivariate.copula import BaseCopula
from ..multivariate.priors.prior import Dimension, ParameterPrior
from ..ops.program import Tensor, apply
from ..vines.vine import Vine, as_copula, vine_spec
from .reading import parameter_prior
from .translation import TENSORS, to_pymc


def default(
    copula: Any,
    name: str = "theta",
    *,
    tau: Any = None,
    nu: Any = None,
    shrink: bool = False,
    shapes: Mapping[str, Any] | None = None,
    lkj: float | None = None,
) -> Tensor:
    """Add a prior for a copula's parameters to the current PyMC model.

    Each edge's Kendall's tau is uniform over the range of its family and rotation. Student's
    nu - 2 is Gamma with shape 2 and rate 0.1. Other shapes, which lie in (0, 1), are Beta(2, 2).
    Each copula that is not a vine states its own default.

    Parameters
    ----------
    copula : Vine or another copula
        The copula whose parameters get the prior.
    name : str
        The name of the result in the model, and the prefix of the variables behind it.
    tau : tuple, distribution or mapping, optional
        Another prior for a vine's taus: ``(mean, sd)`` for a normal that is cut to each edge's
        range, or a PyMC ``.dist()`` that lies inside it. A mapping gives those by edge or by the
        number of a tree; an edge's own entry comes before its tree's.
    nu : distribution, mapping or "pooled", optional
        Likewise for the degrees of freedom. ``"pooled"`` draws all from one fitted distribution.
    shrink : bool
        Whether the taus that ``tau`` leaves alone have the prior of `shrinkage`.
    shapes : mapping, optional
        For ``"share"``, ``"delta"``, ``"reach"`` or ``"balance"``, the shapes of the BB and Tawn
        families, a prior in any form that ``tau`` takes.
    lkj : float, optional
        For a Gaussian or a Student copula, the eta of the LKJ prior on its correlations. By default
        it is 1, which is uniform; more draws them toward 0.

    Returns
    -------
    TensorVariable
        The parameter vector, in the order of ``copula.parameter_names``.

    References
    ----------
    Juárez, M. A. and Steel, M. F. J. (2010). Model-based clustering of non-Gaussian panel data
    based on skew-t distributions. Journal of Business and Economic Statistics 28, 52-66.

    Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation matrices based
    on vines and extended onion method. Journal of Multivariate Analysis 100, 1989-2001.
    """
    vine = as_copula(copula)
    return add_parameters(parameter_prior(vine, name, tau, nu, shrink, shapes, lkj), vine, name)


def add_parameters(prior: ParameterPrior, copula: BaseCopula, name: str = "theta") -> Tensor:
    """Add a copula's prior to the current model, and return the labelled parameters."""
    if not prior.variables:
        return pt.constant(np.empty(0))
    axis = Dimension(f"{name}_parameter", copula.parameter_names)
    return TENSORS.named(name, to_pymc(prior), axis)


def shrinkage(vine: Vine, name: str = "theta", *, nu: Any = None) -> Tensor:
    """Add a prior that shrinks a vine's higher trees toward independence, each more than the last.

    The first tree has the default prior. In tree t from 2 up, tau is Cauchy about 0, cut to its
    range, with the scale s / (t - 1)**decay. The data choose s and decay. As with a horseshoe, the
    heavy tails leave a strong edge alone; unlike it, no edge has a scale of its own for NUTS
    to diverge in.

    Parameters
    ----------
    vine, name, nu
        As for `default`.

    Returns
    -------
    TensorVariable
        The parameter vector.
    """
    return default(vine, name, nu=nu, shrink=True)


def grouped(vine: Any, groups: Any, name: str = "theta", **options: Any) -> Tensor:
    """Add a prior that partly pools each edge's tau across groups of rows.

    Each group shifts atanh(tau), or logit(|tau|) in a family with one sign. The shifts of an edge
    add up to 0, and the data choose their spread.

    Parameters
    ----------
    vine : Vine
        The vine, whose average group has the `default` prior.
    groups : array, Series or pm.Data
        The group of each row. In ``pm.Data`` the groups are numbered from 0, and ``pm.set_data``
        may give other rows, whose numbers are no greater.
    name : str
        The name of the average group's parameters; ``{name}_by_group`` holds each group's.
    **options
        Passed to `default`.

    Returns
    -------
    TensorVariable
        A row of parameters for each row of the data.
    """
    vine = as_copula(vine)
    found, rows = _group_rows(groups)
    spec = vine_spec(vine)
    edges = [
        k for k, rotated in enumerate(spec.wiring.rotated_families) if rotated.family.shiftable
    ]
    theta = default(vine, name, **options)
    levels = [str(level) for level in found]
    labels = [str(vine.structure.edges[k]) for k in edges]
    axes = Dimension(f"{name}_shifted_edge", labels), Dimension(f"{name}_group", levels)
    shifts = to_pymc(group_shifts(f"{name}_shift", *axes)).T
    by_group = apply(shift_program(spec, edges), shifts, theta)
    dims = axes[1].name, f"{name}_parameter"
    by_group = pm.Deterministic(f"{name}_by_group", by_group, dims=dims)
    return by_group[rows]


def _group_rows(groups: Any) -> tuple[Any, Any]:
    """Return the groups, and the position of each row's among them."""
    if not isinstance(groups, Variable):
        levels = GroupBasis("groups", pd.DataFrame({"groups": np.asarray(groups)})).levels
        return levels, pd.Index(levels).get_indexer(np.asarray(groups))
    known = known_value(groups)
    if known is None or np.ndim(known) != 1 or not np.all((known >= 0) & (known % 1 == 0)):
        raise ValueError(
            "Groups in a tensor must be pm.Data that holds a whole number from 0 up for each row. "
            "Number them with pd.factorize."
        )
    levels, _ = _group_rows(np.arange(int(known.max()) + 1))
    message = f"The groups must be whole numbers from 0 to {len(levels) - 1}, as in the fit."
    valid = (groups >= 0) & (groups < len(levels)) & pt.eq(groups, pt.floor(groups))
    return levels, CheckAndRaise(ValueError, message)(groups, valid.all()).astype("int64")
