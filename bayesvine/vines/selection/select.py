"""Choose and estimate a vine."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...bivariate.fitting import Chooser, Fitted
from ...bivariate.sample import Sample
from ...multivariate.copula import spec_of
from ...support.arrays import Floats
from ...support.checks import check_choice
from ...support.filters import keeping_filters
from ...support.messages import DataWarning, unused, warn, working
from ...tables.cells import CellTable, ranked_cells
from ...tables.frames import Table, TableLike, listed
from ...tables.observations import check_distinct, check_size
from ...tables.weights import read_row_weights
from ..criteria import Criterion, check_criterion
from ..edge import Edge
from ..sequential_fit import EdgeScorer, SequentialFit, report_failures
from ..structure import Structure, skeleton_of, starting_with
from ..trees import SHAPES
from ..vine import Vine
from .exhaustive import all_vines
from .options import PSI0, Families, SelectionOptions

_ROWS_PER_COLUMN = 3  # with fewer, the usual criteria keep edges that are only noise


@keeping_filters
def select(
    u: TableLike,
    families: Families = None,
    structure: str | Structure = "rvine",
    criterion: str = "bic",
    truncation: int | str | None = None,
    *,
    tree_criterion: Criterion = "tau",
    independence_test: float | None = None,
    method: str = "mle",
    weights: ArrayLike | None = None,
    first: Iterable[Hashable] = (),
    rotations: bool = True,
    psi0: float = PSI0,
    discrete: Iterable[Hashable] = (),
    censored: Mapping[Hashable, Any] | None = None,
    missing: str = "error",
    threads: int | None = None,
    progress: bool = True,
) -> Vine:
    """Choose a vine's trees and pair copulas, and estimate it tree by tree.

    Parameters
    ----------
    u : DataFrame or array
        Copula data, rows by variables.
    families : str or sequence, optional
        The families to try. By default all but ``"kernel"``.
    structure : {"rvine", "cvine", "dvine", "exhaustive"} or Structure
        Maximum spanning trees; stars around the most dependent variable; a path through strongly
        dependent neighbours; the best by ``criterion`` of all vines on at most six variables; or
        these trees.
    criterion : {"bic", "aic", "mbicv"}
        What chooses among the families. mBICV adds a cost for dependence that grows with the tree.
    truncation : int or "auto", optional
        How many trees to fit. ``"auto"`` stops at the first that does not improve the criterion,
        or BIC if the criterion is AIC.
    tree_criterion : {"tau", "rho", "tail", "nu"} or function
        The strength of an edge: the size of Kendall's tau or Spearman's rho; the largest empirical
        tail dependence of the four corners; or 1 / nu of a Student copula, so that the fewest
        degrees of freedom come first. A function ``f(first, second)`` takes the edge's two columns
        of copula data and returns a number, larger for a stronger edge; its sign is kept. It gets
        ``weights=`` too if the rows have them, and for an interval cell a point inside it.
    independence_test : float, optional
        An edge is independent unless Kendall's test rejects that at this level, such as 0.05.
    method : {"mle", "itau"}
        Maximum likelihood; or inversion of tau, with any further shape by maximum likelihood.
    weights : array, optional
        A weight for each row. Only their ratios matter: criteria count sum(w)**2 / sum(w**2) rows.
    first : sequence, optional
        Variables that must come first in the sampling order, so that draws given them are exact.
    rotations : bool
        Whether to try each family in every rotation, or only as it stands.
    psi0 : float
        For mBICV, an edge of tree t is dependent with prior probability ``psi0**t``.
    discrete, censored : optional
        As for `Model`. These columns, with booleans and ordered categories, may have any scale:
        they are ranked here, each discrete value with its whole step.
    missing : {"error", "impute"}
        Whether NaN is refused, or each edge is scored on the rows that have its variables. If
        other columns decide what is missing, ranks of the rest are biased: then use `Model`.
    threads : int, optional
        By default the number of cores. It does not change the result.
    progress : bool
        Whether to show progress on a long run.

    Returns
    -------
    Vine

    References
    ----------
    Dißmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. Computational Statistics and Data
    Analysis 59, 52-69.

    Nagler, T., Bumann, C. and Czado, C. (2019). Model selection in sparse high-dimensional vine
    copula models with application to portfolio risk. Journal of Multivariate Analysis.

    Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model selection with
    large model spaces. Biometrika 95, 759-771.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("clayton", 3.0, rotation=180).simulate(1000, seed=1)
    >>> pair = bv.select(u, ["gaussian", "clayton", "frank"]).pairs[0, 1]
    >>> pair.family, pair.rotation, round(pair.tau, 1)
    ('clayton', 180, 0.6)
    """
    options = SelectionOptions(
        families,
        structure,
        criterion,
        truncation,
        tree_criterion,
        independence_test,
        method,
        weights,
        first,
        rotations,
        psi0,
        discrete,
        censored,
        missing,
        threads,
        progress,
    )
    return select_vine(u, options)


def select_vine(u: TableLike, options: SelectionOptions, scorer: EdgeScorer | None = None) -> Vine:
    """See `select`. The ``scorer`` says how an edge is seen, if not as the same in every row."""
    table, structure, tree_criterion = Table.read(u), options.structure, options.tree_criterion
    censored, missing, progress = options.censored, options.missing, options.progress
    if isinstance(structure, Structure):
        table = table.matched(tuple(structure.variables))
        table = replace(table, columns=tuple(structure.variables))
    else:
        check_choice(structure, "structure", [*SHAPES, "exhaustive"])
    discrete = (options.discrete,) if isinstance(options.discrete, str) else tuple(options.discrete)
    imputes = check_choice(missing, "missing", ["error", "impute"]) == "impute"
    if discrete or censored is not None or imputes or table.categories:
        table = ranked_cells(table, discrete, censored, missing)
    table, row_weights = _weighted(table.uniform(), options.weights)
    # Cells were checked as they were read, and in one group of a table they may all be alike.
    check_size(table, constants=isinstance(table, CellTable) and options.weights is None)
    if not isinstance(table, CellTable):
        check_distinct(table)
    elif options.method == "itau":
        unused("method='itau'", "with interval cells, whose ties bias Kendall's tau")
        options = replace(options, method="mle")
    check_criterion(tree_criterion)
    choose = _for_scarce_rows(options.chooser, row_weights.sum(), len(table.columns))
    scorer = scorer or EdgeScorer()
    fit = partial(scorer.fit, choose=choose)
    if tree_criterion != "tau" and structure not in tuple(SHAPES):
        unused("tree_criterion", "where the trees are given or searched exhaustively")
    unordered, first = isinstance(options.first, Set), list(options.leading)
    leading = frozenset(first)
    if unknown := leading - set(table.columns):
        raise ValueError(
            f"first names {listed(unknown)}, but the columns are {listed(table.columns)}."
        )
    automatic, trees = options.truncation == "auto", options.trees(len(table.columns))
    sequential = SequentialFit(table, row_weights, options.threads)

    def gain(fitted: dict[Edge, Fitted], rule: Chooser = choose) -> float:
        return -sum(rule.score(f, row_weights.sum(), edge.tree) for edge, f in fitted.items())

    def worthless(tree: dict[Edge, Fitted]) -> bool:
        rule = replace(choose, criterion="bic") if options.criterion == "aic" else choose
        return automatic and gain(tree, rule) <= 0

    def starts_right(fitted: Iterable[Edge]) -> bool:
        return not leading or bool(
            skeleton_of(Structure(fitted, table.columns)).sampling_order(leading)
        )

    if structure == "exhaustive":
        ranked = sorted(all_vines(sequential, fit, trees, progress), key=lambda f: -gain(f))
        fitted = next(filter(starts_right, ranked))
        for tree in range(1, trees + 1):
            if worthless({edge: f for edge, f in fitted.items() if edge.tree == tree}):
                fitted = {edge: f for edge, f in fitted.items() if edge.tree < tree}
    elif isinstance(structure, Structure):
        if not starts_right(structure.edges):
            raise ValueError(
                f"This structure has no sampling order that starts with {listed(leading)}. Use "
                "'rvine'."
            )
        given = structure.trees[:trees]
        fitted = _grow(sequential, len(given), given.__getitem__, fit, worthless, progress)
    else:
        shape = SHAPES[structure]

        def propose(_: int) -> list[Edge]:
            return shape(sequential.strengths(tree_criterion, scorer), leading)

        fitted = _grow(sequential, trees, propose, fit, worthless, progress)
    report_failures(fitted)
    chosen = Structure(fitted, table.columns, getattr(structure, "order", None))
    chosen = starting_with(chosen, sorted(first, key=table.columns.index) if unordered else first)
    vine = Vine(chosen, {edge: f.pair for edge, f in fitted.items()})
    _warn_of_size(vine, row_weights.sum())
    return vine


def _grow(
    sequential: SequentialFit,
    trees: int,
    propose: Callable[[int], list[Edge]],
    fit: Callable[[Edge, Sample], Fitted],
    worthless: Callable[[dict[Edge, Fitted]], bool],
    progress: bool,
) -> dict[Edge, Fitted]:
    fitted: dict[Edge, Fitted] = {}
    with working("Selecting a vine", trees, progress) as advance:
        for k in range(trees):
            tree = sequential.add(propose(k), fit)
            if worthless(tree):
                break
            fitted |= tree
            advance()
    return fitted


def _weighted(table: Table, weights: Any) -> tuple[Table, Floats]:
    """Return the rows that count, and their weights."""
    if weights is None:
        return table, np.ones(len(table.values))
    w = read_row_weights(weights, len(table.values), table.index)
    return table.take(w > 0), w[w > 0]


def _for_scarce_rows(choose: Chooser, rows: float, columns: int) -> Chooser:
    """With few rows for the columns, charge each edge for the search that found it."""
    if rows >= _ROWS_PER_COLUMN * columns:
        return choose
    stricter = any(rotated.independent for rotated in choose.rotated_families())
    warn(
        f"Too few rows: {rows:.0f} for {columns} columns, so chance alone makes some pairs look "
        "dependent. "
        + "An edge is kept only on evidence that outweighs the number of pairs tried. " * stricter
        + "Use more rows or fewer columns, or truncate the vine.",
        DataWarning,
    )
    # The extended BIC of Chen and Chen (2008), over every pair and family that could be picked.
    tried = math.comb(columns, 2) * len(choose.families)
    return replace(choose, surcharge=2 * math.log(tried)) if stricter else choose


def _warn_of_size(vine: Vine, rows: float) -> None:
    if (freedom := spec_of(vine).effective_parameters) > rows >= _ROWS_PER_COLUMN * vine.dim:
        warn(
            f"The vine has {freedom:.0f} parameters for {rows:.0f} rows, so it will predict "
            "new rows poorly. Use more rows, criterion='mbicv' or truncation=.",
            DataWarning,
        )
