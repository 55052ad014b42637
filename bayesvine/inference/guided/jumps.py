"""Jumps for edges whose posterior has ridges or several peaks, which no path can follow.

A weak Tawn edge is the usual case: it may be a broad copula, or a thin ridge through a few rows.
Such an edge first chooses among independent proposals by its own likelihood, which is cheap. The
edges above it then accept or refuse the move, so that the chain stays exact.

References
----------
Christen, J. A. and Fox, C. (2005). Markov chain Monte Carlo using an approximation. Journal of
Computational and Graphical Statistics 14, 795-810.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import special

from ...families.programs import pair_program
from ...families.rotation import Rotated
from ...likelihood.predictor import Predictor
from ...numerics.arrays import Floats
from ...numerics.jit.circuit import Circuit, Wire
from ...numerics.jit.program import Program
from ...numerics.scales import Scale, Signal, convert
from ...numerics.threads import thread_map
from ...numerics.totals import totals
from ...vines.form import VineForm
from ..objective import Density
from .coordinates import Coordinates

_TRIES = 15  # proposals in a jump; with the present point they fill a vector of rows
_POINTS, _ROUNDS, _KERNELS = 1500, 3, 120  # for fitting an edge's proposal
_FREEDOM = 5.0  # of the proposal's Student kernels
_RIDGE = -2.0  # the logit of the first shape, below which a Tawn copula is a thin ridge


@dataclass(frozen=True)
class _Mixture:
    """Equally weighted kernels, each a product of Student densities."""

    centres: Floats
    widths: Floats

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        which = rng.integers(len(self.centres), size=n)
        return self.centres[which] + self.widths[which] * rng.standard_t(
            _FREEDOM, (n, self.centres.shape[1])
        )

    def logpdf(self, x: Floats) -> Floats:
        """Return it up to a constant."""
        spread = (1 + ((x[:, None] - self.centres) / self.widths) ** 2 / _FREEDOM).prod(axis=2)
        return np.log(
            spread ** (-0.5 * (_FREEDOM + 1)) @ (1 / self.widths.prod(axis=1)) / len(self.widths)
        )


@dataclass
class _Edge:
    """An edge: its number, its variables in the model, and its parameters in the vine."""

    number: int
    form: Rotated
    places: list[int]
    indices: list[int]
    coordinates: Coordinates
    weights: Floats

    def parameters(self, x: Floats) -> Floats:
        low, high = self.form.tau_range
        tau, *shapes = special.expit(x).T
        return self.form.family.parameters_at(
            self.form.direction * (low + (high - low) * tau), *shapes
        )

    def target(self, x: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the parameters at some points, the edge's log-likelihood, and its posterior."""
        parameters, scale = self.parameters(x), self.form.family.scale
        own = totals(pair_program(self.form, "logpdf", scale), inputs, self.weights, parameters)
        own = np.nan_to_num(own, nan=-np.inf, neginf=-np.inf)
        return parameters, own, own + self.coordinates.log_prior(x, self.places)[0].sum(axis=1)

    def adapt(self, first: Floats, inputs: Floats, blur: float, rng: np.random.Generator) -> bool:
        """Fit the proposal by importance sampling, and tell whether the edge needs one."""
        first, wide = first[self.places], np.array([0.6, 1.3, 1.3])
        anchors = [
            first,
            first,
            first,
            first,
            [first[0], -2, 0],
            [first[0], 0, 0],
            [first[0], 0, 0],
        ]
        # The last covers the long tail of the logit of a tau near 0.
        widths = np.vstack([np.outer([0.03, 0.1, 0.3, 1, 1, 1], wide), [2.5, 1.3, 1.3]])
        safe = self.proposal = _Mixture(np.array(anchors), widths)
        for _ in range(_ROUNDS):
            x = self.proposal.draw(_POINTS, rng)
            # The inputs move with the edges below, so each part of the points sees other ones.
            logs = [
                self.target(own, inputs + rng.normal(0, blur, inputs.shape))[2]
                - self.proposal.logpdf(own)
                for own in np.array_split(x, 5)
            ]
            weights = np.concatenate([special.softmax(own) for own in logs]) / len(logs)
            kept = x[rng.choice(_POINTS, 5 * _KERNELS, p=weights)]
            centres, spread = kept[:_KERNELS], np.maximum(kept.std(axis=0), 0.01 * wide)
            near = np.argsort((((centres[:, None] - kept) / spread) ** 2).sum(axis=2))[:, :40]
            widths = np.maximum(kept[near].std(axis=1), 0.1 * spread)
            self.proposal = _Mixture(
                np.vstack([centres, *[safe.centres] * 2]), np.vstack([widths, *[safe.widths] * 2])
            )
        self.middle = np.median(kept, axis=0)
        return bool(min(first[1], np.quantile(kept[:, 1], 0.03)) < _RIDGE)


class _Sweep:
    """What must be worked out again when an edge changes, or with no edge, everything.

    ``known`` holds a row for each conditional distribution of `Skeleton`, on each scale on which an
    edge reads it, and for each edge's terms of the log-density.
    """

    def __init__(self, form: VineForm, rows: dict[Any, int], changed: int | None) -> None:
        wiring, d = form.wiring, form.dim
        stale, edges = set[int](), []
        for k, sources in wiring.dependent.items():
            if changed in (None, k) or not stale.isdisjoint(sources):
                stale |= {d + 2 * k, d + 2 * k + 1}
                edges.append((k, wiring.forms[k], sources))
        wanted = dict.fromkeys((s, own.family.scale) for _, own, both in edges for s in both)
        given = [key for key in wanted if key[0] not in stale]
        circuit = Circuit([scale.bounds for _, scale in given], form.bounds.T.tolist())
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
        self.program, self.terms = (
            Program(circuit, -np.inf),
            [isinstance(key, int) for key in wires],
        )
        self.given = given
        self.reads, self.writes = (
            [rows.setdefault(key, len(rows)) for key in keys] for keys in (given, wires)
        )

    def __call__(self, known: Floats, theta: Floats) -> Floats:
        found = np.empty((len(self.writes), known.shape[1]))
        self.program(known[self.reads].T, theta, out=found.T)
        return found


class Jumps:
    """A round of jumps over the edges of a vine that need them."""

    def __init__(self, predictor: Predictor, density: Density, edges: list[_Edge]) -> None:
        self.edges, self.expand, self.weights = edges, density.expand, predictor.case_weights
        self.places = [place for edge in edges for place in edge.places]
        form, rows = cast(VineForm, predictor.form), dict[Any, int]()
        self.whole = _Sweep(form, rows, None)
        self.sweeps = [_Sweep(form, rows, edge.number) for edge in edges]
        self.inputs = [
            [rows[source, edge.form.family.scale] for source in form.wiring.dependent[edge.number]]
            for edge in edges
        ]
        self.size, odds = len(rows), predictor.scores(Scale.LOGIT)
        self.data = np.array(
            [convert(odds[:, j], Scale.LOGIT, scale) for j, scale in self.whole.given]
        )

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        density: Density,
        first: Floats,
        coordinates: Coordinates,
        rng: np.random.Generator,
        threads: int | None,
    ) -> Jumps | None:
        """Return the jumps of a static vine on exact cells, if any edge needs them."""
        form = predictor.form
        exact = predictor.margins.cells.exact.all() and not predictor.margins.sampled
        if (
            type(form) is not VineForm
            or predictor.dependence.specification
            or not predictor.dependence.static
            or not exact
        ):
            return None
        edges = []
        for k, edge in enumerate(form.wiring.structure.edges):
            own, places = form.wiring.forms[k], coordinates.blocks.get(str(edge), [])
            if len(places) == 3 and coordinates.known[places].all():
                indices = list(form.wiring.parameters[k])
                found = _Edge(k, own, places, indices, coordinates, predictor.case_weights)
                theta = density.expand(first)[0][indices]
                edges += [found] * np.allclose(found.parameters(first[None, places]), theta, 1e-9)
        if not edges:
            return None
        every = cls(predictor, density, edges)
        known = every._known(density.expand(first)[0])

        def rough(task: tuple[int, np.random.Generator]) -> bool:
            k, own = task
            below = form.wiring.structure.edges[edges[k].number].tree - 1
            return edges[k].adapt(
                first, known[every.inputs[k]].T, 2 * np.sqrt(below / predictor.nobs), own
            )

        needed = thread_map(rough, list(enumerate(rng.spawn(len(edges)))), threads)
        edges = [edge for edge, needs in zip(edges, needed, strict=True) if needs]
        return cls(predictor, density, edges) if edges else None

    def _known(self, theta: Floats) -> Floats:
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
        known = self._known(theta)
        for edge, sweep, inputs in zip(self.edges, self.sweeps, self.inputs, strict=True):
            points = np.vstack([new[edge.places], edge.proposal.draw(_TRIES, rng)])
            parameters, own, target = edge.target(points, known[inputs].T)
            chosen = np.argmax(target - edge.proposal.logpdf(points) + rng.gumbel(size=len(points)))
            if not chosen:
                continue
            trial = theta.copy()
            trial[edge.indices] = parameters[chosen]
            found = sweep(known, trial)
            change = (
                found[sweep.terms] - known[np.array(sweep.writes)[sweep.terms]]
            ) @ self.weights
            # The edge's own change has had its say already.
            if change.sum() - (own[chosen] - own[0]) > -rng.exponential():
                new[edge.places], theta, known[sweep.writes] = points[chosen], trial, found
        return new if (new != x).any() else None
