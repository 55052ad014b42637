"""What every fit is inside: a mixture of components.

An estimate is one component of one row, a posterior one of many rows, and an average several.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..likelihood.model_spec import ModelSpec
from ..support.arrays import Floats
from ..support.checks import check_fraction
from ..support.messages import working
from ..tables.conditions import Conditions
from ..tables.covariates import read_covariates
from ..tables.frames import Table
from .model_draws import Draws, ModelDraws
from .scenario_paths import Scenario, ScenarioPaths

FEW = 24  # components, for work that needs an integral or a simulation under each


class FitMixture:
    """Components of the same columns, with mixture probabilities that add up to 1.

    Attributes
    ----------
    top_component
        The likeliest component, which stands for all where one copula is needed.
    schema, columns
        Those of the first component, whose order of the columns all results have.
    """

    def __init__(self, components: Sequence[ModelDraws], probabilities: ArrayLike = (1.0,)) -> None:
        self.components, self.probabilities = tuple(components), np.array(probabilities, float)
        self.top_component = self.components[int(self.probabilities.argmax())]
        self.schema, self.columns = self.components[0].model.schema, self.components[0].columns

    @property
    def model(self) -> ModelSpec:
        """That of the `top_component`."""
        return self.top_component.model

    @property
    def table(self) -> Table:
        """The fitted rows, in the order of the `columns`."""
        return self.components[0].model.table

    @property
    def weighted(self) -> list[tuple[ModelDraws, float]]:
        """The components that have any probability, each with it."""
        return [(c, p) for c, p in zip(self.components, self.probabilities, strict=True) if p > 0]

    @property
    def members(self) -> list[tuple[FitMixture, float]]:
        """The fits that an average holds, each with its share; or else this one."""
        return [(self, 1.0)]

    def moved(self, move: Callable[[ModelDraws], ModelDraws]) -> FitMixture:
        """Return the same mixture of changed components."""
        return type(self)(list(map(move, self.components)), self.probabilities)

    @property
    def uncertain(self) -> bool:
        """Whether all components carry the uncertainty of their parameters, as intervals need."""
        return all(component.uncertain for component, _ in self.weighted)

    def only(self, what: str) -> ModelDraws:
        """Return the one component, or refuse ``what`` for an average."""
        if len(self.components) > 1:
            raise ValueError(f"{what} takes one model, not an average. Pass a single fit.")
        return self.top_component

    def order(self, component: ModelDraws) -> list[int] | slice:
        """Return what puts a component's columns in the mixture's order."""
        same = component.columns == self.columns
        return slice(None) if same else component.model.table.bind(self.columns)

    def draws(self, most: int) -> list[tuple[ModelDraws, Draws]]:
        """Choose equally likely draws, of each component in proportion to its probability."""
        total = min(most, sum(len(component.values) for component in self.components))
        counts = np.diff(np.rint(total * np.r_[0, self.probabilities.cumsum()])).astype(int)
        pairs = zip(self.components, counts, strict=True)
        return [(component, component.evenly(count)) for component, count in pairs if count]

    def in_turn(self) -> list[tuple[ModelDraws, float, Draws]]:
        """List the `weighted` components, with the draws for a question that takes each alone."""
        return [
            (one, share * part, one.in_turn(part))
            for member, share in self.members
            for one, part in member.weighted
        ]

    def thinned(self, most: int) -> FitMixture:
        """Return a like mixture of at most so many components, for work that is slow on each."""
        return self

    @property
    def affordable(self) -> FitMixture:
        """The mixture, or fewer components if the data's likelihood is slow under each."""
        return self

    def drawing(self) -> AbstractContextManager[None]:
        """Return the setting in which to draw from one component after another."""
        return nullcontext()

    def given(self, given: Conditions, covariates: Any) -> tuple[FitMixture, Floats]:
        """Return components to draw from, and their probabilities: for all rows, or in each."""
        return self, self.probabilities

    def under(self, scenario: Scenario) -> FitMixture:
        """Return the mixture that a scenario leaves."""
        return self

    def mixed(
        self,
        n: int,
        rng: np.random.Generator,
        draw: Callable[[ModelDraws, Any, int], Floats],
        probabilities: Floats | None = None,
    ) -> Floats:
        """Share ``n`` rows among the components; ``draw`` gets each, its rows and their count."""
        if len(self.components) == 1:
            return draw(self.top_component, slice(None), n)
        probabilities, result = self.probabilities if probabilities is None else probabilities, None
        if probabilities.ndim == 1:
            chosen = rng.choice(len(self.components), n, p=probabilities)
        else:
            chosen = np.sum(probabilities.cumsum(axis=1)[:, :-1] <= rng.random((n, 1)), axis=1)
        with self.drawing():
            for k, component in enumerate(self.components):
                if len(rows := np.flatnonzero(chosen == k)) or result is None:
                    part = draw(component, rows, len(rows))[..., self.order(component)]
                    result = np.empty((n, *part.shape[1:])) if result is None else result
                    result[rows] = part
        return np.asarray(result)

    def simulate(
        self,
        n: int,
        rng: np.random.Generator,
        given: Conditions,
        covariates: Any,
        sobol: bool,
        threads: int | None,
    ) -> Floats:
        """Draw the next row ``n`` times."""
        table = None if covariates is None else read_covariates(covariates, n, None)

        def draw(component: ModelDraws, rows: Any, count: int) -> Floats:
            own = None if table is None else table.iloc[rows]
            return component.simulate(count, rng, given.take(rows), own, sobol, threads)

        mixture, probabilities = self.given(given, table)
        return mixture.mixed(n, rng, draw, probabilities)

    def paths(
        self,
        n: int,
        scenario: Scenario,
        rng: np.random.Generator,
        threads: int | None,
        keep: bool = False,
    ) -> Floats:
        """Return each column's sum over the horizon on ``n`` paths, or if ``keep`` every step."""
        return self.under(scenario).mixed(
            n,
            rng,
            lambda one, _, count: ScenarioPaths(one, scenario, rng, threads).predictive(
                count, keep
            ),
        )

    def pointwise(self) -> Floats:
        """Return each row's log-likelihood under the mixture, with each component at its centre."""
        first, *others = self.components
        for other in others:
            check_comparable("The averaged fits", first.model, other.model)
        terms = [component.pointwise() for component in self.components]
        if not others:
            return terms[0]
        weights = first.model.case_weights
        plain = np.array(terms) / np.where(weights > 0, weights, 1)
        return weights * special.logsumexp(plain, axis=0, b=self.probabilities[:, None])

    def log_mean(self, score: Callable[[ModelDraws, Draws], Iterable[Floats]]) -> Floats:
        """Average densities over the draws; ``score`` yields the logs of parts of their sum."""
        total = np.array(-np.inf)
        with working("Scoring", len(self.weighted)) as advance:
            for one, p, draws in self.in_turn():
                own = reduce(np.logaddexp, score(one, draws))
                total = np.logaddexp(total, own + math.log(p / len(draws)))
                advance()
        return total

    @property
    def effective_parameters(self) -> float:
        """The effective number of parameters, with the mixture's own."""
        return sum(one.effective_parameters + 1 for one, _ in self.weighted) - 1

    def describe(
        self, measure: Callable[[ModelDraws, np.ndarray], Floats], most: int, prob: float
    ) -> dict[str, Floats]:
        """Summarise what ``measure`` finds under some draws, which it returns in rows."""
        if not self.uncertain:
            means = (
                p * measure(one, one.evenly(min(most, len(one.values)))).mean(axis=0)
                for one, p in self.weighted
            )
            return {"estimate": reduce(np.add, means)}
        found = np.concatenate([measure(*item) for item in self.draws(most)])
        lower, upper = equal_tails(found, prob)
        return {"mean": found.mean(axis=0), "lower": lower, "upper": upper}


def check_same_rows(which: str, p: ModelSpec, q: ModelSpec) -> Any:
    """Refuse models of different data, and return what puts the second's columns as the first's."""
    same_names = set(p.columns) == set(q.columns)
    order = q.schema.positions(p.columns, which) if same_names else slice(None)
    ours, theirs = p.data.table.values, q.data.table.values[:, order]
    if p.nobs != q.nobs or not np.array_equal(ours, theirs, equal_nan=True):
        raise ValueError(f"{which} are of different data. Fit both to the same rows and columns.")
    if not np.allclose(p.case_weights, q.case_weights):
        raise ValueError(f"{which} weigh the rows differently. Give both the same weights.")
    if len({own.copula_spec.likelihood is own.copula_spec for own in (p, q)}) > 1:
        raise ValueError(
            f"{which} have likelihoods on different scales, as only one is of whole windows of "
            "rows. Use cross_validate."
        )
    return order


def check_comparable(which: str, p: ModelSpec, q: ModelSpec) -> None:
    """Likewise refuse models whose likelihoods are on different scales."""
    if not p.data.comparable(q.data, check_same_rows(which, p, q)):
        raise ValueError(
            f"{which} have likelihoods on different scales. Give both the same margins, or fit "
            "both with joint=True."
        )


def equal_tails(draws: Floats, prob: float) -> Floats:
    """Return the two ends of the interval of each column."""
    tail = 0.5 * (1 - check_fraction(prob, "prob"))
    if np.isfinite(draws).all():
        return np.quantile(draws, [tail, 1 - tail], axis=0)
    return np.quantile(draws, [tail, 1 - tail], axis=0, method="nearest")  # inf - inf is NaN


def weighted_tails(draws: Floats, weights: Floats, prob: float) -> Floats:
    """Likewise for draws that are not equally likely; the weights have the draws' first axes."""
    tail = 0.5 * (1 - prob)
    weights = np.broadcast_to(weights[(..., *[None] * (draws.ndim - weights.ndim))], draws.shape)
    return np.quantile(draws, [tail, 1 - tail], 0, method="inverted_cdf", weights=weights)
