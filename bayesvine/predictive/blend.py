"""A mixture of whole fits, whose shares nothing that is given changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Floats
from ..tables.conditions import Conditions
from .component import Component
from .ensemble import Ensemble
from .paths import Scenario


class Blend(Ensemble):
    """Each member answers as it would alone, and counts for its share."""

    def __init__(self, members: Sequence[Ensemble], shares: ArrayLike) -> None:
        self._members, self._shares = tuple(members), np.array(shares, float)
        super().__init__(
            [one for member in members for one in member.components],
            np.concatenate([share * member.probabilities for member, share in self._pairs]),
        )
        self.leader = members[int(self._shares.argmax())].leader

    @property
    def _pairs(self) -> list[tuple[Ensemble, float]]:
        return list(zip(self._members, self._shares, strict=True))

    def _each(self, change: Callable[[Ensemble], Ensemble]) -> Blend:
        return Blend([change(own) if share else own for own, share in self._pairs], self._shares)

    @property
    def members(self) -> list[tuple[Ensemble, float]]:
        pairs = (pair for pair in self._pairs if pair[1] > 0)
        return [(own, share * part) for member, share in pairs for own, part in member.members]

    def moved(self, move: Callable[[Component], Component]) -> Ensemble:
        return Blend([member.moved(move) for member in self._members], self._shares)

    def thinned(self, most: int) -> Ensemble:
        return self._each(lambda member: member.thinned(most))

    @property
    def affordable(self) -> Ensemble:
        return self._each(lambda member: member.affordable)

    def under(self, scenario: Scenario) -> Ensemble:
        return self._each(lambda member: member.under(scenario))

    @contextmanager
    def drawing(self) -> Iterator[None]:
        with ExitStack() as stack:
            for member in self._members:
                stack.enter_context(member.drawing())
            yield

    def given(self, given: Conditions) -> tuple[Ensemble, Floats]:
        found = [m.given(given) if share else (m, m.probabilities) for m, share in self._pairs]
        rows = np.broadcast_shapes(*(chances.shape[:-1] for _, chances in found))
        parts = [
            share * np.broadcast_to(chances, (*rows, chances.shape[-1]))
            for (_, chances), share in zip(found, self._shares, strict=True)
        ]
        return Blend([few for few, _ in found], self._shares), np.concatenate(parts, axis=-1)

    @property
    def freedom(self) -> float:
        return sum(member.freedom + 1 for member, share in self._pairs if share > 0) - 1
