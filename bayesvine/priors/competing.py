"""The default priors of the copulas that are not vines."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..distributions.notes import described, dimension, notes_of, some
from ..multivariate.copula import form_of
from ..numerics.arrays import Floats
from ..ops.program import Tensor, apply
from ..pairs.pair import PairCopula
from ..vines.structure import Structure
from ..vines.vine import Vine
from .coordinates import TauCoordinates


def competitor_prior(copula: Any, name: str) -> Tensor:
    """Add a variable for each kind of belief about the free parameters; return the parameters."""
    form: Any = form_of(copula)
    chart, beliefs = form.chart, form.beliefs
    free = chart.free if chart else list(form.specification.values())
    parts, order, guides = [], [], {}
    for kind in dict.fromkeys(belief.kind for belief in beliefs):
        which = [k for k, belief in enumerate(beliefs) if belief.kind == kind]
        labels = [copula.parameter_names[k] for k in which]
        values = [beliefs[k].value for k in which]
        lower, upper = np.array([(free[k].lower, free[k].upper) for k in which]).T
        dims = dimension(f"{name}_{kind}_label", labels)
        if kind == "beta":
            variable = pm.Beta(f"{name}_unit", np.array(values), np.array(values), dims=dims)
            text = "uniform over the range"
            if chart and lower[0] < 0:
                text = "LKJ(1), as Beta partial correlations"
            elif chart and lower[0] == 0:
                text = "uniform, the ratio of the parent's theta"
            parts.append(lower + (upper - lower) * variable)
        elif kind == "gamma":
            variable = pm.Gamma(f"{name}_excess", 2.0, np.array(values), dims=dims)
            rates = ", ".join(map(str, dict.fromkeys(values)))
            text = f"Gamma(shape 2, rate {rates}) above the lower end"
            parts.append(lower + variable)
        else:
            least = -(kind == "signed_tau")
            variable = pm.Uniform(f"{name}_tau", np.float64(least), dims=dims)
            text = f"uniform on Kendall's tau in ({least}, 1)"
            program = TauCoordinates(Vine(Structure.dvine(2), values[0])).program
            parts.append(apply(program, variable[:, None], np.empty(0))[:, 0])
        guides[described(variable, f"{text}, for {some(labels)}").name] = kind, which, lower, upper
        order += which

    def start(parameters: Floats) -> dict[str, Floats]:
        at, found = chart.to_free(parameters[None])[0] if chart else parameters, {}
        for label, (kind, which, lower, upper) in guides.items():
            if kind == "gamma":
                found[label] = np.clip(at[which] - lower, 0.01, 40)
            elif kind == "beta":
                found[label] = np.clip((at[which] - lower) / (upper - lower), 0.002, 0.998)
            else:
                taus = [PairCopula(beliefs[k].value, at[k]).tau for k in which]
                found[label] = np.clip(taus, 0.002 - (kind == "signed_tau"), 0.998)
        return found

    notes_of().starts.append(start)
    values = pt.concatenate(parts)[np.argsort(order)]
    return apply(chart.from_free, values, np.empty(0)) if chart else values
