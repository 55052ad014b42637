"""The ARMA and GARCH recursions, run forward across simulated paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...support.arrays import Floats
from ..base import Distribution, Walker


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
        self.residuals = [x[-k] - centres[k] for k in range(1, len(centres))]
        self.earlier = [x[-k] for k in range(1, len(self.ar))]

    def observe(self, x: Floats, moves: Any = True) -> None:
        residuals = [x - self.centre, *self.residuals[:-1]]
        seen = [x, *self.earlier]
        pull = sum(ar * (value - self.mu) for ar, value in zip(self.ar, seen, strict=False))
        centre = self.mu + pull + self.ma * residuals[0]
        news = zip(residuals, self.up, self.down, strict=False)
        variance = self.omega + sum(np.where(e < 0, down, up) * e * e for e, up, down in news)
        variance += sum(beta * v for beta, v in zip(self.beta, self.variances, strict=False))

        def moved(new: list[Any], old: list[Any]) -> list[Any]:
            pairs = zip(new, old, strict=False)  # the oldest term drops out
            return [a if moves is True else np.where(moves, a, b) for a, b in pairs]

        (self.centre,) = moved([centre], [self.centre])
        self.residuals, self.earlier = moved(residuals, self.residuals), moved(seen, self.earlier)
        self.variances = moved([variance, *self.variances], self.variances)
        self.sd = np.sqrt(self.variances[0])
