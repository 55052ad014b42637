"""Select a vine whose dependence may vary by row.

A tau that changes sign averages out, and one that changes size looks like another family. So each
edge is first screened by a score test. Where that finds movement, the families are compared with
their taus moving.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...bivariate.fitting import Chooser, Fitted, fit_pair
from ...bivariate.pair import PairCopula
from ...bivariate.rotation import Rotated
from ...bivariate.sample import Sample
from ...compiler.assembler import Gradient
from ...compiler.scales import Scale
from ...numerics.optimise import maximise
from ...support.arrays import Floats
from ...tables.frames import Variables
from ...vines.criteria import CORRELATIONS, Criterion
from ...vines.edge import Edge, edge_key
from ...vines.sequential_fit import EdgeScorer
from ...vines.spec import VineSpec
from ...vines.structure import Structure
from .terms import read_terms
from .varying import available, shift_program

_MOVES, _SURELY = 0.01, 0.001  # p-values of the screen
_PREFERENCE = 2.0  # more than any measure of strength


class VaryingScorer(EdgeScorer):
    """Sees each edge with the terms that ``varying`` gives it; ``z`` holds the normal scores."""

    def __init__(
        self, varying: Any, variables: Variables, covariates: pd.DataFrame, z: Floats
    ) -> None:
        self._varying, self._data = varying, (variables, covariates, z)
        self._designs: dict[Any, Floats] = {}

    def strength(self, edge: Edge, sample: Sample, plain: float, criterion: Criterion) -> float:
        if self._named(edge):
            return plain + _PREFERENCE
        pvalue, rho = _screen(sample, self._design(edge))
        size = np.abs(np.arcsin(rho) * 2 / np.pi if criterion == "tau" else rho)
        moves = pvalue < _SURELY and criterion in CORRELATIONS
        return max(plain, np.average(size, weights=sample.weights)) if moves else plain

    def fit(self, edge: Edge, sample: Sample, choose: Chooser) -> Fitted:
        design, shiftable = self._design(edge), tuple(f for f in choose.families if f.shiftable)
        dependent = replace(choose, families=shiftable, independence_test=None)
        named = bool(self._named(edge) and shiftable)
        steady = (dependent if named else choose)(sample, edge.tree)
        pvalue = _screen(sample, design)[0]
        if pvalue > _MOVES or not shiftable:
            return steady
        # Families with one sign are costly to vary, so only those that could win are tried.
        rotated_families = [
            f
            for f in dependent.rotated_families()
            if f.family.signed or len(f.family.parameters) == 1
        ]
        if steady.rotated_family.family.shiftable:
            rotated_families = [
                steady.rotated_family,
                *(f for f in rotated_families if f != steady.rotated_family),
            ]
        fits = [
            _fit_moving(rotated, sample, design)
            for rotated in rotated_families or dependent.rotated_families()
        ]

        def score(fitted: Fitted) -> float:
            return choose.score(fitted, sample.size, edge.tree)

        best = min(fits, key=score)
        # Priors pool the coefficients, so the criterion overcharges for them.
        sure = steady.rotated_family.family.shiftable or (
            pvalue < _SURELY and not steady.effective_parameters
        )
        return best if sure or score(best) < score(steady) else steady

    def _named(self, edge: Edge) -> list[Any]:
        """Return the entries of a mapping that name this edge."""
        items = self._varying.items() if isinstance(self._varying, Mapping) else ()
        return [
            terms
            for name, terms in items
            if (
                edge_key(Edge(name)) == edge_key(edge)
                if isinstance(name, tuple)
                else name == str(edge)
            )
        ]

    def _design(self, edge: Edge) -> Floats:
        by_edge = isinstance(self._varying, Mapping)
        values = self._named(edge) if by_edge else [self._varying]
        key = edge if by_edge and values else bool(values)
        if key in self._designs:
            return self._designs[key]
        known = available(edge, *self._data)
        terms = [term for value in values for term in read_terms(value, known)]
        design = np.hstack([np.empty((len(known), 0)), *(t.design(known) for t in terms)])
        design /= np.maximum(design.std(axis=0), 1e-300)
        if not any(term.name in self._data[0] for term in terms):
            self._designs[key] = design
        return design


def _screen(sample: Sample, design: Floats) -> tuple[float, Floats]:
    """Test that the normal scores' correlation is constant, and estimate it in each row."""
    (a, b), w = sample.on(Scale.NORMAL).T, sample.weights
    if not w.any():
        return 1.0, np.zeros(len(w))
    rho = np.clip(w @ (a * b) / np.sqrt((w @ a**2) * (w @ b**2)), -0.999, 0.999)
    # The Gaussian copula's score, on the scale of a change in rho.
    score = a * b - rho * (a * a + b * b - 1 + rho**2) / (1 + rho**2)
    root = np.sqrt(w)
    x, y = ((v - w @ v / sample.size).T * root for v in (design, score))
    slopes, _, rank, _ = np.linalg.lstsq(x.T, y)
    if not rank or not y.any():
        return 1.0, np.full(len(w), rho)
    explained = slopes @ x
    statistic = sample.size * (explained @ explained) / (y @ y)
    return special.chdtrc(rank, statistic), np.clip(
        rho + explained / np.maximum(root, 1e-300), -1, 1
    )


def _fit_moving(rotated: Rotated, sample: Sample, design: Floats) -> Fitted:
    """Maximise over the parameters of an average row, and the coefficients that shift its tau."""
    family, start = rotated.family, fit_pair(rotated, sample).pair
    if not family.signed and abs(start.tau) < 0.02:  # a shift cannot move a tau of 0
        start = PairCopula.from_tau(family, 0.02 * rotated.direction, rotated.rotation)  # type: ignore[arg-type]
    space, count = family.space, len(family.parameters)
    shift = shift_program(VineSpec(Structure.dvine(2), [rotated]), [0])
    logpdf, data = sample.differentiable(rotated)

    def unpack(point: Floats) -> tuple[Floats, Floats, Floats]:
        return (design @ point[count:])[:, None], *space.natural(point[:count])

    def objective(point: Floats) -> tuple[float, Floats]:
        moves, theta, stretch = unpack(point)
        terms, _, seeds = logpdf.pullback(data, shift(moves, theta), sample.weights[:, None])
        _, by_move, by_theta = shift.pullback(moves, theta, seeds, Gradient.ALL)
        return float(terms[:, 0] @ sample.weights), np.r_[
            by_theta * stretch, by_move[:, 0] @ design
        ]

    reach = np.full(design.shape[1], 30.0)
    box = np.r_[space.lower, -reach], np.r_[space.upper, reach]
    point = maximise(objective, np.r_[space.working(start.parameters), 0 * reach], *box, 1e-6)
    moves, theta, _ = unpack(point)
    pair = start.with_parameters(theta)
    return Fitted(pair, objective(point)[0], len(point), by_row=shift(moves, theta))
