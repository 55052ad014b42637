"""The joint law of some unordered categories: a Bayesian network with Dirichlet priors.

A level is a code from 0, and -1 stands for one that is not known.

References
----------
Cooper, G. F. and Herskovits, E. (1992). A Bayesian method for the induction of probabilistic
networks from data. Machine Learning 9, 309-347.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...margins.level_effects import Codes
from ...numerics.random import uniforms
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats

_STRENGTHS = (0.5, 2.0, 8.0, 32.0)  # in rows: the weights that a prior may have
_LARGEST = 2048  # entries of one table
Tables = Sequence[Floats]  # for each category, the probabilities by draw, parents' levels and level


class Completions(NamedTuple):
    """Ways to fill in rows' levels. An ``offset`` turns a log-probability into a log-weight."""

    rows: Codes
    codes: Codes
    offset: Floats


@dataclass(frozen=True, eq=False)
class LevelNetwork:
    """Each category in the ``order`` depends on some ``parents`` before it.

    Attributes
    ----------
    counts
        For each category, the posterior's Dirichlet parameters at each combination of its parents.
    """

    order: Sequence[int]
    parents: Sequence[Sequence[int]]
    counts: Sequence[Floats]

    @classmethod
    def fit(cls, codes: Codes, priors: Sequence[Floats]) -> LevelNetwork:
        """Choose the parents by their marginal likelihood. A level without a prior cannot occur."""
        sizes, found = list(map(len, priors)), {}
        order = sorted(range(len(sizes)), key=lambda k: (-sizes[k], codes[:, k].tobytes()))
        for place, k in enumerate(order):
            alone = np.bincount(codes[:, k], minlength=sizes[k]) + _STRENGTHS[0] * priors[k]
            earlier = [p for p in order[:place] if np.ptp(codes[:, p]) and np.ptp(codes[:, k])]
            found[k] = _parents(codes, sizes, k, earlier, alone)
        each = [found[k] for k in range(len(sizes))]
        return cls(order, [own[0] for own in each], [own[1] for own in each])

    @property
    def size(self) -> int:
        """The number of free probabilities that rows have had a say in."""
        return sum(int(np.maximum((own >= 1).sum(axis=1) - 1, 0).sum()) for own in self.counts)

    def tables(self, draws: int, rng: np.random.Generator) -> Tables:
        """Return so many draws from the posterior, and last its mean."""
        each = [
            np.r_[rng.standard_gamma(own, (draws, *own.shape)), own[None]] for own in self.counts
        ]
        each = [own + 1e-100 * mean for own, mean in zip(each, self.counts, strict=True)]
        return [own / own.sum(axis=2, keepdims=True) for own in each]

    def _line(self, k: int, codes: Codes) -> Codes:
        return _combined(codes, self.parents[k], [own.shape[1] for own in self.counts])

    def log_pmf(self, tables: Tables, draw: int, codes: Codes) -> Floats:
        """Return the log-probability of the levels that are known, whose parents must be too."""
        total = np.zeros(len(codes))
        for k, table in enumerate(tables):
            known = codes[:, k] >= 0
            with np.errstate(divide="ignore"):
                total[known] += np.log(table[draw, self._line(k, codes[known]), codes[known, k]])
        return total

    def drawn(self, tables: Tables, draws: Any, codes: Codes, w: Floats) -> Codes:
        """Fill in each level that is not known from a uniform, given its parents alone."""
        codes, draws = codes.copy(), np.broadcast_to(draws, len(codes))
        for k in self.order:
            rows, table = np.flatnonzero(codes[:, k] < 0), tables[k]
            line = draws[rows] % len(table) * table.shape[1] + self._line(k, codes[rows])
            codes[rows, k] = chosen(table.ravel(), line, w[rows, k]) - line * table.shape[2]
        return codes

    def completions(self, codes: Codes, needed: Collection[int], most: int) -> Completions:
        """List the ways to fill in the ``needed`` levels, or if they are over ``most``, a sample.

        A level on which neither those nor the known ones depend is left open.
        """
        first, alike = distinct_rows(np.c_[np.zeros(len(codes)), codes < 0])
        centre, parts = self.tables(0, np.random.default_rng(0)), []
        for number, pattern in enumerate(codes[first] < 0):
            rows, used = np.flatnonzero(alike == number), {*needed, *np.flatnonzero(~pattern)}
            for k in self.order[::-1]:
                used |= set(self.parents[k] if k in used else ())
            gaps = [k for k in self.order if pattern[k] and k in used]
            choices = [np.flatnonzero(self.counts[k][0]) for k in gaps]
            count = min(every := math.prod(map(len, choices)), most)
            own, offset = codes[rows].repeat(count, axis=0), np.zeros(len(rows) * count)
            if every <= most:
                own[:, gaps] = np.tile(np.array(list(product(*choices)), np.intp), (len(rows), 1))
            else:
                w = np.empty(own.shape)
                w[:, self.order] = np.tile(uniforms(most, len(pattern), 0, True), (len(rows), 1))
                own[:, gaps] = self.drawn(centre, 0, own, w)[:, gaps]
                chances = [centre[k][0, self._line(k, own), own[:, k]] for k in gaps]
                offset -= np.log(chances).sum(axis=0) + np.log(most)
            possible = np.isfinite(self.log_pmf(centre, 0, own))
            parts.append((rows.repeat(count)[possible], own[possible], offset[possible]))
        rows, own, offset = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        return Completions(rows[order], own[order], offset[order])


def chosen(chances: Floats, runs: Codes, w: Floats) -> Codes:
    """Choose a place in some runs of ``chances``, which follow each other and each add up to 1."""
    possible = np.flatnonzero(chances > 1e-12)
    through = np.cumsum(chances)[possible]
    return possible[np.searchsorted(through, runs + np.clip(w, 1e-7, 1 - 1e-7))]


def _combined(codes: Codes, parents: Sequence[int], sizes: Sequence[int]) -> Codes:
    line = np.zeros(len(codes), np.intp)
    for k in parents:
        line = line * sizes[k] + codes[:, k]
    return line


def _parents(
    codes: Codes, sizes: list[int], k: int, earlier: list[int], alone: Floats
) -> tuple[list[int], Floats]:
    """Add parents while they gain. All are tried together too, as some tell nothing alone."""
    shares, possible = alone / alone.sum(), alone > 0

    def evidence(parents: list[int]) -> tuple[float, list[int], Floats]:
        if (size := math.prod(sizes[p] for p in (*parents, k))) > _LARGEST and parents:
            return -np.inf, parents, alone
        counts = np.bincount(_combined(codes, [*parents, k], sizes), minlength=size).reshape(
            -1, sizes[k]
        )

        def under(strength: float) -> float:
            prior = strength * shares[possible]
            cells = special.gammaln(counts[:, possible] + prior) - special.gammaln(prior)
            lines = special.gammaln(counts.sum(axis=1) + strength) - special.gammaln(strength)
            return float(cells.sum() - lines.sum())

        best = max(_STRENGTHS, key=under)
        return (
            under(best) - len(parents),
            parents,
            counts + best * shares if parents else alone[None],
        )

    found = evidence([])
    while left := [p for p in earlier if p not in found[1]]:
        tried = [evidence([*found[1], p]) for p in left] + [evidence(earlier)]
        if (best := max(tried, key=lambda own: own[0]))[0] <= found[0]:
            break
        found = best
    return found[1:]
