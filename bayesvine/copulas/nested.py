"""Nested Archimedean copulas."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..bivariate.fitting import fit_pair
from ..bivariate.pair import PairCopula
from ..bivariate.registry import get_family
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Column, Sample
from ..compiler.circuit import Circuit
from ..compiler.expression import Expr
from ..compiler.links import Link
from ..compiler.net import Net
from ..compiler.program import Program
from ..compiler.scales import Scale
from ..numerics.parameter import Parameter
from ..numerics.parameter_space import ProgramBijector
from ..numerics.random import inside
from ..support.arrays import Floats
from ..support.checks import check_choice
from ..tables.frames import Table, TableLike, check_variables, listed, plain
from ..tables.observations import check_distinct, check_size
from ..vines.edge import Edge
from .archimedean import MOST_VARIABLES, REASON, THETAS, Node, TreeSpec
from .base import Names, read_variables
from .implicit import Implicit

MOST_DEPTH = 50
_RATIO = Parameter("ratio", 0.0, 1.0, "(]", Link.EXP, (1e-8, 1.0))


def _ratio(parent: Expr, child: Expr) -> Expr:
    return 1 - (child - parent) / child  # exactly 1 if they are equal


class _NestedSpec(TreeSpec):
    name = "Nested"

    @property
    def version(self) -> int:
        return 1 if self.family in ("clayton", "gumbel") else 2

    @cached_property
    def bijector(self) -> ProgramBijector:
        pairs = [(node.index, parent.index) for node, parent in self.root.walk() if parent]
        free = (THETAS[self.family], *[_RATIO] * len(pairs))
        to_free = Net(Circuit(self.bounds.T.tolist()))
        from_free = Net(Circuit([p.bounds for p in free]))
        thetas = {0: 0}
        for net in to_free, from_free:
            net.circuit.output(0)
        for child, parent in pairs:
            to_free.circuit.output(to_free(_ratio, parent, child))
            thetas[child] = from_free(_at_least, thetas[parent], child)
            from_free.circuit.output(thetas[child])
        return ProgramBijector(free, Program(to_free.circuit), Program(from_free.circuit))

    @property
    def prologue(self) -> tuple[Program, list[Any]]:
        return self.bijector.to_free, [parameter.bounds for parameter in self.bijector.free]

    @property
    def title(self) -> str:
        return f"Nested {'survival ' * self.survival}{self.family}"

    def _tree(self, node: Node, theta: Floats, names: Sequence[Any]) -> tuple[float, list[Any]]:
        inner = (self._tree(child, theta, names) for child in node.children)
        return float(theta[node.index]), [*(names[j] for j in node.leaves), *inner]

    def arguments(self, theta: Floats) -> dict[str, Any]:
        return self.settings | {"tree": self._tree(self.root, theta, self.variables)}

    def description(self, theta: Floats) -> dict[str, Any]:
        tree = self._tree(self.root, theta, range(self.dim))
        arguments = {"family": self.family, "tree": tree, "survival": self.survival}
        return {"type": self.name, "arguments": arguments}


class Nested(Implicit):
    """A nested Archimedean copula, in which a tighter group has a larger parameter.

    Fits move each parameter as the ratio of its parent's to it, in (0, 1], so the nesting condition
    always holds. The default prior is uniform on those ratios, and on the root's Kendall's tau.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        The generator.
    tree : tuple
        ``(theta, members)``, where a member is a variable or another such tuple.
    variables : sequence, optional
        The names in the order of an array's columns; by default as the tree first mentions them.
    survival : bool
        Whether it is the copula of 1 - U.

    References
    ----------
    Okhrin, O. (2010). Fitting high-dimensional copulae to data. SFB 649 Discussion Paper 2010-022,
    Humboldt-Universität zu Berlin.

    Examples
    --------
    >>> Nested("gumbel", (1.25, ["a", (2.0, ["b", "c"])])).parameter_names
    ['a,b,c:theta', 'b,c:theta']
    """

    def __init__(
        self, family: str, tree: Any, *, variables: Names = None, survival: bool = False
    ) -> None:
        check_choice(family, "nested family", THETAS)
        met = check_variables(_members(tree, 1))
        names = tuple(range(len(met))) if set(met) == set(range(len(met))) else met
        names = read_variables(
            None, names if variables is None else variables, MOST_VARIABLES, REASON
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
        self.family, self.survival = family, bool(survival)
        super().__init__(_NestedSpec(family, root, names, labels, self.survival), values)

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

        References
        ----------
        Okhrin, O., Okhrin, Y. and Schmid, W. (2013). On the structure and estimation of
        hierarchical Archimedean copulas. Journal of Econometrics 173, 189-204.
        """
        table = Table.read(u).uniform()
        check_size(table)
        check_distinct(table)
        rotated = Rotated(get_family(check_choice(family, "nested family", THETAS)))
        x = 1 - table.values if survival else table.values
        ones = np.ones(len(table.values))
        groups: dict[int, tuple[Any, Floats]] = {j: (j, column) for j, column in enumerate(x.T)}

        @cache
        def estimate(pair: tuple[int, int]) -> float:
            first, second = (Column(groups[k][1], Scale.UNIFORM) for k in pair)
            sample = Sample(first, second, ones)
            return float(
                np.clip(fit_pair(rotated, sample).pair.parameters[0], *THETAS[family].search)
            )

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
        return self._spec.arguments(self._parameters)["tree"]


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
