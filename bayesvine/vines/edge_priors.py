"""The priors of a vine's edges: for any edge, and bound to the edges of one vine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..multivariate.priors import pools
from ..multivariate.priors.laws import NU_PRIOR, SHAPE_LAWS, Beta, Normal, PriorLaw, tau_law
from ..multivariate.priors.prior import (
    Algebra,
    Coordinate,
    Dimension,
    ParameterPrior,
    Values,
    Variable,
)
from ..multivariate.priors.support import Support
from ..support.arrays import Floats
from ..support.display import some
from .coordinates import TauCoordinates
from .edge import Edge, edge_key
from .spec import VineSpec

RANGES = {"tau": Support(-1.0, 1.0), "nu": NU_PRIOR.support}  # over all families
SHAPES = "share", "delta", "reach", "balance"  # of the BB and Tawn families
RANGES |= dict.fromkeys(SHAPES, Support(0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Stated:
    """One entry of a user's prior.

    Attributes
    ----------
    typical
        Values that span nearly all of its mass.
    source
        The user's PyMC distribution. Without one it is a normal, which is cut to each edge's range.
    key
        What the user's mapping calls it.
    """

    law: PriorLaw
    typical: Floats
    source: Any = None
    key: Any = None


def entry_for(entries: Mapping[Any, Any], edge: Edge) -> Any:
    """Find what applies to an edge: its own entry, its tree's, that of all the rest, or None."""
    if not entries:
        return None
    return entries.get(edge_key(edge)) or entries.get(edge.tree) or entries.get(None)


@dataclass(frozen=True)
class EdgePriors:
    """The priors of all edges, whatever the trees and the families.

    Attributes
    ----------
    tau, nu
        By an edge's key, by the number of a tree, or under None for all the rest. An edge without
        an entry has the default law, unless one of the pools takes it.
    shrink, pooled
        Whether there is a pool of the taus beyond the first tree, and one of all the nus.
    shapes
        For some of the `SHAPES`, entries like those of ``tau``.
    """

    tau: Mapping[Any, Stated] = field(default_factory=dict)
    nu: Mapping[Any, Stated] = field(default_factory=dict)
    shrink: bool = False
    pooled: bool = False
    shapes: Mapping[str, Mapping[Any, Stated]] = field(default_factory=dict)

    def bind(self, spec: VineSpec, name: str = "theta") -> ParameterPrior:
        """Return the prior of one vine's parameters. Its variables' names begin with ``name``."""
        return _Binding(spec, name).build(self)


Piece = Callable[[Values, Algebra], Any]  # gives some coordinates


def _joined(pieces: list[Piece], order: Any = None) -> Piece:
    def vector(values: Values, algebra: Algebra) -> Any:
        whole = algebra.xp.concatenate([piece(values, algebra) for piece in pieces])
        return whole if order is None else whole[np.argsort(order)]

    return vector if len(pieces) > 1 else pieces[0]


class _Binding:
    """Collects the variables. ``which`` holds positions among the coordinates of one kind."""

    def __init__(self, spec: VineSpec, name: str) -> None:
        self.spec, self.name, self.bijector = spec, name, TauCoordinates(spec)
        self.variables: list[Variable] = []
        # For each coordinate with a law of its own: its variable, and its element of that.
        self.owners: dict[tuple[str, int], tuple[Variable, int]] = {}
        # For each variable with a start: the kind, which of them, and the map from those to it.
        self.guides: dict[str, tuple[str, Any, Callable[[Floats], Floats]]] = {}

    def build(self, priors: EdgePriors) -> ParameterPrior:
        bijector, guides = self.bijector, self.guides
        taus, nus = {"tau": priors.tau}, {"nu": priors.nu}
        pieces = self._assemble("tau", taus, self._shrunk if priors.shrink else self._flat)
        pieces += self._assemble("nu", nus, self._pooled if priors.pooled else self._nu)
        pieces += self._assemble("share", priors.shapes, partial(self._share, "share"))
        pieces += self._assemble("uniform", {}, partial(self._share, "uniform"))

        def vector(values: Values, algebra: Algebra) -> Any:
            return bijector.parameters(_joined(pieces)(values, algebra), algebra)

        def start(parameters: Floats) -> dict[str, Floats]:
            at = bijector.of(parameters)
            at["tau"] = np.clip(at["tau"], bijector.lower + 2e-3, bijector.upper - 2e-3)
            return {name: to(at[kind][which]) for name, (kind, which, to) in guides.items()}

        prior = ParameterPrior(tuple(self.variables), vector, start, bijector=bijector)
        return replace(prior, coordinates=self._coordinates(prior.slices))

    def _coordinates(self, slices: Mapping[str, slice]) -> tuple[Coordinate, ...]:
        indices, found = {edge: tuple(own) for edge, _, own in self.spec.wiring.owned()}, []
        for kind, labels in self.bijector.labels.items():
            for k, (edge, _) in enumerate(labels):
                variable, j = self.owners.get((kind, k), (None, 0))
                law = variable.law.element(j) if variable else None
                place = slices[variable.name].start + j if variable else None
                found.append(Coordinate(edge, indices[edge], self._range(kind, k), law, place))
        return tuple(found)

    def _range(self, kind: str, which: Any) -> Support:
        if kind == "tau":
            return Support(self.bijector.lower[which], self.bijector.upper[which])
        return SHAPE_LAWS[kind].support

    def _edges(self, kind: str, which: Any) -> list[str]:
        return [str(self.bijector.labels[kind][k][0]) for k in which]

    def _dimension(self, name: str, kind: str, which: Any) -> Dimension:
        return Dimension(f"{name}_edge", self._edges(kind, which))

    def _own(self, variable: Variable, kind: str, which: Any, to_start: Any = None) -> Piece:
        """Add a variable whose elements are coordinates themselves."""
        self.variables.append(variable)
        self.owners |= {(kind, int(k)): (variable, j) for j, k in enumerate(which)}
        if to_start is not None:
            self.guides[variable.name] = kind, which, to_start
        return lambda values, _: values[variable.name]

    def _assemble(
        self, kind: str, stated: Mapping[str, Mapping[Any, Stated]], usual: Any
    ) -> list[Piece]:
        """Make one variable for the edges of each entry, and one for the rest.

        ``stated`` holds the entries by the name of the coordinate.
        """
        labels = [(edge, name.removeprefix("shape ")) for edge, name in self.bijector.labels[kind]]
        for name, own in stated.items():
            edges = [edge for edge, other in labels if other == name]
            known = {None, *map(edge_key, edges), *(edge.tree for edge in edges)}
            for key in (key for key in own if key not in known):
                raise ValueError(
                    f"The prior names {own[key].key!r}, but no edge or tree of that name has a "
                    f"{name}. Trees count from 1. Remove the entry."
                )
        entries = [entry_for(stated.get(name, {}), edge) for edge, name in labels]
        pieces, order = list[Piece](), []
        for entry in dict.fromkeys(entries):
            which = np.flatnonzero([own is entry for own in entries])
            name = f"{self.name}_{kind}"
            if entry is None:
                pieces.append(usual(name, which))
            else:
                name = f"{self.name}_{labels[which[0]][1]}_{len(pieces) + 1}"
                pieces.append(self._stated(name, kind, entry, which))
            order += which.tolist()
        return [_joined(pieces, order)] if pieces else []

    def _stated(self, name: str, kind: str, entry: Stated, which: Any) -> Piece:
        axis, allowed, law = self._dimension(name, kind, which), self._range(kind, which), entry.law
        if isinstance(law, Normal) and entry.source is None:
            text = f"Normal({law.mean:g}, {law.sd:g}), cut to the range, for {some(axis.labels)}"
            lower = np.broadcast_to(allowed.lower, len(which)).copy()
            most = 0.98 if kind == "share" else 40
            cut = Variable(name, replace(law, lower=lower, upper=allowed.upper), text, (axis,))
            return self._own(cut, kind, which, lambda x: np.clip(x, lower + 1e-3, most))
        what = self.bijector.labels[kind][which[0]][1].removeprefix("shape ")
        for k, edge in zip(which, axis.labels, strict=True):
            if not (own := self._range(kind, k)).contains(entry.typical).all():
                raise ValueError(
                    f"The prior of {what} on edge {edge} reaches outside [{own.lower:g}, "
                    f"{own.upper:g}]. Cut it with pm.Truncated.dist, or pass (mean, sd)."
                )
        # Start at the prior's draw nearest to the data. Its middle may lie in a gap of the support,
        # or too far off for a jump's proposal to adapt.
        inner = np.sort(entry.typical, axis=None)[20:-20]

        def nearest(x: Floats) -> Floats:
            return inner[np.abs(inner - x[:, None]).argmin(axis=1)]

        variable = Variable(name, law, None, (axis,), source=entry.source)
        return self._own(variable, kind, which, nearest)

    def _flat(self, name: str, which: Any) -> Piece:
        axis, ends = self._dimension(name, "tau", which), self._range("tau", which)
        text = f"uniform on Kendall's tau over the family's range, for {some(axis.labels)}"
        variable = Variable(name, tau_law(ends.lower, ends.upper), text, (axis,))
        return self._own(variable, "tau", which, np.asarray)

    def _nu(self, name: str, which: Any) -> Piece:
        axis = self._dimension(name, "nu", which)
        text = f"nu - 2 is {NU_PRIOR}, for {some(axis.labels)}"
        return self._own(Variable(f"{name}_excess", NU_PRIOR, text, (axis,)), "nu", which, _excess)

    def _share(self, kind: str, name: str, which: Any) -> Piece:
        labels, law = (self.bijector.labels[kind][k] for k in which), cast(Beta, SHAPE_LAWS[kind])
        names = [f"{edge}:{shape.removeprefix('shape ')}" for edge, shape in labels]
        text = f"Beta({law.a:g}, {law.b:g}) for {some(names)}"
        variable = Variable(name, law, text, (Dimension(f"{name}_label", names),))
        return self._own(variable, kind, which, lambda x: np.clip(x, 0.02, 0.98))

    def _shrunk(self, name: str, which: Any) -> Piece:
        trees = np.array([self.bijector.labels["tau"][k][0].tree for k in which])
        low, high = which[trees == 1], which[trees > 1]
        if not len(high):
            return self._flat(name, which)
        pieces = [self._flat(f"{name}_first", low)] if len(low) else []
        second, decay = parents = f"{self.name}_shrink_scale", f"{self.name}_shrink_decay"
        ends = self._range("tau", high)
        axis = self._dimension(depth := f"{name}_depth", "tau", high)
        law = pools.Depth(trees[trees > 1], ends.lower, ends.upper, parents)
        texts = (
            "LogNormal(log 0.1, 0.5), the scale of tau in tree 2",
            f"{pools.SHRINK_DECAY}; tree t has that scale / (t - 1)**decay",
            f"whatever makes tau Cauchy about 0, cut to its range, for {some(axis.labels)}",
        )
        self.variables += [
            Variable(second, pools.SHRINK_SCALE, texts[0], spread=True),
            Variable(decay, pools.SHRINK_DECAY, texts[1]),
            Variable(depth, law, texts[2], (axis,)),
        ]
        guess = pools.tree_scale(law.trees, 0.1, 2 / 3)
        self.guides[depth] = "tau", high, lambda x: pools.depth_of(x, guess, law.least, law.most)
        pieces.append(lambda v, algebra: law.taus(v[depth], v[second], v[decay], algebra))
        every = self._dimension(name, "tau", which)
        return lambda v, algebra: algebra.named(name, _joined(pieces)(v, algebra), every)

    def _pooled(self, name: str, which: Any) -> Piece:
        axis = self._dimension(name, "nu", which)
        centre, spread, unit = (f"{name}_{part}" for part in ("centre", "spread", "unit"))
        texts = (
            f"{pools.NU_CENTRE}, the median of nu - 2",
            f"{pools.NU_SPREAD}, the standard deviation of log(nu - 2)",
            f"Normal(0, 1), the standardised log(nu - 2) of {some(axis.labels)}",
        )
        self.variables += [
            Variable(centre, pools.NU_CENTRE, texts[0]),
            Variable(spread, pools.NU_SPREAD, texts[1], spread=True),
            Variable(unit, Normal(), texts[2], (axis,)),
        ]
        self.guides[centre] = "nu", which, lambda nu: _excess(np.median(nu))
        return lambda v, algebra: NU_PRIOR.lower + v[centre] * algebra.xp.exp(v[spread] * v[unit])


def _excess(nu: Any) -> Floats:
    return np.clip(nu - NU_PRIOR.lower, 0.5, 40)
