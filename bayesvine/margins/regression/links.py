"""Links between a linear predictor and a parameter of a margin."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...numerics.parameter import Parameter


class LinkFunction(NamedTuple):
    """A link.

    Attributes
    ----------
    inverse
        From a predictor to the parameter. It takes first what has ``exp``, ``expm1``, ``tanh`` and
        ``erfc``, so that it serves both arrays and tensors.
    lower, upper
        The ends of the values that it gives.
    """

    forward: Callable[[Any], Any]
    inverse: Callable[[Any, Any], Any]
    lower: float = -np.inf
    upper: float = np.inf


LINKS = {
    "identity": LinkFunction(lambda x: x, lambda xp, eta: eta),
    "log": LinkFunction(np.log, lambda xp, eta: xp.exp(eta), 0),
    "logit": LinkFunction(special.logit, lambda xp, eta: 1 / (1 + xp.exp(-eta)), 0, 1),
    "probit": LinkFunction(special.ndtri, lambda xp, eta: 0.5 * xp.erfc(-eta * 0.5**0.5), 0, 1),
    "cloglog": LinkFunction(
        lambda p: np.log(-np.log1p(-p)), lambda xp, eta: -xp.expm1(-xp.exp(eta)), 0, 1
    ),
    "atanh": LinkFunction(np.arctanh, lambda xp, eta: xp.tanh(eta), -1, 1),
}


class Arrays:
    """What links and predictors need of NumPy and SciPy, under PyTensor's names."""

    exp, expm1, tanh, erfc = np.exp, np.expm1, np.tanh, special.erfc
    clip, stack = staticmethod(np.clip), staticmethod(np.stack)
    broadcast_arrays = staticmethod(np.broadcast_arrays)


def links_for(parameter: Parameter) -> list[str]:
    """List the links that a parameter can have. The first, whose range is its own, is usual."""
    ends = parameter.lower, parameter.upper
    own = [name for name, link in LINKS.items() if (link.lower, link.upper) == ends]
    return list(dict.fromkeys([*own, "identity", *["log"] * (parameter.upper > 1)]))
