"""The probability of an event in a fit's next row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..multivariate.boxes import TARGET, Case, log_chances, warn_if_uncertain
from ..multivariate.probability import Probability, check_possible, read_events
from ..numerics.checks import check_fraction
from ..support.messages import working
from ..tables.given import Given, numbered, read_given, read_ranges
from .component import Component
from .ensemble import FEW, Ensemble, equal_tails
from .paths import Scenario

_DRAWS = 400


def probability(
    ensemble: Ensemble,
    events: Any,
    how: str,
    given: Given,
    covariates: Any,
    prob: float,
    rng: np.random.Generator,
) -> Probability:
    """See `Fit.probability`."""
    categories, columns = ensemble.data.labelled_columns, ensemble.columns
    given = numbered(given, categories)
    events = numbered(events, categories) if isinstance(events, Mapping) else events
    read_events(events, how, columns, read_given(given, columns, 1))
    check_fraction(prob, "prob")
    few, union = ensemble.under(Scenario(1, given, covariates)).thinned(FEW), how == "any"

    def case(one: Component, draw: int | None) -> Case:
        walk, names = one.walk_under(draw, rng, 1), one.columns
        table, centre = walk.dependence.future(covariates, 1, 0), draw is None
        known = read_given(given, names, 1), read_ranges(given, names)
        box, asked = walk.box(*known, table, centre), read_ranges(events, names)
        own = walk.limits({}, asked, centre)
        if centre:
            check_possible(own, box.ends, union, one.predictor.form.variables)
        # An event that is certain makes "any" so, and leaves "all" to the others.
        certain = own.whole[0, -len(names) :][list(asked)].any()
        own = walk.limits({}, {}) if union and certain else own
        return Case(walk.sampler.form.route, box.theta.ravel(), box.ends, own)

    values, variances, each = [], [], []
    chosen = dict(few.draws(_DRAWS) if few.uncertain else ())
    with working("Finding the probability", len(few.weighted)) as advance:
        for one, share in few.weighted:
            draws = chosen.get(one, Ensemble([one]).draws(round(_DRAWS * share) + 2)[0][1])
            first = case(one, None)
            cases = [case(one, draw) for draw in draws] if one.uncertain else [first]
            logs, error = log_chances(first, cases, union, rng, TARGET / share**0.5)
            values.append(share * (found := np.exp(logs)).mean())
            left_out = max(1 - len(found) / len(one.values), 0)
            between = share**2 * found.var() / max(len(found) - 1, 1) * left_out
            variances.append([(values[-1] * error) ** 2, between])
            each += [found] * (one in chosen)
            advance()
    value, (by_points, by_draws) = float(sum(values)), np.sum(variances, axis=0)
    if len(few.components) < len(ensemble.components):  # the others were not asked
        shares = np.array([share for _, share in few.weighted])
        by_draws += shares @ (values / shares - value) ** 2 / FEW
    warn_if_uncertain(by_points**0.5 / value if value else 0.0)
    interval = tuple(equal_tails(np.concatenate(each), prob).tolist()) if each else None
    return Probability(value, interval, float(np.sqrt(by_points + by_draws)), prob)
