"""Tests and scores of risk forecasts against what happened."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..numerics.random import Seed
from ..numerics.serial import mean_errors
from ..support.arrays import Floats
from ..support.checks import as_floats, check_count
from ..support.results import HypothesisTest
from ..tables.frames import check_aligned
from .tails import read_levels


def _loglik(hits: float, misses: float, rate: float | None = None) -> float:
    rate = hits / max(hits + misses, 1) if rate is None else rate
    return special.xlogy(hits, rate) + special.xlog1py(misses, -rate)


def _counts(exceedances: int, n: int, level: float) -> tuple[int, int, float]:
    if check_count(exceedances, "exceedances") > check_count(n, "n", 1):
        raise ValueError(f"There cannot be {exceedances} exceedances in {n} days. Swap the two.")
    return exceedances, n - exceedances, 1 - read_levels(level).item()


def kupiec(exceedances: int, n: int, level: float = 0.99) -> HypothesisTest:
    """Test that losses exceed VaR as often as its level says.

    Parameters
    ----------
    exceedances, n : int
        The number of days on which they did, and of all days.
    level : float
        The confidence level of the VaR.

    Returns
    -------
    HypothesisTest

    References
    ----------
    Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models. Journal
    of Derivatives 3, 73-84.

    Examples
    --------
    >>> kupiec(5, 224, 0.99)
    Kupiec: statistic 2.544, p-value 0.1107
    """
    hits, misses, rate = _counts(exceedances, n, level)
    statistic = max(2 * (_loglik(hits, misses) - _loglik(hits, misses, rate)), 0)
    return HypothesisTest("Kupiec", statistic, special.chdtrc(1, statistic))


def christoffersen(exceeded: ArrayLike, level: float = 0.99) -> HypothesisTest:
    """Test that exceedances have the right rate and do not cluster: conditional coverage.

    Parameters
    ----------
    exceeded : array of bool
        For each day in order, whether the loss exceeded the VaR.
    level : float
        The confidence level of the VaR.

    Returns
    -------
    HypothesisTest
        ``details["independence"]`` is the test of clustering alone.

    References
    ----------
    Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic Review 39,
    841-862.
    """
    hits = as_floats(exceeded, "exceeded")
    if hits.ndim != 1 or len(hits) < 2 or not np.isin(hits, (0, 1)).all():
        raise ValueError("exceeded must hold True or False for each of at least 2 days.")
    n00, n01, n10, n11 = np.bincount((2 * hits[:-1] + hits[1:]).astype(int), minlength=4).tolist()
    clustering = max(2 * (_loglik(n01, n00) + _loglik(n11, n10) - _loglik(n01 + n11, n00 + n10)), 0)
    alone = HypothesisTest("Independence", clustering, special.chdtrc(1, clustering))
    total = clustering + kupiec(int(hits.sum()), len(hits), level).statistic
    return HypothesisTest(
        "Christoffersen", total, special.chdtrc(2, total), {"independence": alone}
    )


def traffic_light(exceedances: int, n: int = 250, level: float = 0.99) -> str:
    """Return the Basel zone.

    Parameters
    ----------
    exceedances, n, level
        As for `kupiec`.

    Returns
    -------
    {"green", "yellow", "red"}
        Yellow once so few exceedances would have probability 95%, and red at 99.99%.

    References
    ----------
    Basel Committee on Banking Supervision (1996). Supervisory framework for the use of backtesting
    in conjunction with the internal models approach to market risk capital requirements. Bank for
    International Settlements.
    """
    hits, _, rate = _counts(exceedances, n, level)
    probability = special.bdtr(hits, n, rate)
    return (
        "green" if probability < 0.95 or not hits else "yellow" if probability < 0.9999 else "red"
    )


def _series(**named: Any) -> list[Floats]:
    index = next((x.index for x in named.values() if isinstance(x, pd.Series)), None)
    for name, values in named.items():
        check_aligned(values, index, f"For {name}, the")
    arrays = [as_floats(values, name) for name, values in named.items()]
    for name, array in zip(named, arrays, strict=True):
        if array.shape not in ((), arrays[0].shape) or not np.isfinite(array).all():
            raise ValueError(f"{name} must hold a finite number for each of the losses.")
    return list(np.broadcast_arrays(*arrays))


def quantile_loss(losses: ArrayLike, var: ArrayLike, level: float = 0.99) -> float:
    """Return the mean pinball loss, which the true VaR makes smallest.

    Parameters
    ----------
    losses, var : array
        Each day's loss, and its forecast VaR.
    level : float
        The confidence level of the VaR.

    Returns
    -------
    float

    References
    ----------
    Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica 46, 33-50.
    """
    loss, limit = _series(losses=losses, var=var)
    return float(np.mean(pinball(loss, limit, read_levels(level).item())))


def pinball(losses: Any, var: Any, level: float) -> Any:
    """Return each day's term of `quantile_loss`."""
    return (losses - var) * (level - (losses < var))


def diebold_mariano(scores: ArrayLike, rival: ArrayLike) -> HypothesisTest:
    """Test that two forecasters have the same mean score, allowing for serial dependence.

    Parameters
    ----------
    scores, rival : array
        Each one's score on the same days, in order: a pinball loss, say, or a log score.

    Returns
    -------
    HypothesisTest
        The mean of ``scores - rival`` over its standard error, with a two-sided p-value. Both are
        NaN if the difference never changes. ``details`` holds the ``difference`` and its ``se``.

    References
    ----------
    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal of Business and
    Economic Statistics 13, 253-263.
    """
    gaps = np.subtract(*_series(scores=scores, rival=rival))
    if gaps.ndim != 1 or len(gaps) < 2:
        raise ValueError("scores must hold one number for each of at least 2 days.")
    mean, se = float(gaps.mean()), float(mean_errors(gaps[:, None], serial=True)[0])
    z = mean / se if np.ptp(gaps) else np.nan
    details = {"difference": mean, "se": se}
    return HypothesisTest("Diebold-Mariano", z, 2 * special.ndtr(-abs(z)), details)


def shortfall_test(
    losses: ArrayLike, var: ArrayLike, es: ArrayLike, replicates: int = 10_000, seed: Seed = 0
) -> HypothesisTest:
    """Test that losses beyond the VaR are on average the predicted ES (McNeil and Frey).

    Parameters
    ----------
    losses, var, es : array
        Each day's loss, and its forecast VaR and ES.
    replicates : int
        The number of bootstrap samples of the exceedances.
    seed : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    HypothesisTest
        The t statistic of (loss - ES) / |ES|, positive if ES was too low, with a two-sided p-value.
        Both are NaN with fewer than 3 exceedances.

    References
    ----------
    McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for heteroscedastic
    financial time series: an extreme value approach. Journal of Empirical Finance 7, 271-300.
    """
    loss, limit, predicted = _series(losses=losses, var=var, es=es)
    misses = (loss - predicted)[loss > limit] / np.maximum(np.abs(predicted[loss > limit]), 1e-150)
    if len(misses) < 3 or not misses.std():
        return HypothesisTest("Shortfall", np.nan, np.nan)

    def t(x: Floats) -> Floats:
        return x.mean(axis=-1) * np.sqrt(x.shape[-1] - 1) / np.maximum(x.std(axis=-1), 1e-150)

    rng = np.random.default_rng(seed)
    count = check_count(replicates, "replicates", 1)
    batches = np.array_split(np.arange(count), count * len(misses) // 2**20 + 1)
    null = np.concatenate(
        [t(rng.choice(misses - misses.mean(), (len(b), len(misses)))) for b in batches]
    )
    smaller = min(np.sum(null >= t(misses)), np.sum(null <= t(misses)))
    return HypothesisTest("Shortfall", float(t(misses)), min(2 * (1 + smaller) / (count + 1), 1))


def acerbi_szekely(
    losses: ArrayLike,
    var: ArrayLike,
    es: ArrayLike,
    level: float = 0.975,
    replicates: int = 20_000,
    seed: Seed = 0,
) -> HypothesisTest:
    """Test that the ES is not too low, by the number and the size of the exceedances together.

    Parameters
    ----------
    losses, var, es : array
        Each day's loss, and its forecast VaR and ES.
    level : float
        The confidence level of both.
    replicates : int
        The number of simulated histories behind the p-value. In those, a loss exceeds its VaR as
        often as the level says, by an exponential amount that gives its ES.
    seed : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    HypothesisTest
        Their second statistic, which has mean 0 if the forecasts are right and is negative if the
        ES was too low, with a one-sided p-value. Both are NaN unless every ES is positive.

    References
    ----------
    Acerbi, C. and Székely, B. (2014). Back-testing expected shortfall. Risk 27 (11), 76-81.
    """
    loss, limit, predicted = map(np.atleast_1d, _series(losses=losses, var=var, es=es))
    tail, count = 1 - read_levels(level).item(), check_count(replicates, "replicates", 1)
    if not (len(loss) and (predicted > 0).all()):
        return HypothesisTest("Acerbi-Székely", np.nan, np.nan)
    rng, total = np.random.default_rng(seed), np.sum((loss / predicted)[loss > limit])
    worse, batches = 0, np.array_split(np.arange(count), int(count * tail * len(loss)) // 2**20 + 1)
    for size in map(len, batches):
        history = np.repeat(np.arange(size), rng.binomial(len(loss), tail, size))
        ratios = np.minimum(rng.choice(limit / predicted, len(history)), 1)
        terms = ratios + (1 - ratios) * rng.exponential(size=len(history))
        worse += int(np.sum(np.bincount(history, terms, size) >= total))
    return HypothesisTest(
        "Acerbi-Székely", 1 - total / (tail * len(loss)), (1 + worse) / (count + 1)
    )
