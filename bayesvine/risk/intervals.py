"""VaR and ES under each draw of a posterior, from a few paths that all draws have in common.

Under other parameters mostly the same paths are the bad ones, so few others are needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import special

from ..prediction.fit_mixture import FEW
from ..prediction.model_draws import Draws
from ..prediction.scenario_paths import ScenarioPaths
from ..support.arrays import Floats
from ..support.messages import working
from ..support.threads import thread_map
from .losses import Losses, thinned
from .simulation import Simulation
from .tail_index import TailIndex
from .tails import tail_measures

_FEWEST, _MOST = 120, 1000  # common paths in each tail
_BUDGET = 1700  # of those paths times positions, at the first try
_ERROR = 0.06  # allowed in the draws' spread, which 300 draws themselves leave about as uncertain
_PARTS = 6  # of the paths, whose disagreement gives that error
_WINDOW = 0.4  # the share of a tail, to either side of its edge, over which a VaR is averaged
_PASS = 8192  # paths that are simulated at a time


class _Drawn(NamedTuple):
    """VaR and ES under one draw, and the paths' losses and masses that gave them."""

    measures: Floats
    losses: Floats
    mass: Floats


def by_draw(
    simulation: Simulation,
    draws: int,
    predictive: Sequence[Floats],
    heavy: Sequence[TailIndex],
    progress: bool,
) -> list[Floats]:
    """Return each portfolio's VaR and ES at each level, under each of some draws.

    Mixed, the draws should give the ``predictive`` measures. What their few paths miss of those,
    they miss under every draw, and so it is added to each.
    """
    mixture, levels = simulation.mixture, simulation.levels
    few = [(simulation.source(one), own) for one, own in mixture.thinned(FEW).draws(draws)]
    unsettled = any(any(own.wild | own.infinite) for own in heavy)

    def run(count: int) -> list[Sequence[_Drawn]]:
        total = sum(len(own) for _, own in few)
        with mixture.drawing(), working("Finding the intervals", total, progress) as advance:
            each = (_under(simulation, s, s.possible(own), count, advance) for s, own in few)
            return list(zip(*chain.from_iterable(each), strict=True))

    def corrected(samples: Sequence[_Drawn], whole: Floats) -> Floats:
        each, totals, masses = zip(*samples, strict=True)
        pooled = _smoothed(np.concatenate(totals), levels, np.concatenate(masses) / len(samples))
        # Where rare draws decide the predictive ES, it says nothing of the others'.
        return np.array(each) + (whole[0] - pooled[0] if unsettled else whole - pooled)

    # With few positions, the paths' errors have few parameters to cancel over.
    positions = min(int(np.count_nonzero(held.exposures)) for held in simulation.books) or 1
    count = min(max(_BUDGET // positions, _FEWEST), _MOST)
    books = run(count := _MOST if unsettled or simulation.scenario.given else count)
    if count < _MOST and (error := max(_spread_error(own, levels) for own in books)) > _ERROR:
        books = run(int(min(2 * count * (error / _ERROR) ** 2, _MOST)))
    return list(map(corrected, books, predictive))


def _under(
    simulation: Simulation,
    source: ScenarioPaths,
    draws: Draws,
    count: int,
    advance: Callable[[], None],
) -> list[list[_Drawn]]:
    """Run some draws of one component, on paths of which ``count`` lie in each tail."""
    levels, scenario, one = simulation.levels, source.scenario, source.component
    heavy = [
        TailIndex.of_component(simulation.mixture, one, draws, held, scenario)
        for held in simulation.books
    ]
    pool, given = min(simulation.n, round(max(count, 500) / (1 - levels.max()))), scenario.given
    central, uniforms_of = simulation.losses(source, pool, central=True)
    rows, usual_mass = thinned(central, count, levels)
    steps = uniforms_of(rows)
    usual = source.under(None, steps)[1] if given.ranges else np.zeros(())

    def measured(own: Losses, tails: TailIndex) -> _Drawn:
        var, es = _smoothed(own.total, levels, own.mass)
        if (tails.wild | tails.infinite).any():
            es = own.measures(levels, tails)[1]
        return _Drawn(np.array([var, es]), own.total, own.mass)

    def run(group: range) -> list[list[_Drawn]]:
        (sums, weights), found = source.under_each(draws[group], steps), []
        mass = special.softmax(np.log(usual_mass) + weights - usual) if given.ranges else usual_mass
        for k, *books in zip(
            group, *(f(sums) for f in simulation.loss_functions(one)), strict=True
        ):
            pairs = zip(books, heavy, strict=True)
            found.append([measured(Losses(parts, mass), own.under(k)) for parts, own in pairs])
            advance()
        return found

    # Chains that meet what is given have common random numbers only in passes of their own.
    size = 1 if given else max(min(_PASS, source.component.batch_size) // len(rows), 1)
    groups = [range(len(draws))[k : k + size] for k in range(0, len(draws), size)]
    return [own for found in thread_map(run, groups, source.threads) for own in found]


def _smoothed(losses: Floats, levels: Floats, mass: Floats) -> Floats:
    """Return VaR and ES; the VaR is a mean of nearby quantiles, which few paths give better.

    A loss that moves in steps keeps its own quantile.
    """
    tails = np.outer(1 + _WINDOW * np.linspace(-1, 1, 15), 1 - levels)
    var, es = tail_measures(losses, 1 - tails.ravel(), mass).reshape(2, *tails.shape)
    stepped = (np.diff(var, axis=0) == 0).any(axis=0)
    return np.array([np.where(stepped, var[len(var) // 2], var.mean(axis=0)), es[len(es) // 2]])


def _spread_error(samples: Sequence[_Drawn], levels: Floats) -> float:
    """Estimate the largest relative error that the common paths leave in the draws' spread."""
    whole = np.array([own.measures for own in samples])
    parts = np.array(
        [
            [_smoothed(x[k::_PARTS], levels, _PARTS * mass[k::_PARTS]) for _, x, mass in samples]
            for k in range(_PARTS)
        ]
    )
    whole, parts = whole - whole.mean(axis=0), parts - parts.mean(axis=1, keepdims=True)
    variance = np.maximum(np.mean(whole**2, axis=0), 1e-300)
    # Noise that goes with the draws' true figures scales them, and the rest adds to their variance.
    scaling = (np.mean(parts * whole, axis=1) / variance).var(axis=0, ddof=1) / _PARTS
    added = parts.var(axis=0, ddof=1).mean(axis=0) / _PARTS / variance
    return float(np.sqrt(scaling + (0.5 * added) ** 2).max())
