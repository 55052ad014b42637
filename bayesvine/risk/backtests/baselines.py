"""The simple rivals in a backtest: models of a portfolio's own loss, and other copulas."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # which loads its slower parts only when they are used

from ...compiler.scales import Scale
from ...copulas import Student
from ...likelihood.margins import Margins
from ...likelihood.model_spec import ModelSpec
from ...likelihood.processes.base import Dependence
from ...likelihood.processes.dynamic.preparation import dcc
from ...likelihood.processes.dynamic.settings import Dynamic
from ...likelihood.training_data import TrainingData
from ...margins.fitting import fit_column
from ...margins.garch.settings import Garch
from ...numerics.intervals import Intervals
from ...support.arrays import Floats
from ...support.messages import ConvergenceWarning, warn
from ...vines.selection.select import select
from ..tail_index import TailIndex
from ..tails import tail_measures
from .spec import BacktestSpec

_DECAY = 0.94  # RiskMetrics', for daily returns


def judged(found: list[Any], heavy: TailIndex) -> list[Any]:
    """Warn of an expected shortfall that cannot be trusted, and mark one that is infinite."""
    for text in heavy.warnings():
        warn(text, ConvergenceWarning)
    return [[var, [math.inf] * len(es) if heavy.infinite.any() else es] for var, es in found]


def _historical(plan: BacktestSpec, end: int, losses: Floats) -> list[Any]:
    days = range(end, len(losses))
    return [tail_measures(losses[plan.rows(day)], plan.levels).tolist() for day in days]


def _garch(plan: BacktestSpec, end: int, losses: Floats) -> list[Any]:
    """Fit the margins' kind of GARCH, or the default one."""
    kind, known = plan.options.get("margins"), -losses[plan.rows(end)]
    cells = Intervals(known, known)
    margin = fit_column(kind if isinstance(kind, Garch) else Garch(), cells).marginal
    walker, found = margin.walker(margin.values[None], None, known), []
    # A grid of the lower half, ever finer toward its end.
    ends = np.r_[0, np.geomspace(1e-12, 0.6, 4096)]
    shocks = walker.shock(0.5 * (ends[1:] + ends[:-1]))
    for loss in losses[end:]:
        found.append(tail_measures(-walker.value(shocks), plan.levels, np.diff(ends)).tolist())
        walker.observe(-loss)
    margin.announce()
    tails = [margin.tails(margin.values[None], 1)]
    return judged(found, TailIndex.of_tails(tails, ("portfolio",), np.ones(1), "linear"))


def _ewma(plan: BacktestSpec, end: int, losses: Floats) -> list[Any]:
    """Take the loss to be normal about 0, with an exponentially weighted variance."""
    squares = losses[plan.rows(end).start : -1] ** 2
    first = _DECAY * np.mean(losses[plan.rows(end)] ** 2)
    variance = scipy.signal.lfilter([1 - _DECAY], [1, -_DECAY], squares, zi=[first])[0]
    z = scipy.stats.norm.ppf(plan.levels)
    measures = [z, scipy.stats.norm.pdf(z) / (1 - plan.levels)]
    return np.multiply.outer(np.sqrt(variance[end - len(losses) :]), measures).tolist()


def _gaussian(model: ModelSpec) -> ModelSpec:
    u = model.copula_data()
    lagged = u.columns[: -len(model.columns)]
    vine = select(u, "gaussian", first=lagged, threads=1, progress=False)
    dependence = model.dependence if lagged else Dependence()
    return replace(model, copula=vine, dependence=dependence)


def _dcc(model: ModelSpec) -> ModelSpec:
    data = model.data
    data.table.refuse(~data.cells.exact, "The DCC baseline takes no discrete cells. Leave it out.")
    z = data.scores(Scale.NORMAL)
    copula, moving = dcc(Student(variables=model.columns), Dynamic(), z, np.ones(len(z)))
    return ModelSpec.of(copula, data, moving)


def rival(name: str, model: ModelSpec) -> ModelSpec:
    """Return one of the `COPULAS` on a model's margins, as those were first fitted."""
    margins = Margins(model.margins.marginals, model.margins.discretisations)
    data = TrainingData(model.data.table, margins, model.data.cells)
    return COPULAS[name](ModelSpec.of(model.copula, data, model.dependence))


# From the plan, a window's end and one portfolio's losses up to its last day, to each day's risk.
UNIVARIATE: dict[str, Callable[[BacktestSpec, int, Floats], list[Any]]] = {
    "historical": _historical,
    "garch": _garch,
    "ewma": _ewma,
}
COPULAS: dict[str, Callable[[ModelSpec], ModelSpec]] = {"gaussian": _gaussian, "dcc": _dcc}
