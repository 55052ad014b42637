"""The differences between ArviZ 0 and ArviZ 1.

ArviZ is imported on first use: a fit that is loaded only to forecast does not need it.
"""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from .arrays import Floats

ARVIZ_1 = int(version("arviz").split(".")[0]) >= 1

PARETO_LIMIT = 0.7  # the largest tail shape k at which importance sampling is reliable
_FEWEST_DRAWS = 25  # a fifth of them make the tail, and ArviZ fits none to fewer than five


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Make the container that this ArviZ uses."""
    if ARVIZ_1:
        return xr.DataTree.from_dict(groups)
    import arviz as az

    return az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Invert `inference_data`."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def check_smoothable(draws: int) -> None:
    """Refuse too few draws for Pareto smoothing."""
    if draws < _FEWEST_DRAWS:
        raise ValueError(
            f"Importance sampling needs at least {_FEWEST_DRAWS} draws, not {draws}. Raise draws=."
        )


def smoothed_weights(log_weights: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed importance weights that add up to 1, and the tail's shape k."""
    check_smoothable(len(log_weights))
    if ARVIZ_1:
        from arviz_stats.base import array_stats

        smoothed, k = array_stats.psislw(-log_weights)  # it expects log-likelihoods
    else:
        import arviz as az

        smoothed, k = az.psislw(log_weights.copy())
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)


def leave_one_out(groups: dict[str, xr.Dataset], efficiency: float) -> Any:
    """Run PSIS-LOO on the log scale, whatever scale ArviZ is set to."""
    import arviz as az

    # To find the efficiency itself, ArviZ would silence the warnings of every thread.
    scale = {} if ARVIZ_1 else {"scale": "log"}
    return az.loo(inference_data(groups), pointwise=True, reff=efficiency, **scale)


def pointwise_elpd(loo: Any) -> Floats:
    """Return each row's term of a leave-one-out result."""
    return np.asarray(loo.elpd_i if ARVIZ_1 else loo.loo_i)
