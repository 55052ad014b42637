"""One PyMC model for the MLE, the MAP and the posterior."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal, TypeVar

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from ..fits.estimate import Estimate
from ..fits.fit import Fit, data_warnings_of
from ..fits.posterior import Posterior
from ..fits.vine_average import VineAverage
from ..likelihood.processes.dynamic.settings import Dynamic, read_dynamic
from ..margins.margin import Margin, as_margin
from ..multivariate.copula import BaseCopula
from ..numerics.random import Seed
from ..support.checks import check_choice, check_count
from ..support.display import Block, Displayed
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, DataWarning, recording, warn
from ..support.tasks import one_blas_thread
from ..tables.frames import Table, TableLike
from .arguments import RANKS, Censoring, CopulaChoice, Covariates, MarginChoice, Variation
from .averaging.building import AveragingOptions
from .base import Fitting, Request, Sampling
from .choosing import estimator_for
from .classes.models import ClassModels
from .estimation import ERRORS
from .graph.compiled_model import Prior
from .mcmc.options import NUTS, SamplerOptions
from .preparation import ModelOptions

AnyFit = TypeVar("AnyFit", bound=Fit)


class Model(Displayed):
    """A copula model of a table, to be fitted by `mle`, `map`, `sample` or `average_vines`.

    Printing it shows every prior.

    Parameters
    ----------
    data : DataFrame or array
        Rows by variables. Text and unordered categories split the rows into groups, each with its
        own margins and copula, and every fit is then a `ClassFit`.
    copula : copula, Structure, family, list of families or mapping, optional
        A copula whose structure and families are fixed, and whose parameters are estimated.
        Otherwise a vine is chosen by `select`: on this structure, from these families, or with this
        mapping of arguments. Its ``weights`` also weigh the rows in every fit, but not in margins
        that are fitted first. Unless families are listed, a weak Tawn edge must win by a margin.
    margins : str, Garch, Regression, Margin, sequence or mapping
        One for all columns, or one for each. ``"uniform"`` says that a column is copula data
        already; other names are those of `margins.fit`. A `Margin` is taken as known. With groups
        the default is a margin with a density, which is chosen in each.
    prior : "shrinkage", mapping or callable, optional
        A mapping holds arguments of `priors.default`. With ``joint``, its key ``"margins"`` maps
        columns to the priors of their parameters, by name. A callable takes the copula, adds
        variables to the current PyMC model, and returns the vector of parameters.
    joint : bool
        Whether parametric margins are fitted with the copula, and not before it.
    missing : {"error", "drop", "impute"}
        Whether NaN is refused, its row left out with a warning, or its cell integrated out as
        missing at random. GARCH and dynamic recursions step over such a gap.
    discrete : sequence, optional
        Columns that are discrete. Under ranks each value then has its whole step of the CDF, and
        under a continuous margin all that would round to it. Booleans and ordered categories are
        discrete without being named.
    censored : mapping, optional
        For a column, a mask of the rows whose true value lies above the recorded one; or a tuple
        ``(lower, upper)`` of limits for each row, with NaN in both for a row that is exact.
    varying : term, list of terms or mapping, optional
        What makes Kendall's tau vary by row, for all edges or by edge. A term comes from
        `bayesvine.varying`, or is the name of a covariate or of one of the edge's given variables.
    covariates : DataFrame or mapping, optional
        The values that ``varying`` and the margins' regressions name, one for each row.
    lags, stationary
        With lags, the copula is a Markov vine over the rows in order; see `select_markov`.
    dynamic : bool or Dynamic
        Whether the dependence follows the rows before it, which must be oldest first. A vine's
        edges each have a recursion; a Gaussian or a Student copula becomes the DCC copula.
    response : str, optional
        A column to build the vine for, so that its ``predict`` has a closed form. Covariates are
        added to a D-vine while they improve the criterion.
    classes : int or "auto", optional
        The number of latent classes, each with its own margins and copula. ``"auto"`` chooses on
        held-out rows, may choose one, and averages over several partitions.
    progress : bool
        Whether to show progress on long work.
    executor : concurrent.futures.Executor, optional
        Where the margins are fitted. By default many GARCH margins are shared among processes, one
        on each core. It does not change the result.

    References
    ----------
    Panagiotelis, A., Czado, C. and Joe, H. (2012). Pair copula constructions for multivariate
    discrete data. Journal of the American Statistical Association 107, 1063-1072.

    Examples
    --------
    >>> import bayesvine as bv
    >>> sizes = bv.datasets.load("penguins")[["flipper_length_mm", "body_mass_g"]].dropna()
    >>> fit = bv.Model(sizes, "gaussian", margins="normal").mle()
    >>> fit.parameters.round(2).to_dict()
    {'flipper_length_mm,body_mass_g:rho': 0.87}
    >>> fit.simulate(1000, seed=1, given={"body_mass_g": 5000}).shape
    (1000, 2)
    """

    def __init__(
        self,
        data: TableLike,
        copula: CopulaChoice = None,
        margins: MarginChoice = RANKS,
        prior: Prior = None,
        *,
        joint: bool = False,
        missing: Literal["error", "drop", "impute"] = "error",
        discrete: Iterable[Hashable] = (),
        censored: Censoring = None,
        varying: Variation = None,
        covariates: Covariates = None,
        lags: int = 0,
        stationary: bool = False,
        dynamic: bool | Dynamic = False,
        response: Hashable = None,
        classes: int | str | None = None,
        progress: bool = True,
        executor: Executor | None = None,
    ) -> None:
        discrete = (discrete,) if isinstance(discrete, str) else tuple(discrete)
        options = ModelOptions(
            margins,
            bool(joint),
            missing,
            discrete,
            varying,
            lags,
            stationary,
            progress,
            read_dynamic(dynamic),
            response,
            classes,
        )
        options.check_response(copula)
        weights = copula.get("weights") if isinstance(copula, Mapping) else None
        given = {"copula": copula, "censored": censored, "covariates": covariates, "prior": prior}
        self._build(Table.read(data, unordered=True), options, given, weights, executor)

    def _build(
        self,
        table: Table,
        options: ModelOptions,
        given: dict[str, Any],
        weights: Any,
        executor: Executor | None,
        earlier: Fitting | None = None,
    ) -> None:
        self._options, self._given = options, given
        self._fitting: Fitting
        with recording() as self._heard, one_blas_thread():
            if options.classes is not None or table.unordered:
                self._fitting = ClassModels(table, options, given, Model, fitting_of, _fit_of)
            else:
                parts = table, options, given, weights, executor
                self._fitting = estimator_for(*parts, earlier, self._heard)

    @property
    def copula(self) -> BaseCopula:
        """The copula, at the first estimates from which fits start; or the largest group's."""
        return self._fitting.model.copula

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """The margin of each column, as it was fitted on its own; or the largest group's."""
        model = self._fitting.with_margins
        return dict(zip(model.columns, map(as_margin, model.margins.marginals), strict=True))

    @property
    def pymc(self) -> pm.Model:
        """The PyMC model."""
        return self._fitting.pymc

    def with_data(
        self,
        data: TableLike,
        *,
        censored: Censoring = None,
        covariates: Covariates = None,
        weights: ArrayLike | None = None,
        executor: Executor | None = None,
    ) -> Model:
        """Return the same model of other rows, with the margins fitted afresh.

        The copula keeps its structure and families. A two-stage vine under the default prior
        compiles nothing again, unless it varies or samples latent values. Groups are found afresh.

        Parameters
        ----------
        data, censored, covariates, executor
            As for the constructor.
        weights : array, optional
            A weight for each row. By default this model's own, if there are as many rows.

        Returns
        -------
        Model
        """
        table, options = self._options.for_other(self._fitting.whole.data.table, data)
        given = self._given | {"censored": censored, "covariates": covariates}
        earlier = self._fitting.before(weights)
        with recording() as heard:
            weights = self._weights_for(table) if weights is None else weights
        other = copy.copy(self)
        other._build(table, options, given, weights, executor, earlier)
        other._heard[:0] = heard
        return other

    def _weights_for(self, table: Table) -> ArrayLike | None:
        data = self._fitting.whole.data
        if data.weights is None or len(table.values) == len(data):
            return data.weights
        warn(
            f"The model's weights are for {len(data.weights)} rows, so these {len(table.values)} "
            "rows count equally. Pass weights= to with_data.",
            DataWarning,
        )
        return None

    def _fit(self, method: str, request: Request, progress: bool, share: float = 1.0) -> Any:
        """Make a fit, issue its warnings, and add those that were issued as the model was built."""
        fit = self._fitting.fitted(method, request, share, progress)
        for text in fit.warnings:
            warn(text, ConvergenceWarning)
        return self._noted(fit)

    def _noted(self, fit: AnyFit) -> AnyFit:
        fit.warnings[:0] = [text for text in dict(self._heard) if text not in fit.warnings]
        data_warnings_of(fit).extend(text for text, kind in self._heard if kind is DataWarning)
        return fit

    @keeping_filters
    def mle(self, *, se: str = "auto", progress: bool | None = None) -> Estimate:
        """Maximise the likelihood over all parameters at once.

        A `copulas.FactorStudent` keeps its shrunk matrix, and its likelihood is of held-out rows.

        Parameters
        ----------
        se : {"auto", "hessian", "sandwich", "margins"}
            Where standard errors come from: the curvature; the sandwich, which holds even if the
            copula is the wrong one; or the sandwich with the error of margins that were estimated
            first. ``"auto"`` is the last if there are such margins, else the second with lags,
            and otherwise the first. With lags, both sandwiches allow for serial dependence.
        progress : bool, optional
            By default the model's setting.

        Returns
        -------
        Estimate

        References
        ----------
        Genest, C., Ghoudi, K. and Rivest, L.-P. (1995). A semiparametric estimation procedure of
        dependence parameters in multivariate families of distributions. Biometrika 82, 543-552.
        """
        check_choice(se, "se", ERRORS)
        shows = self._shows(progress)
        return self._fit("mle", lambda own, _: own.mle(se, shows), shows)

    @keeping_filters
    def map(self, *, calibrate: bool = True, progress: bool | None = None) -> Estimate:
        """Maximise the posterior density, on the scale on which the priors are stated.

        Parameters
        ----------
        calibrate : bool
            Whether standard errors allow for margins that were estimated first, and for lags.
        progress : bool, optional
            By default the model's setting.

        Returns
        -------
        Estimate
        """
        shows = self._shows(progress)
        return self._fit("map", lambda own, _: own.map(calibrate, shows), shows)

    @keeping_filters
    def sample(
        self,
        draws: int | str = 1000,
        tune: int | None = None,
        chains: int = 4,
        seed: Seed = None,
        *,
        method: str = NUTS,
        calibrate: bool = True,
        target_accept: float | None = None,
        max_draws: int | None = None,
        max_seconds: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior.

        A `copulas.FactorStudent` gets a Bayesian bootstrap of its matrix, parameters and margins:
        ``draws`` independent draws in all, or 1,000 for ``"auto"``.

        Parameters
        ----------
        draws : int or "auto"
            The number of draws that each chain keeps. ``"auto"`` goes on until every parameter has
            an R-hat under 1.01, and a bulk and a tail ESS over 400.
        tune : int, optional
            The number of NUTS's warm-up steps: by default 200, or 600 with a hierarchical prior,
            or where so many cells are hidden that NUTS samples them.
        chains : int
            The number of chains.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        method : {"nuts", "hmc", "laplace"}
            ``"hmc"`` follows a surrogate of the posterior, and is exact like NUTS. ``"auto"`` uses
            it where it suits the model, unless ``method``, ``tune`` or ``target_accept`` is given.
            ``"laplace"`` draws from the normal approximation at the mode, and checks and corrects
            that by importance sampling.
        calibrate : bool
            Whether to widen the draws for margins that were estimated first, and for lags.
        target_accept : float, optional
            The acceptance rate that NUTS tunes for: by default 0.8, or 0.95 under a hierarchical
            prior. If a few steps then diverge, the run is repeated once at a higher rate.
        max_draws, max_seconds : optional
            Where ``"auto"`` stops, with a warning, if it has not converged: by default at 5,000
            draws in each chain. The time is checked between batches of draws, or runs of NUTS.
        threads : int, optional
            How many chains run at once; by default one on each core, unless the model is tiny. It
            does not change the draws.
        progress : bool, optional
            By default the model's setting.

        Returns
        -------
        Posterior

        References
        ----------
        Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths
        in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.

        Shahbaba, B., Lan, S., Johnson, W. O. and Neal, R. M. (2014). Split Hamiltonian Monte Carlo.
        Statistics and Computing 24, 339-349.

        Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021).
        Rank-normalization, folding, and localization: an improved R-hat for assessing convergence
        of MCMC. Bayesian Analysis 16, 667-718.

        Rubin, D. B. (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.
        """
        rng, shows = np.random.default_rng(seed), self._shows(progress)
        limits = {"max_draws": max_draws, "max_seconds": max_seconds}
        asked = SamplerOptions.read(
            method, draws, chains, tune=tune, target_accept=target_accept, **limits
        )
        sampling = Sampling(asked, rng, calibrate, threads)
        return self._fit("posterior", lambda own, _: own.sample(sampling, shows), shows)

    @keeping_filters
    def average_vines(
        self,
        seed: Seed = None,
        *,
        structures: int | None = None,
        members: int = AveragingOptions.members,
        draws: int = AveragingOptions.draws,
        calibrate: bool = True,
        executor: Executor | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        factor: bool | None = None,
    ) -> VineAverage:
        """Fit a mixture of many vines, whose trees, families and parameters all vary.

        Structures are grown on randomly perturbed strengths of the pairs, and weighed by stacking.
        Those weights reward prediction, and are not posterior probabilities. Within a structure,
        each edge's family and parameters are drawn from their posterior, given the trees below it.

        The model's families, prior, weights and lags apply, and so do the ``structure``,
        ``truncation``, ``tree_criterion``, ``first`` and ``rotations`` that it passes to `select`.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        structures : int, optional
            How many structures are grown: by default from 96 for up to seven variables, down to 24
            for fifteen or more; beside a factor copula, down to 6 for hundreds.
            The time is about in proportion.
        members : int
            How many vines are drawn. Equal ones are merged.
        draws : int
            The number of draws of the parameters, over all members.
        calibrate : bool
            Whether to widen the draws for margins that were estimated first, and for lags.
        executor : concurrent.futures.Executor, optional
            Where the structures are grown. It does not change the result.
        threads : int, optional
            Without an executor; by default one on each core. It does not change the result.
        progress : bool, optional
            By default the model's setting.
        factor : bool, optional
            Whether the mixture holds a `copulas.FactorStudent`, whose weight comes from held-out
            rows. The vines then have eight trees, unless ``truncation`` is given. By default it
            does from 20 variables up, unless the model limits its structure, families or prior.

        Returns
        -------
        VineAverage

        References
        ----------
        Gruber, L. and Czado, C. (2015). Sequential Bayesian model selection of regular vine
        copulas. arXiv:1512.00976.

        Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
        predictive distributions. Bayesian Analysis 13, 917-1007.
        """
        shows = self._shows(progress)
        options = AveragingOptions(
            structures, members, draws, calibrate, executor, threads, shows, factor
        )
        rng = np.random.default_rng(seed)
        return self._fit("average", lambda own, share: own.averaged(options, share, rng), shows)

    @keeping_filters
    def sample_prior(self, draws: int = 1000, seed: Seed = None) -> Posterior:
        """Draw from the prior, for a prior predictive check.

        Parameters
        ----------
        draws : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Posterior
            Its `~Posterior.simulate`, `~Posterior.dependence` and forecasts show what the prior
            implies. Margins that are fitted first are those of the data.
        """
        count, rng = check_count(draws, "draws", 10), np.random.default_rng(seed)
        return self._noted(self._fitting.sample_prior(count, rng))

    def _shows(self, progress: bool | None) -> bool:
        return self._options.progress if progress is None else progress

    def _blocks(self) -> list[Block]:
        return self._fitting.blocks()


def fitting_of(model: Model) -> Fitting:
    """Return what fits a model."""
    return model._fitting


def _fit_of(model: Model, method: str, request: Request, share: float) -> Fit:
    return model._fit(method, request, False, share)


def arguments_of(model: Model) -> dict[str, Any]:
    """Return the arguments that make a model, but for its data."""
    return vars(model._options) | model._given
