"""What an estimate and a posterior have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ..common.copula import BaseCopula
from ..common.display import Displayed
from ..common.frames import labelled
from ..numerics.jit.machine import Floats
from ..numerics.random import Seed, uniforms
from .predictor import Predictor

_ROWS = 2**15  # draws made at a time, so that their parameters take little memory


class Fit(Displayed):
    """A fitted model.

    Attributes
    ----------
    warnings : list of str
        Everything that the fit warned of.
    """

    def __init__(self, predictor: Predictor, values: Floats, warnings: list[str]) -> None:
        self._predictor, self._values, self.warnings = predictor, values, warnings

    @property
    def copula(self) -> BaseCopula:
        """The copula at the estimate, or at the posterior mean."""
        return self._predictor.copula.with_parameters(self._values.mean(axis=0))

    @property
    def parameter_names(self) -> list[str]:
        """A label for each parameter."""
        return list(self._predictor.specification)

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._predictor.data.values)

    @abstractmethod
    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter."""

    def simulate(self, n: int, seed: Seed = None, *, threads: int | None = None) -> Any:
        """Draw new rows on the data's own scale.

        From a posterior, each row uses another draw of the parameters.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        DataFrame or array
            Rows by variables; a DataFrame if the data had column names.
        """
        rng, predictor = np.random.default_rng(seed), self._predictor
        x = uniforms(n, predictor.copula.dim, rng)
        for start in range(0, n, _ROWS):
            rows = x[start : start + _ROWS]
            values = self._values[0]
            if len(self._values) > 1:
                values = self._values[rng.integers(len(self._values), size=len(rows))]
            rows[:] = predictor.draw(rows, values, threads)
        return labelled(x, predictor.data.columns)

    def _table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self.parameter_names, name="parameter"))
