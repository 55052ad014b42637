"""Fit a model by the name of a method. This file imports no PyMC."""

from collections.abc import Mapping
from typing import Any

from ..support.checks import check_choice

METHODS = "mle", "map", "posterior", "average"
_CALLS = dict(zip(METHODS, ("mle", "map", "sample", "average_vines"), strict=True))
# For callers that use an estimate and never its standard errors.
POINTS_ONLY: dict[str, dict[str, Any]] = {"mle": {"se": "hessian"}, "map": {"calibrate": False}}
UNTIL_CONVERGED: dict[str, dict[str, Any]] = {"posterior": {"draws": "auto"}}


def fit_by(model: Any, method: str, seed: Any = None, **arguments: Mapping[str, Any]) -> Any:
    """Fit a `Model`, with any ``arguments`` that are given under the method's name."""
    call = getattr(model, _CALLS[check_choice(method, "method", METHODS)])
    seeded = {"seed": seed} if method in ("posterior", "average") else {}
    return call(**seeded, **arguments.get(method, {}))
