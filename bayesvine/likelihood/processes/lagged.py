"""A Markov chain: the copula joins each row to those before it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...margins.base import Index
from ...multivariate.copula import BaseCopula
from ...numerics.intervals import Intervals
from ...numerics.random import inside
from ...numerics.serial import block_length
from ...support.arrays import Floats
from ...tables.frames import windows
from ...vines.markov import MarkovVine
from .base import Dependence, PathParameters, Serial, State


class Lagged(Serial):
    """Its state is the copula data of the last ``lags`` rows, oldest first."""

    calibrations = ("serial dependence",)

    def __init__(self, lags: int) -> None:
        self.lags = lags

    def inputs(self, rows: Floats) -> Floats:
        return windows(rows, self.lags)

    def pull(self, slopes: Floats) -> Floats:
        parts = np.hsplit(slopes, self.lags + 1)
        total = np.zeros((len(slopes) + self.lags, parts[0].shape[1]))
        for lag, part in enumerate(parts):
            total[lag : lag + len(part)] += part
        return total

    def block_length(self, scores: Callable[[], Floats]) -> int:
        return block_length(scores(), self.lags)

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        n, d = log_odds.upper.shape
        earlier = self.inputs(series()[0][-n - self.lags :])[:, :-d]
        return theta, Intervals(
            *(np.hstack([earlier, z]) for z in (log_odds.lower, log_odds.upper))
        )

    def start(self, tables: Floats, theta: Floats) -> State:
        return tuple(inside(special.expit(tables[0, -self.lags :].ravel())))

    def states(self, under: Callable[[Any], State], draws: Sequence[Any], index: Index) -> State:
        return under(None)

    def advance(self, sampler: PathParameters, state: State, u: Sequence[Floats]) -> State:
        return (*state, *u)[len(u) :]

    def upcoming(
        self, sampler: PathParameters, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        return sampler.theta, state


def dependence_of(copula: BaseCopula) -> Dependence:
    """Return how a copula without covariates joins the rows."""
    return Lagged(copula.lags) if isinstance(copula, MarkovVine) else Dependence()
