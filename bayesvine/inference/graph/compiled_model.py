"""The PyMC model that a `Model` stands for, and the functions that are compiled from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ...distributions.notes import notes_of
from ...distributions.precision import double_precision
from ...likelihood.model_spec import ModelSpec
from ...likelihood.processes.prior import coefficient_prior
from ...multivariate.priors.prior import ParameterPrior
from ...numerics.optimise import Objective
from ...ops.program import Tensor, as_tensor
from ...priors.coefficients import row_parameters
from ...priors.margins import stated_priors
from ...priors.reading import margin_options, parameter_prior, prior_options
from ...priors.translation import to_pymc
from ...priors.vines import add_parameters
from ...support.arrays import Floats
from .density import Density
from .objective import Function, GraphDensity, Likelihood, joined
from .observation import Observation, observation_of
from .program_density import ProgramDensity

Prior: TypeAlias = Callable[[Any], Any] | Mapping[str, Any] | str | None
# Up to so many evaluations, a graph is interpreted in less time than it takes to compile.
_INTERPRETED = 8000


class Graph:
    """A PyMC model.

    Attributes
    ----------
    prior
        That of the copula's parameters, whose variables come first. None if it is a function.
    parameters
        The tensors that hold the parameters that a fit reports.
    loglik
        The log-likelihood, as a function of those.
    likelihood_terms
        The potentials that are no part of the prior.
    """

    prior: ParameterPrior | None = None

    def __init__(self, observation: Observation, prior: Prior) -> None:
        model = self._model = observation.model
        coords = {"variable": [str(v) for v in model.copula.variables]}
        # Without model=None it would become part of any model that the user has open.
        with double_precision(), pm.Model(coords=coords, model=None) as self.pymc:
            theta = self._theta(prior)
            self._prior_terms = [*self.pymc.free_RVs, *self.pymc.potentials]
            by_row, coefficients = theta, []
            if (own := coefficient_prior(model.dependence)) is not None:
                coefficients.append(to_pymc(own))
                by_row = row_parameters(model.dependence, theta, *coefficients)
            earlier = len(self.pymc.potentials)
            self.loglik = observation.add(by_row, stated_priors(margin_options(prior), model))
            self.likelihood_terms = self.pymc.potentials[earlier:]
        tensors = [theta, *coefficients, *observation.parameters]
        self.parameters = [tensor for tensor in tensors if tensor.type.shape[0]]
        self._built = len(self.pymc.named_vars)

    @property
    def as_built(self) -> bool:
        """Whether the user has added nothing to the model."""
        return len(self.pymc.named_vars) == self._built

    def start(self, model: ModelSpec) -> dict[str, Floats]:
        """Return values of the variables behind bayesvine's priors, near the first estimates."""
        start: dict[str, Floats] = {}
        for function in notes_of(self.pymc).starts:
            start |= function(model.copula.parameters)
        return start

    def signature(self) -> list[float]:
        """Return the prior's density and the copula's parameters at a few fixed points."""
        model, found = self.pymc, []
        with double_precision():
            theta = model.replace_rvs_by_values([joined(self.parameters[:1])])
            function = Function(
                model.value_vars, [model.logp(self._prior_terms), *theta], native=False
            )
            shapes = [value.shape for value in model.initial_point(0).values()]
        for x in -0.7, 0.1, 0.9:
            found += function(*(np.full(shape, x) for shape in shapes))
        return np.nan_to_num(np.hstack(found)).tolist()

    def _theta(self, prior: Prior) -> Tensor:
        copula, count = self._model.copula, len(self._model.copula.parameters)
        if (options := prior_options(prior)) is not None:
            self.prior = parameter_prior(copula, **options)
            return add_parameters(self.prior, copula)
        theta = prior(copula) if callable(prior) else None
        if not isinstance(theta, Variable | list | tuple):
            raise TypeError(
                "prior must be 'shrinkage', a mapping, or a function that takes the copula, adds "
                "variables to the model, and returns the vector of parameters."
            )
        theta = pt.atleast_1d(as_tensor(theta))
        if theta.ndim != 1 or theta.type.shape[0] not in (None, count):
            raise ValueError(
                f"The prior returned shape {theta.type.shape}, but must return one vector of "
                f"{count} parameters. For parameters that vary by row, use varying=."
            )
        return pt.specify_shape(theta, count) * np.ones(count)  # a node of its own, to be replaced


class Functions:
    """A graph's likelihood and posterior density, each compiled when it is first used."""

    def __init__(self, observation: Observation, prior: Prior) -> None:
        self._observation, self._prior = observation, prior
        self._densities: dict[bool, GraphDensity] = {}

    @cached_property
    def graph(self) -> Graph:
        """The PyMC model."""
        return Graph(self._observation, self._prior)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood and its gradient."""
        with double_precision():
            return Likelihood(self.graph.loglik, self.graph.parameters)

    def density(self, native: bool) -> GraphDensity:
        """Return the log-density of the posterior and its gradient, compiled or interpreted."""
        if native not in self._densities:
            graph, start = self.graph, self.graph.start(self._observation.model)
            with double_precision():
                self._densities[native] = GraphDensity(graph.pymc, graph.parameters, start, native)
        return self._densities[native]

    def serves(self, other: Observation) -> bool:
        """Tell whether other data can take the place of the graph's own."""
        return bool(other.shared) and other.shared.keys() == self._observation.shared.keys()


class CompiledModel:
    """One table's model, on functions that may have been compiled for another table.

    Attributes
    ----------
    own, functions
        The functions of this table's own graph, and those that are used.
    latent
        Whether the graph has a variable for each hidden value.
    """

    latent = False

    def __init__(self, model: ModelSpec, prior: Prior, earlier: Functions | None = None) -> None:
        self.model, self.prior, observation = model, prior, observation_of(model)
        self._observation = observation
        self.data, self.own = observation.shared, Functions(observation, prior)
        self.functions = earlier if earlier and earlier.serves(observation) else self.own

    @property
    def stated(self) -> ParameterPrior | None:
        """The prior of the copula's parameters, unless it is a function and so opaque."""
        return self.functions.graph.prior

    @property
    def funnel(self) -> bool:
        """Whether some variables set the spread of others."""
        return notes_of(self.functions.graph.pymc).hierarchical

    @cached_property
    def for_nuts(self) -> CompiledModel:
        """This model, or one of the same posterior that samples the hidden values too."""
        if (observation := observation_of(self.model).latent()) is None:
            return self
        other = CompiledModel(self.model, self.prior)
        other.own = other.functions = Functions(observation, self.prior)
        other.latent, other._observation = True, observation
        return other

    def likelihood(self) -> Objective:
        """Return the log-likelihood of this table."""
        if not self.model.size:
            return lambda values: (0.0, values)
        total = self._observation.total
        return self.functions.likelihood.on(self.data) if total is None else total.__call__

    def density(
        self, evaluations: float = math.inf, meanwhile: Callable[[], None] = lambda: None
    ) -> tuple[Density, Floats]:
        """Return this table's posterior density and a start, for about so many evaluations.

        ``meanwhile`` is done while other cores compile the likelihood's kernels.
        """
        graph, loglik = self.functions.graph, self._observation.total
        meanwhile()
        density: Density | None = None
        if graph.prior and loglik and graph.as_built:
            coefficients = coefficient_prior(self.model.dependence)
            density = ProgramDensity.of(graph.pymc, graph.prior, coefficients, loglik)
        density = density or self.functions.density(evaluations > _INTERPRETED).on(self.data)
        start = density.point(graph.start(self.model))
        density(start)
        density.expand(start)
        return density, start

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledModel, (self.model, self.prior)
