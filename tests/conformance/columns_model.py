"""The invariants of a model's likelihood and prior, and of what a fit says about itself."""

import numpy as np
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.fits.posterior import run_of
from bayesvine.support.arviz_compat import groups_of, pointwise_elpd
from tests.conformance.rows import quickly
from tests.helpers import compiled_of, differences
from tests.priors.agreement import check_prior_agrees


def prior_support(case):
    """Draws lie inside the prior's support, and an estimate on its edge is marked as such."""
    fit, bounded = case.fit, case.name.startswith("bounded_")
    if case.estimate:
        table = fit.summary()
        assert (table["se"].isna() >= table["boundary"]).all()
        inside = table[table["se"].notna()]
        assert (inside["lower"] <= inside["estimate"]).all()
        assert (inside["estimate"] <= inside["upper"]).all()
        assert table["boundary"].any() == any(
            "no standard error or interval" in text for text in fit.warnings
        )
        assert not bounded or table["boundary"].iloc[0]
        return
    assert fit.calibrated == bool(case.models[0].calibrations and fit.method != "prior")
    draws = fit.draws.to_numpy()[:, : len(fit.copula.parameters)]
    assert np.isfinite(
        [fit.copula.with_parameters(row).logpdf([0.5] * fit.copula.dim) for row in draws]
    ).all()
    if bounded:
        tau = 2 / np.pi * np.arcsin(draws[:, 0])
        assert 0.1 <= tau.min() <= tau.max() <= 0.58


def likelihood(case):
    """The NumPy and the PyMC likelihood agree, with their gradients."""
    compiled = compiled_of(case.model)
    model, loglik = compiled.model, compiled.own.likelihood
    space = model.space
    point = space.working(model.start[: model.size])
    point = np.clip(point, space.lower + 0.01, space.upper - 0.01)

    def by_numpy(point):
        return model.pointwise(model.completed(space.natural(point))).sum()

    # The graph may hold a constant more: the density of the log-odds that it observes.
    other = np.clip(point + 0.005, space.lower, space.upper)
    (value, gradient), (moved, _) = map(space.objective(loglik), (point, other))
    assert moved - value == pytest.approx(by_numpy(other) - by_numpy(point), abs=1e-9)
    np.testing.assert_allclose(gradient, differences(by_numpy, point, 1e-5), 1e-4, 1e-4)
    used = np.hstack(space.objective(compiled.likelihood())(point))
    np.testing.assert_allclose(used, np.r_[value, gradient], 1e-8, 1e-7)


def prior(case):
    """The NumPy and the PyMC prior agree, with their gradients."""
    assert check_prior_agrees(case.model)


def criteria(case):
    """The criteria follow from the log-likelihood, and leaving a row out does not favour it."""
    fit, model = case.fit, case.models[0]
    assert fit.nobs == case.row.rows - model.dependence.lags
    count = fit.aic / 2 + fit.loglik
    assert fit.bic == pytest.approx(np.log(model.case_weights.sum()) * count - 2 * fit.loglik)
    alone = bv.average({"only": fit}, {"only": 1.0})
    assert (alone.aic, alone.bic) == pytest.approx((fit.aic, fit.bic), rel=1e-9)
    assert 0 <= fit.integration_error < 0.5
    if isinstance(fit, bv.Posterior) and fit.method != "prior":
        with quickly():
            result = fit.loo()
        raw = fit.idata["posterior"]["theta"].to_numpy()
        assert raw.shape[0] * raw.shape[1] == len(fit.draws)
        assert (fit.pareto_k is None) == (fit.method != "laplace")
        assert not (fit.converged and fit.divergences)
        terms = [model.pointwise(row) for row in model.completed(run_of(fit).flat)]
        inside = special.logsumexp(terms, axis=0, b=1 / len(terms)).sum()
        assert inside - 3 * count < pointwise_elpd(result).sum() < inside


def arviz(case):
    """ArviZ's groups have the fit's draws, the rows as they were given, and tables like them."""
    fit = case.fit
    with quickly():
        groups = groups_of(fit.to_arviz(draws=3))
    name, lags = "prior" if fit.method == "prior" else "posterior", case.models[0].dependence.lags
    first = [x.item(0) for x in groups[name].values()]
    if len(case.parts) == 1:
        assert first[: fit.draws.shape[1]] == fit.draws.iloc[0].tolist()
    seen = case.numbers(case.table[lags : case.row.rows])
    for column, values in seen.items():
        np.testing.assert_array_equal(groups["observed_data"][column], values)
        drawn = groups[f"{name}_predictive"][column]
        assert drawn.shape[1:] == (3, len(seen))
        assert values.quantile(0.1) <= drawn.median() <= values.quantile(0.9)
    if name == "posterior":
        assert np.isfinite(groups["log_likelihood"]["joint"]).all()
        assert all(np.isfinite(x).all() for x in groups.get("log_prior", {}).values())
