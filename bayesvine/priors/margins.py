"""Margins inside a PyMC model, with weak priors on the scale of their columns."""

from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..margins.base import Marginal
from ..margins.garch.marginal import GarchMarginal
from ..margins.garch.recursion import from_partial, to_partial
from ..multivariate.priors.laws import NU_PRIOR, Beta, Gamma, LogNormal, Normal, Uniform
from ..multivariate.priors.prior import Prior, Variable
from ..numerics.parameter import Parameter
from ..ops.program import Tensor, as_tensor
from .translation import to_pymc


def margin_parameters(margin: Marginal, prefix: str, label: Any) -> Tensor:
    """Add a margin's priors to the current model, and return the vector of its parameters."""
    if margin.known:
        return as_tensor(margin.values)
    priors, values = _Priors(prefix, label), margin.parameters
    special = _constrained(margin, priors)
    return pt.stack(
        [
            special[name] if name in special else priors.single(parameter, values[name])
            for name, parameter in margin.specification.items()
        ]
    )


class _Priors:
    def __init__(self, prefix: str, label: Any) -> None:
        self.prefix, self.label = prefix, label

    def add(
        self, name: str, kind: Any, *arguments: float, start: float, meaning: str = ""
    ) -> Tensor:
        name, shown = f"{self.prefix}_{name}", ", ".join(f"{value:.4g}" for value in arguments)
        text = f"{kind.__name__}({shown}), for column {self.label!r}{meaning}"
        variable = Variable(name, kind(*map(np.float64, arguments)), text)
        return to_pymc(Prior((variable,), lambda v, _: v[name], lambda _: {name: np.array(start)}))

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
            case "zero":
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
