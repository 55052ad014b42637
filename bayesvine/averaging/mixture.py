"""Vines that share their data and margins, and that given values weigh anew."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..intervals.integral import Integral
from ..likelihood.predictor import Predictor
from ..multivariate.boxes import log_mass
from ..multivariate.chains import one_pilot
from ..multivariate.copula import rebuilt
from ..multivariate.form import Form
from ..multivariate.routes import spread
from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..numerics.random import apportioned
from ..numerics.ranks import distinct_rows
from ..predictive.component import Component
from ..predictive.ensemble import FEW, Ensemble
from ..predictive.paths import Scenario
from ..support.messages import working
from ..tables.conditions import Conditions
from ..vines.vine import vine_form

_ROUGH = 0.1  # the fineness of the integrals that weigh the members
_INTEGRATED = 8  # members, where every row of the data may need an integral


class Mixture(Ensemble):
    """Vines on one table and its margins. Those of one structure are neighbours."""

    def __init__(self, components: Sequence[Component], probabilities: ArrayLike) -> None:
        pairs = zip(components, np.asarray(probabilities, float).tolist(), strict=True)
        shared = [replace(one, share=p) if one.share is None else one for one, p in pairs]
        super().__init__(shared, probabilities)

    def thinned(self, most: int) -> Ensemble:
        if len(self.components) <= most:
            return self
        counts = apportioned(self.probabilities, most)
        return type(self)(
            [self.components[k] for k in np.flatnonzero(counts)], counts[counts > 0] / most
        )

    def drawing(self) -> AbstractContextManager[None]:
        return one_pilot()

    def under(self, scenario: Scenario) -> Ensemble:
        few, chances = self.given(scenario.given.step(0))
        return self if chances is self.probabilities else _Weighed(few.components, chances)

    @property
    def affordable(self) -> Ensemble:
        hidden = len(self.columns) > 2 and self.leader.predictor.margins.hidden.any()
        return self.thinned(_INTEGRATED) if hidden else self

    @property
    def freedom(self) -> float:
        return float(self.probabilities @ [one.predictor.freedom for one in self.components])

    def elpd(self) -> Floats:
        """Estimate each row's leave-one-out log-density by WAIC within each structure."""
        total, weights = np.array(-np.inf), self.leader.predictor.case_weights
        for _, group in groupby(self.affordable.weighted, _trees):
            members, shares = zip(*group, strict=True)
            terms = np.array(
                [one.predictor.pointwise(row) for one in members for row in one.values]
            )
            terms /= np.where(weights > 0, weights, 1)
            own = special.logsumexp(terms, 0, 1 / len(terms)) - weights * terms.var(axis=0, ddof=1)
            total = np.logaddexp(total, own + np.log(sum(shares)))
        return total * weights

    def given(self, given: Conditions) -> tuple[Ensemble, Floats]:
        given, predictor = given.ordered_as(self.columns), self.leader.predictor
        past, known = predictor.form.dim - len(self.columns), given.values
        if not given or past + len(given.names) == 1 or not all(map(len, known.values())):
            return self, self.probabilities  # one variable has the same margin under all
        if given.ranges:
            return self._within(given)
        columns = frozenset([*range(past), *(past + j for j in known)])
        exact = all(one.predictor.form.starts_with(columns) for one in self.components)
        few = self if exact else self.thinned(FEW)
        first, inverse = distinct_rows(np.column_stack(list(known.values())))
        walk, terms = self.leader.walk_under(None, np.random.default_rng(0), 1), []
        ends = spread(
            walk.limits(given.take(first), walk.state), (len(first), past + len(self.columns))
        )
        if past:  # a last row holds it alone
            alone = walk.limits(Conditions(), walk.state)
            ends = Intervals(
                np.vstack([ends.lower, alone.lower]), np.vstack([ends.upper, alone.upper])
            )
        with working("Weighing the vines by the given values", len(few.components)) as advance:
            for one in few.components:
                theta = one.copula.parameters
                integrand = walk.integrand(ends, theta, one.predictor.form)
                terms.append(Integral(integrand, True, _ROUGH).pointwise(ends, theta))
                advance()
        found = np.array(terms)[:, :-1] - np.array(terms)[:, -1:] if past else np.array(terms)
        chances = special.softmax(found.T + np.log(few.probabilities), axis=1)
        return few, chances[0] if len(first) == 1 else chances[inverse]

    def _within(self, given: Conditions) -> tuple[Ensemble, Floats]:
        """Weigh the members by their probability of some ranges, at any exact values."""
        if any(np.any(values != values[:1]) for values in given.values.values()):
            raise ValueError(
                "With a range, an average of vines takes one value for each other given column. "
                "Call it once for each."
            )
        few, rng, logs = self.thinned(FEW), np.random.default_rng(0), []
        given = given.take([0])
        margins = self.leader.margins_under(None)
        # A range that only some draws allow says nothing of the vines at their centres.
        ranges = {j: own for j, own in given.ranges.items() if margins[j].allows(own).all()}
        with working("Weighing the vines by the given ranges", len(few.components)) as advance:
            for one in few.components:
                walk, held = one.walk_under(None, rng, 1), replace(given, ranges=ranges)
                whole, past = (walk.box(own, pd.DataFrame()) for own in (held, Conditions()))
                route = walk.sampler.form.route
                logs.append(log_mass(route, whole, rng) - log_mass(route, past, rng))
                advance()
        return few, special.softmax(logs + np.log(few.probabilities))


class _Weighed(Mixture):
    """A mixture whose probabilities allow for the given values already."""

    def given(self, given: Conditions) -> tuple[Ensemble, Floats]:
        return self, self.probabilities


def member_of(base: Predictor, form: Form, values: Floats, seed: int | None) -> Component:
    """Return the model with another vine, and these draws of all its values."""
    copula = rebuilt(base.copula, form, values[0, : len(form.specification)])
    return Component(replace(base, copula=copula), values, seed)


def _trees(member: tuple[Component, float]) -> object:
    return vine_form(member[0].predictor.copula).structure.edges
