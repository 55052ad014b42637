"""Draw a fit's next rows, one step after another."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..common.given import Known
from ..margins.base import Index
from ..margins.empirical import Ranks
from ..numerics.jit.machine import Floats
from ..numerics.random import inside
from .predictor import Predictor


class Walk:
    """Paths that go on from the last row of the data.

    Parameters
    ----------
    values, index
        Path k has the parameters ``values[index[k]]``; without an index all have the one row.
    weights
        Weights on the data's rows, under which margins without parameters are estimated afresh.
    """

    def __init__(
        self,
        predictor: Predictor,
        values: Floats,
        index: Index,
        rng: np.random.Generator,
        threads: int | None,
        weights: Floats | None = None,
    ) -> None:
        self.predictor, self.rng, self.threads = predictor, rng, threads
        places, cells = predictor.places, predictor.cells
        self.theta, self.shifts = (
            values[0 if index is None else index, places[part]] for part in ("theta", "shifts")
        )
        self.margins = [
            margin._walker(values[:, places[j]], index, cells.column(j), weights)
            for j, margin in enumerate(predictor.margins)
        ]
        recent = predictor.odds.upper[len(predictor.data.values) - predictor.lags :]
        self.past = inside(special.expit(recent.ravel()))

    def step(self, w: Floats, given: Known | None = None, covariates: Any = None) -> Floats:
        """Turn a row of independent uniforms for each path into its next values."""
        (n, d), given = w.shape, given or {}
        lagged = self.past.shape[-1]
        u = np.empty((n, lagged + d), order="F")
        u[:, :lagged], u[:, lagged:] = self.past, w
        known = {j: u[:, j].copy() for j in range(lagged)}
        known |= {lagged + j: self._level(j, values) for j, values in given.items()}
        self._draw(u, known, covariates)
        self.past = u[:, d:]
        x = np.array([walker(u[:, lagged + j]) for j, walker in enumerate(self.margins)]).T
        for j, values in given.items():
            x[:, j] = values
        return x

    def _draw(self, u: Floats, known: Known, covariates: pd.DataFrame) -> None:
        copula, variation = self.predictor.copula, self.predictor.variation
        if variation is None:
            copula._draw(u, self.theta, known, self.rng, self.threads)
            return
        if not (variation.simplified or copula._starts_with(frozenset(known))):
            raise ValueError(
                "A vine whose edges depend on their given variables can be conditioned only on "
                "variables that it can start with. Select it with first= set to those."
            )
        # Where edges depend on their given variables, each pass settles one variable more.
        w = u.copy()
        for _ in range(1 if variation.simplified else copula.dim - 1):
            design = variation.design(covariates, special.ndtri(u))
            u[:] = w
            theta = variation.parameters(design, self.theta, self.shifts)
            copula._draw(u, theta, known, self.rng, self.threads)

    def _level(self, j: int, values: Floats) -> Floats:
        """Return the probabilities of a column's given values."""
        margin, name = self.predictor.margins[j], self.predictor.data.columns[j]
        u = self.margins[j].level(values)
        if margin.discrete:  # anywhere in the value's step
            below = self.margins[j].level(np.nextafter(values, -np.inf))
            u = np.where(below < u, below + (u - below) * self.rng.uniform(0.001, 0.999, len(u)), 0)
        beyond = (u <= 0) | (u >= 1)
        remedy = "Give a value that the margin can take."
        if isinstance(margin, Ranks):
            beyond |= (values < margin._ordered[0]) | (values > margin._ordered[-1])
            remedy = "Ranks end with the data: use margins with tails, such as 'pareto_tails'."
        if beyond.any():
            raise ValueError(
                f"The given value {values[beyond][0]} of {name!r} is beyond the reach of its "
                f"{margin.name} margin. {remedy}"
            )
        return u
