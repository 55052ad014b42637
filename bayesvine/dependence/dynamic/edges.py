"""A vine whose edges each follow the correlation of their own two inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import compress
from typing import Any

from ...families.moving import MovingPair
from ...numerics.arrays import Floats
from ...numerics.jit.circuit import Reference, Wire
from ...numerics.jit.expression import Expr, maximum, minimum, sqrt
from ...numerics.scales import Scale, Signal
from ...support.display import counted
from ...vines.edge import Edge
from ...vines.form import VineForm
from .recursion import Memory, MovingForm

_MOST_NEWS = 30.0  # the most that a row's two squared scores can count for


class Pace(IntEnum):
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


class MovingVine(MovingForm):
    """A vine with a `Pace` for each edge, and a ``pool`` as in `Dynamic`."""

    static: VineForm

    def __init__(
        self,
        static: VineForm,
        paces: Sequence[int],
        pool: str,
        fixed: Sequence[float] | None,
        drift: float,
    ) -> None:
        self.paces, self.pool = tuple(map(Pace, paces)), pool
        self.group_of = [
            {"all": "", "tree": f"tree {edge.tree}:", "edge": f"{edge}:"}[pool]
            if pace is Pace.REACTS
            else None
            for edge, pace in zip(static.structure.edges, self.paces, strict=True)
        ]
        groups = [group for group in dict.fromkeys(self.group_of) if group is not None]
        super().__init__(static, groups, fixed, drift)

    def wire(self, memory: Memory, u: list[Signal]) -> tuple[list[Wire], list[Reference]]:
        signals, terms, parameters, wiring = list(u), [], list[Reference](), self.static.wiring
        for k, form in enumerate(wiring.forms):
            pair = [signals[source] for source in wiring.skeleton.sources[k]]
            own = self._moved(memory, k, pair) if self.paces[k] else wiring.parameters[k]
            logpdf, h1, h2 = form.evaluate(memory.circuit, pair[0], pair[1], own)
            signals += [h2, h1]
            terms += logpdf
            parameters += own
        return terms, parameters

    def _moved(self, memory: Memory, k: int, pair: list[Signal]) -> Sequence[Reference]:
        net, form = memory.net, self.static.wiring.forms[k]
        link = MovingPair(form, memory.circuit, list(self.static.wiring.parameters[k]))
        scores = (signal.on(Scale.NORMAL) for signal in pair)
        news, wires = net.several(_news, 3, *scores, link.anchor, constants=[form.direction]), []
        for horizon in self.horizons(net, self.group_of[k]):
            wires += [horizon.reaction, *(memory.of(x, horizon) for x in news)]
        return link.at(net(_correlation, link.anchor, *wires))

    def tau_of(self, edge: Any) -> tuple[Sequence[int], Callable[[Floats], Floats]]:
        wiring, k = self.static.wiring, self.static.skeleton.position(edge)
        form = wiring.forms[k]
        return wiring.parameters[k], lambda theta: form.direction * form.family.tau_at(theta)

    def moving_edges(self) -> list[Edge]:
        return list(compress(self.static.structure.edges, self.paces))

    def motion(self) -> dict[str, Any]:
        return {"paces": list(map(int, self.paces)), "pool": self.pool}

    def notes(self) -> list[str]:
        reacting, drifting = (self.paces.count(pace) for pace in (Pace.REACTS, Pace.DRIFTS))
        if not reacting + drifting:
            return ["Dynamic: no edge shows any movement, so all stand still."]
        return [
            f"Dynamic: of {counted(len(self.paces), 'edge')}, {reacting} follow each row and "
            f"{drifting} only drift. The parameters are the long-run levels."
        ]
