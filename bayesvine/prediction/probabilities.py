"""The probability of an event in a fit's next row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..multivariate.conditional.boxes import TARGET, warn_if_uncertain
from ..multivariate.conditional.probability import Probability
from ..support.arrays import Floats
from ..support.checks import check_choice, check_fraction
from ..support.messages import working
from ..tables.conditions import Conditions, Given
from .fit_mixture import FEW, FitMixture, weighted_tails
from .joint_law import Event
from .model_draws import Draws, ModelDraws
from .scenario_paths import Scenario


def probability(
    mixture: FitMixture,
    events: Any,
    how: str,
    given: Given,
    covariates: Any,
    prob: float,
    rng: np.random.Generator,
) -> Probability:
    """See `Fit.probability`."""
    union = check_choice(how, "how", ["all", "any"]) == "any"
    held = mixture.schema.conditions(given, 1)
    question = _EventQuestion(mixture.schema.events(events, held), union, held, covariates, rng)
    check_fraction(prob, "prob")
    few = mixture.under(Scenario(1, held, covariates)).thinned(FEW)
    question.check(few)
    each, weights, variances = [], [], []
    with working("Finding the probability", len(few.weighted)) as advance:
        for one, share, draws in few.in_turn():
            found, error = question.under(one, draws, TARGET / share**0.5)
            each.append(found)
            weights.append(np.full(len(found), share / len(found)))
            left_out = 1 - len(draws) / len(one.answering)
            between = found.var() / max(len(found) - 1, 1) * left_out
            variances.append([(share * found.mean() * error) ** 2, share**2 * between])
            advance()
    values, shares = np.concatenate(each), np.concatenate(weights)
    value, (by_points, by_draws) = min(float(values @ shares), 1.0), np.sum(variances, axis=0)
    if len(few.components) < len(mixture.components):  # the others were not asked
        gaps = [found.mean() - value for found in each]
        by_draws += np.square(gaps) @ [share for _, share in few.weighted] / FEW
    warn_if_uncertain(by_points**0.5 / value if value else 0.0)
    interval = tuple(weighted_tails(values, shares, prob).tolist()) if few.uncertain else None
    return Probability(value, interval, float(np.sqrt(by_points + by_draws)), prob)


class _EventQuestion(NamedTuple):
    events: Conditions
    union: bool
    given: Conditions
    covariates: Any
    rng: np.random.Generator

    def row(self, one: ModelDraws) -> pd.DataFrame:
        """Return the covariates of the row that is asked about."""
        return one.model.covariates.future(self.covariates, 1, 0)

    def check(self, mixture: FitMixture) -> None:
        """Refuse events that cannot happen under any draw: one of them, or for a union all."""
        impossible = []
        for j, event in self.events.ranges.items():
            alone = Conditions(mixture.columns, {}, {j: event})
            allowed = (
                one.possible(alone.ordered_as(one.columns), one.answering, self.row(one)).any()
                for one, _ in mixture.weighted
            )
            impossible += [] if any(allowed) else [(j, event)]
        if len(impossible) >= (len(self.events.ranges) if self.union else 1):
            j, event = impossible[0]
            raise mixture.components[0].law(None).margin(j).refuse_event(event)

    def under(self, one: ModelDraws, draws: Draws, target: float) -> tuple[Floats, float]:
        """Return the probability under each draw that allows what is given, and its error."""
        given, events = self.given.ordered_as(one.columns), self.events.ordered_as(one.columns)
        event = Event(events, self.union, given, row := self.row(one))
        laws = list(map(one.law, one.given_only(given, draws, row).tolist()))
        first = one.law(one.reference(given, row)) if one.uncertain else laws[0]
        return first.probabilities(laws, event, self.rng, target)
