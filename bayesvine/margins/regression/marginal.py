"""A fitted regression: one law, with other parameters in each row."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...numerics.intervals import Intervals
from ...numerics.optimise import Objective
from ...numerics.parameter_space import ParameterSpace
from ...numerics.random import inside
from ...support.arrays import Floats
from ...tables.discretisation import Discretisation
from ..base import Index, Marginal, Tail, Walker
from ..laws import Law
from ..parametric import Invertible, Parametric
from .designs import Designs
from .laws import law_of
from .predictors import Predictors, Whitened

_STEP = 1e-5  # of a predictor's unit, for its differences
_HELD = 2**20  # draws times rows, at a time


class RegressionMarginal(Invertible):
    """A law whose parameters follow formulas.

    Parameters
    ----------
    kind, formulas, links
        Those of a `Regression`.
    outcomes
        The levels of an ordinal column.
    factors, codes
        The covariates that shaped the formulas; see `Designs`.
    units
        See `Predictors`.

    Attributes
    ----------
    errors
        The standard errors, if the values are those of its own fit.
    design
        That of the rows which its methods are about: at first, of the ``codes``.
    """

    saved_as = "regression"
    version, is_regression = 3, True

    def __init__(
        self,
        kind: str,
        formulas: Mapping[str, str],
        links: Mapping[str, str],
        outcomes: Floats,
        factors: Mapping[str, list[Any] | None],
        codes: Floats,
        units: Floats,
        values: Floats,
        names: list[str] | None = None,
        errors: Floats | None = None,
    ) -> None:
        super().__init__()
        self.kind, self.links, self.outcomes, self.values = kind, dict(links), outcomes, values
        self.law = law_of(kind, formulas, links.get("loc", ""), outcomes.tolist())
        self.name, self.discrete = f"{kind} regression", self.law.discrete
        self.designs = Designs(formulas, factors, codes)
        self.predictors = Predictors(self.law, self.designs, links, units, kind == "ordinal")
        self.specification = self.predictors.specification
        if names is not None and names != list(self.specification):
            raise ValueError("this formulaic gives a margin's formula other columns than it had")
        self.covariate_names: frozenset[Hashable] = frozenset(factors)
        self.design = self._first = self.designs.of_codes(codes)
        self.errors, self._family = errors, Parametric.of(self.law)

    def with_values(self, values: Floats) -> Self:
        other = super().with_values(values)
        other.errors = None
        return other

    def influenced(self, values: Floats, influence: Floats | None) -> Self:
        other = super().influenced(values, influence)
        if influence is not None:
            other.errors = other.standard_errors(influence.T @ influence)
        return other

    def standard_errors(self, covariance: Floats) -> Floats:
        """Return those of the values, from the covariance of the working coordinates."""
        space = self.space
        slopes = space.pull(space.working(self.values), np.eye(len(covariance)))
        variances = np.sum(slopes @ covariance * slopes, axis=1)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def held(self, cells: Intervals) -> Marginal:
        return Marginal.held(self.with_values(self.values), cells)

    def design_for(self, covariates: pd.DataFrame) -> Floats:
        return self.designs.at(covariates)

    def at(self, covariates: pd.DataFrame) -> Self:
        return self.on(self.design_for(covariates))

    def on(self, design: Floats) -> Self:
        """Return the same margin in the rows of another design."""
        other = copy.copy(self)
        other.design = design
        return other

    def take(self, rows: Any) -> Self:
        return self.on(self.design[rows]) if len(self.design) > 1 else self

    def law_in(self, design: Floats, values: Floats, index: Index = None) -> RowLaws:
        """Return the law in each row of a design; path k has the ``values[index[k]]``."""
        if index is None or len(design) != 1:
            theta = self.predictors.parameters(values if index is None else values[index], design)
        else:
            theta = self.predictors.parameters(values, design)[index]
        for own, x in zip(self.law.parameters, theta.T, strict=True):
            if (wrong := (x < own.bounds[0]) | (x > own.bounds[1])).any():
                raise ValueError(
                    f"At these covariates the {self.name}'s {own.name} is {x[wrong][0]:.4g}, but "
                    f"must lie in {own.range}. Leave out its link, or stay nearer to the data."
                )
        return RowLaws(self._family, theta)

    def rows(self, cells: Intervals, values: Floats) -> tuple[Floats, Intervals]:
        return self._under(cells, self.predictors.parameters(values, self.design))

    def _under(self, cells: Intervals, theta: Floats) -> tuple[Floats, Intervals]:
        return self._family.rows(cells, theta[0] if len(theta) == 1 else theta)

    def logit_cdf(self, x: Floats) -> Floats:
        return self.law_in(self.design, self.values).logit_cdf(x)

    def logpdf(self, x: Floats) -> Floats:
        return self.law_in(self.design, self.values).logpdf(x)

    def quantile(self, u: Floats) -> Floats:
        return self.law_in(self.design, self.values).quantile(u)

    def residuals_of(self, x: Floats) -> Floats:
        seen = ~np.isnan(x)
        u = inside(special.expit(self.logit_cdf(np.where(seen, x, 0))))
        return np.where(seen, special.ndtri(u), np.nan)

    def walker(self, values: Floats, index: Index, series: Floats) -> Walker:
        return _AtCovariates(self, values[0] if index is None else values, index)

    @cached_property
    def bijector(self) -> Whitened:
        return Whitened(self.predictors, self._first)

    @property
    def space(self) -> ParameterSpace:
        return ParameterSpace(list(self.specification.values()), {0: self.bijector})

    def objective(self, cells: Intervals) -> Objective:
        """Differences in each of the law's parameters give the slopes of all its coefficients."""
        predictors, design = self.predictors, self.design
        design = np.broadcast_to(design, (len(cells.upper), design.shape[1]))

        def loglik(values: Floats) -> tuple[float, Floats]:
            theta, gradient = predictors.parameters(values, design), np.zeros(len(values))

            def slopes(k: int, left: Any, right: Any) -> Floats:
                sides = np.array([theta, theta])
                sides[0, :, k], sides[1, :, k] = left, right
                return self._under(cells, sides[1])[0] - self._under(cells, sides[0])[0]

            for k, own in enumerate(predictors.parts):
                step = _STEP * predictors.units[k]
                if isinstance(own, int):
                    left, right = _around(self.law, k, values[own], step)
                    gradient[own] = slopes(k, left, right).sum() / (right - left)
                elif own.columns:
                    eta = own.linear(values, design)
                    rise = slopes(k, own.linked(eta - step), own.linked(eta + step))
                    gradient[own.span] = rise @ design[:, own.columns] / (2 * step)
            return float(self._under(cells, theta)[0].sum()), gradient

        in_box = self.space.objective(loglik)

        def quietly(point: Floats) -> tuple[float, Floats]:
            with np.errstate(invalid="ignore"):  # outside a support, both sides are infinite
                return in_box(point)

        return quietly

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation("levels" if self.law.levels else self.law.discretisation)

    @property
    def levels(self) -> Floats:
        return np.array(self.law.levels)

    def inverse(self, log_odds: Floats, values: Floats) -> Floats:
        theta = self.predictors.parameters(values, self.design)
        return self._family.inverse(log_odds, theta[0] if len(theta) == 1 else theta)

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        """Each is the heaviest over the rows."""
        worst = np.zeros((2, 2, len(values)))
        for rows in np.array_split(self.design, 1 + len(values) * len(self.design) // _HELD):
            theta = self.predictors.parameters(values[:, None], rows)
            for side, tail in zip(worst, self.law.tails(*np.moveaxis(theta, -1, 0)), strict=True):
                for found, x in zip(side, tail, strict=True):
                    heaviest = np.broadcast_to(x, theta.shape[:2]).max(axis=1, initial=0)
                    np.maximum(found, heaviest, out=found)
        return Tail(*worst[0]), Tail(*worst[1])

    def state(self) -> dict[str, Any]:
        designs = self.designs
        return {
            "kind": self.kind,
            "formulas": designs.formulas,
            "links": self.links,
            "outcomes": self.outcomes,
            "factors": designs.levels,
            "codes": designs.codes,
            "units": self.predictors.units,
            "values": self.values,
            "names": list(self.specification),
            "errors": self.errors,
        }

    @property
    def title(self) -> str:
        """Its kind and its formulas, as in ``"gamma regression (log(mean) ~ age)"``."""
        sides = []
        for name, text in self.designs.formulas.items():
            link = self.links[name]
            left = name if link == "identity" else f"{link}({name})"
            sides.append(f"{f'{link} link, {name}' if self.outcomes.size else left} ~ {text}")
        return f"{self.name} ({'; '.join(sides)})" if sides else self.name

    def __str__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.parameters.items())
        return f"{self.title}: {values}"


def _around(law: Law, k: int, value: float, step: float) -> tuple[float, float]:
    """Return two values of a constant parameter that are near one, and inside its range."""
    own = law.parameters[k]
    room = min(value - own.lower, own.upper - value)
    step = _STEP * max(room, 1e-3 * (own.brackets != "()")) if room < np.inf else step
    return max(value - step, own.bounds[0]), min(value + step, own.bounds[1])


class RowLaws:
    """A law under some rows of parameters.

    One value serves all of them. Of several times as many, each row takes its turn's.
    """

    def __init__(self, family: Parametric, theta: Floats) -> None:
        self._family, self._theta = family, theta

    def _matched(self, x: Floats) -> tuple[Parametric, Floats]:
        theta = self._theta
        if len(theta) == 1:
            return self._family.with_values(theta[0]), x
        if len(x) == 1:
            return self._family.with_values(theta), np.repeat(x, len(theta))
        return self._family.with_values(theta.repeat(len(x) // max(len(theta), 1), axis=0)), x

    def logit_cdf(self, x: Floats) -> Floats:
        law, x = self._matched(x)
        return law.logit_cdf(x)

    at_most = logit_cdf

    def quantile(self, u: Floats) -> Floats:
        law, u = self._matched(u)
        return law.quantile(u)

    def logpdf(self, x: Floats) -> Floats:
        law, x = self._matched(x)
        return law.logpdf(x)


class _AtCovariates(Walker):
    """Paths of a regression, which have a law once they are `at` a design."""

    def __init__(
        self, margin: RegressionMarginal, values: Floats, index: Index, design: Floats | None = None
    ) -> None:
        self._margin, self._values, self._index = margin, values, index
        self._design = (
            margin.design_for(pd.DataFrame())
            if design is None and not margin.covariate_names
            else design
        )

    def at(self, design: Floats) -> Walker:
        return _AtCovariates(self._margin, self._values, self._index, design)

    @cached_property
    def law(self) -> RowLaws:  # type: ignore[override]
        if self._design is None:
            raise ValueError("This needs the covariates of a margin's regression, but takes none.")
        return self._margin.law_in(self._design, self._values, self._index)
