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
from ..margins.regression.designs import INTERCEPT
from ..margins.regression.marginal import RegressionMarginal
from ..multivariate.priors.laws import NU_PRIOR, Beta, Gamma, LogNormal, Normal, Uniform
from ..multivariate.priors.prior import Dimension, Prior, Variable
from ..multivariate.priors.support import Support
from ..numerics.parameter import Parameter
from ..ops.program import Tensor, as_tensor
from ..support.checks import check_choice
from ..tables.frames import listed
from ..vines.edge_priors import Stated
from .reading import read_stated
from .translation import to_pymc

# By parameter or else by link: the prior's sd of a predictor's change over one sd of a column.
_WIDTHS = {"xi": 0.5, "log": 1.5, "atanh": 1.0}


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
    found = _together(margin, priors, stated)
    for name, parameter in margin.specification.items():
        if name in found:
            continue
        if name in stated:
            found[name] = priors.stated(parameter, values[name], stated[name])
        else:
            found[name] = priors.single(parameter, values[name])
    return pt.stack([found[name] for name in margin.specification])


class _Priors:
    def __init__(self, prefix: str, label: Any) -> None:
        self.prefix, self.label = prefix, label

    def add(
        self, name: str, kind: Any, *arguments: float, start: float, meaning: str = ""
    ) -> Tensor:
        shown = f"{kind.__name__}({', '.join(f'{value:.4g}' for value in arguments)})"
        return self.variable(name, kind(*map(np.float64, arguments)), shown, start, meaning)

    def variable(
        self, name: str, law: Any, shown: str, start: Any, meaning: str = "", **more: Any
    ) -> Tensor:
        name, text = f"{self.prefix}_{name}", f"{shown}, for column {self.label!r}{meaning}"
        variable = Variable(name, law, text, **more)
        return to_pymc(Prior((variable,), lambda v, _: v[name], lambda _: {name: np.array(start)}))

    def stated(
        self,
        parameter: Parameter,
        value: float,
        entry: Stated,
        unit: float | None = None,
        short: str = "",
    ) -> Tensor:
        """Add a user's prior. A name that no variable can have is replaced by a ``short`` one."""
        name, law = parameter.name, entry.law
        inside = Support(parameter.lower, parameter.upper).contains(entry.typical)
        if entry.source is None and isinstance(law, Normal):
            cut = np.isfinite([parameter.lower, parameter.upper]).any()
            shown = f"Normal({law.mean:g}, {law.sd:g}){', cut to the range' * bool(cut)}"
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
        standard = None if law.domain.ends else (value, unit or parameter.unit)
        meaning = f"; it is {name}" if short else ""
        return self.variable(
            short or name, law, shown, value, meaning, source=entry.source, standard=standard
        )

    def refuse(self, names: Any, stated: Mapping[str, Stated], why: str) -> None:
        """Refuse a user's prior of parameters that constrain each other."""
        if clash := sorted(stated.keys() & set(names)):
            raise ValueError(
                f"The {listed(clash)} of column {self.label!r} must {why}, and so can have no "
                "prior of its own. Remove the entry."
            )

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
def _together(margin: Marginal, priors: _Priors, stated: Mapping[str, Stated]) -> dict[str, Tensor]:
    """Add the priors of parameters that rest on each other, and return those by name."""
    return {}


@_together.register
def _stationary(
    margin: GarchMarginal, priors: _Priors, stated: Mapping[str, Stated]
) -> dict[str, Tensor]:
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
    priors.refuse(found, stated, "keep its recursion stationary")
    return found


@_together.register
def _coefficients(
    margin: RegressionMarginal, priors: _Priors, stated: Mapping[str, Stated]
) -> dict[str, Tensor]:
    """Scale each slope's prior by its column, and state an intercept's at the columns' means."""
    predictors, found = margin.predictors, dict[str, Tensor]()
    for k, own in predictors.modelled.items():
        kind, unit, columns = own.parameter.name, predictors.units[k], margin.design[:, own.columns]
        names, values = [f"{kind}:{name}" for name in own.names], margin.values[own.span]
        binary = np.isin(columns, (0, 1)).all(axis=0)
        spreads = np.where(binary | (columns.std(axis=0) == 0), 1, columns.std(axis=0))
        width = _WIDTHS.get(kind, _WIDTHS.get(own.link, 2.5))
        if own.link == "identity" and unit != 1:  # it is in the data's units
            width *= np.hypot(unit, (eta := own.linear(margin.values, margin.design)).std())
            width = max(width, 2.5 * np.abs(eta.mean()) * (own.parameter.lower == 0))
        constant = INTERCEPT in own.names or bool(predictors.cuts)
        # Without an intercept, the columns must carry the level too.
        means, free = np.zeros(len(names)) if constant else values, []
        for i, name in enumerate(names):
            if name in stated:
                parameter, short = margin.specification[name], f"{kind}_{i}"
                found[name] = priors.stated(
                    parameter, values[i], stated[name], unit / spreads[i], short
                )
            elif own.names[i] != INTERCEPT:
                free.append(i)
        if free:
            sds, labels = width / spreads[free], [f"{priors.label}:{names[i]}" for i in free]
            shown = ", ".join(
                f"{own.names[i]}: Normal({means[i]:.4g}, {sd:.4g})"
                for i, sd in zip(free, sds, strict=True)
            )
            axes = (Dimension(f"{priors.prefix}_{kind}_term", labels),)
            standard = values[free], unit / spreads[free]
            slopes = priors.variable(
                f"{kind}_slopes",
                Normal(means[free], sds),
                shown,
                values[free],
                axes=axes,
                standard=standard,
            )
            found |= {names[i]: slopes[place] for place, i in enumerate(free)}
        centres = dict(zip(names, columns.mean(axis=0), strict=True))
        shift = sum(centres[name] * found[name] for name in names if name in found)
        level = float(columns.mean(axis=0) @ values)
        if predictors.cuts:
            found |= _cutpoints(margin, priors, stated, shift, level)
        elif constant and (name := f"{kind}:{INTERCEPT}") not in found:
            shown, meaning = (
                f"Normal({level:.4g}, {width:.4g})",
                f"; the predictor of {kind} at the terms' means",
            )
            law = Normal(np.float64(level), np.float64(width))
            found[name] = (
                priors.variable(
                    f"{kind}_centre", law, shown, level, meaning, standard=(level, unit)
                )
                - shift
            )
    return found


def _cutpoints(
    margin: RegressionMarginal,
    priors: _Priors,
    stated: Mapping[str, Stated],
    shift: Any,
    level: float,
) -> dict[str, Tensor]:
    names = [list(margin.specification)[place] for place in margin.predictors.cuts]
    priors.refuse(names, stated, "stay in order")
    values, meaning = margin.values[margin.predictors.cuts], "; cut1, less loc at the terms' means"
    cuts = [shift + priors.add("cut", Normal, 0, 5, start=values[0] - level, meaning=meaning)]
    for k, gap in enumerate(np.diff(values), 2):
        meaning = f"; the rise to cut{k}"
        cuts.append(cuts[-1] + priors.add(f"gap{k}", LogNormal, 0, 1.5, start=gap, meaning=meaning))
    return dict(zip(names, cuts, strict=True))
