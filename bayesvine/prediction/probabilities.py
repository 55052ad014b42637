"""The probability of an event in a fit's next row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..multivariate.conditional.boxes import TARGET, Case, log_probabilities, warn_if_uncertain
from ..multivariate.conditional.probability import Probability, check_possible
from ..numerics.intervals import OPEN, Intervals
from ..support.arrays import Floats
from ..support.checks import check_choice, check_fraction
from ..support.messages import working
from ..tables.conditions import Conditions, Given
from .fit_mixture import FEW, FitMixture, weighted_tails
from .model_draws import Draw, Draws, ModelDraws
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
    union, held = (
        check_choice(how, "how", ["all", "any"]) == "any",
        mixture.schema.conditions(given, 1),
    )
    question = _Event(mixture.schema.events(events, held), union, held, covariates, rng)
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


class _Event(NamedTuple):
    events: Conditions
    union: bool
    given: Conditions
    covariates: Any
    rng: np.random.Generator

    def check(self, mixture: FitMixture) -> None:
        """Refuse events that cannot happen under any draw: one of them, or for a union all."""
        impossible = []
        for j, event in self.events.ranges.items():
            alone = Conditions(mixture.columns, {}, {j: event})
            allowed = (
                one.possible(alone.ordered_as(one.columns), one.answering).any()
                for one, _ in mixture.weighted
            )
            impossible += [] if any(allowed) else [(j, event)]
        if len(impossible) >= (len(self.events.ranges) if self.union else 1):
            j, event = impossible[0]
            raise mixture.components[0].margins_under(None)[j].refuse_event(event)

    def under(self, one: ModelDraws, draws: Draws, target: float) -> tuple[Floats, float]:
        """Return the probability under each draw that allows what is given, and its error."""
        given, events = self.given.ordered_as(one.columns), self.events.ordered_as(one.columns)

        def case(draw: Draw) -> Case:
            simulator = one.simulator_under(draw, self.rng, 1)
            box = simulator.box(given, simulator.dependence.future(self.covariates, 1, 0))
            return Case(
                simulator.sampler.drawer.box_sampler,
                box.theta.ravel(),
                box.ends,
                simulator.limits(events),
            )

        cases = list(map(case, one.given_only(given, draws).tolist()))
        first = case(one.reference(given)) if one.uncertain else cases[0]
        first = first._replace(
            given=_proper(first.given, [own.given for own in cases], given),
            events=_proper(first.events, [own.events for own in cases], events),
        )
        asked = [j - len(one.columns) for j in events.ranges]
        ends = Intervals.side_by_side([own.events[0, asked] for own in cases])
        empty = ends.lower >= ends.upper
        certain, never = ends.whole.all(axis=0), empty.any(axis=0)
        if self.union:
            certain, never = ends.whole.any(axis=0), empty.all(axis=0)
        found, doubtful = certain.astype(float), np.flatnonzero(~certain & ~never)
        if not len(doubtful):
            return found, 0.0
        check_possible(first.events, first.given, self.union, one.model.column_variables)
        logs, error = log_probabilities(
            first, [cases[k] for k in doubtful], self.union, self.rng, target
        )
        found[doubtful] = np.exp(logs)
        return found, error


def _proper(centre: Intervals, others: list[Intervals], held: Conditions) -> Intervals:
    """Return the centre's limits, which place the points of all draws.

    Where the centre is sure of a range, or rules it out, those of a draw that doubts it stand in.
    """
    lower, upper = centre.lower.copy(), centre.upper.copy()
    for j in (k - len(held.columns) for k in held.ranges):
        ends = Intervals.side_by_side([own[0, [j]] for own in (centre, *others)])[0]
        doubted = np.flatnonzero(~ends.whole & (ends.lower < ends.upper))
        if len(doubted) and doubted[0]:
            k = doubted[np.argsort(ends[doubted].log_widths())[len(doubted) // 2]]
            lower[0, j], upper[0, j] = ends.lower[k], ends.upper[k]
        elif not len(doubted) and held.ranges[j + len(held.columns)].wide:
            lower[0, j], upper[0, j] = -OPEN, OPEN  # no draw has to be asked about it
    return Intervals(lower, upper)
