"""Choose the next tree of a vine from the strength of each possible edge."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations

from scipy.cluster.hierarchy import DisjointSet

from .edge import Edge
from .growth import Growth, Node


def possible_edges(growth: Growth) -> list[Edge]:
    """List the edges that the proximity condition allows."""
    position = {name: k for k, name in enumerate(growth.variables)}.__getitem__
    meeting: dict[Node, list[Hashable]] = defaultdict(list)
    for node, conditioned in growth.nodes.items():
        for variable in conditioned:
            meeting[node - {variable}].append(variable)
    return [
        Edge((*pair, *sorted(given, key=position)))
        for given, variables in meeting.items()
        for pair in combinations(sorted(variables, key=position), 2)
    ]


def _ends(edge: Edge) -> list[Node]:
    return [frozenset([variable, *edge.given]) for variable in edge[:2]]


def spanning_tree(strength: dict[Edge, float]) -> list[Edge]:
    """Find the maximum spanning tree, by Kruskal's method."""
    parts = DisjointSet(end for edge in strength for end in _ends(edge))
    ranked = sorted(strength, key=lambda edge: -strength[edge])
    chosen = {edge for edge in ranked if parts.merge(*_ends(edge))}
    return [edge for edge in strength if edge in chosen]
