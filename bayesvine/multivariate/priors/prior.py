"""A prior as named variables with their laws, and the map from those to the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ...compiler.program import Program
from ...numerics.parameter_space import ParameterSpace
from ...support.arrays import Floats
from .laws import PriorLaw
from .support import Support

Values = Mapping[str, Any]  # arrays or tensors, by the name of their variable


class Dimension(NamedTuple):
    """A named axis and its labels."""

    name: str
    labels: list[str]


class Algebra:
    """What a prior's map may use besides arithmetic. PyMC has its own, so one map serves both."""

    xp: Any = np
    sigmoid: Any = special.expit

    def run(self, program: Program, columns: Any) -> Any:
        """Run a program; the last axis holds its columns, and then its outputs."""
        rows = program(np.reshape(columns, (-1, columns.shape[-1])))
        return rows.reshape(*columns.shape[:-1], -1)

    def named(self, name: str, vector: Any, dimension: Dimension) -> Any:
        """Return a vector, which a sampler would keep under this name."""
        return vector


NUMPY = Algebra()


@dataclass(frozen=True, eq=False)
class Variable:
    """A random variable of a prior.

    Attributes
    ----------
    text
        The law in words. None leaves that to the user's own distribution, which is ``source``.
    axes
        A `Dimension` or a length for each axis.
    spread
        Whether it sets the spread of others.
    standard
        A centre and a unit, by which a sampler standardises a variable that has no bounds.
    """

    name: str
    law: PriorLaw
    text: str | None
    axes: tuple[Dimension | int, ...] = ()
    spread: bool = False
    source: Any = None
    standard: tuple[Any, Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(axis if isinstance(axis, int) else len(axis.labels) for axis in self.axes)


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of a vector. A point ``x`` holds the variables' free values, end to end.

    Attributes
    ----------
    vector
        From the variables' values to the vector.
    start
        From the copula's parameters to values of some variables near them. Those of a beta or a
        gamma law are of its standard form.
    pullback
        If it is known: from the variables' values and slopes in the vector, to slopes in those.
    """

    variables: tuple[Variable, ...]
    vector: Callable[[Values, Algebra], Any]
    start: Callable[[Floats], dict[str, Floats]] = lambda theta: {}
    pullback: Callable[[Values, Floats], Values] | None = None

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each variable lies in a point."""
        sizes = [v.law.free_size(int(np.prod(v.shape))) for v in self.variables]
        ends = np.cumsum(sizes).tolist()
        return {
            v.name: slice(e - n, e) for v, n, e in zip(self.variables, sizes, ends, strict=True)
        }

    @property
    def size(self) -> int:
        """The length of a point."""
        return max((span.stop for span in self.slices.values()), default=0)

    def _values(self, x: Floats) -> Values:
        return {
            v.name: v.law.from_free(x[self.slices[v.name]]).reshape(v.shape) for v in self.variables
        }

    def at(self, x: Floats) -> Floats:
        """Return the vector at a point."""
        return self.vector(self._values(x), NUMPY)

    def logpdf(self, x: Floats) -> tuple[float, Floats]:
        """Return the log-density of a point, and its gradient."""
        values, total, gradient = self._values(x), 0.0, np.zeros(self.size)
        laws = {v.name: v.law for v in self.variables}
        for name, law in laws.items():
            own, given = self.slices[name], [values[parent] for parent in law.parents]
            slopes, *by_parent = law.free_slopes(x[own], *given)
            total += law.free_logpdf(x[own], *given).sum()
            gradient[own] += slopes
            for parent, slope in zip(law.parents, by_parent, strict=True):
                span = self.slices[parent]
                gradient[span] += slope * laws[parent].domain.slopes(x[span])[0]
        return float(total), gradient


class Coordinate(NamedTuple):
    """An edge's tau or one of its shapes.

    Attributes
    ----------
    parameters
        The positions of the edge's parameters, which are as many as its coordinates.
    range
        What the family allows.
    law, place
        Its own law, and its variable's position in a point. None where a pool ties it to others.
    """

    edge: Any
    parameters: tuple[int, ...]
    range: Support
    law: PriorLaw | None
    place: int | None

    @property
    def support(self) -> Support:
        """What the family and the prior both allow."""
        return self.range if self.law is None else self.law.support.within(self.range)


class CoordinateMap(Protocol):
    """Between rows of a copula's parameters and rows of its coordinates."""

    def coordinates(self, parameters: Floats) -> Floats: ...

    def parameters(self, coordinates: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class ParameterPrior(Prior):
    """The prior of a copula's parameters, with its support.

    The support is a box in the ``coordinates``, and not in the parameters. A prior that has none
    allows all that its copula does.
    """

    coordinates: tuple[Coordinate, ...] = ()
    bijector: CoordinateMap | None = None

    @cached_property
    def narrowed(self) -> list[Coordinate]:
        """The coordinates whose priors rule out values that their families allow."""
        return [c for c in self.coordinates if c.support != c.range]

    @cached_property
    def _confined(self) -> list[tuple[int, int, Support]]:
        """Each coordinate of an edge with such a one, a column of that edge, and the support."""
        columns = {c.edge: iter(c.parameters) for c in self.narrowed}
        own = enumerate(self.coordinates)
        return [(k, next(columns[c.edge]), c.support) for k, c in own if c.edge in columns]

    def to_free(self, values: Floats, space: ParameterSpace) -> Floats:
        """Map rows of a fit's parameters from the prior's support onto the real line.

        Wherever the prior rules nothing out, that is the map of the parameters' own ``space``.
        """
        x = space.unbounded(values)
        if self._confined and self.bijector:
            at = self.bijector.coordinates(values[:, : len(self.coordinates)])
            for k, column, support in self._confined:
                x[:, column] = support.to_free(at[:, k])
        return x

    def from_free(self, x: Floats, space: ParameterSpace) -> Floats:
        """Invert `to_free`."""
        values = space.bounded(x)
        if self._confined and self.bijector:
            # The other edges' results are not used, so any valid coordinates do for them.
            at = np.tile([c.range.from_free(np.zeros(())) for c in self.coordinates], (len(x), 1))
            for k, column, support in self._confined:
                at[:, k] = support.from_free(np.clip(x[:, column], -16, 16))  # or rho rounds to 1
            columns = [column for _, column, _ in self._confined]
            values[:, columns] = self.bijector.parameters(at)[:, columns]
        return values


NO_PRIOR = ParameterPrior((), lambda values, algebra: np.empty(0))  # where there are no parameters
