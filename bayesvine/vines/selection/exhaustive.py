"""Fit every regular vine on a few variables, each shared sub-vine once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations

from ...bivariate.fitting import INDEPENDENT, Fitted
from ...bivariate.sample import Column, Sample
from ...support.messages import working
from ...support.threads import thread_map
from ..edge import Edge
from ..sequential_fit import SequentialFit, conditionals
from ..trees import Node

MOST_VARIABLES = 6


@dataclass(frozen=True, eq=False)
class SubVine:
    """A fitted vine on some of the variables.

    Attributes
    ----------
    fitted
        Each edge's estimate.
    columns
        For each variable of the top edge, its distribution given all the others.
    without
        For each of those, the sub-vine that is left without it.
    """

    variables: Node
    fitted: dict[Edge, Fitted]
    columns: dict[Hashable, Column]
    without: dict[Hashable, SubVine | None]


def all_vines(
    sequential: SequentialFit, choose: Callable[[Edge, Sample], Fitted], trees: int, progress: bool
) -> Iterator[dict[Edge, Fitted]]:
    """Yield the estimates of each vine; edges above the first ``trees`` are independent."""
    names, d = sequential.variables, len(sequential.variables)
    if d > MOST_VARIABLES:
        raise ValueError(
            f"An exhaustive search takes at most {MOST_VARIABLES} variables, not {d}: seven "
            "already have 2,580,480 vines. Use structure='rvine'."
        )
    level = [
        SubVine(node, {}, ends, dict.fromkeys(node)) for node, ends in sequential.nodes.items()
    ]
    for tree in range(1, d):
        # Two sub-vines make a larger one if removing a variable from each leaves the same.
        meeting = defaultdict(list)
        for vine in level:
            for variable, rest in vine.without.items():
                meeting[rest].append((variable, vine))
        joins = [
            sorted(pair, key=lambda side: names.index(side[0]))
            for sides in meeting.values()
            for pair in combinations(sides, 2)
            if pair[0][0] != pair[1][0]
        ]
        fit = choose if tree <= trees else lambda edge, sample: INDEPENDENT
        with working(f"Fitting tree {tree} of every vine", len(joins), progress) as advance:
            level = thread_map(_joiner(sequential, fit, advance), joins, sequential.threads)
    for vine in level:
        yield {edge: fitted for edge, fitted in vine.fitted.items() if edge.tree <= trees}


def _joiner(
    sequential: SequentialFit, fit: Callable[[Edge, Sample], Fitted], advance: Callable[[], None]
) -> Callable[[list[tuple[Hashable, SubVine]]], SubVine]:
    def join(sides: list[tuple[Hashable, SubVine]]) -> SubVine:
        (a, left), (b, right) = sides
        edge = Edge((a, b, *sorted(left.variables - {a}, key=sequential.variables.index)))
        sample = left.columns[a].paired(right.columns[b], sequential.weights)
        fitted, columns = fit(edge, sample), {}
        if len(edge) < len(sequential.variables):
            columns = dict(zip((a, b), conditionals(sample, fitted), strict=True))
        advance()
        estimates = left.fitted | right.fitted | {edge: fitted}
        return SubVine(frozenset(edge), estimates, columns, {a: right, b: left})

    return join
