"""A pair copula on two cells, each an interval of log-odds or a point.

An edge's term is the logarithm of the copula's mean density over the rectangle. It leaves each
cell's ends under its distribution given the other cell. These come from differences of the CDF,
unless a probability is so small that differences would lose it. Such a probability is the integral
of an h-function across the narrower side, in logarithms.

References
----------
Panagiotelis, A., Czado, C. and Joe, H. (2012). Pair copula constructions for multivariate discrete
data. Journal of the American Statistical Association 107, 1063-1072.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..compiler.calculus import derivative, with_slopes
from ..compiler.expression import (
    Expr,
    Real,
    either,
    equal,
    iterate,
    lift,
    maximum,
    minimum,
    node,
    settle,
    where,
)
from ..compiler.formulas.elementary import exp, log, logaddexp, sigmoid, softplus
from ..compiler.scales import Scale, converted
from ..numerics.intervals import OPEN, at_position, log_width
from .family import Family

Ends: TypeAlias = tuple[Expr, Expr]
Rectangle: TypeAlias = tuple[Ends, Ends]

_SMALL = 1e-7  # differences are good to about 1e-15, so they keep eight digits of this
_FLOOR = 1e-30  # far below their rounding, and large enough for slopes to stay finite
_REACH = 36.0  # beyond these log-odds the CDF no longer changes, to that accuracy
_THIN = 1e-5  # across these log-odds a density is straight, to ten digits
_NODES = 45  # on each side of the middle, in the tanh-sinh rule


def finite_ends(low: Expr, high: Expr) -> Ends:
    """Replace an end that is not there by one at which formulas are safe."""
    spare = where(low > -OPEN, low, where(high < OPEN, high, 0))
    return spare, where(high < OPEN, high, spare)


def strip_term(cell: Ends, given: Ends, logpdfs: Ends) -> Expr:
    """Return the term of a cell and a point, from the cell's ends ``given`` that point."""
    flat = given[1] - given[0] < _THIN
    return where(flat, 0.5 * (logpdfs[0] + logpdfs[1]), log_width(*given) - log_width(*cell))


def kept_open(end: Expr, new: Expr) -> Expr:
    """Return an end's new log-odds; one that is not there stays so."""
    return where(abs(end) < OPEN, minimum(maximum(new, -OPEN), OPEN), end)


def reachable(end: Expr, needed: Expr) -> Expr:
    """Return the log-odds at which to take the CDF for an end; the quickest, if not ``needed``."""
    return where(needed > 0, minimum(maximum(end, -_REACH), _REACH), -_REACH)


def _masses(a: Ends, b: Ends, c: Sequence[Expr]) -> tuple[list[Expr], Expr, Expr]:
    """Return the probabilities of the `_cross` by differences, and of the two cells."""
    wide_a, wide_b = (sigmoid(high) - sigmoid(low) for low, high in (a, b))
    left, right, under, over = c[1] - c[0], c[3] - c[2], c[2] - c[0], c[3] - c[1]
    return [right - left, left, wide_b - right, under, wide_a - over], wide_a, wide_b


def reflected(low: Expr, high: Expr) -> Ends:
    """Return the ends of a cell's mirror image."""
    return -high, -low


def _chosen(condition: Expr, a: Ends, b: Ends) -> Ends:
    return where(condition, a[0], b[0]), where(condition, a[1], b[1])


def is_whole(cell: Ends) -> Expr:
    """Tell whether a cell holds all the probability, as a missing one does."""
    return (cell[0] <= -OPEN) & (cell[1] >= OPEN)


@dataclass(frozen=True)
class _Pair:
    """An unrotated family at traced parameters."""

    family: Family
    theta: Sequence[Expr]
    tables: Sequence[Expr]

    def _along(self, first: Expr, x: Expr, cell: Ends) -> Expr:
        """Return the term of a cell and the point ``x``, which is the ``first`` argument or not."""
        scale, logpdfs, given = self.family.scale, [], []
        for end, safe in zip(cell, finite_ends(*cell), strict=True):
            own, other = (converted(z, Scale.LOGIT, scale) for z in (x, safe))
            arguments = _chosen(first, (own, other), (other, own))
            results = self.family.evaluate(*arguments, *self.theta, *self.tables)
            logpdf, h1, h2 = settle(results, careful=True)
            logpdfs.append(logpdf)
            given.append(kept_open(end, converted(where(first, h1, h2), scale, Scale.LOGIT)))
        return strip_term(cell, (given[0], given[1]), (logpdfs[0], logpdfs[1]))

    def integral(self, a: Ends, b: Ends, needed: Expr) -> list[Expr]:
        """Return a rectangle's term by quadrature, and its slopes in the ends and parameters."""
        held = [node("held", value, data=k) for k, value in enumerate([*a, *b, *self.theta])]
        a, b = (held[0], held[1]), (held[2], held[3])
        pair, lengths = _Pair(self.family, held[4:], self.tables), (a[1] - a[0], b[1] - b[0])
        lead = where(
            minimum(*lengths) < 0.3, lengths[0] - lengths[1], log_width(*a) - log_width(*b)
        )
        first = lead < 0
        across, other = _chosen(first, a, b), _chosen(first, b, a)
        length = where(needed, across[1] - across[0], 0)
        half = where(length < _THIN, 0, where(length < 0.01, 12, _NODES))

        def step(k: Expr, top: Expr, weights: Expr, *sums: Expr) -> tuple[list[Expr], Expr]:
            e = exp((k - half) * (3.2 / maximum(half, 1)))
            logit_position = 0.5 * math.pi * (e - 1 / e)
            weight = (e + 1 / e) * sigmoid(logit_position) * sigmoid(-logit_position)
            term = pair._along(first, at_position(*across, logit_position), other)
            higher = maximum(top, term)
            shrink, part = exp(top - higher), weight * exp(term - higher)
            parts = [part, *(where(part > 0, part * derivative(term, x), 0) for x in held)]
            added = [total * shrink + new for total, new in zip(sums, parts, strict=True)]
            return [k + 1, higher, weights + weight, *added], k >= 2 * half

        start = [0.0, -OPEN, *[0.0] * (2 + len(held))]
        _, top, weights, total, *slopes = iterate(step, start, 2 * _NODES + 1)
        return [top + log(total / weights), *(slope / total for slope in slopes)]

    def integrals(self, rectangles: Sequence[Rectangle], needed: Sequence[Expr]) -> list[Expr]:
        """Return the terms of several rectangles. A loop over them keeps the code short."""
        width = 5 + len(self.theta)

        def step(k: Expr, *found: Expr) -> tuple[list[Expr], Expr]:
            def own(values: Sequence[Real]) -> Expr:
                return sum(
                    (where(equal(k, j), value, 0) for j, value in enumerate(values)), lift(0)
                )

            a, b = (
                (own([r[s][0] for r in rectangles]), own([r[s][1] for r in rectangles]))
                for s in (0, 1)
            )
            wanted = own([where(need, 1, 0) for need in needed]) > 0
            return [k + 1, *found[width:], *self.integral(a, b, wanted)], k >= len(rectangles) - 1

        found = iterate(step, [0.0] * (1 + width * len(rectangles)), len(rectangles))[1:]
        parts = (found[start : start + width] for start in range(0, len(found), width))
        return [
            with_slopes(value, *zip([*a, *b, *self.theta], slopes, strict=True))
            for (a, b), (value, *slopes) in zip(rectangles, parts, strict=True)
        ]


def _cross(a: Ends, b: Ends) -> list[Rectangle]:
    """List the rectangle, then those beside it: below and above in a, and in b."""
    low, high = lift(-OPEN), lift(OPEN)
    return [(a, b), ((low, a[0]), b), ((a[1], high), b), (a, (low, b[0])), (a, (b[1], high))]


def _quick_term(inside: Expr, wide_a: Expr, wide_b: Expr) -> Expr:
    return log(maximum(inside, _FLOOR) / maximum(wide_a * wide_b, _FLOOR))


def _quick_ends(below: Expr, inside: Expr, above: Expr) -> Ends:
    below, inside, above = (maximum(mass, _FLOOR) for mass in (below, inside, above))
    return log(below / (inside + above)), log((below + inside) / above)


def _careful_ends(cell: Ends, term: Expr, masses: Ends, terms: Ends, other: Expr) -> Ends:
    """Return a cell's ends given the other, from the two rectangles beside it."""
    below, above = (
        where(mass < _SMALL, own - softplus(depth), _quick_term(mass, other, lift(1)))
        for mass, own, depth in zip(masses, terms, (-cell[0], cell[1]), strict=True)
    )
    below, above = where(cell[0] > -OPEN, below, -OPEN), where(cell[1] < OPEN, above, -OPEN)
    inside = where(cell[0] < cell[1], term + log_width(*cell), -OPEN)
    return below - logaddexp(inside, above), logaddexp(below, inside) - above


@dataclass(frozen=True)
class Rectangles:
    """An unrotated family's formulas on cells. After what is shown come parameters and tables."""

    family: Family

    def _pair(self, rest: Sequence[Expr], others: int = 0) -> _Pair:
        count = len(self.family.parameters)
        return _Pair(self.family, rest[:count], rest[count + others :])

    def corner(self, x1: Expr, x2: Expr, *rest: Expr) -> Expr:
        """Return the CDF, on the family's scale."""
        return self.family.rough_cdf(x1, x2, *rest)

    def corner_score(self, x1: Expr, x2: Expr, *rest: Expr) -> list[Expr]:
        """Return the CDF, then its slope in each parameter."""
        value = self.corner(x1, x2, *rest)
        return [value, *(derivative(value, p) for p in self._pair(rest).theta)]

    def score(self, *given: Expr) -> list[Expr]:
        """From the four ends and each `corner_score`, to the term and its slopes."""
        a, b, width = (given[0], given[1]), (given[2], given[3]), 1 + len(self.family.parameters)
        end = 4 + 4 * width
        inside, *rises = (_masses(a, b, given[4 + k : end : width])[0][0] for k in range(width))
        trouble = inside < _SMALL
        value, *slopes = self._pair(given[end:]).integral(a, b, trouble)
        quick = _quick_term(inside, *_masses(a, b, given)[1:]), *(rise / inside for rise in rises)
        return [either(trouble, *ways) for ways in zip([value, *slopes[4:]], quick, strict=True)]

    def edge(self, *given: Expr) -> list[Expr]:
        """From the four ends and the corners, to the term and each cell's ends given the other.

        The constant ``mixed`` follows the parameters. If it is 1, what an h-function gives is left
        to the caller: in a row with a point, all but that point's distribution given a wide cell.
        """
        a, b, pair = (given[0], given[1]), (given[2], given[3]), self._pair(given[8:], 1)
        masses, *widths = _masses(a, b, given[4:8])
        mixed = given[8 + len(pair.theta)]
        point_a, point_b = (equal(*cell) & (mixed > 0) for cell in (a, b))
        least = where(
            point_a,
            where(point_b, 1, minimum(masses[1], masses[2])),
            where(point_b, minimum(masses[3], masses[4]), masses[0]),
        )
        blank = is_whole(a) | is_whole(b)
        trouble, cross = where(blank, 1, least) < _SMALL, _cross(a, b)
        needed = [
            trouble
            & (mass < _SMALL)
            & (x[1] > -OPEN)
            & (x[0] < OPEN)
            & (y[1] > -OPEN)
            & (y[0] < OPEN)
            for mass, (x, y) in zip(masses, cross, strict=True)
        ]
        terms, rough = pair.integrals(cross, needed), _quick_term(masses[0], *widths)
        term = where(masses[0] < _SMALL, terms[0], rough)
        wanted = where(blank | point_a | point_b, 1, masses[0]) < _SMALL
        results = [where(blank, 0, either(wanted, term, rough))]
        for side, cell in enumerate((a, b)):
            k = 1 + 2 * side
            quick = _quick_ends(masses[k], masses[0], masses[k + 1])
            beside = (masses[k], masses[k + 1]), (terms[k], terms[k + 1])
            careful = _careful_ends(cell, term, *beside, widths[1 - side])
            low, high = (
                where(blank, end, kept_open(end, either(trouble, *ways)))
                for end, *ways in zip(cell, careful, quick, strict=True)
            )
            results += where(equal(*cell), high, low), high
        return results
