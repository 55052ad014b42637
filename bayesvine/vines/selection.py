"""Choose and estimate a vine."""

from collections.abc import Iterable

import numpy as np

from ..common.frames import Table, TableLike
from ..common.messages import working
from ..common.observations import check_distinct, check_size
from ..families.fitting import Chooser, Fitted, fit_pair
from ..families.registry import FAMILIES, get_family
from ..families.sample import Sample
from ..numerics.checks import check_choice
from ..numerics.jit.machine import Floats
from .edge import Edge
from .growth import Growth, report_failures
from .structure import Structure, tree_count
from .trees import possible_edges, spanning_tree
from .vine import Vine


def select(
    u: TableLike,
    families: str | Iterable[str] | None = None,
    structure: str = "rvine",
    criterion: str = "bic",
    truncation: int | None = None,
    *,
    threads: int | None = None,
    progress: bool = True,
) -> Vine:
    """Choose a vine's trees and pair copulas, and estimate it tree by tree."""
    table = Table.read(u).uniform()
    check_size(table)
    check_distinct(table)
    check_choice(structure, "structure", ["rvine"])
    names = FAMILIES if families is None else [families] if isinstance(families, str) else families
    choose = Chooser(tuple(map(get_family, names)), check_choice(criterion, "criterion", ["aic", "bic"]))
    n, d = table.values.shape
    growth, trees = Growth(table, np.ones(n), threads), tree_count(d, truncation)
    with working("Selecting a vine", trees, progress) as advance:
        for _ in range(trees):
            strength = {edge: abs(growth.sample(edge).tau) for edge in possible_edges(growth)}
            growth.add(spanning_tree(strength), lambda edge, sample: choose(sample, edge.tree))
            advance()
    report_failures(growth.fitted)
    pairs = {edge: fitted.pair for edge, fitted in growth.fitted.items()}
    return Vine(Structure(pairs, table.columns), list(pairs.values()))


def fit_sequentially(vine: Vine, u: Floats) -> Vine:
    """Estimate a vine's parameters tree by tree, keeping its structure and families."""
    forms = dict(zip(vine.structure.edges, vine._wiring.forms, strict=True))
    growth = Growth(Table(u, vine._variables), np.ones(len(u)), threads=None)

    def fit(edge: Edge, sample: Sample) -> Fitted:
        return fit_pair(forms[edge], sample)

    for tree in vine.structure.trees:
        growth.add(tree, fit)
    return vine.with_parameters([x for f in growth.fitted.values() for x in f.pair.parameters])
