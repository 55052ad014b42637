"""Select a vine whose edges may move.

A tau that changes sign averages out, and one that changes size looks like heavy tails. So each edge
is screened at a few speeds, and families are compared with their taus moving.

Where movement is common among the strongest pairs, what held in the sample seldom holds after it.
Every edge is then presumed to move and to be Student, and it takes clear evidence to say otherwise.
Elsewhere an edge must pay for its own reaction and persistence.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ....bivariate.fitting import Chooser, Fitted, fit_pair
from ....bivariate.pair import PairCopula
from ....bivariate.registry import FAMILIES
from ....bivariate.rotation import Rotated
from ....bivariate.sample import Sample
from ....compiler.scales import Scale
from ....numerics.optimise import maximise
from ....support.arrays import Floats
from ....tables.frames import Table
from ....vines.criteria import CORRELATIONS, Criterion
from ....vines.edge import Edge, edge_key
from ....vines.sequential_fit import EdgeScorer, SequentialFit
from ....vines.spec import VineSpec
from ....vines.structure import Structure
from ....vines.trees import spanning_tree
from .edges import EdgeDynamics, RecursiveVine
from .recursive import Recursive
from .settings import Dynamic, given_speed, vine_drift

_SPEEDS = [(0.008, 0.985), (0.015, 0.95), (0.025, 0.965), (0.04, 0.7), (0.04, 0.9), (0.05, 0.94)]
_SPEEDS += [(0.1, 0.85)]
_PROBE, _PROBE_NU = Rotated(FAMILIES["student"]), 8.0  # a few wild rows do not sway it
# Gains in log-likelihood from reacting: one edge's proof, a hint of it, and a clear loss.
_SURE, _HINT, _HARMFUL = 6.0, 3.0, -5.0
_COMMON = 1.0  # of the other edges together; low, as standing still in error costs far more
_VUONG = 2.5  # the statistic at which another family may replace Student's
_LIKELY = ("clayton", "gumbel", "bb1")
_PREFERENCE = 2.0  # more than any measure of strength


@lru_cache(maxsize=256)
def _pair(rotated: Rotated, motion: EdgeDynamics, drift: float) -> RecursiveVine:
    return RecursiveVine(VineSpec(Structure.dvine(2), [rotated]), [motion], "all", None, drift)


class RecursiveScorer(EdgeScorer):
    """Sees each edge with its tau moving, and notes the dynamics that suit it."""

    def __init__(self, settings: Dynamic, u: Table, weights: Floats) -> None:
        self._settings, self._drift = settings, vine_drift(settings)
        self._fixed = given_speed(settings)
        self._speeds = np.array([self._fixed] if self._fixed else _SPEEDS)
        self._found: dict[Any, tuple[EdgeDynamics, Floats]] = {}
        sequential = SequentialFit(u.take(weights > 0), weights[weights > 0], None)
        tree = spanning_tree(sequential.strengths("tau", EdgeScorer()))
        gains = np.array([self._gains(sequential.sample(edge)) for edge in tree])
        sure = gains.max(axis=1) > _SURE
        self._common = bool(sure.mean() > 0.5 or gains[~sure].sum(axis=0).max() > _COMMON)
        self._pooled = int(gains.sum(axis=0).argmax())

    def _probe(self, sample: Sample, speed: Any) -> Floats:
        return np.r_[math.sin(0.5 * math.pi * np.clip(sample.tau, -0.999, 0.999)), _PROBE_NU, speed]

    def _gains(self, sample: Sample) -> Floats:
        """Return how much a Student copula gains by moving at each speed."""
        program = _pair(_PROBE, EdgeDynamics.REACTS, 0.0).logpdf_program(Scale.NORMAL)
        z, speeds = sample.on(Scale.NORMAL), [(0.0, 0.0), *self._speeds]
        totals = (
            np.array([program(z, self._probe(sample, s))[:, 0] for s in speeds]) @ sample.weights
        )
        return totals[1:] - totals[0]

    def _named(self, edge: Edge) -> bool:
        edges = self._settings.edges or ()
        return edges == "all" or any(
            name == str(edge) if isinstance(name, str) else edge_key(Edge(name)) == edge_key(edge)
            for name in edges
        )

    def strength(self, edge: Edge, sample: Sample, plain: float, criterion: Criterion) -> float:
        if self._settings.edges not in (None, "all"):
            return plain + _PREFERENCE * self._named(edge)
        if criterion not in CORRELATIONS or (gains := self._gains(sample)).max() < _SURE:
            return plain
        values = self._probe(sample, self._speeds[gains.argmax()])
        path = _pair(_PROBE, EdgeDynamics.REACTS, 0.0).along([0], Scale.NORMAL)
        rho = path(sample.on(Scale.NORMAL), values)[:, 0]
        size = np.abs(np.arcsin(rho) * 2 / np.pi if criterion == "tau" else rho)
        return max(plain, np.average(size, weights=sample.weights))

    def fit(self, edge: Edge, sample: Sample, choose: Chooser) -> Fitted:
        steady = choose(sample, edge.tree)
        rotated_families = [
            rotated for rotated in choose.rotated_families() if rotated.family.shiftable
        ]
        # Each family is costly to move, so only those that could win are tried.
        likely = [
            rotated
            for rotated in rotated_families
            if rotated.family.signed
            or rotated == steady.rotated_family
            or (rotated.direction * sample.z > 3 and rotated.family.name in _LIKELY)
        ]
        return self._paced(edge, sample, steady, likely or rotated_families, choose)

    def refit(self, rotated: Rotated, edge: Edge, sample: Sample) -> Fitted:
        """Estimate an edge whose family is given."""
        rotated_families = [rotated] * rotated.family.shiftable
        choose = Chooser((rotated.family,), "bic")
        return self._paced(edge, sample, fit_pair(rotated, sample), rotated_families, choose)

    def _pace(self, edge: Edge, sample: Sample) -> tuple[EdgeDynamics, Floats]:
        """Return how an edge would move, with its reaction and persistence if it reacts."""
        named = self._named(edge)
        if self._settings.edges is not None and not named:
            return EdgeDynamics.STILL, np.empty(0)
        gains, alone = self._gains(sample), self._settings.pool == "edge" or not self._common
        k = int(gains.argmax()) if alone else self._pooled
        if named or gains[k] > (_HINT if alone else _HARMFUL):
            return EdgeDynamics.REACTS, self._speeds[k]
        return (
            EdgeDynamics.DRIFTS if self._common and self._drift else EdgeDynamics.STILL,
            np.empty(0),
        )

    def _paced(
        self,
        edge: Edge,
        sample: Sample,
        steady: Fitted,
        rotated_families: list[Rotated],
        choose: Chooser,
    ) -> Fitted:
        self._found[edge_key(edge)] = EdgeDynamics.STILL, np.empty(0)
        motion, speed = self._pace(edge, sample)
        if not (rotated_families and motion):
            return steady
        score = partial(choose.score, size=sample.size, tree=edge.tree)
        fits = {
            rotated: _fit_moving(_pair(rotated, motion, self._drift), sample, speed)
            for rotated in rotated_families
        }
        rivals = _rivals(fits, sample) if self._common else [fit for fit, _ in fits.values()]
        best = min(rivals, key=score)
        if not (self._common or self._fixed):
            best = replace(best, effective_parameters=best.effective_parameters + len(speed))
        sparse = choose.criterion == "mbicv" or choose.independence_test or choose.surcharge
        kept = best.rotated_family.family.signed and not sparse
        presumed = self._named(edge) or (
            self._common and (kept or steady.rotated_family.family.shiftable)
        )
        if not (presumed or score(best) < score(steady)):
            return steady
        self._found[edge_key(edge)] = motion, speed
        return best

    def dependence(self, vine: VineSpec) -> Recursive:
        """Return how the edges that this scorer has fitted move."""
        settings = self._settings
        for name in () if settings.edges in (None, "all") else settings.edges:
            if not (
                family := vine.wiring.rotated_families[vine.skeleton.position(name)].family
            ).shiftable:
                raise ValueError(
                    f"The edge {name!r} is {family.name}, which has no tau to move. Give it a "
                    "built-in parametric family."
                )
        found = [self._found[edge_key(edge)] for edge in vine.structure.edges]
        dynamics = [motion for motion, _ in found]
        spec = RecursiveVine(vine, dynamics, settings.pool, self._fixed, self._drift)
        first = [
            np.mean(
                [s for (_, s), own in zip(found, spec.group_of, strict=True) if own == group], 0
            )
            for group in spec.groups
        ]
        return Recursive(spec, np.ravel(first))


def _rivals(fits: dict[Rotated, tuple[Fitted, Floats]], sample: Sample) -> list[Fitted]:
    """Keep Student's family, and those that are clearly better by Vuong's test or the same."""
    if _PROBE not in fits:
        return [fit for fit, _ in fits.values()]

    def holds(rotated: Rotated, terms: Floats) -> bool:
        gaps = terms - fits[_PROBE][1]
        total = float(sample.weights @ gaps)
        if rotated.family.elliptical:  # or nu would end on its boundary
            return total > -0.3
        return total > _VUONG * math.sqrt(sample.weights @ (gaps - total / sample.size) ** 2)

    return [fit for rotated, (fit, terms) in fits.items() if holds(rotated, terms)]


def _fit_moving(pair: RecursiveVine, sample: Sample, speed: Floats) -> tuple[Fitted, Floats]:
    """Maximise over one family's own parameters at a given speed; return the rows' terms too."""
    (rotated,), z = pair.static.wiring.rotated_families, sample.on(Scale.NORMAL)
    family, start = rotated.family, fit_pair(rotated, sample).pair
    if not family.signed and abs(start.tau) < 0.02:  # a tau of 0 cannot move
        start = PairCopula.from_tau(family, 0.02 * rotated.direction, rotated.rotation)  # type: ignore[arg-type]
    space, program, weights = family.space, pair.logpdf_program(Scale.NORMAL), sample.weights

    def objective(point: Floats) -> tuple[float, Floats]:
        theta, stretch = space.natural(point)
        terms, _, slopes = program.pullback(z, np.r_[theta, speed], weights[:, None])
        return float(terms[:, 0] @ weights), slopes[: len(theta)] * stretch

    point = maximise(objective, space.working(start.parameters), space.lower, space.upper, 1e-3)
    theta = space.natural(point)[0]
    values, own = np.r_[theta, speed], start.with_parameters(theta)
    terms, by_row = program(z, values)[:, 0], pair.along(range(len(theta)), Scale.NORMAL)(z, values)
    return Fitted(own, float(terms @ weights), len(theta), by_row=by_row), terms
