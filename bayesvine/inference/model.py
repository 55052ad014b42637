"""One PyMC model for the MLE, the MAP and the posterior."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pymc as pm

from ..common.display import Block, Displayed
from ..common.frames import Table, TableLike
from ..common.messages import ConvergenceWarning, warn, working
from ..common.observations import check_distinct, check_size
from ..families.parameter import SearchSpace
from ..margins.empirical import Ranks, Uniform
from ..numerics.checks import check_choice, check_count, check_fraction
from ..numerics.jit.machine import Floats
from ..numerics.random import Seed
from ..vines.selection import fit_sequentially, select
from ..vines.vine import as_copula
from . import nuts, priors
from .distributions import Copula
from .estimate import Estimate
from .fit import Fit
from .objective import Density, likelihood
from .optimise import find_peak, jacobian, unbounded
from .posterior import Posterior
from .predictor import Predictor

AnyFit = TypeVar("AnyFit", bound=Fit)


class Model(Displayed):
    """A copula model of a table, to be fitted by `mle`, `map` or `sample`."""

    def __init__(
        self,
        data: TableLike,
        copula: Any = None,
        margins: str = "ranks",
        prior: Callable[[Any], Any] | None = None,
        *,
        progress: bool = True,
    ) -> None:
        kind = {"ranks": Ranks, "uniform": Uniform}[check_choice(margins, "margins", ["ranks", "uniform"])]
        table = Table.read(data)
        table = table.uniform() if kind is Uniform else table.finite()
        check_size(table)
        if copula is not None:
            copula = as_copula(copula)
            table = table.matched(copula._variables)
        fitted = tuple(kind(column) for column in table.values.T)
        u = np.array([m._uniform(c) for m, c in zip(fitted, table.values.T)]).T.copy()
        check_distinct(Table(u, table.columns))
        if copula is None:
            copula = select(Table(u, table.columns), progress=progress)
        else:
            copula = max(copula, fit_sequentially(copula, u), key=lambda c: c.loglik(u))
        self.copula, self._prior = copula, prior
        self._predictor = Predictor(copula, fitted, table, u)
        with pm.Model(coords={"variable": [str(v) for v in table.columns]}) as self.pymc:
            self._theta = (prior or priors.default)(copula)
            dims = "row", "variable"
            Copula("u", copula, self._theta, observed=pm.Data("u_data", u, dims=dims), dims=dims)

    def mle(self, *, progress: bool = True) -> Estimate:
        space = SearchSpace(list(self._predictor.specification.values()))
        loglik = likelihood(self.pymc, self._theta)

        def objective(point: Floats) -> tuple[float, Floats]:
            values, slopes = space.natural(point)
            value, gradient = loglik(values)
            return value, gradient * slopes

        with working("Maximising the likelihood", None, progress):
            peak = find_peak(objective, space.working(self.copula.parameters), space.lower, space.upper)
        values, slopes = space.natural(peak.point)
        covariance = peak.covariance * np.outer(slopes, slopes)
        void = ~peak.free | peak.flat
        covariance[void], covariance[:, void] = np.nan, np.nan
        return _announced(Estimate(self._predictor, "mle", values, covariance, ~peak.free, peak.converged))

    @cached_property
    def _density(self) -> Density:
        with working("Compiling the model", None):
            return Density(self.pymc, priors.default_start(self.copula))

    def map(self, *, progress: bool = True) -> Estimate:
        density = self._density
        box = unbounded(density.start)
        peak = find_peak(lambda x: density(x, jacobian=False), density.start, *box)
        values = density.expand(peak.point)["theta"]
        slopes = jacobian(lambda x: density.expand(x)["theta"], peak.point, *box)
        return _announced(Estimate(self._predictor, "map", values, slopes @ peak.covariance @ slopes.T, ~peak.free, peak.converged))

    def sample(self, draws=1000, tune=300, chains=4, seed=None, *, target_accept=0.8, threads=None, progress=True) -> Posterior:
        density = self._density
        laplace = nuts.Laplace(density)
        with working("Sampling", chains * (draws + tune), progress) as advance:
            groups = nuts.sample(density, laplace, np.random.default_rng(seed), advance, threads, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
        return _announced(Posterior(self._predictor, groups, "theta"))

    def _blocks(self) -> list[Block]:
        return [self.pymc.str_repr()]


def _announced(fit: AnyFit) -> AnyFit:
    for text in fit.warnings:
        warn(text, ConvergenceWarning)
    return fit
