"""Trees as outlines: a node to a line, so that long names and many variables never collide."""

from collections import defaultdict
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..bivariate.pair import PairCopula, rotated_of
from ..copulas import Nested
from ..copulas.base import title_of
from ..support.checks import check_count
from ..vines.edge import Edge
from ..vines.vine import Vine, as_copula
from .style import BLUE, GREY, RED, axes, label
from .threads import one_at_a_time

_LINE = 0.24  # inches


class _Node(NamedTuple):
    text: str
    parent: int | None  # the line of its parent
    note: str = ""  # about the link to its parent
    tau: float = 0.0


def _draw(ax: Axes, nodes: list[_Node]) -> None:
    depths: list[int] = []
    for node in nodes:
        depths.append(0 if node.parent is None else depths[node.parent] + 1)
    step = min(0.045, 0.3 / max(*depths, 1))
    for line, (node, depth) in enumerate(zip(nodes, depths, strict=True)):
        colour = GREY if not node.tau else BLUE if node.tau > 0 else RED
        ax.plot(depth * step, line, "o", color="black", markersize=4, zorder=3, clip_on=False)
        ax.text(depth * step + 0.013, line, node.text, va="center", fontsize=9)
        ax.text(1, line, node.note, va="center", ha="right", fontsize=9, color=colour)
        if line % 2:
            ax.axhspan(line - 0.5, line + 0.5, color="0.96", zorder=0)
        if node.parent is not None:
            x = (depth - 1) * step
            ax.plot([x, x], [node.parent, line], color="0.7", linewidth=0.8)
            ax.plot(
                [x, x + step],
                [line, line],
                color=colour,
                linewidth=0.8 + 6 * abs(node.tau),
                solid_capstyle="butt",
            )
    ax.set(xlim=(-0.01, 1.01), ylim=(len(nodes) - 0.5, -0.5))
    ax.axis("off")


def _outline(vine: Vine, tree: list[Edge]) -> list[_Node]:
    below = {
        frozenset(edge): edge for edge in vine.structure.edges if edge.tree == tree[0].tree - 1
    }
    links = defaultdict(list)
    for edge in tree:
        a, b = (frozenset([variable, *edge.given]) for variable in edge[:2])
        links[a].append((b, edge))
        links[b].append((a, edge))

    def name(node: frozenset[Any]) -> str:
        if len(node) == 1:
            return label(*node)
        pair, given = (
            ", ".join(label(v, 20) for v in part) for part in (below[node][:2], below[node][2:])
        )
        return pair + (
            f" | {given}" if len(node) == 3 else f" | {len(node) - 2} more" if given else ""
        )

    nodes: list[_Node] = []
    stack: list[tuple[Any, int | None, Any]] = [
        (max(links, key=lambda node: len(links[node])), None, None)
    ]
    while stack:
        node, parent, link = stack.pop()
        pair = vine.pairs[link] if link else None
        note = "" if pair is None else f"{label(rotated_of(pair), 24)}   τ = {pair.tau:.2f}"
        nodes.append(_Node(name(node), parent, note, pair.tau if pair else 0.0))
        stack += [
            (other, len(nodes) - 1, edge) for other, edge in links[node][::-1] if edge is not link
        ]
    return nodes


@one_at_a_time
def trees(vine: Any, count: int = 3) -> Figure:
    """Draw a vine's first trees. Beside each node are the family and the tau of its link upward.

    Parameters
    ----------
    vine : Vine or fit
        The vine.
    count : int
        How many trees.

    Returns
    -------
    Figure
    """
    vine = as_copula(getattr(vine, "copula", vine))
    if not isinstance(vine, Vine) or not vine.structure.edges:
        raise ValueError("Only a vine with at least one tree has trees to draw.")
    outlines = [
        _outline(vine, tree) for tree in vine.structure.trees[: check_count(count, "count", 1)]
    ]
    heights = [len(nodes) for nodes in outlines]
    size = 9, _LINE * sum(heights) + 0.45 * len(heights)
    figure, grid = plt.subplots(
        len(heights), figsize=size, height_ratios=heights, squeeze=False, layout="constrained"
    )
    for k, (ax, nodes) in enumerate(zip(grid[:, 0], outlines, strict=True), 1):
        _draw(ax, nodes)
        ax.set_title(
            f"Tree {k} of {vine.structure.truncation}", loc="left", fontsize=10, fontweight="bold"
        )
    return figure


@one_at_a_time
def nested(copula: Any, ax: Axes | None = None) -> Axes:
    """Draw the tree of a nested Archimedean copula, with each group's parameter and tau.

    Parameters
    ----------
    copula : Nested or fit
        The copula.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    copula, nodes = getattr(copula, "copula", copula), list[_Node]()
    if not isinstance(copula, Nested):
        raise ValueError("Only a Nested copula has such a tree. For a vine, use plot.trees.")

    def add(branch: Any, parent: int | None) -> None:
        tau, line = PairCopula(copula.family, branch[0]).tau, len(nodes)
        nodes.append(_Node(f"θ = {branch[0]:.3g}", parent, f"τ = {tau:.2f}", tau))
        for member in branch[1]:
            if isinstance(member, tuple):
                add(member, line)
            else:
                nodes.append(_Node(label(member), line))

    add(copula.tree, None)
    _draw(ax := axes(ax, 7, _LINE * len(nodes) + 0.5), nodes)
    ax.set_title(f"{title_of(copula)} copula", loc="left", fontsize=10, fontweight="bold")
    return ax
