"""Find latent classes: Gaussian mixtures propose them, and vines on held-out rows judge them.

References
----------
Celeux, G. and Diebolt, J. (1985). The SEM algorithm: a probabilistic teacher algorithm derived from
the EM algorithm for the mixture problem. Computational Statistics Quarterly 2, 73-82.

Sahin, Ö. and Czado, C. (2022). Vine copula mixture models and clustering for non-Gaussian data.
Econometrics and Statistics 22, 136-158.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...likelihood.model_spec import ModelSpec
from ...margins.level_effects import Codes
from ...numerics.stacking import stacking_weights
from ...prediction.classes.draws import ClassDraws, Partition
from ...prediction.classes.groups import CENTRE, Group
from ...prediction.classes.levels import LevelNetwork
from ...prediction.fit_mixture import FitMixture
from ...prediction.model_draws import ModelDraws
from ...prediction.new_rows import NewRows
from ...support.arrays import Floats
from .gaussian import GaussianClasses, WorkingRows
from .strata import MOST_STRATA, Stratum, strata
from .table import GroupedTable

_MOST_CLASSES, _EACH_SCALE = 12, 3  # the latter in partitions
_SEARCHED = 2000  # rows, on which the number of classes is chosen
_JUDGED = 250  # held-out rows that are enough to judge classes against one vine
_LARGE = 500  # rows of a stratum, from which it is selected as a whole table is
_ROUNDS, _STARTS = 3, 8  # for a stated number: of stochastic EM, and of Gaussian mixtures


class Plan(NamedTuple):
    """A partition's groups with their models, and its share of an average."""

    groups: Sequence[Group]
    models: Sequence[Any]
    share: float = 1.0


class Search:
    """The partitions of one table. They rest on no seed of the user's, as a model takes none.

    ``build`` makes a group's model from its arguments, and from whether it is to be kept simple.
    """

    def __init__(
        self,
        table: GroupedTable,
        build: Callable[[dict[str, Any], bool], Any],
        spec_of: Callable[[Any], ModelSpec],
    ) -> None:
        self._table, self._build, self._spec_of = table, build, spec_of
        self._rng, self._every = np.random.default_rng(0), np.arange(len(table.pooled.data))

    def one_class(self) -> list[Plan]:
        """Return the partitions by the categories alone: several, if many levels are missing."""
        count = (
            _EACH_SCALE if np.sum(self._table.scales[0].codes < 0) > 0.05 * len(self._every) else 1
        )
        return [self._drawn(self._every, 1, 1)._replace(share=1 / count) for _ in range(count)]

    def stated(self, count: int) -> list[Plan]:
        """Return one partition into so many classes."""
        n, fewest, scales = len(self._every), self._table.fewest, self._table.scales
        if count * fewest > n:
            raise ValueError(
                f"classes={count} needs {count * fewest} rows, {fewest} for each class, but there "
                f"are {n}. Ask for fewer, or for 'auto'."
            )
        tried = []
        for rows in scales:
            each = [
                GaussianClasses.fit(rows, count, self._rng).log_densities(rows)
                for _ in range(_STARTS)
            ]
            logs = max(each, key=lambda own: special.logsumexp(own, axis=0).sum())
            tried.append(self._judged(logs))
        best = last = max(tried, key=lambda own: own[0])
        for _ in range(_ROUNDS):
            last = self._judged(last[1])
            best = max(best, last, key=lambda own: own[0])
        return [best[2]]

    def _judged(self, logs: Floats) -> tuple[float, Floats, Plan]:
        """Draw classes, and return their vines' log-likelihood, joint log-densities and plan."""
        plan = self._plan(self._every, self._labels(logs, len(logs)), self._table.scales[0])
        found = self._log_densities([plan], self._every)
        return float(special.logsumexp(found, axis=0).sum()), found, plan

    def automatic(self) -> list[Plan]:
        """Return the partitions of an average, the best first."""
        counts = [self._counts(rows) for rows in self._table.scales]
        settings = [
            (scale, own[k]) for k in range(_EACH_SCALE) for scale, own in enumerate(counts) if own
        ]
        if not settings or (plain := self._plain_share(settings[:2])) == 1:
            return self.one_class()
        plans = [self._drawn(self._every, *own) for own in settings]
        plans = [own._replace(share=(1 - plain) / len(plans)) for own in plans]
        return plans + [
            self._drawn(self._every, 1, 1)._replace(share=plain) for _ in range(plain > 0)
        ]

    def _counts(self, rows: WorkingRows) -> list[int]:
        """Return the numbers of classes over 1 that predict best; none, if all are far behind 1."""
        order = np.random.default_rng(1).permutation(len(rows))[:_SEARCHED]
        folds = np.array_split(order, 4)[: 4 if len(order) < 500 else 2]
        splits = [(rows.take(np.setdiff1d(order, own)), rows.take(own)) for own in folds]
        scores: list[Floats] = []
        for count in range(1, min(len(rows) * 3 // 4 // self._table.fewest, _MOST_CLASSES) + 1):
            each = (GaussianClasses.fit(a, count, self._rng).log_densities(b) for a, b in splits)
            scores.append(special.logsumexp(np.hstack(list(each)), axis=0))
            if np.mean(scores, axis=1).argmax() < count - 3:
                break
        gains = np.array(scores[1:]).reshape(-1, sum(map(len, folds))) - scores[:1]
        near = gains.mean(axis=1) > -gains.std(axis=1) / gains.shape[1] ** 0.5
        best = [int(k) + 2 for k in np.argsort(-gains.mean(axis=1)) if near[k]]
        return (best * _EACH_SCALE)[:_EACH_SCALE]

    def _plain_share(self, settings: list[tuple[int, int]]) -> float:
        """Stack one class against some partitions. It has all, unless they clearly add to it."""
        order, scores = self._rng.permutation(self._every)[:_SEARCHED], []
        folds = np.array_split(order, 4)
        for test in folds[: -(-_JUDGED // len(folds[0]))]:
            train = np.setdiff1d(order, test)
            each = [self._drawn(train, 1, 1)], [self._drawn(train, *own) for own in settings]
            scores.append(
                [special.logsumexp(self._log_densities(own, test), axis=0) for own in each]
            )
        both = np.hstack(scores)
        both = np.maximum(both, both.max(axis=0) - 10)[:, np.isfinite(both).any(axis=0)]
        shares = stacking_weights(both, np.ones(both.shape[1]), 1.0)
        gains = special.logsumexp(both, axis=0, b=shares[:, None]) - both[0]
        excess, error = gains.mean() - 0.01, gains.std() / len(gains) ** 0.5
        if excess < 3 * error:
            return 1.0 if excess < error else max(float(shares[0]), 0.5)
        # Several partitions do better than the two that were tried.
        return 0.0 if shares[0] < 0.2 else float(shares[0] / 2)

    def _drawn(self, rows: Codes, scale: int, count: int) -> Plan:
        """Draw the classes of some rows from a Gaussian mixture."""
        working = self._table.scales[scale]
        if count == 1:
            return self._plan(rows, np.zeros(len(rows), np.intp), working)
        own = working.take(rows)
        each = [GaussianClasses.fit(own, count, self._rng).log_densities(own) for _ in range(2)]
        logs = max(each, key=lambda found: special.logsumexp(found, axis=0).sum())
        try:
            return self._plan(rows, self._labels(logs, 1), working)
        except ValueError:  # in a small class, two close columns may have the same ranks
            return self._drawn(rows, scale, count - 1)

    def _labels(self, logs: Floats, least: int) -> Codes:
        """Draw each row's class. A small one goes, or to keep the ``least``, takes near rows."""
        noisy, fewest = (
            np.maximum(logs, -1e300) + self._rng.gumbel(size=logs.shape),
            self._table.fewest,
        )
        while True:
            sizes = np.bincount(labels := noisy.argmax(axis=0), minlength=len(noisy))
            if len(noisy) <= least or sizes.min() >= fewest:
                break
            noisy = np.delete(noisy, sizes.argmin(), axis=0)
        for k in np.flatnonzero(sizes < fewest) if least > 1 else ():
            for row in np.argsort(noisy.max(axis=0) - noisy[k]):
                if sizes[k] < fewest < sizes[labels[row]]:
                    sizes[[labels[row], k]] += -1, 1
                    labels[row] = k
        return np.argsort(np.argsort(-sizes, kind="stable"))[labels]

    def _plan(self, rows: Codes, labels: Codes, working: WorkingRows) -> Plan:
        table, count = self._table, int(labels.max()) + 1
        codes, groups, models = working.codes.copy(), [], []
        for number in range(count):
            members = rows[labels == number]
            codes[members] = _completed(working.take(members), self._rng)
        every = tuple(
            np.bincount(own[rows], minlength=k) > 0
            for own, k in zip(codes.T, working.sizes, strict=True)
        )
        codes[codes < 0], most = 0, max(MOST_STRATA // count, 2)
        for number in range(count):
            whole = Stratum(rows[labels == number], every)
            for own in strata(replace(working, codes=codes), whole, max(table.fewest, 30), most):
                simple = count > 1 or len(own.rows) < min(len(rows), _LARGE)
                groups.append(table.group(own, codes, number, count > 1))
                models.append(self._build(table.arguments(own.rows, codes), simple))
        return Plan(groups, models)

    def _log_densities(self, plans: Sequence[Plan], rows: Codes) -> Floats:
        """Return those of some rows jointly with each class, at the first estimates."""
        table, partitions = self._table, []
        for plan in plans:
            specs = map(self._spec_of, plan.models)
            partitions.append(
                Partition(
                    plan.groups, [FitMixture([ModelDraws(own, own.start[None])]) for own in specs]
                )
            )
        own = NewRows(table.pooled, table.rows.limits[rows], table.rows.covariates.iloc[rows])
        return ClassDraws.of(table.pooled, partitions, 0).by_class(own, np.array([CENTRE]))[0]


def _completed(rows: WorkingRows, rng: np.random.Generator) -> Codes:
    """Draw the levels that are missing, given the rest of each row, by stochastic EM."""
    codes, gaps = rows.codes.copy(), rows.codes < 0
    counts = [
        np.bincount(own[own >= 0], minlength=k) + 1e-3
        for own, k in zip(codes.T, rows.sizes, strict=True)
    ]
    priors: list[Any] = [own / own.sum() for own in counts]
    for k in (gappy := np.flatnonzero(gaps.any(axis=0)).tolist()):
        codes[gaps[:, k], k] = rng.choice(rows.sizes[k], gaps[:, k].sum(), p=priors[k])
    for _ in range(12 if len(gappy) else 0):
        normal = GaussianClasses.fit(WorkingRows(rows.x, codes, rows.sizes), 1, rng)
        normal, network = replace(normal, logs=0 * normal.logs), LevelNetwork.fit(codes, priors)
        tables = network.tables(0, rng)
        for k in gappy:
            own, size = np.flatnonzero(gaps[:, k]), rows.sizes[k]
            (trials := codes[own].repeat(size, axis=0))[:, k] = np.tile(np.arange(size), len(own))
            each = WorkingRows(rows.x[own].repeat(size, axis=0), trials, rows.sizes)
            logs = normal.log_densities(each)[0] + network.log_pmf(tables, 0, trials)
            codes[own, k] = (logs + rng.gumbel(size=len(logs))).reshape(-1, size).argmax(axis=1)
    return codes
