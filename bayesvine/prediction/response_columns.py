"""A predicted column on the data's scale, from the quantiles of its normal score.

One table of its margin serves all rows, unless each has a law of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..compiler.scales import Scale, convert
from ..multivariate.conditional.box_samplers import FURTHEST, logit_positions
from ..multivariate.regression.quantile_tables import FINE, QuantileTable, mixed_quantiles, refined
from ..numerics.ranks import search_rows
from ..support.arrays import Floats
from .margin import PredictiveMargin

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class ResponseColumn:
    """A column under one draw."""

    margin: PredictiveMargin

    def at(self, covariates: pd.DataFrame) -> ResponseColumn:
        """Return it in rows that have these covariates."""
        margin = self.margin.at(covariates)
        return self if margin is self.margin else replace(self, margin=margin)

    def quantile(self, scores: Floats) -> Floats:
        """Return the values at some normal scores."""
        return self.margin.quantile(logit_positions(scores))

    @cached_property
    def table(self) -> QuantileTable:
        """Its margin, if that is the same in all rows."""
        return QuantileTable.of(self.quantile)

    def levels(self, x: Floats, quantiles: Floats, scores: Floats) -> Floats:
        """Return the normal score of each row's CDF, from its ``quantiles`` at some ``scores``."""
        z = np.clip(self.margin.at_most(x), -FURTHEST, FURTHEST)
        return _interpolated(convert(z, Scale.LOGIT, Scale.NORMAL), quantiles, scores)

    def means(self, quantiles: Floats) -> Floats:
        """See `QuantileTable.means`."""
        if self.margin.count == 1:
            return self.table.means(quantiles)
        # The nodes begin above any step at the least value, where a quantile function bends.
        fine = refined(quantiles)
        least = self.quantile(fine[:, :1])
        start = np.clip(self.levels(least, fine, FINE), *FINE[[0, -1]])
        levels = start + (FINE[-1] - start) * (1 + _NODES) / 2
        weights = special.softmax(np.log(_WEIGHTS) - 0.5 * levels**2, axis=1)
        above = np.sum(weights * self.quantile(_interpolated(levels, FINE[None], fine)), axis=1)
        return least[:, 0] + special.ndtr(-start[:, 0]) * (above - least[:, 0])


def mixed(
    parts: Sequence[ResponseColumn],
    quantiles: Floats,
    scores: Floats,
    own: Floats,
    shares: Floats,
    levels: Floats,
) -> Floats:
    """See `mixed_quantiles`."""
    if all(part.margin.count == 1 for part in parts):
        tables = [part.table for part in parts]
        return mixed_quantiles(tables, quantiles, scores, own, shares, levels)
    rising = np.maximum.accumulate(quantiles, axis=2)

    def short(x: Floats) -> np.ndarray:
        each = zip(parts, rising, shares, strict=True)
        return sum(p[:, None] * special.ndtr(c.levels(x, q, scores)) for c, q, p in each) < levels

    # The answer lies among the parts' own, which include any value with a probability.
    low, high = own.min(axis=0), own.max(axis=0)
    high = np.where(short(low), high, low)
    for _ in range(12 if len(parts) > 50 else 30):
        below = short(middle := 0.5 * (low + high))
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def _interpolated(x: Floats, knots: Floats, heights: Floats) -> Floats:
    """Follow each row's rising broken line. One row of knots or of heights may serve all."""
    rows, heights = np.arange(len(x))[:, None], np.atleast_2d(heights)
    k = np.clip(search_rows(knots, rows, x, "right"), 1, knots.shape[1] - 1)
    (left, right), (low, high) = (
        [table[rows % len(table), place] for place in (k - 1, k)] for table in (knots, heights)
    )
    return low + (high - low) * np.clip((x - left) / np.maximum(right - left, 1e-100), 0, 1)
