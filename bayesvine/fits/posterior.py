"""Draws from a posterior, with their diagnostics."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..likelihood.crossfit import optimism
from ..likelihood.labels import label_index
from ..likelihood.model_spec import ModelSpec
from ..prediction.fit_mixture import equal_tails
from ..prediction.model_draws import ModelDraws
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.arviz_compat import check_smoothable, inference_data, leave_one_out, pointwise_elpd
from ..support.display import Block, counted
from ..support.filters import ignoring, keeping_filters
from ..support.messages import ConvergenceWarning, warn
from ..support.threads import thread_map
from .diagnostics import efficiency
from .imputation import imputed_cells
from .run import Run, by_draw
from .single import SingleFit


class Posterior(SingleFit):
    """The result of `Model.sample`.

    Attributes
    ----------
    method : {"nuts", "hmc", "laplace", "prior"}
        Where the draws come from.
    """

    def __init__(self, component: ModelDraws, run: Run) -> None:
        super().__init__(component)
        self.method, self._run = run.method, run
        self.warnings += run.warnings()

    @cached_property
    def idata(self) -> Any:
        """The sampler's raw output, as the installed ArviZ's ``InferenceData`` or ``DataTree``."""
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

    def loo(self) -> Any:
        """Estimate the log predictive density of a new row by PSIS leave-one-out.

        Like `loglik`, it is the copula's part alone, unless the margins were fitted with it. It
        then cannot compare margins, as `cross_validate` can. A kernel edge has no draws, so it is
        estimated again without each tenth of the rows.

        Returns
        -------
        ELPDData
            ArviZ's result, with pointwise values.

        References
        ----------
        Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
        leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.
        """
        return self._loo

    @cached_property
    def _loo(self) -> Any:
        return _psis_loo(self._model, self._run)

    def _elpd(self) -> Floats:
        return pointwise_elpd(self.loo())

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        draws = {
            "raw": self._run.chains,
            "values": self._component.values,
            "key": self._component.seed,
        }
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
        return {
            name: value for name, value in self.__dict__.items() if name not in ("idata", "_loo")
        }


def run_of(posterior: Posterior) -> Run:
    """Return a posterior's raw draws and their diagnostics."""
    return posterior._run


@keeping_filters
def _psis_loo(model: ModelSpec, run: Run) -> Any:
    """Cross-validate by Pareto-smoothed importance sampling; return ArviZ's result."""
    chains, draws, size = run.chains.shape
    if run.method == "prior":
        raise ValueError("Leave-one-out needs draws from the posterior. Use Model.sample.")
    check_smoothable(chains * draws)
    values = model.completed(run.flat)
    pointwise = np.array(thread_map(model.pointwise, values, None)) - optimism(model)
    # ArviZ cannot fit a tail to a row whose likelihood is constant.
    pointwise += 1e-9 * np.random.default_rng(0).standard_normal((len(values), 1))
    pointwise = pointwise.reshape(chains, draws, -1)
    groups = {
        "posterior": by_draw(run.chains if size else pointwise[..., :1], "parameter"),
        "log_likelihood": by_draw(pointwise, "row"),
    }
    with ignoring("Estimated shape parameter of Pareto"):
        result = leave_one_out(groups, efficiency(run.chains if size else pointwise[..., :1]))
    if result.warning:
        count = int(np.sum(np.asarray(result.pareto_k) > result.good_k))
        warn(
            f"Leave-one-out is unreliable for {counted(count, 'row')}, whose Pareto k is above "
            f"{result.good_k:.2f}. Raise draws=, or look for outliers.",
            ConvergenceWarning,
        )
    return result
