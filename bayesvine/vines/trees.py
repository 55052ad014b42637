"""Choose the next tree of a vine from the strength of each possible edge."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .edge import Edge

Node = frozenset[Hashable]


def possible_edges(
    nodes: Mapping[Node, Iterable[Hashable]], variables: Sequence[Hashable]
) -> list[Edge]:
    """List the edges that the proximity condition allows, given each node's conditioned set."""
    position = {name: k for k, name in enumerate(variables)}.__getitem__
    meeting: dict[Node, list[Hashable]] = defaultdict(list)
    for node, conditioned in nodes.items():
        for variable in conditioned:
            meeting[node - {variable}].append(variable)
    return [
        Edge((*pair, *sorted(given, key=position)))
        for given, joined in meeting.items()
        for pair in combinations(sorted(joined, key=position), 2)
    ]


def _ends(edge: Edge) -> list[Node]:
    return [frozenset([variable, *edge.given]) for variable in edge[:2]]


def spanning_tree(strength: dict[Edge, float], first: Collection[Hashable] = ()) -> list[Edge]:
    """Find the maximum spanning tree that also spans ``first``, by Kruskal's method."""
    parts = DisjointSet(end for edge in strength for end in _ends(edge))
    ranked = sorted(strength, key=lambda edge: (not _within(edge, first), -strength[edge]))
    chosen = {edge for edge in ranked if parts.merge(*_ends(edge))}
    return [edge for edge in strength if edge in chosen]


def star(strength: dict[Edge, float], first: Collection[Hashable] = ()) -> list[Edge]:
    """Find the strongest star, around one of ``first`` while any is left."""
    total: dict[Hashable, float] = defaultdict(float)
    for edge, value in strength.items():
        total[edge.first] += value
        total[edge.second] += value
    root = max(total, key=lambda variable: (variable in first, total[variable]))
    return [edge for edge in strength if root in edge[:2]]


def path(strength: dict[Edge, float], first: Collection[Hashable] = ()) -> list[Edge]:
    """Find a strong path with ``first`` together in it: the best of greedy walks, after 2-opt."""
    if next(iter(strength)).given:
        return list(strength)  # the first tree leaves no choice in the others
    names = list({variable: None for edge in strength for variable in edge})
    d = len(names)
    gain = np.zeros((d + 1, d + 1))  # an extra stop closes the path into a tour
    for edge, value in strength.items():
        i, j = map(names.index, edge)
        gain[i, j] = gain[j, i] = value + d * _within(edge, first)
    # A walk that starts in ``first`` takes all of it before anything else.
    starts = [k for k, name in enumerate(names) if name in first or not first]
    tours = [_improved(_greedy(gain, start), gain) for start in starts]
    best = max(tours, key=lambda tour: gain[tour[:-1], tour[1:]].sum())
    chosen = {frozenset(pair) for pair in pairwise(names[k] for k in best[1:-1])}
    return [edge for edge in strength if frozenset(edge) in chosen]


def _greedy(gain: np.ndarray, start: int) -> np.ndarray:
    d = len(gain) - 1
    tour, left = [d, start], [k for k in range(d) if k != start]
    while left:
        tour.append(left.pop(int(gain[tour[-1], left].argmax())))
    return np.array([*tour, d])


def _improved(tour: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Reverse stretches of a tour for as long as that helps."""
    while True:
        a, b = tour[:-1], tour[1:]
        change = gain[np.ix_(a, a)] + gain[np.ix_(b, b)] - np.add.outer(gain[a, b], gain[a, b])
        i, j = np.unravel_index(np.triu(change, 2).argmax(), change.shape)
        if j <= i or change[i, j] < 1e-12:
            return tour
        tour[i + 1 : j + 1] = tour[j:i:-1].copy()


def _within(edge: Edge, variables: Collection[Hashable]) -> bool:
    return all(variable in variables for variable in edge)


SHAPES = {"rvine": spanning_tree, "cvine": star, "dvine": path}
