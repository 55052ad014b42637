"""What every model of one column provides."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ..numerics.intervals import Intervals
from ..numerics.optimise import jacobian
from ..numerics.parameter import Parameter
from ..numerics.parameter_space import Bijector
from ..storage.records import Record
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn
from ..tables.discretisation import Discretisation
from ..tables.frames import Table

Index: TypeAlias = NDArray[np.intp] | None
# From a function's slopes in the log-odds of the cells' two ends, to each row's influence on it.
Sensitivity: TypeAlias = Callable[[Floats, Floats], Floats]


SAVED_KINDS: "dict[str, type[Marginal]]" = {}


class Tail(NamedTuple):
    """How slowly one tail of a distribution falls, under each of some draws of its parameters.

    Attributes
    ----------
    shape
        The extreme value index: moments exist up to the order 1 / shape. It is 0 for a tail that
        is lighter than any power.
    scale
        The mean of exp(t x) exists for t below 1 / scale. It is 0 for a tail that is lighter than
        any exponential, and infinite for one that is heavier.
    """

    shape: Any = 0.0
    scale: Any = 0.0

    @classmethod
    def power(cls, shape: Any) -> "Tail":
        """Describe a tail by its extreme value index; one that is not positive has an end."""
        return cls(np.maximum(shape, 0.0), np.where(shape > 0, np.inf, 0.0))


class Marginal(ABC):
    """A model of one column, as fits and simulators use it. A public `Margin` holds one.

    Attributes
    ----------
    specification, values
        The range of each parameter by name, and the parameters.
    known
        Whether it was given, and so owes nothing to the data.
    warnings
        What its fit warned of.
    is_recursive
        Whether a value's law depends on the values before it.
    is_ranks
        Whether it is the empirical distribution, which takes only the values of its data.
    is_regression
        Whether its parameters follow formulas.
    deep_tails
        Whether its copula data can be too near 1 for a probability to hold them.
    can_misfit
        Whether its fit must be checked against its data.
    covariate_names
        Those of the covariates on which a value's law depends.
    influence
        How each row moves it, where its own likelihood does not say.
    saved_as
        The name of its class in a saved file. Giving one registers the class for `load`.
    """

    name: str
    saved_as: str
    discrete = is_recursive = is_ranks = is_regression = False
    deep_tails = can_misfit = True
    influence: Floats | None = None
    filled_series: Floats | None = None
    covariate_names: frozenset[Hashable] = frozenset()

    def __init_subclass__(cls) -> None:
        if "saved_as" in vars(cls):
            SAVED_KINDS[cls.saved_as] = cls

    def __init__(self) -> None:
        self.specification: dict[str, Parameter] = {}
        self.values: Floats = np.empty(0)
        self.known = False
        self.warnings: list[str] = []

    @abstractmethod
    def logit_cdf(self, x: Floats) -> Floats:
        """Return the log-odds of the CDF."""

    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """Invert the CDF."""

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats:
        """Return the log-density, or for counts the log-probability."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return the constructor's arguments, as numbers, text and arrays."""

    def design_for(self, covariates: pd.DataFrame) -> Floats | None:
        """Return what its walkers need of some rows' covariates: one row, if they are all alike."""
        return None

    def at(self, covariates: pd.DataFrame) -> Self:
        """Return the margin as that of rows which have these covariates."""
        return self

    def take(self, rows: Any) -> Self:
        """Keep some of those rows."""
        return self

    def log_odds(self, cells: Intervals) -> Intervals:
        """Return the log-odds of the ends of the cells to which the margin was fitted."""
        return Intervals(self.logit_cdf(cells.lower), self.logit_cdf(cells.upper))

    def cdf_ends(self, cells: Intervals) -> Intervals:
        """Likewise by its own CDF, even if the copula is fitted to ranks."""
        return self.log_odds(cells)

    def check(self, column: Table) -> None:  # noqa: B027
        """Refuse values that cannot be meant for it. NaN is no value."""

    def joint_obstacle(self, name: Hashable) -> str:
        """Say why it cannot be fitted with the copula, and what to do; or nothing if it can."""
        if self.discrete:
            return (
                f"joint=True needs parametric margins, but column {name!r} is discrete, under "
                "ranks. Give it a margin for counts in a mapping, or leave joint out."
            )
        return (
            f"joint=True needs parametric margins, but column {name!r} has {self.name!r}. "
            "Choose one such as 'student', or leave joint out."
        )

    def at_most(self, x: Floats) -> Floats:
        """Return the log-odds that a draw is at most ``x``, where `logit_cdf` splits a tie."""
        return self.logit_cdf(x)

    @property
    def has_density(self) -> bool:
        """Whether `logpdf` belongs to the CDF, as a density or as the probability of a step."""
        return self.discrete or not self.is_ranks

    def fitted_levels(self, cells: Intervals) -> Floats:
        """Return what is uniform if the margin fits its exact cells."""
        return special.expit(self.log_odds(cells).upper)

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        """Say how each row moves `log_odds` by moving the fit, if it does."""
        return None

    def perturbed(self, cells: Intervals) -> Callable[[Floats], Floats]:
        """Return the map from rows of weights on the cells to the parameters that those give."""
        return lambda weights: np.tile(self.values, (len(weights), 1))

    @property
    def nonparametric(self) -> "Marginal | None":
        """The part that was estimated without parameters, and so must be `resampled` for a draw."""
        return None

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> "Marginal":
        """Return the margin with that part estimated afresh, under weights on the fitted rows."""
        return self

    def walker(self, values: Floats, index: Index, series: Floats) -> "Walker":
        """Start paths from the end of a series.

        Path k uses the parameters ``values[index[k]]``, or all use the one row of ``values``.
        """
        return Walker(self)

    def along(self, values: Floats, series: Floats, rows: NDArray[np.intp]) -> "Walker":
        """Return a walker whose paths are some rows of a series, each given all before it."""
        return self.walker(values[None], None, series)

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        """Describe the lower and the upper tail of a sum of steps, for each row of ``values``."""
        return Tail(), Tail()

    @property
    def discretisation(self) -> Discretisation:
        """Which of its values have a probability of their own."""
        return Discretisation()

    @property
    def ties(self) -> Discretisation:
        """Likewise, for any value whose step the likelihood does not see."""
        return Discretisation()

    @property
    def levels(self) -> Floats:
        """Its values, if it has levels."""
        return np.empty(0)

    @property
    def reach(self) -> tuple[float, float]:
        """The values beyond which it says nothing."""
        return -np.inf, np.inf

    def adjustment(self, cells: Intervals, discretisation: Discretisation) -> "Adjustment | None":
        """Return the margins near this one, if it was fitted and missing cells could bias it."""
        return None

    @property
    def bijector(self) -> Bijector | None:
        """The map to free parameters, if the parameters constrain each other."""
        return None

    def held(self, cells: Intervals) -> "Marginal":
        """Return the margin as one of these cells that owes nothing to them."""
        held = copy.copy(self)
        held.known, held.warnings = True, []
        return held

    def continued(self, x: Floats) -> "Marginal":
        """Return the same margin, with any recursion moved past values that follow its cells."""
        return self

    def filled(self, series: Floats, rows: NDArray[np.intp], u: Floats, weights: Floats) -> Floats:
        """Return a series in which some gaps have values that give a recursion their expected news.

        ``u`` holds the copula data of each gap at some nodes, and last those of any row.
        """
        return series

    def through(self, filled: Floats) -> Self:
        """Return the same margin, whose recursion runs through its series as that is `filled`."""
        other = copy.copy(self)
        other.filled_series = filled
        return other

    def with_values(self, values: Floats) -> Self:
        """Return the same margin with other parameters."""
        other = copy.copy(self)
        other.values = values
        return other

    def residuals_of(self, x: Floats) -> Floats:
        """Return what should be independent from row to row."""
        return x

    def announce(self) -> None:
        """Issue the warnings."""
        for text in self.warnings:
            warn(text, ConvergenceWarning)

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters, by name."""
        return dict(zip(self.specification, self.values.tolist(), strict=True))

    def record(self) -> Record:
        """Describe the margin for a saved file."""
        state, parts = self.state(), {"settings": {}, "arrays": {}, "margins": {}}  # type: ignore[var-annotated]
        for name, value in state.items():
            if isinstance(value, Marginal):
                parts["margins"][name] = value.record()
            else:
                parts["arrays" if isinstance(value, np.ndarray) else "settings"][name] = value
        return Record({"type": self.saved_as, "known": self.known, **parts}, self.version)

    @property
    def version(self) -> int:
        """The oldest file format that can hold it."""
        return 1

    def __str__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.parameters.items())
        return f"{self.name} margin" + (f": {values}" if values else "")


class Adjustment(ABC):
    """A few coordinates in which a margin can move, to allow for cells that are missing.

    Attributes
    ----------
    cells
        The column, on the scale that `rows` takes.
    start, box
        The point of the margin as it was fitted to the cells, and the bounds of all points.
    """

    cells: Intervals
    start: Floats
    box: tuple[Floats, Floats]

    @abstractmethod
    def rows(self, cells: Intervals, point: Floats) -> tuple[Floats, Intervals]:
        """Return the log-likelihood and the log-odds of each cell."""

    @abstractmethod
    def cells_at(self, log_odds: Intervals, point: Floats) -> Intervals:
        """Invert the log-odds of `rows`."""

    @abstractmethod
    def marginal(self, point: Floats, influence: Floats | None = None) -> Marginal:
        """Return the margin at a point, on which each row has this influence."""

    def take(self, rows: Any) -> "Adjustment":
        """Return the same for cells that lie in these rows."""
        return self

    def pull(self, point: Floats) -> Floats:
        """Return the slopes of the logarithm of any prior on the point."""
        return np.zeros(len(point))

    def scores(self, cells: Intervals, point: Floats) -> Floats:
        """Return the slopes of each cell's log-likelihood."""
        return np.nan_to_num(jacobian(lambda x: self.rows(cells, x)[0], point, *self.box))


class Distribution(Protocol):
    """What a walker needs of a distribution: a `Marginal`, or one for each path."""

    def logit_cdf(self, x: Floats) -> Floats: ...

    def at_most(self, x: Floats) -> Floats: ...

    def quantile(self, u: Floats) -> Floats: ...

    def logpdf(self, x: Floats) -> Floats: ...


class Walker:
    """The state of a margin on some paths, and the ``law`` of what does not depend on it."""

    def __init__(self, law: Distribution) -> None:
        self.law = law

    def under(self, law: Distribution) -> Self:
        """Return the same paths with another law in place of the nonparametric part."""
        other = copy.copy(self)
        other.law = law
        return other

    def at(self, design: Floats) -> "Walker":
        """Return the same paths in rows that have a design from `Marginal.design_for`."""
        return self

    def centred(self, mean: Callable[[], Floats]) -> "Walker":
        """Return the same paths without their drift; ``mean`` gives that of each next value."""
        return _Centred(self.law, mean())

    def shock(self, u: Floats) -> Floats:
        """Turn copula draws into the part of the next value that does not depend on the past."""
        return self.law.quantile(u)

    def value(self, shock: Floats) -> Floats:
        """Return the next value."""
        return shock

    def observe(self, x: Floats, moves: Any = True) -> None:
        """Move on by one value, on the paths where ``moves`` is true."""

    def logit_cdf(self, x: Floats) -> Floats:
        """Return the log-odds of the next value's CDF."""
        return self.law.logit_cdf(x)

    def at_most(self, x: Floats) -> Floats:
        """See `Marginal.at_most`."""
        return self.law.at_most(x)

    def logpdf(self, x: Floats) -> Floats:
        """Return the next value's log-density."""
        return self.law.logpdf(x)


class _Centred(Walker):
    def __init__(self, law: Distribution, mean: Floats) -> None:
        super().__init__(law)
        self._mean = mean

    def value(self, shock: Floats) -> Floats:
        return shock - self._mean

    def logit_cdf(self, x: Floats) -> Floats:
        return self.law.logit_cdf(x + self._mean)

    def at_most(self, x: Floats) -> Floats:
        return self.law.at_most(x + self._mean)

    def logpdf(self, x: Floats) -> Floats:
        return self.law.logpdf(x + self._mean)
