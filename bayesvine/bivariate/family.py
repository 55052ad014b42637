"""What a pair family provides, and the routines that are compiled from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.expression import Expr, lift
from ..compiler.kernel import Routine
from ..compiler.program import elementwise
from ..compiler.scales import Scale
from ..numerics.parameter import Parameter, SearchSpace, Shape
from ..support.arrays import Floats


class Family(ABC):
    """The mathematics of one unrotated pair family, as traced formulas.

    Probabilities come in and go out on the family's ``scale``. Derivatives, rotations, ops,
    fitting and simulation all follow from these methods. After the arguments shown, each takes
    the family's parameters.
    """

    name: str
    parameters: tuple[Parameter, ...] = ()
    shapes: tuple[Shape, ...] = ()
    scale = Scale.LOGIT
    # A family that covers negative dependence by itself is never rotated.
    rotations: tuple[int, ...] = (0, 90, 180, 270)
    elliptical = False
    by_tau = True  # whether `from_tau` heeds tau, so that fits and priors can work through it

    @abstractmethod
    def evaluate(self, x1: Expr, x2: Expr, /, *args: Any, **kwargs: Any) -> tuple[Expr, Expr, Expr]:
        """Return the log-density, P(U2 <= u2 | u1) and P(U1 <= u1 | u2)."""

    @abstractmethod
    def invert(self, x1: Expr, p: Expr, /, *args: Any, **kwargs: Any) -> Expr:
        """Solve P(U2 <= u2 | u1) = p for u2."""

    @abstractmethod
    def cdf(self, x1: Expr, x2: Expr, /, *args: Any, **kwargs: Any) -> Expr:
        """Return C(u1, u2) as a plain probability."""

    def rough_cdf(self, x1: Expr, x2: Expr, /, *args: Any, **kwargs: Any) -> Expr:
        """Return `cdf` to 1e-15 in absolute terms, at probabilities 1e-16 or more from an end."""
        return self.cdf(x1, x2, *args)

    def tau(self, *args: Any, **kwargs: Any) -> Expr:
        """Return Kendall's tau. A family without parameters need not."""
        return lift(0)

    def from_tau(self, tau: Expr, /, *args: Any, **kwargs: Any) -> tuple[Expr, ...]:
        """Return the parameters that have this tau and, following it, these shapes."""
        return ()

    def shapes_of(self, *args: Any, **kwargs: Any) -> tuple[Expr, ...]:
        """Return the shapes that belong to these parameters."""
        return ()

    def tail_dependence(self, *args: Any, **kwargs: Any) -> tuple[float, float]:
        """Return the lower and the upper coefficient at these plain numbers."""
        return 0.0, 0.0

    def starts(self, tau: float) -> Floats:
        """Return the rows of parameters from which a fit to data with this tau should start."""
        return self.parameters_at(tau, *(shape.default for shape in self.shapes))[None]

    def further_starts(self, x: Floats) -> Floats:
        """Return rows of parameters near any narrow peaks that these unrotated data suggest."""
        return np.empty((0, len(self.parameters)))

    def spurious(self, parameters: Floats, rows: float, gain: float = 0.0) -> bool:
        """Tell whether a maximum, ``gain`` above the broad ones, is a spike on a few rows."""
        return False

    def weakly_identified(self, parameters: Floats) -> bool:
        """Tell whether few rows decide its shapes here, so that many others would fit as well."""
        return False

    @property
    def transposition(self) -> tuple[int, ...]:
        """The order of the parameters that gives c(u2, u1)."""
        return tuple(range(len(self.parameters)))

    @property
    def mirrored(self) -> Family:
        """The family in which that order gives c(u2, u1)."""
        return self

    @property
    def tables(self) -> tuple[Floats, ...]:
        """Any arrays that `evaluate`, `invert` and `cdf` take after the parameters."""
        return ()

    def estimate(self, sample: Any) -> Family:
        """Return the family with whatever it learns from a `Sample` besides its parameters."""
        return self

    def settings(self) -> dict[str, Any]:
        """Return what a saved file must hold besides the name and the parameters."""
        return {}

    @property
    def effective_parameters(self) -> float:
        """The effective number of parameters."""
        return len(self.parameters)

    @property
    def unfitted(self) -> Family | None:
        """The same family before it saw data, if it holds an estimate that is no parameter."""
        return None

    @property
    def key(self) -> str:
        """What tells this family's formulas from any other's."""
        return self.name

    @property
    def signed(self) -> bool:
        """Whether tau takes both signs without rotation."""
        return len(self.rotations) == 1

    @property
    def shiftable(self) -> bool:
        """Whether tau can be moved while the shapes stay."""
        return self.by_tau and bool(self.parameters)

    @cached_property
    def space(self) -> SearchSpace:
        """Where optimisers look for the parameters."""
        return SearchSpace(self.parameters)

    def tau_at(self, parameters: Floats) -> Floats:
        """Evaluate `tau`; the last axis holds the parameters."""
        if not self.parameters:
            return np.zeros(parameters.shape[:-1])
        routine = Routine(f"{self.key} tau", self.tau, len(self.parameters))
        return elementwise(routine)(*np.moveaxis(parameters, -1, 0))[..., 0]

    def parameters_at(self, tau: float | Floats, *shapes: float | Floats) -> Floats:
        """Evaluate `from_tau`; the last axis of the result holds the parameters."""
        if not self.parameters:
            return np.empty((*np.shape(tau), 0))
        return elementwise(self.from_tau_routine)(tau, *shapes)

    @property
    def from_tau_routine(self) -> Routine:
        """`from_tau`, ready to be compiled."""
        counts: Any = {"arguments": 1 + len(self.shapes), "outputs": len(self.parameters)}
        return Routine(f"{self.key} from tau", self.from_tau, **counts)

    def __repr__(self) -> str:
        return f"<{self.name} family>"

    # A family without state is the same wherever it was made or unpickled.
    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))
