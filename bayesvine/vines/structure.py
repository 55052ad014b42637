"""The trees of a regular vine."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.random import Seed
from ..support.checks import check_count
from ..support.display import Block, Displayed, counted
from ..tables.frames import Variables, check_variables, listed
from .counting import Enumeration, grow
from .edge import Edge, EdgeKey, edge_key
from .skeleton import Skeleton

Names = int | Iterable[Hashable]


def _in_column_order(names: Variables) -> Variables:
    """Let the labels 0, 1, ... mean columns of an array, in whatever order they were met."""
    return tuple(range(len(names))) if set(names) == set(range(len(names))) else names


class Structure(Displayed):
    """The trees of a regular vine, truncated or not. An instance is always valid.

    Parameters
    ----------
    edges : iterable of tuple
        Each is ``(first, second, *given)``. Every tree that has an edge must be complete.
    variables : sequence, optional
        The names in the order of an array's columns; by default, as the edges first mention them.
    order : sequence, optional
        The order in which the variables are drawn; see `order`.

    References
    ----------
    Bedford, T. and Cooke, R. M. (2002). Vines: a new graphical model for dependent random
    variables. Annals of Statistics 30, 1031-1068.
    """

    def __init__(
        self,
        edges: Iterable[Iterable[Hashable]],
        variables: Names | None = None,
        order: Iterable[Hashable] | None = None,
    ) -> None:
        self._edges = tuple(sorted(map(Edge, edges), key=len))
        if variables is None:
            variables = _in_column_order(tuple({v: None for e in self._edges for v in e}))
        self._variables = check_variables(variables)
        if self.dim < 2:
            raise ValueError("A vine needs at least 2 variables. Give its edges, or `variables`.")
        preferred = self._variables if order is None else tuple(order)
        self._skeleton = Skeleton(self._edges, self._variables, preferred)
        if order is not None and tuple(self.order) != preferred:
            raise ValueError(
                f"This vine cannot be drawn in the order {listed(preferred)}. "
                f"One that works is {listed(self.order)}."
            )

    @classmethod
    def from_edges(
        cls, edges: Iterable[Iterable[Hashable]], variables: Names | None = None
    ) -> Structure:
        """Make a structure from tuples ``(first, second, *given)``, in any order."""
        return cls(edges, variables)

    @classmethod
    def cvine(cls, order: Names, truncation: int | None = None) -> Structure:
        """Make the vine whose trees are stars, with roots in this order."""
        v = check_variables(order)
        trees = range(tree_count(len(v), truncation))
        edges = [(v[t], other, *v[:t]) for t in trees for other in v[t + 1 :]]
        return cls(edges, _in_column_order(v), v)

    @classmethod
    def dvine(cls, order: Names, truncation: int | None = None) -> Structure:
        """Make the vine whose trees are paths, the first through the variables in this order."""
        v = check_variables(order)
        gaps = range(1, tree_count(len(v), truncation) + 1)
        edges = [(v[i], v[i + t], *v[i + 1 : i + t]) for t in gaps for i in range(len(v) - t)]
        return cls(edges, _in_column_order(v), v)

    @classmethod
    def random(
        cls, variables: Names, seed: Seed = None, truncation: int | None = None
    ) -> Structure:
        """Draw one of all regular vines on these variables, each with the same probability."""
        v, rng = check_variables(variables), np.random.default_rng(seed)
        order = [v[k] for k in rng.permutation(len(v))]
        edges = grow(order, iter(rng.integers(2, size=len(v) ** 2).tolist()))
        return cls(edges, _in_column_order(v)).truncate(truncation)

    @classmethod
    def enumerate(cls, variables: Names) -> Sequence[Structure]:
        """List every regular vine on these variables. Each is built when it is read."""
        v = _in_column_order(check_variables(variables))
        return Enumeration(v, lambda edges: cls(edges, v))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._variables)

    @property
    def variables(self) -> list[Hashable]:
        """The names, in the order of an array's columns."""
        return list(self._variables)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """Every edge, tree by tree."""
        return self._edges

    @property
    def truncation(self) -> int:
        """The number of trees. Any pair that has no edge is conditionally independent."""
        return self._skeleton.truncation

    @property
    def trees(self) -> list[list[Edge]]:
        """The edges of each tree."""
        return [[e for e in self._edges if e.tree == t + 1] for t in range(self.truncation)]

    @property
    def order(self) -> list[Hashable]:
        """The order in which simulation and the Rosenblatt transform take the variables."""
        return self._skeleton.sampling_order(()) or []

    def truncate(self, truncation: int | None) -> Structure:
        """Keep only the first trees."""
        count = tree_count(self.dim, truncation)
        return Structure([e for e in self._edges if e.tree <= count], self._variables, self.order)

    def _identity(self) -> tuple[frozenset[Hashable], frozenset[EdgeKey]]:
        return frozenset(self._variables), frozenset(edge_key(edge) for edge in self._edges)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _blocks(self) -> list[Block]:
        edges = pd.Index(map(str, self._edges), name="edge")
        table = pd.DataFrame({"tree": [edge.tree for edge in self._edges]}, index=edges)
        return [f"Vine structure: {self.dim} variables, {counted(self.truncation, 'tree')}", table]


def tree_count(dim: int, truncation: Any) -> int:
    """Return how many trees a vine keeps."""
    return dim - 1 if truncation is None else min(check_count(truncation, "truncation"), dim - 1)


def skeleton_of(structure: Structure) -> Skeleton:
    """Return a structure's graph."""
    return structure._skeleton


def starting_with(structure: Structure, first: Sequence[Hashable]) -> Structure:
    """Return the same trees, drawn with these variables first, and in this order if they can be."""
    order = skeleton_of(structure).sampling_order(set(first), first)
    return Structure(structure.edges, structure.variables, order)


def completed(structure: Structure) -> Structure:
    """Add trees that keep the sampling order, until none is missing."""
    edges, order = list(structure.edges), structure.order
    place = {variable: k for k, variable in enumerate(order)}
    top = structure.trees[-1] if edges else []
    for tree in range(structure.truncation + 1, structure.dim):
        # Each variable is drawn through one edge of each tree, which joins it to earlier ones.
        own = {max(edge[:2], key=place.__getitem__): edge for edge in top}
        partners: dict[frozenset[Hashable], Hashable] = {} if top else {frozenset(): order[0]}
        for edge in map(own.__getitem__, order[tree - 1 :] if top else ()):
            for partner in edge[:2]:
                partners.setdefault(frozenset(edge) - {partner}, partner)
        given = {v: [other for other in own.get(v, ()) if other != v] for v in order[tree:]}
        top = [Edge((partners[frozenset(rest)], v, *rest)) for v, rest in given.items()]
        edges += top
    return Structure(edges, structure.variables, order)
