"""The margins that users hold."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.parameter import wald_intervals
from ..support.arrays import Floats
from ..support.checks import as_floats, check_probabilities
from ..support.display import Block, Displayed
from ..tables.covariates import read_covariates
from .base import Marginal
from .garch.settings import Garch


class Margin(Displayed):
    """The distribution of one column.

    Attributes
    ----------
    name : str
        Its kind.
    discrete : bool
        Whether it is a distribution of counts or of ordered categories.
    warnings : list of str
        What its fit warned of.
    """

    name: str
    discrete: bool

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal
        self.name = marginal.name
        self.discrete = marginal.discrete
        self.warnings = marginal.warnings

    @property
    def parameters(self) -> pd.Series:
        """The parameters, by name."""
        return pd.Series(
            self._marginal.values, list(self._marginal.specification), float, copy=True
        )

    def cdf(self, x: ArrayLike) -> Floats:
        """Return P(X <= x)."""
        return special.expit(_elementwise(self._marginal.logit_cdf, as_floats(x, "x")))

    def quantile(self, p: ArrayLike) -> Floats:
        """Invert `cdf`, for probabilities strictly inside (0, 1)."""
        return _elementwise(self._marginal.quantile, check_probabilities(p, "p"))

    def logpdf(self, x: ArrayLike) -> Floats:
        """Return the log-density, or for counts the log-probability."""
        return _elementwise(self._marginal.logpdf, as_floats(x, "x"))

    def _blocks(self) -> list[Block]:
        return [str(self._marginal)]


class GarchMargin(Margin):
    """A fitted `Garch`. Its CDF, quantiles and density are those of the series' next value."""

    _marginal: Any

    @property
    def kind(self) -> Garch:
        """The kind of recursion, with the orders that were chosen."""
        return self._marginal.kind

    @property
    def residuals(self) -> Floats:
        """The standardised residuals."""
        return self._marginal.residuals

    @property
    def volatility(self) -> Floats:
        """The conditional standard deviation of each row, and last of the one that comes next."""
        return self._marginal.volatility


class RegressionMargin(Margin):
    """A fitted `Regression`. Its CDF, quantiles and density take ``covariates``.

    Those are a mapping or a DataFrame, with one value of each, or one for each value asked about.
    """

    _marginal: Any

    def cdf(self, x: ArrayLike, covariates: Any = None) -> Floats:
        """Return P(X <= x)."""
        return special.expit(self._by_row("logit_cdf", as_floats(x, "x"), covariates))

    def quantile(self, p: ArrayLike, covariates: Any = None) -> Floats:
        """Invert `cdf`, for probabilities strictly inside (0, 1)."""
        return self._by_row("quantile", check_probabilities(p, "p"), covariates)

    def logpdf(self, x: ArrayLike, covariates: Any = None) -> Floats:
        """Return the log-density, or for a discrete column the log-probability."""
        return self._by_row("logpdf", as_floats(x, "x"), covariates)

    def _by_row(self, method: str, x: Floats, covariates: Any) -> Floats:
        rows = read_covariates(covariates, x.size if x.size > 1 else None, None)
        x = np.repeat(x, len(rows)) if x.size == 1 < len(rows) else x
        own = self._marginal.at(rows).take(~np.isnan(x.ravel()))
        return _elementwise(getattr(own, method), x)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter of a margin that was fitted before the copula.

        Parameters
        ----------
        prob : float
            The coverage of the intervals, which are Wald's, as in `Estimate.summary`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        own = self._marginal
        if not own.is_regression or own.errors is None:
            raise ValueError(
                "This margin was fitted with the copula, or is taken as known. The fit's own "
                "summary() has whatever was estimated."
            )
        lower, upper = wald_intervals(
            list(own.specification.values()), own.values, own.errors, prob
        )
        columns = {"estimate": own.values, "se": own.errors, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(list(own.specification), name="parameter"))

    def _blocks(self) -> list[Block]:
        own = self._marginal
        fitted = own.is_regression and own.errors is not None
        return [own.title, self.summary()] if fitted else super()._blocks()


def as_margin(marginal: Marginal) -> Margin:
    """Wrap a model of one column for the user."""
    if marginal.is_regression or marginal.covariate_names:
        return RegressionMargin(marginal)
    return (GarchMargin if marginal.is_recursive else Margin)(marginal)


def marginal_of(margin: Margin) -> Marginal:
    """Invert `as_margin`."""
    return margin._marginal


def _elementwise(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    values, present = np.full(x.shape, np.nan), ~np.isnan(x)
    values[present] = function(x[present])
    return values[()]
