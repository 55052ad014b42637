"""Fit a regression to one column by maximum likelihood."""

import numpy as np
import pandas as pd

from ...numerics.intervals import Intervals
from ...numerics.optimise import find_optimum
from ...support.arrays import Floats
from ...support.checks import frozen
from ...tables.discretisation import Discretisation
from ...tables.frames import listed
from ..parametric import Parametric
from .designs import Designs
from .laws import law_of
from .links import LINKS
from .marginal import RegressionMarginal
from .predictors import Predictor
from .settings import Regression

_MOST_LEVELS = 30
_LOOSE = 25.0  # a standard error, in a predictor's units, that only a level likelihood gives


def discretisation_of(asked: Regression) -> Discretisation:
    """Return the steps of a regression's law."""
    if asked.kind in ("bernoulli", "ordinal"):
        return Discretisation("levels")
    return Discretisation(law_of(asked.kind, ()).discretisation)


def fit_regression(
    asked: Regression, covariates: pd.DataFrame, cells: Intervals
) -> RegressionMarginal:
    """Maximise the likelihood, in which a cell that is an interval counts its probability."""
    designs, outcomes = Designs.learn(asked.formulas, covariates), _outcomes(asked.kind, cells)
    law = law_of(asked.kind, asked.formulas, asked.links.get("loc", ""), outcomes.tolist())
    parts = asked.kind, asked.formulas, asked.links, outcomes, designs.levels, designs.codes
    margin = RegressionMarginal(*parts, np.ones(len(law.parameters)), np.empty(0))
    seen = ~cells.missing
    design = np.broadcast_to(margin.design, (len(seen), margin.design.shape[1]))[seen]
    for own in margin.predictors.modelled.values():
        _check_rank(own, design, bool(outcomes.size))
    values, units = _start(margin, design, cells)
    margin = RegressionMarginal(*parts, units, values)
    space = margin.space
    objective, start = margin.objective(cells), space.working(values)
    if not np.isfinite(objective(start)[0]):
        raise ValueError(
            f"The {margin.name} gives some rows no probability where its search starts. Check its "
            "links and offsets, and that each formula has an intercept."
        )
    optimum = find_optimum(objective, start, space.lower, space.upper)
    margin.values = frozen(space.natural(optimum.point))
    margin.errors = margin.standard_errors(optimum.covariance)
    loose = optimum.flat | (np.diag(optimum.covariance) > _LOOSE**2)
    coefficients = [
        k for own in margin.predictors.modelled.values() for k in range(len(loose))[own.span]
    ]
    if unsettled := [list(margin.specification)[k] for k in coefficients if loose[k]]:
        margin.warnings.append(
            f"The data do not settle {listed(unsettled)} of the {margin.name}, as when a covariate "
            "separates the outcomes. Use a simpler formula, or sample with joint=True."
        )
    elif not optimum.converged:
        margin.warnings.append(
            f"The {margin.name} did not converge. Try simpler formulas, or another margin."
        )
    margin.check_floor()
    return margin


def _outcomes(kind: str, cells: Intervals) -> Floats:
    """Return the levels of an ordinal column, and check those of a binary one."""
    if kind not in ("bernoulli", "ordinal"):
        return np.empty(0)
    levels = np.unique(cells.upper[~Discretisation("levels").hidden(cells)])
    if kind == "bernoulli":
        if levels.tolist() != [0, 1]:
            raise ValueError(
                f"The bernoulli margin needs booleans, or 0 and 1, but it has {listed(levels)}. "
                "Recode it, or choose 'ordinal'."
            )
        return np.empty(0)
    if (levels % 1).any() or not 2 <= len(levels) <= _MOST_LEVELS:
        raise ValueError(
            f"The ordinal margin needs 2 to {_MOST_LEVELS} ordered categories or whole numbers, "
            f"but it has {len(levels)} values: {listed(levels)}. Recode it, or choose another kind."
        )
    return levels


def _check_rank(own: Predictor, design: Floats, cutpoints: bool) -> None:
    """Refuse a term that those before it span, in the rows that have a value."""
    columns = np.hstack([np.ones((len(design), int(cutpoints))), design[:, own.columns]])
    left = np.zeros(columns.shape[1])
    left[: len(design)] = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    if (spanned := (left <= 1e-9 * np.linalg.norm(columns, axis=0))[int(cutpoints) :]).any():
        raise ValueError(
            f"In the formula of {own.parameter.name}, {own.names[spanned.argmax()]} is constant or "
            "a sum of other terms, in the rows that have a value. Leave it out, or merge its level."
        )


def _start(margin: RegressionMarginal, design: Floats, cells: Intervals) -> tuple[Floats, Floats]:
    """Return values from least squares for a location, and else constant; and the units."""
    law, predictors = margin.law, margin.predictors
    plain = Parametric.rough(law, cells, margin.kind)
    trend, location = np.zeros(len(design)), predictors.parts[0]
    shifts = law.parameters[0].name == "loc" and not predictors.cuts
    if shifts and isinstance(location, Predictor) and location.link == "identity":
        logged, x = law.least == 0, cells.typical()
        used = x > 0 if logged else np.ones(len(x), bool)
        y = np.log(x[used]) if logged else x
        columns, offset = design[:, location.columns], design[:, location.offset]
        trend = offset + columns @ _least_squares(columns[used], y - offset[used])
        if not (y - trend[used]).std() > 1e-9 * y.std():
            raise ValueError(
                "Its formula gives its values exactly. Leave it out of its covariates."
            )
        rest = x * np.exp(-trend) if logged else x - trend
        plain = Parametric(law, law.start(rest))
    values, units = np.zeros(len(margin.specification)), np.ones(len(law.parameters))
    for k, (own, value) in enumerate(zip(predictors.parts, plain.values, strict=True)):
        parameter = law.parameters[k]
        if isinstance(own, int):
            values[own] = value
        elif not predictors.cuts:
            with np.errstate(invalid="ignore", divide="ignore"):  # a link may not reach the value
                level = np.nan_to_num(LINKS[own.link].forward(value), neginf=0)
            target = level + trend * (k == 0) - design[:, own.offset]
            values[own.span] = _least_squares(design[:, own.columns], target)
        if isinstance(own, int) or own.link == "identity":
            sized = parameter.lower == 0 and not isinstance(own, int)
            units[k] = plain.values[1] if shifts and k == 0 else 0.1 * value if sized else 1
    return values, units


def _least_squares(columns: Floats, y: Floats) -> Floats:
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return np.linalg.lstsq(columns / norms, y)[0] / norms
