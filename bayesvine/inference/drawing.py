"""Draw from a model's posterior or its prior, and calibrate the draws."""

import numpy as np
import pymc as pm

from ..distributions.precision import double_precision
from ..fits.run import Run
from ..likelihood.calibration import Calibration
from ..likelihood.predictor import Predictor
from ..numerics.arrays import Floats
from ..ops.program import INTERPRETED
from ..predictive.component import Component
from ..support.messages import working
from ..support.tasks import one_blas_thread
from . import sampling
from .graph import Engine
from .objective import Density, joined
from .whitening import Laplace


def draw_posterior(
    engine: Engine,
    method: str,
    chains: int,
    draws: int,
    tuning: sampling.Tuning,
    rng: np.random.Generator,
    threads: int | None,
    progress: bool,
) -> Run:
    """Run NUTS, or draw from the Laplace approximation."""
    predictor = engine.predictor
    if predictor.size:
        density, start = compiled(engine, progress)
        steps = chains * (draws + tuning.tune) if method == "nuts" else None
        with working("Sampling", steps, progress) as advance, one_blas_thread():
            laplace = Laplace(density, start, engine.latent, threads)
            if method == "nuts":
                points, stats = sampling.nuts(laplace, rng, advance, threads, draws, chains, tuning)
            else:
                points, stats = sampling.approximate(laplace, rng, chains * draws, threads)
        raw, variables = sampling.expanded(density, points)
    else:
        raw = np.empty((chains, draws, 0))
        variables, stats = {"theta": raw}, sampling.no_divergences(chains, draws)
    groups = sampling.labelled_groups(engine.functions.graph.model, variables, engine.data)
    return Run(method, groups | {"sample_stats": stats}, raw, list(predictor.specification))


def compiled(engine: Engine, progress: bool) -> tuple[Density, Floats]:
    """Return the posterior density and a start, and show the wait."""
    with working("Compiling the model (later runs find it on disk)", None, progress):
        return engine.density()


def calibrated(
    predictor: Predictor, run: Run, rng: np.random.Generator, threads: int | None, progress: bool
) -> Component:
    """Widen the draws for whatever the likelihood leaves out."""
    seed = int(rng.integers(2**53))
    with working("Calibrating", None, progress):
        return Component(predictor, Calibration(predictor, threads).widen(run.flat, seed), seed)


def draw_prior(engine: Engine, draws: int, rng: np.random.Generator) -> Run:
    """Draw the parameters and every variable from the prior."""
    graph = engine.own.graph
    named = [*graph.model.free_RVs, *graph.model.deterministics]
    with double_precision():
        raw, *rest = (
            x[None]
            for x in pm.draw([joined(graph.parameters), *named], draws, rng, mode=INTERPRETED)
        )
    variables = dict(zip((variable.name for variable in named), rest, strict=True))
    groups = sampling.labelled_groups(graph.model, variables, engine.data)
    groups["prior"] = groups.pop("posterior")
    return Run("prior", groups, raw, list(engine.predictor.specification))
