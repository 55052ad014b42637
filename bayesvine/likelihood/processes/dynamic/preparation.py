"""From copula data to a dynamic copula with first estimates."""

from collections.abc import Callable
from typing import Any

from ....compiler.scales import Scale, convert
from ....multivariate.copula import BaseCopula, rebuilt
from ....support.arrays import Floats
from ....tables.frames import Table
from ....vines.sequential_fit import EdgeScorer, SequentialFit
from ....vines.vine import Vine, vine_spec
from .dcc import RecursiveElliptical, elliptical_spec
from .recursive import Recursive
from .selection import RecursiveScorer
from .settings import Dynamic, given_speed


def dcc(copula: Any, settings: Dynamic, z: Floats, weights: Floats) -> tuple[BaseCopula, Recursive]:
    """Estimate a Gaussian or a Student copula with DCC in two steps, from the normal scores."""
    static = elliptical_spec(copula)
    if settings.pool != "all" or settings.edges not in (None, "all"):
        raise ValueError("All correlations of a DCC copula move alike. Leave pool and edges out.")
    spec = RecursiveElliptical(static, given_speed(settings), float(settings.drift or 0))
    values, count = spec.two_step(z, weights), len(static.specification)
    return copula.with_parameters(values[:count]), Recursive(spec, values[count:])


def recursive_copula(
    copula: Any, settings: Dynamic, u: Table, weights: Floats, select: Callable[[EdgeScorer], Any]
) -> tuple[BaseCopula, Recursive]:
    """Estimate a copula that is given, or else ``select`` a vine."""
    if isinstance(copula, BaseCopula) and type(copula) is not Vine:
        return dcc(copula, settings, convert(u.values, Scale.UNIFORM, Scale.NORMAL), weights)
    scorer = RecursiveScorer(settings, u, weights)
    if isinstance(copula, Vine):
        sequential = SequentialFit(u.take(weights > 0), weights[weights > 0], threads=1)
        vine = rebuilt(copula, *vine_spec(copula).refitted(sequential, scorer.refit))
    else:
        vine = select(scorer)
    return vine, scorer.dependence(vine_spec(vine))
