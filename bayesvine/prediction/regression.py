"""Predict one column of new rows under a fit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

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
from .joint_law import Draw, JointLaw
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
    table = read_rows(mixture.schema, data, j)
    check_aligned(covariates, table.index, "The covariates'")
    n, margins = len(table.values), mixture.components[0].law(None).margins
    known = mixture.model.covariates.future(covariates, n, 0)
    question = _Question(mixture, j, levels, prob, known)
    latent = np.transpose([own.latent(x) for own, x in zip(margins, table.values.T, strict=True)])
    found = np.empty((n, len(question.labels), 1 if prob is None else 3))
    for rows, given in alike_rows(table, latent, question.batch):
        found[rows] = question.answer(given, known.iloc[rows])
    if prob is not None:
        columns = pd.MultiIndex.from_product([question.labels, ["value", "lower", "upper"]])
        wide = pd.DataFrame(found.reshape(n, -1), table.index, columns)
        return wide["mean"] if question.means else wide
    if question.means:
        return pd.Series(found[:, 0, 0], table.index, name=name)
    return question.relabelled(pd.DataFrame(found[..., 0], table.index, question.labels))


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
        if levels is None and self._classes is not None and self._categories is not None:
            self.labels = list(self._categories.decoded(self._classes).tolist())
        count = sum(len(draws) for _, _, draws in mixture.in_turn())
        self._scores = SCORES
        if levels is not None:
            own = np.sort(special.ndtri(levels))
            self._scores = own if count == 1 else np.unique(np.r_[SCORES, own - 1, own, own + 1])
        width = len(self._scores if self._classes is None else self._classes)
        self.batch = NUMBERS // (count * width)
        self._responses: dict[tuple[ModelDraws, Draw], ResponseColumn] = {}
        if self.means and any(
            _meanless(one, self._name, covariates) for one, _ in mixture.weighted
        ):
            warn(
                f"The margin of {self._name!r} has so heavy a tail that its mean may not exist, "
                "and the predicted means are unreliable. Ask for quantiles=.",
                ConvergenceWarning,
            )

    def _response(self, one: ModelDraws, draw: Draw, covariates: pd.DataFrame) -> ResponseColumn:
        if (one, draw) not in self._responses:
            law, j = one.law(draw), one.columns.index(self._name)
            self._responses[one, draw] = ResponseColumn(law, j, law.margins[j])
        return self._responses[one, draw].at(covariates)

    def answer(self, seen: Conditions, covariates: pd.DataFrame) -> Floats:
        """Return an array of rows by labels by the value and any interval."""
        few, probabilities = self._mixture.given(seen, covariates)
        parts, found, weights = list[ResponseColumn](), list[Floats](), []
        for k, (one, _, draws) in zip(
            np.flatnonzero(few.probabilities), few.in_turn(), strict=True
        ):
            known, centre = seen.ordered_as(one.columns), self._response(one, None, covariates)
            own = (
                [self._response(one, draw, covariates) for draw in draws]
                if one.uncertain
                else [centre]
            )
            allowed = _allowed([response.law for response in own], known, covariates)
            weights += list(probabilities[..., k] * allowed / allowed.sum(axis=0))
            conditional = centre.law.response(centre.j, known, covariates)
            if self._classes is None:
                found += [conditional.scores(response.law, self._scores) for response in own]
            else:
                found += [
                    conditional.probabilities(response.law, self._classes) for response in own
                ]
            parts += own
        shares = np.array(weights)
        by_draw = np.array([self._asked(*pair) for pair in zip(parts, found, strict=True)])
        if self._levels is None or len(parts) == 1:
            whole = np.einsum("dr,drk->rk", shares, np.where(shares[..., None] > 0, by_draw, 0))
        elif self._classes is None:
            whole = mixed(parts, np.array(found), self._scores, by_draw, shares, self._levels)
        else:
            whole = self._asked(parts[0], np.einsum("dr,drk->rk", shares, np.array(found)))
        if self._prob is None:
            return whole[..., None]
        return np.stack([whole, *weighted_tails(by_draw, shares, self._prob)], axis=-1)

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


def _allowed(laws: list[JointLaw], given: Conditions, covariates: pd.DataFrame) -> np.ndarray:
    """Tell under which draws each row is possible, and refuse one that is so under none."""
    allowed = np.ones((len(laws), len(covariates)), bool)
    for j, x in given.values.items():
        allowed &= [law.margins[j].at(covariates).supports(x) for law in laws]
        if not (some := allowed.any(axis=0)).all():
            raise laws[0].margins[j].refuse_outside(x[some.argmin()])
    return allowed


def _classes(mixture: FitMixture, j: int, covariates: pd.DataFrame) -> Floats | None:
    """List a column's values, if it is discrete in every member and they are not too many."""
    tops, name = (member.top_component for member, _ in mixture.members), mixture.columns[j]
    each = [one.law(None).margin(one.columns.index(name)).at(covariates).classes for one in tops]
    found = [classes for classes in each if classes is not None]
    return np.unique(np.concatenate(found)) if len(found) == len(each) else None


def _meanless(one: ModelDraws, name: Hashable, covariates: pd.DataFrame) -> bool:
    tails = one.drawn.tails(1, one.answering, covariates)[one.columns.index(name)]
    return any(np.any(tail.shape >= 1) for tail in tails)
