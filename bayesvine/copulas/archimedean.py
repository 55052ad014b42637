"""Archimedean copulas."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bivariate.pair import PairCopula
from ..bivariate.registry import get_family
from ..bivariate.rotation import Rotated
from ..compiler.circuit import Circuit, Wire
from ..compiler.expression import Expr
from ..compiler.links import Link
from ..compiler.net import Net
from ..compiler.scales import Signal
from ..multivariate.conditional.hmc import Quality
from ..multivariate.spec import Columns
from ..numerics.parameter import Parameter
from ..numerics.random import Seed, inside
from ..support.arrays import Floats
from ..support.checks import as_floats, check_choice
from ..tables.conditions import Known
from ..tables.frames import Variables
from ..vines.spec import VineSpec
from ..vines.structure import Structure
from . import frailty
from .base import Names, ParametricSpec, read_variables
from .generators import GENERATORS, Polynomial, log_sum, through_power
from .implicit import Depths, Implicit, ImplicitSpec
from .negative_clayton import NegativeClayton
from .prior import FLAT, ByTau

MOST_VARIABLES = 150
REASON = "its density takes too long. Use a vine"

POSITIVE = Parameter("theta", 0.0, math.inf, "()", Link.EXPM1, (1e-6, 1e4))
FROM_ONE = Parameter("theta", 1.0, math.inf, "[)", Link.EXP, (1.0, 1e4))
THETAS = {"clayton": POSITIVE, "gumbel": FROM_ONE, "frank": POSITIVE, "joe": FROM_ONE}


@dataclass(frozen=True)
class Node:
    """A generator: the position of its parameter, its own columns, and its children."""

    index: int
    leaves: tuple[int, ...]
    children: tuple[Node, ...] = ()

    @property
    def columns(self) -> list[int]:
        """Every column below it."""
        return sorted([*self.leaves, *(j for child in self.children for j in child.columns)])

    def walk(self, parent: Node | None = None) -> list[tuple[Node, Node | None]]:
        """List it and all below it, each with its parent, in the order of the parameters."""
        return [(self, parent), *(pair for child in self.children for pair in child.walk(self))]


def _quotient(a: Expr, b: Expr) -> Expr:
    return a / b


def nested_partial(
    net: Net, family: str, root: Node, first: Wire, depths: Depths, wrt: Columns
) -> Wire:
    """Return the log of a mixed derivative. A child's parameter is its parent's over a ratio."""
    generator: Any = GENERATORS[family]

    def visit(node: Node, theta: Wire) -> tuple[Wire, Polynomial]:
        leaves = {
            j: net.several(generator.leaf, 2, depths[j], theta) for j in node.leaves if j in depths
        }
        terms = [t for t, _ in leaves.values()]
        slopes = [leaves[j][1] for j in leaves if j in wrt]
        polynomial = generator.of_leaves(net, len(slopes), net.sum(slopes))
        for child in node.children:
            if depths.keys() & child.columns:
                ratio = net.parameter(child.index)
                t, inner = visit(child, own := net(_quotient, theta, ratio))
                lifted, *scales = net.several(generator.lift, 3, t, own, ratio)
                terms.append(lifted)
                inner = through_power(net, inner, ratio, *scales)
                polynomial = generator.multiply(net, polynomial, inner)
        return log_sum(net, terms), polynomial

    t, polynomial = visit(root, first)
    return generator.outer(net, t, first, polynomial)


class TreeSpec(ImplicitSpec):
    """Generators of one family, one inside another. A lone one is the exchangeable copula."""

    name = "Archimedean"
    constraint = "A nested copula's parameter must be at least that of the one around it."

    def __init__(
        self, family: str, root: Node, names: Variables, labels: list[str], survival: bool
    ) -> None:
        self.family, self.survival, self.root = family, survival, root
        self.settings = {"family": family, "survival": survival}
        self.laws = [ByTau(family)] + [FLAT] * (len(labels) - 1)
        super().__init__(names, dict.fromkeys(labels, THETAS[family]))

    def log_partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        return nested_partial(net, self.family, self.root, net.parameter(0), depths, wrt)

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        direct = not self.root.children or frailty.can_nest(self.family, theta)
        if known or smooth or not direct or not len(w):
            return super().draw(w, theta, known, rng, threads)
        values, logs = np.broadcast_to(theta, (len(w), theta.shape[-1])).T, {}
        for node, parent in self.root.walk():
            own = values[node.index]
            if parent is None:
                logs[0] = frailty.root_frailty(self.family, own, rng)
            else:
                logs[node.index] = frailty.child_frailty(
                    self.family, logs[parent.index], values[parent.index] / own, rng
                )
            for j in node.leaves:
                t = np.log(-np.log(w[:, j])) - logs[node.index]
                log_u = frailty.generator_program(self.family)(
                    np.array([t, own]).T, threads=threads
                )[:, 0]
                w[:, j] = -np.expm1(log_u) if self.survival else np.exp(log_u)
        inside(w)
        return Quality()


class _FrankPair(ParametricSpec):
    """Frank's generator needs a positive theta for its logarithms. The pair family does not."""

    name, closed_cdf = "Archimedean", True

    def __init__(self, names: Variables, survival: bool) -> None:
        self.settings = {"family": "frank", "survival": survival}
        self.laws = [ByTau("frank", signed=True)]
        self._pair = VineSpec(Structure.dvine(2), [Rotated(get_family("frank"))])
        super().__init__(names, {"theta": get_family("frank").parameters[0]})

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        return self._pair.wire_logpdf(circuit, u)

    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        return self._pair.wire_rosenblatt(circuit, u)

    def wire_inverse(self, circuit: Circuit, w: list[Signal], known: Columns) -> list[Signal]:
        return self._pair.wire_inverse(circuit, w, known)

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        return self._pair.cdf(u, theta, draws, seed, threads)


class Archimedean(Implicit):
    """An exchangeable Archimedean copula. The default prior is uniform on Kendall's tau.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        The generator.
    theta : float, optional
        Above 0 for Clayton and Frank, and from 1 for Gumbel and Joe; by default that of tau 0.3.
        Frank's may have either sign if there are two variables. Clayton's may be negative, down to
        -1 / (d - 1), where the copula is singular and its density is 0. That copula rules out the
        lower corner, a fit of it keeps the sign, and the default prior is uniform on theta.
    dim : int, optional
        The number of variables, unless their names are given.
    variables : sequence, optional
        Their names.
    survival : bool
        Whether it is the copula of 1 - U, which swaps the tails.

    References
    ----------
    McNeil, A. J. and Nešlehová, J. (2009). Multivariate Archimedean copulas, d-monotone functions
    and l1-norm symmetric distributions. Annals of Statistics 37, 3059-3097.
    """

    def __init__(
        self,
        family: str,
        theta: float | None = None,
        *,
        dim: int | None = None,
        variables: Names = None,
        survival: bool = False,
    ) -> None:
        check_choice(family, "Archimedean family", GENERATORS)
        names = read_variables(dim, variables, MOST_VARIABLES, REASON)
        values = PairCopula.from_tau(family, 0.3).parameters if theta is None else theta
        self.family, self.survival = family, bool(survival)
        spec: ParametricSpec
        if family == "frank" and len(names) == 2:
            spec = _FrankPair(names, self.survival)
        elif family == "clayton" and np.any(as_floats(values, "theta") < 0):
            spec = NegativeClayton(names, self.survival)
        else:
            spec = TreeSpec(
                family, Node(0, tuple(range(len(names)))), names, ["theta"], self.survival
            )
        super().__init__(spec, values)
