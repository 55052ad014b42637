"""Make a dynamic copula: with first estimates from copula data, or from a saved file."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ....compiler.scales import Scale, convert
from ....copulas import FactorStudent
from ....copulas.factor.spec import FactorSpec
from ....multivariate.copula import BaseCopula, rebuilt, spec_of
from ....support.arrays import Floats
from ....tables.frames import Table
from ....vines.sequential_fit import EdgeScorer, SequentialFit
from ....vines.vine import Vine, vine_spec
from .dcc import RecursiveElliptical, elliptical_spec
from .edges import RecursiveVine
from .recursive import Moving, Recursive
from .selection import RecursiveScorer
from .settings import Dynamic, given_speed
from .wide import ShrunkDCC


def _shared(settings: Dynamic) -> tuple[Any, float]:
    """Return any speed that is given, and the drift."""
    if settings.pool != "all" or settings.edges not in (None, "all"):
        raise ValueError("All correlations of a DCC copula move alike. Leave pool and edges out.")
    return given_speed(settings), float(settings.drift or 0)


def dcc(copula: Any, settings: Dynamic, z: Floats, weights: Floats) -> tuple[BaseCopula, Moving]:
    """Estimate an elliptical copula with DCC in two steps, from the normal scores."""
    if isinstance(copula, FactorStudent):
        shared, own = _shared(settings), cast(FactorSpec, spec_of(copula))
        level = own.tuned_to(z, weights, own.given)[0]
        theta, moving = ShrunkDCC.estimated(level, *shared)
        return rebuilt(copula, level, theta), moving
    static = elliptical_spec(copula)
    spec = RecursiveElliptical(static, *_shared(settings))
    values, count = spec.two_step(z, weights), len(static.specification)
    return copula.with_parameters(values[:count]), Recursive(spec, values[count:])


def recursive_copula(
    copula: Any, settings: Dynamic, u: Table, weights: Floats, select: Callable[[EdgeScorer], Any]
) -> tuple[BaseCopula, Moving]:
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


def read_moving(copula: BaseCopula, document: dict[str, Any]) -> Moving:
    """Invert `Moving.record`."""
    shared, first = (
        (document["fixed"], float(document["drift"])),
        np.array(document["first"], float),
    )
    found: Moving
    if isinstance(copula, FactorStudent):
        found = ShrunkDCC(cast(FactorSpec, spec_of(copula)), *shared, first)
    elif "paces" in document:
        motion = document["paces"], document["pool"]
        found = Recursive(RecursiveVine(vine_spec(copula), *motion, *shared), first)
    else:
        found = Recursive(RecursiveElliptical(elliptical_spec(copula), *shared), first)
    if len(first) != len(found.specification):
        raise ValueError("its recursion does not match its copula")
    return found
