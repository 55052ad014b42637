"""The default priors of the copulas that are not vines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..bivariate.registry import get_family
from ..bivariate.rotation import Rotated
from ..multivariate.priors.laws import Beta, Gamma, PriorLaw, tau_law
from ..multivariate.priors.prior import Algebra, Dimension, ParameterPrior, Values, Variable
from ..multivariate.spec import CopulaSpec
from ..support.arrays import Floats
from ..support.display import some
from ..vines.coordinates import TauCoordinates
from ..vines.spec import VineSpec
from ..vines.structure import Structure


@dataclass(frozen=True)
class ByTau:
    """Uniform on a pair family's positive Kendall's tau, or if ``signed`` on all of it."""

    family: str
    signed: bool = False


# A beta law is stretched over its parameter's range, and a gamma law starts at the lower end.
DefaultPrior: TypeAlias = Beta | Gamma | ByTau
FLAT = Beta(1.0, 1.0)


def default_prior(spec: CopulaSpec, laws: Sequence[DefaultPrior], name: str) -> ParameterPrior:
    """Return the prior under which each free parameter has its law: a variable for each kind."""
    bijector, names = spec.bijector, list(spec.specification)
    free = bijector.free if bijector else list(spec.specification.values())
    groups = []
    for kind in dict.fromkeys(kinds := list(map(_kind, laws))):
        which = [k for k, own in enumerate(kinds) if own == kind]
        lower, upper = np.array([(free[k].lower, free[k].upper) for k in which]).T
        axis = Dimension(f"{name}_{kind}_label", [names[k] for k in which])
        suffix, law, text = _together([laws[k] for k in which], lower, upper, bijector is not None)
        variable = Variable(f"{name}_{suffix}", law, f"{text}, for {some(axis.labels)}", (axis,))
        first = laws[which[0]]
        groups.append((variable, which, _pair(first) if isinstance(first, ByTau) else None))

    def vector(values: Values, algebra: Algebra) -> Any:
        parts = [
            algebra.run(pair.program, values[v.name][:, None])[:, 0] if pair else values[v.name]
            for v, _, pair in groups
        ]
        order = np.argsort([k for _, which, _ in groups for k in which])
        whole = algebra.xp.concatenate(parts)[order]
        return algebra.run(bijector.from_free, whole) if bijector else whole

    def start(parameters: Floats) -> dict[str, Floats]:
        at = bijector.to_free(parameters[None])[0] if bijector else parameters
        return {v.name: _near(v.law, at[which], pair) for v, which, pair in groups}

    return ParameterPrior(tuple(variable for variable, *_ in groups), vector, start)


def _kind(law: DefaultPrior) -> str:
    if isinstance(law, ByTau):
        return "signed_tau" if law.signed else "tau"
    return type(law).__name__.lower()


def _together(
    laws: list[Any], lower: Floats, upper: Floats, charted: bool
) -> tuple[str, PriorLaw, str]:
    """Return the end of the name, the law and the words of one variable for laws of one kind."""

    def each(field: str) -> Floats:
        return np.array([getattr(law, field) for law in laws])

    if isinstance(laws[0], Beta):
        text = "uniform over the range"
        if charted and lower[0] < 0:
            text = f"LKJ({laws[-1].a:g}), as Beta partial correlations"
        elif charted and lower[0] == 0:
            text = "uniform, the ratio of the parent's theta"
        return "unit", Beta(each("a"), each("b"), lower, upper), text
    if isinstance(laws[0], Gamma):
        (shape,), rates = set(each("shape")), ", ".join(map(str, dict.fromkeys(each("rate"))))
        text = f"Gamma(shape {shape:g}, rate {rates}) above the lower end"
        return "excess", Gamma(shape, each("rate"), lower), text
    least = -int(laws[0].signed)
    return "tau", tau_law(np.float64(least)), f"uniform on Kendall's tau in ({least}, 1)"


def _pair(law: ByTau) -> TauCoordinates:
    return TauCoordinates(VineSpec(Structure.dvine(2), [Rotated(get_family(law.family))]))


def _near(law: PriorLaw, values: Floats, pair: TauCoordinates | None) -> Floats:
    """Return a start for a variable, clear of the ends."""
    lower, upper = law.support.lower, law.support.upper
    if pair:
        return np.clip(pair.coordinates(values[:, None])[:, 0], lower + 0.002, 0.998)
    if isinstance(law, Gamma):
        return np.clip(values - lower, 0.01, 40)
    return np.clip((values - lower) / (upper - lower), 0.002, 0.998)
