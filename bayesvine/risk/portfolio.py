"""The portfolio with the least expected shortfall."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from ..common.display import Block, Displayed
from ..common.frames import Table, Variables, listed
from ..common.given import Given
from ..common.messages import DataWarning, warn, working
from ..common.tasks import map_tasks
from ..inference.comparison import Average
from ..inference.fit import Fit, equal_tails
from ..inference.paths import Paths
from ..numerics.checks import as_floats, check_count, check_fraction
from ..numerics.jit.machine import Floats
from ..numerics.random import Seed
from .forecasting import scenarios as simulate
from .tails import gains, read_levels, tail_measures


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


class _InfeasibleError(ValueError):
    pass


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
    """
    rng = np.random.default_rng(seed)
    levels = read_levels(check_fraction(level, "level"))
    columns = fit._columns if isinstance(fit, Fit | Average) else Table.read(fit).columns
    box = _box(bounds, long_only, columns)
    if target_return is not None and not np.isfinite(as_floats(target_return, "target_return")):
        raise ValueError(
            f"target_return is {target_return}. Pass a finite number, or leave it out."
        )
    solve = partial(_solve, tail=1 - level, box=box, target=target_return)
    with working("Optimising the portfolio", None, progress):
        if isinstance(fit, Fit | Average):
            sums = simulate(
                fit, check_count(scenarios, "scenarios", 1), horizon, given, covariates, rng, None
            )
        else:
            sums = Table.read(fit).finite().values
        if len(sums) * (1 - level) < 1 - 1e-9:
            raise ValueError(f"{len(sums)} scenarios do not reach the level {level}. Use more.")
        weights = solve(table := gains(sums, returns))
    spread = None
    if isinstance(fit, Fit) and len(fit._values) > 1 and check_count(draws, "draws"):
        source = Paths(fit, horizon, given, covariates, rng, 1)
        n = min(scenarios, 20_000)
        task = partial(_under_draw, source, n, returns, partial(solve, start=weights))
        found = map_tasks(
            task, fit._spaced(draws).tolist(), executor, "Solving each draw", progress
        )
        spread = pd.DataFrame([w for w in found if w is not None], columns=list(columns))
        if lost := len(found) - len(spread):
            warn(
                f"Under {lost} of {len(found)} draws no portfolio meets the constraints. "
                "The spread is that of the rest.",
                DataWarning,
            )
    var, es = tail_measures(-table @ weights, levels)[:, 0].tolist()
    mean = float(table.mean(axis=0) @ weights)
    return Portfolio(pd.Series(weights, list(columns), name="weight"), var, es, mean, level, spread)


def _under_draw(source: Paths, n: int, returns: str, solve: Any, draw: int) -> Floats | None:
    try:
        return solve(gains(source.under(draw, source.uniforms_of(n, np.arange(n))), returns))
    except _InfeasibleError:
        return None


def _box(bounds: Any, long_only: bool, columns: Variables) -> Floats:
    box = np.tile([0.0 if long_only else -np.inf, np.inf], (len(columns), 1))
    entries = (
        bounds if isinstance(bounds, Mapping) else dict.fromkeys(columns, bounds or (None, None))
    )
    for name, ends in entries.items():
        if name not in columns or not isinstance(ends, tuple | list) or len(ends) != 2:
            raise ValueError(
                f"bounds must be (lower, upper), or map some of {listed(columns)} to that."
            )
        ends = as_floats([np.nan if end is None else end for end in ends], "bounds")
        box[columns.index(name), ~np.isnan(ends)] = ends[~np.isnan(ends)]
    if (box[:, 0] > box[:, 1]).any() or box[:, 0].sum() > 1 + 1e-12 or box[:, 1].sum() < 1 - 1e-12:
        raise ValueError("No weights inside these bounds add up to 1. Widen the bounds.")
    return box


def _solve(
    table: Floats, tail: float, box: Floats, target: float | None, start: Floats | None = None
) -> Floats:
    """Solve the dual, which has a row for each asset, on the scenarios that matter."""
    (n, d), scale = table.shape, np.abs(table).mean() or 1.0
    table, mean = table / scale, table.mean(axis=0) / scale
    # Multipliers of the budget, the target and the finite bounds: their columns and their worth.
    columns = [np.ones(d), mean, *np.eye(d), *-np.eye(d)]
    worth = np.r_[1, -np.inf if target is None else target / scale, box[:, 0], -box[:, 1]]
    fixed = np.array(columns)[np.isfinite(worth)].T
    worth = worth[np.isfinite(worth)]
    limits = [(-np.inf, np.inf), *[(0, np.inf)] * (len(worth) - 1)]
    if start is None:
        start = (
            _solve(
                table[::16] + mean - table[::16].mean(axis=0),
                tail,
                box,
                None if target is None else target / scale,
            )
            if n * tail > 1600
            else np.full(d, 1 / d)
        )
    active = np.zeros(n, dtype=bool)
    weights, count = start, min(int(1.5 * tail * n) + 4 * d, n)
    while True:
        active[np.argpartition(table @ weights, count - 1)[:count]] = True
        m = int(active.sum())
        rows = np.block([[table[active].T, fixed], [np.ones((1, m)), np.zeros((1, len(worth)))]])
        result = optimize.linprog(
            -np.r_[np.zeros(m), worth],
            A_eq=rows,
            b_eq=np.r_[np.zeros(d), tail * n],
            bounds=[(0, 1)] * m + limits,
            method="highs",
        )
        if result.status == 2 and m < n:  # too few scenarios to bound the weights
            count = min(2 * count, n)
            continue
        if result.status:
            causes = {
                2: "The shortfall has no minimum: some long-short position gains in every bad "
                "scenario. Give bounds, or more scenarios.",
                3: "No portfolio inside the bounds reaches target_return. Lower it.",
            }
            raise _InfeasibleError(causes.get(result.status, f"HiGHS failed: {result.message}"))
        weights, var = -result.eqlin.marginals[:d], -result.eqlin.marginals[d]
        if not (-table[~active] @ weights > var + 1e-7).any():
            return np.clip(weights, *box.T) + 0.0  # the solver keeps bounds only to its tolerance
