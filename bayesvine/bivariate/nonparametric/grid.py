"""A copula density that is bilinear between the knots of a grid, and has uniform margins.

The knots are the normal probabilities of evenly spaced scores from -3.25 to 3.25, with the two ends
moved to 0 and 1. That is vinecopulib's grid, so densities pass between the two unchanged.
"""

from functools import cache

import numpy as np
from scipy import special

from ...compiler.expression import (
    Expr,
    floor,
    iterate,
    lift,
    lookup,
    maximum,
    minimum,
    sqrt,
    weighted_sum,
    where,
)
from ...compiler.formulas.elementary import log
from ...compiler.scales import fold
from ...compiler.sources import cached_jit
from ...support.arrays import Floats

MOST_KNOTS = 128

# A layout holds these numbers, then the knots, the cells' reciprocal widths, and a guide from
# sqrt(u) to its cell. The first three pairs are for the first argument and for the second.
_STRIDE, _MASS, _HALF, _SIZE, _LAST = 0, 2, 4, 6, 7
_KNOTS = 8
_WIDTHS = _KNOTS + MOST_KNOTS
_GUIDE = _WIDTHS + MOST_KNOTS
_BINS = 512  # enough that no bin of the guide holds two knots


def scores(size: int) -> Floats:
    """Return the normal scores at which a density is estimated."""
    return np.linspace(-3.25, 3.25, size)


def knots(size: int) -> Floats:
    """Return the knots."""
    return np.concatenate([[0], special.ndtr(scores(size)[1:-1]), [1]])


def knot_weights(size: int) -> Floats:
    """Return the trapezoid rule's weights, which integrate the density exactly."""
    return np.convolve(np.diff(knots(size)), [0.5, 0.5])


@cached_jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _sinkhorn(mass: Floats, weights: Floats) -> None:
    size = len(weights)
    for _ in range(5000):
        totals = np.zeros(size)
        for i in range(size):
            factor = weights[i] / mass[i].sum()
            for j in range(size):
                mass[i, j] *= factor
                totals[j] += mass[i, j]
        factors = weights / totals
        for i in range(size):
            for j in range(size):
                mass[i, j] *= factors[j]
        if np.abs(factors - 1).max() < 1e-13:
            return


def with_uniform_margins(values: Floats) -> Floats:
    """Rescale the rows and the columns of a positive grid until it is a copula density."""
    weights = knot_weights(len(values))
    area = np.outer(weights, weights)
    mass = np.ascontiguousarray(values * area)
    _sinkhorn(mass, weights)
    # Under very strong dependence that is slow to end. What is then missing goes back as a product.
    mass *= np.minimum(weights / mass.sum(axis=1), 1)[:, None]
    rows, columns = (np.maximum(weights - mass.sum(axis=axis), 0) for axis in (1, 0))
    return (mass + np.outer(rows, columns) / max(rows.sum(), 1e-300)) / area


@cache
def layout(size: int, transposed: bool) -> Floats:
    """Return the table that says how to read what `pack` makes."""
    points, table = knots(size), np.zeros(_GUIDE + _BINS)
    pairs = np.array([[3 * size, 3], [1, 2], [3 * size**2, 3 * size**2 + size]])
    table[:_SIZE] = (pairs[:, ::-1] if transposed else pairs).ravel()
    table[_SIZE], table[_LAST] = size, (size - 2) // 2
    table[_KNOTS:][:size], table[_WIDTHS:][: size - 1] = points, 1 / np.diff(points)
    cells = np.searchsorted(points, (np.arange(_BINS) / _BINS) ** 2, side="right") - 1
    table[_GUIDE:] = np.minimum(cells, table[_LAST])
    return table


def pack(values: Floats) -> Floats:
    """Lay out each knot's density and its conditional masses from the nearer end of each axis."""
    size, widths = len(values), np.diff(knots(len(values)))
    last, masses, halves = (size - 2) // 2, [], []
    for grid in values, values.T:
        cells = 0.5 * (grid[:, 1:] + grid[:, :-1]) * widths
        below = np.cumulative_sum(cells, axis=1, include_initial=True)
        above = np.cumulative_sum(cells[:, ::-1], axis=1, include_initial=True)[:, ::-1]
        masses.append(np.where(np.arange(size) <= last, below, above))
        middle = 0.125 * widths[last] * (3 * grid[:, last] + grid[:, last + 1])
        halves.append(below[:, last + 1] if size % 2 else below[:, last] + middle)
    return np.concatenate([np.stack([values, masses[0], masses[1].T], axis=-1).ravel(), *halves])


def grid_tau(values: Floats) -> float:
    """Return Kendall's tau, exactly: 4 E[C] - 1."""
    widths = np.diff(knots(len(values)))
    left, right = np.r_[0, widths], np.r_[widths, 0]
    weights = 0.5 * (left + right)
    # Entry (i, k) integrates knot i's hat function times the integral of knot k's.
    overlap = np.tril(np.outer(weights, weights), -1) + np.diag(weights**2 / 2)
    overlap += np.diag(widths**2 / 24, 1) - np.diag(widths**2 / 24, -1)
    return float(4 * np.sum(values * (overlap @ values @ overlap.T)) - 1)


class _Cell:
    """A cell of one axis, counted from the end that ``sign`` names: 1 for 0, and -1 for 1."""

    def __init__(self, sign: Expr, number: Expr, axis: int, plan: Expr) -> None:
        self.sign = sign
        self.start, self.scale = (lookup(plan, number + part) for part in (_KNOTS, _WIDTHS))
        self.knot = where(sign > 0, number, lookup(plan, lift(_SIZE)) - 1 - number)
        stride = lookup(plan, lift(_STRIDE + axis))
        self.outer, self.inner = self.knot * stride, (self.knot + sign) * stride


class _Point(_Cell):
    """A folded probability in its cell."""

    def __init__(self, folded: Expr, axis: int, plan: Expr) -> None:
        tail = where(abs(folded) <= 0.5, abs(folded), 0.5)  # a NaN must not become an index
        guess = lookup(plan, floor(sqrt(tail) * _BINS) + _GUIDE)
        number = where(tail < lookup(plan, guess + (_KNOTS + 1)), guess, guess + 1)
        number = minimum(number, lookup(plan, lift(_LAST)))
        super().__init__(where(folded < 0, -1, 1), number, axis, plan)
        self.offset = tail - self.start
        self.share = self.offset * self.scale

    def read(self, table: Expr, place: Expr) -> Expr:
        """Interpolate along this axis."""
        outer = lookup(table, self.outer + place)
        return outer + self.share * (lookup(table, self.inner + place) - outer)


def evaluate(f1: Expr, f2: Expr, table: Expr, plan: Expr) -> tuple[Expr, Expr, Expr]:
    """Return the log-density and both h-functions, on the folded scale."""

    def conditional(given: _Point, other: _Point, axis: int) -> tuple[Expr, Expr]:
        outer, inner = given.read(table, other.outer), given.read(table, other.inner)
        density = outer + other.share * (inner - outer)
        mass = given.read(table, other.outer + lookup(plan, lift(_MASS + axis)))
        return density, fold(other.sign, mass + 0.5 * other.offset * (outer + density))

    first, second = _Point(f1, 0, plan), _Point(f2, 1, plan)
    density, h1 = conditional(first, second, 0)
    return log(maximum(density, 1e-300)), h1, conditional(second, first, 1)[1]


def invert(f1: Expr, p: Expr, table: Expr, plan: Expr) -> Expr:
    """Find the cell by bisection, and solve a quadratic in it."""
    given, field = _Point(f1, 0, plan), lookup(plan, lift(_MASS))
    place = lookup(plan, lift(_HALF)) + given.knot
    half = lookup(table, place)
    half += given.share * (lookup(table, place + given.sign) - half)
    sign = where(where(p < 0, 1 + p, p) <= half, 1, -1)
    target = where(sign * p > 0, abs(p), 1 - abs(p))

    def halve(low: Expr, high: Expr) -> tuple[list[Expr], Expr]:
        middle = floor(0.5 * (low + high))
        past = given.read(table, _Cell(sign, middle, 1, plan).outer + field) <= target
        low, high = where(past, middle, low), where(past, high, middle)
        return [low, high], high - low < 1.5

    cell = _Cell(sign, iterate(halve, [0, lookup(plan, lift(_LAST)) + 1], 8)[0], 1, plan)
    outer, inner = given.read(table, cell.outer), given.read(table, cell.inner)
    rest = target - given.read(table, cell.outer + field)
    reached = sqrt(maximum(outer * outer + 2 * (inner - outer) * cell.scale * rest, 1e-300))
    return fold(sign, cell.start + 2 * rest / (outer + reached))


def cdf(f1: Expr, f2: Expr, table: Expr, plan: Expr) -> Expr:
    """Add up the first h-function over the cells below the first argument."""
    u = where(f1 < 0, 1 + f1, f1)
    other = _Point(f2, 1, plan)
    size = lookup(plan, lift(_SIZE))

    def conditional(knot: Expr) -> Expr:
        row = knot * lookup(plan, lift(_STRIDE))
        mean = 0.5 * (lookup(table, row + other.outer) + other.read(table, row))
        mass = lookup(table, row + other.outer + lookup(plan, lift(_MASS))) + other.offset * mean
        return where(other.sign > 0, mass, 1 - mass)

    def term(number: Expr) -> Expr:
        cell = _Cell(lift(1), minimum(number, size - 2), 0, plan)
        share = minimum(maximum((u - cell.start) * cell.scale, 0), 1)
        low, high = conditional(cell.knot), conditional(cell.knot + 1)
        return where(number < size - 1, share / cell.scale * (low + 0.5 * share * (high - low)), 0)

    return weighted_sum(term, range(MOST_KNOTS - 1), [1] * (MOST_KNOTS - 1))
