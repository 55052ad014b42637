"""NUTS through nutpie, in coordinates where the Laplace approximation is standard normal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.backends.arviz import find_constants, find_observations

from ..numerics.jit.machine import Floats
from ..numerics.threads import thread_count
from .compat import groups_of
from .objective import Density
from .optimise import climb, curvature, unbounded


class Laplace:
    """The normal approximation at the mode of the unconstrained density."""

    def __init__(self, density: Density) -> None:
        box = unbounded(density.start)
        self.mode = climb(density, density.start, *box)
        heights, axes = np.linalg.eigh(curvature(density, self.mode, *box))
        # No direction is wider than a weak prior on an unconstrained scale.
        self.root = (axes / np.sqrt(np.maximum(np.abs(heights), 0.1))) @ axes.T

    def point(self, z: Floats) -> Floats:
        """Map a standard normal vector to the model's coordinates."""
        return self.mode + self.root @ z


def sample(
    density: Density,
    laplace: Laplace,
    rng: np.random.Generator,
    advance: Callable[[], None],
    threads: int | None,
    **settings: Any,
) -> dict[str, xr.Dataset]:
    """Run the chains and return the groups of an ArviZ result."""

    def logp(z: Floats) -> tuple[float, Floats]:
        value, gradient = density(laplace.point(z))
        return value, gradient @ laplace.root

    def expand(z: Floats) -> dict[str, Floats]:
        advance()
        return {"point": laplace.point(z)}

    size = len(laplace.mode)
    compiled = from_pyfunc(
        size,
        lambda: logp,
        lambda *seeds: expand,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    running = nutpie.sample(
        compiled,
        seed=int(rng.integers(2**63)),
        cores=min(thread_count(threads), settings["chains"]),
        progress_bar=False,
        save_warmup=False,
        blocking=False,
        **settings,
    )
    try:
        trace = groups_of(running.wait())
    except KeyboardInterrupt:
        running.cancel()  # half a run must not pass for a posterior
        raise
    groups = result_groups(density, trace["posterior"]["point"].to_numpy())
    return groups | {"sample_stats": trace["sample_stats"]}


def result_groups(density: Density, points: Floats) -> dict[str, xr.Dataset]:
    """Label unconstrained draws, by chain and draw, and put the model's data beside them."""
    chains, draws, size = points.shape
    rows = [density.expand(point) for point in points.reshape(-1, size)]
    stacked = {name: np.array([row[name] for row in rows]) for name in density.names}
    posterior = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in stacked.items()}
    model = density.model
    return {
        "posterior": _dataset(model, posterior, ("chain", "draw")),
        "observed_data": _dataset(model, find_observations(model), ()),
        "constant_data": _dataset(model, find_constants(model), ()),
    }


def _dataset(model: pm.Model, arrays: dict[str, Floats], leading: tuple[str, ...]) -> xr.Dataset:
    variables = {}
    for name, values in arrays.items():
        unnamed = [f"{name}_dim_{k}" for k in range(np.ndim(values) - len(leading))]
        named = model.named_vars_to_dims.get(name, unnamed)
        variables[name] = ((*leading, *(a or b for a, b in zip(named, unnamed, strict=True))), values)
    dataset = xr.Dataset(variables)
    coords = {str(dim): model.coords.get(dim) or range(size) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords({dim: list(labels) for dim, labels in coords.items()})
