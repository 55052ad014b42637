"""The DCC copula on a shrunk level, for tens or hundreds of variables.

References
----------
Engle, R. F., Ledoit, O. and Wolf, M. (2019). Large dynamic covariance matrices. Journal of Business
and Economic Statistics 37, 363-375.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy  # which loads its slower parts only when they are used

from ....compiler.scales import Scale, convert
from ....copulas.factor import student
from ....copulas.factor.programs import ArrayProgram
from ....copulas.factor.spec import FactorSpec
from ....copulas.factor.tuning import CrossFit
from ....margins.base import Index
from ....multivariate.spec import CopulaSpec
from ....numerics.intervals import Intervals
from ....numerics.optimise import maximise_by_scores
from ....numerics.parameter_space import ParameterSpace
from ....numerics.random import inside
from ....numerics.shrinkage import unit_diagonal
from ....storage.records import Record
from ....support.arrays import Floats
from ....tables.conditions import Known
from ....tables.frames import listed
from ....vines.edge import Edge
from ..base import Dependence, Past, PathParameters, State
from .dcc import DCC_NOTE
from .recursion import SPEED, refuse_moving, speed_bijector
from .recursive import Moving
from .settings import Dynamic
from .wide_filter import Decay, decays, held_out_terms, left_to_level, log_densities, term_spacing
from .wide_paths import Moves, NextMatrices

_START = 0.003, 0.98
_DRAWN = 20  # pairs


def _normal(log_odds: Floats) -> Floats:
    return convert(log_odds, Scale.LOGIT, Scale.NORMAL)


class ShrunkDCC(Moving):
    """Engle's recursion on the normal scores, about the matrix of a `FactorStudent`.

    Only what `ahead` returns can start paths. Its state is `Moves`.
    """

    # Both are set by `ahead`.
    upcoming_matrices: NextMatrices
    scoring: FactorSpec

    def __init__(
        self, static: FactorSpec, fixed: Sequence[float] | None, drift: float, first: Floats
    ) -> None:
        self._static, self._fixed, self._drift, self.first = static, fixed, drift, first
        self.specification = {} if fixed else {own.name: own for own in SPEED}
        self.bijector = None if fixed else speed_bijector(1)

    @classmethod
    def estimated(
        cls, static: FactorSpec, fixed: Sequence[float] | None, drift: float
    ) -> tuple[Floats, ShrunkDCC]:
        """Estimate nu and the speed on the blocks that tuned a spec."""
        crossfit, own = (
            static.crossfit,
            cls(static, fixed, drift, np.array(() if fixed else _START)),
        )
        specification = static.specification | own.specification
        space = ParameterSpace(list(specification.values()), {1: own.bijector})
        terms, start = own.held_out_terms(crossfit), space.working(np.r_[crossfit.nu, own.first])
        point = maximise_by_scores(
            lambda x: terms(space.natural(x)), start, space.lower, space.upper
        )
        theta, own.first = np.split(space.natural(point), [1])
        return theta, own

    def _speed(self, coefficients: Floats) -> Floats:
        return np.array(self._fixed) if self._fixed else coefficients

    def _means(self, coefficients: Floats) -> list[Decay]:
        return decays(self._speed(coefficients), self._drift)

    @property
    def settings(self) -> Dynamic:
        reaction, persistence = self._fixed or (None, None)
        return Dynamic(reaction, persistence, drift=self._drift)

    def held_out_terms(self, crossfit: CrossFit) -> Callable[[Floats], Floats]:
        terms = held_out_terms(crossfit, self._drift)
        return lambda values: terms(values[0], self._speed(values[1:]))

    def joining(self, spec: CopulaSpec) -> CopulaSpec:
        return _SeriesSpec(cast(FactorSpec, spec), self._means)

    def ahead(
        self, spec: CopulaSpec, past: Callable[[], Floats], coefficients: Callable[[Any], Floats]
    ) -> tuple[CopulaSpec, Dependence]:
        def means(number: int) -> list[Decay]:
            return self._means(coefficients(number - 1 if number else None))

        other, levels = copy.copy(self), cast(FactorSpec, spec)
        other.upcoming_matrices = NextMatrices(levels.matrices, lambda: _normal(past()), means)
        other.scoring = cast(FactorSpec, levels.transition)
        return levels.on(other.upcoming_matrices), other

    def scored(
        self, theta: Floats, coefficients: Floats, log_odds: Intervals, series: Callable[[], Floats]
    ) -> Floats:
        tables, z = _normal(series()), _normal(log_odds.series)
        level = self.scoring.matrices.among(int(theta[1]), self.scoring.columns)
        rows = np.arange(tables.shape[1])[-len(z) :]
        return log_densities(level, theta[0], self._means(coefficients), tables, rows, z)

    def states(self, under: Callable[[Any], State], draws: Sequence[Any], index: Index) -> State:
        return (Moves(np.empty((2, 0, self._static.dim))),)

    def advance(self, sampler: PathParameters, state: State, u: Sequence[Floats]) -> State:
        z = convert(np.transpose(u), Scale.UNIFORM, Scale.NORMAL)
        return (state[0].after(z, self._means(sampler.coefficients)),)

    def observed(self, sampler: PathParameters, state: State, tables: Floats) -> State:
        z = np.broadcast_to(convert(tables, Scale.UNIFORM, Scale.NORMAL), (2, 1, tables.shape[-1]))
        return (Moves(np.hstack([state[0].real, z])),)

    def upcoming(
        self, sampler: PathParameters, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        if state[0].rows:
            raise ValueError(
                "After the first step, a dynamic FactorStudent cannot be given a value that has a "
                "probability of its own, such as a stale price's 0. Give a value beside it."
            )
        return sampler.theta, ()

    def next_row(
        self,
        sampler: PathParameters,
        state: State,
        w: Floats,
        known: Known,
        covariates: pd.DataFrame,
    ) -> Floats:
        if state[0].rows:
            return self.upcoming_matrices.later_row(sampler, state[0], w, known)
        return super().next_row(sampler, state, w, known, covariates)

    def replicate(self, sampler: PathParameters, w: Floats, covariates: Any) -> Floats:
        nu, means = sampler.theta[0], self._means(sampler.coefficients)
        level = self.upcoming_matrices.levels.among(int(sampler.theta[1]), self._static.columns)
        z = student.spherical(convert(w, Scale.UNIFORM, Scale.NORMAL), nu)
        sums = np.zeros((len(means), *level.shape))
        for t, row in enumerate(z):
            matrix = unit_diagonal(left_to_level(means, t) * level + sums.sum(axis=0))
            row[:] = student.normal_scores(np.linalg.cholesky(matrix) @ row, nu)
            for own, total in zip(means, sums, strict=True):
                total[:] = own.persistence * total + own.reaction * np.outer(row, row)
        return inside(convert(z, Scale.NORMAL, Scale.UNIFORM))

    def _pair(self, edge: Any) -> tuple[int, ...]:
        names = self._static.variables
        inside = [v for v in names if (str(v) in edge if isinstance(edge, str) else v in edge)]
        for pair in permutations(inside, 2):
            if edge in (pair, list(pair), str(Edge(pair))):
                return tuple(map(names.index, pair))
        raise ValueError(f"{edge!r} is not a pair of the variables {listed(names)}.")

    def edge_taus(
        self, edge: Any, theta: Floats, coefficients: Floats, covariates: Any, past: Past
    ) -> Floats:
        pair, found = self._pair(edge if np.iterable(edge) else (edge,)), []
        z = self.upcoming_matrices.past[..., pair]
        products = np.mean(z[..., [0, 1, 0]] * z[..., [0, 1, 1]], axis=0).T
        for number, own in zip(theta[:, 1].astype(int).tolist(), coefficients, strict=True):
            level = np.c_[[1, 1, self.upcoming_matrices.levels.among(number, pair)[0, 1]]]
            q = level + sum(
                scipy.signal.lfilter([0, reaction], [1, -persistence], products - level)
                for reaction, persistence in self._means(own)
            )
            found.append(np.arcsin(q[2] / np.sqrt(q[0] * q[1])) * (2 / np.pi))
        return np.array(found)

    def moving_edges(self) -> list[Edge]:
        names, (i, j) = self._static.variables, np.triu_indices(self._static.dim, 1)
        strongest = np.argsort(-np.abs(self._static.matrices.estimate[i, j]), kind="stable")
        return [Edge((names[i[k]], names[j[k]])) for k in strongest[:_DRAWN]]

    def require_one_copula(self) -> None:
        refuse_moving()

    def notes(self) -> list[str]:
        return [DCC_NOTE]

    def held_out_notes(self, rows: int) -> list[str]:
        spacing = term_spacing(rows, self._static.dim)
        said = f"The speed is from a composite likelihood, with the term of one row in {spacing}."
        return [said] * (spacing > 1 and not self._fixed)

    def record(self) -> dict[str, Any]:
        content = {"fixed": self._fixed, "drift": self._drift, "first": self.first.tolist()}
        return {"dynamic": Record(content, version=3)}


class _SeriesSpec(FactorSpec):
    """Its density is that of each row of a table, given the rows before it."""

    def __init__(self, static: FactorSpec, means: Callable[[Floats], list[Decay]]) -> None:
        super().__init__(static.variables, static.matrices.estimate, static.given)
        self._means = means

    def _terms(self, source: Scale, u: Floats, values: Floats) -> Floats:
        z, means = convert(u, source, Scale.NORMAL), self._means(values[1:])
        level, rows = self.matrices.estimate, np.arange(len(z))
        return log_densities(level, values[0], means, z[None], rows, z)[:, None]

    def logpdf_program(self, source: Scale = Scale.UNIFORM) -> Any:
        return _SeriesProgram(partial(self._terms, source))


class _SeriesProgram(ArrayProgram):
    def __init__(self, terms: Callable[[Floats, Floats], Floats]) -> None:
        self._terms, self.outputs = terms, 1

    def __call__(self, columns: Floats, parameters: Any = (), **options: Any) -> Floats:
        return self._terms(columns, np.asarray(parameters, float))
