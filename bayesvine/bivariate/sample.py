"""The data to which one pair copula is fitted."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..compiler.assembler import Gradient
from ..compiler.program import Program
from ..compiler.scales import Scale, convert
from ..numerics.ranks import Ranks, dense_ranks, kendall_tau, mid_ranks
from ..support.arrays import Floats
from .programs import pair_program
from .rotation import Rotated


class Column:
    """Probabilities, converted at most once to each scale that is asked for."""

    def __init__(self, values: Floats, scale: Scale) -> None:
        self._scale, self._values = scale, {scale: np.ascontiguousarray(values)}

    def on(self, scale: Scale) -> Floats:
        """Return the values on ``scale``."""
        if scale not in self._values:
            self._values[scale] = convert(self._values[self._scale], self._scale, scale)
        return self._values[scale]

    @cached_property
    def ranks(self) -> Ranks:
        """The dense ranks."""
        return dense_ranks(self.on(Scale.LOGIT if self._scale is Scale.FOLDED else self._scale))

    def paired(self, other: Column, weights: Floats) -> Sample:
        """Return the data of an edge that joins this column to another."""
        return Sample(self, other, weights)


class Sample:
    """Two columns, and weights that add up to the effective number of rows."""

    def __init__(self, first: Column, second: Column, weights: Floats) -> None:
        self.first, self.second, self.weights = first, second, weights

    def on(self, scale: Scale) -> Floats:
        """Return the two columns on ``scale``."""
        return np.array([self.first.on(scale), self.second.on(scale)]).T

    @cached_property
    def merged(self) -> Sample:
        """The same likelihood, in as few rows as are quick to find."""
        return self

    @cached_property
    def points(self) -> Sample:
        """Points that stand for the cells, for what cannot take intervals."""
        return self

    def likelihood(self, rotated: Rotated, scores: bool = False) -> tuple[Program, Floats]:
        """Return a program for each row's term, with any ``scores`` after it, and its columns."""
        scale = rotated.family.scale
        return pair_program(rotated, "score" if scores else "logpdf", scale), self.on(scale)

    def differentiable(self, rotated: Rotated) -> tuple[Program, Floats]:
        """Like `likelihood`, for a program whose gradient is wanted."""
        return self.likelihood(rotated)

    def slopes(self, rotated: Rotated, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's term, and its weighted slopes in the log-odds of the cells' ends."""
        program, seeds = pair_program(rotated, "logpdf", Scale.LOGIT), self.weights[:, None]
        terms, upper, _ = program.pullback(self.on(Scale.LOGIT), parameters, seeds, Gradient.ALL)
        return terms[:, 0], np.zeros_like(upper), upper

    @cached_property
    def size(self) -> float:
        """The effective number of rows."""
        return float(self.weights.sum())

    @cached_property
    def tau(self) -> float:
        """Kendall's tau."""
        return float(kendall_tau(self.first.ranks, self.second.ranks, self.weights))

    @property
    def z(self) -> float:
        """Tau over its standard error under independence."""
        n = self.size
        return self.tau * (4.5 * n * max(n - 1, 0) / (2 * n + 5)) ** 0.5

    @property
    def rho(self) -> float:
        """Spearman's rho."""
        u, v = (r - 0.5 for r in self._mid_ranks())
        scale = np.sqrt(np.sum(self.weights * u * u) * np.sum(self.weights * v * v))
        return float(np.sum(self.weights * u * v) / scale) if scale else 0.0

    @property
    def tail(self) -> float:
        """The largest of the four corners' empirical tail dependence, at depth n**-0.5."""
        depth, (u, v) = self.size**-0.5, self._mid_ranks()
        corners = [np.maximum(a, b) < depth for a in (u, 1 - u) for b in (v, 1 - v)]
        return max(float(self.weights[inside].sum()) for inside in corners) * depth

    def _mid_ranks(self) -> list[Floats]:
        return [mid_ranks(column.ranks, self.weights) for column in (self.first, self.second)]

    def conditionals(self, rotated: Rotated, parameters: Floats) -> tuple[Column, Column]:
        """Return the first column given the second, and the second given the first."""
        if rotated.independent:
            return self.first, self.second
        scale = rotated.family.scale
        h = pair_program(rotated, "hfuncs", scale, scale)(self.on(scale), parameters)
        return Column(h[:, 1], scale), Column(h[:, 0], scale)
