"""A strength for edges that looks at the shape of their dependence.

All Gaussian vines fit alike, whatever their trees. What sets one structure above another is
therefore what its edges gain over Gaussian copulas, which the size of tau does not show.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...bivariate.family import Family
from ...bivariate.registry import get_family
from ...bivariate.rotation import Rotated
from ...bivariate.sample import Sample
from ...compiler.totals import totals
from ...support.arrays import Floats
from ...vines.criteria import Criterion
from ...vines.edge import Edge
from ...vines.sequential_fit import EdgeScorer

_PART = 0.1  # what the Gaussian copula's own log-likelihood counts for, beside the gain over it


class ShapeScorer(EdgeScorer):
    """Measures an edge by what the best simple family gains over the Gaussian, at its tau."""

    def __init__(self, rotated_families: Sequence[Rotated]) -> None:
        simple = [
            f for f in rotated_families if len(f.family.parameters) == 1 or f.family.elliptical
        ]
        self._rotated_families = list(dict.fromkeys([Rotated(get_family("gaussian")), *simple]))

    def strength(self, edge: Edge, sample: Sample, plain: float, criterion: Criterion) -> float:
        rows, tau = sample.merged, round(min(max(sample.tau, -0.99), 0.99), 2)
        if not (tau and len(rows.weights)):
            return 0.0
        gaussian, *others = (
            totals(
                *rows.likelihood(rotated),
                rows.weights,
                _at(rotated.family, rotated.direction * tau),
            )[0]
            for rotated in self._rotated_families
            if rotated.family.signed or rotated.direction * tau > 0
        )
        gain = max([gaussian, *others]) - gaussian + _PART * max(gaussian, 0)
        return float(np.tanh(np.sqrt(gain / sample.size)))


@lru_cache(maxsize=4096)
def _at(family: Family, tau: float) -> Floats:
    return family.parameters_at(tau, *(shape.default for shape in family.shapes))[None]
