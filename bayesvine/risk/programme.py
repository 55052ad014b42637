"""Rockafellar and Uryasev's linear program for the least expected shortfall."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import optimize

from ..support.arrays import Floats
from .tails import tail_measures

# HiGHS has absolute tolerances, so it sees no entry further than this from its column's usual size.
_CAP = 1e6


class InfeasibleError(ValueError):
    """No portfolio meets the constraints, or none is best."""


@dataclass(frozen=True)
class Constraints:
    """What the weights must meet. They may be followed by variables that only constraints need.

    Attributes
    ----------
    box, budget
        The ends of every variable, and the sum of the weights.
    costs
        What one unit of each further variable loses in every scenario.
    rows, least
        Each row, times the variables, must be at least its entry.
    """

    box: Floats
    budget: float = 1.0
    costs: Floats = field(default_factory=lambda: np.empty(0))
    rows: tuple[Floats, ...] = ()
    least: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        """The number of weights."""
        return len(self.box) - len(self.costs)

    def allows(self, box: Floats) -> bool:
        """Tell whether weights inside some bounds can add up to the budget."""
        (lower, upper), slack = box[: self.count].T, 1e-12 * max(abs(self.budget), 1)
        return bool(
            (lower <= upper).all() and lower.sum() - slack <= self.budget <= upper.sum() + slack
        )

    def requiring(self, rows: Any, least: Any) -> "Constraints":
        """Add constraints on the first variables."""
        ends = np.broadcast_to(least, len(rows)).tolist()
        return replace(self, rows=(*self.rows, *rows), least=(*self.least, *ends))

    def with_excess(
        self, signs: Sequence[int], origin: Floats, costs: Any, most: float, counted: np.ndarray
    ) -> "Constraints":
        """Add a variable for each weight, at least its distance from an origin on these sides.

        Those that are ``counted`` may add up to ``most``.
        """
        d, earlier = self.count, np.zeros((self.count, len(self.costs)))
        box = np.vstack([self.box, np.tile([0, np.inf], (d, 1))])
        found = replace(self, box=box, costs=np.r_[self.costs, np.broadcast_to(costs, d)])
        for sign in signs:
            found = found.requiring(
                np.hstack([-sign * np.eye(d), earlier, np.eye(d)]), -sign * origin
            )
        return found.requiring([np.r_[np.zeros(len(self.box)), -1.0 * counted]], -most)


def solve(
    table: Floats,
    tail: float,
    rules: Constraints,
    target: float | None,
    start: Floats | None = None,
) -> Floats:
    """Return the weights, given each asset's gain in each scenario."""
    sizes, d, extra = np.quantile(np.abs(table), 0.9, axis=0), rules.count, len(rules.costs)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else np.abs(table).max() or 1.0
    # The variables are the amounts of risk, so that no column's unit matters.
    sizes = np.r_[np.maximum(sizes, usual) / usual, np.ones(extra)]
    scaled, costs = table / (sizes[:d] * usual), rules.costs / usual
    capped, mean = np.clip(scaled, -_CAP, _CAP), np.clip(scaled.mean(axis=0), -_CAP, _CAP)
    level, box = np.array([1 - tail]), rules.box * sizes[:, None]
    rows = [np.pad(row, (0, d + extra - len(row))) / sizes for row in (np.ones(d), *rules.rows)]
    rows += [np.r_[mean, -costs], *np.eye(d + extra), *-np.eye(d + extra)]
    least = np.r_[rules.budget, rules.least, -np.inf if target is None else target / usual]
    amounts = None if start is None else start * sizes[:d]
    while True:
        worth = np.r_[least, box[:, 0], -box[:, 1]]
        used = np.isfinite(worth)
        amounts = _dual(capped, costs, np.array(rows)[used], worth[used], tail, amounts)
        amounts = np.clip(amounts, *box[:d].T)  # the solver keeps bounds only to its tolerance
        seen, true = (tail_measures(-x @ amounts, level)[1, 0] for x in (capped, scaled))
        # A capped entry that is really a vast loss rules out that side of its column.
        hidden, ends = ((scaled - capped) * amounts < 0).any(axis=0), box.copy()
        ends[:d][hidden & (amounts > 0) & (box[:d, 0] <= 0), 1] = 0
        ends[:d][hidden & (amounts < 0) & (box[:d, 1] >= 0), 0] = 0
        settled = true <= seen + 1e-6 * (1 + abs(seen)) or (ends == box).all()
        if settled or not rules.allows(ends / sizes[:, None]):
            return amounts / sizes[:d] + 0.0
        box = ends


def _dual(
    table: Floats, costs: Floats, rows: Floats, worth: Floats, tail: float, start: Floats | None
) -> Floats:
    """Solve the dual, which has a row for each variable, on the scenarios that matter.

    Each of the ``rows`` is a constraint, of which only the first is an equation.
    """
    (n, d), extra = table.shape, len(costs)
    limits = [(-np.inf, np.inf), *[(0, np.inf)] * (len(worth) - 1)]
    if start is None:
        start = np.full(d, 1 / d)
        if n * tail > 1600:
            with suppress(InfeasibleError):  # a sample may lack the scenarios that bound it
                start = _dual(table[::16], costs, rows, worth, tail, None)
    active = np.zeros(n, dtype=bool)
    weights, count = start, min(int(1.5 * tail * n) + 4 * d, n)
    while True:
        active[np.argpartition(table @ weights, count - 1)[:count]] = True
        m = int(active.sum())
        scenarios = np.vstack([table[active].T, np.zeros((extra, m)), np.ones(m)])
        result = optimize.linprog(
            -np.r_[np.zeros(m), worth],
            A_eq=np.hstack([scenarios, np.vstack([rows.T, np.zeros(len(worth))])]),
            b_eq=np.r_[np.zeros(d), costs, 1] * tail * n,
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
                3: "No portfolio inside the bounds and limits reaches target_return, or meets "
                "them all. Lower it, or loosen them.",
            }
            raise InfeasibleError(causes.get(result.status, f"HiGHS failed: {result.message}"))
        weights, var = -result.eqlin.marginals[:d], -result.eqlin.marginals[-1]
        if not (-table[~active] @ weights > var + 1e-7).any():
            return weights
