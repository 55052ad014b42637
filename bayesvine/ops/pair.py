"""The functions of a pair copula, on tensors.

Each takes the family's name, two probabilities, then the family's parameters. Where a probability
or a parameter is out of range, the log-density is -inf and the others are NaN; a constant that is
out of range is refused at once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from ..bivariate.pair import PairCopula, check_parameter, check_parameter_count
from ..bivariate.programs import from_tau_program, pair_program
from ..bivariate.registry import get_family
from ..bivariate.rotation import Rotated
from ..compiler.program import Program
from ..support.checks import check_probabilities
from .program import Tensor, apply, as_tensor, stacked


def logpdf(family: str, u1: Any, u2: Any, *parameters: Any, rotation: int = 0) -> Tensor:
    """Return a pair copula's log-density.

    Parameters
    ----------
    family : str
        The name of the family.
    u1, u2 : tensor_like
        Values strictly inside (0, 1).
    *parameters : tensor_like
        The family's parameters, in its order.
    rotation : {0, 90, 180, 270}
        The rotation.

    Returns
    -------
    TensorVariable
        In the shape to which all the arguments broadcast.
    """
    return _function("logpdf", family, rotation, parameters, u1=u1, u2=u2)


def hfunc1(family: str, u1: Any, u2: Any, *parameters: Any, rotation: int = 0) -> Tensor:
    """Return P(U2 <= u2 | U1 = u1). The arguments are those of `logpdf`."""
    return _function("hfunc1", family, rotation, parameters, u1=u1, u2=u2)


def hfunc2(family: str, u1: Any, u2: Any, *parameters: Any, rotation: int = 0) -> Tensor:
    """Return P(U1 <= u1 | U2 = u2). The arguments are those of `logpdf`."""
    return _function("hfunc2", family, rotation, parameters, u1=u1, u2=u2)


def hinv1(family: str, u1: Any, p: Any, *parameters: Any, rotation: int = 0) -> Tensor:
    """Return the ``u2`` at which `hfunc1` is ``p``. The other arguments are those of `logpdf`."""
    return _function("hinv1", family, rotation, parameters, u1=u1, p=p)


def hinv2(family: str, p: Any, u2: Any, *parameters: Any, rotation: int = 0) -> Tensor:
    """Return the ``u1`` at which `hfunc2` is ``p``. The other arguments are those of `logpdf`."""
    return _function("hinv2", family, rotation, parameters, p=p, u2=u2)


def from_tau(family: str, tau: Any, *, rotation: int = 0, **shapes: Any) -> Tensor:
    """Return the parameters at which a pair copula has a given Kendall's tau.

    Parameters
    ----------
    family : str
        The name of the family.
    tau : tensor_like
        Kendall's tau. It is negative under a rotation of 90 or 270 degrees.
    rotation : {0, 90, 180, 270}
        The rotation.
    **shapes : tensor_like
        What tau leaves open, as for `PairCopula.from_tau`.

    Returns
    -------
    TensorVariable
        The family's parameters on the last axis, as `Copula` and `Joint` take them. They are NaN
        where tau or a shape is out of range.
    """
    rotated = Rotated(get_family(family), rotation)
    tensors = {name: as_tensor(value) for name, value in {"tau": tau, **shapes}.items()}
    defaults = {shape.name: shape.default for shape in rotated.family.shapes}
    # The copula itself refuses a family, a name or a constant that is wrong.
    usual = {"tau": np.mean(rotated.tau_range), **defaults}
    for extreme in np.min, np.max:
        known = {
            name: float(extreme(t.data)) if isinstance(t, Constant) else usual.get(name, 0.5)
            for name, t in tensors.items()
        }
        PairCopula.from_tau(family, rotation=rotation, **known)
    if not rotated.family.parameters:
        return pt.zeros((*tensors["tau"].shape, 0))
    columns = stacked(*map(as_tensor, ({"tau": tau} | defaults | tensors).values()))
    return apply(from_tau_program(rotated), columns, np.empty(0))


def _function(
    name: str, family: str, rotation: int, parameters: Sequence[Any], **arguments: Any
) -> Tensor:
    rotated = Rotated(get_family(family), rotation)
    check_parameter_count(rotated.family, len(parameters))
    tensors, theta = [as_tensor(a) for a in arguments.values()], [as_tensor(p) for p in parameters]
    for label, tensor in zip(arguments, tensors, strict=True):
        if isinstance(tensor, Constant):
            check_probabilities(tensor.data, label)
    for parameter, tensor in zip(rotated.family.parameters, theta, strict=True):
        if isinstance(tensor, Constant) and tensor.data.size:
            for extreme in tensor.data.min(), tensor.data.max():
                check_parameter(rotated.family, parameter, float(extreme))
    return elementwise(pair_program(rotated, name), tensors, theta)


def elementwise(
    program: Program, arguments: Sequence[Tensor], parameters: Sequence[Tensor]
) -> Tensor:
    """Run a program with one output on tensors that broadcast."""
    columns, theta = (stacked(*part) if part else np.empty(0) for part in (arguments, parameters))
    return apply(program, columns, theta).squeeze(-1)
