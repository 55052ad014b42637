"""All the mixed derivatives of a function at once, through products and compositions.

A jet maps each set of columns to the log of the derivative in them; a missing set has derivative 0.
The work grows as 3**d, which is what limits the dimension of the copulas built this way.
"""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import chain, combinations, product

from ..compiler.circuit import Wire
from ..compiler.expression import Expr
from ..compiler.formulas.elementary import exp, log
from ..compiler.net import Net
from ..multivariate.spec import Columns
from .archimedean import Node, nested_partial
from .implicit import log_dot, log_dots, log_of

Jet = dict[Columns, Wire]
# For each column, a function g(u) of it: the wires of log(-log g) and of log(g').
Inner = dict[int, tuple[Wire, ...]]

MOST_VARIABLES = 7
REASON = "the work of its density triples with each one. Use a vine"
NONE: Columns = frozenset()


def subsets(columns: Iterable[int]) -> list[Columns]:
    """List every subset."""
    ordered = sorted(columns)
    return list(map(frozenset, chain(*(combinations(ordered, k) for k in range(len(ordered) + 1)))))


def power(depth: Expr, exponent: Expr) -> tuple[Expr, Expr]:
    """Return `Inner`'s two values for g(u) = u**exponent."""
    return depth + log(exponent), log(exponent) + (1 - exponent) * exp(depth)


def independent(net: Net, inner: Inner, wrt: Columns) -> Jet:
    """Return the jet of the product of the inner functions."""
    return {
        subset: net.sum(
            slope if j in subset else net(log_of, depth) for j, (depth, slope) in inner.items()
        )
        for subset in subsets(wrt & inner.keys())
    }


def archimedean(net: Net, family: str, theta: Wire, inner: Inner, wrt: Columns) -> Jet:
    """Return the jet of an Archimedean copula at the inner functions."""
    node = Node(0, tuple(inner))
    depths = {j: wires[0] for j, wires in inner.items()}
    return {
        subset: net.sum(
            [
                nested_partial(net, family, node, theta, depths, subset),
                *(inner[j][1] for j in sorted(subset)),
            ]
        )
        for subset in subsets(wrt & inner.keys())
    }


def multiply(net: Net, a: Jet, b: Jet) -> Jet:
    """Apply Leibniz's rule."""
    return log_dots(net, ((i | j, a[i], b[j]) for i, j in product(a, b) if i.isdisjoint(j)))


def compose(net: Net, outer: Callable[[int], Wire], jet: Jet, wrt: Columns) -> Wire:
    """Apply Faa di Bruno's formula; ``outer(k)`` is the log of the outer function's k-th slope."""

    @cache
    def derivative(order: int, columns: Columns) -> Wire:
        if not columns:
            return outer(order)
        blocks = [block | {min(columns)} for block in subsets(columns - {min(columns)})]
        return log_dot(
            net, ((jet[block], derivative(order + 1, columns - block)) for block in blocks)
        )

    return derivative(0, wrt)
