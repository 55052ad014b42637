"""Choose a vine over a time series and its lags."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...support.checks import check_count
from ...tables.frames import Table, TableLike, check_aligned, windows
from ...tables.observations import check_time_order
from ..edge import Edge
from ..markov import MarkovVine, lagged_names
from ..sequential_fit import SequentialFit, report_failures
from ..structure import Structure, skeleton_of, starting_with
from ..vine import vine_spec
from .options import SelectionOptions
from .select import select_vine


def select_markov(
    u: TableLike, lags: int = 1, stationary: bool = False, **options: Any
) -> MarkovVine:
    """Choose and estimate a vine over a time series and its lags.

    Parameters
    ----------
    u : DataFrame or array
        Copula data, oldest row first.
    lags : int
        How many earlier rows the vine spans.
    stationary : bool
        Whether pair copulas are shared across time. The vine chosen for one row is then repeated,
        and joined through the series that depends most on its own past.
    **options
        Passed to `select`.

    Returns
    -------
    MarkovVine

    References
    ----------
    Nagler, T., Krüger, D. and Min, A. (2022). Stationary vine copula models for multivariate time
    series. Journal of Econometrics 227, 305-324.
    """
    chosen = SelectionOptions.read(options, "A Markov vine")
    lags = check_count(lags, "lags", least=1)
    return select_lagged(u, replace(chosen, lags=lags, stationary=stationary))


def select_lagged(u: TableLike, options: SelectionOptions) -> MarkovVine:
    """See `select_markov`."""
    table, lags = Table.read(u).uniform(), options.lags
    check_time_order(table)
    if len(table.values) <= lags:
        raise ValueError(f"Too few rows: {len(table.values)} for {lags} lags. Pass more data.")
    series, d = table.columns, len(table.columns)
    rows = Table(windows(table.values, lags), lagged_names(series, lags))
    if np.shape(weights := options.weights) == (len(table.values),):
        check_aligned(weights, table.index, "The weights'")
        # A window has its newest row's weight.
        options = replace(options, weights=np.asarray(weights)[lags:])
    if not options.stationary:
        if options.leading:
            raise TypeError("A Markov vine takes no first, as its lags come first. Leave it out.")
        vine = select_vine(rows, replace(options, first=rows.columns[:-d]))
        return MarkovVine(vine.structure, vine.pairs, series)
    if weights is not None or options.truncation == "auto":
        raise ValueError("A stationary vine takes neither weights nor truncation='auto'.")
    trees, ones = options.trees(len(rows.columns)), np.ones(len(rows.values))
    within: Sequence[Edge] = ()
    if d > 1:
        one_row = Table(table.values, tuple(range(d)))
        within = select_vine(one_row, replace(options, truncation=None)).structure.edges
    structure = repeated_structure(SequentialFit(rows, ones, 1), within, d).truncate(trees)
    blank = vine_spec(MarkovVine(structure, "independence", series, stationary=True))
    sequential, choose = SequentialFit(rows, ones, options.threads), options.chooser
    fitted = blank.grow(sequential, lambda edge, sample: choose(sample, edge.tree))
    report_failures(fitted)
    return MarkovVine(structure, [f.pair for f in fitted.values()], series, stationary=True)


def repeated_structure(sequential: SequentialFit, edges: Sequence[Edge], d: int) -> Structure:
    """Repeat a vine on the series' positions at each time, and join the times.

    This is the construction of Nagler, Krueger and Min.
    """
    names, lags = sequential.variables, len(sequential.variables) // d - 1
    memory = [
        abs(sequential.sample(Edge((names[-2 * d + j], names[-d + j]))).tau) for j in range(d)
    ]
    order: list[Any] = [0]
    if d > 1:
        order = skeleton_of(Structure(edges, d)).sampling_order([int(np.argmax(memory))]) or []
    at = [[names[t * d + j] for j in order] for t in range(lags + 1)]
    found = [Edge(names[t * d + j] for j in edge) for t in range(lags + 1) for edge in edges]  # type: ignore[operator]
    for early, late, a, b in product(range(lags + 1), range(lags + 1), range(d), range(d)):
        if early < late:
            between = [name for row in at[early + 1 : late] for name in row]
            found.append(Edge((at[early][a], at[late][b], *at[early][:a], *between, *at[late][:b])))
    return starting_with(Structure(found, names), names[:-d])
