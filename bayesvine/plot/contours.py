"""Smooth contours of a density that is known only through draws."""

import numpy as np
from scipy import ndimage

from ..support.arrays import Floats

_EDGES = np.linspace(-7, 7, 176)  # in standard deviations along the principal axes
_WIDTH = 0.42  # of the kernel
_FEWEST = 5  # draws under it


def contours(draws: Floats, shares: tuple[float, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a grid's two coordinates, the density on it, and levels that enclose ``shares``.

    The logarithm of the density is fitted by a quadratic around each point. That is exact for a
    normal density, so the kernel can be wide enough to leave no wobble in the tails.

    References
    ----------
    Loader, C. R. (1996). Local likelihood density estimation. Annals of Statistics 24, 1602-1618.
    """
    variances, axes = np.linalg.eigh(np.cov(draws.T))
    root = axes * np.sqrt(np.maximum(variances, 1e-12))
    white = (draws - draws.mean(axis=0)) @ np.linalg.inv(root).T
    step, size = _EDGES[1] - _EDGES[0], len(_EDGES) - 1
    a, b = np.clip(((white - _EDGES[0]) / step).astype(int), 0, size - 1).T
    counts = np.bincount(a * size + b, minlength=size**2).reshape(size, size).astype(float)
    offsets = step * np.arange(-round(5 * _WIDTH / step), round(5 * _WIDTH / step) + 1)
    kernels = [offsets**power * np.exp(-0.5 * (offsets / _WIDTH) ** 2) for power in range(3)]
    along = [ndimage.correlate1d(counts, kernel, 0, mode="constant") for kernel in kernels]

    def moment(first: int, second: int) -> Floats:
        return ndimage.correlate1d(along[first], kernels[second], 1, mode="constant")

    mass = np.maximum(moment(0, 0), 1e-12)
    x, y = moment(1, 0) / mass, moment(0, 1) / mass
    blur = 0.5 * step**2  # keeps a ridge wider than the grid's cells
    xx, yy = moment(2, 0) / mass - x * x + blur, moment(0, 2) / mass - y * y + blur
    xy = moment(1, 1) / mass - x * y
    determinant = np.maximum(xx * yy - xy * xy, blur**2)
    distance = np.abs(yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    density = np.where(mass < _FEWEST, 0, mass * np.exp(-0.5 * distance) / np.sqrt(determinant))
    levels = np.unique(np.quantile(density[a, b], 1 - np.array(shares)))
    middles = np.stack(np.meshgrid(*[_EDGES[1:] - step / 2] * 2, indexing="ij"), axis=-1)
    grid = middles @ root.T + draws.mean(axis=0)
    return grid[..., 0], grid[..., 1], density, levels
