"""The posterior density of a vine's model, for which no graph is compiled.

PyTensor would compile the graph again for each mix of families, though all that is costly in it is
programs. Here the prior is a few arrays and the maps from tau are a program, as the likelihood is.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
from scipy import special

from ...compiler.assembler import Gradient
from ...compiler.program import Program
from ...multivariate.priors.prior import ParameterPrior, Variable
from ...support.arrays import Floats
from ...vines.coordinates import TauCoordinates
from .density import Density, Start

_NONE = np.empty(0)


class _Terms(NamedTuple):
    """The prior of each free variable x, whose coordinate is v.

    Attributes
    ----------
    lower, width, logit
        v is lower + width * sigmoid(x) for a logit, and otherwise lower + exp(x).
    rise, fall, rate, precision, mean
        But for a constant, the log-density of x is
        rise * x - fall * softplus(x) - rate * exp(x) - precision * (v - mean)**2 / 2.
    standard
        Whether PyMC's variable is the sigmoid or the exponential itself, and not v.
    """

    lower: Floats
    width: Floats
    logit: np.ndarray
    rise: Floats
    fall: Floats
    rate: Floats
    precision: Floats
    mean: Floats
    standard: np.ndarray


def _terms(variable: Variable) -> Floats | None:
    """Return a row for each field of `_Terms`, if the variable's law has that form."""
    law, ends = variable.law, variable.law.domain
    if variable.source is not None or not np.isfinite(ends.lower).all():
        return None
    logit = ends.ends == 2
    powers, square = law.terms or (1, 2 * logit, 0), law.quadratic
    if law.terms is None and square is None:
        return None
    fields = (
        ends.lower,
        ends.upper - ends.lower if logit else 1,
        logit,
        *powers,
        *(square or (0, 0)),
    )
    return np.array([np.broadcast_to(x, variable.shape) for x in (*fields, law.standard)], float)


class ProgramDensity(Density):
    """A vine on exact cells, each of whose coordinates has a prior of its own."""

    _z: Floats
    _weights: Floats
    _offset: float

    def __init__(
        self,
        model: pm.Model,
        prior: ParameterPrior,
        tau_map: TauCoordinates,
        loglik: Program,
        t: _Terms,
    ) -> None:
        self.model, self._tau_map, self._loglik, self._terms = model, tau_map, loglik, t
        loglik.order(Gradient.PARAMETERS)
        self.slices, self.logits = list(prior.slices.values()), t.logit
        self.parametric = np.ones(prior.size, bool)
        self.names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        self._places = np.array([c.place for c in prior.coordinates])
        self._sources = self._places[tau_map.sources]
        # Without the Jacobian, whose logarithm is x - 2 softplus(x) + log(width), or x.
        self._powers = [(t.rise - 1, t.fall - 2 * t.logit), (t.rise, t.fall)]
        zero = np.zeros(prior.size)
        constant = prior.logpdf(zero)[0] - self._log_prior(zero, True)[0]
        self._constants = [constant - np.log(t.width[~t.standard]).sum(), constant]

    @classmethod
    def of(cls, model: pm.Model, prior: ParameterPrior, loglik: Program) -> Self | None:
        """Return the density of a model that has this prior and this likelihood, if it can."""
        tau_map, terms = prior.bijector, [_terms(variable) for variable in prior.variables]
        if not isinstance(tau_map, TauCoordinates) or any(own is None for own in terms):
            return None
        if any(c.place is None for c in prior.coordinates):
            return None
        t = _Terms(*np.hstack(terms))  # type: ignore[arg-type]
        return cls(
            model, prior, tau_map, loglik, t._replace(logit=t.logit > 0, standard=t.standard > 0)
        )

    def on(self, data: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        z = data["x_data"] if "x_data" in data else special.logit(data["u_data"])
        other._z, other._weights = z, np.array(data.get("weights", np.ones(len(z))))
        # A model that observes log-odds has their logistic density too.
        logistic = special.log_expit(z) + special.log_expit(-z)
        other._offset = other._weights @ logistic.sum(axis=1) if "x_data" in data else 0.0
        return other

    def point(self, start: Start) -> Floats:
        t, values = self._terms, np.concatenate([start[name] for name in self.names[:-1]])
        units = np.where(t.standard, values, (values - t.lower) / t.width)
        return np.log(units) - np.log1p(-units * t.logit)

    def _units(self, x: Floats) -> Floats:
        return np.where(self._terms.logit, special.expit(x), np.exp(np.minimum(x, 700)))

    def _log_prior(self, x: Floats, jacobian: bool) -> tuple[float, Floats, Floats, Floats]:
        """Return it less its constant, its gradient, the coordinates, and their slopes."""
        t, (rise, fall), units = self._terms, self._powers[jacobian], self._units(x)
        values, slopes = t.lower + t.width * units, t.width * units * (1 - units * t.logit)
        pull = t.precision * (gaps := np.minimum(values - t.mean, 1e100))
        total = rise @ x - fall @ np.logaddexp(0, x) - t.rate @ units - 0.5 * (pull @ gaps)
        gradient = rise - (fall + t.rate) * units - pull * np.minimum(slopes, 1e100)
        return float(total), gradient, values, slopes

    def __call__(self, point: Floats, jacobian: bool = True) -> tuple[float, Floats]:
        total, gradient, values, slopes = self._log_prior(point, jacobian)
        tau_map, weights = self._tau_map, self._weights
        columns = values[self._sources] * tau_map.signs
        seeds = np.zeros((len(columns), tau_map.program.outputs))
        theta = tau_map.program.run(columns, _NONE, seeds[:, :0], Gradient.NONE)[0].ravel()[
            tau_map.places
        ]
        terms, seeds.flat[tau_map.places] = self._loglik.run(
            self._z, theta, weights[:, None], Gradient.PARAMETERS
        )
        by_column = tau_map.program.run(columns, _NONE, seeds, Gradient.ALL)[0][:, seeds.shape[1] :]
        by_value = np.bincount(
            self._sources.ravel(), (by_column * tau_map.signs).ravel(), len(point)
        )
        with np.errstate(invalid="ignore", over="ignore"):  # far out, it is NaN and is rejected
            total += float(self._constants[jacobian] + self._offset + weights @ terms[:, 0])
            return total, gradient + by_value * slopes

    def expand(self, point: Floats) -> list[Floats]:
        return self.expand_rows(point)

    def expand_rows(self, points: Floats) -> list[Floats]:
        t, units = self._terms, self._units(points)
        values = t.lower + t.width * units
        theta = self._tau_map.parameters(values[..., self._places])
        variables = np.where(t.standard, units, values)
        return [theta, *(variables[..., span] for span in self.slices), theta]
