"""A vine without its parameter values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..bivariate.fitting import Fitted, fit_pair
from ..bivariate.pair import PairCopula, pair_record, rotated_of
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Sample
from ..compiler.circuit import Circuit, Wire
from ..compiler.program import Program
from ..compiler.scales import Scale, Signal
from ..multivariate.conditional import boxes
from ..multivariate.conditional.box_samplers import BoxSampler, InTurn, Pattern
from ..multivariate.spec import Columns, CopulaSpec, Drawer, Pair, Snap
from ..numerics.random import Seed
from ..numerics.ranks import medoid
from ..support.arrays import Floats
from ..tables.frames import Table
from .edge import Edge
from .sequential_fit import SequentialFit, report_warnings
from .structure import Structure
from .whole_steps import WholeSteps
from .wiring import Wiring


class VineSpec(CopulaSpec):
    """A structure with a family and a rotation on each edge.

    An edge takes its parameters from its entry in ``sharing``, which is by default itself.
    """

    takes_steps = True

    def __init__(
        self, structure: Structure, families: Sequence[Rotated], sharing: Sequence[int] = ()
    ) -> None:
        self.structure, self.wiring = structure, Wiring(structure, families, sharing)
        self.skeleton, self.sharing = self.wiring.skeleton, list(sharing or range(len(families)))
        specification = {
            f"{edge}:{parameter.name}": parameter
            for edge, rotated, _ in self.wiring.owned()
            for parameter in rotated.family.parameters
        }
        super().__init__(self.skeleton.variables, specification)

    def pair(self, k: int, theta: Floats) -> PairCopula:
        """Return the pair copula of the edge at position ``k``."""
        rotated = self.wiring.rotated_families[k]
        return PairCopula(rotated.family, theta[list(self.wiring.parameters[k])], rotated.rotation)

    def values_of(self, pairs: Sequence[PairCopula]) -> Floats:
        """Return the vector of parameters, from a pair copula for each edge."""
        return np.concatenate([[], *(pairs[k].parameters for k in self.wiring.owners)])

    def with_families(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        """Return a spec of the same kind with other trees or families."""
        return VineSpec(structure, families)

    def with_pairs(self, pairs: Sequence[PairCopula]) -> tuple[VineSpec, Floats]:
        """Return the spec and the parameters of these pair copulas on the same trees."""
        families = tuple(map(rotated_of, pairs))
        same = families == self.wiring.rotated_families
        return self if same else self.with_families(self.structure, families), self.values_of(pairs)

    def grow(
        self, sequential: SequentialFit, fit: Callable[[Edge, Sample], Fitted]
    ) -> dict[Edge, Fitted]:
        """Fit the trees one after another. Edges that share parameters share one estimate."""
        edges, found = self.structure.edges, {}
        owner = {edge: edges[k] for edge, k in zip(edges, self.sharing, strict=True)}
        shared: dict[Edge, Fitted] = {}
        for tree in self.structure.trees:
            for lender in dict.fromkeys(owner[edge] for edge in tree if owner[edge] != edge):
                shared[lender] = fit(lender, sequential.sample(lender))
            found.update(
                sequential.add(tree, lambda e, sample: shared.get(owner[e]) or fit(e, sample))
            )
        return found

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        return [term for terms in self.wiring.sweep(circuit, u)[0] for term in terms]

    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        return self.wiring.rosenblatt(circuit, u)

    def conditionals_program(self, sources: tuple[int, ...]) -> Program:
        """Return the program from copula data to some of the conditional distributions."""

        def wire(circuit: Circuit, u: list[Signal]) -> list[Signal]:
            signals = self.wiring.sweep(circuit, u)[1]
            return [signals[k] for k in sources]

        return self._map_program(sources, wire, Scale.UNIFORM, Scale.UNIFORM)

    def wire_inverse(self, circuit: Circuit, w: list[Signal], known: Columns) -> list[Signal]:
        return self.wiring.inverse(circuit, w, self.order_from(known) or [], known)

    def starts_with(self, known: Columns) -> bool:
        return self.order_from(known) is not None

    def order_from(self, known: Columns) -> list[Hashable] | None:
        """Return a sampling order that begins with these columns, if there is one."""
        if known not in self._orders:  # every step of every path asks
            self._orders[known] = self.skeleton.sampling_order({self.variables[k] for k in known})
        return self._orders[known]

    @cached_property
    def _orders(self) -> dict[Columns, list[Hashable] | None]:
        return {}

    @property
    def closed_cdf(self) -> bool:
        return self.dim == 2 and bool(self.structure.edges)

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        if self.closed_cdf:
            pair, in_order = self.pair(0, theta), self.structure.edges[0].first == self.variables[0]
            return (pair if in_order else pair.transpose()).cdf(u[:, 0], u[:, 1])
        return boxes.cdf(self.box_sampler, u, theta, draws, seed, threads)

    def order_for(self, pattern: Pattern) -> list[Hashable]:
        """Return a sampling order in which the columns that a box holds come early."""
        early = [self.variables[j] for j in pattern.exact + pattern.bounded]
        return self.skeleton.sampling_order((), early) or []

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        order = self.order_for(pattern)

        def program(points: bool) -> Program:
            wire = partial(self.wiring.wire_box_sampler, order, pattern, points)
            return self.program(("box", pattern, points), Scale.LOGIT, wire, width=3)

        return InTurn(program, pattern.drawn(list(map(self.variables.index, order))))

    def refitted(
        self, sequential: SequentialFit, fit: Callable[[Rotated, Edge, Sample], Fitted]
    ) -> tuple[VineSpec, Floats]:
        """Estimate each edge in turn, with its own family."""
        families = dict(zip(self.structure.edges, self.wiring.rotated_families, strict=True))
        found = self.grow(sequential, lambda edge, sample: fit(families[edge], edge, sample))
        report_warnings(found)
        return self.with_pairs([fitted.pair for fitted in found.values()])

    def estimated_on_cells(self, u: Table, theta: Floats) -> tuple[CopulaSpec, Floats]:
        table, weights = replace(u, columns=self.variables), np.ones(len(u.values))
        sequential = SequentialFit(table, weights, threads=1)
        return self.refitted(sequential, lambda rotated, _, sample: fit_pair(rotated, sample))

    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        spec, values = self.estimated_on_cells(Table(u, self.variables), theta)
        if spec is not self or self.likelihood is not self:
            return spec, values
        return self, max(values, theta, key=lambda x: self.logpdf_program()(u, x).sum())

    @property
    def held(self) -> str:
        edges = [str(edge) for edge, own, _ in self.wiring.owned() if own.family.unfitted]
        return f"the kernel copula of {'; '.join(edges)}" if edges else ""

    def reestimated(self, u: Table, theta: Floats, weights: Floats) -> CopulaSpec:
        def estimate(rotated: Rotated, edge: Edge, sample: Sample) -> Fitted:
            if (blank := rotated.family.unfitted) is None:
                return Fitted(self.pair(self.skeleton.position(edge), theta))
            return replace(fit_pair(Rotated(blank), sample), warning="")

        kept = weights > 0
        sequential = SequentialFit(u.take(kept), weights[kept], None, Scale.LOGIT)
        return self.refitted(sequential, estimate)[0]

    @property
    def construction(self) -> Wiring:
        return self.wiring

    def by_whole_steps(self, latent: Drawer, stepped: Collection[int], snap: Snap) -> Drawer:
        return WholeSteps(self, self.wiring, self.order_from, self.order_for, latent, stepped, snap)

    def blanket(self, column: int) -> Columns:
        name, edges = self.variables[column], self.structure.edges
        if any(name in edge.given for edge in edges):
            return super().blanket(column)
        used = {v for k in self.wiring.dependent if name in edges[k] for v in edges[k]}
        return frozenset(map(self.variables.index, used - {name}))

    def around(self, pair: Pair) -> tuple[CopulaSpec, list[int] | slice]:
        edges, wiring = self.structure.edges, self.wiring
        if (top := next((set(e) for e in edges if set(e[:2]) == set(pair)), None)) is None:
            return super().around(pair)
        inside = [k for k, edge in enumerate(edges) if top.issuperset(edge)]
        structure = Structure([edges[k] for k in inside], [v for v in self.variables if v in top])
        part = VineSpec(structure, [wiring.rotated_families[k] for k in inside])
        return part, [index for k in inside for index in wiring.parameters[k]]

    def as_pair(self, theta: Floats) -> PairCopula | None:
        return self.pair(0, theta) if self.closed_cdf else None

    def centre(self, draws: Floats) -> Floats | None:
        centre = draws.mean(axis=0)
        for _, rotated, indices in self.wiring.owned():
            family, own = rotated.family, draws[:, (columns := list(indices))]
            if family.by_tau and any(shape.prior != "nu" for shape in family.shapes):
                tau = family.tau_at(own)
                centre[columns] = own[medoid(np.column_stack([own, tau, tau, tau]))]
            elif columns:
                low, middle, high = np.quantile(own, [0.25, 0.5, 0.75], axis=0)
                mean = centre[columns]
                centre[columns] = np.where((low <= mean) & (mean <= high), mean, middle)
        return centre

    def signed_pairs(self) -> dict[str, Pair]:
        edges = (edge for edge, own, _ in self.wiring.owned() if own.family.signed)
        return {str(edge): (edge.first, edge.second) for edge in edges}

    def spikes(self, theta: Floats, rows: float) -> set[Hashable]:
        edges = self.wiring.owned()
        return {edge for edge, own, at in edges if own.family.spurious(theta[list(at)], rows)}

    @property
    def effective_parameters(self) -> float:
        return sum(rotated.family.effective_parameters for _, rotated, _ in self.wiring.owned())

    def description(self, theta: Floats) -> dict[str, Any]:
        position = {name: k for k, name in enumerate(self.variables)}
        edges = [
            {"edge": [position[v] for v in edge], **pair_record(self.pair(k, theta))}
            for k, edge in enumerate(self.structure.edges)
        ]
        return {
            "type": "Vine",
            "order": [position[v] for v in self.structure.order],
            "edges": edges,
        }
