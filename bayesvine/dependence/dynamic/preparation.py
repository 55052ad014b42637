"""From copula data to a dynamic copula with first estimates."""

from collections.abc import Callable
from typing import Any

from ...copulas.elliptical_forms import GaussianForm
from ...multivariate.copula import BaseCopula, form_of, rebuilt
from ...numerics.arrays import Floats
from ...numerics.scales import Scale, convert
from ...tables.frames import Table
from ...vines.growth import Growth, Guide, report_doubts
from ...vines.vine import Vine, vine_form
from .dcc import MovingElliptical
from .moving import Moving
from .selection import MovingGuide
from .settings import Dynamic, given_speed


def dcc(copula: Any, settings: Dynamic, z: Floats, weights: Floats) -> tuple[BaseCopula, Moving]:
    """Estimate a Gaussian or a Student copula with DCC in two steps, from the normal scores."""
    static = form_of(copula)
    if not isinstance(static, GaussianForm):
        raise ValueError(
            f"dynamic= takes a vine, or a Gaussian or a Student copula, not {type(copula).__name__}"
            ". Choose one of those, or leave dynamic out."
        )
    if settings.pool != "all" or settings.edges not in (None, "all"):
        raise ValueError("All correlations of a DCC copula move alike. Leave pool and edges out.")
    form = MovingElliptical(static, given_speed(settings), float(settings.drift or 0))
    values, count = form.two_step(z, weights), len(static.specification)
    return copula.with_parameters(values[:count]), Moving(form, values[count:])


def moving_copula(
    copula: Any, settings: Dynamic, u: Table, weights: Floats, select: Callable[[Guide], Any]
) -> tuple[BaseCopula, Moving]:
    """Estimate a copula that is given, or else ``select`` a vine."""
    if isinstance(copula, BaseCopula) and type(copula) is not Vine:
        return dcc(copula, settings, convert(u.values, Scale.UNIFORM, Scale.NORMAL), weights)
    guide = MovingGuide(settings, u, weights)
    if isinstance(copula, Vine):
        form = vine_form(copula)
        families = dict(zip(form.structure.edges, form.wiring.forms, strict=True))
        growth = Growth(u.take(weights > 0), weights[weights > 0], threads=1)
        found = form.grow(growth, lambda edge, sample: guide.refit(families[edge], edge, sample))
        report_doubts(found)
        vine = rebuilt(copula, *form.with_pairs([fitted.pair for fitted in found.values()]))
    else:
        vine = select(guide)
    return vine, guide.dependence(vine_form(vine))
