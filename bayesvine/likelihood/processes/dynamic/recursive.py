"""A dynamic copula as a model's dependence."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....margins.base import Index
from ....multivariate.spec import CopulaSpec
from ....numerics.intervals import Intervals
from ....storage.records import Record
from ....support.arrays import Floats
from ....support.threads import thread_map
from ....vines.edge import Edge
from ..base import Past, PathParameters, Serial, State, not_averaged
from .recursion import SLOW, RecursiveSpec, speed_bijector
from .settings import Dynamic

_HELD = 2**15  # rows times draws, at a time


def _joined(theta: Floats, coefficients: Floats) -> Floats:
    return np.concatenate([theta, coefficients], axis=-1)


class Moving(Serial):
    """A copula whose parameters follow all the rows before.

    The recursion is part of the density that it is `joining`, so `parameters` are one vector for
    all rows.
    """

    is_recursive = varies_by_row = True
    first: Floats

    @property
    @abstractmethod
    def settings(self) -> Dynamic:
        """What would choose and estimate such a recursion afresh."""

    def parameters(self, theta: Floats, coefficients: Floats) -> Floats:
        return _joined(theta, coefficients)

    def require_steady_edges(self) -> None:
        self.require_one_copula()

    def require_averaging(self) -> None:
        raise not_averaged("dynamic=")


class Recursive(Moving):
    """Its state holds the spec's sums: a row for each path, or one for all."""

    def __init__(self, spec: RecursiveSpec, first: Floats) -> None:
        self.spec, self.first, self.specification = spec, first, spec.coefficients
        self.bijector = speed_bijector(len(spec.groups)) if spec.groups else None

    @property
    def settings(self) -> Dynamic:
        reaction, persistence = self.spec.fixed or (None, None)
        return Dynamic(
            reaction, persistence, self.spec.motion().get("pool", "all"), self.spec.drift
        )

    def joining(self, spec: CopulaSpec) -> CopulaSpec:
        return self.spec

    def degenerate(self, coefficients: Floats) -> set[Hashable]:
        # A quick mean that outlasts the slow one takes its weight, and so cancels the drift.
        persistences = zip(self.spec.groups, coefficients[1::2], strict=True)
        return {group for group, own in persistences if self.spec.drift and own > SLOW}

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        spec, values, rows = (
            self.spec,
            _joined(theta, coefficients),
            slice(-len(log_odds.upper), None),
        )
        if len(tables := series()) == 1:
            return spec.along(range(len(theta)))(tables[0], values)[rows], log_odds
        sums = np.mean([spec.along(None)(own, values)[rows] for own in tables], axis=0)
        return np.atleast_2d(spec.current(sums, values)), log_odds

    def start(self, tables: Floats, theta: Floats) -> State:
        return (np.mean([self.spec.after(own, theta) for own in tables], axis=0),)

    def states(self, under: Callable[[Any], State], draws: Sequence[Any], index: Index) -> State:
        parts = zip(*thread_map(under, draws, None if len(draws) > 8 else 1), strict=True)
        return tuple(np.array(part)[slice(1) if index is None else index] for part in parts)

    def advance(self, sampler: PathParameters, state: State, u: Sequence[Floats]) -> State:
        values, row = _joined(sampler.theta, sampler.coefficients), np.broadcast_arrays(*u)
        return (self.spec.advanced(state[0], np.transpose(row), values, sampler.threads),)

    def upcoming(
        self, sampler: PathParameters, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        values = _joined(sampler.theta, sampler.coefficients)
        return self.spec.current(state[0], values, sampler.threads), ()

    def replicate(self, sampler: PathParameters, w: Floats, covariates: Any) -> Floats:
        return self.spec.inverse_program()(w, _joined(sampler.theta, sampler.coefficients))

    def edge_taus(
        self, edge: Any, theta: Floats, coefficients: Floats, covariates: Any, past: Past
    ) -> Floats:
        columns, tau = self.spec.tau_of(edge)
        program, values = self.spec.along(columns), _joined(theta, coefficients)
        size = max(_HELD // past(slice(1)).shape[2], 1)

        def taus(draws: slice) -> Floats:
            tables = past(draws).swapaxes(0, 1)
            return np.mean([tau(program.each(own, values[draws])) for own in tables], axis=0)

        pieces = [slice(k, k + size) for k in range(0, len(values), size)]
        return np.concatenate(thread_map(taus, pieces, None))

    def moving_edges(self) -> list[Edge]:
        return self.spec.moving_edges()

    def require_one_copula(self) -> None:
        self.spec.require_one_copula()

    def notes(self) -> list[str]:
        return self.spec.notes()

    def record(self) -> dict[str, Any]:
        content = self.spec.description(np.empty(0)) | {"first": self.first.tolist()}
        return {"dynamic": Record(content, version=2)}
