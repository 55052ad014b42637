"""Choose the number of factors, their share and nu by the score of held-out blocks of rows.

The fitted rows' own likelihood would choose no shrinkage at all.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...compiler.links import Link
from ...numerics.parameter import Parameter
from ...numerics.shrinkage import SampleCorrelation
from ...support.arrays import Floats
from ...support.tasks import one_blas_thread
from ...support.threads import thread_map
from . import student

NU = Parameter("nu", 2.0, np.inf, "[)", Link.RECIPROCAL, (2.0, 1000.0))
BLOCKS = 5
_FACTORS = 1, 2, 3, 5, 8, 12, 18, 27, 40
_SHARES = 0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0


class Shrinkage(NamedTuple):
    """The number of factors and their model's share of the matrix. None is left to the data."""

    factors: int | None = None
    share: float | None = None


class CrossFit:
    """Normal scores in blocks of consecutive rows, each with a matrix that the others gave."""

    def __init__(
        self, z: Floats, weights: Floats, blocks: list[slice], matrices: list[Floats]
    ) -> None:
        self.z, self.weights, self.blocks, self.matrices = z, weights, blocks, matrices

    def distances(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `student.distances` of each row under its block's matrix."""
        squares, logs = np.empty((2, len(x), 1))
        for rows, matrix in zip(self.blocks, self.matrices, strict=True):
            squares[rows], logs[rows] = student.distances(x[rows], np.linalg.cholesky(matrix))
        return squares, logs

    def terms(self, nu: float) -> Floats:
        """Return each row's weighted log-density."""
        x = student.quantiles(self.z, nu)
        return self.weights * student.copula_terms(x, *self.distances(x), nu)

    @cached_property
    def nu(self) -> float:
        """The degrees of freedom at which those are highest."""
        ends = 1 / NU.search[1], 1 / NU.search[0]

        def loss(eta: float) -> float:
            return -float(self.terms(1 / eta).sum())

        found = optimize.minimize_scalar(loss, bounds=ends, options={"xatol": 1e-5}).x
        return 1 / min([found, *(end for end in ends if abs(found - end) < 1e-4)], key=loss)

    def rescaled(self, nu: float) -> Floats:
        """Return the Student values, with each row divided by its estimated common scale."""
        x = student.quantiles(self.z, nu)
        return x * np.sqrt((nu + x.shape[1]) / (nu + self.distances(x)[0]))


class TunedMatrix(NamedTuple):
    """A matrix from all rows, what shrank it, and the held-out blocks that chose that and nu."""

    matrix: Floats
    shrinkage: Shrinkage
    crossfit: CrossFit


def _blocks(weights: Floats) -> list[slice]:
    """Split the rows so that each block has as many that count."""
    firsts = [own[0] for own in np.array_split(np.flatnonzero(weights), BLOCKS) if len(own)]
    return list(map(slice, [0, *firsts[1:]], [*firsts[1:], len(weights)]))


def tuned(z: Floats, weights: Floats, given: Shrinkage) -> TunedMatrix:
    """Estimate the matrix from normal scores, by turns with the rows' scales and nu."""
    (_, d), blocks = z.shape, _blocks(weights)
    if (count := np.count_nonzero(weights)) < BLOCKS:
        raise ValueError(
            f"Too few rows: a FactorStudent holds {BLOCKS} blocks out in turn, but there are "
            f"{count}. Pass more data."
        )

    def samples(y: Floats) -> list[SampleCorrelation]:
        def without(rows: slice) -> SampleCorrelation:
            return SampleCorrelation(np.delete(y, rows, 0), np.delete(weights, rows))

        return thread_map(without, blocks, None)

    def crossfit(each: list[SampleCorrelation], factors: int, share: float) -> CrossFit:
        matrices = thread_map(lambda own: own.shrunk(factors, share), each, None)
        return CrossFit(z, weights, blocks, matrices)

    with one_blas_thread():
        rough = crossfit(samples(z), min(3, -(-d // 4)), 0.5)
        each = samples(rough.rescaled(rough.nu))
        factors, share = _best(each, rough, given)
        better = crossfit(each, factors, share)
        y = better.rescaled(better.nu)
        last, matrix = crossfit(samples(y), factors, share), SampleCorrelation(y, weights)
        return TunedMatrix(matrix.shrunk(factors, share), Shrinkage(factors, share), last)


def _best(each: list[SampleCorrelation], rough: CrossFit, given: Shrinkage) -> tuple[int, float]:
    """Add factors until twice in a row that has not helped."""
    (n, d), nu = rough.z.shape, rough.nu
    x, shares = student.quantiles(rough.z, nu), _SHARES if given.share is None else [given.share]
    counts = [given.factors] if given.factors else [k for k in _FACTORS if k < min(d, n) / 2.5]

    def scores(factors: int, block: int) -> list[float]:
        own, rows, found = each[block], rough.blocks[block], []
        model = own.by_factors(factors)
        for share in shares:
            root = np.linalg.cholesky(share * model + (1 - share) * own.nonlinear)
            squares, log_root = student.distances(x[rows], root)
            found.append(
                rough.weights[rows] @ (student.log_height(squares, nu, d)[:, 0] - log_root)
            )
        return found

    best = -np.inf, 0, 0.0
    for k, factors in enumerate(counts := counts or [1]):
        totals = np.sum(thread_map(partial(scores, factors), range(len(each)), None), axis=0)
        if totals.max() > best[0] + 1e-6:
            best = totals.max(), k, shares[totals.argmax()]
        elif k >= best[1] + 2:
            break
    return counts[best[1]], best[2]
