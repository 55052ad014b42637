"""Copulas as plain functions: the empirical one, its smoothed forms, and the Frechet bounds."""

import numpy as np

from ..numerics.ranks import count_below
from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.frames import Table, TableLike


def _points(u: TableLike, like: Table | None = None) -> Table:
    table = Table.read(u, flat="row")
    table = table if like is None else table.matched(like.columns)
    table.refuse(~((table.values >= 0) & (table.values <= 1)), "A copula takes values in [0, 1].")
    return table


def _data(data: TableLike) -> Table:
    table = Table.read(data).uniform()
    if not len(table.values):
        raise ValueError("Too few rows: the data are empty.")
    return table


def empirical(data: TableLike, u: TableLike) -> Floats:
    """Return the empirical copula: the share of the data at or below each point in every column.

    Parameters
    ----------
    data : DataFrame or array
        Copula data.
    u : DataFrame or array
        Rows of values in [0, 1].

    Returns
    -------
    numpy.ndarray

    References
    ----------
    Deheuvels, P. (1979). La fonction de dépendance empirique et ses propriétés: un test non
    paramétrique d'indépendance. Académie Royale de Belgique, Bulletin de la Classe des Sciences 65,
    274-292.
    """
    table = _data(data)
    points = _points(u, table)
    values = count_below(table.values, points.values) / len(table.values)
    return values[0] if points.flat else values


def smoothed(
    data: TableLike, u: TableLike, bandwidth: float | None = None, local_linear: bool = False
) -> Floats:
    """Return the empirical copula with its steps smoothed by Epanechnikov's kernel.

    Parameters
    ----------
    data, u
        As for `empirical`.
    bandwidth : float, optional
        The kernel's half-width, at most 0.5; by default n**(-1/3) / 2.
    local_linear : bool
        Whether to remove the bias at the edges, by Chen and Huang's local linear kernel and their
        correction. Otherwise it is the estimator of Fermanian and Scaillet.

    Returns
    -------
    numpy.ndarray

    References
    ----------
    Chen, S. X. and Huang, T. (2007). Nonparametric estimation of copula functions for dependence
    modeling. Canadian Journal of Statistics 35, 265-282.
    """
    table = _data(data)
    points, x = _points(u, table), table.values
    h = 0.5 * len(x) ** (-1 / 3) if bandwidth is None else float(as_floats(bandwidth, "bandwidth"))
    if not 0 < h <= 0.5:
        raise ValueError(f"The bandwidth is {h}, but must lie in (0, 0.5].")

    def moment(t: Floats, k: int) -> Floats:
        """Integrate s**k times the kernel up to t."""
        ends = np.array(np.broadcast_arrays(np.clip(t, -1, 1), -1.0))
        return 0.75 * np.subtract(*(ends ** (k + 1) / (k + 1) - ends ** (k + 3) / (k + 3)))

    def at(point: Floats) -> float:
        if not local_linear:
            return float(moment((point - x) / h, 0).prod(axis=1).mean())
        a = [moment(point / h, k) - moment((point - 1) / h, k) for k in range(3)]

        def integral(t: Floats) -> Floats:
            return (a[2] * moment(t, 0) - a[1] * moment(t, 1)) / (a[0] * a[2] - a[1] ** 2)

        # The correction takes away what the kernel would add beyond the edge at 1.
        return float((integral((point - x) / h) - integral((point - 1) / h)).prod(axis=1).mean())

    values = np.array([at(point) for point in points.values])
    return values[0] if points.flat else values


def frechet_bounds(u: TableLike) -> tuple[Floats, Floats]:
    """Return the lower and the upper bound of every copula at each point.

    Parameters
    ----------
    u : DataFrame or array
        Rows of values in [0, 1].

    Returns
    -------
    lower, upper : numpy.ndarray
    """
    points = _points(u)
    x = points.values[0] if points.flat else points.values
    return np.maximum(1 - (1 - x).sum(axis=-1), 0), x.min(axis=-1)
