"""Draw from a model's posterior or its prior, and calibrate the draws."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ...fits.posterior import Posterior
from ...fits.run import Run
from ...likelihood.calibration import Calibration, in_pieces
from ...multivariate.priors.prior import NO_PRIOR, ParameterPrior
from ...numerics.parameter_space import ParameterSpace
from ...prediction.model_draws import ModelDraws
from ...support.arrays import Floats
from ...support.messages import working
from ...support.tasks import one_blas_thread
from ..graph.compiled_model import CompiledModel
from ..graph.density import Density
from ..graph.objective import joined
from ..graph.prior_sampling import PriorSampler, drawn
from ..modes import missed_mode, searchable
from . import sampling
from .options import SamplerOptions
from .samplers import Job, sample, tuning_of
from .surrogate_hmc.dynamics import prepare_flow

FreeScale = tuple[Floats, Callable[[Floats], Floats]]


def draw_posterior(
    compiled: CompiledModel,
    options: SamplerOptions,
    rng: np.random.Generator,
    calibrate: bool,
    threads: int | None,
    progress: bool,
) -> Posterior:
    """Run chains, or draw from the Laplace approximation; then check and widen the draws."""
    deadline = time.monotonic() + (options.max_seconds or np.inf)
    used = compiled.for_nuts if options.method in (None, "nuts") else compiled
    model, steps = compiled.model, None
    if options.method == "nuts":
        tune = tuning_of(used, options).tune
        steps = options.draws and options.chains * (options.draws + tune)
    if model.size:
        density, start = sampling_model(used, options, progress)
        with working("Sampling", steps, progress) as advance, one_blas_thread():
            job = Job(used, density, start, options, rng, threads, advance, deadline)
            method, (points, raw, variables, stats) = sample(job)
            points = points.reshape(-1, len(start))
            if stats.attrs.get("stopped", "converged") == "converged" and searchable(model):
                # With hidden cells among the variables, a mode says little about the mass.
                plain = compiled.density(0)[0] if used.latent else density
                stats.attrs |= missed_mode(model.copula_spec, plain, points, threads)
    else:
        method, raw = options.method or "nuts", np.empty((options.chains, options.draws or 1000, 0))
        variables, stats = {"theta": raw}, sampling.no_divergences(*raw.shape[:2])
    groups = sampling.labelled_groups(used.functions.graph.pymc, variables, used.data)
    run = Run(method, groups | {"sample_stats": stats}, raw, list(model.specification))
    prior = PriorSampler(compiled.functions.graph, groups["posterior"])
    if not (calibrate and model.calibrations):
        return Posterior(ModelDraws(model, model.completed(run.flat)), run, prior)
    seed = int(rng.integers(2**53))
    with working("Calibrating", None, progress):
        if used.stated is None and model.size:
            scale = _sampler_scale(density, points)
        else:
            scale = _prior_scale(used.stated or NO_PRIOR, model.space, run.flat)
        values = Calibration(model, threads).widen(run.flat, *scale, seed)
    return Posterior(ModelDraws(model, values, seed), run, prior)


def _prior_scale(prior: ParameterPrior, space: ParameterSpace, draws: Floats) -> FreeScale:
    """Return the draws on the scale of the prior's support, and the way back."""
    free = in_pieces(partial(prior.to_free, space=space), draws)
    return free, partial(in_pieces, partial(prior.from_free, space=space))


def _sampler_scale(density: Density, points: Floats) -> FreeScale:
    """Likewise for an opaque prior, of which only the sampler's variables are known."""
    own = density.parametric

    def parameters(point: Floats, moved: Floats) -> Floats:
        # No transform shows the bounds that a potential or the family sets. A move that would
        # pass one is halved until it does not.
        for share in 0.5 ** np.arange(30):
            trial = point.copy()
            trial[own] += share * (moved - point[own])
            if np.isfinite(density(trial)[0]):
                return density.expand(trial)[0]
        return density.expand(point)[0]

    return points[:, own], lambda x: np.array(list(map(parameters, points, x)))


def sampling_model(
    compiled: CompiledModel, options: SamplerOptions | None, progress: bool
) -> tuple[Density, Floats]:
    """Return the posterior density and a start, for a sampler or else an optimiser."""
    with working("Compiling the model (later runs find it on disk)", None, progress):
        if options is None:
            return compiled.density(0)
        hard = compiled.funnel or compiled.latent
        count = options.evaluations(tuning_of(compiled, options).tune, hard)
        if options.method in (None, "hmc") and not hard:
            return compiled.density(count, prepare_flow)
        return compiled.density(count)


def draw_prior(compiled: CompiledModel, draws: int, rng: np.random.Generator) -> Run:
    """Draw the parameters and every variable from the prior."""
    graph = compiled.own.graph
    named = [*graph.pymc.free_RVs, *graph.pymc.deterministics]
    raw, *rest = drawn([joined(graph.parameters), *named], draws, rng)
    variables = {variable.name: x[None] for variable, x in zip(named, rest, strict=True)}
    groups = sampling.labelled_groups(graph.pymc, variables, compiled.data)
    groups["prior"] = groups.pop("posterior")
    return Run("prior", groups, raw[None], list(compiled.model.specification))
