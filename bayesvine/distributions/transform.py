"""The coordinates in which a sampler sees a `Joint` that is not observed."""

from collections.abc import Iterator, Sequence
from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, Transform

from ..ops.program import Tensor, as_tensor, stacked
from .joint_spec import JointSpec

_FIRST = 4  # the margins' inputs follow the generator, the size, theta and the fractions


class SupportTransform(Transform):
    """Map each column from its margin's support onto the whole line."""

    name, ndim_supp = "support", 1

    def __init__(self, joint: JointSpec) -> None:
        self._joint = joint

    @classmethod
    def needed(cls, joint: JointSpec, inputs: Sequence[Any]) -> "SupportTransform | None":
        """Return the transform, if all the margins have densities and one of them has an end."""
        if any(margin.discrete or margin.atomic for margin in joint.margins):
            return None
        transform = cls(joint)
        return transform if any(transform._each(inputs)) else None

    def _each(self, inputs: Sequence[Any]) -> Iterator[IntervalTransform | None]:
        for margin, own in self._joint.split(inputs[_FIRST:]):
            ends = tuple(None if end is None else as_tensor(end) for end in margin.support(own))
            bounded = any(end is not None for end in ends)
            yield IntervalTransform(lambda *_, ends=ends: ends) if bounded else None

    def _mapped(self, method: str, value: Tensor, inputs: Sequence[Any]) -> Tensor:
        each = enumerate(self._each(inputs))
        columns = (getattr(t, method)(value[..., j]) if t else value[..., j] for j, t in each)
        return stacked(*columns)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.specify_shape(self._mapped("forward", value, inputs), value.type.shape)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.specify_shape(self._mapped("backward", value, inputs), value.type.shape)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return sum(t.log_jac_det(value[..., j]) for j, t in enumerate(self._each(inputs)) if t)
