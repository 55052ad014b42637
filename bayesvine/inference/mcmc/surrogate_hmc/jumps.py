"""Jumps for edges whose posterior has ridges or several peaks, which no path can follow.

A weak Tawn edge is the usual case: it may be a broad copula, or a thin ridge through a few rows.
Such an edge first chooses among independent proposals by its own likelihood, which is cheap. The
edges above it then accept or refuse the move, so that the chain stays exact. Paths move the edge
too, unless its ridge may be very thin; then it takes a random-walk step instead.

References
----------
Christen, J. A. and Fox, C. (2005). Markov chain Monte Carlo using an approximation. Journal of
Computational and Graphical Statistics 14, 795-810.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ....compiler.circuit import Circuit, Wire
from ....compiler.program import Program
from ....compiler.scales import Scale, Signal, convert
from ....likelihood.model_spec import ModelSpec
from ....support.arrays import Floats
from ....support.threads import thread_map
from ....vines.spec import VineSpec
from ....vines.vine import vine_spec
from ...graph.compiled_model import CompiledModel
from ...graph.density import Density
from .proposals import JumpingEdge

_TRIES = 15  # proposals in a jump; with the present point they fill a vector of rows


class _Sweep:
    """What must be worked out again when an edge changes, or with no edge, everything.

    ``known`` holds a row for each conditional distribution of `Skeleton`, on each scale on which an
    edge reads it, and for each edge's terms of the log-density.
    """

    def __init__(self, spec: VineSpec, rows: dict[Any, int], changed: int | None) -> None:
        wiring, d = spec.wiring, spec.dim
        stale, edges = set[int](), []
        for k, sources in wiring.dependent.items():
            if changed in (None, k) or not stale.isdisjoint(sources):
                stale |= {d + 2 * k, d + 2 * k + 1}
                edges.append((k, wiring.rotated_families[k], sources))
        wanted = dict.fromkeys((s, own.family.scale) for _, own, both in edges for s in both)
        given = [key for key in wanted if key[0] not in stale]
        circuit = Circuit([scale.bounds for _, scale in given], spec.bounds.T.tolist())
        signals = {key: Signal(circuit, j, key[1]) for j, key in enumerate(given)}
        wires: dict[Any, Sequence[Wire]] = {}
        for k, own, sources in edges:
            first, second = (signals[s, own.family.scale] for s in sources)
            wires[k], *new = own.evaluate(circuit, first, second, wiring.parameters[k])
            for source, signal in zip((d + 2 * k + 1, d + 2 * k), new, strict=True):
                read = [key for scale in Scale if (key := (source, scale)) in wanted]
                signals |= dict.fromkeys(read, signal)
                wires |= {key: [signal.on(key[1])] for key in read}
        for terms in wires.values():
            circuit.output(*terms)
        self.program, self.given = Program(circuit, -np.inf), given
        self.reads = [rows.setdefault(key, len(rows)) for key in given]
        self.writes = np.array([rows.setdefault(key, len(rows)) for key in wires])
        self.terms = np.array([isinstance(key, int) for key in wires])

    def __call__(self, known: Floats, theta: Floats) -> Floats:
        found = np.empty((len(self.writes), known.shape[1]))
        self.program(known[self.reads].T, theta, out=found.T)
        return found


class Jumps:
    """A round of jumps over the edges of a vine that need them."""

    def __init__(self, model: ModelSpec, density: Density, edges: list[JumpingEdge]) -> None:
        self.edges, self.expand, self.weights = edges, density.expand, model.case_weights
        self.held = [place for edge in edges if edge.held for place in edge.places]
        spec, rows = cast(VineSpec, model.copula_spec), dict[Any, int]()
        self.whole = _Sweep(spec, rows, None)
        self.sweeps = [_Sweep(spec, rows, edge.number) for edge in edges]
        self.inputs = [
            [
                rows[source, edge.rotated_family.family.scale]
                for source in spec.wiring.dependent[edge.number]
            ]
            for edge in edges
        ]
        self.size, odds = len(rows), model.scores(Scale.LOGIT)
        self.data = np.array(
            [convert(odds[:, j], Scale.LOGIT, scale) for j, scale in self.whole.given]
        )

    @classmethod
    def of(
        cls,
        compiled: CompiledModel,
        density: Density,
        first: Floats,
        rng: np.random.Generator,
        threads: int | None,
    ) -> Jumps | None:
        """Return the jumps of a static vine on exact cells, if any edge needs them."""
        model, prior = compiled.model, compiled.stated
        # A jump bypasses the model's graph, so it must know all that the graph holds.
        plain = not (
            model.margins.sampled or model.dependence.lags or model.dependence.varies_by_row
        )
        if not (prior and plain and model.data.exact and any(c.edge for c in prior.coordinates)):
            return None
        spec = vine_spec(model.copula)
        edges = []
        for k, edge in enumerate(spec.wiring.structure.edges):
            own = [c for c in prior.coordinates if c.edge == edge]
            # A proposal is one of logits, and pools have no laws that an edge could weigh alone.
            laws = {c.place: c.law for c in own if c.law and c.law.domain.ends == 2}
            if len(laws) == 3 and spec.wiring.rotated_families[k].family.by_tau:
                places, indices = cast(list[int], list(laws)), list(own[0].parameters)
                rest = places, list(laws.values()), indices, model.case_weights
                edges.append(JumpingEdge(k, spec.wiring.rotated_families[k], *rest))
        if not edges:
            return None
        every = cls(model, density, edges)
        known = every.sweep(density.expand(first)[0])

        def rough(task: tuple[int, np.random.Generator]) -> bool:
            k, own = task
            below = spec.wiring.structure.edges[edges[k].number].tree - 1
            return edges[k].adapt(
                first, known[every.inputs[k]].T, 2 * np.sqrt(below / model.nobs), own
            )

        needed = thread_map(rough, list(enumerate(rng.spawn(len(edges)))), threads)
        edges = [edge for edge, needs in zip(edges, needed, strict=True) if needs]
        return cls(model, density, edges) if edges else None

    def sweep(self, theta: Floats) -> Floats:
        known = np.empty((self.size, len(self.weights)))
        known[self.whole.reads] = self.data
        known[self.whole.writes] = self.whole(known, theta)
        return known

    def settled(self, x: Floats) -> Floats:
        """Put each edge at a point where it is smooth, for the others' curvature to be found."""
        x = x.copy()
        for edge in self.edges:
            x[edge.places] = edge.middle * [1, 0.5, 0.5]
        return x

    def __call__(self, x: Floats, rng: np.random.Generator) -> Floats | None:
        """Return the point after a jump on each edge, or None if none has moved."""
        new, theta = x.copy(), self.expand(x)[0]
        known = self.sweep(theta)

        def tried(k: int, point: Floats, parameters: Floats, bar: float) -> None:
            """Move an edge, if the log-likelihood rises by more than ``bar``, less some luck."""
            edge, sweep, trial = self.edges[k], self.sweeps[k], theta.copy()
            trial[edge.indices] = parameters
            found = sweep(known, trial)
            change = (found[sweep.terms] - known[sweep.writes[sweep.terms]]) @ self.weights
            if change.sum() > bar - rng.exponential():
                new[edge.places], theta[:], known[sweep.writes] = point, trial, found

        for k, (edge, inputs) in enumerate(zip(self.edges, self.inputs, strict=True)):
            points = np.vstack([new[edge.places], edge.proposal.draw(_TRIES, rng)])
            parameters, own, target = edge.target(points, known[inputs].T)
            chosen = np.argmax(target - edge.proposal.logpdf(points) + rng.gumbel(size=len(points)))
            if chosen:  # the edge's own change has had its say already
                tried(k, points[chosen], parameters[chosen], own[chosen] - own[0])
            if edge.held:  # where the edges above pull it far, jumps alone would stick
                points = new[edge.places] + np.outer([0, 1], edge.stride @ rng.standard_normal(3))
                here, there = edge.log_prior(points)
                tried(k, points[1], edge.parameters(points[1:])[0], here - there)
        return new if (new != x).any() else None
