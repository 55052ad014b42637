"""The multivariate Student law on arrays of rows. ``nu`` is one number, or a column of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ...compiler.expression import Expr, maximum, minimum, sqrt
from ...compiler.formulas.elementary import exp, log
from ...compiler.formulas.student import bounded, deviate, deviate_to_normal, normal_to_deviate
from ...compiler.kernel import Routine
from ...compiler.program import elementwise
from ...compiler.scales import Scale, convert
from ...support.arrays import Floats

_LARGEST = 300.0  # the logarithm of a value whose square still has room in a float


def _quantile(z: Expr, nu: Expr) -> Expr:
    w = normal_to_deviate(z, 1 / nu)
    return bounded(w, 1 / nu) * exp(minimum(0.5 * w * w / nu, _LARGEST))


def _normal_score(t: Expr, nu: Expr) -> Expr:
    return deviate_to_normal(deviate(t, log(maximum(abs(t), 1)), 1 / nu), 1 / nu)


def _coordinate(z: Expr, nu: Expr) -> tuple[Expr, Expr]:
    w = normal_to_deviate(z, 1 / nu)
    return bounded(w, 1 / nu) / sqrt(nu), 0.5 * w * w / nu


_QUANTILE = Routine("student quantile", _quantile, 2)
_NORMAL_SCORE = Routine("student normal score", _normal_score, 2)
_COORDINATE = Routine("student coordinate", _coordinate, 2, outputs=2)


def quantiles(z: Floats, nu: Any) -> Floats:
    """Return the Student values that have these normal scores. NaN stays."""
    return elementwise(_QUANTILE)(z, nu)[..., 0]


def normal_scores(t: Floats, nu: Any) -> Floats:
    """Invert `quantiles`."""
    return elementwise(_NORMAL_SCORE)(t, nu)[..., 0]


def from_log_odds(log_odds: Floats, nu: Any, furthest: float = np.inf) -> Floats:
    """Return the Student values at these log-odds, of which none counts beyond ``furthest``."""
    return quantiles(convert(log_odds.clip(-furthest, furthest), Scale.LOGIT, Scale.NORMAL), nu)


def to_log_odds(t: Floats, nu: Any) -> Floats:
    """Invert `from_log_odds`."""
    return convert(normal_scores(t, nu), Scale.NORMAL, Scale.LOGIT)


def squares_of(x: Floats) -> Floats:
    """Return each row's squared length, as a column."""
    return np.einsum("ij,ij->i", x, x)[:, None]


def whitened(x: Floats, root: Floats) -> Floats:
    """Take the scatter whose Cholesky factor is ``root`` out of some rows."""
    return linalg.solve_triangular(root, x.T, lower=True, check_finite=False).T if x.size else x


def spherical(z: Floats, nu: Any, earlier: int = 0, squares: Any = 0.0) -> Floats:
    """Turn independent normals into the coordinates of a spherical law, each given those before.

    So many ``earlier`` coordinates are known already, and have the squared length ``squares``.
    """
    found = elementwise(_COORDINATE)(z, nu + earlier + np.arange(z.shape[1]))
    growth = np.minimum(np.cumsum(found[..., 1], axis=1), _LARGEST)
    return found[..., 0] * np.exp(growth, out=growth) * np.sqrt(nu + squares)


def independent(e: Floats, nu: Any) -> Floats:
    """Invert `spherical`."""
    before, nus = np.zeros(e.shape), nu + np.arange(e.shape[1])
    np.cumsum(e[:, :-1] ** 2, axis=1, out=before[:, 1:])
    return normal_scores(e * np.sqrt(nus / (nu + before)), nus)


def log_height(squares: Floats, nu: Any, dim: Any) -> Floats:
    """Return a spherical law's log-density at these squared lengths; 0 in no dimension."""
    half = np.maximum(dim, 1) / 2
    constant = special.gammaln(half) - special.betaln(nu / 2, half) - half * np.log(np.pi * nu)
    return np.where(dim, constant, 0) - (nu + dim) / 2 * np.log1p(squares / nu)


def copula_terms(x: Floats, squares: Floats, log_root: Any, nu: Any) -> Floats:
    """Return the copula's log-density, from what `distances` gives. NaN is integrated out."""
    counts = np.sum(~np.isnan(x), axis=1, keepdims=True)
    own = np.nansum(np.log1p(x * x / nu), axis=1, keepdims=True)
    margins = counts * log_height(np.zeros(1), nu, 1) - (nu + 1) / 2 * own
    return (log_height(squares, nu, counts) - log_root - margins)[:, 0]


def distances(x: Floats, root: Floats) -> tuple[Floats, Any]:
    """Return each row's squared distance, and the log-determinant of the root for what it has."""
    log_root = np.log(root.diagonal()).sum()
    if not np.isnan(x).any():
        return squares_of(whitened(x, root)), log_root
    precision = linalg.cho_solve((root, True), np.eye(len(root)))
    (_, squares, gaps), logs = conditioned(x, precision), np.full((len(x), 1), log_root)
    for own in gaps:
        logs[own.rows] -= 0.5 * np.linalg.slogdet(own.scatter)[1]
    return squares[:, None], logs


class Gaps(NamedTuple):
    """Some rows that lack the same columns, and the scatter of those given the others."""

    rows: np.ndarray
    columns: np.ndarray
    scatter: Floats

    @property
    def cells(self) -> tuple[np.ndarray, ...]:
        """What picks them from the table."""
        return np.ix_(self.rows, self.columns)

    def spread(self, noise: Floats) -> Floats:
        """Give their cells of a table of noise that scatter."""
        # The symmetric root does not depend on the order of the columns.
        sizes, axes = np.linalg.eigh(self.scatter)
        return noise[self.cells] @ (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T


def _patterns(gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rows = np.flatnonzero(gaps.any(axis=1))
    found: dict[bytes, list[int]] = {}
    for row in rows.tolist():
        found.setdefault(gaps[row].tobytes(), []).append(row)
    return ((np.array(own), np.flatnonzero(gaps[own[0]])) for own in found.values())


def conditioned(x: Floats, precision: Floats) -> tuple[Floats, Floats, list[Gaps]]:
    """Return the rows with their gaps' means, their squared distances, and the gaps."""
    filled, found = np.nan_to_num(x), []
    pull = filled @ precision
    for rows, columns in _patterns(np.isnan(x)):
        found.append(own := Gaps(rows, columns, np.linalg.inv(precision[np.ix_(columns, columns)])))
        filled[own.cells] = -pull[own.cells] @ own.scatter
    return filled, np.sum(filled @ precision * filled, axis=1), found


def completed(x: Floats, precision: Floats, nu: float, noise: Floats, chi_square: Floats) -> Floats:
    """Fill each gap from noise about its mean, over the root of its row's chi-square."""
    filled, squares, patterns = conditioned(x, precision)
    noise = noise * np.sqrt((nu + squares) / chi_square)[:, None]
    for own in patterns:
        filled[own.cells] += own.spread(noise)
    return filled
