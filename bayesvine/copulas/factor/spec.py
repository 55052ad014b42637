"""A Student copula whose one parameter is nu, and which holds its matrix."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import linalg

from ...bivariate.pair import PairCopula
from ...compiler.program import Program, Runnable
from ...compiler.scales import Scale, convert
from ...multivariate.conditional import boxes
from ...multivariate.conditional.box_samplers import BoxSampler, Pattern
from ...multivariate.spec import Columns, CopulaSpec, Pair
from ...numerics.random import Seed
from ...support.arrays import Floats
from ...support.display import counted
from ...tables.frames import Table, Variables
from ..base import ParametricSpec
from . import student
from .matrices import BootstrapMatrices, Matrices
from .programs import ArrayProgram, LogDensity, StudentBoxes, inverse, refuse_circuit, rosenblatt
from .tuning import NU, CrossFit, Shrinkage, tuned


@dataclass(frozen=True)
class Estimation:
    """How a matrix came from data.

    Attributes
    ----------
    optimism
        By how much the fitted rows' log-likelihood is above their held-out one.
    crossfit
        The held-out blocks, which a file does not keep.
    """

    shrinkage: Shrinkage
    optimism: float
    crossfit: CrossFit | None = None


class FactorSpec(ParametricSpec):
    """Under a fit's draws each vector of parameters has a second entry: its matrix's number.

    Attributes
    ----------
    given
        What the user has fixed of the shrinkage.
    columns
        Where the variables stand in the ``matrices``.
    """

    name = "FactorStudent"
    rugged, closed_cdf, version = False, False, 3
    calibrations = ("the estimated correlations",)
    _averaged = True  # whether a density may be the mean over the draws' matrices

    def __init__(
        self,
        variables: Variables,
        matrix: Floats,
        given: Shrinkage,
        estimation: Estimation | None = None,
    ) -> None:
        super().__init__(variables, {"nu": NU})
        self.matrices, self.given, self.estimation = Matrices(matrix), given, estimation
        self.columns, self.held_numbers = tuple(range(self.dim)), self.dim**2
        self.settings = {name: x for name, x in given._asdict().items() if x is not None}

    def on(self, matrices: Matrices) -> Self:
        """Return the same copula with other matrices."""
        other = copy.copy(self)
        other.matrices = matrices
        return other

    wire_logpdf = wire_rosenblatt = refuse_circuit

    def logpdf_program(self, source: Scale = Scale.UNIFORM) -> LogDensity:
        return LogDensity(self.matrices, source)

    @property
    def marginal_program(self) -> Program:
        return ArrayProgram(self.logpdf_program(Scale.LOGIT).of_cells, 1)

    def closed_columns(self, missing: Collection[int] = ()) -> Columns:
        return frozenset(missing)

    def rosenblatt_program(self, source: Scale = Scale.UNIFORM) -> Program:
        return ArrayProgram(partial(rosenblatt, self.matrices, source), self.dim)

    def inverse_program(
        self, target: Scale = Scale.UNIFORM, known: Columns = frozenset()
    ) -> Runnable:
        return ArrayProgram(partial(inverse, self.matrices, target, tuple(sorted(known))), self.dim)

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        return StudentBoxes(self.matrices, pattern)

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        return boxes.cdf(self.box_sampler, u, theta, draws, seed, threads)

    def completed(self, log_odds: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
        nu, gaps = theta[0], np.isnan(log_odds)
        root = self.matrices.root(int(theta[1:].sum()), self.columns)
        x = student.completed(
            student.from_log_odds(log_odds, nu),
            linalg.cho_solve((root, True), np.eye(self.dim)),
            nu,
            rng.standard_normal(gaps.shape),
            rng.chisquare(nu + np.sum(~gaps, axis=1)),
        )
        return np.where(gaps, student.to_log_odds(x, nu), log_odds)

    def around(self, pair: Pair) -> tuple[CopulaSpec, list[int] | slice]:
        other = copy.copy(self)
        other.columns = tuple(map(self.variables.index, pair))
        return other, slice(None)

    def as_pair(self, theta: Floats) -> PairCopula | None:
        if len(self.columns) != 2:
            return None
        rho = self.matrices.among(int(theta[1:].sum()), self.columns)[0, 1]
        return PairCopula("student", [rho, theta[0]])

    def signed_pairs(self) -> dict[str, Pair]:
        return {}

    def centre(self, draws: Floats) -> Floats:
        return 1 / np.mean(1 / draws, axis=0)

    # What it holds.

    @property
    def shrinkage(self) -> Shrinkage:
        """The one that was estimated, or else what is `given` of it."""
        return self.estimation.shrinkage if self.estimation else self.given

    @property
    def crossfit(self) -> CrossFit:
        """The blocks that have just tuned it."""
        assert self.estimation is not None
        assert self.estimation.crossfit is not None
        return self.estimation.crossfit

    def tuned_to(self, z: Floats, weights: Floats, given: Shrinkage) -> tuple[FactorSpec, Floats]:
        """Estimate the matrix and nu from weighted normal scores."""
        matrix, shrinkage, crossfit = tuned(z, weights, given)
        theta = np.array([crossfit.nu])
        inside = LogDensity(Matrices(matrix), Scale.NORMAL)(z, theta)[:, 0] @ weights
        # On a small table chance can take that below the count of nu and one factor's loadings.
        least = min(self.dim, self.dim * (self.dim - 1) / 2) + 1.0
        optimism = max(float(inside - crossfit.terms(crossfit.nu).sum()), least)
        estimation = Estimation(shrinkage, optimism, crossfit)
        return FactorSpec(self.variables, matrix, self.given, estimation), theta

    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        return self.tuned_to(convert(u, Scale.UNIFORM, Scale.NORMAL), np.ones(len(u)), self.given)

    def reestimated(self, u: Table, theta: Floats, weights: Floats) -> CopulaSpec:
        z = convert(u.values, Scale.LOGIT, Scale.NORMAL)
        return self.tuned_to(z, weights, self.shrinkage)[0]

    def resampled(
        self, z: Callable[[], Floats], theta: Floats, weights: Floats, draw: Callable[[int], Floats]
    ) -> CopulaSpec:
        other = self.on(BootstrapMatrices(self.matrices.estimate, theta[0], z, weights, draw))
        other._averaged = self.dim**2 <= float(weights.sum())
        return other

    @property
    def transition(self) -> CopulaSpec:
        # A draw's log-density lies about d^2 / 4n below the estimate's. Once that is not small, no
        # number of draws would find their mean density, and the mean matrix stands for them.
        return self if self._averaged else self.on(self._estimate)

    @cached_property
    def _estimate(self) -> Matrices:
        return Matrices(self.matrices.estimate)

    def numbered(self, theta: Floats, draws: Any) -> Floats:
        number = np.broadcast_to(0 if draws is None else draws + 1, theta.shape[:-1])
        return np.concatenate([theta, number[..., None]], axis=-1)

    @property
    def held(self) -> str:
        if self.estimation is None:
            return ""
        factors, share = self.estimation.shrinkage
        assert share is not None
        parts = {
            f"a model of {counted(factors, 'factor')}": share,
            "nonlinear shrinkage": 1 - share,
        }
        used = (f"{own:.0%} " * (own < 1) + name for name, own in parts.items() if own)
        return f"the correlation matrix ({', '.join(used)})"

    def held_notes(self, drawn: bool) -> list[str]:
        how = "Bootstrapped with each draw" if drawn else "Held fixed, with no uncertainty"
        return [
            f"{how}: {self.held}.",
            "The shrinkage and the parameters are those that score best on held-out rows.",
        ]

    def size_warnings(self, parameters: float, rows: float) -> list[str]:
        return []  # the shrinkage is made for few rows

    @property
    def effective_parameters(self) -> float:
        return 1.0 if self.estimation is None else self.estimation.optimism

    def arguments(self, theta: Floats) -> dict[str, Any]:
        return self.settings | {"correlation": self.matrices.estimate.tobytes()}

    def description(self, theta: Floats) -> dict[str, Any]:
        upper, own = self.matrices.estimate[np.triu_indices(self.dim, 1)], self.estimation
        found = own and own.shrinkage._asdict() | {"optimism": own.optimism}
        return super().description(theta) | {"correlations": upper.tolist(), "estimation": found}
