"""A PyMC model's log-density and gradient as functions of one flat vector."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph

from ..numerics.jit.machine import Floats

Objective = Callable[[Floats], tuple[float, Floats]]

# For graphs of a few large ops, which gain nothing from being compiled.
_INTERPRETED = Mode(linker="py", optimizer="fast_run").excluding("fusion", "inplace", "cxx_only")


def likelihood(model: pm.Model, theta: Any) -> Objective:
    """Return the model's log-likelihood as a function of the tensor ``theta``."""
    free = theta.type()
    terms = [pm.logp(rv, model.rvs_to_values[rv]).sum() for rv in model.observed_RVs]
    total = graph_replace(pt.add(*terms), {theta: free})
    function = pytensor.function([free], [total, pt.grad(total, free)], mode=_INTERPRETED)

    def objective(values: Floats) -> tuple[float, Floats]:
        value, gradient = function(values)
        return float(value), gradient

    return objective


class Density:
    """A model's posterior density over its unconstrained variables, compiled once.

    The one function serves the search for the MAP, which leaves out the Jacobian of the
    transforms, and NUTS, which needs it. It runs without the GIL, so chains can be threads.
    """

    def __init__(self, model: pm.Model, start: Mapping[str, Any]) -> None:
        self.model = model
        point = make_initial_point_fn(model=model, overrides=dict(start), jitter_rvs=set())(0)
        values = [np.asarray(point[variable.name]) for variable in model.value_vars]
        self.start = np.concatenate([value.ravel() for value in values])

        flat, weight = pt.dvector("flat"), pt.dscalar("jacobian")
        ends = pairwise(accumulate((value.size for value in values), initial=0))
        pieces = {
            variable: variable.type.filter_variable(
                flat[a:b] if value.ndim == 1 else flat[a:b].reshape(value.shape)
            )
            for variable, value, (a, b) in zip(model.value_vars, values, ends, strict=True)
        }
        logp = model.logp(jacobian=False) + weight * self._log_jacobian()
        logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
        gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, model.value_vars)])
        self._logp = _compiled([flat, weight], graph_replace([logp, gradient], pieces))

        named = [*model.free_RVs, *model.deterministics]
        self.names = [variable.name for variable in named]
        self._expand = _compiled([flat], graph_replace(model.replace_rvs_by_values(named), pieces))
        self(self.start)
        self.expand(self.start)

    def _log_jacobian(self) -> Any:
        model = self.model
        terms = [
            transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
            for rv in model.free_RVs
            if (transform := model.rvs_to_transforms.get(rv)) is not None
        ]
        return pt.add(np.float64(0), *model.replace_rvs_by_values(terms))

    def __call__(self, point: Floats, jacobian: bool = True) -> tuple[float, Floats]:
        """Return the log-density and its gradient."""
        value, gradient = self._logp(np.array(point), np.array(float(jacobian)))
        return float(value), gradient

    def expand(self, point: Floats) -> dict[str, Floats]:
        """Return every random and deterministic variable on its own scale."""
        return dict(zip(self.names, self._expand(np.array(point)), strict=True))


def _compiled(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Any]:
    """Compile a graph through Numba, and call it directly: PyTensor's wrapper is not thread-safe."""
    function = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    native, shared = function.vm.jit_fn, function.get_shared()
    native.targetoptions["nogil"] = True
    return lambda *values: native(*values, *(s.get_value(borrow=True) for s in shared))
