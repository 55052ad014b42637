"""Value at risk and expected shortfall over the next steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..support.arrays import Floats
from ..support.checks import check_choice
from ..support.display import Block, Displayed, counted
from ..support.filters import keeping_filters
from ..support.messages import DataWarning, warn
from ..tables.conditions import Given
from .book import valuation_of
from .losses import mc_error
from .measuring import DRAWS, Measurement
from .tails import contributions, read_levels, var_contributions
from .valuation import Valuation
from .weights import read_held

MOST_SHOWN, _SHOWN = 40, 15  # positions


class ForecastContext(NamedTuple):
    """How a forecast was made, for the reports and the pictures of it."""

    returns: str = "linear"
    lines: pd.DataFrame = pd.DataFrame(columns=["value"])  # with their parts of the highest level
    book: Valuation | None = None
    seed: int | None = None
    given: tuple[Any, ...] = ()  # the columns of a stress scenario
    drift: bool = True
    restarted: bool = False  # whether it starts from another history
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
    contributions, var_contributions : Series
        Each position's part of the ES, and of the VaR: its mean loss where the total is at least
        the VaR, and where it is just that.
    losses : numpy.ndarray
        An equally weighted sample of the loss. With ``paths=`` it holds every path's; by default
        it is drawn from the weighted paths, which give ``var`` and ``es`` more precisely.
    prob : float
        The probability inside the intervals.
    max_rise : float or None
        The bound on one step's rise, if one was used.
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
    var_contributions: Any = None
    max_rise: float | None = None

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

    def breakdown(self, by: str = "position") -> pd.DataFrame:
        """Return where the risk is, at the highest level.

        Parameters
        ----------
        by : {"position", "group", "currency"}
            What each row adds up. A position's currency takes all of its loss, that on the
            exchange rate too.

        Returns
        -------
        DataFrame
            The net ``value`` of each, and its contributions to the ``var`` and the ``es``.
        """
        lines = self._context.lines
        if check_choice(by, "by", ["position", "group", "currency"]) == "position":
            keys = lines.index
        elif not (keys := pd.Index(lines[by])).astype(bool).any():
            raise ValueError(f"The positions have no {by}. Pass a Book that has that column.")
        table = lines[["value", "var", "es"]].groupby(keys.to_numpy(), sort=False).sum(min_count=1)
        return table.rename({"": "(none)"}).rename_axis(by)

    def _blocks(self) -> list[Block]:
        context, book = self._context, self._context.book
        paths = context.paths or len(self.losses)
        title = f"Loss over {counted(self.horizon, 'step')}, from {paths} paths"
        title += "" if self.var_interval is None else f"; {100 * self.prob:g}% intervals"
        blocks: list[Block] = [title, self.summary()]
        if book is not None:
            blocks.append(f"{book}.")
            if book.net_value > 0:
                var, es = self.summary().loc[np.max(self.level), "value"] / book.net_value
                blocks[-1] += f" The VaR is {var:.2%} of the net value, and the ES {es:.2%}."
        blocks.append(f"Contributions to VaR and ES at {100 * np.max(self.level):g}%")
        for table in map(self.breakdown, breakdowns_of(self)):
            if len(table) <= MOST_SHOWN:
                blocks.append(table)
                continue
            largest = table.iloc[np.argsort(-table["es"].abs().to_numpy(), kind="stable")[:_SHOWN]]
            blocks += [largest, f"These are the largest {_SHOWN} of {len(table)}; see breakdown()."]
        return [*blocks, *assumptions_of(self), *(f"Warning: {text}" for text in context.warnings)]


def context_of(forecast: Forecast) -> ForecastContext:
    """Return how a forecast was made."""
    return forecast._context


def breakdowns_of(forecast: Forecast) -> list[str]:
    """List the breakdowns that tell a reader something."""
    lines = context_of(forecast).lines
    return ["position", *(by for by in ("group", "currency") if lines[by].nunique() > 1)]


def assumptions_of(forecast: Forecast) -> list[str]:
    """Say what a forecast assumes beyond its fit."""
    context, said = context_of(forecast), []
    if forecast.max_rise is not None:
        said.append(f"A price that can hurt rises by at most {forecast.max_rise:.0%} in one step.")
    if not context.drift:
        said.append("The drift is set to zero.")
    return said + ["The forecast starts from the end of the given history."] * context.restarted


_NO_LOSS = (
    "No path makes a loss, because the columns are read as gains. If they are losses, such as "
    "claims, pass returns='losses'. If they are prices, fit their returns. If they are gains, "
    "pass returns='linear'."
)


def _only_gains(parts: Floats) -> bool:
    return bool(parts.max() <= 0 and parts.min() < 0)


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
    draws: int = DRAWS,
    prob: float = 0.9,
    threads: int | None = None,
    progress: bool = True,
    pnl: Callable[[pd.DataFrame], Any] | None = None,
    history: Any = None,
    drift: bool = True,
    max_rise: float | None = None,
) -> Forecast:
    """Forecast the loss of a portfolio that is held over the next steps.

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to returns.
    weights : Book, "equal", mapping or sequence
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
    returns : {"linear", "log", "log_percent", "losses"}, optional
        ``"linear"`` takes the gain to be the weighted sum of the values. The others take the values
        to be log returns, as fractions or in percent, and give the exact gain. The default is
        ``"linear"`` with weights. With a book, holdings or ``pnl`` it is ``"log"``, or with a
        warning ``"log_percent"`` if the data are too large to be fractions. ``"losses"`` takes the
        values to be losses, such as claims, and by default adds them up.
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
        Beyond 250 columns the default is 150.
    prob : float
        The probability inside the intervals.
    threads : int, optional
        By default the number of cores.
    progress : bool
        Whether to show progress on a long run.
    pnl : callable, optional
        A function from a table of simulated prices at the horizon, a path in each row, to their
        gains, in one column or several. It is held beside any weights or book, and needs
        ``prices`` unless a book has them.
    history : DataFrame or array, optional
        Returns, oldest first, from whose end the forecast starts in place of today, as for a
        stressed VaR. The estimates stay as they are.
    drift : bool
        Whether the returns keep their fitted means. Otherwise each has a mean of 0.
    max_rise : float, optional
        The most by which a price that can hurt rises in one step of log returns: 1 is a doubling,
        and inf no bound. By default there is a bound only where a loss would have no mean without
        one. It is then 1, or twice the largest rise seen if that is more.

    Returns
    -------
    Forecast

    References
    ----------
    Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking and
    Finance 26, 1487-1503.

    Tasche, D. (2008). Capital allocation to business units and sub-portfolios: the Euler principle.
    arXiv:0708.2542.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.load("fx")).loc["2018":"2019", ["USD", "GBP"]]
    >>> fit = bv.Model(returns, "gaussian", margins="normal").mle()
    >>> risk = bv.risk.forecast(fit, {"USD": 0.6, "GBP": 0.4}, level=0.99, seed=1)
    >>> print(f"VaR {risk.var:.1%}, ES {risk.es:.1%}")
    VaR 0.7%, ES 0.8%
    """
    levels, mixture, rng = read_levels(level), mixture_of(fit), np.random.default_rng(seed)
    held = read_held(mixture, weights, returns, holdings, prices, pnl)
    scenario, effort = (given, covariates, history, drift, max_rise), (paths, draws, prob, threads)
    (found,), bound, warnings = Measurement(levels, horizon, rng, *scenario, *effort, progress).of(
        mixture, [held]
    )
    losses, heavy, errors = found.losses, found.heavy, mc_error(found.by_batch)
    if returns is None and given is None and held.returns == "linear" and _only_gains(losses.parts):
        warn(_NO_LOSS, DataWarning)
        warnings = (*warnings, _NO_LOSS)
    single, index = np.ndim(level) == 0, pd.Index(levels, name="level")
    intervals: list[Any] = [None, None]
    if found.by_draw is not None:
        intervals = [
            tuple(e[0].tolist()) if single else pd.DataFrame(e, index, ["lower", "upper"])
            for e in np.moveaxis(equal_tails(found.by_draw, prob), 0, -1)
        ]

    def shaped(values: Floats) -> Any:
        return float(values[0]) if single else pd.Series(values, index)

    def by_position(values: Floats) -> Any:
        table = pd.DataFrame(values.T, list(held.lines.index), index)
        table = table if table.index.is_unique else table.groupby(level=0, sort=False).sum()
        return table.iloc[:, 0] if single else table

    tamed = heavy.tamed(losses.parts, levels.max(), losses.mass)
    of_es = np.where(heavy.infinite, np.inf, contributions(tamed, levels, losses.mass))
    of_var, top = var_contributions(losses.parts, levels, losses.mass), levels.argmax()
    return Forecast(
        level=levels[0].item() if single else levels.tolist(),
        horizon=horizon,
        var=shaped(found.measures[0]),
        es=shaped(found.measures[1]),
        var_interval=intervals[0],
        es_interval=intervals[1],
        var_error=shaped(errors[0]),
        es_error=shaped(errors[1]),
        contributions=by_position(of_es),
        losses=losses.equally_weighted(rng),
        prob=prob,
        var_contributions=by_position(of_var),
        max_rise=bound.size,
        _context=ForecastContext(
            returns=held.returns,
            lines=held.lines[["value", "group", "currency"]].assign(var=of_var[top], es=of_es[top]),
            book=valuation_of(weights),
            seed=int(seed) if isinstance(seed, int | np.integer) else None,
            given=bound.scenario.given.names,
            drift=bool(drift),
            restarted=history is not None,
            warnings=warnings,
            var_draws=None if found.by_draw is None else found.by_draw[:, 0],
            paths=len(losses.mass),
        ),
    )
