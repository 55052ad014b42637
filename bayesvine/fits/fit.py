"""What estimates, posteriors and their averages have in common."""

from __future__ import annotations

import copy
import json
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..compiler.scales import Scale
from ..likelihood.labels import LabelList, label_index
from ..margins.diagnostics import margin_checks
from ..margins.margin import Margin, as_margin
from ..multivariate.conditional.probability import Probability
from ..multivariate.copula import BaseCopula
from ..numerics.random import Seed
from ..prediction.data_scale import DataScale
from ..prediction.fit_mixture import FitMixture
from ..prediction.imputation import check_imputable, imputed_tables
from ..prediction.model_draws import ModelDraws
from ..prediction.moves import mover, restarter
from ..prediction.pooled import dependence_table
from ..prediction.probabilities import probability
from ..prediction.regression import predict
from ..prediction.scenario_paths import Scenario
from ..prediction.scores import log_scores
from ..storage.files import PathLike
from ..storage.netcdf import write_fit
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.checks import check_count
from ..support.display import Displayed
from ..support.filters import keeping_filters
from ..support.messages import working
from ..tables.conditions import Given
from ..tables.events import Range
from ..tables.frames import TableLike
from ..vines.selection.family_probabilities import family_probabilities
from ..vines.selection.select import Families


class Fit(Displayed):
    """A fitted model.

    Attributes
    ----------
    warnings : list of str
        Everything that the fit warned of.
    attrs : dict
        Your own notes, which are saved with the fit.
    """

    def __init__(self, mixture: FitMixture) -> None:
        self._mixture = mixture
        self.attrs: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._data_warnings: list[str] = []  # those of them that are about the table

    @abstractmethod
    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Describe the fit for a saved file, and return its groups for ArviZ."""

    def _elpd(self) -> Floats | None:
        return None

    @cached_property
    def _data_scale(self) -> DataScale:
        return DataScale(self._mixture.top_component)

    def _uncertain(self, count: int, rng: np.random.Generator) -> FitMixture:
        """Return the mixture; but for a point estimate, with so many draws around it."""
        return self._mixture

    def _sampled(self) -> Floats | None:
        """Return draws from the sampling distribution of the copula's point estimate, if any."""
        return None

    @property
    def copula(self) -> BaseCopula:
        """The copula at the estimate, or at the centre of the posterior.

        The centre is the mean; or a central draw, where the mean would be unlike any draw.
        """
        return self._mixture.top_component.copula

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """The margin of each column, likewise."""
        top_component = self._mixture.top_component
        return dict(
            zip(top_component.columns, map(as_margin, top_component.marginals), strict=True)
        )

    @property
    def parameter_names(self) -> list[str]:
        """A label for each parameter: the copula's, and in a joint model the margins'."""
        return LabelList(self._mixture.model.specification)

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return self._mixture.model.nobs

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at `copula`.

        It is the copula's alone, unless the margins were fitted with it.
        """
        return float(self._mixture.affordable.pointwise().sum())

    @property
    def integration_error(self) -> float:
        """The estimated error of `loglik`, where interval cells need a numerical integral; or 0."""
        return max(one.integration_error for one, _ in self._mixture.affordable.weighted)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. A kernel edge counts its effective parameters."""
        return 2 * self._mixture.effective_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        rows = self._mixture.model.case_weights.sum()
        return math.log(rows) * self._mixture.effective_parameters - 2 * self.loglik

    @abstractmethod
    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter."""

    def save(self, path: PathLike) -> None:
        """Write the fit, with its margins and data, to a netCDF file that `load` and ArviZ read."""
        write_fit(path, *record_of(self))

    @keeping_filters
    def simulate(
        self,
        n: int,
        seed: Seed = None,
        given: Given = None,
        *,
        covariates: Any = None,
        sobol: bool = False,
        threads: int | None = None,
    ) -> Any:
        """Draw new rows on the data's own scale; for a time series, draws of the next row.

        From a posterior, each row uses another draw of the parameters.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        given : mapping or DataFrame, optional
            Columns to condition on, on the data's scale, each with one value, one for each row, or
            a range such as ``below(-0.02)``. They are a scenario: they do not update the
            parameters, though they weigh the members of `Model.average_vines` anew.
        covariates : mapping or DataFrame, optional
            For margins or dependence that vary: one value of each covariate, or one for each row.
        sobol : bool
            Whether to use scrambled Sobol points.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        DataFrame or array
            Rows by variables; a DataFrame if the data had column names. Whole numbers,
            booleans, categories and text come back as such.
        """
        mixture, rng = self._mixture, np.random.default_rng(seed)
        held = mixture.schema.conditions(given, n := check_count(n, "The number of draws"))
        x = mixture.simulate(n, rng, held, covariates, sobol, threads)
        halves = [mixture.columns[j] for j, own in held.values.items() if (own % 1).any()]
        return mixture.model.as_given(x, mixture.schema, halves)

    @keeping_filters
    def impute(
        self,
        rows: TableLike | None = None,
        draws: int = 20,
        seed: Seed = None,
        *,
        covariates: Any = None,
    ) -> list[Any]:
        """Return completed tables, in which each missing cell is drawn given the rest of its row.

        Each table has its own draw of the parameters and of the margins, so that Rubin's rules
        apply. For an MLE or a MAP those come from a Bayesian bootstrap, to first order.

        Parameters
        ----------
        rows : DataFrame or array, optional
            By default the fitted rows, whose censored cells are drawn too.
        draws : int
            The number of tables.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        covariates : mapping or DataFrame, optional
            For new rows, where margins or dependence vary: one value of each, or one for each row.

        Returns
        -------
        list of DataFrame or of array
            With the index, the columns and the types that came in.

        References
        ----------
        Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.
        """
        check_imputable(self._mixture)
        rng, count = np.random.default_rng(seed), check_count(draws, "draws", 1)
        return imputed_tables(self._uncertain(count + 1, rng), rows, count, covariates, rng)

    @keeping_filters
    def simulate_paths(
        self,
        n: int,
        horizon: int,
        seed: Seed = None,
        given: Given = None,
        *,
        covariates: Any = None,
        history: TableLike | None = None,
        total: bool = False,
        threads: int | None = None,
    ) -> Floats:
        """Draw paths from the last row, or from a history. From a posterior, each keeps one draw.

        Parameters
        ----------
        n, horizon : int
            The number of paths, and of steps in each.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        given : mapping, optional
            For some columns, the value of the first step or of the first few, or a range of the
            first.
        covariates : mapping or DataFrame, optional
            For margins or dependence that vary: one value of each covariate, or one for each step.
        history : DataFrame or array, optional
            Rows on the data's scale, oldest first, that take the place of all that the fit has
            seen. Lags are its last rows. Volatilities and dynamic dependence are run through it
            from where they began in the fitted data. The estimates stay as they are.
        total : bool
            Whether to keep only each path's sum, in memory that does not grow with the horizon.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        numpy.ndarray
            Paths by steps by columns, or with ``total`` paths by columns.
        """
        scenario = Scenario.read(self._mixture.schema, horizon, given, covariates)
        rng = np.random.default_rng(seed)
        start = self if history is None else self._moved(restarter(self._mixture, history))
        with working("Simulating paths", None):
            return mixture_of(start).paths(
                check_count(n, "The number of paths"), scenario, rng, threads, not total
            )

    @keeping_filters
    def probability(
        self,
        events: Mapping[Any, Range],
        given: Given = None,
        *,
        how: str = "all",
        covariates: Any = None,
        prob: float = 0.9,
        seed: Seed = 0,
    ) -> Probability:
        """Return the probability of a joint event in a new row; for a time series, in the next.

        Parameters
        ----------
        events : mapping
            For some columns, a range from `above`, `below` or `between`, on the data's scale; or
            for an unordered category, one of its levels.
        given : mapping, optional
            Ranges or exact values to condition on, as a scenario for `simulate`.
        how : {"all", "any"}
            Whether all the events must happen, or at least one.
        covariates : mapping, optional
            For margins or dependence that vary: one value of each covariate.
        prob : float
            The probability inside a posterior's interval.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        Probability
            With ``value``, ``interval``, the Monte Carlo ``error``, and the ``return_period``.
        """
        rng = np.random.default_rng(seed)
        return probability(self._mixture, events, how, given, covariates, prob, rng)

    @keeping_filters
    def predict(
        self,
        response: Hashable,
        new_rows: TableLike,
        quantiles: Any = None,
        *,
        prob: float | None = None,
        covariates: Any = None,
    ) -> Any:
        """Predict one column from the others in each row.

        For a time series, each row is a possible next row. From a posterior or an average the
        distribution is the predictive one, which includes the uncertainty of the parameters.

        Parameters
        ----------
        response : str
            The column to predict. Its own values in the rows are not read.
        new_rows : DataFrame, mapping or array
            A column that is absent, or a cell that is NaN, is integrated out.
        quantiles : sequence of float, optional
            The levels, such as ``[0.05, 0.5, 0.95]``.
        prob : float, optional
            From a posterior or an average: the probability inside credible intervals for the true
            quantiles, mean or probabilities. Each then has a ``value``, ``lower`` and ``upper``.
        covariates : mapping or DataFrame, optional
            For margins or dependence that vary: one value of each covariate, or one for each row.

        Returns
        -------
        DataFrame or Series
            A column for each quantile, labelled by its level. Without quantiles, a Series of means;
            or for a discrete response with up to 500 values, a column for each one's probability.
        """
        return predict(self._mixture, response, new_rows, quantiles, covariates, prob)

    @keeping_filters
    def log_score(
        self,
        new_rows: TableLike,
        part: str | None = None,
        *,
        censored: Mapping[Hashable, Any] | None = None,
        covariates: Any = None,
    ) -> Any:
        """Return the predictive log-density of each new row. Higher is better.

        A posterior's density is the mean over its draws. Under GARCH margins, lags or dynamic
        dependence the rows continue the series, and each is scored given all before it. Otherwise
        NaN is integrated out.

        Parameters
        ----------
        new_rows : DataFrame or array
            Rows by variables, on the data's own scale.
        part : {"full", "copula"}, optional
            The density on the data's scale, with probabilities for discrete values; or the
            copula's factor of it, which is 0 under independence. By default the first, unless a
            margin has no density, as continuous ranks have none.
        censored : mapping, optional
            As for `Model`.
        covariates : mapping or DataFrame, optional
            For margins or dependence that vary: one value of each covariate, or one for each row.

        Returns
        -------
        Series or array
            A value for each row. The Series has their index, and the part as its name.
        """
        return log_scores(self._mixture, new_rows, part, censored, covariates)

    @keeping_filters
    def update(self, new_rows: TableLike) -> Self:
        """Return the fit with its states moved past some later rows, without refitting.

        Volatilities, lags and dynamic dependence move on, so that forecasts start from the last new
        row. The estimates, `nobs` and `loglik` stay, and this fit is left as it is.

        Parameters
        ----------
        new_rows : DataFrame or array
            The rows that directly follow those that the fit has seen, oldest first.

        Returns
        -------
        Fit
            Of the same class.
        """
        return self._moved(mover(self._mixture, new_rows))

    def _moved(self, move: Callable[[ModelDraws], ModelDraws]) -> Self:
        other = copy.copy(self)
        other._mixture = self._mixture.moved(move)
        other.attrs, other.warnings = copy.deepcopy(self.attrs), list(self.warnings)
        return other

    @keeping_filters
    def margin_checks(self, *, seed: Seed = 0) -> pd.DataFrame:
        """Return p-values of checks on each margin's residuals, a row for each column.

        Ljung and Box's test looks for autocorrelation up to lag 10 in the residuals and in their
        squares, and Kolmogorov and Smirnov's for a wrong distribution. The last is lenient, because
        the margin was fitted to the same rows. ``engle`` is `gof.engle`'s test with 10 lags.
        Missing cells are left out.

        Parameters
        ----------
        seed : int or numpy.random.Generator
            For the randomised quantile residuals of a column with discrete or censored cells.

        References
        ----------
        Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational
        and Graphical Statistics 5, 236-244.

        Ljung, G. M. and Box, G. E. P. (1978). On a measure of lack of fit in time series models.
        Biometrika 65, 297-303.
        """
        top = self._mixture.top_component
        return margin_checks(top.marginals, top.model.data.cells, top.columns, seed)

    @keeping_filters
    def dependence(
        self,
        first: Hashable,
        second: Hashable,
        level: float = 0.01,
        *,
        prob: float = 0.9,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return Kendall's tau and the tail dependence of any two variables.

        They are exact for an edge of a vine's first tree, and otherwise simulated. Where dependence
        varies, they are those of an average row; where it is dynamic, of its long-run level. For
        an `average` the first column is that of the rows that it simulates, and an interval holds
        the values that its fits find likely. If their margins lie far apart, the first column can
        be outside it.

        Parameters
        ----------
        first, second : str
            The variables.
        level : float
            The depth q of the tails: the lower is P(U2 < q | U1 < q). 0 gives the limit, which is
            known only for an edge of the first tree.
        prob : float
            The probability inside the intervals. Those of an MLE or a MAP follow from its normal
            approximation, in which a parameter that has no standard error is held fixed.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        DataFrame
            Rows ``tau``, ``lower_tail`` and ``upper_tail``. The first column is ``estimate``, or
            from a posterior ``mean``; ``lower`` and ``upper`` follow where the fit has intervals.
        """
        return dependence_table(self._mixture, (first, second), level, prob, seed, self._sampled())

    @keeping_filters
    def edge_tau(self, edge: Any, covariates: Any = None, *, prob: float = 0.9) -> pd.DataFrame:
        """Return an edge's Kendall's tau in each row, where dependence varies or is dynamic.

        A dynamic edge's tau in a row is what the rows before it imply. Its interval holds the
        uncertainty of the parameters.

        Parameters
        ----------
        edge : tuple or str
            The edge; in a DCC copula, any pair.
        covariates : mapping or DataFrame, optional
            New values, with any given variable as its normal score. By default the data's rows.
        prob : float
            The probability inside a posterior's intervals.

        Returns
        -------
        DataFrame
            The column ``estimate``, or from a posterior ``mean``, ``lower`` and ``upper``.
        """
        found = self._mixture.describe(
            lambda one, k: one.edge_taus(edge, covariates, k), 1000, prob
        )
        index = self._mixture.components[0].model.seen.index
        rows = len(next(iter(found.values())))
        return pd.DataFrame(
            found, None if covariates is not None or index is None else index[:rows]
        )

    @keeping_filters
    def family_probabilities(self, families: Families = None, seed: Seed = 0) -> pd.DataFrame:
        """Return each edge's approximate posterior probability over families.

        The trees below an edge are held at this fit. Families are equally likely beforehand, and
        have the default priors, over which their likelihoods are integrated by importance sampling.

        Parameters
        ----------
        families : sequence, optional
            By default all that are parametric.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        DataFrame
            A row for each edge and a column for each family, with its rotations added up.
        """
        top_component = self._mixture.top_component
        top_component.model.dependence.require_steady_edges()
        u = top_component.model.copula_data(top_component.centre, Scale.LOGIT)
        kept = (weights := top_component.model.case_weights) > 0
        table = family_probabilities(self.copula, u.take(kept), weights[kept], families, seed)
        return table.set_axis(label_index(map(top_component.model.label, table.index), "edge"))


def data_scale_of(fit: Fit) -> DataScale:
    """Return what puts a fit's likelihood on the data's scale."""
    return fit._data_scale


def rewound(fit: Fit) -> Fit:
    """Return the fit as it was before any `Fit.update`."""
    return fit._moved(lambda one: replace(one, model=replace(one.model, appended_rows=None)))


def uncertain_of(fit: Fit, count: int, rng: np.random.Generator) -> FitMixture:
    """Return a fit's mixture, in which any point estimate has so many draws around it."""
    return fit._uncertain(count, rng)


def elpd_of(fit: Fit) -> Floats | None:
    """Return each fitted row's estimated log-density had it been new, if the fit has draws."""
    return fit._elpd()


def data_warnings_of(fit: Fit) -> list[str]:
    """Return the list of a fit's warnings that are about its table, and not its estimates."""
    return fit._data_warnings


def mixture_of(fit: Any) -> FitMixture:
    """Return what a fit holds, and refuse anything else."""
    if not isinstance(fit, Fit):
        raise TypeError(
            f"Expected a fit, such as model.mle() or model.sample(), not {type(fit).__name__}."
        )
    return fit._mixture


def record_of(fit: Fit) -> tuple[Record, dict[str, xr.Dataset]]:
    """Describe a fit with its notes for a saved file, and return its groups for ArviZ."""
    content, groups = fit._record()
    try:
        attrs = json.loads(json.dumps(fit.attrs))
    except TypeError as error:
        raise ValueError(
            f"The fit's attrs must be text, numbers, lists and dicts: {error}."
        ) from None
    notes = {"attrs": attrs, "warnings": fit.warnings, "data_warnings": data_warnings_of(fit)}
    return Record(content | notes), groups
