"""The draws of a mixture of groups, and the mixture over its partitions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...likelihood.model_spec import ModelSpec
from ...margins.base import Marginal, Tail
from ...multivariate.copula import BaseCopula
from ...multivariate.spec import Pair
from ...numerics.random import Seed, draw_seed, uniforms
from ...support.arrays import Floats
from ...support.checks import check_fraction
from ...support.messages import working
from ...tables.conditions import Conditions
from ..fit_mixture import FitMixture
from ..joint_law import Draw, Draws, Simulator
from ..measures import SHALLOWEST, sample_measures
from ..model_draws import ModelDraws, evenly_spaced
from ..new_rows import NewRows
from .groups import CENTRE, MOST_CELLS, Group, GroupDraws
from .law import MixtureLaw
from .weighing import Entries

DRAWS = 400  # over all partitions
_TERMS, _FEWEST = 800, 48  # for a question: draws times terms; and the fewest draws
_FEW_POINTS, _MANY_POINTS = 2**13, 2**17  # for a pair's measures: under a draw, and at the centre


class Partition(NamedTuple):
    """A split of the rows into groups, with each one's fit, and its ``share`` of an average."""

    groups: Sequence[Group]
    members: Sequence[FitMixture]
    share: float = 1.0

    @property
    def draws(self) -> int:
        """How many it takes, which is 0 unless all its fits have draws."""
        if not all(member.uncertain for member in self.members):
            return 0
        most = max(sum(len(one.values) for one in member.components) for member in self.members)
        return min(max(round(DRAWS * self.share), 2), most)


@dataclass(frozen=True, eq=False)
class ClassDraws(ModelDraws):
    """Its ``model`` only holds the table and says which values are steps."""

    groups: Sequence[GroupDraws] = ()

    @classmethod
    def of(cls, pooled: ModelSpec, partitions: Sequence[Partition], count: int) -> ClassDraws:
        """Mix the groups of some partitions, under so many draws; 0 is the centre alone."""
        rng, groups, total = np.random.default_rng(0), [], sum(own.share for own in partitions)
        for own in partitions:
            sizes = np.array([group.size for group in own.groups], float)
            shares = (
                np.vstack([rng.dirichlet(sizes, count), sizes / sizes.sum()]) * own.share / total
            )
            each = zip(own.groups, own.members, shares.T, strict=True)
            groups += [GroupDraws.of(group, member, pooled, x, rng) for group, member, x in each]
        return cls(pooled, np.tile(pooled.start, (max(count, 1), 1)), share=total, groups=groups)

    @property
    def _largest(self) -> ModelDraws:
        return max(self.groups, key=lambda own: own.shares[CENTRE]).member.top_component

    @property
    def copula(self) -> BaseCopula:
        return self._largest.copula

    @property
    def marginals(self) -> list[Marginal]:
        law, own = self.law(None), enumerate(self.model.margins.marginals)
        return [m if self.model.schema.is_unordered(j) else law.marginal(j) for j, m in own]

    @cached_property
    def integration_error(self) -> float:
        return max(own.member.top_component.integration_error for own in self.groups)

    @property
    def terms(self) -> int:  # type: ignore[override]
        def cells(own: GroupDraws) -> int:
            counts = own.group.levels.counts
            return min(
                math.prod(int(np.count_nonzero(counts[k][0])) for k in own.shifting()), MOST_CELLS
            )

        return int(sum(map(cells, self.groups)))

    def law(self, draw: Draw) -> MixtureLaw:
        own = CENTRE if draw is None or not self.uncertain else int(draw)
        return MixtureLaw(self.groups, self.drawn, own)

    def laws(self, draws: Draws) -> MixtureLaw:
        return MixtureLaw(self.groups, self.drawn, draws) if self.uncertain else self.law(None)

    def in_turn(self, share: float) -> Draws:
        return super().in_turn(share * min(max(_TERMS / self.terms, _FEWEST) / DRAWS, 1))

    def simulator(
        self,
        n: int,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool,
        given: Conditions,
        covariates: pd.DataFrame,
    ) -> Simulator:
        self.given_only(given.take(slice(1)), self.answering, covariates[:1])
        # Each draw weighs its groups anew for what is given.
        draws = self.in_turn(self.share or 1) if given else self.answering
        if any(np.ptp(x) for x in given.values.values() if len(x)):
            draws = self.evenly(min(math.ceil(_FEWEST * (self.share or 1)), len(draws)))
        return self.laws(rng.choice(draws, n)).simulator(rng, threads, smooth)

    def pointwise(self) -> Floats:
        return self.log_densities([None])[0]

    def log_densities(self, draws: Sequence[Draw]) -> Floats:
        """Return those of the fitted rows, under some draws."""
        rows, centre = NewRows.fitted(self.model), self.law(None)
        return np.array(list(centre.log_densities(map(self.law, draws), rows, True)))

    def by_class(self, rows: NewRows, draws: Draws) -> Floats:
        """Return log-densities jointly with each latent class: by draw, class and row."""
        entries, numbers = (
            Entries(self.groups, rows),
            np.array([own.group.number for own in self.groups]),
        )
        members = numbers[entries.groups] == np.arange(numbers.max() + 1)[:, None]
        return np.array(
            [
                [entries.normalised(np.where(own, weights, -np.inf))[0] for own in members]
                for weights in entries.log_weights(draws)
            ]
        )

    @property
    def effective_parameters(self) -> float:
        def count(own: GroupDraws) -> float:
            marginals = own.member.model.margins.marginals
            margins = sum(
                np.count_nonzero(m.values) or max(len(m.levels) * m.discrete - 1, 0)
                for m in marginals
                if not m.known
            )
            return own.member.effective_parameters + margins + own.group.levels.size + 1

        # A partition counts for its share, which each of its groups has as a factor.
        shares = (own.shares[CENTRE] * len(self.model.data) / own.group.size for own in self.groups)
        return float(np.dot(list(shares), list(map(count, self.groups)))) - 1

    def tails(
        self, horizon: int, draws: Draws, covariates: pd.DataFrame
    ) -> list[tuple[Tail, Tail]]:
        """Each is the heaviest over the groups."""
        worst, draws = (
            np.zeros((len(self.columns) + 1, 2, 2, len(draws))),
            draws if self.uncertain else draws * 0 + CENTRE,
        )
        for group in self.groups:
            codes = np.zeros((len(covariates), len(group.tables)), np.intp)
            rows = group.covariates(covariates, np.arange(len(covariates)), codes)
            for one, places in group.by_component(draws):
                own = one.tails(horizon, np.maximum(group.draws[draws[places]], 0), rows)
                found = [
                    [[x + np.zeros(len(places)) for x in tail] for tail in both] for both in own
                ]
                here = np.ix_(group.columns, [0, 1], [0, 1], places)
                worst[here] = np.maximum(worst[here], found)
        return [(Tail(*lower), Tail(*upper)) for lower, upper in worst[:-1]]

    def without_drift(self) -> ModelDraws:
        raise ValueError("drift=False cannot take the mean out of a fit with groups. Leave it out.")

    def _scores(self, draw: Draw, w: Floats, columns: Sequence[int], seed: int) -> Floats:
        """Draw some columns, in the fitted covariates. Where those have a say, return log-odds."""
        rng, law, known = np.random.default_rng(seed), self.law(draw), self.model.covariates.rows
        covariates = known.iloc[np.arange(len(w)) % len(known)] if len(known) else known
        x = law.simulator(rng, None).step(w, Conditions(), covariates)[:, columns]
        for k, j in enumerate(columns):
            if self.model.margins.marginals[j].covariate_names:
                x[:, k] = law.margin(j).at(covariates).cell(x[:, k]).at(rng.logistic(size=len(w)))
        return x

    def copula_sample(self, n: int, rng: np.random.Generator) -> Floats:
        w = uniforms(n, len(self.columns), rng, sobol=True)
        x = self._scores(None, w, range(len(self.columns)), draw_seed(rng))
        ranks = [np.argsort(np.lexsort([rng.random(n), column])) for column in x.T]
        return (np.transpose(ranks) + 0.5) / n

    def pair_measures(
        self, pair: Pair, draws: Draws, level: float, seed: Seed, precise: bool
    ) -> Floats:
        """They are of the whole mixture, with any ties broken at random."""
        schema, rng = self.model.schema, np.random.default_rng(seed)
        columns = schema.positions(pair, "dependence")
        if pair[0] == pair[1] or any(map(schema.is_unordered, columns)):
            raise ValueError("dependence takes two columns whose values have an order. Name such.")
        if level == 0 or check_fraction(level, "level") < SHALLOWEST:
            raise ValueError(
                f"A mixture's tails are simulated, which takes a level of {SHALLOWEST} or more."
            )
        w, own = uniforms(_MANY_POINTS, len(self.columns), rng, sobol=True), draw_seed(rng)
        noise = rng.random((len(w), len(self.columns)))[:, columns]

        def measures(draw: Draw, n: int) -> Floats:
            sample = np.array([self._scores(draw, w[:n], columns, own), noise[:n]])
            return sample_measures(sample, np.ones(n), level)

        centre = measures(None, _MANY_POINTS)
        if not self.uncertain:
            return np.tile(centre, (len(draws), 1))
        count = max(math.ceil(len(draws) / 4), min(len(draws), 16))
        few = evenly_spaced(draws, count)
        found, missed = [], centre - measures(None, _FEW_POINTS)
        with working("Simulating the pair", len(few)) as advance:
            for draw in few.tolist():
                found.append(measures(draw, _FEW_POINTS) + missed)
                advance()
        return np.clip(found, [-1, 0, 0], 1)


class ClassMixture(FitMixture):
    """With draws, the partition is part of the uncertainty. Without, all groups are of one law."""

    @classmethod
    def of(cls, pooled: ModelSpec, partitions: Sequence[Partition]) -> ClassMixture:
        """Average some partitions."""
        if not all(own.draws for own in partitions):
            return cls([ClassDraws.of(pooled, partitions, 0)])
        each = [ClassDraws.of(pooled, [own], own.draws) for own in partitions]
        return cls(each, [own.share for own in partitions])

    def only(self, what: str) -> ModelDraws:
        raise ValueError(
            f"{what} takes one copula, but this fit has one for each group. Pass one of its groups."
        )

    @property
    def effective_parameters(self) -> float:
        return float(self.probabilities @ [one.effective_parameters for one in self.components])
