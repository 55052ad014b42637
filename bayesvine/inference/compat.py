"""The differences between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from typing import Any

import arviz as az
import pymc as pm
import xarray as xr

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6
ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1


def draw_uniform(shape: Any, rng: Any) -> tuple[Any, Any]:
    """Return the next state of the generator, and uniform draws."""
    if PYMC_6:
        return pm.Uniform.dist(shape=shape, rng=rng, return_next_rng=True)
    return pm.Uniform.dist(shape=shape, rng=rng).owner.outputs


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Make the container that this ArviZ uses."""
    return xr.DataTree.from_dict(groups) if ARVIZ_1 else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Invert `inference_data`."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
