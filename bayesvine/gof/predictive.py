"""Hold the data's dependence against that of tables drawn from the fit."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from ..compiler.scales import Scale
from ..fits.fit import Fit, mixture_of
from ..fits.imputation import completed_tables
from ..numerics.random import Seed, draw_seed
from ..numerics.ranks import dense_ranks, kendall_tau, mid_ranks
from ..prediction.fit_mixture import equal_tails
from ..prediction.fitted_rows import replicated
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.checks import check_count, check_fraction
from ..support.messages import working
from ..support.threads import thread_map
from ..vines.edge import Edge

_STATISTICS = ["tau", "lower_tail", "upper_tail"]


def predictive_check(
    fit: Fit,
    level: float = 0.05,
    replicates: int = 500,
    seed: Seed = None,
    *,
    prob: float = 0.9,
    progress: bool = True,
) -> pd.DataFrame:
    """Check each pair's Kendall's tau, and how often both are in a tail, against the fit.

    Parameters
    ----------
    fit : Posterior or Estimate
        From a posterior, each replicate of the data has its own draw of the parameters.
    level : float
        The depth of the tails, as a share of each column's ranks.
    replicates : int
        The number of replicates.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    prob : float
        The probability inside the intervals.
    progress : bool
        Whether to show progress.

    Returns
    -------
    DataFrame
        A row for each pair and statistic: the ``observed`` value, the replicates' ``mean``,
        ``lower`` and ``upper``, and a two-sided ``pvalue``. The fit has seen these data, so the
        p-values are lenient. Missing and censored cells are drawn anew for each replicate, given
        the rest of their rows, and ``observed`` is the mean over those completed tables.

    References
    ----------
    Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive assessment of model fitness
    via realized discrepancies. Statistica Sinica 6, 733-807.

    Gelman, A., Van Mechelen, I., Verbeke, G., Heitjan, D. F. and Meulders, M. (2005). Multiple
    imputation for model checking: completed-data plots with missing and latent data. Biometrics
    61, 74-85.
    """
    component = mixture_of(fit).only("predictive_check")
    model, count = component.model, check_count(replicates, "replicates", 2)
    z, root_seed = model.scores(Scale.LOGIT), draw_seed(seed)
    rngs = [np.random.default_rng([root_seed, number]) for number in range(count)]
    draws = [int(rng.integers(len(component.values))) for rng in rngs]
    weights, level = model.case_weights, check_fraction(level, "level")
    with working("Replicating the data", count, progress) as advance:

        def replicate(number: int) -> Floats:
            u, margins = replicated(component, draws[number], rngs[number])
            for j in model.margins.stepped:  # tied as the data are
                u[:, j] = special.expit(margins[j].snap(special.logit(u[:, j])).at())
            advance()
            return _statistics(u, weights, level)

        null = np.array(thread_map(replicate, range(count), None))
    tables: Iterable[Floats] = [z]
    if model.data.hidden.any():
        tables = _completed(component, draws, np.random.default_rng(root_seed))
    observed = np.array([_statistics(table, weights, level) for table in tables])
    fewer = np.minimum(np.sum(null >= observed, axis=0), np.sum(null <= observed, axis=0))
    columns = {"observed": observed.mean(axis=0), "mean": null.mean(axis=0)}
    columns["lower"], columns["upper"] = equal_tails(null, prob)
    pairs = [str(Edge(pair)) for pair in combinations(model.copula.variables, 2)]
    index = pd.MultiIndex.from_product([pairs, _STATISTICS], names=["pair", "statistic"])
    return pd.DataFrame(columns | {"pvalue": np.minimum(2 * (fewer + 1) / (count + 1), 1)}, index)


def _completed(
    component: ModelDraws, draws: list[int], rng: np.random.Generator
) -> Iterable[Floats]:
    """Yield the log-odds of the data with their hidden cells drawn, and their steps as ties."""
    for margins, z in completed_tables(component, draws, rng):
        for j in component.model.margins.stepped:
            z[:, j] = margins[j].snap(z[:, j]).at()
        yield z


def _statistics(x: Floats, weights: Floats, level: float) -> Floats:
    ranks = [dense_ranks(column) for column in x.T]
    u = np.array([mid_ranks(r, weights) for r in ranks])
    pairs = np.triu_indices(len(ranks), 1)
    tails = [(weights * far @ far.T)[pairs] / weights.sum() for far in (u < level, u > 1 - level)]
    return np.column_stack(
        [[kendall_tau(a, b, weights) for a, b in combinations(ranks, 2)], *tails]
    ).ravel()
