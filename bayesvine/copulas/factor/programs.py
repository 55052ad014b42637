"""The density, the transforms and the draws of a Student copula whose matrix is looked up.

A vector of parameters holds nu, and may hold the number of a matrix after it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from ...compiler.assembler import Gradient
from ...compiler.program import Program
from ...compiler.scales import Scale, convert
from ...multivariate.conditional.box_samplers import FURTHEST, Box, Pattern, logit_positions, spread
from ...numerics.intervals import OPEN, Intervals
from ...support.arrays import Floats
from ...support.tasks import one_blas_thread
from ...support.threads import thread_map
from . import student
from .matrices import Matrices, Order

# From rows, their nu, and the number of their matrix, to their results.
RowMap = Callable[[Floats, Any, int], Floats]
_PIECE = 2**17  # cells
_STEP = 1e-5  # in the logarithm of nu


def by_matrix(
    work: Callable[[Any, Any, int], None],
    shape: tuple[int, ...],
    theta: Floats,
    threads: int | None,
) -> None:
    """Call ``work`` on pieces of a table that each have one matrix: rows, nu and its number."""
    n, size = shape[0], max(_PIECE // shape[1], 1)
    if theta.ndim == 2 and len(theta) != n:
        raise ValueError(
            f"There are {len(theta)} rows of parameters for {n} rows of data. Pass one vector of "
            "parameters, or one for each row."
        )
    pieces: list[Any] = [slice(k, k + size) for k in range(0, n, size)]
    if theta.ndim == 2 and theta.shape[1] > 1:
        order = np.argsort(theta[:, 1], kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(theta[order, 1])) + 1)
        pieces = [own[k : k + size] for own in groups for k in range(0, len(own), size)]

    def run(rows: Any) -> None:
        own = theta[rows] if theta.ndim == 2 else theta[None]
        work(rows, own[:, :1], int(own[0, 1:].sum()))

    with one_blas_thread():
        thread_map(run, pieces, threads if n > size else 1)


def refuse_circuit(*arguments: Any, **named: Any) -> NoReturn:
    """Refuse what needs the copula as a circuit, which only PyTensor's ops do."""
    raise TypeError(
        "A FactorStudent cannot be part of a PyMC model, as its matrix is no parameter. Use "
        "copulas.Student there, or fit it with Model."
    )


class ArrayProgram(Program):
    """A calculation by NumPy in the place of a circuit's. No PyTensor op can run it."""

    def __init__(self, function: RowMap, outputs: int) -> None:
        self._function, self.outputs, self.fill = function, outputs, np.nan

    def __reduce__(self) -> Any:
        return object.__new__, (type(self),), self.__dict__

    @property
    def circuit(self) -> NoReturn:  # type: ignore[override]
        """There is none."""
        refuse_circuit()

    def order(self, gradient: Gradient = Gradient.NONE) -> None:
        """There are no kernels to wait for."""

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        found = np.empty((len(columns), self.outputs)) if out is None else out

        def work(rows: Any, nu: Any, number: int) -> None:
            found[rows] = self._function(columns[rows], nu, number)

        by_matrix(work, columns.shape, np.asarray(parameters, float), threads)
        return found

    def each(self, columns: Floats, parameters: Floats) -> Floats:
        tables = np.broadcast_to(columns, (len(parameters), *columns.shape[-2:]))
        return np.array(list(map(self, tables, parameters)))


class LogDensity(ArrayProgram):
    """It takes rows on the scale ``source``, and integrates out any NaN."""

    def __init__(self, matrices: Matrices, source: Scale) -> None:
        super().__init__(self._terms, 1)
        self._matrices, self._source = matrices, source

    def _terms(self, u: Floats, nu: Any, number: int) -> Floats:
        seen = np.flatnonzero(~np.isnan(u).all(axis=0))
        x = student.quantiles(convert(u[:, seen], self._source, Scale.NORMAL), nu)
        root = self._matrices.root(number, tuple(seen.tolist()))
        return student.copula_terms(x, *student.distances(x, root), nu)[:, None]

    def of_cells(self, ends: Floats, nu: Any, number: int) -> Floats:
        """Likewise from all lower ends and then all upper ends, of points and of missing cells."""
        upper = ends[:, ends.shape[1] // 2 :]
        return self._terms(np.where(upper >= OPEN, np.nan, upper), nu, number)

    def _slopes(self, u: Floats, nu: Any, number: int) -> Floats:
        d, z = u.shape[1], convert(u, self._source, Scale.NORMAL)
        x, root = student.quantiles(z, nu), self._matrices.root(number, tuple(range(d)))
        pull = linalg.cho_solve((root, True), x.T, check_finite=False).T
        squares = np.sum(pull * x, axis=1, keepdims=True)
        log_stretch = -student.log_height(x * x, nu, 1)
        if self._source is not Scale.UNIFORM:
            logistic = special.log_expit(u) + special.log_expit(-u)
            normal = -0.5 * (z * z + np.log(2 * np.pi))
            log_stretch += normal if self._source is Scale.NORMAL else logistic
        return ((nu + 1) * x / (nu + x * x) - (nu + d) * pull / (nu + squares)) * np.exp(
            log_stretch
        )

    def pullback(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        seeds: ArrayLike = 1.0,
        gradient: Gradient = Gradient.PARAMETERS,
        *,
        threads: int | None = 1,
    ) -> tuple[Floats, Floats, Floats]:
        theta, moved = np.asarray(parameters, float), np.array([parameters] * 2, float)
        seeds = np.asarray(seeds, float)
        moved[0, ..., 0] *= 1 + _STEP
        moved[1, ..., 0] = np.maximum(theta[..., 0] * (1 - _STEP), 2)
        terms, above, below = (self(columns, own, threads=threads) for own in (theta, *moved))
        by_theta = np.zeros((len(columns), theta.shape[-1]))
        by_theta[:, :1] = seeds * (above - below) / (moved[0] - moved[1])[..., :1]
        slopes = np.empty((len(columns), 0))
        if gradient == Gradient.ALL:
            slopes = seeds * ArrayProgram(self._slopes, columns.shape[1])(columns, theta)
        return terms, slopes, by_theta if theta.ndim == 2 else by_theta.sum(axis=0)


def rosenblatt(matrices: Matrices, scale: Scale, u: Floats, nu: Any, number: int) -> Floats:
    """Return each variable's distribution given those before it."""
    x = student.quantiles(convert(u, scale, Scale.NORMAL), nu)
    e = student.whitened(x, matrices.root(number, tuple(range(u.shape[1]))))
    return convert(student.independent(e, nu), Scale.NORMAL, scale)


def known_first(known: Any, dim: int) -> Order:
    """Return an order of all columns that begins with some."""
    return tuple(dict.fromkeys([*known, *range(dim)]))


def inverse(
    matrices: Matrices, target: Scale, known: Order, w: Floats, nu: Any, number: int
) -> Floats:
    """Turn independent uniforms into draws. In the ``known`` columns, ``w`` holds the values."""
    order, k = known_first(known, w.shape[1]), len(known)
    z, root = (
        convert(w[:, order] if k else w, Scale.UNIFORM, Scale.NORMAL),
        matrices.root(number, order),
    )
    first = student.whitened(student.quantiles(z[:, :k], nu), root[:k, :k])
    z[:, k:] = _rest(first, z[:, k:], root, nu)
    return convert(z[:, np.argsort(order)] if k else z, Scale.NORMAL, target)


def _rest(first: Floats, z: Floats, root: Floats, nu: Any) -> Floats:
    """Return the normal scores of the later variables, given the first spherical coordinates."""
    k = first.shape[1]
    e = student.spherical(z, nu, k, student.squares_of(first))
    return student.normal_scores((np.hstack([first, e]) if k else e) @ root[k:].T, nu)


class StudentBoxes:
    """A `BoxSampler` that draws each variable inside its range, given those before (Genz, 1992)."""

    def __init__(self, matrices: Matrices, pattern: Pattern) -> None:
        self._matrices, self._pattern = matrices, pattern
        self._order = known_first([*pattern.exact, *pattern.bounded], len(matrices.estimate))
        self.active, self.last = pattern.drawn(self._order)

    def __call__(self, y: Floats, box: Box, rows: Any, points: bool) -> tuple[Floats, Floats]:
        ends, theta, threads = box.take(rows)
        held = len(self._pattern.exact) + len(self._pattern.bounded)
        order = list(self._order[: None if points else held])
        y_used, ends = y[:, order], spread(ends, y.shape)[:, order[:held]]
        weights, z = np.empty(len(y)), np.empty_like(y) if points else y

        def work(own: Any, nu: Any, number: int) -> None:
            root = self._matrices.root(number, tuple(order))
            weights[own], first, inside = self._held(y_used[own], ends[own], root, nu)
            if points:
                later = convert(
                    _rest(first, y_used[own, held:], root, nu), Scale.NORMAL, Scale.LOGIT
                )
                z[own] = np.hstack([inside, later])[:, np.argsort(order)]

        by_matrix(work, (len(y), max(len(order), 1)), theta, threads)
        return weights, z

    def _held(self, y: Floats, ends: Intervals, root: Floats, nu: Any) -> tuple[Floats, ...]:
        """Return the log-weights, and the held columns' spherical coordinates and log-odds."""
        k, e, z = len(self._pattern.exact), np.empty(ends.upper.shape), np.array(ends.upper)
        x = student.from_log_odds(z[:, :k], nu, FURTHEST)
        e[:, :k] = student.whitened(x, root[:k, :k])
        squares = student.squares_of(e[:, :k])
        weights = student.copula_terms(x, squares, np.log(root.diagonal()[:k]).sum(), nu)
        for j in range(k, e.shape[1]):
            limits = np.column_stack([ends.lower[:, j], ends.upper[:, j]])
            centre, unit = e[:, :j] @ root[j, :j, None], np.sqrt((nu + squares) / (nu + j))
            offsets = student.from_log_odds(limits, nu, FURTHEST) - centre
            levels = student.to_log_odds(offsets / (unit * root[j, j]), nu + j)
            inner = Intervals(*np.where(np.abs(limits) >= OPEN, limits, levels).T)
            drawn = inner.at(logit_positions(y[:, j]))[:, None]
            step = unit * student.from_log_odds(drawn, nu + j, FURTHEST)
            weights, squares = weights + inner.log_widths(), squares + step**2
            e[:, [j]], z[:, [j]] = step, student.to_log_odds(centre + root[j, j] * step, nu)
        return weights, e, z
