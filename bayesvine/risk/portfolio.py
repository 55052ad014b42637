"""The portfolio with the least expected shortfall."""

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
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
from ..support.display import Block, Displayed, number
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, DataWarning, unused, warn, working
from ..support.tasks import map_tasks
from ..tables.conditions import Given
from ..tables.frames import Table, listed
from ..tables.observations import like_prices
from ..tables.schema import Schema
from . import programme
from .forecasting import MOST_SHOWN
from .mandate import Mandate, Universe
from .positions import Holdings
from .programme import Constraints, InfeasibleError
from .rises import RiseBound, check_max_rise
from .tail_index import TailIndex, lone_loss
from .tails import read_levels, tail_measures
from .units import UNSTATED, check_given


@dataclass(frozen=True, repr=False, eq=False)
class Portfolio(Displayed):
    """The result of `min_es_portfolio`.

    Attributes
    ----------
    weights : Series
        The share of each position. By default they add up to 1.
    var, es, expected_return : float
        After costs, over the scenarios from which the weights were found. With a book they are
        money.
    level : float
        The confidence level.
    draws : DataFrame or None
        From a posterior, the weights that each of some draws would choose.
    cost : float
        What the trades cost.
    """

    weights: pd.Series
    var: float
    es: float
    expected_return: float
    level: float
    draws: pd.DataFrame | None
    cost: float = 0.0
    _orders: pd.DataFrame | None = None

    @property
    def trades(self) -> pd.Series:
        """The money that goes into each position, from the current book or else from nothing."""
        return self.weights.rename("trade") if self._orders is None else self._orders["trade"]

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return each position's ``weight``, and from a posterior its ``lower`` and ``upper``.

        With a book, it also has its ``current`` weight, its ``trade``, and that as a ``quantity``.
        """
        table = self.weights.to_frame("weight")
        if self.draws is not None and len(self.draws):
            table["lower"], table["upper"] = equal_tails(self.draws.to_numpy(), prob)
        return table if self._orders is None else pd.concat([table, self._orders], axis=1)

    def _blocks(self) -> list[Block]:
        measures = (
            f"ES {number(self.es)}, VaR {number(self.var)}, "
            f"expected return {number(self.expected_return)}"
        ) + f", after costs of {number(self.cost)}" * bool(self.cost)
        title, table = (
            f"Minimum-shortfall portfolio at level {self.level:g}: {measures}",
            self.summary(),
        )
        used = table["trade" if "trade" in table else "weight"] != 0
        if len(table) <= MOST_SHOWN or used.all():
            return [title, table]
        left = f"{(~used).sum()} others are not {'traded' if 'trade' in table else 'held'}"
        return [title, table[used], f"{left}; see summary()."]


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
    returns: str = UNSTATED,
    given: Given = None,
    covariates: Any = None,
    scenarios: int = 100_000,
    draws: int = 50,
    executor: Executor | None = None,
    progress: bool = True,
    book: Any = None,
    budget: float | None = None,
    groups: Mapping[Hashable, Any] | None = None,
    max_short: float | None = None,
    turnover: float | None = None,
    costs: Any = None,
    fixed: Iterable[Hashable] = (),
    max_rise: float | None = None,
) -> Portfolio:
    """Find the portfolio with the least expected shortfall, and the trades that lead to it.

    This is Rockafellar and Uryasev's linear program, solved by HiGHS.

    Parameters
    ----------
    fit : Estimate, Posterior, Average, DataFrame or array
        A fit to returns, or equally likely scenarios of them.
    level, horizon, seed, returns, given, covariates, max_rise
        As for `forecast`.
    long_only : bool
        Whether no weight may be negative, or further so than it is now, unless ``bounds`` gives it
        a lower end or ``max_short`` is given.
    bounds : tuple or mapping, optional
        ``(lower, upper)`` for every weight, or by column. ``None`` leaves an end as it is.
    target_return : float, optional
        The least expected return after costs, as a share like the weights.
    scenarios : int
        How many to simulate from a fit.
    draws : int
        How many posterior draws show the spread of the weights. Each is solved on the same 20,000
        paths at most. 0 skips them.
    executor : concurrent.futures.Executor, optional
        Where those are solved.
    progress : bool
        Whether to show progress on a long run.
    book : Book, mapping or sequence, optional
        What is held now. With a `Book`, the choice is among its positions, so list with a size of
        0 what may be bought. Weights and their limits are then shares of its net value, and its
        cash stays unless ``bounds`` names it.
    budget : float, optional
        What the new portfolio is worth: by default as much as the ``book``, or else 1.
    groups : mapping, optional
        ``(lower, upper)`` for the net weight of a group of the book, or of a tuple of columns.
    max_short : float, optional
        The most that the short weights add up to, as a positive share.
    turnover : float, optional
        The most that the purchases and the sales add up to, as weights. Cash does not count.
    costs : float or mapping, optional
        The share of each trade that it costs. That is lost in every scenario.
    fixed : sequence
        The positions that cannot be traded.

    Returns
    -------
    Portfolio

    References
    ----------
    Rockafellar, R. T. and Uryasev, S. (2000). Optimization of conditional value-at-risk. Journal of
    Risk 2, 21-41.
    """
    rng, levels = np.random.default_rng(seed), read_levels(check_fraction(level, "level"))
    mixture = mixture_of(fit) if isinstance(fit, Fit) else None
    data = _scenarios(fit) if mixture is None else mixture.table
    if levels_of := [data.columns[j] for j in data.unordered]:
        raise ValueError(
            f"min_es_portfolio takes every column to be an asset, but {listed(levels_of)} holds "
            "unordered categories. Pass the other columns of the fit's simulate as scenarios."
        )
    universe = Universe.of(data, Schema.of(data), book, returns)
    mandate = Mandate(
        long_only,
        bounds,
        budget,
        groups,
        max_short,
        turnover,
        costs,
        (fixed,) if isinstance(fixed, str) else tuple(fixed),
    )
    held, rules, names = universe.held, mandate.constraints(universe), list(universe.schema.names)
    if target_return is not None and not np.isfinite(as_floats(target_return, "target_return")):
        raise ValueError(
            f"target_return is {target_return}. Pass a finite number, or leave it out."
        )
    check_max_rise(max_rise, held.returns)
    if mixture is not None:
        scenario = Scenario.read(mixture.schema, horizon, given, covariates)
        check_given(scenario.given, data, held.returns)
        sides = [held.having(1.0 * (rules.box[: len(names), 1] > 0))]
        sides.append(held.having(-1.0 * (rules.box[: len(names), 0] < 0)))
        scenario = (bound := RiseBound.of(mixture, sides, scenario, max_rise)).scenario
        rules = _without_infinite_risks(
            rules, *(TailIndex.of(mixture, own, scenario) for own in sides)
        )
    else:
        passed = {"given": given, "covariates": covariates, "max_rise": max_rise}
        passed["horizon"] = None if horizon == 1 else horizon
        for name in (name for name, value in passed.items() if value is not None):
            unused(name, "on a table of scenarios, which are used as they are")
    solve = partial(programme.solve, tail=1 - level, rules=rules, target=target_return)
    with working("Optimising the portfolio", None, progress):
        sums = data.values
        if mixture is not None:
            sums = mixture.paths(check_count(scenarios, "scenarios", 1), scenario, rng, None)
        if len(sums) * (1 - level) < 1 - 1e-9:
            raise ValueError(f"{len(sums)} scenarios do not reach the level {level}. Use more.")
        weights = solve(table := held.gains(sums))
    spread = None
    if mixture is not None and mixture.uncertain and check_count(draws, "draws"):
        found = []
        for one, chosen in mixture.draws(draws):
            source, n = ScenarioPaths(one, scenario, rng, 1), min(scenarios, 20_000)
            task = partial(
                _under_draw, source, mixture.order(one), n, held, partial(solve, start=weights)
            )
            found += map_tasks(
                task, source.possible(chosen).tolist(), executor, "Solving each draw", progress
            )
        spread = pd.DataFrame([w for w in found if w is not None], columns=names)
        if lost := len(found) - len(spread):
            warn(
                f"Under {lost} of {len(found)} draws no portfolio meets the constraints. "
                "The spread is that of the rest.",
                DataWarning,
            )
    moves = np.where(np.isclose(weights, universe.current, 0, 1e-9), 0, weights - universe.current)
    trades, amounts = universe.whole * moves, universe.whole * weights
    cost = float(mandate.cost_rates(universe) @ np.abs(trades))
    var, es = tail_measures(losses := cost - table @ amounts, levels)[:, 0].tolist()
    if mixture is not None:
        heavy = TailIndex.of(mixture, held.having(amounts), scenario)
        es = np.inf if heavy.infinite.any() else es
        said = heavy.warnings() or lone_loss(losses, level)
        for text in said + bound.warnings(mixture, held.having(amounts), es, level):
            warn(text, ConvergenceWarning)
    unit = (
        universe.column("price", np.nan)
        * universe.column("rate", 1)
        * universe.column("multiplier", 1)
    )
    orders = pd.DataFrame(
        {"current": universe.current, "trade": trades, "quantity": trades / unit}, names
    )
    return Portfolio(
        pd.Series(weights, names, name="weight"),
        var,
        es,
        -float(losses.mean()),
        level,
        spread,
        cost,
        orders.dropna(axis=1, how="all") if universe.known else None,
    )


def _scenarios(data: Any) -> Table:
    table = Table.read(data).finite()
    if names := like_prices(table):
        raise ValueError(
            f"The values of {listed(names)} look like prices, but scenarios must be returns. Pass "
            "bayesvine.log_returns of them with returns='log', or a fit to those."
        )
    return table


def _under_draw(
    source: ScenarioPaths, order: Any, n: int, held: Holdings, solve: Any, draw: int
) -> Floats | None:
    try:
        return solve(held.gains(source.alone(draw, n)[:, order]))
    except InfeasibleError:
        return None


def _without_infinite_risks(rules: Constraints, long: TailIndex, short: TailIndex) -> Constraints:
    """Rule out the positions whose shortfall is infinite, if a portfolio is left."""
    box = rules.box[: rules.count]
    ends = box.copy()
    ends[short.infinite, 0] = np.maximum(box[short.infinite, 0], 0)
    ends[long.infinite, 1] = np.minimum(box[long.infinite, 1], 0)
    changed = np.flatnonzero((ends != box).any(axis=1))
    if not len(changed) or not rules.allows(ends):
        return rules
    warn(
        f"Positions in {listed(long.names[j] for j in changed)} whose loss has no mean are "
        "ruled out, as they would make the expected shortfall infinite. To allow them, use "
        "a finite max_rise= or margins with lighter tails.",
        DataWarning,
    )
    return replace(rules, box=np.vstack([ends, rules.box[rules.count :]]))
