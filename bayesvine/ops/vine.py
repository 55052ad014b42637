"""The log-density of a vine, on tensors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from ..bivariate.programs import pair_program
from ..compiler.scales import Scale
from ..multivariate.copula import BaseCopula, spec_of
from ..vines.vine import Vine, vine_spec
from .pair import elementwise
from .program import Tensor, apply, as_tensor


def vine_logpdf(vine: Vine, u: Any, parameters: Any = None, fuse: bool = True) -> Tensor:
    """Return a vine's log-density, differentiable in the data and in the parameters.

    Parameters
    ----------
    vine : Vine
        The structure, families and rotations.
    u : tensor_like or DataFrame
        Copula data; the last axis holds the variables.
    parameters : tensor_like, optional
        One vector in the order of ``vine.parameter_names``, or one for each row. By default the
        vine's own.
    fuse : bool
        Whether to run the whole vine in one op, whose graph does not grow with the vine. Otherwise
        the pair ops are composed edge by edge. The values are the same.

    Returns
    -------
    TensorVariable
        One value for each row; -inf where anything is out of range.
    """
    u, parameters = data_tensor(vine, u), parameter_tensor(vine, parameters)
    if fuse or type(vine) is not Vine:
        return apply(spec_of(vine).logpdf_program(), u, parameters).squeeze(-1)
    return _composed(vine, pt.log(u) - pt.log1p(-u), parameters)


def _composed(vine: Vine, x: Tensor, parameters: Tensor) -> Tensor:
    """Compose the pair ops on log-odds, which keep both tails from one tree to the next."""
    conditional = {(v, frozenset[Any]()): x[..., j] for j, v in enumerate(vine.variables)}
    total = pt.zeros_like(x.sum(axis=-1) + parameters.sum(axis=-1))
    wiring = vine_spec(vine).wiring
    for edge, rotated, indices in zip(
        vine.structure.edges, wiring.rotated_families, wiring.parameters, strict=True
    ):
        given = frozenset(edge.given)
        pair = conditional[edge.first, given], conditional[edge.second, given]
        theta = [parameters[..., k] for k in indices]
        logpdf, h1, h2 = (
            elementwise(pair_program(rotated, name, Scale.LOGIT, Scale.LOGIT), pair, theta)
            for name in ("logpdf", "hfunc1", "hfunc2")
        )
        total += logpdf
        conditional[edge.second, given | {edge.first}] = h1
        conditional[edge.first, given | {edge.second}] = h2
    return total


def data_tensor(copula: BaseCopula, u: Any) -> Tensor:
    """Check copula data as far as they are known, and put their columns in the copula's order."""
    if not isinstance(u, Variable) and np.ndim(u) <= 2:
        table = spec_of(copula).read(u)
        u = table.values[0] if table.flat else table.values
    u = as_tensor(u)
    if u.ndim == 0 or u.type.shape[-1] not in (None, copula.dim):
        raise ValueError(
            f"The data have shape {u.type.shape}, but their last axis must hold the copula's "
            f"{copula.dim} variables."
        )
    return u


def parameter_tensor(copula: BaseCopula, parameters: Any) -> Tensor:
    """Check a copula's parameters as far as they are known."""
    theta = pt.atleast_1d(as_tensor(copula.parameters if parameters is None else parameters))
    count = len(copula.parameters)
    if theta.type.shape[-1] not in (None, count):
        raise ValueError(
            f"The parameters have shape {theta.type.shape}, but this copula has {count}. "
            "Their last axis must hold one value for each of its parameter_names."
        )
    if isinstance(theta, Constant) and theta.ndim <= 2:
        spec_of(copula).checked(theta.data, rows=True)
    return pt.specify_shape(theta, (*[None] * (theta.ndim - 1), count))
