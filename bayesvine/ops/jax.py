"""The compiled ops inside JAX, as calls back to the CPU. Importing this imports JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from pytensor.graph.op import Op
from pytensor.link.jax.dispatch import jax_funcify

from .callback import CalledBack
from .segments import LogSumRuns


def _call(op: Op, inputs: Sequence[Any]) -> list[Any]:
    """Run an op's own `perform` on JAX's arrays, and return its outputs."""
    shapes = op.infer_shape(None, [np.shape(x) for x in inputs])

    def perform(*arrays: Any) -> list[Any]:
        outputs: list[list[Any]] = [[None] for _ in shapes]
        op.perform(None, [np.array(x) for x in arrays], outputs)
        return [np.array(output[0], float) for output in outputs]

    results = [jax.ShapeDtypeStruct(tuple(shape), np.float64) for shape in shapes]
    return jax.pure_callback(perform, results, *inputs, vmap_method="sequential")


@jax_funcify.register(CalledBack)
def _called_back(op: CalledBack, **_: Any) -> Callable[..., Any]:
    def run(*inputs: Any) -> Any:
        outputs = _call(op, inputs)
        return outputs if len(outputs) > 1 else outputs[0]

    def forward(*inputs: Any) -> Any:
        return (output := run(*inputs)), (inputs, output)

    def backward(kept: Any, seeds: Any) -> tuple[Any, ...]:
        inputs, output = kept
        return tuple(op.slopes(_call, inputs, output, seeds))

    differentiable = jax.custom_vjp(run)
    differentiable.defvjp(forward, backward)
    return differentiable


@jax_funcify.register(LogSumRuns)
def _log_sum_runs(op: LogSumRuns, node: Any, **_: Any) -> Callable[..., Any]:
    count = int(node.inputs[1].data[-1]) + 1

    def log_sum_runs(x: Any, runs: Any) -> Any:
        tops = jax.lax.stop_gradient(jax.ops.segment_max(x, runs, count).clip(-1e300))
        return tops + jax.numpy.log(jax.ops.segment_sum(jax.numpy.exp(x - tops[runs]), runs, count))

    return log_sum_runs
