"""One window of a backtest: fit each model once, then forecast day by day."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ...fits.fit import mixture_of
from ...inference.methods import METHODS, POINTS_ONLY, fit_by
from ...likelihood.labels import alias_of
from ...likelihood.model_spec import ModelSpec
from ...numerics.random import apportioned, uniforms
from ...prediction.fit_mixture import FitMixture
from ...prediction.joint_law import Simulator
from ...prediction.model_draws import ModelDraws
from ...prediction.scenario_paths import Scenario
from ...support.arrays import Floats
from ...support.messages import collecting
from ..tail_index import TailIndex
from ..tails import tail_measures
from .baselines import COPULAS, UNIVARIATE, judged, rival
from .spec import BacktestSpec

BASELINES = "historical", "garch", "gaussian", "dcc", "ewma"
# A model keeps its place, and so its numbers.
_STREAMS = (*METHODS[:3], *BASELINES[:3], *METHODS[3:], *BASELINES[3:])


def run_window(plan: BacktestSpec, end: int) -> dict[str, Any]:
    """Return, as JSON can hold it, each model's forecasts, parameters, warnings or error."""
    results, model = {}, cache(lambda: plan.model(end))
    for name in plan.models:
        # Each model has its own stream, so leaving one out changes no other.
        rng = np.random.default_rng([plan.seed, end, _STREAMS.index(name)])
        with collecting() as warnings:
            try:
                results[name] = _run(plan, end, name, model, rng) | {"warnings": warnings}
            except (ValueError, ArithmeticError, RuntimeError) as error:
                results[name] = {"error": str(error)}
    return results


def _run(
    plan: BacktestSpec, end: int, name: str, model: Callable[[], Any], rng: np.random.Generator
) -> dict[str, Any]:
    if name in UNIVARIATE:
        losses = plan.losses(plan.data.values[: end + plan.refit])
        return _stored(plan, [UNIVARIATE[name](plan, end, own) for own in losses])
    if name in COPULAS:
        from ...inference.model import compiled_of

        spec = rival(name, compiled_of(model()).model)
        return _forecasts(plan, end, FitMixture([ModelDraws(spec, spec.start[None])]), rng)
    sampling = plan.sampling | {"threads": plan.threads}
    fit = fit_by(model(), name, rng, **POINTS_ONLY, posterior=sampling, average={"threads": 1})
    mixture = mixture_of(fit)
    centre = fit.summary()["mean"] if name == "average" else mixture.top_component.centre
    parameters = dict(zip(map(alias_of, fit.parameter_names), centre.tolist(), strict=False))
    if not len(plan.levels):
        return {"parameters": parameters}
    return {"parameters": parameters} | _forecasts(plan, end, mixture, rng)


def _stored(plan: BacktestSpec, risks: list[Any]) -> dict[str, Any]:
    """Keep the forecasts by day, measure and level; with several portfolios, first by those."""
    return {"risk": risks if plan.exposures.ndim > 1 else risks[0]}


def _forecasts(
    plan: BacktestSpec, end: int, mixture: FitMixture, rng: np.random.Generator
) -> dict[str, Any]:
    counts = apportioned(mixture.probabilities, plan.paths)
    used = [(one, n) for one, n in zip(mixture.components, counts, strict=True) if n]
    simulators = [(one.model, one.simulator(n, rng, 1, smooth=True)) for one, n in used]
    w = uniforms(plan.paths, len(mixture.columns), rng, sobol=True)
    parts = np.split(w, np.cumsum([n for _, n in used])[:-1])
    each = (_losses(plan, end, *own, part) for own, part in zip(simulators, parts, strict=True))
    days = zip(*each, strict=True)
    found = [[tail_measures(own, plan.levels).tolist() for own in np.hstack(day)] for day in days]
    portfolios = plan.portfolios[:, plan.data.bind(mixture.columns)]
    risks = [
        judged(list(own), TailIndex.of(mixture, exposures, plan.returns, Scenario(1)))
        for own, exposures in zip(zip(*found, strict=True), portfolios, strict=True)
    ]
    return _stored(plan, risks)


def _losses(
    plan: BacktestSpec, end: int, model: ModelSpec, simulator: Simulator, w: Floats
) -> Iterator[Floats]:
    """Yield each day's simulated losses."""
    order = plan.data.bind(model.columns)  # the model's columns may be in the copula's order
    covariates = model.covariates.future(None, len(w), 0)
    for x in simulator.replayed(w, plan.days(end)[:, order], covariates):
        yield plan.losses(x if model.schema.passed is None else x[:, np.argsort(order)])
