"""One window of a backtest: fit each model once, then forecast day by day."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...fits.fit import mixture_of
from ...inference.methods import METHODS, POINTS_ONLY, fit_by
from ...likelihood.labels import alias_of
from ...numerics.random import apportioned, uniforms
from ...prediction.fit_mixture import FitMixture
from ...prediction.model_draws import ModelDraws
from ...prediction.moves import mover
from ...prediction.scenario_paths import Scenario
from ...support.arrays import Floats
from ...support.messages import collecting
from ...tables.conditions import Conditions
from ...tables.frames import Table
from ..rises import RiseBound
from ..tail_index import TailIndex
from ..tails import tail_measures
from .baselines import COPULAS, UNIVARIATE, judged, rival, univariate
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
                results[name] = _run(plan, end, name, model, rng) | {
                    "warnings": list(dict.fromkeys(warnings))
                }
            except (ValueError, ArithmeticError, RuntimeError) as error:
                results[name] = {"error": str(error)}
    return results


def _run(
    plan: BacktestSpec, end: int, name: str, model: Callable[[], Any], rng: np.random.Generator
) -> dict[str, Any]:
    if name in UNIVARIATE:
        return _stored(
            plan, [univariate(name, plan, end, k, rng) for k in range(len(plan.held.amounts))]
        )
    if name in COPULAS:
        from ...inference.model import fitting_of

        spec = rival(name, fitting_of(model()).whole)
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
    return {"risk": risks if plan.held.names is not None else risks[0]}


def _forecasts(
    plan: BacktestSpec, end: int, mixture: FitMixture, rng: np.random.Generator
) -> dict[str, Any]:
    held, days, order = plan.held, plan.days(end), plan.data.bind(mixture.columns)
    # The model's columns may be in the copula's order.
    held = replace(held, parts=replace(held.parts, powers=held.parts.powers[:, order]))
    amounts = np.array([held.on(day) for day in days])
    sides = [held.parts.having(own) for own in (*amounts.min(axis=0), *amounts.max(axis=0))]
    scenario = RiseBound.of(mixture, sides, Scenario(plan.horizon), plan.max_rise).scenario
    simulate = _next_steps if plan.horizon == 1 else _periods
    rows = plan.data.values[end : days[-1] + 1, order]
    risks: list[list[Any]] = [[] for _ in held.amounts]
    heavy = cache(lambda signs: TailIndex.of(mixture, held.parts.having(np.array(signs)), scenario))
    each = simulate(mixture, scenario, rows, [day - end for day in days], plan.paths, rng)
    for sums, today in zip(each, amounts, strict=True):
        for found, losses, own in zip(risks, held.losses(sums, today), today, strict=True):
            found += judged(
                [tail_measures(losses, plan.levels).tolist()], heavy(tuple(np.sign(own)))
            )
    return _stored(plan, risks)


def _next_steps(
    mixture: FitMixture,
    scenario: Scenario,
    rows: Floats,
    days: list[int],
    n: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield draws of some of the rows that follow a fit, each given those before it."""
    counts = apportioned(mixture.probabilities, n)
    used = [(one, count) for one, count in zip(mixture.components, counts, strict=True) if count]
    covariates = mixture.model.covariates.future(None, n, 0)
    simulators = [
        one.simulator(count, rng, 1, True, Conditions(), covariates[:count]) for one, count in used
    ]
    w = uniforms(n, len(mixture.columns), rng, sobol=True)
    parts = np.split(w, np.cumsum([count for _, count in used])[:-1])
    each = (
        s.replayed(own, rows, covariates.iloc[: len(own)])
        for s, own in zip(simulators, parts, strict=True)
    )
    for day, draws in enumerate(zip(*each, strict=True)):
        if day in days:
            sums = np.vstack(draws) if draws[1:] else draws[0]
            yield np.clip(sums, *scenario.ends(mixture.columns)) if scenario.limits else sums


def _periods(
    mixture: FitMixture,
    scenario: Scenario,
    rows: Floats,
    days: list[int],
    n: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Likewise for the sums over the periods that begin in those rows."""
    for day in days:
        with collecting():  # a model without states has nothing to move
            moved = (
                mixture.moved(mover(mixture, Table(rows[:day], mixture.columns)))
                if day
                else mixture
            )
        yield moved.paths(n, scenario, rng, 1)
