"""Make a margin from its name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..numerics.extrapolation import beyond, representatives
from ..numerics.intervals import Intervals
from ..numerics.turnbull import Turnbull
from ..support.arrays import Floats
from ..support.checks import check_choice
from ..support.filters import keeping_filters
from ..support.tasks import one_blas_thread
from ..tables.discretisation import Discretisation
from ..tables.frames import Table
from ..tables.observations import check_time_order, heavily_tied
from ..tables.schema import Schema
from .base import Marginal
from .diagnostics import misfit
from .empirical import Empirical, Floored, KernelMarginal, Ranks, Smoothed, UniformMarginal
from .garch.fitting import fit_garch
from .garch.settings import Garch
from .margin import Margin, as_margin, marginal_of
from .parametric import Parametric, outside
from .pareto_tails import ParetoTails
from .regression.fitting import discretisation_of, fit_regression
from .regression.formulas import parse
from .regression.settings import Regression
from .stale import Stale, repeated_value
from .zeros import LAWS, WithZeros

AnyEmpirical = TypeVar("AnyEmpirical", bound=Empirical)

KINDS = ("ranks", "uniform", "kernel", "pareto_tails", *LAWS, "auto", "garch", "gjr")
_AUTOMATIC = ("normal", "student", "skewed_student", "gev", "lognormal", "gamma")
_PEAKED = ("student", "skewed_student", "gev", "johnson_su", "normal_inverse_gaussian", "auto")
_SMOOTH: dict[Any, type[Smoothed]] = {"kernel": KernelMarginal, "pareto_tails": ParetoTails}
_FEW = 10  # distinct values, below which no density describes them
_MANY = 30  # distinct whole numbers, from which a density may describe them


class FittedColumn(NamedTuple):
    """A margin, and the cells that it was fitted to."""

    marginal: Marginal
    discretisation: Discretisation
    cells: Intervals


class Fitter(ABC):
    """A kind of margin that fits a column by itself, even a constant one."""

    covariate_names: frozenset[Hashable]

    @abstractmethod
    def fit(self, limits: Intervals, covariates: pd.DataFrame) -> FittedColumn:
        """Fit the closed ranges of some cells."""


Kind = str | Garch | Regression | Margin | Fitter


@keeping_filters
def fit(x: ArrayLike, kind: str | Garch = "auto") -> Margin:
    """Fit a margin to one column.

    Parameters
    ----------
    x : array or Series
        Finite values.
    kind : str or Garch
        ``"ranks"``, ``"kernel"``, ``"pareto_tails"``, ``"normal"``, ``"student"``,
        ``"skewed_student"``, ``"lognormal"``, ``"gamma"``, ``"gev"``, ``"pareto"``,
        ``"exponential"``, ``"weibull"``, ``"beta"``, ``"johnson_su"``,
        ``"normal_inverse_gaussian"``, ``"poisson"`` or ``"negative_binomial"``.
        For many zeros, put ``"hurdle_"`` before the lognormal, gamma,
        Pareto or a count's name, or ``"zero_inflated_"`` before a count's. ``"auto"`` is the best
        by BIC of normal to GEV, or of the laws that allow zeros if the least value is a repeated 0.
        If that is far from the data, it is a kernel, Pareto-tail or rank margin that fits them.
        For a time series, ``"garch"``, ``"gjr"`` or a `Garch`.

    Returns
    -------
    Margin
    """
    table = Table.read(x).finite()
    if table.values.shape[1] != 1 or len(np.unique(table.values)) < 2:
        raise ValueError(
            "A margin is fitted to one column that is not constant. Pass such a column."
        )
    values = table.values[:, 0]
    with one_blas_thread():
        margin = fit_column(kind, Intervals(values, values)).marginal
    if margin.is_recursive:
        check_time_order(table)
    margin.announce()
    return as_margin(margin)


def known(kind: str, **parameters: float) -> Margin:
    """Make a parametric margin, which a model then takes as known.

    Parameters
    ----------
    kind : str
        A parametric kind of `fit`.
    **parameters : float
        All its parameters, such as ``loc``, ``scale`` and ``nu``. Johnson SU's ``tilt`` and
        ``shape`` are SciPy's a and b. The normal inverse Gaussian's ``skew`` is SciPy's b / a, and
        its ``shape`` is sqrt(a**2 - b**2).

    Returns
    -------
    Margin
    """
    names = [p.name for p in LAWS[check_choice(kind, "parametric margin", LAWS)].parameters]
    if set(names) != set(parameters):
        raise ValueError(f"A {kind} margin takes the parameters {', '.join(names)}. Pass them all.")
    return as_margin(Parametric(kind, [parameters[name] for name in names], known=True))


def column_kinds(margins: Any, schema: Schema) -> list[Kind]:
    """Return each column's kind, from one for all, a sequence or a mapping."""
    if isinstance(margins, str) or not np.iterable(margins):
        return [margins] * len(schema.names)
    return schema.per_column(margins, "margins")


def covariate_names(kind: Kind) -> frozenset[Hashable]:
    """Return those of the covariates that a margin will read."""
    if isinstance(kind, Regression):
        return frozenset(name for text in kind.formulas.values() for name in parse(text).variables)
    if isinstance(kind, Fitter):
        return kind.covariate_names
    return marginal_of(kind).covariate_names if isinstance(kind, Margin) else frozenset()


def is_recursive(kind: Kind) -> bool:
    """Tell whether a margin is for a time series."""
    if isinstance(kind, Margin):
        return marginal_of(kind).is_recursive
    return isinstance(kind, Garch) or kind in ("garch", "gjr")


def is_count(kind: Kind) -> bool:
    """Tell whether a margin is for whole numbers."""
    name = kind.name if isinstance(kind, Margin) else kind
    return isinstance(name, str) and name in LAWS and LAWS[name].discrete


def fit_column(
    kind: Kind,
    limits: Intervals,
    above: NDArray[np.bool_] | bool = False,
    discrete: bool = False,
    atoms: bool = True,
    parametric: bool = False,
    covariates: pd.DataFrame | None = None,
) -> FittedColumn:
    """Fit a margin to the ranges of `read_cells`. One that is fitted already is held fixed.

    If ``atoms``, a kind that is free to do so gives a repeated least value its own probability.
    A margin that is far from the data is warned of. Under ``"auto"`` one that assumes no shape
    takes its place, unless it must be ``parametric``.
    """
    free = kind == "auto" and not parametric
    if free and discrete and not _on_a_grid(limits):
        kind = "ranks"
    covariates = pd.DataFrame(index=range(len(limits.upper))) if covariates is None else covariates
    if isinstance(kind, Fitter):
        return kind.fit(limits, covariates)
    if isinstance(kind, Margin):
        own = marginal_of(kind).at(covariates)
        return _column(own.discretisation, own.held, limits, above, discrete)
    if isinstance(kind, Regression):
        make = partial(fit_regression, kind, covariates)
        found = _column(discretisation_of(kind), make, limits, above, discrete)
    else:
        found = _unchecked(kind, limits, above, discrete, atoms, free)
    if found.marginal.known or not found.marginal.can_misfit:
        return found
    return _checked(found, free, limits, above, atoms)


def _checked(
    found: FittedColumn,
    free: bool,
    limits: Intervals,
    above: NDArray[np.bool_] | bool = False,
    atoms: bool = False,
) -> FittedColumn:
    """Warn of a margin that is far from its cells, or if ``free``, replace it."""
    if not (warning := misfit(found.marginal, found.cells)):
        return found
    if not free:
        found.marginal.warnings.append(warning)
        return found
    counts = np.unique(limits.upper[limits.exact], return_counts=True)[1]
    stepped = found.discretisation.spacing > 0
    for kind in () if stepped or (len(counts) < _FEW and heavily_tied(counts)) else _SMOOTH:
        with suppress(ValueError):  # Pareto tails need many rows, and few ties
            other = _unchecked(kind, limits, above, False, atoms)
            if not misfit(other.marginal, other.cells):
                return other
    return _unchecked("ranks", limits, above, stepped or (atoms and heavily_tied(counts)), atoms)


def _on_a_grid(limits: Intervals) -> bool:
    with suppress(ValueError):
        return Discretisation.rounding(limits).stepped
    return False


def _column(
    discretisation: Discretisation,
    make: Callable[[Intervals], Marginal],
    limits: Intervals,
    above: NDArray[np.bool_] | bool,
    discrete: bool,
) -> FittedColumn:
    if discrete and not discretisation.stepped:
        discretisation = Discretisation.rounding(limits)
    cells = discretisation.widened(limits, above)
    return FittedColumn(make(cells), discretisation, cells)


def _unchecked(
    kind: str | Garch,
    limits: Intervals,
    above: NDArray[np.bool_] | bool,
    discrete: bool,
    atoms: bool,
    free: bool = False,
) -> FittedColumn:
    column = partial(_column, limits=limits, above=above, discrete=discrete)

    def by_law(name: str) -> FittedColumn:
        return column(Discretisation(LAWS[name].discretisation), partial(Parametric.fit, name))

    in_time = isinstance(kind, Garch) or check_choice(kind, "margins", KINDS) in ("garch", "gjr")
    seen, plain = limits.upper[limits.exact], Discretisation()
    floor = _floor(seen) if atoms else None
    if not in_time and kind in _SMOOTH and floor is not None:
        return column(Discretisation("atom", floor), partial(_floored, kind, floor))
    if kind == "ranks":
        return column(
            Discretisation("levels" if discrete else "continuous"), partial(_ranks, discrete)
        )
    zeros = kind == "auto" and atoms and np.sum(seen == 0) > 1 and limits.upper.min() == 0

    def densities(cells: Intervals) -> Marginal:
        if in_time:
            return fit_garch(_garch(kind), cells)
        names = _candidates(cells, False, False) if kind == "auto" else [str(kind)]
        return min(
            (FittedColumn(Parametric.fit(n, cells), plain, cells) for n in names), key=_rank
        )[0]

    def moving(cells: Intervals) -> Marginal:
        return _checked(FittedColumn(densities(cells), plain, cells), free, cells).marginal

    # These can put a spike on a repeated value, where their likelihood has no maximum.
    plain_cells = (limits.exact | (limits.missing & in_time)).all()
    if (in_time or kind in _PEAKED) and plain_cells and not (discrete or zeros):
        value = repeated_value(seen, in_time)
        if value is not None:
            return column(plain, lambda cells: Stale.fit(moving, cells, value))
    if in_time:
        return column(plain, densities)
    if kind == "auto":
        names, fitted = _candidates(limits, bool(zeros), discrete), []
        for name in names:
            with suppress(ValueError):  # some rows may be too unlikely for its search to start
                fitted.append(by_law(name))
        return min(fitted, key=_rank) if fitted else by_law(names[0])
    if kind in _SMOOTH:
        return column(plain, partial(_smooth, kind))
    return column(plain, lambda _: UniformMarginal()) if kind == "uniform" else by_law(str(kind))


def _garch(kind: str | Garch) -> Garch:
    return kind if isinstance(kind, Garch) else Garch(asymmetric=kind == "gjr")


def _floor(x: Floats) -> float | None:
    """Return the least value, if it is too common for a density."""
    values, counts = np.unique(x, return_counts=True)
    if len(values) < _FEW:
        return None
    stands_out = values[0] == 0 and counts[0] >= 3 * counts[1:].max()
    return float(values[0]) if stands_out or repeated_value(x, False) == values[0] else None


def _candidates(limits: Intervals, zeros: bool, discrete: bool) -> list[str]:
    """List the laws whose likelihoods of these values can be compared."""
    possible = [name for name, law in LAWS.items() if not outside(law, limits).any()]
    counts = [name for name in possible if LAWS[name].discrete and (zeros or discrete)]
    counts = [name for name in counts if zeros or not isinstance(LAWS[name], WithZeros)]
    dense = not counts or len(np.unique(limits.upper)) >= _MANY
    hurdles = [name for name in possible if LAWS[name].discretisation == "atom" and zeros and dense]
    others = [name for name in _AUTOMATIC if name in possible and (discrete or not zeros)]
    return counts + hurdles + others * (not hurdles)


def _rank(column: FittedColumn) -> tuple[bool, float]:
    margin, cells = cast(Parametric, column.marginal), column.cells
    penalty = len(margin.values) * math.log(np.sum(~cells.missing))
    return bool(margin.warnings), penalty - 2 * margin.rows(cells, margin.values)[0].sum()


def _ranks(discrete: bool, cells: Intervals) -> Marginal:
    estimate = Turnbull(cells)
    return _extrapolated(Ranks(representatives(estimate, discrete), discrete), estimate)


def _smooth(kind: str | Garch, cells: Intervals) -> Smoothed:
    estimate = Turnbull(cells)
    margin = _SMOOTH[kind].fit(representatives(estimate))
    if not (cells.exact | cells.missing).all():
        margin = margin.censored(cells)
    return _extrapolated(margin, estimate)


def _floored(kind: str | Garch, floor: float, cells: Intervals) -> Marginal:
    rest = cells[(cells.upper > floor) & ~cells.missing]
    inner = _smooth(kind, Intervals(np.maximum(rest.lower, floor), rest.upper))
    return Floored(np.maximum(Empirical.ordered(cells), floor), inner.softened(floor != 0))


def _extrapolated(margin: AnyEmpirical, estimate: Turnbull) -> AnyEmpirical:
    if (share := beyond(estimate)) * len(estimate.weights) > 2:
        guess = "one more value" if margin.discrete else "an extrapolated tail"
        margin.warnings.append(
            f"{share:.1%} of the {margin.name} margin lies beyond the limit of censoring, where no "
            f"value was seen. The copula's fit does not depend on that part, but simulated and "
            f"imputed values there come from {guess}. A parametric margin makes the choice yours."
        )
    return margin
