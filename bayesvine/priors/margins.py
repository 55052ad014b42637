"""Margins inside a PyMC model, with weak priors on the scale of their columns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.printing import str_for_dist

from ..likelihood.model_spec import ModelSpec
from ..margins.base import Marginal
from ..margins.garch.marginal import GarchMarginal
from ..margins.garch.recursion import from_partial, to_partial
from ..multivariate.priors.laws import NU_PRIOR, Beta, Gamma, LogNormal, Normal, Uniform
from ..multivariate.priors.prior import Prior, Variable
from ..multivariate.priors.support import Support
from ..numerics.parameter import Parameter
from ..ops.program import Tensor, as_tensor
from ..support.checks import check_choice
from ..tables.frames import listed
from ..vines.edge_priors import Stated
from .reading import read_stated
from .translation import to_pymc


def stated_priors(given: Any, model: ModelSpec) -> list[dict[str, Stated]]:
    """Read a user's priors of the margins: for each column, by the name of the parameter."""
    found: list[dict[str, Stated]] = [{} for _ in model.columns]
    if given is None:
        return found
    if not (isinstance(given, Mapping) and all(isinstance(v, Mapping) for v in given.values())):
        raise ValueError(
            "The margins' priors must map columns to their parameters' priors, as in "
            "{'margins': {'height': {'xi': pm.Normal.dist(0, 0.1)}}}."
        )
    for column, priors in given.items():
        j = model.schema.position(column, "The prior of the margins")
        if j not in model.margins.sampled:
            raise ValueError(
                f"The margin of {column!r} has a prior, but is not fitted with the copula. Pass "
                "joint=True, and the name of a parametric margin."
            )
        own = model.margins.marginals[j].specification
        for name, prior in priors.items():
            check_choice(name, f"parameter of the margin of {column!r}", own)
            allowed = Support(own[name].lower, own[name].upper)
            found[j][name] = read_stated(prior, f"{column}:{name}", allowed)
    return found


def margin_parameters(
    margin: Marginal, prefix: str, label: Any, stated: Mapping[str, Stated]
) -> Tensor:
    """Add a margin's priors to the current model, and return the vector of its parameters."""
    if margin.known:
        return as_tensor(margin.values)
    priors, values = _Priors(prefix, label), margin.parameters
    found = _constrained(margin, priors)
    if clash := sorted(found.keys() & stated.keys()):
        raise ValueError(
            f"The {listed(clash)} of column {label!r} must keep its recursion stationary, and so "
            "can have no prior of its own. Remove the entry."
        )
    for name, parameter in margin.specification.items():
        if name in stated:
            found[name] = priors.stated(parameter, values[name], stated[name])
        elif name not in found:
            found[name] = priors.single(parameter, values[name])
    return pt.stack([found[name] for name in margin.specification])


class _Priors:
    def __init__(self, prefix: str, label: Any) -> None:
        self.prefix, self.label = prefix, label

    def add(
        self, name: str, kind: Any, *arguments: float, start: float, meaning: str = ""
    ) -> Tensor:
        shown = f"{kind.__name__}({', '.join(f'{value:.4g}' for value in arguments)})"
        return self._variable(name, kind(*map(np.float64, arguments)), shown, start, meaning)

    def _variable(
        self, name: str, law: Any, shown: str, start: float, meaning: str = "", source: Any = None
    ) -> Tensor:
        name, text = f"{self.prefix}_{name}", f"{shown}, for column {self.label!r}{meaning}"
        variable = Variable(name, law, text, source=source)
        return to_pymc(Prior((variable,), lambda v, _: v[name], lambda _: {name: np.array(start)}))

    def stated(self, parameter: Parameter, value: float, entry: Stated) -> Tensor:
        name, law = parameter.name, entry.law
        inside = Support(parameter.lower, parameter.upper).contains(entry.typical)
        if entry.source is None and isinstance(law, Normal):
            shown = f"Normal({law.mean:g}, {law.sd:g}), cut to the range"
            law = replace(law, lower=parameter.lower, upper=parameter.upper)
        elif inside.all():
            shown = str_for_dist(entry.source).removeprefix("<unnamed> ~ ")
        else:
            raise ValueError(
                f"The prior of {self.label}:{name} reaches outside {parameter.range}. Cut it with "
                "pm.Truncated.dist, or pass (mean, sd)."
            )
        # The column's own estimate has a likelihood, which a value that the prior likes may not.
        clear = np.isfinite(law.logpdf(value + 1e-3 * entry.typical.std() * np.array([-1, 1])))
        if not clear.all() and inside.any():
            usual = np.quantile(entry.typical[inside], np.linspace(0.02, 0.98, 49), method="lower")
            value = usual[np.abs(usual - value).argmin()]
        return self._variable(name, law, shown, value, source=entry.source)

    def single(self, parameter: Parameter, value: float) -> Tensor:
        match name := parameter.name:
            case "loc" | "mu":  # standardised, so that a sampler's first steps suit any units
                width = np.float64(5 * parameter.unit if name == "loc" else 0.5 * parameter.unit)
                meaning = f"; {name} is {value:.4g} + {width:.4g} times it"
                return value + width * self.add(
                    f"{name}_unit", Normal, 0, 1, start=0.0, meaning=meaning
                )
            case "nu":
                start, least = float(np.clip(value - parameter.lower, 0.5, 40)), parameter.lower
                meaning = f"; nu is {least:g} more" if least else ""
                usual = NU_PRIOR.shape, NU_PRIOR.rate
                return least + self.add(name, Gamma, *usual, start=start, meaning=meaning)
            case "skew" | "ar" | "ma":
                return self.add(name, Uniform, -1, 1, start=float(np.clip(value, -0.9, 0.9)))
            case "zero" | "mean" if parameter.upper == 1:
                return self.add(name, Uniform, 0, 1, start=float(np.clip(value, 0.01, 0.99)))
            case "tilt":
                return self.add(name, Normal, 0, 2, start=float(np.clip(value, -4, 4)))
            case "xi":
                return self.add(name, Normal, 0, 0.5, start=value)
        centre = {"alpha": min(value, 20.0), "omega": parameter.unit}.get(name, value)
        return self.add(name, LogNormal, np.log(centre), 1.5, start=centre)


@singledispatch
def _constrained(margin: Marginal, priors: _Priors) -> dict[str, Tensor]:
    """Add the priors of parameters that constrain each other, and return those by name."""
    return {}


@_constrained.register
def _stationary(margin: GarchMarginal, priors: _Priors) -> dict[str, Tensor]:
    """Keep it stationary, by priors on the variance's persistence and on how that is shared."""
    values = margin.parameters
    news = values["alpha"] + 0.5 * values.get("gamma", 0.0)
    total = float(np.clip(news + values["beta"], 0.3, 0.98))
    persistence = priors.add("persistence", Beta, 5, 1, start=total)
    start, meaning = float(np.clip(news / total, 0.02, 0.9)), "; the share of it that is news"
    share = priors.add("news", Beta, 1.5, 5, start=start, meaning=meaning)
    found = {"alpha": persistence * share, "beta": persistence * (1 - share)}
    if margin.kind.asymmetric:
        falls = priors.add("falls", Beta, 1, 1, start=0.5, meaning="; the share of falls in that")
        found |= {
            "alpha": found["alpha"] * 2 * (1 - falls),
            "gamma": found["alpha"] * (4 * falls - 2),
        }
    if margin.kind.lags > 1:
        starts = np.clip(to_partial(margin.values[margin.indices["ar"]]), -0.9, 0.9)
        partials = [
            priors.add(
                f"partial{k}",
                Uniform,
                -1,
                1,
                start=r,
                meaning=f"; the partial autocorrelation at lag {k}",
            )
            for k, r in enumerate(starts, 1)
        ]
        found |= {f"ar{k}": weight for k, weight in enumerate(from_partial(partials), 1)}
    return found
