"""What an op needs to run inside JAX, which is loaded only when a graph is made for it."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import graph_rewriter

Call = Callable[[Op, Sequence[Any]], list[Any]]  # runs an op on arrays


class CalledBack(Op):
    """An op whose `perform` and `infer_shape` do not read the node, so that JAX can call them."""

    def slopes(self, call: Call, inputs: Sequence[Any], output: Any, seeds: Any) -> list[Any]:
        """Return the slopes in each input, or None for a constant."""
        raise NotImplementedError(f"{self} has no gradient.")


@graph_rewriter
def _load(graph: Any) -> None:
    import_module(".jax", __package__)


# Every graph meets these rewrites before it is translated. Importing JAX takes seconds.
optdb.register("bayesvine_in_jax", _load, "jax", position=0, use_db_name_as_tag=False)
