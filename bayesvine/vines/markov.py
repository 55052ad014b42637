"""A vine over a time series and its lags."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..bivariate.rotation import Rotated
from ..compiler.circuit import Circuit, Wire
from ..compiler.scales import Signal
from ..multivariate.spec import CopulaSpec
from ..storage.documents import write_name
from ..support.arrays import Floats
from ..support.checks import check_count
from ..tables.frames import (
    Table,
    TableLike,
    Variables,
    check_aligned,
    check_variables,
    listed,
    windows,
)
from ..tables.observations import check_time_order
from .edge import Edge
from .selection.select import PAIR_OPTIONS, chooser, select
from .sequential_fit import SequentialFit, report_failures
from .spec import VineSpec
from .structure import Structure, skeleton_of, starting_with, tree_count
from .vine import Vine, vine_spec

_OPTIONS = [name for name in inspect.signature(select).parameters if name[0] != "_"][1:]


def lagged_names(series: Sequence[Hashable], lags: int) -> Variables:
    """Name the variables of a window, oldest first."""
    return tuple(f"{v}[t-{k}]" if k else f"{v}[t]" for k in range(lags, -1, -1) for v in series)


class MarkovSpec(VineSpec):
    """The form of a Markov vine. If ``transition``, its density is that of the newest row alone."""

    def __init__(
        self,
        structure: Structure,
        families: Sequence[Rotated],
        series: Variables,
        stationary: bool,
        transition: bool = False,
    ) -> None:
        self.series, self.stationary, self._transition = series, stationary, transition
        newest = (_newest(edge, structure, len(series)) for edge in structure.edges)
        try:
            sharing = list(map(skeleton_of(structure).position, newest)) if stationary else []
        except KeyError:
            raise ValueError("This structure changes with time. Use select_markov.") from None
        super().__init__(structure, families, sharing)

    def with_families(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        return MarkovSpec(structure, families, self.series, self.stationary)

    @property
    def likelihood(self) -> CopulaSpec:
        # Windows overlap, so their whole densities would count shared pair copulas again and again.
        return self.transition if self.stationary else self

    @cached_property
    def transition(self) -> CopulaSpec:
        if self._transition:
            return self
        return MarkovSpec(
            self.structure, self.wiring.rotated_families, self.series, self.stationary, True
        )

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        terms = self.wiring.sweep(circuit, u)[0]
        newest, edges = set(self.variables[-len(self.series) :]), self.structure.edges
        kept = [k for k, e in enumerate(edges) if not (self._transition and newest.isdisjoint(e))]
        return [term for k in kept for term in terms[k]]

    def description(self, theta: Floats) -> dict[str, Any]:
        own = {"series": list(map(write_name, self.series)), "stationary": self.stationary}
        return super().description(theta) | own


class MarkovVine(Vine):
    """A vine over ``(x[t-lags], ..., x[t])`` that can be drawn with the lags first.

    Make one with `select_markov`, or with ``Model(lags=...)``.

    Parameters
    ----------
    structure, pairs
        As for `Vine`, on the variables ``"a[t-1]"``, ..., ``"a[t]"``, ..., oldest first.
    series : sequence
        The names of the series.
    stationary : bool
        Whether edges that differ only by a shift in time share one pair copula.
    """

    def __init__(
        self, structure: Structure, pairs: Any, series: Sequence[Hashable], stationary: bool = False
    ) -> None:
        self._series, self.stationary = check_variables(series), bool(stationary)
        self.lags = structure.dim // max(len(self._series), 1) - 1
        names = lagged_names(self._series, self.lags)
        if self.lags < 1 or tuple(structure.variables) != names:
            raise ValueError(f"The variables of this Markov vine must be {listed(names)}.")
        if skeleton_of(structure).sampling_order(names[: -len(self._series)]) is None:
            raise ValueError("This structure cannot start with the lags. Use select_markov.")
        super().__init__(structure, pairs)

    def _spec_on(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        return MarkovSpec(structure, families, self._series, self.stationary)

    @property
    def series(self) -> list[Hashable]:
        """The names of the series."""
        return list(self._series)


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
    table = Table.read(u).uniform()
    check_time_order(table)
    series, lags = table.columns, check_count(lags, "lags", least=1)
    if len(table.values) <= lags:
        raise ValueError(f"Too few rows: {len(table.values)} for {lags} lags. Pass more data.")
    names, rows = lagged_names(series, lags), windows(table.values, lags)
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(f"A Markov vine takes no {listed(unknown)}. See select for its options.")
    weights: Any = options.get("weights")
    if np.shape(weights) == (len(table.values),):
        check_aligned(weights, table.index, "The weights'")
        options["weights"] = np.asarray(weights)[lags:]  # a window has its newest row's weight
    if not stationary:
        vine = select(Table(rows, names), first=names[: -len(series)], **options)
        return MarkovVine(vine.structure, vine.pairs, series)
    if weights is not None or options.get("truncation") == "auto":
        raise ValueError("A stationary vine takes neither weights nor truncation='auto'.")
    trees, d = tree_count(len(names), options.pop("truncation", None)), len(series)
    within: Sequence[Edge] = ()
    if d > 1:
        within = select(Table(table.values, tuple(range(d))), **options).structure.edges
    sequential = SequentialFit(Table(rows, names), np.ones(len(rows)), 1)
    structure = repeated_structure(sequential, within, d).truncate(trees)
    chosen = {name: options[name] for name in PAIR_OPTIONS if name in options}
    choose = chooser(chosen.pop("families", None), **chosen)
    blank = vine_spec(MarkovVine(structure, "independence", series, stationary=True))
    sequential = SequentialFit(Table(rows, names), np.ones(len(rows)), options.get("threads"))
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


def _newest(edge: Edge, structure: Structure, d: int) -> Edge:
    """Shift an edge in time until it touches the newest row."""
    names = structure.variables
    columns = [names.index(name) for name in edge]
    shift = (structure.dim - 1 - max(columns)) // d * d
    return Edge(names[j + shift] for j in columns)
