"""Number the regular vines, so that they can be listed or drawn at random."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

Built = TypeVar("Built")
Edges = list[tuple[Hashable, ...]]


def grow(order: Sequence[Hashable], bits: Iterator[int]) -> Edges:
    """Build a vine by adding one variable at a time.

    Each is joined, in the highest tree, to the one added before it. Below that, a bit picks its
    partner from the pair that tops the sub-vine on the rest. A vine arises from exactly two orders.
    """
    edges: Edges = []
    top: dict[frozenset[Hashable], tuple[Hashable, Hashable]] = {}
    for count in range(1, len(order)):
        new, partner, rest = order[count], order[count - 1], list(order[:count])
        while rest:
            top[frozenset([new, *rest])] = (partner, new)
            rest.remove(partner)
            edges.append((partner, new, *rest))
            if rest:
                partner = top[frozenset(rest)][next(bits)] if rest[1:] else rest[0]
    return edges


class Enumeration(Sequence[Built]):
    """All (d! / 2) * 2**((d - 2) * (d - 3) / 2) regular vines on d variables."""

    def __init__(self, variables: Sequence[Hashable], build: Callable[[Edges], Built]) -> None:
        d = len(variables)
        if not 2 <= d <= 10:
            raise ValueError(
                f"Vines can be listed for 2 to 10 variables, not {d}. Use Structure.random."
            )
        self._variables, self._build = variables, build
        self._bits = (d - 2) * (d - 3) // 2
        self._last_pairs = list(itertools.combinations(variables, 2))

    def __len__(self) -> int:
        return math.factorial(len(self._variables)) // 2 << self._bits

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        number, pattern = divmod(range(len(self))[index], 1 << self._bits)
        number, pair = divmod(number, len(self._last_pairs))
        left = [v for v in self._variables if v not in self._last_pairs[pair]]
        order = []
        while left:
            number, position = divmod(number, len(left))
            order.append(left.pop(position))
        bits = (pattern >> k & 1 for k in itertools.count())
        return self._build(grow([*order, *self._last_pairs[pair]], bits))
