"""Checks of any model's prior: that NumPy and PyMC agree on it, and what it allows."""

import numpy as np
import pytensor.tensor as pt

from bayesvine.distributions.precision import double_precision
from bayesvine.inference.graph.objective import Function
from bayesvine.likelihood.processes.prior import coefficient_prior
from tests.helpers import compiled_of

_SLACK = 1e-9  # for the round trip from tau to the parameters


def check_prior_agrees(model):
    """Assert that the stated prior has PyMC's density, gradient and parameters at a few points.

    Return False if there is no statement. The priors of joint margins are no part of it.
    """
    compiled = compiled_of(model)
    graph, model_spec = compiled.own.graph, compiled.model
    if graph.prior is None:
        return False
    priors = [p for p in (graph.prior, coefficient_prior(model_spec.dependence)) if p and p.size]
    if not priors:
        return False
    own = graph.pymc
    rvs = [own[variable.name] for prior in priors for variable in prior.variables]
    assert rvs == own.free_RVs[: len(rvs)]  # positions in a sampler's point rest on this
    inputs = [own.rvs_to_values[rv] for rv in rvs]
    with double_precision():
        logp = own.logp(rvs)
        vector = own.replace_rvs_by_values([pt.concatenate(graph.parameters[: len(priors)])])
        function = Function(inputs, [logp, *vector, *pt.grad(logp, inputs)], native=False)
    rng = np.random.default_rng(0)
    for _ in range(3):
        points = [_point(prior, rng) for prior in priors]
        value, vector, *gradients = function(
            *(
                x[prior.slices[v.name]].reshape([-1] * len(v.shape))
                for prior, x in zip(priors, points, strict=True)
                for v in prior.variables
            )
        )
        pairs = list(zip(priors, points, strict=True))
        values, slopes = zip(*(prior.logpdf(x) for prior, x in pairs), strict=True)
        assert np.isfinite(value)
        close = {"rtol": 1e-6, "atol": 1e-7, "equal_nan": False}
        np.testing.assert_allclose(sum(values), value, **close)
        np.testing.assert_allclose(np.hstack(slopes), np.hstack(gradients), **close)
        np.testing.assert_allclose(np.hstack([prior.at(x) for prior, x in pairs]), vector, **close)
    return True


def _point(prior, rng):
    x = rng.normal(size=prior.size)
    for c in getattr(prior, "coordinates", ()):
        if c.law is not None:  # a user's variable may reach further than its support
            x[c.place] = c.law.domain.to_free(c.support.from_free(x[c.place]))
    return x


def inside_support(model, draws):
    """Tell which rows of a fit's parameters, as in ``posterior.draws``, the prior allows.

    Of a prior that is a function, only the parameters' own ranges can be checked.
    """
    compiled = compiled_of(model)
    model_spec, prior = compiled.model, compiled.stated
    draws = np.array(draws, float, ndmin=2)[:, : model_spec.size]
    low, high = np.reshape([p.bounds for p in model_spec.specification.values()], (-1, 2)).T
    inside = ((low <= draws) & (draws <= high)).all(axis=1)
    slices = model_spec.slices
    for bijector, part in (
        (model_spec.copula_spec.bijector, "theta"),
        (model_spec.dependence.bijector, "coefficients"),
    ):
        if bijector is not None:
            free = bijector.to_free(draws[:, slices[part]])
            low, high = np.array([p.bounds for p in bijector.free]).T
            inside &= ((low - _SLACK <= free) & (free <= high + _SLACK)).all(axis=1)
    if prior is not None and prior.coordinates:
        found = prior.bijector.coordinates(draws[:, slices["theta"]])
        for c, column in zip(prior.coordinates, found.T, strict=True):
            inside &= c.support.contains(column, _SLACK)
    return inside
