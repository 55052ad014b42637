"""The laws that only a regression has."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...compiler.expression import Expr, equal, lift, minimum, where
from ...compiler.formulas.elementary import log, log1p, log_expm1_exp
from ...compiler.formulas.normal import normal_to_logit
from ...numerics.intervals import OPEN, log_width
from ...support.arrays import Floats
from ..base import Tail
from ..laws import LOC, GammaLaw, Law, positive, real, share
from ..zeros import LAWS, WithZeros
from .links import LINKS

CUMULATIVE_LINKS = {
    "logit": lambda t: t,
    "probit": normal_to_logit,
    "cloglog": lambda t: log_expm1_exp(minimum(t, 300)),
}


class BernoulliLaw(Law):
    """A value that is 1 with the probability ``mean``, and otherwise 0."""

    name, parameters, least, discrete = "bernoulli", (share("mean"),), 0.0, True
    levels = (0.0, 1.0)

    def evaluate(self, x: Expr, mean: Expr) -> tuple[Expr, Expr]:
        logpmf = where(equal(x, 1), log(mean), where(equal(x, 0), log1p(-mean), -math.inf))
        return logpmf, where(x < 1, log1p(-mean) - log(mean), OPEN)

    def invert(self, p: Expr, mean: Expr) -> Expr:
        return where(p > log1p(-mean) - log(mean), 1, 0)

    def start(self, x: Floats) -> list[float]:
        return [float(np.clip(x.mean(), 0.01, 0.99))]


class OrdinalLaw(Law):
    """Ordered levels. The link of the probability of the lowest k is ``cutk`` less ``loc``.

    References
    ----------
    McCullagh, P. (1980). Regression models for ordinal data. Journal of the Royal Statistical
    Society B 42, 109-142.
    """

    discrete = True

    def __init__(self, levels: Sequence[float], link: str) -> None:
        self.levels, self.link = tuple(levels), link
        self.name = f"ordinal {link} {self.levels}"  # which tells its kernels from others
        self.parameters = (LOC, *(real(f"cut{k}") for k in range(1, len(levels))))

    def _below(self, x: Expr, loc: Expr, cuts: Sequence[Expr]) -> Expr:
        """Return the log-odds of the levels up to ``x``."""
        cut = cuts[0]
        for level, own in zip(self.levels[1:], cuts[1:], strict=False):
            cut = where(x < level, cut, own)
        inner = where(x < self.levels[-1], CUMULATIVE_LINKS[self.link](cut - loc), OPEN)
        return where(x < self.levels[0], -OPEN, inner)

    def evaluate(self, x: Expr, loc: Expr, *cuts: Expr) -> tuple[Expr, Expr]:
        lower, upper = self._below(x - 0.5, loc, cuts), self._below(x, loc, cuts)
        return where(lower < upper, log_width(lower, upper), -math.inf), upper

    def invert(self, p: Expr, loc: Expr, *cuts: Expr) -> Expr:
        found = lift(self.levels[0])
        for level, cut in zip(self.levels[1:], cuts, strict=True):
            found = where(p > CUMULATIVE_LINKS[self.link](cut - loc), level, found)
        return found

    def start(self, x: Floats) -> list[float]:
        shares = np.mean(x[:, None] <= self.levels[:-1], axis=0)
        return [0.0, *LINKS[self.link].forward(shares)]


class GammaByMean(GammaLaw):
    """The gamma distribution with its mean in place of its scale."""

    name, parameters = "gamma_by_mean", (GammaLaw.parameters[0], positive("mean"))

    def evaluate(self, x: Expr, shape: Expr, scale: Expr) -> tuple[Expr, Expr]:
        return super().evaluate(x, shape, scale / shape)

    def invert(self, p: Expr, shape: Expr, scale: Expr) -> Expr:
        return super().invert(p, shape, scale / shape)

    def start(self, x: Floats) -> list[float]:
        return [super().start(x)[0], x.mean()]

    def tails(self, shape: Floats, scale: Floats) -> tuple[Tail, Tail]:
        return super().tails(shape, scale / shape)


_BY_MEAN = {"gamma": GammaByMean(), "hurdle_gamma": WithZeros(GammaByMean(), hurdle=True)}
KINDS = (*LAWS, "bernoulli", "ordinal")


def law_of(kind: str, modelled: Any, link: str = "logit", levels: Sequence[float] = ()) -> Law:
    """Return the law of a kind, in the parameters that suit those that are ``modelled``."""
    if kind == "ordinal":
        return OrdinalLaw(levels, link)
    if kind in _BY_MEAN and "mean" in modelled:
        return _BY_MEAN[kind]
    return BernoulliLaw() if kind == "bernoulli" else LAWS[kind]
