"""The matrices and the draws of a wide DCC after its last row.

A path does not carry a matrix. It has that of its draw, and the few rows that it has made itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....compiler.scales import Scale, convert
from ....copulas.factor import student
from ....copulas.factor.matrices import Matrices, Order
from ....copulas.factor.programs import by_matrix, known_first
from ....numerics.random import inside
from ....numerics.shrinkage import unit_diagonal
from ....support.arrays import Floats
from ....tables.conditions import Known
from ..base import PathParameters
from .wide_filter import Decay, left_to_level


class Moves(NamedTuple):
    """What has happened since the fit's last row.

    Attributes
    ----------
    real
        Tables of rows that really happened, and that all paths share.
    steps, own
        How many rows the paths have made after those. For each mean of the past, by path, rows
        whose products add up to their weighted products.
    """

    real: Floats
    steps: int = 0
    own: tuple[Floats, ...] = ()

    @property
    def rows(self) -> int:
        """How many there have been."""
        return self.real.shape[1] + self.steps

    def after(self, z: Floats, means: Sequence[Decay]) -> Moves:
        """Add a row of normal scores on each path."""
        found = []
        for k, mean in enumerate(means):
            reaction, persistence = (np.sqrt(x).reshape(-1, 1, 1) for x in mean)
            rows = reaction * z[:, None]
            rows = np.hstack([persistence * self.own[k], rows]) if self.own else rows
            found.append(np.linalg.qr(rows, "r") if rows.shape[1] > 2 * z.shape[1] else rows)
        return Moves(self.real, self.steps + 1, tuple(found))


class NextMatrices(Matrices):
    """Each draw's correlations in the row after the tables that ``past`` gives."""

    def __init__(
        self, levels: Matrices, past: Callable[[], Floats], means: Callable[[int], list[Decay]]
    ) -> None:
        super().__init__(levels.estimate)
        self.levels, self._read, self.means = levels, past, means

    @cached_property
    def past(self) -> Floats:
        """The tables."""
        return self._read()

    def same_as(self, number: int) -> int:
        return number

    def among(self, number: int, order: Order) -> Floats:
        means, past = self.means(number), self.past[..., order]
        level = left_to_level(means, past.shape[1]) * self.levels.among(number, order)
        return unit_diagonal(level + sum(own.news(past) for own in means))

    def _shared(self, number: int, order: Order, moves: Moves) -> Floats:
        """Return the part of a later Q that the paths of one draw have in common."""
        means, past = self.means(number), self.past
        level = self.kept(("level", number, order), lambda: self.levels.among(number, order))
        found = left_to_level(means, past.shape[1] + moves.rows) * level
        for k, own in enumerate(means):
            news = self.kept((k, number, order), lambda own=own: own.news(past[..., order]))  # type: ignore[misc]
            found += own.persistence**moves.rows * news
            if moves.real.size:
                found += own.persistence**moves.steps * own.news(moves.real[..., order])
        return found

    def later_row(self, sampler: PathParameters, moves: Moves, w: Floats, known: Known) -> Floats:
        """Turn independent uniforms into each path's copula data after some moves."""
        (n, d), k = w.shape, len(known)
        order, u = known_first(known, d), np.array(w)
        for j, values in known.items():
            u[:, j] = values
        own = np.hstack(moves.own) if moves.own else np.empty((n, 0, d))
        # Each of a path's own rows is one more direction in which it may move.
        extra = sampler.rng.standard_normal(own.shape[:2])

        def work(rows: Any, nu: Any, number: int) -> None:
            root = np.linalg.cholesky(self._shared(number, order, moves))
            z = convert(u[rows][:, order], Scale.UNIFORM, Scale.NORMAL)
            mine = own[rows][..., order] if k else own[rows]
            z[:, k:] = _free(z[:, :k], np.hstack([z[:, k:], extra[rows]]), root, mine, nu)
            u[rows] = convert(z, Scale.NORMAL, Scale.UNIFORM)[:, np.argsort(order)]

        by_matrix(work, w.shape, sampler.theta, sampler.threads)
        for j, values in known.items():
            u[:, j] = values
        return inside(u)


def _free(known: Floats, noise: Floats, root: Floats, own: Floats, nu: Any) -> Floats:
    """Draw the later columns' normal scores, where Q is ``root @ root.T + own.mT @ own``.

    Such a row is ``root @ e + own.mT @ f``, with (e, f) spherical. The known columns bear on f.
    """
    k, free = known.shape[1], len(root) - known.shape[1]
    sd = np.sqrt(np.sum(root**2, axis=1) + np.einsum("nhd,nhd->nd", own, own))
    first = student.whitened(student.quantiles(known, nu) * sd[:, :k], root[:k, :k])
    if not k:
        e, f = np.hsplit(student.spherical(noise, nu), [free])
    else:
        ties = student.whitened(own[..., :k].reshape(-1, k), root[:k, :k]).reshape(
            *own.shape[:2], k
        )
        precision, pull = np.eye(own.shape[1]) + ties @ ties.mT, ties @ first[..., None]
        mean = np.linalg.solve(precision, pull)
        squares = np.maximum(student.squares_of(first) - np.sum(pull * mean, axis=1), 0)
        e, f = np.hsplit(student.spherical(noise, nu, k, squares), [free])
        f = (mean + np.linalg.solve(np.linalg.cholesky(precision).mT, f[..., None]))[..., 0]
        e = np.hstack([first - np.einsum("nh,nhk->nk", f, ties), e])
    x = e @ root[k:].T + np.einsum("nh,nhd->nd", f, own[..., k:])
    return student.normal_scores(x / sd[:, k:], nu)
