"""What the copulas that are not vines have in common."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..multivariate.copula import BaseCopula
from ..multivariate.spec import CopulaSpec, Pair
from ..numerics.optimise import maximise
from ..numerics.parameter_space import ParameterSpace
from ..support.arrays import Floats
from ..support.checks import check_count
from ..support.display import Block
from ..tables.frames import Variables, check_variables
from ..vines.edge import Edge
from .prior import DefaultPrior

Names = Iterable[Hashable] | None


class ParametricSpec(CopulaSpec):
    """The spec of a copula that a few arguments describe.

    Attributes
    ----------
    name, settings
        The public class, and its arguments other than the variables and the parameters.
    laws
        The default prior of each free parameter.
    """

    name: str
    settings: dict[str, Any]
    laws: list[DefaultPrior]
    rugged = True

    @property
    def title(self) -> str:
        """The name with the arguments."""
        details = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{self.name}({details})" if details else self.name

    def arguments(self, theta: Floats) -> dict[str, Any]:
        """Return the `settings`, and any argument that holds the parameters."""
        return self.settings

    def description(self, theta: Floats) -> dict[str, Any]:
        return {"type": self.name, "arguments": self.settings, "parameters": theta.tolist()}

    def signed_pairs(self) -> dict[str, Pair]:
        return {str(Edge(pair)): pair for pair in combinations(self.variables, 2)}

    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        space = ParameterSpace(list(self.specification.values()), {0: self.bijector})
        program = self.logpdf_program()

        def loglik(values: Floats) -> tuple[float, Floats]:
            logpdf, _, gradient = program.pullback(u, values)
            return float(logpdf.sum()), gradient

        start = space.working(theta)
        point = maximise(space.objective(loglik), start, space.lower, space.upper, tolerance=1e-9)
        return self, space.natural(point)


class ParametricCopula(BaseCopula):
    """A copula that is not a vine."""

    _spec: ParametricSpec

    def _blocks(self) -> list[Block]:
        index = pd.Index(self.parameter_names, name="parameter")
        return [
            f"{self._spec.title} copula: {self.dim} variables",
            pd.DataFrame({"value": self._parameters}, index),
        ]

    def _identity(self) -> tuple[Any, ...]:
        arguments = repr(self._spec.arguments(self._parameters))
        return type(self), self._spec.variables, arguments, tuple(self._parameters.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParametricCopula) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


def read_variables(dim: int | None, variables: Names, most: int, reason: str) -> Variables:
    """Return the names that ``dim`` or ``variables`` stand for.

    ``reason`` says why there cannot be more than ``most``, and what to do.
    """
    if dim is None and variables is None:
        raise ValueError("Give the number of variables as dim=, or their names as variables=.")
    names = None if variables is None else check_variables(variables)
    count = check_count(len(names or ()) if dim is None else dim, "dim", least=2)
    if count > most:
        raise ValueError(f"This copula takes at most {most} variables, not {count}: {reason}.")
    if names is not None and len(names) != count:
        raise ValueError(
            f"dim is {count}, but there are {len(names)} variables. Give only one of them."
        )
    return names or tuple(np.arange(count).tolist())


def title_of(copula: ParametricCopula) -> str:
    """Return a copula's kind, with the arguments that describe it."""
    return copula._spec.title
