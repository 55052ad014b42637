"""A vine's parameters as each edge's Kendall's tau and shapes, on which priors are put."""

import numpy as np

from ..numerics.jit.circuit import Circuit
from ..numerics.jit.machine import Floats
from ..numerics.jit.program import ANY, Program
from ..vines.vine import Vine


class TauCoordinates:
    """The coordinates of a vine: every tau, then every ``nu``, then every ``share``.

    Attributes
    ----------
    edges
        The edges that have parameters.
    shapes
        For each kind of shape, the position in ``edges`` and the label of each one.
    program
        From a row of coordinates to a row of parameters.
    """

    def __init__(self, vine: Vine) -> None:
        wiring = vine._wiring
        kept = [k for k, form in enumerate(wiring.forms) if form.family.parameters]
        self.edges = [vine.structure.edges[k] for k in kept]
        self.forms = [wiring.forms[k] for k in kept]
        self.lower, self.upper = np.array([f.tau_range for f in self.forms]).reshape(-1, 2).T
        self.shapes: dict[str, list[tuple[int, str]]] = {"nu": [], "share": []}
        for k, form in enumerate(self.forms):
            for shape in form.family.shapes:
                self.shapes[shape.prior].append((k, shape.name))

        ordered = [shape for group in self.shapes.values() for shape in group]
        self._columns = {shape: len(kept) + j for j, shape in enumerate(ordered)}
        taus = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        circuit = Circuit([*taus, *[ANY] * len(ordered)])
        for k, form in enumerate(self.forms):
            shapes = [self._columns[k, shape.name] for shape in form.family.shapes]
            for wire in form.from_tau(circuit, k, shapes):
                circuit.output(wire)
        self.program = Program(circuit)

    def of(self, vine: Vine) -> Floats:
        """Return the coordinates of a vine with the same edges and families."""
        values = np.empty(len(vine.parameters))
        for k, (edge, form) in enumerate(zip(self.edges, self.forms, strict=True)):
            pair = vine.pairs[edge]
            values[k] = pair.tau
            shapes = form.family.shapes_of(*pair.parameters.tolist())
            for shape, value in zip(form.family.shapes, shapes, strict=True):
                values[self._columns[k, shape.name]] = value
        return values
