"""Estimate one pair copula, and choose its family and rotation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from ..compiler.ascent import ASCENT
from ..compiler.assembler import Gradient
from ..compiler.links import Link
from ..compiler.program import program_of
from ..numerics.parameter import FAR
from ..support.arrays import Floats
from .family import Family
from .interval_sample import IntervalSample
from .pair import PairCopula, rotated_of
from .rotation import Rotated
from .sample import Sample


@dataclass(frozen=True)
class Fitted:
    """A pair copula with its log-likelihood and its effective number of parameters.

    Attributes
    ----------
    warning
        What else the user should know, as the end of a sentence about the edge.
    by_row
        Each row's own parameters, where dependence varies.
    """

    pair: PairCopula
    loglik: float = 0.0
    effective_parameters: float = 0.0
    converged: bool = True
    spurious: bool = False
    warning: str = ""
    by_row: Floats | None = field(default=None, compare=False)

    @property
    def rotated_family(self) -> Rotated:
        """The family and the rotation."""
        return rotated_of(self.pair)


INDEPENDENT = Fitted(PairCopula("independence", ()))
_WARY = 0.003, 0.005  # for each row; more under AIC, which asks little of a parameter
_CLOSE = 3.0  # a maximum within this much log-likelihood of the best is a real alternative
_SHARP = 10.0  # from here on, a parameter without a bound may make a ridge thinner than the cells


def fit_pair(
    rotated: Rotated, sample: Sample, hopeless: float = -math.inf, by_tau: bool = False
) -> Fitted:
    """Maximise the likelihood, or give up once it clearly cannot pass ``hopeless``.

    If ``by_tau``, match the sample's Kendall's tau, and maximise over the shapes alone.
    """
    if rotated.independent:
        return INDEPENDENT
    rows = sample.merged
    if not len(rows.weights):  # no row shows both variables, so any start will do
        return Fitted(
            PairCopula(rotated.family, rotated.family.starts(0.01)[0], rotated.rotation), 0, 1
        )
    family, space = rotated.family.estimate(sample.points), rotated.family.space
    rotated = Rotated(family, rotated.rotation)
    program, data = rows.likelihood(rotated, scores=bool(family.parameters))

    def total(values: Floats) -> float:
        return float(program(data, values)[:, 0] @ rows.weights)

    if not family.parameters:
        return Fitted(PairCopula(family, ()), total(np.empty(0)), family.effective_parameters)
    tau = rotated.direction * sample.tau
    if by_tau and family.by_tau:
        tau = min(max(tau, -1 + 1e-6 if family.signed else 0.0), 1 - 1e-6)
        values, loglik = _match_tau(family, tau, total)
        return Fitted(PairCopula(family, values, rotated.rotation), loglik, len(values))
    assembly = program.assembly(False, Gradient.NONE)
    problem = assembly.code, assembly.constants, data, rows.weights
    tau = round(min(max(tau, -0.98 if family.signed else 0.01), 0.98), 2)

    def maximise(start: Floats) -> tuple[Floats, float, bool]:
        return ASCENT.ready()(
            *problem, space.links, space.units, space.lower, space.upper, start, hopeless
        )

    def spike(values: Floats, gain: float = 0.0) -> bool:
        if family.spurious(values, sample.size, gain):
            return True
        return isinstance(rows, IntervalSample) and _singular(family, values, total)

    def broad_height() -> float:
        heights = (value for values, value, _ in results if not spike(values))
        return max(heights, default=0.0)

    results = list(map(maximise, _starts(family, tau)))
    for start in _promising(rotated, sample, total, max(broad_height(), hopeless)):
        results.append(maximise(space.working(start)))
    broad = broad_height()
    sound = [r for r in results if not spike(r[0], r[1] - broad)]
    values, loglik, converged = max(sound or results, key=lambda result: result[1])
    pair, warning = PairCopula(family, values, rotated.rotation), ""
    for other, height, _ in sound:
        near = loglik > hopeless and height > loglik - _CLOSE and other is not values
        if near and total(0.5 * (values + other)) < height - _CLOSE:
            warning = (
                f"has a second maximum of its {family.name} likelihood, nearly as high, at "
                f"{np.round(other, 2).tolist()}. Estimates and intervals describe only the first. "
                "Try other families"
            )
    return Fitted(pair, loglik, len(values), converged and bool(sound), not sound, warning)


def _singular(family: Family, values: Floats, loglik: Callable[[Floats], float]) -> bool:
    """Tell whether intervals cannot tell a copula from a limit that has some mass on a curve.

    Their likelihood is bounded, so it may level off as a parameter grows and the density becomes
    a spike. Where all the mass goes to the diagonal, that is what the data say, in any family.
    """
    for k, parameter in enumerate(family.parameters):
        # A reciprocal, such as that of degrees of freedom, has a smooth copula for its limit.
        endless = FAR in np.abs(parameter.search) and parameter.link != Link.RECIPROCAL
        if endless and abs(values[k]) > _SHARP:
            sharper = values.copy()
            sharper[k] = np.clip(100 * values[k], *parameter.search)
            if loglik(sharper) > loglik(values) - 1 and abs(family.tau_at(sharper)) < 0.98:
                return True
    return False


def _promising(
    rotated: Rotated,
    sample: Sample,
    loglik: Callable[[Floats], float],
    bar: float,
) -> list[Floats]:
    """Return the best of the family's further starts, if they come anywhere near ``bar``."""
    family, space = rotated.family, rotated.family.space
    starts = family.further_starts(sample.points.on(family.scale) * rotated.signs)
    if rotated.direction < 0:
        starts = starts[:, list(family.transposition)]
    inside = [space.natural(space.working(start))[0] for start in starts]
    inside = [x for x in inside if not family.spurious(x, sample.size, math.inf)]
    scored = sorted(((loglik(x), k) for k, x in enumerate(inside)), reverse=True)
    return [inside[k] for value, k in scored[:3] if value > 0.6 * bar - _CLOSE]


@lru_cache(maxsize=4096)
def _starts(family: Family, tau: float) -> list[Floats]:
    return [family.space.working(start) for start in family.starts(tau)]


def _match_tau(
    family: Family, tau: float, loglik: Callable[[Floats], float]
) -> tuple[Floats, float]:
    def parameters(shares: Floats) -> Floats:
        shapes = zip(family.shapes, shares, strict=True)
        return family.parameters_at(tau, *(2 / x if s.prior == "nu" else x for s, x in shapes))

    shares = np.full(len(family.shapes), 0.5)
    if len(shares):
        box = optimize.Bounds(1e-3, 1 - 1e-3)
        shares = optimize.minimize(lambda x: -loglik(parameters(x)), shares, bounds=box).x
    return parameters(shares), float(loglik(parameters(shares)))


@dataclass(frozen=True)
class Chooser:
    """The rule by which an edge gets its pair copula.

    Attributes
    ----------
    surcharge
        What each dependent edge costs beyond the criterion.
    wary
        Whether a weakly identified fit must gain more: `_WARY` a row, up to log(n) in all. Its
        shapes were chosen among very many that fit about as well, and are slow to sample.
    """

    families: tuple[Family, ...]
    criterion: str
    independence_test: float | None = None
    psi0: float = 0.9
    by_tau: bool = False
    rotations: bool = True
    surcharge: float = 0.0
    wary: bool = False
    _ordered: set[type] = field(default_factory=set, init=False, compare=False, repr=False)

    def cost(self, freedom: float, size: float, tree: int) -> float:
        """Return what the criterion adds to -2 loglik for a copula other than independence."""
        cost = freedom * (2 if self.criterion == "aic" else math.log(size)) + self.surcharge
        if self.criterion == "mbicv":
            cost -= 2 * (tree * math.log(self.psi0) - math.log1p(-(self.psi0**tree)))
        return cost

    def score(self, fitted: Fitted, size: float, tree: int) -> float:
        """Return the criterion, less that of independence."""
        if fitted.rotated_family.independent:
            return 0.0
        weak = self.wary and fitted.rotated_family.family.weakly_identified(fitted.pair.parameters)
        extra = min(_WARY[self.criterion == "aic"] * size, math.log(size))
        gain = fitted.loglik - weak * extra
        return self.cost(fitted.effective_parameters, size, tree) - 2 * gain

    def __call__(self, sample: Sample, tree: int) -> Fitted:
        level = self.independence_test
        if level is not None and 2 * special.ndtr(-abs(sample.z)) > level:
            return INDEPENDENT
        if type(sample) not in self._ordered:
            self._order(sample)
        best, least, last_resort = None, math.inf, INDEPENDENT
        for rotated in self._candidates(sample):
            cost = self.cost(len(rotated.family.parameters), sample.size, tree)
            fitted = fit_pair(rotated, sample, 0.5 * (cost - least), self.by_tau)
            score = self.score(fitted, sample.size, tree)
            if fitted.spurious:
                last_resort = fitted
            elif score < least:
                best, least = fitted, score
        if sample.z < -3 and not (self.rotations or any(map(_turns, self.families))):
            warning = (
                "has negative dependence, which none of these families has without a rotation. "
                "Add 'gaussian' or 'frank', or allow rotations"
            )
            return replace(best or last_resort, warning=warning)
        return best or last_resort

    def rotated_families(self) -> Iterator[Rotated]:
        """Yield each family in each rotation that is allowed."""
        # Simple families come first, so that they set a bar for the costly ones.
        for family in sorted(self.families, key=lambda family: len(family.parameters)):
            for rotation in family.rotations if self.rotations else family.rotations[:1]:
                yield Rotated(family, rotation)

    def _order(self, sample: Sample) -> None:
        """Have other cores compile the later families, while this one fits the first."""
        self._ordered.add(type(sample))
        if any(family.parameters for family in self.families):
            ASCENT.start()
        for family in self.families:
            if family.parameters and family.by_tau:
                sample.merged.likelihood(Rotated(family), scores=True)[0].order()
                program_of(family.from_tau_routine).order()

    def _candidates(self, sample: Sample) -> Iterator[Rotated]:
        for rotated in self.rotated_families():
            if (
                rotated.family.signed
                or rotated.direction * np.sign(sample.z) > 0
                or abs(sample.z) < 1
            ):
                yield rotated


def _turns(family: Family) -> bool:
    """Tell whether a family has negative dependence without a rotation."""
    return family.signed and family.name != "independence"
