"""A copula with margins, as one PyMC distribution over the raw data."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.utils import normalize_size_param

from ..compiler.scales import Scale
from ..multivariate.copula import BaseCopula, spec_of
from ..numerics.intervals import Intervals
from ..ops.program import INTERPRETED, Tensor
from ..ops.vine import parameter_tensor
from ..support.checks import check_choice
from ..support.messages import unused
from ..tables.cells import read_cells, refuse_missing
from ..tables.discretisation import Discretisation
from ..tables.frames import Table, Variables, listed
from ..tables.schema import Schema
from ..vines.vine import as_copula
from .cell_specs import InTurnSpec, LatentSpec
from .compat import draw_uniform
from .joint_spec import JointSpec
from .notes import described, dimension
from .observed import column_order, known_value
from .precision import double_precision
from .pymc_margins import tensor_margin
from .tensor_margins import just_below
from .transform import SupportTransform

_NONE = np.empty(0)


class JointRV(SymbolicRandomVariable):
    """Draws of the copula, passed through the margins' quantile functions."""

    name = "joint"
    ndim_supp = 1
    default_output = 1
    _print_name = ("Joint", "\\operatorname{Joint}")

    def __init__(self, *args: Any, joint: JointSpec, **kwargs: Any) -> None:
        self.joint = joint
        super().__init__(*args, **kwargs)

    @classmethod
    def rv_op(cls, *tensors: Any, joint: JointSpec, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        theta, _, *inputs = inner = [tensor.type() for tensor in tensors]
        if rv_size_is_none(size):
            middles = joint.values(pt.zeros(joint.spec.dim), inputs)
            batch = tuple((middles.sum(axis=-1) + theta.sum(axis=-1)).shape)
        else:
            batch = tuple(size)
        next_rng, w = draw_uniform((*batch, joint.spec.dim), rng)
        outputs = [next_rng, joint.draws(pt.maximum(w, Scale.UNIFORM.bounds[0]), theta, inputs)]
        op = cls(inputs=[rng, size, *inner], outputs=outputs, joint=joint, on_unused_input="ignore")
        return op(rng, size, *tensors)

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}

    def rng_params(self, node: Any) -> tuple[Any, ...]:
        return (node.inputs[0],)

    def size_param(self, node: Any) -> Any:
        return node.inputs[1]

    def dist_params(self, node: Any) -> tuple[Any, ...]:
        return tuple(node.inputs[2:])


class Joint(Distribution):
    """A PyMC distribution over rows of raw data: any copula, with any margins.

    Parameters
    ----------
    name : str
        The name of the random variable.
    copula : Vine, PairCopula or another copula
        The structure and the families.
    theta : tensor_like, optional
        One vector in the order of ``copula.parameter_names``, or one for each row.
    margins : sequence or mapping
        For each variable, in the copula's order, a PyMC ``.dist()`` that has a CDF, whose
        parameters may vary by row; or a parametric margin of `bayesvine.margins`.
    observed : DataFrame, array or pm.Data, optional
        The data. A DataFrame is matched by column name. If the coordinates of the last dimension
        name the variables, the columns of draws, arrays and ``pm.Data`` are in that order.
    missing : {"error", "impute"}
        What NaN in the data means.
    censored : mapping, optional
        As for `Model`.
    **kwargs
        As for any PyMC distribution: ``dims``, ``shape``, ``size`` and so on.

    Notes
    -----
    A margin may be discrete, or have atoms as the hurdle, zero-inflated and censored ones do. A
    vine then takes each such value as its whole step, by the pair-copula construction, and has no
    latent variables. If a cell is missing or named in ``censored``, or the copula is no vine, the
    model is the latent one instead: each cell that is not exact gets a uniform in ``{name}_place``,
    and ``{name}_imputed`` holds those cells on the data's scale. A row's log-likelihood is still
    that of what was seen, wherever the copula has it in closed form. In any other row it is
    conditional on the latent values, and leave-one-out is unreliable.
    """

    rv_type = JointRV
    rv_op = JointRV.rv_op

    def __new__(
        cls,
        name: str,
        copula: Any,
        theta: Any = None,
        margins: Any = None,
        *,
        observed: Any = None,
        missing: str = "error",
        censored: Mapping[Hashable, Any] | None = None,
        **kwargs: Any,
    ) -> Any:
        copula = as_copula(copula)
        joint, inputs = _joint(
            copula, margins, column_order(tuple(copula.variables), observed, kwargs)
        )
        theta = parameter_tensor(copula, theta)
        check_choice(missing, "missing", ["error", "impute"])
        if (known := known_value(observed)) is None or np.ndim(known) > 2:
            if censored is not None or missing != "error":
                unused("censored= or missing=", "without a table of observed values")
            return joint_rows(name, joint, theta, inputs, observed=observed, **kwargs)
        table = Table.read(known, flat="row").matched(joint.names)
        joint = _observed_spec(joint, inputs, table, censored, missing, observed)
        if not isinstance(observed, Variable):
            flat = table.flat and not isinstance(joint, LatentSpec)
            observed = pt.constant(table.values[0] if flat else table.values.copy())
        variable = joint_rows(name, joint, theta, inputs, observed=observed, **kwargs)
        if isinstance(joint, LatentSpec) and not joint.cells.exact.all():
            fractions, wide = variable.owner.inputs[3], np.nonzero(~joint.cells.exact)
            values = joint.values(joint.terms(observed, theta, fractions, inputs)[1], inputs)
            pm.Deterministic(f"{name}_imputed", values[wide], dims=f"{name}_cell")
        return variable

    @classmethod
    def dist(cls, copula: Any, theta: Any = None, margins: Any = None, **kwargs: Any) -> Any:
        """Make the distribution without adding it to a model."""
        joint, inputs = _joint(copula := as_copula(copula), margins)
        return joint_rows(None, joint, parameter_tensor(copula, theta), inputs, **kwargs)


class _Observed(Distribution):
    rv_type = JointRV
    rv_op = JointRV.rv_op

    @classmethod
    def dist(cls, joint: JointSpec, theta: Any, fractions: Any, inputs: Any, **kwargs: Any) -> Any:
        tensors = [theta, pt.as_tensor(fractions), *inputs]
        return super().dist(tensors, joint=joint, **kwargs)


def joint_rows(
    name: str | None, joint: JointSpec, theta: Any, inputs: Sequence[Any], **kwargs: Any
) -> Any:
    """Make the distribution. With a name, add it to the model, with the cells' latent fractions."""
    if name is None:
        return _Observed.dist(joint, theta, _NONE, inputs, **kwargs)
    fractions = _NONE
    if isinstance(joint, LatentSpec) and not joint.cells.exact.all():
        names = joint.names
        labels = [f"{row},{names[j]}" for row, j in np.argwhere(~joint.cells.exact)]
        fractions = pm.Uniform(f"{name}_place", dims=dimension(f"{name}_cell", labels))
        described(
            fractions, f"uniform, the place of each of {len(labels)} cells inside its interval"
        )
    with double_precision():
        return _Observed(name, joint, theta, fractions, inputs, **kwargs)


def _observed_spec(
    joint: JointSpec,
    inputs: Sequence[Any],
    table: Table,
    censored: Any,
    missing: str,
    observed: Any,
) -> JointSpec:
    """Check the data, and return the spec that serves their cells."""
    limits, above = read_cells(table, censored)
    if missing == "error":
        refuse_missing(table, limits, "missing='impute'")
    broken = np.array([m.discrete for m in joint.margins]) & (table.values % 1 > 0)
    table.refuse(broken, "A discrete margin takes whole numbers. Use a continuous one.")
    if limits.missing.all(axis=0).any():
        empty = table.columns[limits.missing.all(axis=0).argmax()]
        raise ValueError(f"Column {empty!r} has no values. Leave it out of the copula.")
    if limits.exact.all() and joint.by_differences:
        return joint
    columns, replaceable = [], isinstance(observed, SharedVariable)
    for j, (margin, own) in enumerate(joint.split(inputs)):
        cells = Discretisation("counts" if margin.discrete else "continuous").widened(
            limits.column(j), above[:, j]
        )
        for atom in () if margin.discrete else margin.atoms(own):
            if replaceable or not all(isinstance(v, Constant) for v in graph_inputs([atom])):
                raise ValueError(
                    f"The margin of {table.columns[j]!r} has an atom, and the cells are latent, so "
                    "neither the data nor the atom may change. Pass numbers for both."
                )
            at_atom = (cells.lower == atom.eval(mode=INTERPRETED)) & ~above[:, j]
            cells = Intervals(np.where(at_atom, just_below(cells.lower), cells.lower), cells.upper)
        columns.append(cells)
    cells = Intervals.side_by_side(columns)
    recorded = table.values if replaceable else None
    return InTurnSpec(joint.spec, joint.margins, joint.columns, cells=cells, recorded=recorded)


def _joint(
    copula: BaseCopula, margins: Any, columns: Variables = ()
) -> tuple[JointSpec, list[Any]]:
    names = copula.variables
    if not isinstance(margins, Mapping | Sequence) or len(margins) != len(names):
        raise ValueError(f"margins must hold one distribution for each of {listed(names)}.")
    each = dict(zip(names, Schema(tuple(names)).per_column(margins, "margins"), strict=True))
    made = [tensor_margin(each[name], name) for name in columns or names]
    return JointSpec(spec_of(copula), tuple(m for m, _ in made), columns=columns), [
        t for _, inputs in made for t in inputs
    ]


@_logprob.register(JointRV)
def _logp(
    op: JointRV, values: Any, rng: Any, size: Any, theta: Any, *rest: Any, **_: Any
) -> Tensor:
    return op.joint.logp(values[0], theta, rest[0], rest[1:])


@_support_point.register(JointRV)
def _medians(op: JointRV, rv: Any, *inputs: Any) -> Tensor:
    return op.joint.values(pt.zeros_like(rv), inputs[4:])


@_default_transform.register(JointRV)
def _transform(op: JointRV, rv: Any) -> SupportTransform | None:
    return SupportTransform.needed(op.joint, rv.owner.inputs)


@_change_dist_size.register(JointRV)
def _resized(op: JointRV, rv: Any, new_size: Any, expand: bool) -> Any:
    size = (*new_size, *tuple(rv.shape)[:-1]) if expand else new_size
    return op.rv_op(*rv.owner.inputs[2:], joint=op.joint, size=size)
