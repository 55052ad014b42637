"""Draws from a model's prior, and its density at the draws of a posterior."""

from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob import conditional_logp
from pytensor.graph.replace import graph_replace, vectorize_graph

from ...distributions.precision import double_precision
from ...fits.run import PriorSample
from ...ops.program import INTERPRETED
from ...support.arrays import Floats
from .compiled_model import Graph
from .objective import Function, joined

_DRAWS = 500


def drawn(tensors: list[Any], count: int, rng: np.random.Generator) -> list[Floats]:
    """Draw rows of some tensors."""
    with double_precision():
        return pm.draw(tensors, count, rng, mode=INTERPRETED)


class PriorSampler:
    """What makes a posterior's `PriorSample`, from the variables that the model has now."""

    def __init__(self, graph: Graph, posterior: xr.Dataset) -> None:
        self._parameters, self._posterior = joined(graph.parameters), posterior
        self._variables = list(graph.pymc.free_RVs)
        self._potentials = [x for x in graph.pymc.potentials if x not in graph.likelihood_terms]

    def __call__(self) -> PriorSample:
        draws = np.empty((0, 0))
        if not self._variables:
            return PriorSample(draws, {})
        # Draws would ignore a potential, and an improper prior has none.
        with suppress(NotImplementedError):
            if not self._potentials:
                draws = drawn([self._parameters], _DRAWS, np.random.default_rng(0))[0]
        return PriorSample(draws, self._log_densities())

    def _log_densities(self) -> dict[str, Floats]:
        values = {rv: rv.type() for rv in self._variables}
        with double_precision():
            found = conditional_logp(values, warn_rvs=False)
            terms = [found[x] for x in values.values()]
            terms += graph_replace(self._potentials, values, strict=False)
            stacks = {
                x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in values.values()
            }
            totals = vectorize_graph([x.sum() for x in terms], stacks)
            function = Function(list(stacks.values()), totals, native=False)
        arrays = [self._posterior[rv.name].to_numpy() for rv in values]
        lead = arrays[0].shape[:2]
        found = function(*(x.reshape(lead[0] * lead[1], *x.shape[2:]) for x in arrays))
        named = zip((*values, *self._potentials), found, strict=True)
        return {own.name: np.resize(x, lead) for own, x in named}
