"""A vine's parameters as each edge's Kendall's tau and shapes, on which priors are put."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..bivariate.rotation import Rotated
from ..compiler.assembler import Gradient
from ..compiler.circuit import Circuit
from ..compiler.emitter import LANES
from ..compiler.program import ANY, Program
from ..multivariate.priors.prior import NUMPY, Algebra
from ..support.arrays import Floats
from .edge import Edge
from .spec import VineSpec

_NONE = np.empty(0)


class TauCoordinates:
    """The coordinates of a vine: every tau, then the shapes of each kind.

    Attributes
    ----------
    labels
        For ``"tau"`` and each kind of shape, the edge and the name of every coordinate.
    lower, upper
        The range of each tau.
    program, sources, signs, places
        The program takes ``coordinates[sources] * signs``, and its results hold the parameters at
        the flat ``places``. Edges of one family are its rows, since a root search costs as much
        for one row as for a whole vector of them.
    """

    def __init__(self, vine: VineSpec) -> None:
        self._edges = [item for item in vine.wiring.owned() if item[1].family.parameters]
        self.labels: dict[str, list[tuple[Edge, str]]]
        self.labels = {"tau": [], "nu": [], "share": [], "uniform": []}
        ranges = []
        for edge, rotated, _ in self._edges:
            if rotated.family.by_tau:
                self.labels["tau"].append((edge, "tau"))
                ranges.append(rotated.tau_range)
            for shape in rotated.family.shapes:
                self.labels[shape.prior].append((edge, f"shape {shape.name}"))
        self.lower, self.upper = np.array(ranges).reshape(-1, 2).T
        ordered = [label for group in self.labels.values() for label in group]
        self._columns = {label: j for j, label in enumerate(ordered)}

        self._lay_out()

    def _lay_out(self) -> None:
        by_family = defaultdict(list)
        for item in self._edges:
            by_family[item[1].family.key].append(item)
        rows = min(max(map(len, by_family.values())), LANES)
        groups = [own[k : k + rows] for own in by_family.values() for k in range(0, len(own), rows)]
        sources, signs, bounds, starts = list[list[int]](), [], [], []
        for group in groups:
            family, filled = group[0][1].family, (group * rows)[:rows]
            starts.append(len(sources))
            sources.append([self._columns.get((edge, "tau"), 0) for edge, _, _ in filled])
            signs.append([1.0 if family.signed else rotated.direction for _, rotated, _ in filled])
            bounds.append(Rotated(family).tau_range if family.by_tau else ANY)
            for shape in family.shapes:
                sources.append(
                    [self._columns[edge, f"shape {shape.name}"] for edge, _, _ in filled]
                )
                signs.append([1.0] * rows)
                bounds.append(ANY)
        circuit, found = Circuit(bounds), dict[int, tuple[int, int]]()
        for group, start in zip(groups, starts, strict=True):
            rotated = Rotated(group[0][1].family)
            shapes = range(start + 1, start + 1 + len(rotated.family.shapes))
            for k, wire in enumerate(rotated.from_tau(circuit, start, shapes)):
                found |= {
                    own[k]: (row, len(circuit.outputs)) for row, (*_, own) in enumerate(group)
                }
                circuit.output(wire)
        self.program = Program(circuit)
        self.sources = np.transpose(sources)
        self.signs = np.transpose(signs)
        self.places = np.array(
            [row * self.program.outputs + j for _, (row, j) in sorted(found.items())]
        )

    def parameters(self, coordinates: Any, algebra: Algebra = NUMPY) -> Any:
        """Return the parameters for a vector of coordinates, or for each row of an array."""
        lead = coordinates.shape[:-1] if coordinates.ndim > 1 else ()
        rows = coordinates[..., self.sources.ravel()].reshape((*lead, *self.sources.shape))
        found = algebra.run(self.program, rows * self.signs)
        return found.reshape((*lead, -1))[..., self.places]

    def linearised(self, coordinates: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return the parameters, and the map from slopes in those to slopes in the coordinates."""
        program, columns = self.program, coordinates[self.sources] * self.signs
        seeds = np.zeros((len(columns), program.outputs))

        def pullback(slopes: Floats) -> Floats:
            seeds.flat[self.places] = slopes
            found = program.run(columns, _NONE, seeds, Gradient.ALL)[0][:, program.outputs :]
            return np.bincount(self.sources.ravel(), (found * self.signs).ravel(), len(coordinates))

        results = program.run(columns, _NONE, seeds[:, :0], Gradient.NONE)[0]
        return results.ravel()[self.places], pullback

    @cached_property
    def _inverse(self) -> Program:
        circuit, wires = Circuit([ANY] * len(self.places)), {}
        for edge, rotated, indices in self._edges:
            names = ["tau", *(f"shape {shape.name}" for shape in rotated.family.shapes)]
            for name, wire in zip(names, rotated.to_tau(circuit, indices), strict=True):
                wires[edge, name] = wire
        for label in self._columns:
            circuit.output(wires[label])
        return Program(circuit)

    def coordinates(self, parameters: Floats) -> Floats:
        """Invert `parameters`."""
        return NUMPY.run(self._inverse, parameters)

    def of(self, parameters: Floats) -> dict[str, Floats]:
        """Return the `coordinates` of each kind."""
        ends = np.cumsum([len(group) for group in self.labels.values()])[:-1]
        return dict(zip(self.labels, np.split(self.coordinates(parameters), ends, -1), strict=True))
