"""Margins with parameters, fitted by maximum likelihood."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiler.program import ANY
from ..compiler.scales import Scale
from ..numerics.intervals import OPEN, Intervals, within
from ..numerics.optimise import Objective, find_optimum, jacobian, optimum_at
from ..numerics.parameter_space import ParameterSpace
from ..support.arrays import Floats
from ..support.checks import as_floats, check_choice, frozen
from ..tables.discretisation import Discretisation
from .base import Adjustment, Index, Marginal, Sensitivity, Tail, Walker
from .laws import LOC, Law, forward_program, inverse_program
from .zeros import LAWS


class Estimated(Marginal):
    """A margin whose parameters maximise a likelihood, and so have an influence from each row."""

    @abstractmethod
    def rows(self, cells: Intervals, values: Floats) -> tuple[Floats, Intervals]:
        """Return each row's log-likelihood and log-odds under these parameters."""

    @property
    def space(self) -> ParameterSpace:
        """Where optimisers look for the parameters."""
        return ParameterSpace(list(self.specification.values()), {})

    def log_odds(self, cells: Intervals) -> Intervals:
        return self.rows(cells, self.values)[1]

    def joint_obstacle(self, name: Hashable) -> str:
        return ""

    def check_floor(self) -> None:
        """Warn if the tails are as heavy as the search allows."""
        nu = self.specification.get("nu")
        if nu is not None and self.parameters["nu"] < nu.search[0] * (1 + 1e-6):
            self.warnings.append(
                f"The {self.name} margin's nu is at its floor of {nu.search[0]:g}, so its tails "
                "are unreliable. Look for repeated values or wild outliers, or try another margin."
            )

    def objective(self, cells: Intervals) -> Objective:
        space = self.space

        def total(point: Floats) -> Floats:
            return self.rows(cells, space.natural(point))[0].sum(keepdims=True)

        return lambda point: (total(point)[0], jacobian(total, point, space.lower, space.upper)[0])

    def _slopes(self, cells: Intervals) -> list[Floats]:
        """Return each row's influence on the parameters, and the slopes of its two log-odds."""
        space = self.space
        box, point = (space.lower, space.upper), space.working(self.values)

        def stacked(point: Floats) -> Floats:
            loglik, log_odds = self.rows(cells, space.natural(point))
            return np.concatenate([loglik, log_odds.lower, log_odds.upper])

        scores, lower, upper = np.split(np.nan_to_num(jacobian(stacked, point, *box)), 3)
        if self.influence is not None:
            return [self.influence, lower, upper]
        covariance = optimum_at(self.objective(cells), point, *box).covariance
        return [(scores - scores.mean(axis=0)) @ covariance, lower, upper]

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self.known:
            return None
        influence, lower, upper = self._slopes(cells)
        return lambda low, high: influence @ (low @ lower + high @ upper)

    def perturbed(self, cells: Intervals) -> Callable[[Floats], Floats]:
        if self.known:
            return super().perturbed(cells)
        space, influence = self.space, self._slopes(cells)[0]
        point = space.working(self.values)

        def perturbed(weights: Floats) -> Floats:
            # A step that would leave the box is shortened, so that it stays on any ridge.
            step = weights @ influence
            room = np.abs(np.where(step > 0, space.upper, space.lower) - point)
            shares = room / np.maximum(np.abs(step), 1e-100)
            share = shares.min(axis=1, keepdims=True, initial=1.0, where=step != 0)
            return space.natural(np.clip(point + share * step, space.lower, space.upper))

        return perturbed


class Invertible(Estimated):
    """One whose rows owe nothing to each other, so that it can be corrected for missing cells."""

    @abstractmethod
    def inverse(self, log_odds: Floats, values: Floats) -> Floats:
        """Return the value at each row's log-odds, under these parameters."""

    def influenced(self, values: Floats, influence: Floats | None) -> Self:
        """Return it at values in which other columns had a say, with each row's influence."""
        margin = self.with_values(values)
        margin.influence, margin.warnings = influence, list(margin.warnings)
        return margin

    def adjustment(self, cells: Intervals, discretisation: Discretisation) -> Adjustment | None:
        return None if self.known else _OwnParameters(self, cells, discretisation)


class Parametric(Invertible):
    """One of the `LAWS` at given parameters."""

    saved_as = "parametric"

    def __init__(self, law: str | Law, values: ArrayLike, known: bool = False) -> None:
        super().__init__()
        self.law = (
            law if isinstance(law, Law) else LAWS[check_choice(law, "parametric margin", LAWS)]
        )
        self.name, self.discrete, self.known = self.law.name, self.law.discrete, bool(known)
        self.values = frozen(as_floats(values, "The parameters"))
        for parameter, value in zip(self.law.parameters, self.values, strict=True):
            if not parameter.bounds[0] <= value <= parameter.bounds[1]:
                raise ValueError(
                    f"The {self.name} margin's {parameter.name} is {value}, "
                    f"but must lie in {parameter.range}."
                )
        self.specification = {parameter.name: parameter for parameter in self.law.parameters}
        if "loc" in self.specification:
            self.specification["loc"] = replace(LOC, unit=float(self.values[1]))

    @classmethod
    def of(cls, law: Law) -> "Parametric":
        """Return a law at some valid parameters, to be given others."""
        return cls(law, [0.5] * len(law.parameters))

    @classmethod
    def rough(cls, kind: Law, cells: Intervals, law: str) -> "Parametric":
        """Check that a law, which users call ``law``, can give some cells; and guess its values."""
        x = cells.typical()
        inside = (x > kind.least) & (x < kind.most)
        x = x[inside] if kind.discretisation == "continuous" else np.maximum(x, kind.least)
        if (bad := outside(kind, cells)).any():
            needs = "whole numbers from 0 up" if kind.discrete else "positive values"
            needs = "values strictly between 0 and 1" if kind.most == 1 else needs
            hurdle = f"hurdle_{law}" in LAWS and cells.upper.min() == 0 and not kind.discrete
            remedy = (
                f"For exact zeros, choose 'hurdle_{law}'." if hurdle else "Choose another margin."
            )
            raise ValueError(
                f"Row {bad.argmax()} holds {cells.upper[bad][0]}, but the {law} margin needs "
                f"{needs}{' or zeros' * (kind.discretisation == 'atom')}. {remedy}"
            )
        return cls(kind, kind.start(x))

    @classmethod
    def fit(cls, law: str, cells: Intervals) -> "Parametric":
        """Maximise the likelihood, in which a cell that is an interval counts its probability."""
        start = cls.rough(LAWS[law], cells, law)
        if start.law.closed_form and cells.exact.all():
            return start
        space = start.space
        optimum = find_optimum(
            start.objective(cells), space.working(start.values), space.lower, space.upper
        )
        margin = cls(law, space.natural(optimum.point))
        if not optimum.converged:
            margin.warnings.append(f"The {law} margin did not converge. Try another margin.")
        margin.check_floor()
        return margin

    def evaluate(self, x: Floats, values: Floats) -> Floats:
        results = forward_program(self.law)(np.clip(x, *ANY)[:, None], values)
        results[np.isinf(x)] = -np.inf, OPEN
        results[np.isneginf(x), 1] = -OPEN
        return results.T

    def rows(self, cells: Intervals, values: Floats) -> tuple[Floats, Intervals]:
        logpdf, upper = self.evaluate(cells.upper, values)
        lower, wide = upper.copy(), ~cells.exact
        if wide.any():
            lower[wide] = self.evaluate(
                cells.lower[wide], values[wide] if values.ndim > 1 else values
            )[1]
            ends = np.column_stack([lower[wide], upper[wide], np.full(wide.sum(), 0.5)])
            logpdf[wide] = np.where(ends[:, 0] < ends[:, 1], within()(ends)[:, 1], -np.inf)
        return logpdf, Intervals(lower, upper)

    def logit_cdf(self, x: Floats) -> Floats:
        return self.evaluate(x, self.values)[1]

    def logpdf(self, x: Floats) -> Floats:
        logpdf = self.evaluate(x, self.values)[0]
        return np.where(x == np.floor(x), logpdf, -np.inf) if self.discrete else logpdf

    def quantile(self, u: Floats) -> Floats:
        return inverse_program(self.law, Scale.UNIFORM)(u[:, None], self.values)[:, 0]

    def inverse(self, log_odds: Floats, values: Floats) -> Floats:
        return inverse_program(self.law, Scale.LOGIT)(log_odds[:, None], values)[:, 0]

    def walker(self, values: Floats, index: Index, series: Floats) -> Walker:
        return Walker(self.with_values(values[0] if index is None else values[index]))

    @property
    def discretisation(self) -> Discretisation:
        return Discretisation(self.law.discretisation)

    @property
    def version(self) -> int:
        return self.law.version

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        return self.law.tails(*values.T)

    def state(self) -> dict[str, Any]:
        return {"law": self.name, "values": self.values, "known": self.known}


def outside(law: Law, cells: Intervals) -> NDArray[np.bool_]:
    """Tell which cells a law can never give."""
    x = cells.upper
    bad = x <= law.least if law.discretisation == "continuous" else x < law.least
    bad |= cells.lower >= law.most
    return bad | (np.isfinite(x) & (x != np.floor(x))) if law.discrete else bad


class _OwnParameters(Adjustment):
    def __init__(
        self, margin: Invertible, cells: Intervals, discretisation: Discretisation
    ) -> None:
        self._margin = margin
        self._space = margin.space
        self._discretisation = discretisation
        self.cells = cells
        self.start = self._space.working(margin.values)
        self.box = self._space.lower, self._space.upper

    def rows(self, cells: Intervals, point: Floats) -> tuple[Floats, Intervals]:
        return self._margin.rows(cells, self._space.natural(point))

    def cells_at(self, log_odds: Intervals, point: Floats) -> Intervals:
        x = self._margin.inverse(log_odds.at(), self._space.natural(point))
        return self._discretisation.cells(x)

    def take(self, rows: Any) -> Adjustment:
        other = copy.copy(self)
        other._margin = self._margin.take(rows)
        return other

    def marginal(self, point: Floats, influence: Floats | None = None) -> Marginal:
        return self._margin.influenced(frozen(self._space.natural(point)), influence)
