"""How much of a realised shortfall, or of a difference between portfolios, is chance."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.random import Seed
from ..prediction.fit_mixture import equal_tails
from ..support.checks import check_count, check_fraction
from ..support.messages import DataWarning, warn
from ..support.results import HypothesisTest
from ..tables.frames import Table, listed
from .portfolio import Portfolio
from .tails import read_levels, tail_measures

_FEW = 20  # losses in the tail
_STILL = 1e-9  # a weight that varies by less than this is fixed by a constraint


def shortfall_interval(
    losses: ArrayLike,
    level: float = 0.95,
    prob: float = 0.9,
    replicates: int = 1000,
    seed: Seed = 0,
    *,
    block: int = 1,
) -> pd.Series:
    """Return the expected shortfall of realised losses, with its percentile bootstrap interval.

    A predicted shortfall outside the interval is at odds with what happened. With few losses in
    the tail the interval is too short, above all at its upper end.

    Parameters
    ----------
    losses : array or Series
        The loss of each period, oldest first. A gain is negative.
    level : float
        The confidence level of the shortfall.
    prob : float
        The probability inside the interval.
    replicates : int
        The number of bootstrap samples.
    seed : int or numpy.random.Generator
        The source of randomness.
    block : int
        How many consecutive periods are drawn together, around a circle. 1 takes the periods as
        independent; where volatility clusters, longer blocks give a wider and truer interval.

    Returns
    -------
    Series
        ``es``, ``lower`` and ``upper``.

    References
    ----------
    Bendsen, T. and Kruse, N. (2023). Modelling Portfolios using High-Dimensional Conditional
    Nonparametric Vine Copulae. Master's thesis, Aalborg University.
    """
    table, levels = Table.read(losses).finite(), read_levels(check_fraction(level, "level"))
    if len(table.columns) != 1:
        raise ValueError(f"losses has {len(table.columns)} columns. Pass one portfolio's losses.")
    x, n, rng = table.values[:, 0], len(table.values), np.random.default_rng(seed)
    if (tail := n * (1 - level) + 1e-9) < 2:
        raise ValueError(
            f"Too few rows: {n} losses leave under two beyond the level {level}. Pass more, or "
            "lower the level."
        )
    if 5 * check_count(block, "block", 1) > n:
        raise ValueError(f"{n} losses make fewer than five blocks of {block}. Use shorter blocks.")
    if tail < _FEW:
        warn(
            f"Only {int(tail)} losses lie beyond the level {level}, so the interval is too short. "
            "Pass more periods, or lower the level.",
            DataWarning,
        )

    def resampled() -> float:
        starts = rng.integers(n, size=(-(-n // block), 1))
        return tail_measures(x[(starts + np.arange(block)).ravel()[:n] % n], levels)[1, 0]

    found = np.array([resampled() for _ in range(check_count(replicates, "replicates", 20))])
    values = tail_measures(x, levels)[1, 0], *equal_tails(found, prob)
    return pd.Series(values, ["es", "lower", "upper"], float)


def weights_test(portfolio: Any, replicates: Any) -> HypothesisTest:
    """Test that a portfolio could be one more of some that differ only by Monte Carlo error.

    The statistic is Hotelling's T-squared for one new observation. It takes the weights to be
    normal, as they nearly are while no bound holds in only some of the replicates.

    Parameters
    ----------
    portfolio : Portfolio, Series or array
        The weights in question.
    replicates : sequence of Portfolio, DataFrame or array
        The results of `min_es_portfolio` for one model with different seeds, a row for each.

    Returns
    -------
    HypothesisTest
        ``details`` holds the degrees of freedom ``df``. It also holds ``diagonal``, Bendsen and
        Kruse's sum of squared z-scores without the last column, and its ``diagonal_pvalue``. That
        test leaves out the correlations among the weights, and so does not keep its level.

    References
    ----------
    Bendsen, T. and Kruse, N. (2023). Modelling Portfolios using High-Dimensional Conditional
    Nonparametric Vine Copulae. Master's thesis, Aalborg University.
    """
    if isinstance(replicates, list | tuple):
        rows = list(map(_weights, replicates))
        replicates = pd.DataFrame(rows) if rows and isinstance(rows[0], pd.Series) else rows
    table = Table.read(replicates, "row").finite()
    own = Table.read(_weights(portfolio), "row").finite()
    (m, d), new = table.values.shape, own.matched(table.columns).values
    if own.values.shape != (1, d):
        raise ValueError(f"Pass one portfolio, with a weight for each of {listed(table.columns)}.")
    if m < d + 2:
        raise ValueError(f"Too few replicates: {d} weights need {d + 2}, not {m}. Pass more.")
    gap, spread = new[0] - table.values.mean(axis=0), table.values.std(axis=0, ddof=1)
    _, sizes, directions = np.linalg.svd(table.values - table.values.mean(axis=0), False)
    sizes, along = sizes / (m - 1) ** 0.5, directions @ gap
    if not (k := int(np.sum(moves := sizes > _STILL))):
        raise ValueError("The replicates are all the same. Find each with another seed.")
    statistic = np.sum((along[moves] / sizes[moves]) ** 2) * m / (m + 1)
    scores = (gap[spread > _STILL] / spread[spread > _STILL])[:-1]
    details = {"df": (k, m - k), "diagonal": float(scores @ scores)}
    details["diagonal_pvalue"] = float(special.chdtrc(len(scores), scores @ scores))
    ties = [len(np.unique(column.round(12))) for column in table.values.T]
    if np.abs(along[~moves]).max(initial=0) > 1e-6:
        statistic = np.inf
        details["note"] = "The portfolio breaks a constraint that every replicate meets."
    elif any(1 < count < 0.9 * m for count in ties):
        details["note"] = "A weight is often on a bound, so the p-value is only rough."
    pvalue = special.fdtrc(k, m - k, statistic * (m - k) / (k * (m - 1)))
    return HypothesisTest("Test of the weights", statistic, pvalue, details)


def _weights(portfolio: Any) -> Any:
    return portfolio.weights if isinstance(portfolio, Portfolio) else portfolio
