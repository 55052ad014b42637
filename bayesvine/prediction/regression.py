"""Predict one column of new rows under a fit."""

from __future__ import annotations

from collections.abc import Hashable, Sized
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..multivariate.regression.prediction import NUMBERS, alike_rows, read_levels, read_rows
from ..multivariate.regression.quantile_tables import SCORES
from ..support.arrays import Floats
from ..support.checks import check_fraction
from ..support.messages import ConvergenceWarning, warn
from ..tables.categories import restored
from ..tables.conditions import Conditions
from ..tables.frames import check_aligned
from .fit_mixture import FitMixture, weighted_tails
from .joint_law import Response, ResponseTerm
from .model_draws import ModelDraws
from .response_columns import ResponseColumn, mixed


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
    levels = None if quantiles is None else read_levels(quantiles)
    if levels is not None and mixture.schema.is_unordered(j):
        raise ValueError(
            f"The levels of {name!r} have no order, and so no quantiles. Leave quantiles out, for "
            "their probabilities."
        )
    table = read_rows(mixture.schema, data, j)
    check_aligned(covariates, table.index, "The covariates'")
    n, margins = len(table.values), mixture.components[0].law(None).margins
    known = mixture.model.covariates.future(covariates, n, 0)
    question = _Question(mixture, j, levels, prob, known)
    latent = np.transpose([own.latent(x) for own, x in zip(margins, table.values.T, strict=True)])
    found = np.empty((n, len(question.labels), 1 if prob is None else 3))
    for rows, given in alike_rows(table, latent, question.batch):
        found[rows] = question.answer(given, known.iloc[rows])
    found, labels = found[:, question.order], [question.labels[k] for k in question.order]
    if prob is not None:
        columns = pd.MultiIndex.from_product([labels, ["value", "lower", "upper"]])
        wide = pd.DataFrame(found.reshape(n, -1), table.index, columns)
        return wide["mean"] if question.means else wide
    if question.means:
        return pd.Series(found[:, 0, 0], table.index, name=name)
    return question.relabelled(pd.DataFrame(found[..., 0], table.index, labels))


class _Answer(NamedTuple):
    """What is asked, under one `ResponseTerm`."""

    column: ResponseColumn
    found: Floats
    asked: Floats
    weights: Floats


class _Question:
    """What is asked of the response: its mean, quantiles, or the probabilities of its classes."""

    def __init__(
        self,
        mixture: FitMixture,
        j: int,
        levels: Floats | None,
        prob: float | None,
        covariates: pd.DataFrame,
    ) -> None:
        self._mixture, self._levels = mixture, levels
        self._name, self._prob = mixture.columns[j], prob and check_fraction(prob, "prob")
        self._categories, self._classes = (
            mixture.schema.categories_of(j),
            _classes(mixture, j, covariates),
        )
        self.means = levels is None and self._classes is None
        self.labels: Any = ["mean"] if self.means else self._classes if levels is None else levels
        self.order: Any = np.arange(len(cast(Sized, self.labels)))
        if levels is None and self._classes is not None and self._categories is not None:
            self.labels = (labels := self._categories.decoded(self._classes)).tolist()
            self.order = labels.argsort()  # as the user lists them
        count = sum(len(draws) * one.terms for one, _, draws in mixture.in_turn())
        self._scores = SCORES
        if levels is not None:
            own = np.sort(special.ndtri(levels))
            self._scores = own if count == 1 else np.unique(np.r_[SCORES, own - 1, own, own + 1])
        width = len(self._scores if self._classes is None else self._classes)
        self.batch = NUMBERS // (count * width)
        # Both keep what they have worked out for the next batch.
        self._law = cache(lambda one, draw: one.law(draw))
        self._column = cache(ResponseColumn)
        if self.means and any(
            _meanless(one, self._name, covariates) for one, _ in mixture.weighted
        ):
            warn(
                f"The margin of {self._name!r} has so heavy a tail that its mean may not exist, "
                "and the predicted means are unreliable. Ask for quantiles=.",
                ConvergenceWarning,
            )

    def answer(self, seen: Conditions, covariates: pd.DataFrame) -> Floats:
        """Return an array of rows by labels by the value and any interval."""
        few, probabilities = self._mixture.given(seen, covariates)
        each, weights = list[list[ResponseTerm]](), []
        for k, (one, _, draws) in zip(
            np.flatnonzero(few.probabilities), few.in_turn(), strict=True
        ):
            centre, j = self._law(one, None), one.columns.index(self._name)
            laws = [self._law(one, draw) for draw in draws] if one.uncertain else [centre]
            asked = seen.ordered_as(one.columns), covariates, self._scores, self._classes
            each += (found := list(centre.responses(laws, Response(j, *asked))))
            allowed = np.array([sum(term.weights for term in terms) for terms in found])
            weights += list(probabilities[..., k] * allowed / allowed.sum(axis=0))
        answers = [[self._answered(term) for term in terms] for terms in each]
        whole = self._mixed(
            [
                own._replace(weights=share * own.weights)
                for share, terms in zip(weights, answers, strict=True)
                for own in terms
            ]
        )
        if self._prob is None:
            return whole[..., None]
        by_draw = np.array(list(map(self._mixed, answers)))
        return np.stack([whole, *weighted_tails(by_draw, np.array(weights), self._prob)], axis=-1)

    def _answered(self, term: ResponseTerm) -> _Answer:
        column = self._column(term.margin).at(term.covariates)
        return _Answer(column, term.found, self._asked(column, term.found), term.weights)

    def _mixed(self, answers: list[_Answer]) -> Floats:
        if len(answers) == 1:
            return answers[0].asked
        columns, *arrays = zip(*answers, strict=True)
        found, asked, shares = map(np.array, arrays)
        if self._levels is None:
            return np.einsum("dr,drk->rk", shares, np.where(shares[..., None] > 0, asked, 0))
        if self._classes is None:
            return mixed(columns, found, self._scores, asked, shares, self._levels)
        return self._asked(columns[0], np.einsum("dr,drk->rk", shares, found))

    def _asked(self, response: ResponseColumn, found: Floats) -> Floats:
        """Turn quantiles of the normal score, or classes' probabilities, into what was asked."""
        if self._levels is None:
            return found if self._classes is not None else response.means(found)[:, None]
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


def _classes(mixture: FitMixture, j: int, covariates: pd.DataFrame) -> Floats | None:
    """List a column's values, if it is discrete in every member and they are not too many."""
    tops, name = (member.top_component for member, _ in mixture.members), mixture.columns[j]
    each = [one.law(None).margin(one.columns.index(name)).at(covariates).classes for one in tops]
    found = [classes for classes in each if classes is not None]
    return np.unique(np.concatenate(found)) if len(found) == len(each) else None


def _meanless(one: ModelDraws, name: Hashable, covariates: pd.DataFrame) -> bool:
    tails = one.tails(1, one.answering, covariates)[one.columns.index(name)]
    return any(np.any(tail.shape >= 1) for tail in tails)
