"""The samplers behind one interface, and the rule that stops them once they have converged."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...fits.diagnostics import diagnose
from ...fits.run import ESS_LIMIT, R_HAT_LIMIT
from ...numerics.random import draw_seed
from ...support.arrays import Floats
from ...support.threads import useful_threads
from ..graph.compiled_model import CompiledModel
from ..graph.coordinates import VariableRoles
from ..graph.density import Density
from . import sampling
from .options import SamplerOptions
from .surrogate_hmc.chains import DIVERGENT, STATISTICS, SurrogateChains
from .surrogate_hmc.jumps import Jumps
from .whitening import MOST_DENSE, Laplace

_LONG = 3000  # draws of all chains, by which paths without kicks should have converged
_BATCH = 50  # draws of a chain between looks at the clock and at Ctrl-C


class Draws(NamedTuple):
    """The sampler's points, the parameters, every variable of the model, and the statistics."""

    points: Floats
    raw: Floats
    variables: dict[str, Floats]
    stats: xr.Dataset


@dataclass(frozen=True)
class Job:
    """A posterior to be sampled, and the means to do it."""

    compiled: CompiledModel
    density: Density
    start: Floats
    options: SamplerOptions
    rng: np.random.Generator
    threads: int | None
    advance: Callable[[], None]
    deadline: float

    @property
    def overdue(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline


def tuning_of(compiled: CompiledModel, options: SamplerOptions) -> sampling.Tuning:
    """Return the warm-up of NUTS for a model."""
    return sampling.Tuning.read(
        options.tune, options.target_accept, compiled.funnel, compiled.latent
    )


class Sampler(ABC):
    """A way to draw from a posterior.

    Attributes
    ----------
    first
        The draws, over all chains, at which convergence is first checked.
    growth
        The least and the most by which a run that has not converged is made longer.
    """

    name: str
    first, growth = 2000, (2.0, 5.0)

    def __init__(self, job: Job) -> None:
        self.job = job

    @abstractmethod
    def draw(self, count: int) -> Draws:
        """Return so many draws of each chain, which may begin with those of an earlier call."""


class _AtMode(Sampler):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.laplace = Laplace(job.density, job.start, job.compiled.latent, job.threads)


class Approximation(_AtMode):
    """The Laplace approximation, corrected by importance sampling."""

    name = "laplace"

    def draw(self, count: int) -> Draws:
        job, count = self.job, count * self.job.options.chains
        points, stats = sampling.approximate(self.laplace, job.rng, count, job.threads)
        return Draws(points, *sampling.expanded(job.density, points), stats)


class Nuts(_AtMode):
    """NUTS, which cannot be resumed, and so starts again for more draws."""

    name = "nuts"

    def draw(self, count: int) -> Draws:
        job, asked = self.job, self.job.options
        tuning = tuning_of(job.compiled, asked)
        points, stats = sampling.nuts(
            self.laplace, job.rng, job.advance, job.threads, count, asked.chains, tuning
        )
        return Draws(points, *sampling.expanded(job.density, points), stats)


class SurrogateHMC(Sampler):
    """Hamiltonian Monte Carlo along the paths of a surrogate."""

    name = "hmc"
    first, growth = 640, (1.08, 1.25)

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        density, coordinates = job.density, VariableRoles.of(job.density)
        threads = useful_threads(lambda: density(job.start), job.threads)
        own, *rngs = np.random.default_rng(draw_seed(job.rng)).spawn(1 + job.options.chains)
        jumps = Jumps.of(job.compiled, density, job.start, own, threads)
        self.chains = SurrogateChains(
            density, job.start, coordinates, jumps, rngs, job.advance, threads
        )
        self.tuned = self.chains.warm_up(lambda: job.overdue, job.options.draws is None)
        self.batches: list[list[Floats]] = []

    def draw(self, count: int) -> Draws:
        if self.batches and count * len(self.chains.rngs) > _LONG:
            self.chains.kick()  # without kicks, a chain sticks where the surrogate is too low
        # Whether a rare path diverges hangs on the size of its steps, and smaller ones cure it.
        if self._extend(count) and self.chains.refine():
            self.batches.clear()
            self._extend(count)
        # One array at a time, so that the draws are never held twice.
        merged = [
            np.concatenate([batch.pop(0) for batch in self.batches], axis=1)
            for _ in range(len(self.batches[0]))
        ]
        self.batches = [merged.copy()]
        numbers, points, raw, *variables = merged
        stats = sampling.no_divergences(*raw.shape[:2])
        for name, values in zip(STATISTICS, np.moveaxis(numbers, -1, 0), strict=True):
            stats[name] = stats["diverging"].copy(data=values)
        stats["diverging"] = stats["energy_error"] > DIVERGENT
        named = dict(zip(self.job.density.names, variables, strict=True))
        return Draws(points, raw, named, stats)

    def _extend(self, count: int) -> bool:
        """Run up to ``count`` draws, or until time is up. Tell whether a path has diverged."""
        done, diverged = sum(batch[0].shape[1] for batch in self.batches), False
        while done < count and not (done and self.job.overdue):
            states, numbers = self.chains.run(size := min(count - done, _BATCH))
            points = np.array([[state.x for state in own] for own in states])
            raw, variables = sampling.expanded(self.job.density, points, self.chains.threads)
            self.batches.append([numbers, points, raw, *variables.values()])
            diverged |= bool(numbers[..., STATISTICS.index("energy_error")].max() > DIVERGENT)
            done += size
        return diverged


def sample(job: Job) -> tuple[str, Draws]:
    """Return the name of the sampler that was used, and its draws."""
    method, size = job.options.method, len(job.start)
    if method == "hmc" and size > MOST_DENSE:
        raise ValueError(f"method='hmc' serves up to {MOST_DENSE} parameters. Use method='nuts'.")
    suited = not (job.compiled.funnel or job.compiled.latent or size > MOST_DENSE)
    if method == "hmc" or (method is None and suited):
        guided = SurrogateHMC(job)
        if guided.tuned or (guided.chains.usable and (method or job.overdue)):
            draws = _run(guided)
            if method or job.overdue or not draws.stats["diverging"].any():
                return guided.name, draws
        elif method:
            raise ValueError(
                "The posterior is not finite around its mode, so method='hmc' cannot start. "
                "Use method='nuts'."
            )
    sampler: Sampler = Approximation(job) if method == "laplace" else Nuts(job)
    return sampler.name, _run(sampler)


def _run(sampler: Sampler) -> Draws:
    job, asked = sampler.job, sampler.job.options
    if asked.draws is not None:
        return sampler.draw(asked.draws)
    count = max(sampler.first // asked.chains, 100)
    while True:
        draws = sampler.draw(count := min(count, asked.max_draws))
        shortfall = _shortfall(draws, job.compiled.latent)
        if shortfall < 1:
            reason = "converged"
        elif count == asked.max_draws and draws.raw.shape[1] == count:
            reason = f"max_draws={count}"
        elif job.overdue:
            reason = f"max_seconds={asked.max_seconds:g}"
        else:
            # The worst of many noisy figures looks worse than it is.
            count = int(count * np.clip(sampler.growth[0] * shortfall**0.5, *sampler.growth))
            continue
        return draws._replace(stats=draws.stats.assign_attrs(stopped=reason))


def _shortfall(draws: Draws, latent: bool) -> float:
    """Return about how many times as long the run must be: under 1, it has converged.

    The prior's own variables count too, unless those hold every hidden cell.
    """
    lead, worst = draws.raw.shape[:2], 0.0
    own = [] if latent else [x for x in draws.variables.values() if x.size]
    distinct = [x for x in own if x.shape != draws.raw.shape or (x != draws.raw).any()]
    for values in draws.raw, *distinct:
        values = values.reshape(*lead, -1)
        found, moves = diagnose(values), np.ptp(values, axis=(0, 1)) > 0
        ess = np.minimum(found["ess_bulk"], found["ess_tail"])
        ratios = np.maximum(ESS_LIMIT / ess, (found["r_hat"] - 1) / (R_HAT_LIMIT - 1))
        worst = max(worst, np.nan_to_num(ratios[moves], nan=np.inf).max(initial=0))
    return float(worst)
