"""DCC's recursion by matrix algebra, and the estimation of its speed on held-out rows.

*Tables* are normal scores by table, row and column: one table, or two that bracket any gaps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ....copulas.factor import student
from ....copulas.factor.tuning import CrossFit
from ....support.arrays import Floats
from ....support.tasks import one_blas_thread
from ....support.threads import thread_map
from .recursion import SLOW

_HELD = 2**17  # numbers in the matrices that are factored at a time
# Rows times the cube of the columns, beyond which only some rows' terms estimate the speed.
_WORK, _FEWEST_TERMS = 2e9, 100


class Decay(NamedTuple):
    """A row's weight in the next one's matrix, and what is left of it after each further row."""

    reaction: Any
    persistence: Any

    def total(self, rows: int) -> Any:
        """Return the weight of so many rows together."""
        return self.reaction * (1 - self.persistence**rows) / (1 - self.persistence)

    def news(self, tables: Floats) -> Floats:
        """Return the weighted sum of the rows' products."""
        weights = self.reaction * self.persistence ** np.arange(tables.shape[1])[::-1]
        rows = (tables * np.sqrt(weights / len(tables))[:, None]).reshape(-1, tables.shape[2])
        return rows.T @ rows


def decays(speed: Floats, drift: float) -> list[Decay]:
    """Return the means of the past that a reaction and a persistence stand for, or rows of them."""
    quick = Decay(speed[..., 0], speed[..., 1])
    slow = (1 - quick.reaction / (1 - quick.persistence)) * drift * (1 - SLOW)
    return [quick, Decay(slow, np.full_like(slow, SLOW))] if drift else [quick]


def left_to_level(means: Sequence[Decay], rows: Any) -> Any:
    """Return the level's weight after so many rows."""
    return 1 - sum(own.total(rows) for own in means)


def _scatters(
    level: Floats, means: Sequence[Decay], tables: Floats, rows: np.ndarray
) -> Iterator[Floats]:
    """Yield the matrix Q of some rows, which are in order."""
    sums, last = np.zeros((len(means), *level.shape)), 0
    roots = [tables * math.sqrt(own.reaction / len(tables)) for own in means]
    for row, weight in zip(rows.tolist(), left_to_level(means, rows), strict=True):
        found = weight * level
        for own, total, root in zip(means, sums, roots, strict=True):
            total *= own.persistence ** (row - last)
            # The first form is the quicker.
            total += (
                root[:, last].T @ root[:, last]
                if row == last + 1
                else own.news(tables[:, last:row])
            )
            found += total
        last = row
        yield found


def log_densities(
    level: Floats, nu: float, means: Sequence[Decay], tables: Floats, rows: np.ndarray, z: Floats
) -> Floats:
    """Return the log-density of ``z``, in those rows of the tables. NaN is integrated out."""
    x, d, each = student.quantiles(z, nu), len(level), _scatters(level, means, tables, rows)
    squares, logs, size = *np.empty((2, len(x), 1)), max(_HELD // level.size, 1)
    with one_blas_thread():
        for start in range(0, len(x), size):
            own = x[(span := slice(start, start + size))]
            # With the row as a border, the Cholesky factor's last line is the whitened row.
            bordered = np.empty((len(own), d + 1, d + 1))
            for k, scatter in zip(range(len(own)), each, strict=False):
                bordered[k, :d, :d] = scatter
            row, column = np.nonzero(np.isnan(own))
            bordered[row, column], bordered[row, :, column] = 0, 0
            bordered[row, column, column] = 1
            sd = np.sqrt(bordered.diagonal(0, 1, 2)[:, :d])
            bordered[:, d, :d] = bordered[:, :d, d] = np.nan_to_num(own) * sd
            bordered[:, d, d] = 1e300
            root = np.linalg.cholesky(bordered)
            squares[span] = student.squares_of(root[:, d, :d])
            logs[span, 0] = np.log(root.diagonal(0, 1, 2)[:, :d] / sd).sum(axis=1)
    return student.copula_terms(x, squares, logs, nu)


def term_spacing(rows: int, dim: int) -> int:
    """Return how far apart the rows lie whose terms estimate the speed."""
    return max(min(math.ceil(rows * dim**3 / _WORK), rows // _FEWEST_TERMS), 1)


def held_out_terms(crossfit: CrossFit, drift: float) -> Callable[[float, Floats], Floats]:
    """Return each row's weighted log-density as a function of nu and the speed.

    A row's level comes from the other blocks. One that had seen the row would leave the recursion
    too little to find. On a very wide table the likelihood is a composite: the static terms of all
    rows for nu, and for the speed the dynamic terms of evenly spaced rows.
    """
    z, spacing = crossfit.z, term_spacing(*crossfit.z.shape)

    @lru_cache(maxsize=8)
    def dynamic(nu: float, *speed: float) -> Floats:
        found, means = np.zeros(len(z)), decays(np.array(speed), drift)

        def block(k: int) -> None:
            rows = np.arange(len(z))[crossfit.blocks[k]][spacing // 2 :: spacing]
            found[rows] = log_densities(crossfit.matrices[k], nu, means, z[None], rows, z[rows])

        thread_map(block, range(len(crossfit.blocks)), None if z.shape[1] > 40 else 1)
        return found * crossfit.weights

    if spacing == 1:
        return lambda nu, speed: dynamic(nu, *speed)
    static = lru_cache(maxsize=4)(crossfit.terms)
    return lambda nu, speed: static(nu) + dynamic(crossfit.nu, *speed)
