"""A point estimate with its standard errors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ..likelihood.calibration import Calibration
from ..likelihood.labels import label_index
from ..likelihood.model_spec import ModelSpec
from ..numerics.parameter import SearchSpace, wald_intervals
from ..numerics.random import uniforms
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.display import Block
from ..tables.frames import listed
from .single import SingleFit

_SAMPLED = 256  # Sobol points of the normal approximation
_SOURCES = {
    "hessian": "the Hessian",
    "sandwich": "the sandwich",
    "margins": "a sandwich that allows for the estimated margins",
    "held_out": "the scores of held-out rows",
}


class Estimate(SingleFit):
    """The result of `Model.mle` or `Model.map`.

    Attributes
    ----------
    method : {"mle", "map"}
        What was maximised.
    se_method : {"hessian", "sandwich", "margins", "held_out"}
        Where the standard errors come from.
    converged : bool
        Whether the search reached a maximum.
    """

    def __init__(
        self,
        model: ModelSpec,
        method: str,
        se: str,
        values: Floats,
        covariance: Floats,
        boundary: NDArray[np.bool_],
        converged: bool,
        limits: Floats | None = None,
    ) -> None:
        super().__init__(ModelDraws(model, model.completed(values)[None]))
        self.method, self.se_method, self.converged = method, se, converged
        self._estimates, self._covariance, self._boundary = values, covariance, boundary
        self._limits = limits  # the least and the greatest values that a prior allows
        self.warnings += self._warnings()

    @property
    def parameters(self) -> pd.Series:
        """The estimates, by name."""
        return self._table(estimate=self._estimates)["estimate"]

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates; NaN for one on a boundary or not identified."""
        names = label_index(self.parameter_names)
        return pd.DataFrame(self._covariance, names, names, copy=True)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter.

        Parameters
        ----------
        prob : float
            The coverage of the intervals. They are Wald intervals on a transformed scale, such as
            atanh(rho) or 1 / nu, so they stay inside the parameter's range. Those of a MAP end
            where its prior does.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``se``, ``lower``, ``upper`` and ``boundary``. An estimate on a
            boundary has no standard error and no interval.
        """
        parameters, se = (
            list(self._model.specification.values()),
            np.sqrt(np.diag(self._covariance)),
        )
        ends = wald_intervals(parameters, self._estimates, se, prob)
        lower, upper = ends if self._limits is None else np.clip(ends, *self._limits)
        return self._table(
            estimate=self._estimates, se=se, lower=lower, upper=upper, boundary=self._boundary
        )

    def _sampled(self) -> Floats | None:
        if self._model.copula_spec.calibrations:  # most of the uncertainty is in what it holds
            return None
        own = self._model.slices["theta"]
        space, estimates = (
            SearchSpace(list(self._model.specification.values())[own]),
            self._estimates[own],
        )
        centre = space.working(estimates)
        slopes = space.natural(centre)[1]
        covariance = self._covariance[own, own] / np.outer(slopes, slopes)
        variances, axes = np.linalg.eigh(np.where(np.isfinite(covariance), covariance, 0))
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        z = special.ndtri(uniforms(_SAMPLED, max(len(centre), 1), 0, sobol=True))[:, : len(centre)]
        draws = space.natural(np.clip(centre + z @ root, space.lower, space.upper))[0]
        draws = np.where(np.isnan(np.diag(covariance)), estimates, draws)
        return draws if self._limits is None else np.clip(draws, *self._limits[:, own])

    def _uncertain(self, count: int, rng: np.random.Generator) -> FitMixture:
        calibration, seed = Calibration(self._model), int(rng.integers(2**53))
        values = calibration.bootstrapped(self._estimates, seed, count)
        if self._limits is not None:
            values[:, : self._model.size] = values[:, : self._model.size].clip(*self._limits)
        return FitMixture([ModelDraws(self._model, values, seed)])

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {
            "values": self._estimates,
            "covariance": self._covariance,
            "boundary": self._boundary,
        }
        if self._limits is not None:
            arrays["limits"] = self._limits
        estimate = arrays | {"se": self.se_method, "converged": self.converged}
        coords = {"chain": [0], "draw": [0], "parameter": self.parameter_names}
        group = xr.Dataset({"estimate": (tuple(coords), self._estimates[None, None])}, coords)
        content = {"model": self._model.record(), "method": self.method, "estimate": estimate}
        return content, {"posterior": group}

    def _warnings(self) -> list[str]:
        names, found = np.array(self.parameter_names, dtype=object), []
        if not self.converged:
            found.append(
                f"The {self.method.upper()} search did not converge, so do not rely on it. Try "
                "fewer trees or simpler families, or use sample()."
            )
        if self._boundary.any():
            bounded = (
                self._limits is not None and np.isfinite(self._limits[:, self._boundary]).any()
            )
            scope, remedy = (" under the prior", "a wider prior, ") if bounded else ("", "")
            remedy = f"Try {remedy}a simpler family or another rotation there, or use sample()."
            if self.se_method == "held_out":
                remedy = "A large nu is the Gaussian copula, and no reaction a static one."
            found.append(
                f"The {self.method.upper()} of {listed(names[self._boundary])} lies on the "
                f"boundary of its range{scope}, where no standard error or interval holds. {remedy}"
            )
        if (flat := np.isnan(np.diag(self._covariance)) & ~self._boundary).any():
            found.append(
                f"The data do not identify {listed(names[flat])}, so there is no standard error. "
                "Try a simpler family there, or use sample()."
            )
        return found

    def _blocks(self) -> list[Block]:
        title = (
            f"{self.method.upper()} from {self.nobs} rows: log-likelihood {self.loglik:.2f}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}; 90% intervals from {_SOURCES[self.se_method]}"
        )
        return [title, self.summary(), *self._notes()]
