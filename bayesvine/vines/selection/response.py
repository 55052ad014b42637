"""A D-vine that is built to predict one variable.

References
----------
Kraus, D. and Czado, C. (2017). D-vine copula based quantile regression. Computational Statistics
and Data Analysis 110, 1-18.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...bivariate.fitting import INDEPENDENT, Chooser, Fitted
from ...bivariate.sample import Column, Sample
from ...support.messages import working
from ...support.threads import thread_map
from ...tables.frames import Table, listed
from ...tables.schema import Schema
from ..edge import Edge
from ..sequential_fit import EdgeScorer, SequentialFit, conditionals
from ..structure import Structure
from ..vine import Vine
from .options import SelectionOptions
from .select import select_vine

_OF_TREES = "structure", "tree_criterion", "first", "discrete", "censored", "missing"


class _Without(EdgeScorer):
    """Leaves the response independent of the covariates that did not help."""

    def __init__(self, response: Hashable, unused: list[Hashable]) -> None:
        self._pairs = [{response, name} for name in unused]

    def fit(self, edge: Edge, sample: Sample, choose: Chooser) -> Fitted:
        return INDEPENDENT if set(edge[:2]) in self._pairs else super().fit(edge, sample, choose)


def select_response(u: Table, response: Hashable, options: SelectionOptions) -> Vine:
    """Start a path at the response, and add the covariate that helps most, while any does."""
    Schema.of(u).position(response, "response")
    if others := options.changed(*_OF_TREES):
        raise ValueError(f"response= chooses the trees itself. Leave {listed(others)} out.")
    choose = options.chooser
    weights = np.ones(len(u.values)) if options.weights is None else options.weights
    sequential = SequentialFit(u.take(weights > 0), weights[weights > 0], None)
    columns = {name: column for node in sequential.nodes.values() for name, column in node.items()}
    # Each variable on the path, given all that come after it.
    path, tails = [response], [columns[response]]

    def extended(name: Hashable) -> tuple[float, list[Column]]:
        new, moved = columns[name], [columns[name]]
        for tree, tail in enumerate(reversed(tails), 1):
            fitted = choose(sample := tail.paired(new, sequential.weights), tree)
            own, new = conditionals(sample, fitted)
            moved.insert(0, own)
        return choose.score(fitted, sample.size, tree), moved

    most = options.trees(len(columns))
    left = [name for name in u.columns if name != response]
    with working("Choosing the covariates", None, options.progress):
        while len(path) <= most:
            found = thread_map(extended, left, options.threads)
            if found[k := int(np.argmin([score for score, _ in found]))][0] >= 0:
                break
            path, tails = [*path, left.pop(k)], found[k][1]
    scorer = _Without(response, list(left))
    while left:  # the rest matter only where a covariate is missing, and to a simulation
        taus = [
            abs(columns[path[-1]].paired(columns[name], sequential.weights).tau) for name in left
        ]
        path.append(left.pop(int(np.argmax(taus))))
    structure = Structure(Structure.dvine(path).edges, u.columns, path[::-1])  # the response last
    return select_vine(u, replace(options, structure=structure), scorer)
