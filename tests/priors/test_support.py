"""Draws, estimates and intervals keep to what the prior allows."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.inference.graph import compiled_model
from bayesvine.inference.mcmc.surrogate_hmc import proposals
from tests.helpers import chain_error, short_run, within_error
from tests.priors.agreement import inside_support

P = bv.PairCopula
X = special.ndtri(P("gaussian", 0.6).simulate(80, seed=1))
STRONG = special.ndtri(P("gaussian", 0.8).simulate(80, seed=1))


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """Each prior has a graph of its own, which would take longer to compile than to sample."""
    monkeypatch.setattr(compiled_model, "_INTERPRETED", np.inf)


def tau_of(rho):
    return 2 / np.pi * np.arcsin(np.asarray(rho))


def uniform(lower, upper):
    return {"tau": pm.Uniform.dist(lower, upper)}


def own_uniform(copula):
    return pm.Uniform("rho", 0.2, 0.6)


@short_run
@pytest.mark.parametrize("method", ["hmc", "nuts", "laplace"])
def test_calibrated_draws_stay_inside(method):
    model = bv.Model(X, "gaussian", prior=uniform(0.1, 0.4))
    fit = model.sample(300, chains=2, seed=1, method=method)
    tau, raw = tau_of(fit.draws), fit.idata["posterior"]["theta_tau_1"].to_numpy().reshape(-1, 1)
    assert 0.1 < tau.min() < 0.39 < tau.max() < 0.4
    assert np.abs(tau - raw).mean() > 1e-3  # they have been moved


@short_run
def test_a_bound_far_from_the_draws_leaves_the_widening_alone():
    x = special.ndtri(P("gaussian", 0.9).simulate(3000, seed=1))
    flat = [uniform(0.5, 0.9), lambda copula: pm.Uniform("rho", 0.5, 0.99)]
    for prior in flat:
        draws = (
            bv.Model(x, "gaussian", prior=prior).sample(400, seed=1, method="hmc").draws.to_numpy()
        )
        # Under ranks the variance is (1 - rho**2)**2 / n, and 1 + rho**2 times that of raw draws.
        expected = (1 - draws.mean() ** 2) / 3000**0.5
        within_error(draws.std(), expected, np.hypot(chain_error(np.std, draws), 0.03 * expected))


@short_run
def test_each_edge_keeps_to_its_own_prior_with_lags_and_rotations():
    noise = np.random.default_rng(1).normal(size=(2, 121))
    series = noise[0, 1:] + 0.9 * noise[0, :-1]
    model = bv.Model(series, "gaussian", prior=uniform(0.1, 0.3), lags=1)
    assert tau_of(model.sample(300, chains=1, seed=1, method="hmc").draws).max() < 0.3

    pairs = [P("student", (0.6, 5)), P("bb1", (0.5, 1.4), 90), P("gaussian", 0.2)]
    vine = bv.Vine(bv.Structure.dvine(3), pairs)
    prior = {"tau": {(1, 2): pm.Uniform.dist(-0.4, -0.1)}, "nu": pm.Uniform.dist(4, 6)}
    model = bv.Model(vine.simulate(80, seed=1), vine, prior=prior)
    draws = model.sample(300, chains=1, seed=1, method="hmc").draws
    theta, delta = draws["1,2:theta"], draws["1,2:delta"]
    assert (1 - 2 / (delta * (theta + 2))).between(0.1, 0.4).all()
    assert draws["0,1:nu"].between(4, 6).all()
    assert inside_support(model, draws).all()


@short_run
def test_a_function_is_calibrated_inside_its_support():
    def walled(copula):
        rho = pm.Uniform("rho", -1, 1)
        pm.Potential("wall", pm.math.switch(rho < 0.6, 0, -np.inf))
        return rho

    for prior in own_uniform, walled:
        fit = bv.Model(X, "gaussian", prior=prior).sample(300, chains=1, seed=1)
        assert fit.calibrated
        assert 0.58 < fit.draws.max().item() < 0.6


@pytest.mark.parametrize(("family", "sign"), [("gaussian", 1), ("gumbel", -1)])
def test_the_draws_of_an_average_stay_inside(family, sign):
    prior = uniform(*sorted([0.3 * sign, 0.6 * sign]))
    fit = bv.Model(STRONG * [1, sign], family, prior=prior).average_vines(1)
    taus = [
        own.model.copula.with_parameters(theta).pairs[0, 1].tau * sign
        for own in mixture_of(fit).components
        for theta in own.values[::5, :1]
    ]
    assert 0.3 < min(taus) < 0.59 < max(taus) < 0.6
    assert fit.summary(0.999)[["lower", "upper"]].abs().max(axis=None) < 0.6


@short_run
@pytest.mark.parametrize(
    "prior",
    [lambda: uniform(0.3, 0.7), pytest.param(lambda: {"tau": (0.5, 0.1)}, marks=pytest.mark.study)],
)
def test_jumps_have_the_priors_target(prior, monkeypatch):
    pair = P("tawn", (0.5, 0.9, 4.0))
    model = bv.Model(u := pair.simulate(25, seed=1), pair, "uniform", prior())
    monkeypatch.setattr(proposals, "_RIDGE", np.inf)
    fit = model.sample(500, chains=2, seed=1, method="hmc")
    assert fit.idata["sample_stats"]["n_steps"].mean() > 2.2  # a jump costs one more gradient
    drawn = model.sample_prior(8000, seed=0)
    terms = model.copula.logpdf(
        np.tile(u, (8000, 1)), parameters=drawn.draws.to_numpy().repeat(25, 0)
    )
    weights = special.softmax(terms.reshape(-1, 25).sum(axis=1))
    tau, theirs = (
        own.to_numpy().ravel()
        for own in (fit.idata["posterior"]["theta_tau_1"], drawn.idata["prior"]["theta_tau_1"])
    )
    mean = weights @ theirs
    error = np.hypot(chain_error(np.mean, tau), np.linalg.norm(weights * (theirs - mean)))
    within_error(tau.mean(), mean, error)


@pytest.mark.parametrize(
    ("family", "prior", "marked"),
    [
        ("gaussian", lambda: uniform(0.1, 0.4), [True]),
        ("gaussian", lambda: uniform(0.8, 0.9), [True]),
        ("gaussian", lambda: own_uniform, [True]),
        ("gaussian", lambda: {"tau": pm.Truncated.dist(pm.Beta.dist(2, 2), upper=0.4)}, [True]),
        ("gaussian", lambda: {"tau": pm.Truncated.dist(pm.Normal.dist(0, 1), 0, 0.4)}, [True]),
        ("student", lambda: {"nu": pm.Uniform.dist(2.5, 3)}, [False, True]),
    ],
)
def test_a_map_on_the_priors_bound_says_so(family, prior, marked):
    with pytest.warns(bv.ConvergenceWarning, match="boundary of its range under the prior"):
        fit = bv.Model(STRONG, family, prior=prior()).map()
    table = fit.summary()
    assert table["boundary"].tolist() == marked
    assert table[["se", "lower", "upper"]].isna().all(axis=1).tolist() == marked
    assert fit.converged


@pytest.mark.parametrize("function", [False, True])
def test_a_maps_interval_ends_where_its_prior_does(function, tmp_path):
    free = bv.Model(X, "gaussian").map().summary().iloc[0]
    end = free["estimate"] + 0.1 * free["se"]
    prior = (lambda copula: pm.Uniform("rho", 0, end)) if function else uniform(0, tau_of(end))
    fit = bv.Model(X, "gaussian", prior=prior).map()
    fit.save(tmp_path / "fit.nc")
    for own in fit, bv.load(tmp_path / "fit.nc"):
        row = own.summary().iloc[0]
        assert not row["boundary"]
        assert row[["lower", "upper"]].tolist() == pytest.approx([free["lower"], end], abs=1e-3)
