"""A vine's recursions, written as calls in a circuit."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise

from ..bivariate.cells import Cell, wire_edge
from ..bivariate.rotation import Rotated
from ..compiler.circuit import Circuit, Reference, Wire
from ..compiler.scales import Signal
from ..multivariate.conditional.box_samplers import Narrow, Pattern, wire_in_turn
from .edge import Edge
from .structure import Structure, skeleton_of


class Wiring:
    """A structure with a family and a rotation on each edge.

    Conditional distributions are numbered as in `Skeleton`. An edge takes its
    parameters from its entry in ``sharing``, which is by default itself.
    """

    def __init__(
        self, structure: Structure, rotated_families: Sequence[Rotated], sharing: Sequence[int] = ()
    ) -> None:
        self.structure, self.rotated_families = structure, tuple(rotated_families)
        self.skeleton = skeleton_of(structure)
        sharing = sharing or range(len(rotated_families))
        self.owners = [k for k, owner in enumerate(sharing) if owner == k]
        ends = accumulate(
            (len(rotated_families[k].family.parameters) for k in self.owners), initial=0
        )
        indices = dict(zip(self.owners, (range(*pair) for pair in pairwise(ends)), strict=True))
        self.parameters: list[Sequence[int]] = [indices[owner] for owner in sharing]

    def owned(self) -> list[tuple[Edge, Rotated, Sequence[int]]]:
        """List the edges that share no other's parameters, with their families and positions."""
        return [
            (self.structure.edges[k], self.rotated_families[k], self.parameters[k])
            for k in self.owners
        ]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two columns that each edge joins."""
        column = {name: j for j, name in enumerate(self.structure.variables)}
        return [(column[edge.first], column[edge.second]) for edge in self.structure.edges]

    def sweep(
        self, circuit: Circuit, u: Sequence[Signal], own: Sequence[Reference] = ()
    ) -> tuple[list[list[Wire]], list[Signal]]:
        """Return each edge's terms of the log-density, and every conditional distribution.

        The entries of ``own``, if it has any, take the places of the circuit's parameters.
        """
        signals, terms = list(u), []
        edges = zip(self.rotated_families, self.skeleton.sources, self.parameters, strict=True)
        for rotated, (first, second), indices in edges:
            parameters = [own[k] for k in indices] if own else indices
            logpdf, h1, h2 = rotated.evaluate(circuit, signals[first], signals[second], parameters)
            terms.append(logpdf)
            signals += [h2, h1]
        return terms, signals

    def sweep_cells(self, circuit: Circuit, u: Sequence[Cell]) -> list[list[Wire]]:
        """Return each edge's terms, where each is conditioned on whole cells."""
        cells, terms = list(u), []
        edges = zip(self.rotated_families, self.skeleton.sources, self.parameters, strict=True)
        for rotated, (first, second), parameters in edges:
            own, *new = wire_edge(rotated, circuit, cells[first], cells[second], parameters)
            terms.append(own)
            cells += new
        return terms

    @cached_property
    def dependent(self) -> dict[int, tuple[int, int]]:
        """The edges that are not independent, with the distributions that they really read."""
        origins, found = list(range(self.structure.dim)), {}
        for k, (first, second) in enumerate(self.skeleton.sources):
            read = origins[first], origins[second]
            if not self.rotated_families[k].independent:
                found[k], read = read, (len(origins), len(origins) + 1)
            origins += read
        return found

    def closed(self, missing: Collection[int]) -> frozenset[int]:
        """Find the columns over whose intervals differences integrate exactly.

        They could be drawn last: their edges form a chain, and no other edge is conditioned on
        them. A ``missing`` one drops out with its edges, which may close others.
        """
        d, edges, closed = self.structure.dim, dict(self.dependent), set[int]()
        owners = list(range(d))
        for sources in self.skeleton.sources:
            owners += [owners[source] for source in sources]
        while True:
            readers = Counter(source for sources in edges.values() for source in sources)
            blocked = {owners[source] for source, count in readers.items() if count > 1}
            blocked |= {owners[d + ((source - d) ^ 1)] for source in readers if source >= d}
            if not (free := set(range(d)) - blocked - closed):
                return frozenset(closed)
            closed |= free
            gone = free.intersection(missing)
            edges = {k: e for k, e in edges.items() if gone.isdisjoint(owners[s] for s in e)}

    def rosenblatt(self, circuit: Circuit, u: Sequence[Signal]) -> list[Signal]:
        """Return each variable's distribution given those that are drawn before it."""
        signals, results = self.sweep(circuit, u)[1], list(u)
        for column, chain in self.chains(self.structure.order).items():
            for k, side in chain[-1:]:
                results[column] = signals[len(u) + 2 * k + side]
        return results

    def inverse(
        self,
        circuit: Circuit,
        w: Sequence[Signal],
        order: Sequence[Hashable],
        known: Collection[int] = (),
        narrow: Narrow | None = None,
        terms: list[Wire] | None = None,
    ) -> list[Signal]:
        """Draw the variables in ``order``. Where they are ``known``, ``w`` holds their values.

        ``narrow`` may change the level at which a variable is drawn. The known ones' conditional
        log-densities are added to ``terms``.
        """
        d, sources = self.structure.dim, self.skeleton.sources
        signals = dict(enumerate(w))

        def through(chain: list[tuple[int, int]], q: Signal) -> Signal:
            for k, side in chain:
                first, second = [q, signals[sources[k][1 - side]]][:: 1 - 2 * side]
                _, h1, h2 = self.rotated_families[k].evaluate(
                    circuit, first, second, self.parameters[k]
                )
                q = h1 if side else h2
            return q

        for column, chain in self.chains(order).items():
            p = w[column] if narrow is None else narrow(column, w[column], partial(through, chain))
            for k, side in reversed([] if column in known else chain):
                signals[d + 2 * k + side] = p
                partner = signals[sources[k][1 - side]]
                p = self.rotated_families[k].invert(
                    circuit, partner, p, self.parameters[k], side=2 - side
                )
            signals[column] = p
            for k, _ in chain:
                first, second = (signals[source] for source in sources[k])
                own, h1, h2 = self.rotated_families[k].evaluate(
                    circuit, first, second, self.parameters[k]
                )
                if terms is not None and column in known:
                    terms += own
                signals.setdefault(d + 2 * k, h2)
                signals.setdefault(d + 2 * k + 1, h1)
        return [signals[column] for column in range(d)]

    def wire_box_sampler(
        self,
        order: Sequence[Hashable],
        pattern: Pattern,
        points: bool,
        circuit: Circuit,
        columns: list[Signal],
    ) -> float:
        """Wire the program of `InTurn`."""

        def draw(w: list[Signal], narrow: Narrow, terms: list[Wire]) -> list[Signal]:
            return self.inverse(circuit, w, order, pattern.exact, narrow, terms)

        return wire_in_turn(circuit, columns, pattern, points, draw)

    def chains(self, order: Sequence[Hashable]) -> dict[int, list[tuple[int, int]]]:
        """For each column, list its edges to earlier variables, and its side in each."""
        rank = {variable: k for k, variable in enumerate(order)}
        columns = {variable: k for k, variable in enumerate(self.structure.variables)}
        chains: dict[int, list[tuple[int, int]]] = {columns[v]: [] for v in order}
        for k, edge in enumerate(self.structure.edges):
            side = int(rank[edge.second] > rank[edge.first])
            chains[columns[edge[side]]].append((k, side))
        return chains
