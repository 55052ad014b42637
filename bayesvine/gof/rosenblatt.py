"""How far a copula's Rosenblatt residuals are from independent uniforms.

Following Breymann, Dias and Embrechts, each row's residuals are reduced to the sum of their squared
normal scores, whose chi-square probability is uniform if the copula is right.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..multivariate.copula import BaseCopula, spec_of
from ..numerics.random import inside
from ..support.arrays import Floats
from ..support.checks import check_choice
from ..support.messages import working
from ..tables.frames import Table, TableLike
from ..tables.observations import check_distinct, check_size
from ..vines.selection.exhaustive import all_vines
from ..vines.selection.options import SelectionOptions
from ..vines.selection.select import Families
from ..vines.sequential_fit import EdgeScorer, SequentialFit
from ..vines.vine import Vine
from .arguments import copula_and_data

_BINS = 512


def reduced(copula: BaseCopula, u: Floats) -> Floats:
    """Return the rows' chi-square probabilities, sorted."""
    z = special.ndtri(inside(spec_of(copula).rosenblatt_program()(u, copula.parameters)))
    return inside(np.sort(special.chdtr(copula.dim, np.sum(z * z, axis=1))))


def _middles(w: Floats) -> Floats:
    return (np.arange(len(w)) + 0.5) / len(w)


def _anderson_darling(w: Floats) -> float:
    return -len(w) - 2 * _middles(w) @ (np.log(w) + np.log1p(-w[::-1]))


def _pearson(w: Floats) -> float:
    bins = max(min(int(2 * len(w) ** 0.4), len(w) // 5), 2)
    return np.var(np.bincount((w * bins).astype(int), minlength=bins)) * bins**2 / len(w)


def _chen_fan_patton(w: Floats) -> float:
    """Standardise a quartic kernel density's squared distance from 1, reflected at 0 and 1."""
    n, h = len(w), len(w) ** -0.2 / 12**0.5
    reach = int(h * _BINS)
    kernel = (1 - (np.arange(-reach, reach + 1) / (h * _BINS)) ** 2) ** 2
    kernel /= kernel.sum()
    counts = np.pad(np.bincount((w * _BINS).astype(int), minlength=_BINS), reach, "symmetric")
    distance = np.mean((np.convolve(counts, kernel, "valid") * _BINS / n - 1) ** 2)
    twice = np.convolve(kernel, kernel)
    return (n * distance - _BINS * kernel @ kernel) / np.sqrt(2 * _BINS * twice @ twice)


STATISTICS: dict[str, Callable[[Floats], float]] = {
    "cvm": lambda w: np.sum((w - _middles(w)) ** 2) + 1 / (12 * len(w)),
    "ks": lambda w: len(w) ** 0.5 * (np.abs(w - _middles(w)).max() + 0.5 / len(w)),
    "ad": _anderson_darling,
    "chi2": _pearson,
    "cfp": _chen_fan_patton,
}


def distances(copula: Any, u: TableLike) -> pd.Series:
    """Return the distances by which Fischer, Koeck, Schlueter and Weigert rank copulas.

    Parameters
    ----------
    copula : copula or fit
        A fitted copula.
    u : DataFrame or array
        Copula data.

    Returns
    -------
    Series
        With g the gaps between the chi-square and the empirical CDF of the reduced residuals:
        ``ks`` is sqrt(n) max |g|, ``aks`` is sqrt(n) mean |g|, and ``l2`` is sqrt(sum g**2).
        ``cfp`` is the statistic of Chen, Fan and Patton. Smaller is better.

    References
    ----------
    Fischer, M., Köck, C., Schlüter, S. and Weigert, F. (2009). An empirical analysis of
    multivariate copula models. Quantitative Finance 9, 839-854.
    """
    w = reduced(*copula_and_data(copula, u))
    gaps, root = np.abs(w - np.arange(1, len(w) + 1) / len(w)), len(w) ** 0.5
    values = root * gaps.max(), root * gaps.mean(), np.sqrt(gaps @ gaps), _chen_fan_patton(w)
    return pd.Series(values, ["ks", "aks", "l2", "cfp"])


def search_vines(
    u: TableLike,
    families: Families = None,
    statistic: str = "cfp",
    criterion: str = "bic",
    *,
    threads: int | None = None,
    progress: bool = True,
) -> Vine:
    """Find, of all vines on at most six variables, the one whose residuals are most uniform.

    This is the search of Guegan and Maugis.

    Parameters
    ----------
    u : DataFrame or array
        Copula data.
    families, criterion, threads, progress
        As for `select`; they choose each edge's pair copula.
    statistic : {"cfp", "cvm", "ks", "ad", "chi2"}
        What is made smallest; see `bootstrap_test`.

    Returns
    -------
    Vine

    References
    ----------
    Guégan, D. and Maugis, P.-A. (2011). An econometric study of vine copulas. International Journal
    of Economics and Finance 2, 2-14.
    """
    table = Table.read(u).uniform()
    measure = STATISTICS[check_choice(statistic, "statistic", STATISTICS)]
    check_size(table)
    check_distinct(table)
    sequential = SequentialFit(table, np.ones(len(table.values)), threads)
    fit = partial(EdgeScorer().fit, choose=SelectionOptions(families, criterion=criterion).chooser)
    fits = list(all_vines(sequential, fit, len(table.columns), progress))
    with working("Scoring every vine", len(fits), progress) as advance:

        def score(vine: Vine) -> float:
            advance()
            return measure(reduced(vine, table.values))

        vines = (
            Vine.from_edges({e: f.pair for e, f in one.items()}, table.columns) for one in fits
        )
        return min(vines, key=score)
