"""Draws from a posterior, with their diagnostics."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..likelihood.crossfit import optimism
from ..likelihood.labels import label_index
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..prediction.model_draws import ModelDraws, evenly_spaced
from ..prediction.scores import read_part
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.arviz_compat import (
    check_smoothable,
    inference_data,
    leave_one_out,
    pointwise_elpd,
)
from ..support.display import Block, counted
from ..support.filters import ignoring, keeping_filters
from ..support.messages import ConvergenceWarning, DataWarning, warn
from ..support.threads import thread_map
from .arviz_groups import TableGroups, by_sample, parameters
from .diagnostics import efficiency
from .imputation import imputed_cells
from .run import PriorSample, Run, by_draw
from .single import SingleFit


class Posterior(SingleFit):
    """The result of `Model.sample`.

    Attributes
    ----------
    method : {"nuts", "hmc", "laplace", "bootstrap", "prior"}
        Where the draws come from.
    """

    def __init__(
        self, component: ModelDraws, run: Run, prior: Callable[[], PriorSample] | None = None
    ) -> None:
        super().__init__(component)
        self.method, self._run, self._prior = run.method, run, prior
        self.warnings += run.warnings()

    @cached_property
    def idata(self) -> Any:
        """The sampler's raw output, in ArviZ's container. For its workflow, see `to_arviz`."""
        return inference_data(self._run.groups)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each parameter."""
        values = self._component.values[:, : self._model.size]
        return pd.DataFrame(values, columns=label_index(self.parameter_names), copy=True)

    @property
    def calibrated(self) -> bool:
        """Whether `draws` and all that follows from them allow for estimated margins and lags."""
        return self._component.seed is not None

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after warm-up."""
        return self._run.divergences

    @property
    def pareto_k(self) -> float | None:
        """The tail shape of the Laplace approximation's importance weights; good up to 0.7."""
        return self._run.pareto_k

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, bulk ESS at least 400, and nothing diverged.

        After ``sample("auto")`` the tail ESS must be as large.
        """
        return not self._run.warnings()

    @cached_property
    def imputed(self) -> pd.DataFrame:
        """The missing and censored cells on the data's scale: a row for each draw.

        The columns are labelled by the cell's row and column. A discrete cell that was seen has a
        column too, and a category appears as the number that stands for it.
        """
        return imputed_cells(self._component, self._run)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter.

        Parameters
        ----------
        prob : float
            The probability inside the equal-tailed intervals.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``sd``, ``lower``, ``upper``, ``ess_bulk`` and ``r_hat``; after
            ``sample("auto")``, ``ess_tail`` too.
        """
        draws = self._component.values[:, : self._model.size]
        lower, upper = equal_tails(draws, prob)
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        table = self._table(mean=mean, sd=sd, lower=lower, upper=upper, **self._run.diagnostics)
        table.attrs["notes"] = self._notes()
        return table

    def loo(self, part: str | None = None) -> Any:
        """Estimate the log predictive density of a new row by PSIS leave-one-out.

        Parameters
        ----------
        part : {"full", "copula"}, optional
            The density on the data's scale, or the copula's part of it. By default what `loglik`
            covers: the copula's part, unless the margins were fitted with it. Only ``"full"`` can
            compare margins. Those that were fitted first, and kernel edges, have no draws to
            reweight, so they are estimated again without each row.

        Returns
        -------
        ELPDData
            ArviZ's result, with pointwise values. Its attribute ``part`` says what it covers.

        References
        ----------
        Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
        leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.
        """
        return self._loo if part is None or self._part(part) == self._own_part else self._full_loo

    @property
    def _own_part(self) -> str:
        return "copula" if self._model.margins.apart else "full"

    def _part(self, part: str | None) -> str:
        part = read_part(self._mixture, part)
        if part == "copula" != self._own_part:
            raise ValueError(
                "A joint model's likelihood cannot be split, as its margins move with every draw. "
                "Use part='full'."
            )
        return part

    def _pointwise(self, part: str, chosen: np.ndarray | None = None) -> Floats:
        """Return the rows' log-likelihoods under the raw draws, by chain."""
        model, chains = self._model, self._run.chains
        if self.method == "prior":
            raise ValueError("Leave-one-out needs draws from the posterior. Use Model.sample.")
        chains = chains if chosen is None else self._run.flat[chosen]
        rows = model.completed(chains.reshape(math.prod(chains.shape[:2]), -1 if model.size else 0))
        found = np.array(thread_map(model.pointwise, rows, None)) - optimism(model)
        found += self._data_scale.elpd if part != self._own_part else 0
        return _jittered(found).reshape(*chains.shape[:2], -1)

    @cached_property
    def _full_loo(self) -> Any:
        return _psis_loo(self._run, self._pointwise("full"), "full")

    @keeping_filters
    def to_arviz(
        self,
        *,
        draws: int | None = None,
        part: str | None = None,
        predictive: bool = True,
        seed: Seed = 0,
    ) -> Any:
        """Return all that ArviZ's summaries, comparisons, checks and prior sensitivity need.

        Parameters
        ----------
        draws : int, optional
            How many of each chain's draws to keep, evenly spaced; by default all.
        part : {"full", "copula"}, optional
            What the log-likelihood covers, as for `log_score`.
        predictive : bool
            Whether to draw a table like the data under each draw, which takes most of the time.
        seed : int or numpy.random.Generator
            The source of those tables' randomness.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses. ``posterior`` and ``posterior_predictive`` hold the
            calibrated draws. ``log_likelihood`` and ``log_prior`` are of the same draws before
            calibration, which are then in ``uncalibrated_posterior``. Each group's ``draws``
            attribute says which it holds. There are ``observed_data``, ``constant_data``,
            ``sample_stats``, ``prior`` and ``prior_predictive`` too.
        """
        model, rng = self._model, np.random.default_rng(seed)
        chains, length, _ = self._run.chains.shape
        tables = TableGroups(model, predictive)
        kept = evenly_spaced(np.arange(length), tables.count(draws, chains, length))
        chosen = length * np.arange(chains)[:, None] + kept
        raw = (
            "uncalibrated"
            if self.calibrated
            else "prior"
            if self.method == "prior"
            else "posterior"
        )
        name, held = (
            "prior" if raw == "prior" else "posterior",
            "calibrated" if self.calibrated else raw,
        )
        groups = {name: parameters(model, self._component.values[chosen], held, self.calibrated)}
        if predictive:
            groups[f"{name}_predictive"] = tables.predictive(self._component, chosen, rng, held)
        if name == "posterior":
            part = self._part(part)
            pointwise = self._pointwise(part, chosen)
            groups["log_likelihood"] = tables.log_likelihood(pointwise, part, raw)
            stats = self._run.groups["sample_stats"].isel(draw=kept)
            groups["sample_stats"] = stats.assign_coords(draw=np.arange(len(kept)))
            if self.calibrated:
                groups["uncalibrated_posterior"] = parameters(
                    model, model.completed(self._run.flat[chosen]), raw
                )
            groups |= self._prior_groups(kept, raw, tables if predictive else None, rng)
        return tables.with_data(groups)

    def _prior_sample(self) -> PriorSample | None:
        self._prior = found = None if self._prior is None else self._prior()
        return found

    def _prior_groups(
        self, kept: np.ndarray, raw: str, tables: TableGroups | None, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        if (prior := self._prior_sample()) is None:
            warn(
                "The prior's groups are left out, as the release that saved this fit kept nothing "
                "of its prior. Sample again to have them.",
                DataWarning,
            )
            return {}
        densities = {k: _jittered(x[:, kept, None])[..., 0] for k, x in prior.log_densities.items()}
        groups, model = {"log_prior": by_sample(densities, raw)}, self._model
        if len(prior.draws):
            component = ModelDraws(model, model.completed(prior.draws))
            groups["prior"] = parameters(model, component.values[None], "prior")
            if tables is not None:
                every = np.arange(len(prior.draws))[None]
                groups["prior_predictive"] = tables.predictive(component, every, rng, "prior")
        return groups

    @cached_property
    def _loo(self) -> Any:
        return _psis_loo(self._run, self._pointwise(self._own_part), self._own_part)

    def _elpd(self) -> Floats:
        return pointwise_elpd(self.loo())

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        draws: dict[str, Any] = {
            "raw": self._run.chains,
            "values": self._component.values,
            "key": self._component.seed,
        }
        if (prior := self._prior_sample()) is not None:  # older readers pass over it
            densities = list(map(list, prior.log_densities.items()))
            draws["prior"] = {"draws": prior.draws, "log_densities": densities}
        content = {"model": self._model.record(), "method": self.method}
        # Version 1 knows only NUTS among chains, and only runs of a fixed length.
        content["posterior"] = Record(draws, 2 if self.method == "hmc" or self._run.stopped else 1)
        return content, dict(self._run.groups)

    def _notes(self) -> list[Block]:
        causes = " and for ".join(self._model.calibrations)
        widened = f"Calibrated: widened for {causes}. Raw draws: idata."
        return [*([widened] if self.calibrated else []), *super()._notes()]

    def _blocks(self) -> list[Block]:
        chains, draws, _ = self._run.chains.shape
        if self.method == "prior":
            return [f"Prior: {draws} draws; 90% intervals", self.summary().iloc[:, :4]]
        title = (
            f"Posterior from {self.nobs} rows: {counted(chains, 'chain')} of {draws} draws; 90% "
            "intervals"
        )
        return [title, self.summary(), self._run.health(), *self._notes()]

    def __getstate__(self) -> dict[str, Any]:
        self._prior_sample()  # the model's graph stays behind
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("idata", "_loo", "_full_loo")
        }


def run_of(posterior: Posterior) -> Run:
    """Return a posterior's raw draws and their diagnostics."""
    return posterior._run


def _jittered(terms: Floats) -> Floats:
    """ArviZ cannot fit a tail to what is the same under every draw."""
    return terms + 1e-9 * np.random.default_rng(0).standard_normal((*terms.shape[:-1], 1))


@keeping_filters
def _psis_loo(run: Run, pointwise: Floats, part: str) -> Any:
    """Cross-validate by Pareto-smoothed importance sampling; return ArviZ's result."""
    chains, draws, size = run.chains.shape
    check_smoothable(chains * draws)
    groups = {
        "posterior": by_draw(run.chains if size else pointwise[..., :1], "parameter"),
        "log_likelihood": by_draw(pointwise, "row"),
    }
    with ignoring("Estimated shape parameter of Pareto"):
        result = leave_one_out(groups, efficiency(run.chains if size else pointwise[..., :1]))
    object.__setattr__(result, "part", part)  # ArviZ 0's is a Series
    if result.warning:
        count = int(np.sum(np.asarray(result.pareto_k) > result.good_k))
        warn(
            f"Leave-one-out is unreliable for {counted(count, 'row')}, whose Pareto k is above "
            f"{result.good_k:.2f}. Raise draws=, or look for outliers.",
            ConvergenceWarning,
        )
    return result
