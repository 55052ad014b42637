"""One PyMC model for the MLE, the MAP and the posterior."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from ..fits.estimate import Estimate
from ..fits.fit import Fit, data_warnings_of, mixture_of
from ..fits.posterior import Posterior
from ..fits.vine_average import VineAverage
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.dynamic.settings import Dynamic, read_dynamic
from ..margins.margin import Margin, as_margin
from ..multivariate.copula import BaseCopula
from ..numerics.random import Seed
from ..prediction.model_draws import ModelDraws
from ..priors.reading import edge_priors, prior_options
from ..support.checks import check_choice, check_count
from ..support.display import Block, Displayed, blocks_of
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, DataWarning, recording, warn, working
from ..support.tasks import one_blas_thread
from ..tables.frames import Table, TableLike
from ..vines.selection.options import SelectionOptions
from ..vines.tabulated_priors import TabulatedPriors
from ..vines.vine import vine_spec
from .arguments import RANKS, Censoring, CopulaChoice, Covariates, MarginChoice, Variation
from .averaging.allowed import require_averaging
from .averaging.building import AveragingOptions, averaged
from .classes.models import ClassModels
from .classes.table import refusal
from .description import described
from .estimation import ERRORS, maximum_likelihood, maximum_posterior
from .graph.compiled_model import CompiledModel, Prior
from .mcmc.drawing import draw_posterior, draw_prior, sampling_model
from .mcmc.options import NUTS, SamplerOptions
from .preparation import ModelOptions, is_fixed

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
        self._build(Table.read(data, unordered=True), options, given, weights)
        if prior is not None and self._classes is None:
            self.pymc  # noqa: B018 - a bad prior is refused here, and not at the first fit

    def _build(
        self,
        table: Table,
        options: ModelOptions,
        given: dict[str, Any],
        weights: Any,
        earlier: CompiledModel | None = None,
    ) -> None:
        self._options, self._given = options, given
        self._classes: ClassModels | None = None
        with recording() as self._heard, one_blas_thread():
            if options.classes is not None or table.unordered:
                self._classes = ClassModels(table, options, given, Model, _spec_of)
                self._compiled = compiled_of(self._classes.largest)
                return
            copula = given["copula"] if earlier is None else earlier.model.copula
            model = options.prepare(table, copula, given["censored"], given["covariates"], weights)
        self._compiled = CompiledModel(
            model, given["prior"], None if earlier is None else earlier.functions
        )

    @property
    def _model(self) -> ModelSpec:
        return self._compiled.model

    @property
    def copula(self) -> BaseCopula:
        """The copula, at the first estimates from which fits start; or the largest group's."""
        return self._model.copula

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """The margin of each column, as it was fitted on its own; or the largest group's."""
        margins = map(as_margin, self._model.margins.marginals)
        return dict(zip(self._model.columns, margins, strict=True))

    @property
    def pymc(self) -> pm.Model:
        """The PyMC model."""
        if self._classes is not None:
            raise refusal("one PyMC model, as each group has its own")
        return self._compiled.own.graph.pymc

    def with_data(
        self,
        data: TableLike,
        *,
        censored: Censoring = None,
        covariates: Covariates = None,
        weights: ArrayLike | None = None,
    ) -> Model:
        """Return the same model of other rows, with the margins fitted afresh.

        The copula keeps its structure and families. A two-stage vine under the default prior
        compiles nothing again, unless it varies or samples latent values. Groups are found afresh.

        Parameters
        ----------
        data, censored, covariates
            As for the constructor.
        weights : array, optional
            A weight for each row. By default this model's own, if there are as many rows.

        Returns
        -------
        Model
        """
        whole = self._model if self._classes is None else self._classes.pooled
        table, options = self._options.for_other(whole.data.table, data)
        other, given = (
            copy.copy(self),
            self._given | {"censored": censored, "covariates": covariates},
        )
        if self._classes is not None and weights is not None:
            raise refusal("weights")
        with recording() as heard:
            weights = self._weights_for(table) if weights is None else weights
        other._build(table, options, given, weights, None if self._classes else self._compiled)
        other._heard[:0] = heard
        return other

    def _weights_for(self, table: Table) -> ArrayLike | None:
        own = self._model.data.weights
        if own is None or len(table.values) == len(self._model.data):
            return own
        warn(
            f"The model's weights are for {len(own)} rows, so these {len(table.values)} rows count "
            "equally. Pass weights= to with_data.",
            DataWarning,
        )
        return None

    def _announced(self, fit: AnyFit) -> AnyFit:
        """Issue a new fit's warnings, and add those that were issued as the model was built."""
        for text in fit.warnings:
            warn(text, ConvergenceWarning)
        return self._noted(fit)

    def _by_group(self, method: str, fit: Callable[[Model, float], Fit], progress: Any) -> Any:
        assert self._classes is not None
        return self._announced(self._classes.fitted(method, fit, self._shows(progress)))

    def _noted(self, fit: AnyFit) -> AnyFit:
        fit.warnings[:0] = [text for text in dict(self._heard) if text not in fit.warnings]
        data_warnings_of(fit).extend(text for text, kind in self._heard if kind is DataWarning)
        return fit

    @keeping_filters
    def mle(self, *, se: str = "auto", progress: bool | None = None) -> Estimate:
        """Maximise the likelihood over all parameters at once.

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
        if self._classes is not None:
            return self._by_group("mle", lambda own, _: own.mle(se=se), progress)
        with working("Maximising the likelihood", None, self._shows(progress)), one_blas_thread():
            fit = maximum_likelihood(self._model, self._compiled.likelihood(), se)
            return self._announced(_checked(fit))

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
        if self._classes is not None:
            return self._by_group("map", lambda own, _: own.map(calibrate=calibrate), progress)
        if not self._model.size:
            estimate = self.mle()
            estimate.method = "map"
            return estimate
        density, start = sampling_model(self._compiled, None, self._shows(progress))
        with working("Maximising the posterior", None, self._shows(progress)), one_blas_thread():
            fit = maximum_posterior(self._compiled, density, start, calibrate)
            return self._announced(_checked(fit))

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
        if self._classes is not None:
            each: Any = {"method": method, "calibrate": calibrate, "target_accept": target_accept}
            each |= limits | {"threads": threads}
            return self._by_group(
                "posterior", lambda own, _: own.sample(draws, tune, chains, rng, **each), progress
            )
        fit = draw_posterior(self._compiled, asked, rng, calibrate, threads, shows)
        return self._announced(_checked(fit))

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
            for fifteen or more. The time is about in proportion.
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
        options = AveragingOptions(
            structures, members, draws, calibrate, executor, threads, self._shows(progress)
        )
        return self._averaged(options, np.random.default_rng(seed))

    def _averaged(self, options: AveragingOptions, rng: np.random.Generator) -> Any:
        if self._classes is None:
            return self._announced(averaged(self._model, averaging_options(self), options, rng))

        def fit(own: Model, share: float) -> Fit:
            return own._averaged(options.part(share, own.copula.dim), rng)

        return self._by_group("average", fit, options.progress)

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
        if self._classes is not None:
            raise refusal("sample_prior, as its groups come from the data")
        run = draw_prior(
            self._compiled, check_count(draws, "draws", 10), np.random.default_rng(seed)
        )
        component = ModelDraws(self._model, self._model.completed(run.flat))
        return self._noted(Posterior(component, run))

    def _shows(self, progress: bool | None) -> bool:
        return self._options.progress if progress is None else progress

    def _blocks(self) -> list[Block]:
        if self._classes is not None:
            return self._classes.blocks(blocks_of)
        return described(self._model, self.pymc)


def _checked(fit: AnyFit) -> AnyFit:
    fit.warnings += mixture_of(fit).model.rows.warnings(fit.integration_error)
    return fit


def compiled_of(model: Model) -> CompiledModel:
    """Return a model's spec and its compiled functions."""
    return model._compiled


def _spec_of(model: Model) -> ModelSpec:
    return compiled_of(model).model


def arguments_of(model: Model) -> dict[str, Any]:
    """Return the arguments that make a model, but for its data."""
    return vars(model._options) | model._given


def averaging_options(model: Model) -> SelectionOptions:
    """Return what a model allows the vines of an average, with the priors of their edges."""
    given, options = arguments_of(model), model._options
    spec, selection = _spec_of(model), None
    if not is_fixed(given["copula"]):
        selection = options.selection(given["copula"], spec.dependence.lags)
        if options.response is not None:  # its trees stay
            selection = replace(selection, structure=vine_spec(model.copula).structure)
    allowed = require_averaging(spec, selection)
    if (stated := prior_options(given["prior"])) is None:
        raise ValueError(
            "A function gives the prior of one vine, so average_vines cannot use it. State the "
            "prior as a mapping, such as {'tau': (0, 0.3)}, or use sample()."
        )
    stated.pop("lkj", None)  # a vine has refused it already
    priors = edge_priors(vine_spec(model.copula).structure, **stated)
    return replace(allowed, priors=TabulatedPriors(priors))
