"""Goodness of fit by the parametric bootstrap."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from ..compiler.sources import cached_jit
from ..margins.fitting import column_kinds
from ..multivariate.copula import BaseCopula, estimated, spec_of
from ..numerics.random import Seed, draw_seed, uniforms
from ..numerics.ranks import Ranks, count_below, dense_ranks
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from ..support.filters import keeping_filters
from ..support.messages import collecting
from ..support.results import HypothesisTest
from ..support.tasks import map_tasks
from ..tables.frames import Table, TableLike, Variables, labelled, listed
from ..tables.observations import check_size
from ..tables.schema import Schema
from ..vines.vine import Vine, vine_spec
from .arguments import named_as, one_copula
from .replicas import Replicas
from .rosenblatt import STATISTICS, reduced

Rng = np.random.Generator

_CHUNK = 25  # replicates to a task


def _reference(copula: BaseCopula, n: int, rng: Rng) -> Floats:
    """Draw the inner sample of a double bootstrap. Sobol points make a modest one enough."""
    w = uniforms(2 ** max(int(np.ceil(np.log2(2 * n))), 11), copula.dim, rng, sobol=True)
    return spec_of(copula).inverse_program()(w, copula.parameters)


def _gaps(gaps: Floats, n: int) -> dict[str, float]:
    return {"cvm": n * np.mean(gaps**2), "ks": n**0.5 * np.abs(gaps).max()}


def _empirical(copula: BaseCopula, u: Floats, rng: Rng) -> dict[str, float]:
    if spec_of(copula).closed_cdf:
        expected = spec_of(copula).cdf(u, copula.parameters, 0, None, 1)
    else:
        expected = count_below(reference := _reference(copula, len(u), rng), u) / len(reference)
    return _gaps(count_below(u, u) / len(u) - expected, len(u))


def _kendall(copula: BaseCopula, u: Floats, rng: Rng) -> dict[str, float]:
    """Compare the distribution of C(U), in the data and under the copula."""
    reference, n = _reference(copula, len(u), rng), len(u)
    null, seen = (np.sort((count_below(x, x) - 0.5) / len(x)) for x in (reference, u))
    levels = np.searchsorted(null, null, "right") / len(null)
    return _gaps(np.searchsorted(seen, null, "right") / n - levels, n)


def _rosenblatt(copula: BaseCopula, u: Floats, rng: Rng) -> dict[str, float]:
    w = reduced(copula, u)
    return {name: statistic(w) for name, statistic in STATISTICS.items()}


@cached_jit(nogil=True)
def _concordances(x: Ranks, y: Ranks) -> Floats:
    """Count the discordant and the concordant pairs, plainly and over the rows below each pair."""
    n, totals = len(x), np.zeros((2, 2))
    below = np.zeros(n)  # for each y, the rows met so far that are at or below it
    order = np.argsort(x)
    x, y, counted = x[order], y[order], 0
    for i in range(n):
        while counted < n and x[counted] <= x[i]:
            below[y[counted] :] += 1
            counted += 1
        for j in range(i):
            if x[j] != x[i] and y[j] != y[i]:
                totals[0, int(y[j] < y[i])] += 1
                totals[1, int(y[j] < y[i])] += 1 / below[max(y[i], y[j])]
    return totals


def _clayton(copula: BaseCopula, u: Floats, rng: Rng) -> dict[str, float]:
    """Compare two estimates of the odds of concordance, which is 1 + theta (Shih's test)."""
    assert isinstance(copula, Vine)
    in_order = copula.structure.edges[0].first == copula.variables[0]
    signs = vine_spec(copula).wiring.rotated_families[0].signs[:: 1 if in_order else -1]
    totals = _concordances(*(dense_ranks(sign * x) for sign, x in zip(signs, u.T, strict=True)))
    plain, weighted = totals[:, 1] / np.maximum(totals[:, 0], 1e-9)
    return {"cvm": (plain - weighted) ** 2}


_METHODS: dict[str, tuple[Callable[[BaseCopula, Floats, Rng], dict[str, float]], Any]] = {
    "empirical": (_empirical, ("cvm", "ks")),
    "kendall": (_kendall, ("cvm", "ks")),
    "rosenblatt": (_rosenblatt, STATISTICS),
    "clayton": (_clayton, ("cvm",)),
}


@keeping_filters
def bootstrap_test(
    copula: Any,
    u: TableLike,
    method: str = "empirical",
    statistic: str = "cvm",
    replicates: int = 1000,
    seed: Seed = None,
    *,
    margins: Any = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """Test that the data come from a copula of this form, whatever its parameters.

    The data are ranked, or put through their fitted ``margins``, and the copula is fitted to them:
    a vine tree by tree, and any other by maximum likelihood. Each replicate is then drawn from that
    fit and treated in the same way. Its ranks have the same ties as the data's.

    Parameters
    ----------
    copula : copula, fit or function
        The form of the copula, whose structure and families are taken as given. Or an estimator: a
        function from copula data to a fitted copula, such as `Nested.from_data`. It is applied to
        each replicate too, so that the test allows for whatever it chooses.
    u : DataFrame or array
        Copula data; or with ``margins``, the data on their own scale.
    method : {"empirical", "kendall", "rosenblatt", "clayton"}
        What is compared: the empirical copula with the CDF, which an inner sample stands in for if
        it has no closed form; the distribution of C(U) with that under the copula; the reduced
        Rosenblatt residuals with the uniform distribution; or, for one Clayton pair, two estimates
        of its parameter, by their squared difference.
    statistic : {"cvm", "ks", "ad", "chi2", "cfp"}
        Cramer-von Mises or Kolmogorov-Smirnov; for ``"rosenblatt"`` also Anderson-Darling,
        Pearson's chi-square on equal bins, or the kernel statistic of Chen, Fan and Patton.
    replicates : int
        The number of bootstrap samples.
    seed : int or numpy.random.Generator, optional
        The source of randomness. The result does not depend on the executor.
    margins : str, sequence or mapping, optional
        Continuous margins as for `Model`, such as ``"normal"``, but not GARCH. Each replicate is
        drawn from them, and they are fitted to it afresh, unless they were given as known. The test
        is then one of the margins as well.
    executor : concurrent.futures.Executor, optional
        Where the replicates run.
    progress : bool
        Whether to show progress.

    Returns
    -------
    HypothesisTest
        The p-value is (1 + the replicates at least as large) / (1 + replicates). ``details`` holds
        the fitted ``copula``, the statistic's ``replicates``, and the ``pvalues`` of all the
        method's statistics.

    References
    ----------
    Genest, C., Rémillard, B. and Beaudoin, D. (2009). Goodness-of-fit tests for copulas: a review
    and a power study. Insurance: Mathematics and Economics 44, 199-213.
    """
    measure, names = _METHODS[check_choice(method, "method", _METHODS)]
    check_choice(statistic, f"statistic of the {method} method", names)
    count, rng = check_count(replicates, "replicates", 1), np.random.default_rng(seed)
    table = Table.read(u if margins is not None else named_as(copula, u))
    kinds = column_kinds("ranks" if margins is None else margins, Schema.of(table))
    if not callable(copula):
        copula = _testable(one_copula(copula), method)
        kinds = [kinds[j] for j in table.bind(spec_of(copula).variables)]
        table = table.matched(spec_of(copula).variables)
    check_size(table.uniform() if margins is None else table)
    replicas = Replicas(table, kinds)
    estimator = partial(_estimate, copula, table.columns)
    fitted, order = estimator(replicas.u)
    _testable(fitted, method)
    root_seed = draw_seed(rng)
    observed = measure(fitted, replicas.u[:, order], rng)
    chunks = [range(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]
    estimator = estimator if callable(copula) else partial(_estimate, fitted, table.columns)
    task = partial(_replicates, fitted, order, replicas, estimator, method, root_seed)
    null = np.concatenate(map_tasks(task, chunks, executor, "Bootstrapping", progress))
    pvalues = (1 + np.sum(null >= list(observed.values()), axis=0)) / (count + 1)
    details: dict[str, Any] = {
        "copula": fitted,
        "replicates": null[:, list(observed).index(statistic)],
    }
    details["pvalues"] = dict(zip(observed, pvalues.tolist(), strict=True))
    name = f"Bootstrap test ({method}, {statistic})"
    return HypothesisTest(name, observed[statistic], details["pvalues"][statistic], details)


def _testable(copula: BaseCopula, method: str) -> BaseCopula:
    families = [pair.family for pair in copula.pairs.values()] if isinstance(copula, Vine) else []
    if method == "clayton" and families != ["clayton"]:
        raise ValueError("The clayton method tests one Clayton pair. Pass PairCopula('clayton').")
    if spec_of(copula).held:
        raise ValueError("A kernel copula has no form to test. Compare its held-out likelihood.")
    return copula


def _estimate(source: Any, columns: Variables, u: Floats) -> tuple[BaseCopula, list[int]]:
    """Fit a copula, or call an estimator. Return each variable's position among the columns too."""
    if not callable(source):
        return estimated(source, u), list(range(len(columns)))
    copula = one_copula(source(labelled(u.copy(), columns)))
    names = spec_of(copula).variables
    if len(names) != len(columns):
        raise ValueError(
            f"The estimator returned a copula of {listed(names)}, but the data have the columns "
            f"{listed(columns)}. Return a copula of those."
        )
    return copula, Table(u, columns, named=True).bind(names)


def _replicates(
    copula: BaseCopula,
    order: list[int],
    replicas: Replicas,
    estimator: Callable[[Floats], tuple[BaseCopula, list[int]]],
    method: str,
    root_seed: int,
    numbers: range,
) -> Floats:
    found = []
    for number in numbers:
        rng = np.random.default_rng([root_seed, number])
        draws = uniforms(len(replicas.u), copula.dim, rng)
        spec_of(copula).draw(draws, copula.parameters, {}, rng, 1)
        with collecting():  # doubts about simulated data are not the user's
            fitted, own = estimator(u := replicas.observed(draws[:, np.argsort(order)]))
        found.append(list(_METHODS[method][0](_testable(fitted, method), u[:, own], rng).values()))
    return np.array(found)
