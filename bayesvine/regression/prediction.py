"""Predict one column of new rows under a fit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..dependence.base import Dependence
from ..likelihood.margins import Margins
from ..likelihood.predictor import Predictor
from ..likelihood.scoring import read_rows
from ..margins.empirical import Uniform
from ..multivariate.copula import BaseCopula
from ..numerics.arrays import Floats
from ..numerics.checks import as_floats, check_fraction
from ..numerics.intervals import Intervals
from ..predictive.component import Component
from ..predictive.ensemble import FEW, Ensemble
from ..support.messages import ConvergenceWarning, warn, working
from ..tables.categories import restored
from ..tables.foreign import with_row_labels
from ..tables.frames import Table, check_aligned, listed
from ..tables.grains import Grain
from . import curves
from .conditional import Conditional

_SCORES = np.linspace(-6, 6, 97)
_DRAWS, _MOST_CLASSES = 100, 500
_NUMBERS = 2**22  # held at a time


def predict(
    ensemble: Ensemble,
    name: Hashable,
    data: Any,
    quantiles: Any,
    covariates: Any,
    prob: float | None,
) -> Any:
    """See `Fit.predict`."""
    if name not in ensemble.columns:
        raise ValueError(
            f"The response {name!r} is not among {listed(ensemble.columns)}. Use one of those."
        )
    if prob is not None and not ensemble.uncertain:
        raise ValueError("An estimate has no intervals. Leave prob out, or use a posterior.")
    levels = None if quantiles is None else _read_levels(quantiles)
    table, question = _read(ensemble, name, data), _Question(ensemble, name, levels, prob)
    check_aligned(covariates, table.index, "The covariates'")
    n = len(table.values)
    known = ensemble.leader.predictor.dependence.future(covariates, n, 0)
    patterns, which = np.unique(np.isnan(table.values), axis=0, return_inverse=True)
    found = np.empty((n, len(question.labels), 1 if prob is None else 3))
    with working("Predicting", n) as advance:
        for k, gaps in enumerate(patterns):
            same = np.flatnonzero(which.ravel() == k)
            for rows in np.array_split(same, -(-len(same) // question.batch)):
                seen = {table.columns[j]: table.values[rows, j] for j in np.flatnonzero(~gaps)}
                found[rows] = question.answer(seen, known.iloc[rows])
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
    margins = Margins([Uniform()] * d, Intervals(middle, middle), [Grain()] * d)
    predictor = Predictor(copula, Table(middle, tuple(copula.variables)), margins, Dependence())
    ensemble = Ensemble([Component(predictor, predictor.start[None])])
    return predict(ensemble, name, data, quantiles, None, None)


def _read_levels(quantiles: Any) -> Floats:
    levels = np.atleast_1d(as_floats(quantiles, "quantiles"))
    if levels.ndim > 1 or len(set(levels)) < max(len(levels), 1):
        raise ValueError(
            "quantiles must be a list of distinct probabilities, such as [0.05, 0.95]."
        )
    return np.array([check_fraction(level, "A quantile") for level in levels.tolist()])


def _read(ensemble: Ensemble, name: Hashable, data: Any) -> Table:
    """Read the rows, with NaN for the response and for each column that is absent."""
    columns, frame = list(ensemble.columns), with_row_labels(data).frame
    others = [column for column in columns if column != name]
    if isinstance(frame, dict) or (isinstance(frame, pd.Series) and frame.name not in others):
        flat = not any(np.ndim(x) for _, x in frame.items())
        frame = pd.DataFrame([dict(frame)] if flat else frame)
    if not isinstance(frame, pd.DataFrame | pd.Series):
        values = np.atleast_2d(as_floats(frame, "The new rows"))
        if values.ndim > 2 or values.shape[1] not in (len(others), len(columns)):
            raise ValueError(
                f"The new rows have shape {values.shape}. Pass a column for each of "
                f"{listed(others)}, or a DataFrame with any of them."
            )
        frame = pd.DataFrame(values, columns=others if values.shape[1] == len(others) else columns)
    frame = pd.DataFrame(frame)
    extra = [column for column in frame if column not in columns]
    if extra and (absent := [column for column in others if column not in frame]):
        raise ValueError(
            f"The new rows lack {listed(absent)}, but have the unknown {listed(extra)}. Correct "
            "the names; or to integrate the absent columns out, leave the unknown ones out too."
        )
    frame = frame.drop(columns=name, errors="ignore").reindex(columns=columns)
    table = read_rows(ensemble.components[0].predictor, frame)
    table.refuse(np.isinf(table.values), "Values must be finite, or NaN if they are not known.")
    return table


class _Question:
    """What is asked of the response: its mean, quantiles, or the probabilities of its classes."""

    def __init__(
        self, ensemble: Ensemble, name: Hashable, levels: Floats | None, prob: float | None
    ) -> None:
        self._name, self._levels, self._prob = name, levels, prob and check_fraction(prob, "prob")
        self._ensemble, self._categories = (
            ensemble.thinned(FEW),
            ensemble.data.labelled_columns.get(name),
        )
        rng = np.random.default_rng(0)
        self._parts = []
        for one, share in self._ensemble.weighted:
            count = min(max(round(_DRAWS * share), 1), len(one.values))
            draws = np.linspace(0, len(one.values) - 1, count + 2)[1:-1].round().astype(int)
            centre = one.walk_under(None, rng, None)
            walks = [one.walk_under(k, rng, None) for k in draws] if one.uncertain else [centre]
            self._parts.append((one, centre, walks, share / len(walks)))
        self._classes = _classes(ensemble.leader, name)
        self.means = levels is None and self._classes is None
        self.labels: Any = ["mean"] if self.means else self._classes if levels is None else levels
        if levels is None and self._classes is not None and self._categories is not None:
            self.labels = restored(pd.DataFrame({0: self._classes}), {0: self._categories})[
                0
            ].tolist()
        count = sum(len(walks) for _, _, walks, _ in self._parts)
        self._scores = _SCORES[::3]  # enough for a mean
        if levels is not None:
            own = np.sort(special.ndtri(levels))
            self._scores = own if count == 1 else np.unique(np.r_[_SCORES, own - 1, own, own + 1])
        width = len(self._scores if self._classes is None else self._classes)
        self.batch = max(
            min(_NUMBERS // (count * width), _NUMBERS // (160 * len(ensemble.columns))), 1
        )
        if self.means and any(_meanless(one, name) for one, _ in ensemble.weighted):
            warn(
                f"The margin of {name!r} has so heavy a tail that its mean may not exist, and the "
                "predicted means are unreliable. Ask for quantiles=.",
                ConvergenceWarning,
            )

    def answer(self, seen: dict[Hashable, Floats], covariates: pd.DataFrame) -> Floats:
        """Return an array of rows by labels by the value and any interval."""
        each, logs = [], []
        for one, centre, walks, share in self._parts:
            known = {one.columns.index(name): x for name, x in seen.items()}
            j, weighed = one.columns.index(self._name), self._ensemble.reweighed
            own = Conditional(centre, j, known, covariates, weighed)
            if self._classes is None:
                found = [own.values(walk, self._scores) for walk in walks]
            else:
                found = [own.chances(walk, self._classes) for walk in walks]
            each += [values for values, _ in found]
            evidence = special.logsumexp([x for _, x in found], axis=0) - np.log(len(found))
            logs += [evidence + np.log(share)] * len(found)
        values, shares = np.array(each), special.softmax(logs, axis=0)
        by_draw = self._summed(values)
        if self._levels is None or len(values) == 1:
            whole = np.einsum("dr,drk->rk", shares, by_draw)
        elif self._classes is None:
            whole = curves.mixed(values, self._scores, shares, self._levels)
        else:
            whole = self._summed(np.einsum("dr,drk->rk", shares, values))
        if self._prob is None:
            return whole[..., None]
        tail, weights = 0.5 * (1 - self._prob), np.broadcast_to(shares[..., None], by_draw.shape)
        ends = np.quantile(by_draw, [tail, 1 - tail], 0, method="inverted_cdf", weights=weights)
        return np.stack([whole, *ends], axis=-1)

    def _summed(self, values: Floats) -> Floats:
        """Turn quantiles at the scores, or the classes' probabilities, into what was asked."""
        if self._classes is None and self._levels is None:
            return values @ special.softmax(-0.5 * self._scores**2)[:, None]
        if self._levels is None:
            return values
        if self._classes is None:
            return values[..., np.searchsorted(self._scores, special.ndtri(self._levels))]
        short = np.cumsum(values, axis=-1)[..., :-1, None] < self._levels
        return self._classes[short.sum(axis=-2)]

    def relabelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give the quantiles of a column of categories its labels."""
        if self._levels is None or self._categories is None or self._classes is None:
            return table
        return restored(table, dict.fromkeys(table.columns, self._categories))


def _classes(one: Component, name: Hashable) -> Floats | None:
    """List a discrete column's values, unless they are too many."""
    j, margins = one.columns.index(name), one.predictor.margins
    grain, margin = margins.grains[j], one.marginals[j]
    if grain.kind == "levels":
        found = np.unique(margin.sorted_values)  # type: ignore[attr-defined]
    elif grain.kind in ("counts", "rounded"):
        low, high = (
            grain.cells(margin.quantile(np.array([1e-10, 1 - 1e-10]))).upper - grain.width / 2
        )
        step = grain.width or 1.0
        found = low + step * np.arange(min(round((high - low) / step), _MOST_CLASSES) + 1)
    else:
        return None
    return found if len(found) <= _MOST_CLASSES else None


def _meanless(one: Component, name: Hashable) -> bool:
    return any(np.any(tail.shape >= 1) for tail in one.tails(1)[one.columns.index(name)])
