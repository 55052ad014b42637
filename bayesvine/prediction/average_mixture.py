"""A mixture of whole fits, whose shares nothing that is given changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..likelihood.covariates import Covariates
from ..support.arrays import Floats
from ..tables.conditions import Conditions
from .fit_mixture import FitMixture
from .model_draws import ModelDraws
from .scenario_paths import Scenario


class AverageMixture(FitMixture):
    """Each member answers as it would alone, and counts for its share."""

    def __init__(self, members: Sequence[FitMixture], shares: ArrayLike) -> None:
        self._members, self._shares = (members := _alike(members)), np.array(shares, float)
        super().__init__(
            [one for member in members for one in member.components],
            np.concatenate([share * member.probabilities for member, share in self._pairs]),
        )
        self.top_component = members[int(self._shares.argmax())].top_component

    @property
    def _pairs(self) -> list[tuple[FitMixture, float]]:
        return list(zip(self._members, self._shares, strict=True))

    def _each(self, change: Callable[[FitMixture], FitMixture]) -> AverageMixture:
        return AverageMixture(
            [change(own) if share else own for own, share in self._pairs], self._shares
        )

    @property
    def members(self) -> list[tuple[FitMixture, float]]:
        pairs = (pair for pair in self._pairs if pair[1] > 0)
        return [(own, share * part) for member, share in pairs for own, part in member.members]

    def moved(self, move: Callable[[ModelDraws], ModelDraws]) -> FitMixture:
        return AverageMixture([member.moved(move) for member in self._members], self._shares)

    def thinned(self, most: int) -> FitMixture:
        return self._each(lambda member: member.thinned(most))

    @property
    def affordable(self) -> FitMixture:
        return self._each(lambda member: member.affordable)

    def under(self, scenario: Scenario) -> FitMixture:
        return self._each(lambda member: member.under(scenario))

    @contextmanager
    def drawing(self) -> Iterator[None]:
        with ExitStack() as stack:
            for member in self._members:
                stack.enter_context(member.drawing())
            yield

    def given(self, given: Conditions, covariates: Any) -> tuple[FitMixture, Floats]:
        found = [
            m.given(given, covariates) if share else (m, m.probabilities)
            for m, share in self._pairs
        ]
        rows = np.broadcast_shapes(*(probabilities.shape[:-1] for _, probabilities in found))
        parts = [
            share * np.broadcast_to(probabilities, (*rows, probabilities.shape[-1]))
            for (_, probabilities), share in zip(found, self._shares, strict=True)
        ]
        return AverageMixture([few for few, _ in found], self._shares), np.concatenate(
            parts, axis=-1
        )

    @property
    def effective_parameters(self) -> float:
        return (
            sum(member.effective_parameters + 1 for member, share in self._pairs if share > 0) - 1
        )


def _alike(members: Sequence[FitMixture]) -> tuple[FitMixture, ...]:
    """If any member takes covariates, let the others take them too, and read none."""
    taken = [own.model.covariates for own in members if own.model.covariates.fitted is not None]
    if not taken:
        return tuple(members)

    def taking(one: ModelDraws) -> ModelDraws:
        return replace(one, model=replace(one.model, covariates=Covariates(taken[0].fitted)))

    return tuple(m.moved(taking) if m.model.covariates.fitted is None else m for m in members)
