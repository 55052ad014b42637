"""Vines that share their data and margins, and that given values weigh anew."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from ..intervals.integral import Integral, open_cells
from ..intervals.nodes import Integrand, steps_of
from ..likelihood.predictor import Predictor
from ..multivariate.boxes import log_mass
from ..multivariate.chains import one_pilot
from ..multivariate.copula import rebuilt
from ..multivariate.form import Form
from ..numerics.arrays import Floats
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import apportioned
from ..numerics.ranks import distinct_rows
from ..predictive.component import Component
from ..predictive.ensemble import FEW, Ensemble
from ..predictive.paths import Scenario
from ..support.messages import working
from ..tables.events import Range
from ..tables.given import Known, Ranges, given_items, read_given, read_ranges
from ..vines.vine import vine_form

_ROUGH = 0.1  # the fineness of the integrals that weigh the members
_INTEGRATED = 8  # members, where every row of the data may need an integral


class Mixture(Ensemble):
    """Vines on one table and its margins. Those of one structure are neighbours."""

    reweighed = True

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
        items = given_items(scenario.given)
        first = {k: np.ravel(x)[:1] for k, x in items if np.size(x) and not isinstance(x, Range)}
        known = read_given(first, self.columns, 1)
        few, chances = self.given(known, read_ranges(scenario.given, self.columns))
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

    def given(self, known: Known, ranges: Ranges) -> tuple[Ensemble, Floats]:
        predictor = self.leader.predictor
        past = predictor.form.dim - len(self.columns)
        if ranges and past + len(known) + len(ranges) > 1:
            return self._within(known, ranges)
        if not known or past + len(known) == 1 or not len(next(iter(known.values()))):
            return self, self.probabilities  # one variable has the same margin under all
        columns = frozenset([*range(past), *(past + j for j in known)])
        exact = all(one.predictor.form.starts_with(columns) for one in self.components)
        few = self if exact else self.thinned(FEW)
        first, inverse = distinct_rows(np.column_stack(list(known.values())))
        ends, terms = self._ends({j: x[first] for j, x in known.items()}), []
        margins = predictor.margins
        steps = {j: steps_of(margins.marginals[j], margins.grains[j]) for j in margins.stepped}
        with working("Weighing the vines by the given values", len(few.components)) as advance:
            for one in few.components:
                terms.append(_marginal(one, ends, steps))
                advance()
        # With lags, the last row holds the past alone.
        found = np.array(terms)[:, :-1] - np.array(terms)[:, -1:]
        chances = special.softmax(found.T + np.log(few.probabilities), axis=1)
        return few, chances[0] if len(first) == 1 else chances[inverse]

    def _within(self, known: Known, ranges: Ranges) -> tuple[Ensemble, Floats]:
        """Weigh the members by their probability of some ranges, at any exact values."""
        if any(np.any(values != values[:1]) for values in known.values()):
            raise ValueError(
                "With a range, an average of vines takes one value for each other given column. "
                "Call it once for each."
            )
        few, rng, logs = self.thinned(FEW), np.random.default_rng(0), []
        with working("Weighing the vines by the given ranges", len(few.components)) as advance:
            for one in few.components:
                walk = one.walk_under(None, rng, 1)
                own = {j: values[:1] for j, values in known.items()}, ranges
                whole, past = (walk.box(*held, pd.DataFrame()) for held in (own, ({}, {})))
                route = walk.sampler.form.route
                logs.append(log_mass(route, whole, rng) - log_mass(route, past, rng))
                advance()
        return few, special.softmax(logs + np.log(few.probabilities))

    def _ends(self, known: Known) -> Intervals:
        """Return the log-odds of each row's cells, and last those of a row with nothing given."""
        walk = self.leader.walk_under(None, np.random.default_rng(0), 1)
        n, past = len(next(iter(known.values()))), len(walk.state)
        lower, upper = np.multiply.outer([-OPEN, OPEN], np.ones((n + 1, past + len(self.columns))))
        lower[:, :past] = upper[:, :past] = special.logit(np.array(walk.state, float))
        for j, values in known.items():
            z = special.logit(walk.level(j, values))
            cells = walk.cells(j, z) if j in walk.predictor.margins.stepped else Intervals(z, z)
            lower[:n, past + j], upper[:n, past + j] = cells.lower, cells.upper
        return Intervals(lower, upper)


class _Weighed(Mixture):
    """A mixture whose probabilities allow for the given values already."""

    def given(self, known: Known, ranges: Ranges) -> tuple[Ensemble, Floats]:
        return self, self.probabilities


def member_of(base: Predictor, form: Form, values: Floats, seed: int | None) -> Component:
    """Return the model with another vine, and these draws of all its values."""
    copula = rebuilt(base.copula, form, values[0, : len(form.specification)])
    return Component(replace(base, copula=copula), values, seed)


def _trees(member: tuple[Component, float]) -> object:
    return vine_form(member[0].predictor.copula).structure.edges


def _marginal(one: Component, ends: Intervals, steps: dict[int, Intervals]) -> Floats:
    """Return the log-density of the copula's margin in some cells; the rest are whole."""
    form, theta = one.predictor.form, one.copula.parameters
    if form.dim == len(one.columns):  # without lags, the last row has all the probability
        ends = ends[:-1]
    integrand = Integrand(form, ends, open_cells(form, ends, ends.whole), steps, theta)
    terms = Integral(integrand, True, _ROUGH).pointwise(ends, theta)
    return np.r_[terms, 0] if form.dim == len(one.columns) else terms
