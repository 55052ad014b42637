"""Archimedean copulas, plain and nested."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from ..common.chains import Quality
from ..common.copula import Columns
from ..common.frames import Table, TableLike, Variables, check_variables, listed, plain
from ..common.given import Known
from ..common.observations import check_distinct, check_size
from ..common.space import Chart
from ..families.fitting import fit_pair
from ..families.pair import PairCopula
from ..families.parameter import Parameter
from ..families.registry import get_family
from ..families.rotation import Rotated
from ..families.sample import Column, Sample
from ..numerics.checks import check_choice
from ..numerics.jit.circuit import Circuit, Wire
from ..numerics.jit.expression import Expr
from ..numerics.jit.machine import Floats
from ..numerics.jit.net import Net
from ..numerics.jit.program import Program
from ..numerics.links import Link
from ..numerics.random import inside
from ..numerics.scales import Scale
from ..vines.edge import Edge
from . import frailty
from .base import Belief, Names, read_variables
from .generators import GENERATORS, Polynomial, log_sum, through_power
from .implicit import Depths, Implicit, log_dot

MOST_VARIABLES, MOST_DEPTH = 150, 50
_REASON = "its density takes too long"

POSITIVE = Parameter("theta", 0.0, math.inf, "()", Link.EXPM1, (1e-6, 1e4))
FROM_ONE = Parameter("theta", 1.0, math.inf, "[)", Link.EXP, (1.0, 1e4))
THETAS = {"clayton": POSITIVE, "gumbel": FROM_ONE, "frank": POSITIVE, "joe": FROM_ONE}
_RATIO = Parameter("ratio", 0.0, 1.0, "(]", Link.EXP, (1e-8, 1.0))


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


def _ratio(parent: Expr, child: Expr) -> Expr:
    return 1 - (child - parent) / child  # exactly 1 if they are equal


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
        polynomial = {len(slopes): net.sum(slopes)}
        for child in node.children:
            if depths.keys() & child.columns:
                ratio = net.parameter(child.index)
                t, inner = visit(child, net(_quotient, theta, ratio))
                lifted, base = net.several(generator.lift, 2, t, ratio)
                terms.append(lifted)
                polynomial = _multiply(net, polynomial, through_power(net, inner, base, ratio))
        return log_sum(net, terms), polynomial

    t, polynomial = visit(root, first)
    return generator.outer(net, t, first, polynomial)


def _multiply(net: Net, a: Polynomial, b: Polynomial) -> Polynomial:
    terms: dict[int, list[tuple[Wire, Wire]]] = {}
    for i, j in product(a, b):
        terms.setdefault(i + j, []).append((a[i], b[j]))
    return {order: log_dot(net, pairs) for order, pairs in terms.items()}


class _Tree(Implicit):
    _constraint = "A nested copula's parameter must be at least that of the one around it."

    def __init__(
        self,
        family: str,
        root: Node,
        names: Variables,
        labels: list[str],
        values: Any,
        survival: bool,
    ) -> None:
        self.family, self.survival, self._root = family, bool(survival), root
        self._beliefs = [Belief("tau", family)] + [Belief("beta", 1.0)] * (len(labels) - 1)
        super().__init__(names, dict.fromkeys(labels, THETAS[family]), values)

    def _partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        return nested_partial(net, self.family, self._root, net.parameter(0), depths, wrt)

    def _draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        pieces = (
            self.family == "clayton"
            and self._root.children
            and np.mean(1 / theta[..., :-1]) > frailty.MOST_PIECES
        )
        if known or smooth or pieces or not len(w):
            return super()._draw(w, theta, known, rng, threads)
        values, logs = np.broadcast_to(theta, (len(w), theta.shape[-1])).T, {}
        for node, parent in self._root.walk():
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


class Archimedean(_Tree):
    """An exchangeable Archimedean copula. The default prior is uniform on Kendall's tau.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        The generator.
    theta : float, optional
        Above 0 for Clayton and Frank, and from 1 for Gumbel and Joe; by default that of tau 0.3.
    dim : int, optional
        The number of variables, unless their names are given.
    variables : sequence, optional
        Their names.
    survival : bool
        Whether it is the copula of 1 - U, which swaps the tails.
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
        names = read_variables(dim, variables, MOST_VARIABLES, _REASON)
        values = PairCopula.from_tau(family, 0.3).parameters if theta is None else theta
        super().__init__(
            family, Node(0, tuple(range(len(names)))), names, ["theta"], values, survival
        )

    def _arguments(self) -> dict[str, Any]:
        return {"family": self.family, "survival": self.survival}


class Nested(_Tree):
    """A nested Archimedean copula, in which a tighter group has a larger parameter.

    Fits move each parameter as the ratio of its parent's to it, in (0, 1], so the nesting condition
    always holds. The default prior is uniform on those ratios, and on the root's Kendall's tau.

    Parameters
    ----------
    family : {"clayton", "gumbel"}
        The generator.
    tree : tuple
        ``(theta, members)``, where a member is a variable or another such tuple.
    variables : sequence, optional
        The names in the order of an array's columns; by default as the tree first mentions them.
    survival : bool
        Whether it is the copula of 1 - U.

    Examples
    --------
    >>> Nested("gumbel", (1.25, ["a", (2.0, ["b", "c"])])).parameter_names
    ['a,b,c:theta', 'b,c:theta']
    """

    def __init__(
        self, family: str, tree: Any, *, variables: Names = None, survival: bool = False
    ) -> None:
        check_choice(family, "nested family", ["clayton", "gumbel"])
        met = check_variables(_members(tree, 1))
        names = tuple(range(len(met))) if set(met) == set(range(len(met))) else met
        names = read_variables(
            None, names if variables is None else variables, MOST_VARIABLES, _REASON
        )
        if set(names) != set(met):
            raise ValueError(
                f"The tree holds {listed(met)}, but the variables are {listed(names)}."
            )
        values: list[Any] = []

        def read(branch: Any) -> Node:
            values.append(branch[0])
            index = len(values) - 1
            leaves = (names.index(m) for m in branch[1] if not _is_branch(m))
            return Node(index, tuple(leaves), tuple(map(read, filter(_is_branch, branch[1]))))

        root = read(tree)
        labels = [
            ",".join(Edge.shown(names[j]) for j in node.columns) + ":theta"
            for node, _ in root.walk()
        ]
        super().__init__(family, root, names, labels, values, survival)

    @classmethod
    def from_data(
        cls, u: TableLike, family: str = "gumbel", *, survival: bool = False, merge: float = 0.0
    ) -> Nested:
        """Estimate the tree and its parameters by recursive fitting (Okhrin, Okhrin and Schmid).

        Each step joins the two groups whose pair copula has the largest estimate. The new group is
        then represented by the larger of their two values, made uniform again. A `Model` of the
        result gives the joint maximum of the likelihood.

        Parameters
        ----------
        u : DataFrame or array
            Copula data.
        family, survival
            As for the constructor.
        merge : float
            A group whose parameter is within this of its parent's is dissolved into it.

        Returns
        -------
        Nested
        """
        table = Table.read(u).uniform()
        check_size(table)
        check_distinct(table)
        form = Rotated(get_family(check_choice(family, "nested family", ["clayton", "gumbel"])))
        x = 1 - table.values if survival else table.values
        ones = np.ones(len(table.values))
        groups: dict[int, tuple[Any, Floats]] = {j: (j, column) for j, column in enumerate(x.T)}

        @cache
        def estimate(pair: tuple[int, int]) -> float:
            first, second = (Column(groups[k][1], Scale.UNIFORM) for k in pair)
            sample = Sample(first, second, ones)
            return float(np.clip(fit_pair(form, sample).pair.parameters[0], *THETAS[family].search))

        while len(groups) > 1:
            theta = estimate(pair := max(combinations(groups, 2), key=estimate))
            key = max(groups) + 1
            members, columns = zip(*map(groups.pop, pair), strict=True)
            theta = min([theta, *(member[0] for member in members if _is_branch(member))])
            larger = np.maximum(*columns)
            groups[key] = (
                (theta, list(members)),
                inside(PairCopula(family, theta).cdf(larger, larger)),
            )

        def named(branch: Any) -> tuple[float, list[Any]]:
            members: list[Any] = []
            for member in branch[1]:
                inner = named(member) if _is_branch(member) else table.columns[member]
                members += (
                    inner[1] if _is_branch(member) and member[0] - branch[0] < merge else [inner]
                )
            return branch[0], members

        return cls(
            family, named(groups.popitem()[1][0]), variables=table.columns, survival=survival
        )

    @property
    def tree(self) -> tuple[float, list[Any]]:
        """The tree with its parameters, as the constructor takes it."""

        def branch(node: Node) -> tuple[float, list[Any]]:
            leaves = [self._variables[j] for j in node.leaves]
            return float(self._parameters[node.index]), [*leaves, *map(branch, node.children)]

        return branch(self._root)

    @cached_property
    def _chart(self) -> Chart:
        pairs = [(node.index, parent.index) for node, parent in self._root.walk() if parent]
        free = (THETAS[self.family], *[_RATIO] * len(pairs))
        to_free = Net(Circuit(self._bounds.T.tolist()))
        from_free = Net(Circuit([p.bounds for p in free]))
        thetas = {0: 0}
        for net in to_free, from_free:
            net.circuit.output(0)
        for child, parent in pairs:
            to_free.circuit.output(to_free(_ratio, parent, child))
            thetas[child] = from_free(_at_least, thetas[parent], child)
            from_free.circuit.output(thetas[child])
        return Chart(free, Program(to_free.circuit), Program(from_free.circuit))

    @property
    def _prologue(self) -> tuple[Program, list[Any]]:
        return self._chart.to_free, [parameter.bounds for parameter in self._chart.free]

    @property
    def _title(self) -> str:
        return f"Nested {'survival ' * self.survival}{self.family}"

    def _arguments(self) -> dict[str, Any]:
        return {"family": self.family, "tree": self.tree, "survival": self.survival}


def _at_least(parent: Expr, ratio: Expr) -> Expr:
    return parent + parent * (1 - ratio) / ratio  # rounding cannot take it below the parent


def _is_branch(member: Any) -> bool:
    return (
        isinstance(member, tuple | list)
        and len(member) == 2
        and isinstance(member[1], list | tuple)
    )


def _members(branch: Any, depth: int) -> list[Hashable]:
    if not _is_branch(branch) or len(branch[1]) < 2 or depth > MOST_DEPTH:
        raise ValueError(
            f"A tree is (theta, [two or more members]), at most {MOST_DEPTH} levels deep, "
            "as in (1.25, [0, (2.0, [1, 2])])."
        )
    return [
        v
        for m in branch[1]
        for v in (_members(m, depth + 1) if isinstance(m, tuple | list) else [plain(m)])
    ]
