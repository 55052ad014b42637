"""Rockafellar and Uryasev's linear program for the least expected shortfall."""

from contextlib import suppress

import numpy as np
from scipy import optimize

from ..support.arrays import Floats
from .tails import tail_measures

# HiGHS has absolute tolerances, so it sees no entry further than this from its column's usual size.
_CAP = 1e6


class InfeasibleError(ValueError):
    """No portfolio meets the constraints, or none is best."""


def solve(
    table: Floats, tail: float, box: Floats, target: float | None, start: Floats | None = None
) -> Floats:
    """Return the weights, given each asset's gain in each scenario and the bounds of its weight."""
    sizes = np.quantile(np.abs(table), 0.9, axis=0)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else np.abs(table).max() or 1.0
    # The variables are the amounts of risk, so that no column's unit matters.
    sizes = np.maximum(sizes, usual) / usual
    scaled = table / (sizes * usual)
    capped, mean = np.clip(scaled, -_CAP, _CAP), np.clip(scaled.mean(axis=0), -_CAP, _CAP)
    level, box = np.array([1 - tail]), box * sizes[:, None]
    goal = None if target is None else target / usual
    amounts = None if start is None else start * sizes
    while True:
        amounts = _dual(capped, mean, 1 / sizes, tail, box, goal, amounts)
        seen, true = (tail_measures(-x @ amounts, level)[1, 0] for x in (capped, scaled))
        # A capped entry that is really a vast loss rules out that side of its column.
        hidden = ((scaled - capped) * amounts < 0).any(axis=0)
        ends = box.copy()
        ends[hidden & (amounts > 0) & (box[:, 0] <= 0), 1] = 0
        ends[hidden & (amounts < 0) & (box[:, 1] >= 0), 0] = 0
        least, most = (ends / sizes[:, None]).sum(axis=0)
        if true <= seen + 1e-6 * (1 + abs(seen)) or (ends == box).all() or not least <= 1 <= most:
            return amounts / sizes + 0.0
        box = ends


def _dual(
    table: Floats,
    mean: Floats,
    prices: Floats,
    tail: float,
    box: Floats,
    target: float | None,
    start: Floats | None,
) -> Floats:
    """Solve the dual, which has a row for each asset, on the scenarios that matter."""
    n, d = table.shape
    # Multipliers of the budget, the target and the finite bounds: their columns and their worth.
    columns = [prices, mean, *np.eye(d), *-np.eye(d)]
    worth = np.r_[1, -np.inf if target is None else target, box[:, 0], -box[:, 1]]
    fixed = np.array(columns)[np.isfinite(worth)].T
    worth = worth[np.isfinite(worth)]
    limits = [(-np.inf, np.inf), *[(0, np.inf)] * (len(worth) - 1)]
    if start is None:
        start = np.full(d, 1 / d)
        if n * tail > 1600:
            with suppress(InfeasibleError):  # a sample may lack the scenarios that bound it
                start = _dual(table[::16], mean, prices, tail, box, target, None)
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
            raise InfeasibleError(causes.get(result.status, f"HiGHS failed: {result.message}"))
        weights, var = -result.eqlin.marginals[:d], -result.eqlin.marginals[d]
        if not (-table[~active] @ weights > var + 1e-7).any():
            return np.clip(weights, *box.T)  # the solver keeps bounds only to its tolerance
