"""Draw from a posterior: by NUTS through nutpie, or from its Laplace approximation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from ...numerics.random import draw_seed
from ...support.arrays import Floats
from ...support.arviz_compat import PARETO_LIMIT, groups_of, smoothed_weights
from ...support.checks import check_count, check_fraction
from ...support.threads import thread_count, thread_map, useful_threads
from ..graph.density import Density
from .whitening import MOST_DENSE, Laplace

_FEW = 0.02  # the share of divergent steps up to which a second run is worth its time
_ROWS = 500  # expanded at a time


class Tuning(NamedTuple):
    """The length of the warm-up, and the acceptance rates to tune for, one after another."""

    tune: int
    rates: tuple[float, ...]

    @classmethod
    def read(cls, tune: int | None, rate: float | None, funnel: bool, latent: bool) -> "Tuning":
        """Check a user's settings, and fill in what suits the model."""
        tune = (600 if latent or funnel else 200) if tune is None else tune
        own = (0.95, 0.99) if funnel else (0.8, 0.97)
        rates = own if rate is None else (check_fraction(rate, "target_accept"),)
        return cls(check_count(tune, "tune", 10), rates)


def nuts(
    laplace: Laplace,
    rng: np.random.Generator,
    advance: Callable[[], None],
    threads: int | None,
    draws: int,
    chains: int,
    tuning: Tuning,
) -> tuple[Floats, xr.Dataset]:
    """Run the chains where the approximation is standard normal; return points and statistics."""
    settings = {"draws": draws, "chains": chains, "tune": tuning.tune}
    for rate in tuning.rates:
        points, stats = _run(laplace, rng, advance, threads, **settings, target_accept=rate)
        # Whether a rare step diverges hangs on rounding, and smaller steps cure it. Many do not.
        if not 0 < stats["diverging"].mean() < _FEW:
            break
    return points, stats.assign_attrs(target_accept=rate)


def _run(
    laplace: Laplace,
    rng: np.random.Generator,
    advance: Callable[[], None],
    threads: int | None,
    **settings: Any,
) -> tuple[Floats, xr.Dataset]:
    # It is slow to import, and brings ArviZ and Matplotlib.
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(z: Floats) -> dict[str, Floats]:
        advance()
        return {"point": laplace.point(z)}

    size = len(laplace.mode)
    threads = useful_threads(lambda: laplace(np.zeros(size)), threads)
    compiled = from_pyfunc(
        size,
        lambda: laplace,
        lambda *seeds: expand,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )
    running = nutpie.sample(
        compiled,
        seed=draw_seed(rng),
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
    return trace["posterior"]["point"].to_numpy(), trace["sample_stats"]


def approximate(
    laplace: Laplace, rng: np.random.Generator, draws: int, threads: int | None
) -> tuple[Floats, xr.Dataset]:
    """Draw from the approximation, and resample by importance if the weights allow."""
    if laplace.root is None:
        raise ValueError(
            f"The Laplace approximation cannot serve more than {MOST_DENSE} parameters. "
            "Use method='nuts'."
        )
    z = rng.standard_normal((draws, len(laplace.mode)))
    points = np.array([laplace.point(row) for row in z])
    logp = np.nan_to_num(thread_map(lambda x: laplace(x)[0], z, threads), nan=-1e300)
    weights, k = smoothed_weights(np.maximum(logp, logp.max() - 1e4) + 0.5 * (z * z).sum(axis=1))
    if k <= PARETO_LIMIT:
        rows = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws)
        points = points[rng.permutation(np.minimum(rows, draws - 1))]
    attrs = {"pareto_k": k, "importance_ess": float(1 / np.sum(weights**2))}
    return points[None], no_divergences(1, draws).assign_attrs(attrs)


def no_divergences(chains: int, draws: int) -> xr.Dataset:
    """Return the statistics of draws that no Markov chain made."""
    coords = {"chain": range(chains), "draw": range(draws)}
    return xr.Dataset({"diverging": (tuple(coords), np.zeros((chains, draws), bool))}, coords)


def expanded(
    density: Density, points: Floats, threads: int | None = 1
) -> tuple[Floats, dict[str, Floats]]:
    """Return the parameters and every variable, by chain and draw."""
    lead = points.shape[:2]
    arrays = [np.empty((*lead, *np.shape(x))) for x in density.expand(points[0, 0])]

    def fill(chain: int) -> None:
        for start in range(0, lead[1], _ROWS):
            rows = chain, slice(start, start + _ROWS)
            for array, x in zip(arrays, density.expand_rows(points[rows]), strict=True):
                array[rows] = x

    thread_map(fill, range(len(points)), threads)
    values, *variables = arrays
    return values, dict(zip(density.names, variables, strict=True))


def labelled_groups(
    model: pm.Model, variables: dict[str, Floats], data: dict[str, Floats]
) -> dict[str, xr.Dataset]:
    """Label draws as ArviZ expects, and put the model's data, or ``data``, beside them."""
    observed = {
        name.removesuffix("_data"): values
        for name, values in data.items()
        if name.endswith("_data")
    }
    return {
        "posterior": _dataset(model, variables, ("chain", "draw")),
        "observed_data": _dataset(model, observed or find_observations(model), ()),
        "constant_data": _dataset(model, find_constants(model) | data, ()),
    }


def _dataset(model: pm.Model, arrays: dict[str, Floats], leading: tuple[str, ...]) -> xr.Dataset:
    variables = {}
    for name, values in arrays.items():
        unnamed = [f"{name}_dim_{k}" for k in range(np.ndim(values) - len(leading))]
        named = model.named_vars_to_dims.get(name, unnamed)
        variables[name] = (
            (*leading, *(a or b for a, b in zip(named, unnamed, strict=True))),
            values,
        )
    dataset = xr.Dataset(variables)
    coords = {str(dim): model.coords.get(dim) or range(size) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords({dim: list(labels) for dim, labels in coords.items()})
