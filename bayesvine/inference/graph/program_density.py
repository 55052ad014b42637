"""The posterior density of a vine's model, for which no graph is compiled.

PyTensor would compile the graph again for each mix of families, though all that is costly in it is
programs. Here the prior is a few arrays and the maps from tau are a program, as the likelihood is.
"""

from __future__ import annotations

from typing import NamedTuple, Self, cast

import numpy as np
import pymc as pm
from scipy import special

from ...likelihood.rows import Total
from ...multivariate.priors.prior import NUMPY, ParameterPrior, Prior, Values, Variable
from ...support.arrays import Floats
from ...vines.coordinates import TauCoordinates
from .density import Density, Start


class _Terms(NamedTuple):
    """The prior of each free variable x, whose coordinate is v.

    Attributes
    ----------
    lower, width, logit, bounded
        v is lower + width * sigmoid(x) for a logit, else lower + exp(x) if bounded, and else x.
    rise, fall, rate, precision, mean
        But for a constant, the log-density of x is
        rise * x - fall * softplus(x) - rate * exp(x) - precision * (v - mean)**2 / 2.
    standard
        Whether PyMC's variable is the sigmoid or the exponential itself, and not v.
    """

    lower: Floats
    width: Floats
    rise: Floats
    fall: Floats
    rate: Floats
    precision: Floats
    mean: Floats
    logit: np.ndarray
    bounded: np.ndarray
    standard: np.ndarray


def _terms(variable: Variable) -> Floats | None:
    """Return a row for each field of `_Terms`, if the variable's law has that form."""
    law, ends = variable.law, variable.law.domain
    logit, bounded = ends.ends == 2, bool(np.isfinite(ends.lower).all())
    if variable.source is not None or (ends.ends and not bounded):
        return None
    if law.terms is None and law.quadratic is None:
        return None
    scale = ends.lower if bounded else 0, ends.upper - ends.lower if logit else 1
    fields = *scale, *(law.terms or (bounded, 2 * logit, 0)), *(law.quadratic or (0, 0))
    flags = logit, bounded, law.standard
    return np.array([np.broadcast_to(x, variable.shape) for x in (*fields, *flags)], float)


class ProgramDensity(Density):
    """A vine with fixed margins, whose coordinates and coefficients each have their own law."""

    quick_values = True

    def __init__(
        self,
        model: pm.Model,
        prior: ParameterPrior,
        coefficients: Prior | None,
        loglik: Total,
        t: _Terms,
    ) -> None:
        self.model, self._loglik, self._terms = model, loglik, t
        self._tau_map, self._coefficients = cast(TauCoordinates, prior.bijector), coefficients
        whole = Prior(
            prior.variables + (coefficients.variables if coefficients else ()), prior.vector
        )
        self.slices, self.logits = list(whole.slices.values()), t.logit
        self._spans = {
            name: span for name, span in whole.slices.items() if name not in prior.slices
        }
        self.parametric = np.ones(whole.size, bool)
        self.names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        self._places = np.array([c.place for c in prior.coordinates])
        # Without the Jacobian, whose logarithm is x - 2 softplus(x) + log(width), or x, or 0.
        self._powers = [(t.rise - t.bounded, t.fall - 2 * t.logit), (t.rise, t.fall)]
        zero = np.zeros(whole.size)
        constant = whole.logpdf(zero)[0] - self._log_prior(zero, True)[0]
        self._constants = [constant - np.log(t.width[~t.standard]).sum(), constant]

    @classmethod
    def of(
        cls, model: pm.Model, prior: ParameterPrior, coefficients: Prior | None, loglik: Total
    ) -> Self | None:
        """Return the density of a model that has these priors and this likelihood, if it can."""
        if not isinstance(prior.bijector, TauCoordinates) or (
            coefficients and not coefficients.pullback
        ):
            return None
        variables = prior.variables + (coefficients.variables if coefficients else ())
        terms = [own for own in map(_terms, variables) if own is not None]
        if len(terms) < len(variables) or any(c.place is None for c in prior.coordinates):
            return None
        fields = np.hstack(terms)
        return cls(model, prior, coefficients, loglik, _Terms(*fields[:-3], *(fields[-3:] > 0)))

    def point(self, start: Start) -> Floats:
        t, values = self._terms, np.concatenate([start[rv.name] for rv in self.model.free_RVs])
        units = np.where(t.standard, values, (values - t.lower) / t.width)
        return np.log(units, units.copy(), where=t.bounded) - np.log1p(-units * t.logit)

    def _units(self, x: Floats) -> Floats:
        t = self._terms
        return np.where(
            t.logit, special.expit(x), np.where(t.bounded, np.exp(np.minimum(x, 700)), x)
        )

    def _log_prior(self, x: Floats, jacobian: bool) -> tuple[float, Floats, Floats, Floats]:
        """Return it less its constant, its gradient, the coordinates, and their slopes."""
        t, (rise, fall), units = self._terms, self._powers[jacobian], self._units(x)
        values = t.lower + t.width * units
        slopes = np.where(t.bounded, t.width * units * (1 - units * t.logit), 1)
        pull = t.precision * (gaps := np.minimum(values - t.mean, 1e100))
        total = rise @ x - fall @ np.logaddexp(0, x) - t.rate @ units - 0.5 * (pull @ gaps)
        gradient = rise - (fall + t.rate) * units - pull * np.minimum(slopes, 1e100)
        return float(total), gradient, values, slopes

    def _own(self, values: Floats) -> Values:
        """Return the variables of the coefficients' prior."""
        return {name: values[..., span] for name, span in self._spans.items()}

    def __call__(self, point: Floats, jacobian: bool = True) -> tuple[float, Floats]:
        total, gradient, values, slopes = self._log_prior(point, jacobian)
        theta, pullback = self._tau_map.linearised(values[self._places])
        by_value, count, prior = np.empty(len(point)), len(theta), self._coefficients
        if prior is not None:
            theta = np.concatenate([theta, prior.vector(own := self._own(values), NUMPY)])
        loglik, by_theta = self._loglik(theta)
        by_value[self._places] = pullback(by_theta[:count])
        with np.errstate(invalid="ignore", over="ignore"):  # far out, it is NaN and is rejected
            if prior is not None and prior.pullback is not None:
                for name, slope in prior.pullback(own, by_theta[count:]).items():
                    by_value[self._spans[name]] = slope
            return total + float(self._constants[jacobian]) + loglik, gradient + by_value * slopes

    def value(self, point: Floats) -> float:
        total, _, values, _ = self._log_prior(point, True)
        theta = np.concatenate(self._vectors(values))
        return total + float(self._constants[True]) + self._loglik.value(theta)

    def _vectors(self, values: Floats) -> list[Floats]:
        """Return the copula's parameters, and any coefficients."""
        vectors = [self._tau_map.parameters(values[..., self._places])]
        if self._coefficients is not None:
            vectors.append(self._coefficients.vector(self._own(values), NUMPY))
        return vectors

    def expand(self, point: Floats) -> list[Floats]:
        return self.expand_rows(point)

    def expand_rows(self, points: Floats) -> list[Floats]:
        t, units = self._terms, self._units(points)
        values = t.lower + t.width * units
        vectors, variables = self._vectors(values), np.where(t.standard, units, values)
        named = (variables[..., span] for span in self.slices)
        return [np.concatenate(vectors, axis=-1), *named, *vectors]
