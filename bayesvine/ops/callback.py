"""What an op needs to run inside JAX."""

from collections.abc import Callable, Sequence
from typing import Any

from pytensor.graph.op import Op

Call = Callable[[Op, Sequence[Any]], list[Any]]  # runs an op on arrays


class CalledBack(Op):
    """An op whose `perform` and `infer_shape` do not read the node, so that JAX can call them."""

    def slopes(self, call: Call, inputs: Sequence[Any], output: Any, seeds: Any) -> list[Any]:
        """Return the slopes in each input, or None for a constant."""
        raise NotImplementedError(f"{self} has no gradient.")
