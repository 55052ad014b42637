"""How a kind of dependence turns the copula's parameters and its coefficients into the rows'."""

from functools import singledispatch

import pymc as pm
import pytensor.tensor as pt

from ..likelihood.processes.base import Dependence
from ..likelihood.processes.varying import Varying
from ..ops.program import Tensor, apply


@singledispatch
def row_parameters(dependence: Dependence, theta: Tensor, coefficients: Tensor) -> Tensor:
    """Return the tensor of `Dependence.parameters`. A recursion takes both as one vector."""
    return pt.concatenate([theta, coefficients])


@row_parameters.register
def _varying(dependence: Varying, theta: Tensor, coefficients: Tensor) -> Tensor:
    moves = (pm.Data("design", dependence.design) * coefficients) @ dependence.incidence
    return apply(dependence.program, moves, theta)
