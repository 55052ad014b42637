"""The graph of a regular vine: its validity, the positions of its edges, its sampling orders."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from functools import cached_property

from scipy.cluster.hierarchy import DisjointSet

from ..tables.frames import Variables, listed
from .edge import Edge, EdgeKey, edge_key


class UnknownEdgeError(KeyError, ValueError):
    """A vine has no such edge: a missing key to a mapping, and a bad value to a function."""

    def __str__(self) -> str:
        return self.args[0]


class Skeleton:
    """Edges in the order of their trees, which have been checked to form a regular vine.

    Attributes
    ----------
    sources
        The two conditional distributions that each edge joins. Those are numbered: the variables,
        then for each edge its first variable given the rest of the edge, and its second.
    """

    def __init__(self, edges: tuple[Edge, ...], variables: Variables, preferred: Variables) -> None:
        self.edges, self.variables, self.preferred = edges, variables, preferred
        self.truncation = edges[-1].tree if edges else 0
        self._conditionals = {(v, frozenset([v])): k for k, v in enumerate(variables)}
        self.sources = self._connect()

    @cached_property
    def _positions(self) -> dict[EdgeKey | str, int]:
        names = [(edge_key(edge), str(edge)) for edge in self.edges]
        return {name: k for k, both in enumerate(names) for name in both}

    def position(self, edge: Iterable[Hashable] | str) -> int:
        """Return the position of an edge, given as text or as a tuple in any orientation."""
        try:
            return self._positions[edge if isinstance(edge, str) else edge_key(Edge(edge))]
        except (KeyError, ValueError):
            known = listed(map(str, self.edges))
            raise UnknownEdgeError(
                f"The vine has no edge {edge!r}. Its edges are {known}."
            ) from None

    def sources_of(self, name: Iterable[Hashable] | str) -> tuple[Edge, tuple[int, ...]]:
        """Return an edge as it is named, with its `sources`. It may be one that could be added."""
        edge = self.edges[self.position(name)] if isinstance(name, str) else Edge(name)
        ends = [(v, frozenset((v, *edge.given))) for v in edge[:2]]
        if not all(end in self._conditionals for end in ends):
            self.position(edge)  # to say which edges there are
        return edge, tuple(self._conditionals[end] for end in ends)

    def sampling_order(
        self, start: Collection[Hashable], early: Sequence[Hashable] = ()
    ) -> list[Hashable] | None:
        """Find a sampling order that begins with the variables in ``start``, if there is one.

        Those in ``early`` come as soon as they can.
        """
        edges: dict[Hashable, set[Edge]] = {v: set() for v in self.variables}
        for edge in self.edges:
            edges[edge.first].add(edge)
            edges[edge.second].add(edge)
        given = Counter(v for edge in self.edges for v in edge.given)
        # The variable that is drawn last has one edge in each tree, and is never given.
        left, peeled = list(dict.fromkeys([*early, *sorted(edges, key=self._rank)])), []
        while left:
            depth = min(self.truncation, len(left) - 1)
            allowed = left if len(left) <= len(start) else [v for v in left if v not in start]
            ready = [v for v in allowed if len(edges[v]) == depth and not given[v]]
            if not ready:
                return None
            left.remove(last := ready[-1])
            peeled.append(last)
            for edge in edges[last]:
                edges[edge.second if edge.first == last else edge.first].remove(edge)
                given.subtract(edge.given)
        return peeled[::-1]

    def _rank(self, variable: Hashable) -> int:
        return self.preferred.index(variable) if variable in self.preferred else len(self.variables)

    def _connect(self) -> list[tuple[int, int]]:
        """Check the trees, and find the `sources`."""
        d, known = len(self.variables), set(self.variables)
        made, joined, sources = self._conditionals, DisjointSet(), []
        counts = Counter(edge.tree for edge in self.edges)
        for k, edge in enumerate(self.edges):
            if unknown := [v for v in edge if v not in known]:
                raise ValueError(
                    f"The edge {edge} names {listed(unknown)}, which is not among the variables "
                    f"{listed(self.variables)}. Correct the edge, or add the variable."
                )
            ends = [(v, frozenset((v, *edge.given))) for v in edge[:2]]
            for end in ends:
                if end not in made:
                    raise ValueError(
                        f"The edge {edge} breaks the proximity condition: tree {edge.tree - 1} "
                        f"has no edge that joins {end[0]!r} to one of {listed(edge.given)}, given "
                        "the rest. Add that edge, or join two edges that share a node."
                    )
                joined.add(end[1])
            if not joined.merge(ends[0][1], ends[1][1]):
                raise ValueError(
                    f"The edge {edge} repeats an edge or closes a cycle in tree {edge.tree}. "
                    "Remove it, or another edge of the cycle."
                )
            sources.append((made[ends[0]], made[ends[1]]))
            made.update({(edge[side], frozenset(edge)): d + 2 * k + side for side in (0, 1)})
        for tree, count in counts.items():
            if count != d - tree:
                present = "; ".join(map(str, [e for e in self.edges if e.tree == tree][:12]))
                raise ValueError(
                    f"Tree {tree} is not connected: it needs {d - tree} edges and has {count} "
                    f"({present}). Add the missing ones, as independence if need be."
                )
        return sources
