"""Predict one column of new rows under a fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..likelihood.margins import Margins
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import Dependence
from ..margins.empirical import UniformMarginal
from ..multivariate.conditional.box_samplers import logit_positions
from ..multivariate.copula import BaseCopula
from ..multivariate.regression.conditional import Conditional
from ..multivariate.regression.quantile_tables import SCORES, QuantileTable, mixed_quantiles
from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..support.checks import as_floats, check_fraction
from ..support.messages import ConvergenceWarning, warn, working
from ..tables.categories import restored
from ..tables.conditions import Conditions, Known
from ..tables.discretisation import Discretisation
from ..tables.frames import Table, check_aligned
from .fit_mixture import FitMixture, weighted_tails
from .model_draws import Draw, ModelDraws
from .path_simulator import PathSimulator

_NUMBERS = 2**23  # held at a time


def predict(
    mixture: FitMixture,
    name: Hashable,
    data: Any,
    quantiles: Any,
    covariates: Any,
    prob: float | None,
) -> Any:
    """See `Fit.predict`."""
    j = mixture.schema.position(name, "response")
    if prob is not None and not mixture.uncertain:
        raise ValueError("An estimate has no intervals. Leave prob out, or use a posterior.")
    levels = None if quantiles is None else _read_levels(quantiles)
    table, question = mixture.schema.rows(data, j), _Question(mixture, j, levels, prob)
    table.refuse(np.isinf(table.values), "Values must be finite, or NaN if they are not known.")
    check_aligned(covariates, table.index, "The covariates'")
    n = len(table.values)
    known = mixture.top_component.model.dependence.future(covariates, n, 0)
    gaps, margins = np.isnan(table.values), mixture.components[0].margins_under(None)
    latent = np.transpose([own.latent(x) for own, x in zip(margins, table.values.T, strict=True)])
    patterns, which = np.unique(np.where(gaps, 2, latent), axis=0, return_inverse=True)
    found = np.empty((n, len(question.labels), 1 if prob is None else 3))
    with working("Predicting", n) as advance:
        for k in range(len(patterns)):
            same = np.flatnonzero(which.ravel() == k)
            for rows in np.array_split(same, -(-len(same) // question.batch)):
                seen = {i: table.values[rows, i] for i in np.flatnonzero(~gaps[same[0]]).tolist()}
                found[rows] = question.answer(Conditions(table.columns, seen), known.iloc[rows])
                for _ in rows:
                    advance()
    if prob is not None:
        columns = pd.MultiIndex.from_product([question.labels, ["value", "lower", "upper"]])
        wide = pd.DataFrame(found.reshape(n, -1), table.index, columns)
        return wide["mean"] if question.means else wide
    if question.means:
        return pd.Series(found[:, 0, 0], table.index, name=name)
    return question.relabelled(pd.DataFrame(found[..., 0], table.index, question.labels))


def predict_bare(copula: BaseCopula, name: Hashable, data: Any, quantiles: Any) -> Any:
    """Predict under a copula, as a fit whose margins are uniform."""
    middle, d = np.full((1, copula.dim), 0.5), copula.dim
    margins = Margins([UniformMarginal()] * d, Intervals(middle, middle), [Discretisation()] * d)
    model = ModelSpec(copula, Table(middle, tuple(copula.variables)), margins, Dependence())
    mixture = FitMixture([ModelDraws(model, model.start[None])])
    return predict(mixture, name, data, quantiles, None, None)


def _read_levels(quantiles: Any) -> Floats:
    levels = np.atleast_1d(as_floats(quantiles, "quantiles"))
    if levels.ndim > 1 or len(set(levels)) < max(len(levels), 1):
        raise ValueError(
            "quantiles must be a list of distinct probabilities, such as [0.05, 0.95]."
        )
    return np.array([check_fraction(level, "A quantile") for level in levels.tolist()])


class _Question:
    """What is asked of the response: its mean, quantiles, or the probabilities of its classes."""

    def __init__(
        self, mixture: FitMixture, j: int, levels: Floats | None, prob: float | None
    ) -> None:
        self._mixture, self._levels = mixture, levels
        self._name, self._prob = mixture.columns[j], prob and check_fraction(prob, "prob")
        self._categories, self._classes = mixture.schema.categories_of(j), _classes(mixture, j)
        self.means = levels is None and self._classes is None
        self.labels: Any = ["mean"] if self.means else self._classes if levels is None else levels
        if levels is None and self._classes is not None and self._categories is not None:
            self.labels = list(self._categories.decoded(self._classes).tolist())
        count = sum(len(draws) for _, _, draws in mixture.in_turn())
        self._scores = SCORES
        if levels is not None:
            own = np.sort(special.ndtri(levels))
            self._scores = own if count == 1 else np.unique(np.r_[SCORES, own - 1, own, own + 1])
        width = len(self._scores if self._classes is None else self._classes)
        self.batch = max(
            min(_NUMBERS // (count * width), _NUMBERS // (160 * len(mixture.columns))), 1
        )
        self._responses: dict[tuple[ModelDraws, Draw], _Response] = {}
        if self.means and any(_meanless(one, self._name) for one, _ in mixture.weighted):
            warn(
                f"The margin of {self._name!r} has so heavy a tail that its mean may not exist, "
                "and the predicted means are unreliable. Ask for quantiles=.",
                ConvergenceWarning,
            )

    def _response(self, one: ModelDraws, draw: Draw) -> _Response:
        if (one, draw) not in self._responses:
            simulator = one.simulator_under(draw, np.random.default_rng(0), None)
            self._responses[one, draw] = _Response(simulator, one.columns.index(self._name))
        return self._responses[one, draw]

    def answer(self, seen: Conditions, covariates: pd.DataFrame) -> Floats:
        """Return an array of rows by labels by the value and any interval."""
        few, probabilities = self._mixture.given(seen)
        parts, found, weights = list[_Response](), list[Floats](), []
        for k, (one, _, draws) in zip(
            np.flatnonzero(few.probabilities), few.in_turn(), strict=True
        ):
            known, centre = seen.ordered_as(one.columns).values, self._response(one, None)
            own = [self._response(one, draw) for draw in draws] if one.uncertain else [centre]
            allowed = _allowed([response.simulator for response in own], known, len(covariates))
            weights += list(probabilities[..., k] * allowed / allowed.sum(axis=0))
            conditional = Conditional(centre.simulator, centre.j, known, covariates)
            if self._classes is None:
                found += [conditional.scores(response.simulator, self._scores) for response in own]
            else:
                found += [
                    conditional.probabilities(response.simulator, self._classes) for response in own
                ]
            parts += own
        shares = np.array(weights)
        by_draw = np.array([self._asked(*pair) for pair in zip(parts, found, strict=True)])
        if self._levels is None or len(parts) == 1:
            whole = np.einsum("dr,drk->rk", shares, np.where(shares[..., None] > 0, by_draw, 0))
        elif self._classes is None:
            tables = [part.table for part in parts]
            whole = mixed_quantiles(
                tables, np.array(found), self._scores, by_draw, shares, self._levels
            )
        else:
            whole = self._asked(parts[0], np.einsum("dr,drk->rk", shares, np.array(found)))
        if self._prob is None:
            return whole[..., None]
        return np.stack([whole, *weighted_tails(by_draw, shares, self._prob)], axis=-1)

    def _asked(self, response: _Response, found: Floats) -> Floats:
        """Turn quantiles of the normal score, or classes' probabilities, into what was asked."""
        if self._levels is None:
            return found if self._classes is not None else response.table.means(found)[:, None]
        if self._classes is None:
            wanted = np.searchsorted(self._scores, special.ndtri(self._levels))
            return response.quantile(np.maximum.accumulate(found, axis=1)[:, wanted])
        short = np.cumsum(found, axis=-1)[..., :-1, None] < self._levels
        return self._classes[short.sum(axis=-2)]

    def relabelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give the quantiles of a column of categories its labels."""
        if self._levels is None or self._categories is None or self._classes is None:
            return table
        return restored(table, dict.fromkeys(table.columns, self._categories))


@dataclass(frozen=True)
class _Response:
    """The column ``j`` under one draw."""

    simulator: PathSimulator
    j: int

    def quantile(self, scores: Floats) -> Floats:
        return self.simulator.margins[self.j].quantile(logit_positions(scores))

    @cached_property
    def table(self) -> QuantileTable:
        return QuantileTable.of(self.quantile)


def _allowed(simulators: list[PathSimulator], known: Known, n: int) -> np.ndarray:
    """Tell under which draws each row is possible, and refuse one that is so under none."""
    allowed = np.ones((len(simulators), n), bool)
    for j, x in known.items():
        allowed &= [simulator.margins[j].supports(x) for simulator in simulators]
        if not (some := allowed.any(axis=0)).all():
            model = simulators[0].model
            raise ValueError(
                f"The value {x[some.argmin()]} of {model.data.columns[j]!r} lies outside its "
                f"{model.margins.marginals[j].name} margin. Correct it, or choose a wider "
                "margin."
            )
    return allowed


def _classes(mixture: FitMixture, j: int) -> Floats | None:
    """List a column's values, if it is discrete in every member and they are not too many."""
    leaders, name = (member.top_component for member, _ in mixture.members), mixture.columns[j]
    each = [one.margins_under(None)[one.columns.index(name)].classes for one in leaders]
    found = [classes for classes in each if classes is not None]
    return np.unique(np.concatenate(found)) if len(found) == len(each) else None


def _meanless(one: ModelDraws, name: Hashable) -> bool:
    tails = one.tails(1, one.answering)[one.columns.index(name)]
    return any(np.any(tail.shape >= 1) for tail in tails)
