"""A copula as a PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform, logodds
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor.random.utils import normalize_size_param

from ..compiler.scales import Scale
from ..multivariate.copula import spec_of
from ..multivariate.spec import CopulaSpec
from ..ops.program import Tensor, apply
from ..ops.vine import parameter_tensor
from ..tables.frames import Table
from ..vines.vine import as_copula
from .compat import draw_uniform
from .observed import column_order, known_value, order_of, to_columns, to_variables
from .precision import double_precision


class CopulaRV(SymbolicRandomVariable):
    """Independent uniforms, passed through the inverse Rosenblatt transform."""

    name = "copula"
    extended_signature = "[rng],[size],(p)->[rng],(d)"
    _print_name = ("Copula", "\\operatorname{Copula}")

    def __init__(self, *args: Any, spec: CopulaSpec, order: Any = None, **kwargs: Any) -> None:
        self.spec, self.order = spec, order
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(
        cls,
        theta: Any,
        *,
        spec: CopulaSpec,
        order: Any = None,
        size: Any = None,
        rng: Any = None,
    ) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        inner = theta.type()  # or constants would be folded into the inner graph
        batch = tuple(inner.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        next_rng, w = draw_uniform((*batch, spec.dim), rng)
        low, high = Scale.UNIFORM.bounds
        draws = pt.clip(apply(spec.inverse_program(), pt.maximum(w, low), inner), low, high)
        outputs = [next_rng, to_columns(draws, order)]
        op = cls(inputs=[rng, size, inner], outputs=outputs, spec=spec, order=order)
        return op(rng, size, theta)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, spec=self.spec, order=self.order, **kwargs)


class Copula(Continuous):
    """A copula as a PyMC distribution over rows of uniforms.

    Parameters
    ----------
    name : str
        The name of the random variable.
    copula : Vine, PairCopula or another copula
        The structure and the families.
    theta : tensor_like, optional
        One vector in the order of ``copula.parameter_names``, or one for each row. By default the
        copula's own parameters.
    **kwargs
        As for any PyMC distribution: ``observed``, ``dims``, ``shape``, ``size`` and so on. An
        observed DataFrame is matched by column name. If the coordinates of the last dimension name
        the variables, the columns of draws, arrays and ``pm.Data`` are in that order.
    """

    rv_type = CopulaRV
    rv_op = CopulaRV.rv_op

    def __new__(
        cls, name: str, copula: Any, *args: Any, observed: Any = None, **kwargs: Any
    ) -> Any:
        copula = as_copula(copula)
        columns = column_order(tuple(copula.variables), observed, kwargs)
        if (known := known_value(observed)) is not None and np.ndim(known) <= 2:
            table = Table.read(known, flat="row").matched(columns).uniform()
            if not isinstance(observed, Variable):
                observed = table.values[0] if table.flat else table.values
        kwargs["order"] = order_of(tuple(copula.variables), columns)
        with double_precision():
            return super().__new__(cls, name, copula, *args, observed=observed, **kwargs)

    @classmethod
    def dist(cls, copula: Any, theta: Any = None, **kwargs: Any) -> Any:
        """Make the distribution without adding it to a model."""
        copula = as_copula(copula)
        return super().dist([parameter_tensor(copula, theta)], spec=spec_of(copula), **kwargs)


@_logprob.register(CopulaRV)
def _logp(op: CopulaRV, values: Any, rng: Any, size: Any, theta: Any, **_: Any) -> Tensor:
    return apply(op.spec.logpdf_program(), to_variables(values[0], op.order), theta).squeeze(-1)


@_support_point.register(CopulaRV)
def _centre(op: CopulaRV, rv: Any, *_: Any) -> Tensor:
    return pt.full_like(rv, 0.5)


@_default_transform.register(CopulaRV)
def _transform(op: CopulaRV, rv: Any) -> Any:
    return logodds


def copula_rows(name: str | None, spec: CopulaSpec, theta: Tensor, **kwargs: Any) -> Any:
    """Make the distribution of a spec; with a name, add it to the current model."""
    if name is None:
        return _OfSpec.dist(spec, theta)
    return _OfSpec(name, spec, theta, **kwargs)


class _OfSpec(Continuous):
    rv_type = CopulaRV
    rv_op = CopulaRV.rv_op

    @classmethod
    def dist(cls, spec: CopulaSpec, theta: Tensor, **kwargs: Any) -> Any:
        return super().dist([theta], spec=spec, **kwargs)
