"""What a fit needs to score its data and to draw new rows, without PyMC."""

from dataclasses import dataclass

import numpy as np

from ..common.copula import BaseCopula
from ..common.frames import Table
from ..families.parameter import Parameter
from ..margins.base import Margin
from ..numerics.jit.machine import Floats
from ..numerics.random import inside


@dataclass(frozen=True)
class Predictor:
    """A copula with margins and data. ``values`` below is a vector of its parameters."""

    copula: BaseCopula
    margins: tuple[Margin, ...]
    data: Table
    u: Floats

    @property
    def specification(self) -> dict[str, Parameter]:
        """The parameters, by name."""
        return self.copula._specification

    def pointwise(self, values: Floats) -> Floats:
        """Return each row's log-likelihood."""
        return self.copula._logpdf_program()(self.u, values)[:, 0]

    def draw(self, w: Floats, values: Floats, threads: int | None = None) -> Floats:
        """Turn independent uniforms into rows on the data's scale; ``values`` may vary by row."""
        u = inside(self.copula._inverse_program()(w, values, threads=threads))
        return np.array([m._quantile(c) for m, c in zip(self.margins, u.T, strict=True)]).T
