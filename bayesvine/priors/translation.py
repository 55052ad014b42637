"""Add a stated prior to the current PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from ..compiler.program import Program
from ..distributions.notes import notes_of
from ..multivariate.priors.laws import Beta, Gamma, LogNormal, Normal, Uniform, ZeroSum
from ..multivariate.priors.pools import Depth, depth_logpdf, depth_of, tree_scale
from ..multivariate.priors.prior import Algebra, Dimension, Prior, Values, Variable
from ..ops.program import Tensor, apply
from ..support.arrays import Floats


class _Tensors(Algebra):
    xp, sigmoid = pt, staticmethod(pt.sigmoid)

    def run(self, program: Program, columns: Tensor) -> Tensor:
        return apply(program, columns, np.empty(0))

    def named(self, name: str, vector: Tensor, dimension: Dimension) -> Tensor:
        vector = pt.specify_shape(vector, len(dimension.labels))
        return pm.Deterministic(name, vector, dims=_added(dimension))


TENSORS = _Tensors()


class _Standardised(Transform):
    """A sampler's first steps suit a coefficient in any units."""

    name, ndim_supp = "standardised", 0

    def __init__(self, centre: Any, unit: Any) -> None:
        self.centre, self.unit = np.asarray(centre, float), np.asarray(unit, float)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return (value - self.centre) / self.unit

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.centre + self.unit * value

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.zeros_like(value) + np.log(self.unit)


def to_pymc(prior: Prior) -> Tensor:
    """Add a prior's variables, with their notes and starts, and return its vector."""
    values: dict[str, Tensor] = {}
    for variable in prior.variables:
        values[variable.name] = _add_variable(variable, values)
    # A model that has a name of its own puts that before its variables' names.
    full = {name: pm.modelcontext(None).name_for(name) for name in values}

    def start(theta: Floats) -> dict[str, Floats]:
        return {full[name]: value for name, value in prior.start(theta).items()}

    notes_of().starts.append(start)
    return prior.vector(values, TENSORS)


def _add_variable(variable: Variable, earlier: Values) -> Tensor:
    """Add one variable, and return the tensor that has its law."""
    law, notes = variable.law, notes_of()
    rv = _random_variable(variable, [earlier[parent] for parent in law.parents])
    notes.laws[rv.name] = law
    notes.hierarchical |= variable.spread
    if variable.text is not None:
        notes.lines[rv.name] = variable.text
    # PyMC's beta and gamma distributions are the standard ones.
    if isinstance(law, Beta) and (np.any(law.lower) or np.any(law.upper != 1)):
        return law.lower + (law.upper - law.lower) * rv
    return law.lower + rv if isinstance(law, Gamma) and np.any(law.lower) else rv


def _added(dimension: Dimension) -> str:
    pm.modelcontext(None).add_coord(*dimension)
    return dimension.name


def _random_variable(variable: Variable, parents: list[Tensor]) -> Tensor:
    name, law = variable.name, variable.law
    dims = tuple(_added(axis) for axis in variable.axes if isinstance(axis, Dimension))
    size: dict[str, Any] = {"dims": dims} if dims else {"shape": variable.shape or None}
    moved = (
        {}
        if variable.standard is None
        else {"default_transform": _Standardised(*variable.standard)}
    )
    if variable.source is not None:
        rv = change_dist_size(variable.source, variable.shape)
        return pm.modelcontext(None).register_rv(rv, name, dims=dims, **moved)
    match law:
        case Uniform():
            return pm.Uniform(name, law.lower, law.upper, **size)
        case Beta():
            return pm.Beta(name, law.a, law.b, **size)
        case Gamma():
            return pm.Gamma(name, law.shape, law.rate, **size)
        case LogNormal():
            return pm.LogNormal(name, law.mean, law.sd, **size)
        case ZeroSum():
            return pm.ZeroSumNormal(name, shape=variable.shape, dims=dims or None)
        case Normal() if law.support.ends:
            upper = law.upper if law.support.ends == 2 else None
            return pm.TruncatedNormal(name, law.mean, law.sd, lower=law.lower, upper=upper, **size)
        case Normal():
            return pm.Normal(name, law.mean, law.sd, **size, **moved)
        case Depth():
            arguments = tree_scale(law.trees, *parents), law.least, law.most
            functions = {"dist": _draw_depth, "logp": _depth_logp, "support_point": _centre}
            return pm.CustomDist(name, *arguments, **functions, **size)
    raise TypeError(f"PyMC has no distribution for {law!r}.")


def _depth_logp(depth: Tensor, scale: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return depth_logpdf(depth, scale, lower, upper, TENSORS)


def _draw_depth(scale: Tensor, lower: Tensor, upper: Tensor, size: Any) -> Tensor:
    angle = pm.Uniform.dist(lower, upper, size=size) * pt.arctan(1 / scale)
    return depth_of(scale * pt.tan(angle), scale, lower, upper, pt)


def _centre(depth: Tensor, *_: Any) -> Tensor:
    return pt.zeros_like(depth)
