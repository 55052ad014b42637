"""Each row's term as a weighted sum over fixed nodes, so that it is smooth in the parameters."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compiler.assembler import Gradient
from ...numerics.intervals import Intervals
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats
from .nodes import Integrand, Nodes
from .proposals import Proposals, batches, proposals_for
from .terms import Rows, Terms

TOLERANCE = 0.005  # the root mean square error to aim for, in the term of a row that is integrated
_CHEAP = 2**11  # up to so many nodes in all, accuracy costs next to nothing
_NODES_PER_ROW, _FEW_NODES = 64, 2**16  # the budget is the larger
_REPLICATES = 4


class Integral:
    """The nodes of all rows, and the plan that evaluates them.

    Parameters
    ----------
    integrand
        At parameters near those at which it will be evaluated.
    shared
        Whether equal rows will always have equal parameters.
    fineness
        What divides the tolerance, and multiplies the budget of nodes.
    importance
        What each row's error counts for, up to 1.

    Attributes
    ----------
    runs
        For each row, the number of its run of nodes.
    sampled
        The number of rows whose sum is an approximation.
    """

    def __init__(
        self,
        integrand: Integrand,
        shared: bool,
        fineness: float = 1.0,
        importance: Floats | None = None,
    ) -> None:
        self.integrand, ends = integrand, integrand.ends
        first = inverse = np.arange(len(ends.upper))
        shared = shared and all(own.upper.ndim == 1 for own in integrand.steps.values())
        if shared:
            first, inverse = distinct_rows(np.hstack([ends.lower, ends.upper]))
        copies = np.bincount(first[inverse], minlength=len(inverse))
        listed, rest = integrand.summed(np.sort(first))
        rng = np.random.default_rng(int(fineness))
        counts = np.bincount(first[inverse], importance, len(inverse))
        sampled = _refined(integrand, proposals_for(integrand, rest, rng), counts, fineness)
        self.nodes, self.sampled = Nodes.joined([listed, *sampled]), int(copies[rest].sum())
        run_of = np.zeros(len(inverse), np.intp)
        run_of[self.nodes.rows] = self.nodes.segments
        self.runs = run_of[first[inverse]]
        self.terms = Terms(integrand.spec, self.nodes.ends(ends), shared)

    @cached_property
    def own_columns(self) -> list[Floats]:
        """The input of `terms` under the integrand's own margins."""
        return self.terms.columns(self.nodes.ends(self.integrand.ends))

    def _inputs(self, ends: Intervals, theta: Floats) -> tuple[list[Floats], Floats]:
        own = ends is self.integrand.ends
        columns = self.own_columns if own else self.terms.columns(self.nodes.ends(ends))
        return columns, theta[self.nodes.rows] if theta.ndim == 2 else theta

    def pointwise(self, ends: Intervals, theta: Floats) -> Floats:
        """Return each row's term."""
        return self.nodes.totals(self.terms(*self._inputs(ends, theta)))[0][self.runs]

    def checked(self, ends: Intervals, theta: Floats) -> tuple[Floats, Floats]:
        """Return each row's term, and the effective number of the nodes that make it up."""
        totals, shares = self.nodes.totals(self.terms(*self._inputs(ends, theta)))
        return totals[self.runs], 1 / np.bincount(self.nodes.segments, shares**2)[self.runs]

    def pullback(
        self, ends: Intervals, theta: Floats, weights: Floats, gradient: Gradient
    ) -> tuple[Floats, Intervals | None, Floats]:
        """Return the terms, and their weighted sum's slopes in any ends and in a shared theta."""
        inputs, seeds = self._inputs(ends, theta), np.bincount(self.runs, weights)
        if len(self.nodes.positions.lower):  # a node's share of its row needs a pass of its own
            seeds = seeds[self.nodes.segments] * self.nodes.totals(self.terms(*inputs))[1]
        terms, by_end, by_theta = self.terms.pullback(*inputs, seeds, gradient)
        totals = self.nodes.totals(terms)[0]
        if gradient != Gradient.ALL:
            return totals[self.runs], None, by_theta
        return totals[self.runs], self.nodes.pull(ends, Intervals(*np.hsplit(by_end, 2))), by_theta


def _refined(
    integrand: Integrand, groups: list[Proposals], copies: NDArray[Any], fineness: float
) -> list[Nodes]:
    """Double the nodes of the rows that gain most, until the error or the budget is reached."""
    if not groups:
        return []
    owner = np.concatenate([np.full(len(group.rows), k) for k, group in enumerate(groups)])
    own = np.concatenate([np.arange(len(group.rows)) for group in groups])
    counts = np.concatenate([copies[group.rows] for group in groups])
    sizes = np.array([8 * 2 ** min(group.count - 1, 2) for group in groups])[owner]

    def tasks(chosen: NDArray[np.bool_]) -> list[tuple[Rows, Proposals, int]]:
        kinds = sorted({*zip(owner[chosen].tolist(), sizes[chosen].tolist(), strict=True)})
        return [
            (rows, groups[k], size)
            for k, size in kinds
            for rows in batches(np.flatnonzero(chosen & (owner == k) & (sizes == size)), size)
        ]

    variances, chosen = np.zeros(len(sizes)), np.ones(len(sizes), bool)
    tolerance = TOLERANCE / fineness * np.sqrt(counts.sum())
    budget = fineness * max(_NODES_PER_ROW * len(sizes), _FEW_NODES)
    while chosen.any():
        for rows, group, size in tasks(chosen):
            trials = (group.sample(integrand, own[rows], size) for _ in range(_REPLICATES))
            totals = np.maximum([nodes.totals(integrand.terms(nodes))[0] for nodes in trials], -1e9)
            variances[rows] = counts[rows] ** 2 * totals.var(axis=0, ddof=1)
        error, total = np.sqrt(variances.sum()), sizes.sum()
        if error < 1e-7 or (error < tolerance and total >= fineness * _CHEAP) or total >= budget:
            break
        chosen = (variances / sizes >= 0.5 * error**2 / total) & (sizes < _FEW_NODES // 4)
        sizes[chosen] *= 2
    return [group.sample(integrand, own[rows], size) for rows, group, size in tasks(sizes > 0)]
