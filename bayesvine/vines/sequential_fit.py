"""Fit a vine one tree at a time."""

from collections.abc import Callable, Hashable, Sequence

from ..bivariate.fitting import Chooser, Fitted
from ..bivariate.interval_sample import IntervalColumn
from ..bivariate.sample import Column, Sample
from ..compiler.scales import Scale
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn
from ..support.threads import thread_map
from ..tables.cells import CellTable
from ..tables.frames import Table
from .criteria import NAMED, Criterion, by_function
from .edge import Edge
from .trees import Node, possible_edges


class EdgeScorer:
    """How selection sees an edge: here, as having the same dependence in every row."""

    def strength(self, edge: Edge, sample: Sample, plain: float, criterion: Criterion) -> float:
        """Return the edge's strength, given the ``plain`` one by the criterion."""
        return plain

    def fit(self, edge: Edge, sample: Sample, choose: Chooser) -> Fitted:
        """Choose the edge's pair copula."""
        return choose(sample, edge.tree)


class SequentialFit:
    """The conditional distributions that the trees fitted so far leave for the next.

    Attributes
    ----------
    nodes
        For each edge of the top tree, by the set of all its variables: the distribution of each
        of its two conditioned variables given the rest. At first the nodes are the variables.
    """

    def __init__(
        self, u: Table, weights: Floats, threads: int | None, scale: Scale = Scale.UNIFORM
    ) -> None:
        self.variables, self.weights, self.threads = u.columns, weights, threads
        self.nodes: dict[Node, dict[Hashable, Column]] = {
            frozenset([name]): {name: column}
            for name, column in zip(u.columns, _columns(u, scale), strict=True)
        }

    def sample(self, edge: Edge) -> Sample:
        """Return the data of an edge in the next tree."""
        first, second = (self.nodes[frozenset([v, *edge.given])][v] for v in edge[:2])
        return first.paired(second, self.weights)

    def strengths(self, criterion: Criterion, scorer: EdgeScorer) -> dict[Edge, float]:
        """Return the strength of each possible edge of the next tree."""
        edges = possible_edges(self.nodes, self.variables)
        if callable(criterion):
            called = by_function(criterion, ((edge, self.sample(edge)) for edge in edges))

        def strength(edge: Edge) -> float:
            sample = self.sample(edge)
            plain = called[edge] if callable(criterion) else NAMED[criterion](sample)
            return scorer.strength(edge, sample, plain, criterion)

        threads = self.threads if len(self.weights) > 4000 else 1  # or Python's share is most
        sizes = thread_map(strength, edges, threads)
        return dict(zip(edges, sizes, strict=True))

    def add(
        self, edges: Sequence[Edge], fit: Callable[[Edge, Sample], Fitted]
    ) -> dict[Edge, Fitted]:
        """Fit the next tree."""

        def work(edge: Edge) -> tuple[Fitted, tuple[Column, Column]]:
            sample = self.sample(edge)
            fitted = fit(edge, sample)
            return fitted, conditionals(sample, fitted)

        results = dict(zip(edges, thread_map(work, edges, self.threads), strict=True))
        self.nodes = {
            frozenset(edge): {edge.first: columns[0], edge.second: columns[1]}
            for edge, (_, columns) in results.items()
        }
        return {edge: fitted for edge, (fitted, _) in results.items()}


def _columns(u: Table, scale: Scale) -> list[Column]:
    if not isinstance(u, CellTable):
        return [Column(values, scale) for values in u.values.T]
    # Where most of a column is censored, too few rows would be left: its ranges serve as steps.
    censored = u.hidden & ~u.ends.whole
    hidden = u.hidden & ~(censored & (censored.mean(axis=0) > 0.5))
    return [IntervalColumn(u.ends.column(j), hidden[:, j]) for j in range(len(u.columns))]


def conditionals(sample: Sample, fitted: Fitted) -> tuple[Column, Column]:
    """Return the columns that a fitted edge leaves for the next tree."""
    parameters = fitted.pair.parameters if fitted.by_row is None else fitted.by_row
    return sample.conditionals(fitted.rotated_family, parameters)


def report_warnings(fitted: dict[Edge, Fitted]) -> None:
    """Warn of any edge whose estimate may mislead."""
    for edge, result in fitted.items():
        if result.warning:
            warn(f"The edge {edge} {result.warning}.", ConvergenceWarning)


def report_failures(fitted: dict[Edge, Fitted]) -> None:
    """Warn of those edges, and of any whose search did not finish."""
    report_warnings(fitted)
    if failed := [str(edge) for edge, result in fitted.items() if not result.converged]:
        warn(
            f"The estimate did not converge on edge {'; '.join(failed)}. Look for nearly "
            "identical columns or heavy ties, or allow other families.",
            ConvergenceWarning,
        )
