"""How each row of the data moves each edge's tau.

Edges are fitted one at a time, so their posteriors know nothing of each other or of the margins.
The rows' influences restore both: one draw's bootstrap weights then move all edges and all margins
together, as another sample would.
"""

from typing import NamedTuple

import numpy as np

from ...bivariate.fitting import Fitted
from ...bivariate.sample import Sample
from ...compiler.scales import Scale
from ...likelihood.calibration import Calibration
from ...numerics.serial import long_run_root
from ...support.arrays import Floats
from ...vines.edge import Edge
from ...vines.tabulated_priors import coordinates_of, parameters_at
from .structure_sampler import EdgeFit, FittedStructure, StructureSampler


class Influence(NamedTuple):
    """Each row's pull on an edge's tau, and by what factor its posterior is too narrow."""

    rows: Floats
    stretch: float


class Influences:
    """The influences under one model's margins."""

    def __init__(
        self, calibration: Calibration, structure_sampler: StructureSampler, widen: bool
    ) -> None:
        self._calibration = calibration
        self._structure_sampler = structure_sampler
        self._widen = widen
        model = self._model = calibration.model
        self._rows = model.dependence.lags + np.flatnonzero(model.case_weights > 0)
        self._first: dict[Edge, Influence] = {}

    def of(self, grown: FittedStructure) -> list[Influence]:
        """Return the influence on each edge."""
        found = {}

        def visit(edge: Edge, sample: Sample) -> Fitted:
            fit = grown.edges[edge]
            if edge.tree > 1 or fit.centre.rotated_family.independent:
                found[edge] = self._as_gaussian(sample)
            else:
                found[edge] = self._first[edge] = self._first.get(edge) or self._own(
                    edge, sample, fit
                )
            return fit.centre

        self._structure_sampler.rules.vine_spec(grown.structure).grow(
            self._structure_sampler.sequential(), visit
        )
        return [found[e] if self._widen else found[e]._replace(stretch=1.0) for e in grown.edges]

    def _placed(self, values: Floats) -> Floats:
        """Put values for the rows that count among all rows."""
        result = np.zeros((self._calibration.n, *values.shape[1:]))
        result[self._rows] = values
        return result

    def _variance(self, rows: Floats) -> float:
        centred = (rows - rows.mean())[:, None]
        return float(np.sum(long_run_root(centred, self._model.block_length) ** 2))

    def _as_gaussian(self, sample: Sample) -> Influence:
        """Take the edge for a partial correlation, whose inputs' scales were estimated too."""
        z, w = sample.on(Scale.NORMAL), sample.weights
        z = z - w @ z / sample.size
        a, b = (z / np.sqrt(w @ z**2 / sample.size + 1e-300)).T
        rho = w @ (a * b) / sample.size
        rows = self._placed(w * (a * b - 0.5 * rho * (a * a + b * b)))
        serial = max(self._variance(rows) / (rows @ rows + 1e-300), 1)
        return Influence(rows, np.sqrt((1 + rho**2) * serial))

    def _own(self, edge: Edge, sample: Sample, fit: EdgeFit) -> Influence:
        """Differentiate the edge's own likelihood, and follow its slopes into the margins."""
        rotated, model = fit.centre.rotated_family, self._model
        x = np.tile(coordinates_of(rotated, fit.centre.pair.parameters), (2, 1))
        step = 1e-3 * min(1 - abs(x[0, 0]), 1 if rotated.family.signed else abs(x[0, 0]))
        x[:, 0] += step, -step
        above, below = (sample.slopes(rotated, theta) for theta in parameters_at(rotated.family, x))
        score, *ends = ((a - b) / (2 * step) for a, b in zip(above, below, strict=True))
        slopes = np.zeros((2, model.nobs, model.copula_spec.dim))
        where = np.ix_(
            self._rows - model.dependence.lags, [*map(model.copula_spec.variables.index, edge)]
        )
        for table, end in zip(slopes, ends, strict=True):
            table[where] = end
        margin_influence = self._calibration.influence(*map(model.dependence.pull, slopes))
        score = self._placed(score * sample.weights)
        information, rows = float(score @ score) + 1e-300, score + margin_influence
        excess = (
            max(self._variance(rows) - information, 0)
            if self._calibration.correlated
            else margin_influence @ margin_influence
        )
        # Where the prior decides, the rows move the posterior less.
        own = fit.particles[
            fit.particles.candidates
            == self._structure_sampler.rules.rotated_families.index(rotated)
        ]
        tau = own.coordinates[:, 0]
        variance = float(own.probabilities @ (tau - own.probabilities @ tau) ** 2)
        return Influence(rows, float(np.sqrt(1 + min(variance, 1 / information) * excess)))
