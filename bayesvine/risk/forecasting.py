"""Value at risk and expected shortfall over the next steps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..prediction.scenario_paths import Scenario
from ..support.arrays import Floats
from ..support.checks import check_count, check_fraction
from ..support.display import Block, Displayed, counted
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, warn, working
from ..support.tasks import one_blas_thread
from ..tables.conditions import Given
from ..tables.dates import time_ranks
from ..tables.foreign import with_row_labels
from ..tables.schema import REFUSE, Schema
from .intervals import by_draw
from .losses import BATCHES, Positions
from .simulation import Simulation
from .tail_index import TailIndex, lone_loss
from .tails import contributions, read_levels
from .units import read_returns
from .weights import read_weights


class ForecastContext(NamedTuple):
    """How a forecast was made, for the reports and the pictures of it."""

    returns: str = "linear"
    exposures: tuple[float, ...] = ()
    seed: int | None = None
    given: tuple[Any, ...] = ()  # the columns of a stress scenario
    warnings: tuple[str, ...] = ()
    var_draws: Floats | None = None  # a row for each posterior draw
    paths: int = 0  # that were simulated


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Displayed):
    """The risk of a portfolio. With several levels, numbers become Series and intervals frames.

    Attributes
    ----------
    level : float or list of float
        The confidence level.
    horizon : int
        The number of steps over which the loss adds up.
    var, es : float
        Value at risk and expected shortfall. From a posterior they are those of the predictive
        distribution, which includes the uncertainty of the parameters. The ES is infinite, with a
        warning, if the loss has no mean.
    var_interval, es_interval : tuple or None
        From a posterior, credible intervals for the true VaR and ES.
    var_error, es_error : float
        The Monte Carlo standard errors of ``var`` and ``es``.
    contributions : Series
        Each column's part of the ES.
    losses : numpy.ndarray
        An equally weighted sample of the loss. With ``paths=`` it holds every path's; by default
        it is drawn from the weighted paths, which give ``var`` and ``es`` more precisely.
    prob : float
        The probability inside the intervals.
    """

    level: Any
    horizon: int
    var: Any
    es: Any
    var_interval: Any
    es_interval: Any
    var_error: Any
    es_error: Any
    contributions: Any
    losses: Floats
    prob: float
    _context: ForecastContext = ForecastContext()  # noqa: RUF009 - it is immutable

    def summary(self) -> pd.DataFrame:
        """Return a row for each level and measure: ``value``, any interval, and ``mc_error``."""
        rows = {}
        for k, level in enumerate(np.atleast_1d(self.level).tolist()):
            for name, label in ("var", "VaR"), ("es", "ES"):
                value, ends, error = (
                    getattr(self, name + end) for end in ("", "_interval", "_error")
                )
                row = {"value": np.atleast_1d(value)[k]}
                if ends is not None:
                    row["lower"], row["upper"] = np.atleast_2d(ends)[k]
                rows[level, label] = row | {"mc_error": np.atleast_1d(error)[k]}
        return pd.DataFrame(rows).T.rename_axis(["level", "measure"])

    def _blocks(self) -> list[Block]:
        paths = self._context.paths or len(self.losses)
        title = f"Loss over {counted(self.horizon, 'step')}, from {paths} paths"
        intervals = "" if self.var_interval is None else f"; {100 * self.prob:g}% intervals"
        parts = pd.DataFrame(self.contributions)
        return [
            title + intervals,
            self.summary(),
            "Contributions to ES",
            parts,
            *(f"Warning: {text}" for text in self._context.warnings),
        ]


def context_of(forecast: Forecast) -> ForecastContext:
    """Return how a forecast was made."""
    return forecast._context


@keeping_filters
def forecast(
    fit: Fit,
    weights: Any = None,
    level: Any = 0.99,
    horizon: int = 1,
    seed: Seed = None,
    *,
    holdings: Any = None,
    prices: Any = None,
    returns: str | None = None,
    given: Given = None,
    covariates: Any = None,
    paths: int | None = None,
    draws: int = 300,
    prob: float = 0.9,
    threads: int | None = None,
    progress: bool = True,
) -> Forecast:
    """Forecast the loss of a portfolio that is held over the next steps.

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to returns.
    weights : "equal", mapping or sequence
        The money in each column, or its share of the portfolio; by default equal shares. They are
        used as given, and may be negative. A column that a mapping leaves out is not held.
    level : float or sequence of float
        The confidence level, such as 0.99.
    horizon : int
        The number of steps. From a posterior, a path keeps one draw of the parameters throughout.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    holdings, prices : mapping or sequence, optional
        In place of ``weights``: the units held of each column, and their latest prices.
    returns : {"linear", "log", "log_percent"}, optional
        ``"linear"`` takes the gain to be the weighted sum of the values. The others take the values
        to be log returns, as fractions or in percent, and give the exact gain. The default is
        ``"linear"`` with weights. With holdings it is ``"log"``, or with a warning
        ``"log_percent"`` if the data are too large to be fractions.
    given : mapping, optional
        A stress scenario: for some columns, the value of the first step or of the first few, or a
        range of the first, such as ``below(-0.02)``.
    covariates : mapping or DataFrame, optional
        Where dependence varies: one value of each covariate, or one for each step.
    paths : int, optional
        A number of equally likely paths. By default the forecast is as precise as one from enough
        of them for 4,000 in the furthest tail, up to 2 million, but by importance sampling it
        simulates about a tenth as many.
    draws : int
        How many posterior draws make the intervals. All see the same random numbers, so that the
        intervals show the uncertainty of the model and not of the simulation. 0 skips them.
    prob : float
        The probability inside the intervals.
    threads : int, optional
        By default the number of cores.
    progress : bool
        Whether to show progress on a long run.

    Returns
    -------
    Forecast

    References
    ----------
    Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking and
    Finance 26, 1487-1503.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.load("fx")).loc["2018":"2019", ["USD", "GBP"]]
    >>> fit = bv.Model(returns, "gaussian", margins="normal").mle()
    >>> risk = bv.risk.forecast(fit, {"USD": 0.6, "GBP": 0.4}, level=0.99, seed=1)
    >>> print(f"VaR {risk.var:.1%}, ES {risk.es:.1%}")
    VaR 0.7%, ES 0.8%
    """
    levels = read_levels(level)
    rng = np.random.default_rng(seed)
    mixture = mixture_of(fit)
    columns, scenario = mixture.columns, Scenario.read(mixture.schema, horizon, given, covariates)
    exposures = _exposures(weights, holdings, prices, mixture.schema)
    kind = read_returns(returns, mixture.table, exposures, holdings is not None)
    check_fraction(prob, "prob")
    tail, draws = 1 - levels.max(), check_count(draws, "draws")
    n = round(min(4000 / tail, 2e6)) if paths is None else check_count(paths, "paths", BATCHES)
    if n * tail < 1 - 1e-9:
        raise ValueError(f"{n} paths do not reach the level {levels.max()}. Raise paths=.")
    with working("Simulating", None, progress), one_blas_thread():
        mixture, held = mixture.under(scenario), Positions(exposures, kind)
        simulation = Simulation(mixture, scenario, held, levels, n, paths is None, rng, threads)
        losses = simulation.predictive()
    heavy = TailIndex.of(mixture, exposures, kind, scenario)
    measures, errors = losses.measures(levels, heavy), losses.errors(levels, heavy)
    warnings = heavy.warnings() or lone_loss(losses.total, levels.max(), losses.mass)
    if draws and not mixture.uncertain and any(one.uncertain for one, _ in mixture.weighted):
        warnings.append(
            "There are no intervals, as the average holds a point estimate. Average posteriors "
            "alone."
        )
    for text in warnings:
        warn(text, ConvergenceWarning)

    single, index = np.ndim(level) == 0, pd.Index(levels, name="level")
    intervals: list[Any] = [None, None]
    each = None
    if draws and mixture.uncertain:
        with one_blas_thread():
            each = by_draw(simulation, draws, measures, heavy, progress)
        ends = np.moveaxis(equal_tails(each, prob), 0, -1)
        intervals = [
            tuple(e[0].tolist()) if single else pd.DataFrame(e, index, ["lower", "upper"])
            for e in ends
        ]

    def shaped(values: Floats) -> Any:
        return float(values[0]) if single else pd.Series(values, index)

    finite = contributions(
        heavy.tamed(losses.parts, levels.max(), losses.mass), levels, losses.mass
    )
    shares = pd.DataFrame(np.where(heavy.infinite, np.inf, finite).T, list(columns), index)
    return Forecast(
        level=levels[0].item() if single else levels.tolist(),
        horizon=horizon,
        var=shaped(measures[0]),
        es=shaped(measures[1]),
        var_interval=intervals[0],
        es_interval=intervals[1],
        var_error=shaped(errors[0]),
        es_error=shaped(errors[1]),
        contributions=shares.iloc[:, 0] if single else shares,
        losses=losses.equally_weighted(rng),
        prob=prob,
        _context=ForecastContext(
            returns=kind,
            exposures=tuple(exposures.tolist()),
            seed=int(seed) if isinstance(seed, int | np.integer) else None,
            given=scenario.given.names,
            warnings=tuple(warnings),
            var_draws=None if each is None else each[:, 0],
            paths=len(losses.mass),
        ),
    )


def _exposures(weights: Any, holdings: Any, prices: Any, schema: Schema) -> Floats:
    if holdings is None and prices is None:
        return read_weights("equal" if weights is None else weights, schema)
    if weights is not None or holdings is None or prices is None:
        raise ValueError("Pass either weights, or both holdings and prices.")
    latest = prices
    if isinstance(frame := with_row_labels(prices).frame, pd.DataFrame):
        latest = frame.iloc[time_ranks(frame.index, len(frame)).argmax()]
    held = read_weights(holdings, schema, "holdings")
    return held * read_weights(latest, schema, "prices", REFUSE)
