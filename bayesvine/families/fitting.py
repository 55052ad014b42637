"""Estimate one pair copula, and choose its family and rotation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..numerics.ascent import ascend
from ..numerics.jit.assembler import Gradient
from .base import Family
from .pair import PairCopula
from .programs import pair_program
from .rotation import Rotated
from .sample import Sample


@dataclass(frozen=True)
class Fitted:
    """A pair copula with its log-likelihood and its effective number of parameters."""

    pair: PairCopula
    loglik: float = 0.0
    freedom: float = 0.0
    converged: bool = True


INDEPENDENT = Fitted(PairCopula("independence", ()))


def fit_pair(form: Rotated, sample: Sample, hopeless: float = -math.inf) -> Fitted:
    """Maximise the likelihood, or give up once it clearly cannot pass ``hopeless``."""
    if form.independent:
        return INDEPENDENT
    family, space = form.family, form.family.space
    assembly = pair_program(form, "score", family.scale).assembly(False, Gradient.NONE)
    problem = assembly.code, assembly.constants, sample.on(family.scale), sample.weights
    tau = min(max(form.direction * sample.tau, -0.98 if family.signed else 0.01), 0.98)
    results = [
        ascend(*problem, space.links, space.lower, space.upper, space.working(start), hopeless)
        for start in family.starts(tau)
    ]
    values, loglik, converged = max(results, key=lambda result: result[1])
    return Fitted(PairCopula(family, values, form.rotation), loglik, len(values), converged)


@dataclass(frozen=True)
class Chooser:
    """The rule by which an edge gets its pair copula."""

    families: tuple[Family, ...]
    criterion: str
    independence_test: float | None = None
    psi0: float = 0.9

    def cost(self, freedom: float, size: float, tree: int) -> float:
        """Return what the criterion adds to -2 loglik for a copula other than independence."""
        cost = freedom * (2 if self.criterion == "aic" else math.log(size))
        if self.criterion == "mbicv":
            cost -= 2 * (tree * math.log(self.psi0) - math.log1p(-(self.psi0**tree)))
        return cost

    def score(self, fitted: Fitted, size: float, tree: int) -> float:
        """Return the criterion, less that of independence."""
        if fitted.pair._form.independent:
            return 0.0
        return self.cost(fitted.freedom, size, tree) - 2 * fitted.loglik

    def __call__(self, sample: Sample, tree: int) -> Fitted:
        level = self.independence_test
        if level is not None and 2 * special.ndtr(-abs(sample.z)) > level:
            return INDEPENDENT
        best, least = INDEPENDENT, math.inf
        for form in self._candidates(sample):
            cost = self.cost(len(form.family.parameters), sample.size, tree)
            fitted = fit_pair(form, sample, hopeless=0.5 * (cost - least))
            if (score := self.score(fitted, sample.size, tree)) < least:
                best, least = fitted, score
        return best

    def _candidates(self, sample: Sample) -> Iterator[Rotated]:
        # Simple families come first, so that they set a bar for the costly ones.
        for family in sorted(self.families, key=lambda family: len(family.parameters)):
            for rotation in family.rotations:
                form = Rotated(family, rotation)
                if family.signed or form.direction * np.sign(sample.z) > 0 or abs(sample.z) < 1:
                    yield form
