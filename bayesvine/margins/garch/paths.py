"""The ARMA and GARCH recursions, run forward across simulated paths."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ...support.arrays import Floats
from ..base import Distribution, Walker
from ..parametric import Parametric
from .recursion import filter_ends


def _or_expected(x: Any, expected: Floats) -> Any:
    return np.where(gaps, expected, x) if (gaps := np.isnan(x)).any() else x


class ScaledWalker(Walker):
    """Values that are a ``centre`` and some standard deviations, ``sd``, of a law."""

    def __init__(self, law: Distribution, centre: Floats, sd: Floats) -> None:
        super().__init__(law)
        self.centre, self.sd = centre, sd

    def value(self, shock: Floats) -> Floats:
        return self.centre + self.sd * shock

    def logit_cdf(self, x: Floats) -> Floats:
        return self.law.logit_cdf((x - self.centre) / self.sd)

    def at_most(self, x: Floats) -> Floats:
        return self.law.at_most((x - self.centre) / self.sd)

    def logpdf(self, x: Floats) -> Floats:
        return self.law.logpdf((x - self.centre) / self.sd) - np.log(self.sd)


class GarchWalker(ScaledWalker):
    """Paths that each keep the last few terms of their recursions, newest first.

    Parameters
    ----------
    recursion
        The parameters on each path, as `run_filter` takes them.
    x, moments
        The series so far; and on each path the last few conditional means and variances.
    """

    def __init__(
        self, law: Distribution, recursion: tuple[Any, ...], x: Floats, moments: Floats
    ) -> None:
        mean, self.omega, *weights = recursion
        self.mu, self.ma, *self.ar = mean.T
        self.up, self.down, self.beta = (w.T for w in weights)
        centres, variances = moments.T.swapaxes(0, 1)
        super().__init__(law, centres[0], np.sqrt(variances[0]))
        self.variances = list(variances[:-1])
        self.news = [
            self._news(x[-k] - centres[k], variances[k]) for k in range(1, len(self.up) + 1)
        ]
        self.earlier = [_or_expected(x[-k], centres[k]) for k in range(1, len(self.ar))]

    @staticmethod
    def _news(residual: Floats, variance: Floats) -> tuple[Floats, Any]:
        """Return the squared residual, and whether it is a fall; in a gap, their means."""
        return _or_expected(residual * residual, variance), np.where(
            np.isnan(residual), 0.5, residual < 0
        )

    def centred(self, mean: Callable[[], Floats]) -> Walker:
        other = copy.copy(self)
        other.mu = other.ma = other.centre = np.zeros_like(self.centre)
        other.ar = []
        return other

    def observe(self, x: Floats, moves: Any = True) -> None:
        news = [self._news(x - self.centre, self.variances[0]), *self.news[:-1]]
        seen = [x := _or_expected(x, self.centre), *self.earlier]
        pull = sum(ar * (value - self.mu) for ar, value in zip(self.ar, seen, strict=False))
        centre = self.mu + pull + self.ma * (x - self.centre)
        variance = self.omega + sum(
            (up + (down - up) * fall) * square
            for (square, fall), up, down in zip(news, self.up, self.down, strict=True)
        )
        variance += sum(beta * v for beta, v in zip(self.beta, self.variances, strict=False))

        def moved(new: Any, old: Any) -> list[Any]:
            pairs = zip(new, old, strict=False)  # the oldest term drops out
            return [a if moves is True else np.where(moves, a, b) for a, b in pairs]

        (self.centre,) = moved([centre], [self.centre])
        self.news = [tuple(moved(*pair)) for pair in zip(news, self.news, strict=True)]
        self.earlier = moved(seen, self.earlier)
        self.variances = moved([variance, *self.variances], self.variances)
        self.sd = np.sqrt(self.variances[0])


class GarchStarts:
    """Where the paths of each row of parameters start, after the series ``x``."""

    def __init__(
        self, x: Floats, recursion: tuple[Any, ...], law: Parametric, backcast: float, count: int
    ) -> None:
        self._x, self._recursion, self._law, self._backcast = np.array(x), recursion, law, backcast
        self._moments = np.empty((len(law.values), 2, count))
        self._known = np.zeros(len(law.values), bool)

    def walker(self, pick: Any, law: Distribution | None) -> GarchWalker:
        """Start a path under each of some rows; by default with its own law of innovations."""
        # A wide posterior's questions use few of its draws, so only those are run through.
        if not self._known[pick].all():
            new = np.unique(np.extract(~self._known[pick], pick))
            found = np.empty((len(new), *self._moments.shape[1:]))
            parts = (np.ascontiguousarray(part[new]) for part in self._recursion)
            filter_ends(self._x, *parts, self._backcast, found)
            self._moments[new] = found
            self._known[new] = True
        law = law or self._law.with_values(self._law.values.take(pick, 0))
        recursion = tuple(part.take(pick, 0) for part in self._recursion)
        return GarchWalker(law, recursion, self._x, self._moments.take(pick, 0))
