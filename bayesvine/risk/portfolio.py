"""The portfolio with the least expected shortfall."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..prediction.scenario_paths import Scenario, ScenarioPaths
from ..support.arrays import Floats
from ..support.checks import as_floats, check_count, check_fraction
from ..support.display import Block, Displayed
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, DataWarning, unused, warn, working
from ..support.tasks import map_tasks
from ..tables.conditions import Given
from ..tables.frames import Table, listed
from ..tables.schema import Schema
from . import programme
from .programme import InfeasibleError
from .tail_index import TailIndex, lone_loss
from .tails import gains, read_levels, tail_measures
from .units import read_returns


@dataclass(frozen=True, repr=False, eq=False)
class Portfolio(Displayed):
    """The result of `min_es_portfolio`.

    Attributes
    ----------
    weights : Series
        The share of each column. They add up to 1.
    var, es, expected_return : float
        Over the scenarios from which the weights were found.
    level : float
        The confidence level.
    draws : DataFrame or None
        From a posterior, the weights that each of some draws would choose.
    """

    weights: pd.Series
    var: float
    es: float
    expected_return: float
    level: float
    draws: pd.DataFrame | None

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return each column's ``weight``, and from a posterior its ``lower`` and ``upper``."""
        table = self.weights.to_frame("weight")
        if self.draws is not None and len(self.draws):
            table["lower"], table["upper"] = equal_tails(self.draws.to_numpy(), prob)
        return table

    def _blocks(self) -> list[Block]:
        measures = (
            f"ES {self.es:.4g}, VaR {self.var:.4g}, expected return {self.expected_return:.4g}"
        )
        return [f"Minimum-shortfall portfolio at level {self.level:g}: {measures}", self.summary()]


@keeping_filters
def min_es_portfolio(
    fit: Any,
    level: float = 0.95,
    horizon: int = 1,
    seed: Seed = None,
    *,
    long_only: bool = True,
    bounds: Any = None,
    target_return: float | None = None,
    returns: str = "linear",
    given: Given = None,
    covariates: Any = None,
    scenarios: int = 100_000,
    draws: int = 50,
    executor: Executor | None = None,
    progress: bool = True,
) -> Portfolio:
    """Find the fully invested portfolio with the least expected shortfall.

    This is Rockafellar and Uryasev's linear program, solved by HiGHS.

    Parameters
    ----------
    fit : Estimate, Posterior, Average, DataFrame or array
        A fit to returns, or equally likely scenarios of them.
    level, horizon, seed, returns, given, covariates
        As for `forecast`.
    long_only : bool
        Whether no weight may be negative, unless ``bounds`` gives it a lower end.
    bounds : tuple or mapping, optional
        ``(lower, upper)`` for every weight, or by column. ``None`` leaves an end as it is.
    target_return : float, optional
        The least expected return.
    scenarios : int
        How many to simulate from a fit.
    draws : int
        How many posterior draws show the spread of the weights. Each is solved on the same 20,000
        paths at most. 0 skips them.
    executor : concurrent.futures.Executor, optional
        Where those are solved.
    progress : bool
        Whether to show progress on a long run.

    Returns
    -------
    Portfolio

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk. Journal of
    Risk 2, 21-41.
    """
    rng = np.random.default_rng(seed)
    levels = read_levels(check_fraction(level, "level"))
    mixture = mixture_of(fit) if isinstance(fit, Fit) else None
    data = Table.read(fit).finite() if mixture is None else mixture.table
    columns, box = data.columns, _box(bounds, long_only, Schema.of(data))
    if target_return is not None and not np.isfinite(as_floats(target_return, "target_return")):
        raise ValueError(
            f"target_return is {target_return}. Pass a finite number, or leave it out."
        )
    ones = np.ones(len(columns))
    read_returns(returns, data, ones)
    if mixture is not None:
        scenario = Scenario.read(mixture.schema, horizon, given, covariates)
        long, short = (TailIndex.of(mixture, side, returns, scenario) for side in (ones, -ones))
        box = _without_infinite_risks(box, long, short)
    else:
        passed = {
            "given": given,
            "covariates": covariates,
            "horizon": None if horizon == 1 else horizon,
        }
        for name in (name for name, value in passed.items() if value is not None):
            unused(name, "on a table of scenarios, which are used as they are")
    solve = partial(programme.solve, tail=1 - level, box=box, target=target_return)
    with working("Optimising the portfolio", None, progress):
        sums = data.values
        if mixture is not None:
            sums = mixture.paths(check_count(scenarios, "scenarios", 1), scenario, rng, None)
        if len(sums) * (1 - level) < 1 - 1e-9:
            raise ValueError(f"{len(sums)} scenarios do not reach the level {level}. Use more.")
        weights = solve(table := gains(sums, returns))
    spread = None
    if mixture is not None and mixture.uncertain and check_count(draws, "draws"):
        found = []
        for one, chosen in mixture.draws(draws):
            source, n = ScenarioPaths(one, scenario, rng, 1), min(scenarios, 20_000)
            task = partial(
                _under_draw, source, mixture.order(one), n, returns, partial(solve, start=weights)
            )
            found += map_tasks(
                task, source.possible(chosen).tolist(), executor, "Solving each draw", progress
            )
        spread = pd.DataFrame([w for w in found if w is not None], columns=list(columns))
        if lost := len(found) - len(spread):
            warn(
                f"Under {lost} of {len(found)} draws no portfolio meets the constraints. "
                "The spread is that of the rest.",
                DataWarning,
            )
    var, es = tail_measures(-table @ weights, levels)[:, 0].tolist()
    if mixture is not None:
        heavy = TailIndex.of(mixture, weights, returns, scenario)
        es = np.inf if heavy.infinite.any() else es
        for text in heavy.warnings() or lone_loss(-table @ weights, level):
            warn(text, ConvergenceWarning)
    mean = float(table.mean(axis=0) @ weights)
    return Portfolio(pd.Series(weights, list(columns), name="weight"), var, es, mean, level, spread)


def _under_draw(
    source: ScenarioPaths, order: Any, n: int, returns: str, solve: Any, draw: int
) -> Floats | None:
    try:
        return solve(gains(source.alone(draw, n)[:, order], returns))
    except InfeasibleError:
        return None


def _box(bounds: Any, long_only: bool, schema: Schema) -> Floats:
    box = np.tile([0.0 if long_only else -np.inf, np.inf], (len(schema.names), 1))
    each = [bounds or (None, None)] * len(box)
    if isinstance(bounds, Mapping) and bounds:
        each = schema.per_column(bounds, "bounds", (None, None))
    for own, ends in zip(box, each, strict=True):
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise ValueError(
                f"bounds must be (lower, upper), or map some of {listed(schema.names)} to that."
            )
        ends = as_floats([np.nan if end is None else end for end in ends], "bounds")
        own[~np.isnan(ends)] = ends[~np.isnan(ends)]
    if not _feasible(box):
        raise ValueError("No weights inside these bounds add up to 1. Widen the bounds.")
    return box


def _without_infinite_risks(box: Floats, long: TailIndex, short: TailIndex) -> Floats:
    """Rule out the positions whose shortfall is infinite, if a portfolio is left."""
    ends = box.copy()
    ends[short.infinite, 0] = np.maximum(box[short.infinite, 0], 0)
    ends[long.infinite, 1] = np.minimum(box[long.infinite, 1], 0)
    changed = np.flatnonzero((ends != box).any(axis=1))
    if not len(changed) or not _feasible(ends):
        return box
    warn(
        f"Positions in {listed(long.columns[j] for j in changed)} whose loss has no mean are "
        "ruled out, as they would make the expected shortfall infinite. To allow them, use "
        "returns='linear' or margins with lighter tails.",
        DataWarning,
    )
    return ends


def _feasible(box: Floats) -> bool:
    lower, upper = box.T
    return bool((lower <= upper).all() and lower.sum() <= 1 + 1e-12 and upper.sum() >= 1 - 1e-12)
