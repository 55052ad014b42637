"""Choose and estimate a vine."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..common.frames import Table, TableLike, listed
from ..common.messages import working
from ..common.observations import check_distinct, check_size
from ..families.base import Family
from ..families.fitting import Chooser, Fitted
from ..families.registry import PARAMETRIC, get_family
from ..numerics.checks import as_floats, check_choice, check_fraction
from ..numerics.jit.machine import Floats
from .edge import Edge
from .exhaustive import all_vines
from .growth import Growth, report_failures
from .structure import Structure, tree_count
from .trees import SHAPES
from .vine import Vine

Families = str | Family | Iterable[str | Family] | None


def select(
    u: TableLike,
    families: Families = None,
    structure: str | Structure = "rvine",
    criterion: str = "bic",
    truncation: int | str | None = None,
    *,
    tree_criterion: str = "tau",
    independence_test: float | None = None,
    method: str = "mle",
    weights: ArrayLike | None = None,
    first: Iterable[Hashable] = (),
    psi0: float = 0.9,
    threads: int | None = None,
    progress: bool = True,
) -> Vine:
    """Choose a vine's trees and pair copulas, and estimate it tree by tree.

    Parameters
    ----------
    u : DataFrame or array
        Copula data, rows by variables.
    families : str or sequence, optional
        The families to try, in every rotation. By default all but ``"kernel"``.
    structure : {"rvine", "cvine", "dvine", "exhaustive"} or Structure
        Maximum spanning trees; stars around the most dependent variable; a path through strongly
        dependent neighbours; the best by ``criterion`` of all vines on at most six variables; or
        these trees.
    criterion : {"bic", "aic", "mbicv"}
        What chooses among the families. mBICV adds a cost for dependence that grows with the tree.
    truncation : int or "auto", optional
        How many trees to fit. ``"auto"`` stops at the first that does not improve the criterion,
        or BIC if the criterion is AIC.
    tree_criterion : {"tau", "rho", "tail"}
        The strength of an edge: the size of Kendall's tau or Spearman's rho, or the largest
        empirical tail dependence of the four corners.
    independence_test : float, optional
        An edge is independent unless Kendall's test rejects that at this level, such as 0.05.
    method : {"mle", "itau"}
        Maximum likelihood; or inversion of tau, with any further shape by maximum likelihood.
    weights : array, optional
        A weight for each row. Only their ratios matter: criteria count sum(w)**2 / sum(w**2) rows.
    first : sequence, optional
        Variables that the vine must be able to start with, so that draws given them are exact.
    psi0 : float
        For mBICV, an edge of tree t is dependent with prior probability ``psi0**t``.
    threads : int, optional
        By default the number of cores. It does not change the result.
    progress : bool
        Whether to show progress on a long run.

    Returns
    -------
    Vine
    """
    table = Table.read(u)
    if isinstance(structure, Structure):
        table = table.matched(structure._variables)
        table = replace(table, columns=structure._variables)
    else:
        check_choice(structure, "structure", [*SHAPES, "exhaustive"])
    table, row_weights = _weighted(table.uniform(), weights)
    check_size(table)
    check_distinct(table)
    check_choice(tree_criterion, "tree_criterion", ["tau", "rho", "tail"])
    choose = chooser(families, criterion, independence_test, psi0, method)
    leading = frozenset([first] if isinstance(first, str) else first)
    if unknown := leading - set(table.columns):
        raise ValueError(
            f"first names {listed(unknown)}, but the columns are {listed(table.columns)}."
        )
    automatic = truncation == "auto"
    trees = tree_count(len(table.columns), None if automatic else truncation)
    growth = Growth(table, row_weights, threads)

    def gain(fitted: dict[Edge, Fitted], rule: Chooser = choose) -> float:
        return -sum(rule.score(f, row_weights.sum(), edge.tree) for edge, f in fitted.items())

    def worthless(tree: dict[Edge, Fitted]) -> bool:
        rule = replace(choose, criterion="bic") if criterion == "aic" else choose
        return automatic and gain(tree, rule) <= 0

    def starts_right(fitted: Iterable[Edge]) -> bool:
        return not leading or Structure(fitted, table.columns)._order_from(leading) is not None

    if structure == "exhaustive":
        ranked = sorted(all_vines(growth, choose, trees, progress), key=lambda f: -gain(f))
        fitted = next(filter(starts_right, ranked))
        for tree in range(1, trees + 1):
            if worthless({edge: f for edge, f in fitted.items() if edge.tree == tree}):
                fitted = {edge: f for edge, f in fitted.items() if edge.tree < tree}
    elif isinstance(structure, Structure):
        if not starts_right(structure.edges):
            raise ValueError(f"This structure cannot start with {listed(leading)}. Use 'rvine'.")
        given = structure.trees[:trees]
        fitted = _grow(growth, len(given), given.__getitem__, choose, worthless, progress)
    else:
        shape = SHAPES[structure]

        def propose(_: int) -> list[Edge]:
            return shape(growth.strengths(tree_criterion), leading)

        fitted = _grow(growth, trees, propose, choose, worthless, progress)
    report_failures(fitted)
    return Vine.from_edges({edge: f.pair for edge, f in fitted.items()}, table.columns)


def _grow(
    growth: Growth,
    trees: int,
    propose: Callable[[int], list[Edge]],
    choose: Chooser,
    worthless: Callable[[dict[Edge, Fitted]], bool],
    progress: bool,
) -> dict[Edge, Fitted]:
    fitted: dict[Edge, Fitted] = {}
    with working("Selecting a vine", trees, progress) as advance:
        for k in range(trees):
            tree = growth.add(propose(k), lambda edge, sample: choose(sample, edge.tree))
            if worthless(tree):
                break
            fitted |= tree
            advance()
    return fitted


def chooser(
    families: Families,
    criterion: str = "bic",
    independence_test: float | None = None,
    psi0: float = 0.9,
    method: str = "mle",
) -> Chooser:
    """Check `select`'s arguments about pair copulas."""
    names = PARAMETRIC if families is None else families
    kinds = tuple(map(get_family, [names] if isinstance(names, str | Family) else names))
    if not kinds:
        raise ValueError(f"There are no families to try. Choose from: {', '.join(PARAMETRIC)}.")
    if independence_test is not None:
        check_fraction(independence_test, "independence_test")
    check_choice(criterion, "criterion", ["aic", "bic", "mbicv"])
    by_tau = check_choice(method, "method", ["mle", "itau"]) == "itau"
    return Chooser(kinds, criterion, independence_test, check_fraction(psi0, "psi0"), by_tau)


def _weighted(table: Table, weights: Any) -> tuple[Table, Floats]:
    """Return the rows that count, and weights that add up to their effective number."""
    n = len(table.values)
    if weights is None:
        return table, np.ones(n)
    labelled = isinstance(weights, pd.Series) and table.index is not None
    if labelled and len(weights) == n and not weights.index.equals(table.index):
        raise ValueError(
            "The weights' index is not that of the rows. Align them, or pass an array."
        )
    w = as_floats(weights, "The weights")
    if w.shape != (n,):
        raise ValueError(f"There are {w.size} weights for {n} rows. Pass one for each row.")
    if (bad := np.flatnonzero(~(np.isfinite(w) & (w >= 0)))).size:
        raise ValueError(f"The weight of row {bad[0]} is {w[bad[0]]}. Weights must be 0 or more.")
    if not w.any():
        raise ValueError("All the weights are 0. Give some rows a positive weight.")
    kept = w[w > 0] / w.max()
    return Table(table.values[w > 0], table.columns), kept * kept.sum() / (kept @ kept)
