"""What a family says about its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..compiler.circuit import Bounds
from ..compiler.expression import Expr, where
from ..compiler.links import Link, to_natural, to_working
from ..compiler.program import LARGEST
from ..support.arrays import Floats
from ..support.checks import check_fraction


@dataclass(frozen=True)
class Parameter:
    """A parameter and its range.

    Attributes
    ----------
    name, lower, upper
        The name and the ends of the range.
    brackets
        Which ends belong to the range, as in ``"[)"``.
    link
        The coordinate in which optimisers see it.
    search
        Where optimisers stop when the likelihood keeps rising toward an end. An estimate there is
        reported as being on the boundary. Evaluation knows no such limit.
    unit
        What the link's result is multiplied by: about the size of a large change.
    """

    name: str
    lower: float
    upper: float
    brackets: str
    link: Link
    search: Bounds
    unit: float = 1.0

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest valid floating-point number."""
        inside = math.nextafter(self.lower, self.upper), math.nextafter(self.upper, self.lower)
        low = self.lower if self.brackets[0] == "[" else inside[0]
        high = self.upper if self.brackets[1] == "]" else inside[1]
        return max(low, -LARGEST), min(high, LARGEST)

    @property
    def range(self) -> str:
        """The range in interval notation."""
        return f"{self.brackets[0]}{self.lower:g}, {self.upper:g}{self.brackets[1]}"


FAR = 1e8


def from_one(name: str) -> Parameter:
    """Describe a parameter in [1, inf)."""
    return Parameter(name, 1.0, math.inf, "[)", Link.EXP, (1.0, FAR))


def from_zero(name: str) -> Parameter:
    """Describe a parameter in [0, inf)."""
    return Parameter(name, 0.0, math.inf, "[)", Link.EXPM1, (0.0, FAR))


@dataclass(frozen=True)
class Shape:
    """A coordinate that, beside Kendall's tau, fixes a copula within its family.

    Priors are put on tau and on these. ``prior`` is ``"nu"`` for degrees of freedom; for a
    number in (0, 1) it is ``"share"``, or ``"uniform"`` if the ends are as likely as the middle.
    """

    name: str
    default: float
    prior: str = "share"


def share_of(part: Expr, rest: Expr) -> Expr:
    """Return part / (part + rest), or a half if both are 0."""
    return where(part + rest > 1e-150, part / (part + rest), 0.5)


class SearchSpace:
    """The box of working coordinates in which an optimiser moves some parameters."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.links = np.array([p.link for p in parameters], dtype=np.int64)
        self._ends = np.array([p.search for p in parameters], dtype=float).reshape(-1, 2).T
        self.units = np.array([p.unit for p in parameters], dtype=float)
        self.lower, self.upper = (self.working(end) for end in self._ends)

    def working(self, values: Floats) -> Floats:
        """Return the point of the box nearest to these parameters."""
        return to_working(self.links, self.units, np.clip(values, *self._ends))

    def natural(self, working: Floats) -> tuple[Floats, Floats]:
        """Return the parameters at a point or at each of some, and their slopes."""
        working = np.array(working, dtype=float, order="C")
        values, slopes = to_natural(self.links, self.units, working.ravel())
        return values.reshape(working.shape), slopes.reshape(working.shape)


def wald_intervals(
    parameters: Sequence[Parameter], estimates: Floats, se: Floats, prob: float
) -> tuple[Floats, Floats]:
    """Return intervals that are symmetric in the working coordinates, and so stay in range."""
    z, space = special.ndtri(0.5 + 0.5 * check_fraction(prob, "prob")), SearchSpace(parameters)
    centre = space.working(estimates)
    reach = z * se / space.natural(centre)[1]
    low, high = centre - reach, centre + reach
    return (
        np.where(low < space.lower, [p.lower for p in parameters], space.natural(low)[0]),
        np.where(high > space.upper, [p.upper for p in parameters], space.natural(high)[0]),
    )
