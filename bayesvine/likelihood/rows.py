"""The copula's term of the likelihood for each row, whose cells may be intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..compiler.assembler import Gradient
from ..compiler.program import Program
from ..compiler.scales import Scale
from ..margins.base import Marginal
from ..margins.steps import steps_of
from ..multivariate.cells.integral import TOLERANCE, Integral
from ..multivariate.cells.nodes import Integrand
from ..multivariate.spec import CopulaSpec
from ..numerics.intervals import Intervals
from ..numerics.random import uniforms
from ..support.arrays import Floats
from ..support.display import counted
from .margins import ObservedRows
from .processes.base import Dependence

_FINER = 4  # than the likelihood's own quadrature, for the one that checks it
_POINTS = 64  # for each row, in format 1
_LATENT_COST = 8  # how many times more gradients NUTS needs with latent values
_SLOW = 1e5  # nodes times parameters, at which a gradient takes several milliseconds


class Total(NamedTuple):
    """A log-likelihood, from what gives its rows' terms: alone, and with the sum's gradient."""

    terms: Callable[[Floats], Floats]
    sloped: Callable[[Floats], tuple[Floats, Floats]]
    weights: Floats
    offset: float = 0.0

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        with np.errstate(invalid="ignore", over="ignore"):  # far out, it is NaN and is rejected
            terms, gradient = self.sloped(theta)
            return float(terms @ self.weights) + self.offset, gradient

    def value(self, theta: Floats) -> float:
        """Return it without its gradient, in under half the time."""
        with np.errstate(invalid="ignore", over="ignore"):
            return float(self.terms(theta) @ self.weights) + self.offset


class RowLikelihood:
    """Rows whose cells are all exact: the term is the copula's log-density.

    Attributes
    ----------
    whole_steps
        Whether the copula is conditioned on the whole steps of discrete values, and not on latent
        values inside them.
    """

    def __init__(
        self, spec: CopulaSpec, dependence: Dependence, rows: ObservedRows, theta: Floats
    ) -> None:
        self.spec, self._dependence = dependence.joining(spec.likelihood), dependence
        self._rows, self._margins, self._theta = rows, rows.margins, theta
        self.whole_steps = rows.margins.whole_steps(spec)

    @property
    def _program(self) -> Program:
        return self.spec.logpdf_program(Scale.LOGIT)

    @property
    def integral(self) -> Integral | None:
        """The quadrature over interval cells, if there are any."""
        return None

    def integrand(self, marginals: Sequence[Marginal], ends: Intervals, theta: Floats) -> Integrand:
        """Return what must be integrated, under these margins."""
        margins = self._margins
        hidden = self._rows.hidden if self.whole_steps else ~self._rows.cells.exact

        def steps(j: int) -> Intervals:
            return steps_of(marginals[j], margins.discretisations[j])

        whole = margins.stepped if self.whole_steps else ()
        return Integrand.over(self.spec, ends, hidden, theta, whole, steps)

    def pointwise(self, log_odds: Intervals, theta: Floats) -> Floats:
        """Return each row's term."""
        return self._program(self._dependence.inputs(log_odds.upper), theta)[:, 0]

    def under_each(self, log_odds: Intervals, thetas: Floats) -> Floats:
        """Return the rows' terms under each of some vectors of parameters."""
        return self._program.each(self._dependence.inputs(log_odds.upper), thetas)[..., 0]

    def slopes(
        self, log_odds: Intervals, theta: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return each row's term, and the slopes of their weighted sum in the cells' two ends."""
        inputs = self._dependence.inputs(log_odds.upper)
        terms, slopes, _ = self._program.pullback(inputs, theta, weights[:, None], Gradient.ALL)
        upper = np.array(self._dependence.pull(slopes))
        return terms[:, 0], np.zeros_like(upper), upper

    def total(self, log_odds: Intervals, weights: Floats) -> Total:
        """Return the terms' weighted sum as a function of parameters that all rows share."""
        program, inputs = self._program, np.asfortranarray(self._dependence.inputs(log_odds.upper))
        seeds = np.array(weights, float)[:, None]
        program.order(Gradient.PARAMETERS)

        def sloped(theta: Floats) -> tuple[Floats, Floats]:
            terms, _, gradient = program.pullback(inputs, theta, seeds)
            return terms[:, 0], gradient

        return Total(lambda theta: program(inputs, theta)[:, 0], sloped, weights)

    def error(
        self, marginals: Sequence[Marginal], log_odds: Intervals, theta: Floats, weights: Floats
    ) -> float:
        """Estimate the error of the weighted sum of the terms, under these margins."""
        return 0.0

    @property
    def quicker_latent(self) -> bool:
        """Whether NUTS does better to sample the hidden values than to sum over their nodes."""
        return False

    def notes(self, error: float) -> list[str]:
        """Say which model the terms are of, if that is not plain."""
        return []

    def warnings(self, error: float) -> list[str]:
        """Say if an `error` is large enough to mislead."""
        return []


class IntervalRows(RowLikelihood):
    """Rows with discrete, censored or missing cells.

    The term is the logarithm of the copula's mean density over the row's cells.
    """

    @cached_property
    def integral(self) -> Integral:
        """The quadrature, which is placed by the first estimates."""
        integrand = self.integrand(self._margins.marginals, self._rows.log_odds, self._theta)
        return Integral(
            integrand, shared=self._theta.ndim == 1 and not self._margins.covariate_names
        )

    def pointwise(self, log_odds: Intervals, theta: Floats) -> Floats:
        return self.integral.pointwise(log_odds, theta)

    def slopes(
        self, log_odds: Intervals, theta: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        terms, slopes, _ = self.integral.pullback(log_odds, theta, weights, Gradient.ALL)
        assert slopes is not None
        return terms, slopes.lower, slopes.upper

    def under_each(self, log_odds: Intervals, thetas: Floats) -> Floats:
        return np.array([self.pointwise(log_odds, theta) for theta in thetas])

    def total(self, log_odds: Intervals, weights: Floats) -> Total:
        integral = self.integral

        def sloped(theta: Floats) -> tuple[Floats, Floats]:
            terms, _, gradient = integral.pullback(log_odds, theta, weights, Gradient.PARAMETERS)
            return terms, gradient

        return Total(partial(integral.pointwise, log_odds), sloped, weights)

    def error(
        self, marginals: Sequence[Marginal], log_odds: Intervals, theta: Floats, weights: Floats
    ) -> float:
        own = self.integral
        if not own.integrand.open.any():
            return 0.0
        finer = Integral(self.integrand(marginals, log_odds, theta), theta.ndim == 1, _FINER)
        gaps = weights * (own.pointwise(log_odds, theta) - finer.pointwise(log_odds, theta))
        # The errors of distinct rows are independent, and their sum may be small by luck.
        return float(max(abs(gaps.sum()), np.linalg.norm(np.bincount(own.runs, gaps))))

    @property
    def quicker_latent(self) -> bool:
        if self.whole_steps and self._margins.stepped:
            return False  # a latent value that jumps from step to step has no gradient
        nodes = len(self.integral.nodes.rows)
        return (
            nodes > _LATENT_COST * len(self.integral.runs)
            and nodes * self.spec.effective_parameters > _SLOW
        )

    @property
    def _sampled(self) -> int:
        return self.integral.sampled

    def notes(self, error: float) -> list[str]:
        notes = []
        if self._margins.stepped and self.spec.dim > 2:
            notes.append(
                "Discrete values enter as whole steps, by the pair-copula construction."
                if self.whole_steps
                else "Discrete values are steps of latent variables that have this copula."
            )
        if self._sampled:
            notes.append(
                f"The likelihood of {counted(self._sampled, 'row')} is a numerical "
                f"integral. The error of the log-likelihood is about {error:.2g}."
            )
        return notes

    def warnings(self, error: float) -> list[str]:
        if error <= max(0.5, 10 * TOLERANCE * self._sampled**0.5):
            return []
        remedy = "Leave out the rows or columns with the most such cells"
        if self._margins.stepped and not self.whole_steps:
            remedy = "Use a vine, which needs no integral for discrete cells"
        return [
            f"The log-likelihood is uncertain by about {error:.2g}: its integrals over interval "
            f"cells have reached their limit of nodes. {remedy}."
        ]


class FormatOneRows(IntervalRows):
    """The rows of a posterior that was saved in format 1. It keeps the rule that scored it."""

    def pointwise(self, log_odds: Intervals, theta: Floats) -> Floats:
        terms = RowLikelihood.pointwise(self, log_odds, theta)
        rows, d = np.flatnonzero(~self._rows.cells.exact.all(axis=1)), self.spec.dim
        positions = special.logit(uniforms(_POINTS, d, seed=0, sobol=True))
        rows = np.repeat(rows, _POINTS)
        z = log_odds[rows].at(np.tile(positions, (len(rows) // _POINTS, 1)))
        found = self._program(z, theta[rows] if theta.ndim == 2 else theta)
        terms[rows[::_POINTS]] = special.logsumexp(found.reshape(-1, _POINTS), 1, 1 / _POINTS)
        return terms

    def error(
        self, marginals: Sequence[Marginal], log_odds: Intervals, theta: Floats, weights: Floats
    ) -> float:
        finer = Integral(self.integrand(marginals, log_odds, theta), theta.ndim == 1)
        return abs(
            float(weights @ (self.pointwise(log_odds, theta) - finer.pointwise(log_odds, theta)))
        )

    @property
    def _sampled(self) -> int:
        return int(np.sum(~self._rows.cells.exact.all(axis=1)))


def row_likelihood(
    spec: CopulaSpec, dependence: Dependence, rows: ObservedRows, theta: Floats
) -> RowLikelihood:
    """Choose the likelihood that serves the rows' cells, near the parameters ``theta``."""
    if rows.exact:
        return RowLikelihood(spec, dependence, rows, theta)
    return (FormatOneRows if rows.margins.latent else IntervalRows)(spec, dependence, rows, theta)
