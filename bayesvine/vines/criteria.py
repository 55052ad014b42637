"""The strength of an edge, by which a vine's trees are chosen. It lies in [0, 1]."""

import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..bivariate.fitting import fit_pair
from ..bivariate.registry import FAMILIES
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Sample
from ..compiler.scales import Scale
from ..numerics.random import inside
from ..support.checks import check_choice
from .edge import Edge

Criterion: TypeAlias = str | Callable[..., float]

CORRELATIONS = "tau", "rho"


def _heavy_tails(sample: Sample) -> float:
    """Return 1 / nu of a Student copula. Tau decides among pairs that all look Gaussian."""
    if not sample.weights.any():
        return 0.0
    nu = fit_pair(Rotated(FAMILIES["student"]), sample).pair.parameters[1]
    return min(1 / nu + 1e-6 * abs(sample.tau), 1.0)


NAMED: dict[str, Callable[[Sample], float]] = {
    "tau": lambda sample: abs(sample.tau),
    "rho": lambda sample: abs(sample.rho),
    "tail": lambda sample: sample.tail,
    "nu": _heavy_tails,
}


def check_criterion(criterion: Any) -> None:
    """Refuse what is neither a function nor the name of one."""
    if not callable(criterion):
        check_choice(criterion, "tree_criterion", NAMED)


def by_function(
    function: Callable[..., float], samples: Iterable[tuple[Edge, Sample]]
) -> dict[Edge, float]:
    """Call a user's function on a tree's possible edges, and scale its results to [0, 1].

    Trees are compared by sums over equally many edges, so the scaling changes no choice.
    """
    found = {edge: _call(function, edge, sample.points) for edge, sample in samples}
    seen = [value for value in found.values() if value is not None] or [0.0]
    least, span = min(seen), max(seen) - min(seen) or 1.0
    return {edge: 0.0 if value is None else (value - least) / span for edge, value in found.items()}


def _call(function: Callable[..., float], edge: Edge, sample: Sample) -> float | None:
    weights, options = sample.weights, {}
    if len(weights) < 2:  # gaps leave these two variables no rows in common
        return None
    if np.ptp(weights) > 0:
        options = {"weights": weights.copy()}
        try:
            inspect.signature(function).bind(weights, weights, **options)
        except (TypeError, ValueError):
            raise TypeError(
                "The rows have weights, but the tree_criterion does not take them. Define it as "
                "f(first, second, weights=None)."
            ) from None
    value = function(*inside(sample.on(Scale.UNIFORM)).T, **options)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(
            f"The tree_criterion returned {value!r:.80} for the edge {edge}. Return one finite "
            "number, larger for a stronger edge."
        )
    return float(value)
