"""Draw from a model's posterior or its prior, and calibrate the draws."""

import time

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
from .request import Request
from .samplers import Job, sample, tuning_of


def draw_posterior(
    engine: Engine, request: Request, rng: np.random.Generator, threads: int | None, progress: bool
) -> Run:
    """Run chains, or draw from the Laplace approximation."""
    deadline = time.monotonic() + (request.max_seconds or np.inf)
    engine = engine.for_nuts if request.method in (None, "nuts") else engine
    predictor, steps = engine.predictor, None
    if request.method == "nuts":
        tune = tuning_of(engine, request).tune
        steps = request.draws and request.chains * (request.draws + tune)
    if predictor.size:
        density, start = compiled(engine, progress)
        with working("Sampling", steps, progress) as advance, one_blas_thread():
            job = Job(engine, density, start, request, rng, threads, advance, deadline)
            method, (raw, variables, stats) = sample(job)
    else:
        method, raw = request.method or "nuts", np.empty((request.chains, request.draws or 1000, 0))
        variables, stats = {"theta": raw}, sampling.no_divergences(*raw.shape[:2])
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
