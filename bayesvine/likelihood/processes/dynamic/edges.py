"""A vine whose edges each follow the correlation of their own two inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import compress
from typing import Any

from ....bivariate.recursive_pair import RecursivePair
from ....compiler.circuit import Reference, Wire
from ....compiler.expression import Expr, maximum, minimum, sqrt
from ....compiler.scales import Scale, Signal
from ....support.arrays import Floats
from ....support.display import counted
from ....vines.edge import Edge
from ....vines.spec import VineSpec
from .recursion import Memory, RecursiveSpec

_MOST_NEWS = 30.0  # the most that a row's two squared scores can count for


class EdgeDynamics(IntEnum):
    """How an edge moves: not at all, only as its level drifts, or with each row too."""

    STILL = 0
    DRIFTS = 1
    REACTS = 2


def _news(z1: Expr, z2: Expr, anchor: Expr, direction: Expr) -> tuple[Expr, Expr, Expr]:
    size = (z1 * z1 + z2 * z2) / _MOST_NEWS
    weight = 1 / sqrt(1 + size * size)
    return weight * z1 * z1 - 1, weight * z2 * z2 - 1, weight * direction * z1 * z2 - anchor


def _correlation(anchor: Expr, *horizons: Expr) -> Expr:
    """Return the correlation in Q; each horizon has a reaction and then three sums."""
    q: list[Any] = [1.0, 1.0, anchor]
    for k in range(0, len(horizons), 4):
        q = [x + horizons[k] * past for x, past in zip(q, horizons[k + 1 : k + 4], strict=True)]
    return minimum(maximum(q[2] / sqrt(q[0] * q[1]), -1 + 1e-13), 1 - 1e-13)


class RecursiveVine(RecursiveSpec):
    """A vine with a `EdgeDynamics` for each edge, and a ``pool`` as in `Dynamic`."""

    static: VineSpec

    def __init__(
        self,
        static: VineSpec,
        dynamics: Sequence[int],
        pool: str,
        fixed: Sequence[float] | None,
        drift: float,
    ) -> None:
        self.dynamics, self.pool = tuple(map(EdgeDynamics, dynamics)), pool
        self.group_of = [
            {"all": "", "tree": f"tree {edge.tree}:", "edge": f"{edge}:"}[pool]
            if motion is EdgeDynamics.REACTS
            else None
            for edge, motion in zip(static.structure.edges, self.dynamics, strict=True)
        ]
        groups = [group for group in dict.fromkeys(self.group_of) if group is not None]
        super().__init__(static, groups, fixed, drift)

    def wire(self, memory: Memory, u: list[Signal]) -> tuple[list[Wire], list[Reference]]:
        signals, terms, parameters, wiring = list(u), [], list[Reference](), self.static.wiring
        for k, rotated in enumerate(wiring.rotated_families):
            pair = [signals[source] for source in wiring.skeleton.sources[k]]
            own = self._moved(memory, k, pair) if self.dynamics[k] else wiring.parameters[k]
            logpdf, h1, h2 = rotated.evaluate(memory.circuit, pair[0], pair[1], own)
            signals += [h2, h1]
            terms += logpdf
            parameters += own
        return terms, parameters

    def _moved(self, memory: Memory, k: int, pair: list[Signal]) -> Sequence[Reference]:
        net, rotated = memory.net, self.static.wiring.rotated_families[k]
        link = RecursivePair(rotated, memory.circuit, list(self.static.wiring.parameters[k]))
        scores = (signal.on(Scale.NORMAL) for signal in pair)
        news, wires = net.several(_news, 3, *scores, link.anchor, constants=[rotated.direction]), []
        for horizon in self.horizons(net, self.group_of[k]):
            wires += [horizon.reaction, *(memory.of(x, horizon) for x in news)]
        return link.at(net(_correlation, link.anchor, *wires))

    def tau_of(self, edge: Any) -> tuple[Sequence[int], Callable[[Floats], Floats]]:
        wiring, k = self.static.wiring, self.static.skeleton.position(edge)
        rotated = wiring.rotated_families[k]
        return wiring.parameters[k], lambda theta: rotated.direction * rotated.family.tau_at(theta)

    def moving_edges(self) -> list[Edge]:
        return list(compress(self.static.structure.edges, self.dynamics))

    def motion(self) -> dict[str, Any]:
        return {"paces": list(map(int, self.dynamics)), "pool": self.pool}

    def notes(self) -> list[str]:
        reacting, drifting = (
            self.dynamics.count(motion) for motion in (EdgeDynamics.REACTS, EdgeDynamics.DRIFTS)
        )
        if not reacting + drifting:
            return ["Dynamic: no edge shows any movement, so all stand still."]
        return [
            f"Dynamic: of {counted(len(self.dynamics), 'edge')}, {reacting} follow each row and "
            f"{drifting} only drift. The parameters are the long-run levels."
        ]
