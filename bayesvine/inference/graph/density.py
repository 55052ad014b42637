"""What optimisers and samplers need of a posterior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pymc as pm

from ...support.arrays import Floats

Start = Mapping[str, Floats]  # values of some of a model's variables


class Density(ABC):
    """A PyMC model's posterior density over its unconstrained variables, end to end.

    The one function serves the search for the MAP, which leaves out the Jacobian of the
    transforms, and the samplers, which need it.

    Attributes
    ----------
    slices, names
        Where each free variable lies in a point; and the names of those and of the deterministics.
    logits, parametric
        Which variables are logits; and which the parameters rest on, as no hidden cell does.
    quick_values
        Whether `value` takes much less time than the gradient.
    """

    model: pm.Model
    slices: list[slice]
    names: list[str]
    logits: np.ndarray
    parametric: np.ndarray
    quick_values = False

    @abstractmethod
    def __call__(self, point: Floats, jacobian: bool = True) -> tuple[float, Floats]:
        """Return the log-density and its gradient."""

    def value(self, point: Floats) -> float:
        """Return the log-density alone."""
        return self(point)[0]

    @abstractmethod
    def point(self, start: Start) -> Floats:
        """Return the point where some variables have these values, and the rest their centres."""

    @abstractmethod
    def expand(self, point: Floats) -> list[Floats]:
        """Return the parameters, and then the variables in ``names``, each on its own scale."""

    def expand_rows(self, points: Floats) -> list[Floats]:
        """Likewise for each row of an array."""
        return list(map(np.array, zip(*map(self.expand, points), strict=True)))
