"""Draws from a posterior, with their diagnostics."""

from functools import cached_property
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ..common.display import Block
from ..numerics.checks import check_fraction
from ..numerics.jit.machine import Floats
from .compat import inference_data
from .fit import Fit
from .predictor import Predictor

R_HAT_LIMIT, ESS_LIMIT = 1.01, 400


class Posterior(Fit):
    """The result of `Model.sample`.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        The sampler's output, in the container of the installed ArviZ.
    divergences : int
        The number of divergent transitions after warm-up.
    """

    def __init__(self, predictor: Predictor, groups: dict[str, xr.Dataset], name: str) -> None:
        self._chains: Floats = groups["posterior"][name].to_numpy()
        super().__init__(predictor, self._chains.reshape(-1, self._chains.shape[-1]), [])
        self.idata = inference_data(groups)
        self.divergences = int(groups["sample_stats"]["diverging"].sum())
        self.warnings += self._complaints()

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each parameter."""
        return pd.DataFrame(self._values, columns=self.parameter_names, copy=True)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, bulk ESS at least 400, and nothing diverged."""
        return not self._complaints()

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter.

        Parameters
        ----------
        prob : float
            The probability inside the equal-tailed intervals.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``sd``, ``lower``, ``upper``, ``ess_bulk`` and ``r_hat``.
        """
        tail = 0.5 * (1 - check_fraction(prob, "prob"))
        lower, upper = np.quantile(self._values, [tail, 1 - tail], axis=0)
        mean, sd = self._values.mean(axis=0), self._values.std(axis=0, ddof=1)
        return self._table(mean=mean, sd=sd, lower=lower, upper=upper, **self._diagnostics)

    def loo(self) -> Any:
        """Estimate the log predictive density of a new row by PSIS leave-one-out.

        Returns
        -------
        ELPDData
            ArviZ's result, with pointwise values.
        """
        pointwise = np.array([[self._predictor.pointwise(v) for v in c] for c in self._chains])
        groups = {
            "posterior": self._dataset(self._chains, "parameter"),
            "log_likelihood": self._dataset(pointwise, "row"),
        }
        return az.loo(inference_data(groups), pointwise=True)

    @staticmethod
    def _dataset(values: Floats, last: str) -> xr.Dataset:
        dims = "chain", "draw", last
        coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
        return xr.Dataset({"x": (dims, values)}, coords)

    @cached_property
    def _diagnostics(self) -> dict[str, Floats]:
        chains = self._chains
        # R-hat needs two chains, so a lone one is compared with itself, half against half.
        half = chains.shape[1] // 2
        compared = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half, -1)
        with np.errstate(all="ignore"):  # a stuck chain has no variance
            ess = az.ess(self._dataset(chains, "parameter"), method="bulk")
            r_hat = az.rhat(self._dataset(compared, "parameter"))
        return {"ess_bulk": ess["x"].to_numpy(), "r_hat": r_hat["x"].to_numpy()}

    def _complaints(self) -> list[str]:
        names, found = self.parameter_names, []
        ess, r_hat = self._diagnostics["ess_bulk"], self._diagnostics["r_hat"]
        if not r_hat.max() <= R_HAT_LIMIT:
            found.append(
                f"The chains have not converged: R-hat is {r_hat.max():.3f} for "
                f"{names[r_hat.argmax()]}, above {R_HAT_LIMIT}. Raise draws= and tune=."
            )
        if not ess.min() >= ESS_LIMIT:
            found.append(
                f"The bulk effective sample size (ESS) is {ess.min():.0f} for "
                f"{names[ess.argmin()]}, below {ESS_LIMIT}. Raise draws=."
            )
        if self.divergences:
            found.append(
                f"There were {self.divergences} divergences, so part of the posterior may be "
                "missing. Raise target_accept= toward 0.99, or use simpler families or fewer trees."
            )
        return found

    def _blocks(self) -> list[Block]:
        chains, draws, _ = self._chains.shape
        title = f"Posterior from {self.nobs} rows: {chains} chain(s) of {draws} draws; 90% intervals"
        notes = [f"Warning: {text}" for text in self.warnings]
        return [title, self.summary(), self._health(), *notes]

    def _health(self) -> str:
        return (
            f"Largest R-hat {self._diagnostics['r_hat'].max():.3f}, smallest bulk ESS "
            f"{self._diagnostics['ess_bulk'].min():.0f}, {self.divergences} divergences"
        )
