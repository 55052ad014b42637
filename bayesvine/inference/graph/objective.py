"""A PyMC model's log-densities and their gradients, as functions of one flat vector."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs

from ...ops.program import INTERPRETED, NATIVE
from ...support.arrays import Floats
from .density import Density, Start


class Function:
    """A graph that threads may call at once, and whose ``pm.Data`` can be swapped in a copy."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], native: bool) -> None:
        shared = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        holders = [variable.type() for variable in shared]
        outputs = graph_replace(list(outputs), dict(zip(shared, holders, strict=True)))
        mode = NATIVE if native else INTERPRETED
        function = pm.compile([*inputs, *holders], outputs, mode=mode, on_unused_input="ignore")
        self._call = _native(function) if native else _locked(function)
        self._names = [v.name for v in shared]
        self._data = [v.get_value() for v in shared]

    def __call__(self, *arguments: Any) -> Any:
        return self._call(*arguments, *self._data)

    def on(self, data: Mapping[str, Any]) -> Self:
        """Return the same function of other data."""
        other = copy.copy(self)
        other._data = [data.get(*item) for item in zip(self._names, self._data, strict=True)]
        return other


def _locked(function: Any) -> Callable[..., Any]:
    lock = threading.Lock()

    def call(*arguments: Any) -> Any:
        with lock, np.errstate(all="ignore"):
            return function(*arguments)

    return call


def _native(function: Any) -> Callable[..., Any]:
    """Compile through Numba, without the GIL.

    Arrays and sizes become arguments, so that every vine finds the same code in the disk cache.
    """
    graph, linker, values = function.maker.fgraph, function.maker.linker, []
    for node in graph.toposort():
        for position, variable in enumerate(node.inputs):
            data = variable.data if isinstance(variable, Constant) else None
            if isinstance(data, np.ndarray) and _particular(data, node.op):
                graph.add_input(holder := variable.type())
                graph.change_node_input(node, position, holder, check=False)
                values.append(np.array(data, order="C"))
    native = linker.jit_compile(linker.fgraph_convert(graph))
    native.targetoptions["nogil"] = True
    return lambda *arguments: native(*arguments, *values)


def _particular(data: Any, op: Any) -> bool:
    if data.dtype.kind in "iu" and type(op).__name__ in ("DimShuffle", "Join", "Tri", "Eye"):
        return False
    return data.size > 1 or (data.size == 1 and data.dtype.kind in "iu" and data.item() > 1)


def joined(parameters: Sequence[Any]) -> Any:
    """Put vectors end to end; a model may have none."""
    return pt.concatenate(parameters) if parameters else pt.zeros(0)


def _initial_point(model: pm.Model, guided: Sequence[str]) -> Function:
    holders = {name: model[name].type() for name in guided}
    placed: dict[Any, Any] = {}
    points = []
    for rv in model.free_RVs:  # each comes after those on which it depends
        value = holders.get(rv.name, model.rvs_to_initial_values[rv])
        value = (
            support_point(rv) if value is None or isinstance(value, str) else pt.as_tensor(value)
        )
        value = rv.type.filter_variable(value.astype(rv.dtype))
        transform = model.rvs_to_transforms[rv]
        point = value if transform is None else transform.forward(value, *rv.owner.inputs)
        placed[rv], point = graph_replace([value, point], placed, strict=False)
        points.append(point)
    return Function(list(holders.values()), points, native=False)


def _is_logit(model: pm.Model, rv: Any) -> bool:
    """Tell whether a variable has two bounds, and is sampled as the logit of its place."""
    transform = model.rvs_to_transforms[rv]
    if isinstance(transform, IntervalTransform):
        return all(end is not None for end in transform.args_fn(*rv.owner.inputs))
    return isinstance(transform, LogOddsTransform)


class Likelihood:
    """A model's log-likelihood as a function of the tensors in ``parameters``, end to end."""

    def __init__(self, loglik: Any, parameters: Sequence[Any]) -> None:
        free = [tensor.type() for tensor in parameters]
        total = graph_replace(loglik, dict(zip(parameters, free, strict=True)))
        self._ends = np.cumsum([tensor.type.shape[0] for tensor in parameters])[:-1]
        self._function = Function(free, [total, *pt.grad(total, free)], native=False)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        value, *gradients = self._function(*np.split(values, self._ends))
        return float(value), np.concatenate(gradients)

    def on(self, data: Mapping[str, Any]) -> Likelihood:
        """Return the likelihood of other data."""
        other = copy.copy(self)
        other._function = self._function.on(data)
        return other


class GraphDensity(Density):
    """The density of any PyMC model, compiled from its graph."""

    def __init__(
        self, model: pm.Model, parameters: Sequence[Any], start: Start, native: bool = True
    ) -> None:
        self.model, variables = model, model.value_vars
        self._guided = list(start)
        self._initial = _initial_point(model, self._guided)
        self._shapes = [np.shape(value) for value in self._initial(*start.values())]
        ends = accumulate((int(np.prod(shape)) for shape in self._shapes), initial=0)
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        sizes = [span.stop - span.start for span in self.slices]
        self.logits = np.repeat([_is_logit(model, rv) for rv in model.free_RVs], sizes)
        behind = set(ancestors(parameters))
        self.parametric = np.repeat([rv in behind for rv in model.free_RVs], sizes)

        weight, logp = pt.dscalar("jacobian"), model.logp(jacobian=False)
        logp = rewrite_graph(logp + weight * self._log_jacobian(), ("canonicalize", "stabilize"))
        self._logp = Function([*variables, weight], [logp, *pt.grad(logp, variables)], native)
        named = [*model.free_RVs, *model.deterministics]
        self.names = [variable.name for variable in named]
        outputs = model.replace_rvs_by_values([joined(parameters), *named])
        self._expand = Function(variables, outputs, native)

    def _log_jacobian(self) -> Any:
        model = self.model
        terms = [
            transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in model.free_RVs
            if (transform := model.rvs_to_transforms.get(rv)) is not None
        ]
        return pt.add(np.float64(0), *model.replace_rvs_by_values(terms))

    def on(self, data: Mapping[str, Any]) -> Self:
        """Return the density given other values of the model's ``pm.Data``."""
        other = copy.copy(self)
        other._logp, other._expand = self._logp.on(data), self._expand.on(data)
        return other

    def point(self, start: Start) -> Floats:
        return np.concatenate(self._initial(*(start[name] for name in self._guided)), axis=None)

    def _split(self, point: Floats) -> list[Floats]:
        point = np.array(point)
        return [point[s].reshape(shape) for s, shape in zip(self.slices, self._shapes, strict=True)]

    def __call__(self, point: Floats, jacobian: bool = True) -> tuple[float, Floats]:
        value, *gradients = self._logp(*self._split(point), np.array(float(jacobian)))
        return float(value), np.concatenate(gradients, axis=None)

    def expand(self, point: Floats) -> list[Floats]:
        return self._expand(*self._split(point))
