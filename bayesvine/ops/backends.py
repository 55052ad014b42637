"""Load the ops' translation into JAX only for a graph that needs it, as that takes seconds."""

from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import graph_rewriter


@graph_rewriter
def _load(graph: Any) -> None:
    import_module(".jax", __package__)


# Every graph meets these rewrites before it is translated.
optdb.register("bayesvine_in_jax", _load, "jax", position=0, use_db_name_as_tag=False)
