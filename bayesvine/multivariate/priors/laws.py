"""The distributions of single variables of a prior. A parameter may be an array of elements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ...support.arrays import Floats
from .support import Support


@dataclass(frozen=True, eq=False)
class PriorLaw(ABC):
    """A density with its support.

    Its densities and slopes take the values of any `parents` after their own.
    """

    standard: ClassVar[bool] = False  # whether PyMC's variable is the law's unshifted, unit form

    @property
    def parents(self) -> tuple[str, ...]:
        """The names of the variables on which it depends."""
        return ()

    @property
    def support(self) -> Support:
        """The values that it allows."""
        return Support(getattr(self, "lower", -np.inf), getattr(self, "upper", np.inf))

    @property
    def domain(self) -> Support:
        """The values that a sampler's free variable reaches, which include the support."""
        return self.support

    @property
    def terms(self) -> tuple[Any, Any, Any] | None:
        """The a, b and c, if any, for which `free_logpdf` is a x - b softplus(x) - c exp(x)."""
        return None

    @property
    def quadratic(self) -> tuple[Any, Any] | None:
        """The precision and the mean, if `logpdf` is a quadratic inside the support."""
        return None

    @abstractmethod
    def logpdf(self, values: Floats, /) -> Floats:
        """Return the log-density."""

    @abstractmethod
    def slope(self, values: Floats, /) -> Floats:
        """Return the slope of the log-density."""

    def free_size(self, size: int) -> int:
        """Return how many free variables stand for so many elements."""
        return size

    def from_free(self, x: Floats) -> Floats:
        """Return the values at a sampler's free variables."""
        return self.domain.from_free(x)

    def free_logpdf(self, x: Floats, /) -> Floats:
        """Return the log-density of a sampler's free variables."""
        with np.errstate(all="ignore"):  # far out, a value rounds to its end
            return self.logpdf(self.from_free(x)) + np.log(np.abs(self.domain.slopes(x)[0]))

    def free_slopes(self, x: Floats, /) -> tuple[Floats, ...]:
        """Return its slopes; and after them, those of its total in each parent."""
        slope, bend = self.domain.slopes(x)
        return (self.slope(self.from_free(x)) * slope + bend,)

    def element(self, k: int) -> Self:
        """Return the law of one element."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: x[k] for name, x in own.items() if isinstance(x, np.ndarray)})


@dataclass(frozen=True)
class Uniform(PriorLaw):
    """Flat between two ends."""

    lower: Any
    upper: Any

    @property
    def terms(self) -> tuple[Any, Any, Any]:
        return 1, 2, 0

    def logpdf(self, values: Floats) -> Floats:
        return np.where(self.support.contains(values), -np.log(self.upper - self.lower), -np.inf)

    def slope(self, values: Floats) -> Floats:
        return np.zeros_like(values)


@dataclass(frozen=True)
class Beta(PriorLaw):
    """A beta distribution, stretched between two ends."""

    a: Any
    b: Any
    lower: Any = 0.0
    upper: Any = 1.0
    standard = True

    @property
    def terms(self) -> tuple[Any, Any, Any]:
        return self.a, self.a + self.b, 0

    def logpdf(self, values: Floats) -> Floats:
        width = self.upper - self.lower  # SciPy's own is too slow for a jump
        place = (values - self.lower) / width
        inside = special.xlogy(self.a - 1, place) + special.xlog1py(self.b - 1, -place)
        constant = special.betaln(self.a, self.b) + np.log(width)
        return np.where(self.support.contains(values), inside - constant, -np.inf)

    def slope(self, values: Floats) -> Floats:
        return (self.a - 1) / (values - self.lower) - (self.b - 1) / (self.upper - values)

    def quantile(self, p: Floats) -> Floats:
        """Invert the CDF."""
        return self.lower + (self.upper - self.lower) * special.betaincinv(self.a, self.b, p)


@dataclass(frozen=True)
class Gamma(PriorLaw):
    """A gamma distribution of the excess over a lower end."""

    shape: Any
    rate: Any
    lower: Any = 0.0
    standard = True

    def __str__(self) -> str:
        return f"Gamma(shape {self.shape:g}, rate {self.rate:g})"

    @property
    def terms(self) -> tuple[Any, Any, Any]:
        return self.shape, 0, self.rate

    def logpdf(self, values: Floats) -> Floats:
        excess = self.rate * (values - self.lower)
        inside = special.xlogy(self.shape - 1, excess) - excess - special.gammaln(self.shape)
        return np.where(excess >= 0, inside + np.log(self.rate), -np.inf)

    def slope(self, values: Floats) -> Floats:
        return (self.shape - 1) / (values - self.lower) - self.rate

    def quantile(self, p: Floats) -> Floats:
        """Invert the CDF."""
        return self.lower + special.gammaincinv(self.shape, p) / self.rate


@dataclass(frozen=True)
class Normal(PriorLaw):
    """A normal distribution, cut to any ends."""

    mean: Any = 0.0
    sd: Any = 1.0
    lower: Any = -np.inf
    upper: Any = np.inf

    @cached_property
    def _log_total(self) -> Floats:
        a, b = ((end - self.mean) / self.sd for end in (self.lower, self.upper))
        a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)  # the left tail keeps its digits
        mass = special.log_ndtr(b) + np.log(-np.expm1(special.log_ndtr(a) - special.log_ndtr(b)))
        return mass + np.log(self.sd * np.sqrt(2 * np.pi))

    def logpdf(self, values: Floats) -> Floats:
        inside = -0.5 * ((values - self.mean) / self.sd) ** 2 - self._log_total
        return np.where(self.support.contains(values), inside, -np.inf)

    def slope(self, values: Floats) -> Floats:
        return (self.mean - values) / self.sd**2

    @property
    def quadratic(self) -> tuple[Any, Any] | None:
        return self.sd**-2.0, self.mean


@dataclass(frozen=True)
class LogNormal(PriorLaw):
    """The distribution whose logarithm has this mean and standard deviation."""

    mean: Any
    sd: Any
    lower = 0.0

    def logpdf(self, values: Floats) -> Floats:
        logs = np.log(np.where(values > 0, values, 1))
        return np.where(values > 0, Normal(self.mean, self.sd).logpdf(logs) - logs, -np.inf)

    def slope(self, values: Floats) -> Floats:
        return ((self.mean - np.log(values)) / self.sd**2 - 1) / values

    def quantile(self, p: Floats) -> Floats:
        """Invert the CDF."""
        return np.exp(self.mean + self.sd * special.ndtri(p))


@dataclass(frozen=True)
class ZeroSum(Normal):
    """Standard normals that add up to 0. Their free variables, one fewer, are independent."""

    def free_size(self, size: int) -> int:
        return size - 1

    def from_free(self, x: Floats) -> Floats:
        # A reflection takes the last axis to the direction in which all are equal.
        root, total = np.sqrt(len(x) + 1), x.sum()
        return np.append(x - total / (root * (root + 1)), -total / root)

    def free_logpdf(self, x: Floats) -> Floats:
        return self.logpdf(x)

    def free_slopes(self, x: Floats) -> tuple[Floats, ...]:
        return (self.slope(x),)


@dataclass(frozen=True, eq=False)
class Numeric(PriorLaw):
    """A distribution of the user's, of which only the density can be asked."""

    function: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    allowed: Support
    sampled: Support

    @property
    def support(self) -> Support:
        return self.allowed

    @property
    def domain(self) -> Support:
        return self.sampled

    def logpdf(self, values: Floats) -> Floats:
        return self.function(values)

    def slope(self, values: Floats) -> Floats:
        return self.derivative(values)


NU_PRIOR = Gamma(2.0, 0.1, 2.0)  # of degrees of freedom, after Juarez and Steel
# By the kind of a family's shape.
SHAPE_LAWS: dict[str, Beta | Gamma] = {
    "nu": NU_PRIOR,
    "share": Beta(2.0, 2.0),
    "uniform": Beta(1.0, 1.0),
}


def tau_law(lower: Any = -1.0, upper: Any = 1.0) -> Uniform:
    """Return the default law of a Kendall's tau that has this range."""
    return Uniform(lower, upper)
