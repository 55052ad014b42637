"""The simple rivals in a backtest: models of a portfolio's own loss, and other copulas."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slower parts only when they are used

from ...compiler.scales import Scale
from ...copulas import FactorStudent, Student
from ...likelihood.margins import Margins
from ...likelihood.model_spec import ModelSpec
from ...likelihood.processes.base import Dependence
from ...likelihood.processes.dynamic.preparation import dcc
from ...likelihood.processes.dynamic.settings import Dynamic
from ...likelihood.training_data import CompletedData
from ...margins.fitting import fit_column
from ...margins.garch.settings import Garch
from ...numerics.intervals import Intervals
from ...numerics.random import uniforms
from ...support.arrays import Floats
from ...support.messages import ConvergenceWarning, DataWarning, collecting, warn
from ...tables.observations import FEWEST_ROWS
from ...vines.selection.select import select
from ..positions import Holdings
from ..tail_index import TailIndex
from ..tails import tail_measures
from .spec import BacktestSpec

_DECAY = 0.94  # RiskMetrics', for daily returns
_MOST_UNSHRUNK = 30  # columns


def judged(found: list[Any], heavy: TailIndex) -> list[Any]:
    """Warn of an expected shortfall that cannot be trusted, and mark one that is infinite."""
    for text in heavy.warnings():
        warn(text, ConvergenceWarning)
    return [[var, [math.inf] * len(es) if heavy.infinite.any() else es] for var, es in found]


class _Holding(NamedTuple):
    """Amounts that are held unchanged on some ``days``, after the fit on day ``end``."""

    plan: BacktestSpec
    end: int
    days: list[int]
    amounts: Floats
    rng: np.random.Generator

    @property
    def losses(self) -> Floats:
        """What they would have lost in each row of the window, and on up to the last day."""
        rows = self.plan.data.values[self.plan.rows(self.end).start : self.days[-1]]
        return self.plan.held.losses(rows, self.amounts[None])[0]

    def places(self, rows: Any) -> Any:
        """Find rows of the data among those."""
        return np.asarray(rows) - self.plan.rows(self.end).start


def univariate(
    name: str, plan: BacktestSpec, end: int, portfolio: int, rng: np.random.Generator
) -> list[Any]:
    """Return each day's risk under a model of the loss that its own positions would have had."""
    found: list[Any] = []
    for amounts, days in groupby(plan.days(end), lambda day: plan.held.on(day)[portfolio].tolist()):
        own = _Holding(plan, end, list(days), np.array(amounts), rng)
        idle = not (own.amounts @ plan.held.parts.powers).any()
        found += (
            np.zeros((len(own.days), 2, len(plan.levels))).tolist()
            if idle
            else UNIVARIATE[name](own)
        )
    return found


def _known(losses: Floats) -> Floats:
    if len(known := losses[~np.isnan(losses)]) < FEWEST_ROWS:
        raise ValueError("Too few rows of the window have the returns of all that is held.")
    return known


def _historical(own: _Holding) -> list[Any]:
    plan = own.plan
    each = (plan.held.losses(plan.sums(plan.rows(day)), own.amounts[None])[0] for day in own.days)
    return [tail_measures(_known(losses), plan.levels).tolist() for losses in each]


def _garch(own: _Holding) -> list[Any]:
    """Fit the margins' kind of GARCH, or the default one."""
    plan, gains, count = own.plan, -own.losses, own.places(own.end)
    kind = plan.options.get("margins")
    cells = Intervals.of_series(gains[:count])
    margin, found = fit_column(kind if isinstance(kind, Garch) else Garch(), cells).marginal, []
    walker = margin.walker(margin.values[None], None, gains[:count])
    # One step needs only a grid of the lower half, ever finer toward its end.
    ends = np.r_[0, np.geomspace(1e-12, 0.6, 4096)]
    several = plan.horizon > 1
    levels = (
        uniforms(plan.paths, plan.horizon, own.rng, True).T
        if several
        else [(ends[1:] + ends[:-1]) / 2]
    )
    shocks = list(map(walker.shock, levels))
    for day in own.places(own.days):
        for gain in gains[count:day]:
            walker.observe(gain)
        paths, total, count = copy.deepcopy(walker) if several else walker, np.zeros(()), day
        for shock in shocks[:-1]:
            paths.observe(step := paths.value(shock))
            total = total + step
        losses = -(total + paths.value(shocks[-1]))
        found.append(
            tail_measures(losses, plan.levels, None if several else np.diff(ends)).tolist()
        )
    margin.announce()
    whole = Holdings.of_weights(np.ones(1), ("portfolio",), "linear")
    return judged(
        found, TailIndex.of_tails([margin.tails(margin.values[None], plan.horizon)], whole)
    )


def _ewma(own: _Holding) -> list[Any]:
    """Take the loss to be normal about 0, with an exponentially weighted variance."""
    levels, losses = own.plan.levels, own.losses
    first = np.mean(_known(losses[: own.places(own.end)]) ** 2)
    variance = scipy.signal.lfilter(
        [1 - _DECAY], [1, -_DECAY], _known(losses) ** 2, zi=[_DECAY * first]
    )[0]
    latest = variance[np.cumsum(~np.isnan(losses))[own.places(own.days) - 1] - 1]
    z = scipy.stats.norm.ppf(levels)
    measures = [z, scipy.stats.norm.pdf(z) / (1 - levels)]
    return np.multiply.outer(np.sqrt(latest * own.plan.horizon), measures).tolist()


def _gaussian(model: ModelSpec) -> ModelSpec:
    u = model.copula_data()
    lagged = u.columns[: -len(model.columns)]
    if crowded := (pairs := math.comb(len(u.columns), 2)) > len(u.values):
        warn(
            f"The Gaussian baseline has {pairs} correlations for {len(u.values)} rows, so it is a "
            "weak rival. Judge the model by the others.",
            DataWarning,
        )
    with collecting() if crowded else nullcontext():  # select's remedies are for a user's own vine
        vine = select(u, "gaussian", first=lagged, threads=1, progress=False)
    dependence = model.dependence if lagged else Dependence()
    return replace(model, copula=vine, dependence=dependence)


def _dcc(model: ModelSpec) -> ModelSpec:
    data = model.data
    if not data.exact and (data.cells.exact | data.cells.missing).all():
        data = CompletedData.of(data)
    data.table.refuse(
        ~data.log_odds.exact, "The DCC baseline takes no discrete cells. Leave it out."
    )
    z = data.scores(Scale.NORMAL)
    # On a wide table the usual DCC has a nonlinearly shrunk level (Engle, Ledoit and Wolf, 2019).
    kind: Any = (
        Student if z.shape[1] <= _MOST_UNSHRUNK else partial(FactorStudent, factors=1, share=0)
    )
    copula, moving = dcc(kind(variables=model.columns), Dynamic(), z, np.ones(len(z)))
    return ModelSpec.of(copula, data, moving)


def rival(name: str, model: ModelSpec) -> ModelSpec:
    """Return one of the `COPULAS` on a model's margins, as those were first fitted."""
    margins = Margins(model.margins.marginals, model.margins.discretisations)
    data = model.data.under(margins)
    return COPULAS[name](ModelSpec.of(model.copula, data, model.dependence))


UNIVARIATE: dict[str, Callable[[_Holding], list[Any]]] = {
    "historical": _historical,
    "garch": _garch,
    "ewma": _ewma,
}
COPULAS: dict[str, Callable[[ModelSpec], ModelSpec]] = {"gaussian": _gaussian, "dcc": _dcc}
