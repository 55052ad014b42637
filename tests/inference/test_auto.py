"""Sampling until convergence, and the sampler that a surrogate guides."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import signal, special

import bayesvine as bv
from bayesvine.fits.diagnostics import diagnose
from bayesvine.fits.run import by_draw
from bayesvine.inference.mcmc.surrogate_hmc import chains, proposals
from bayesvine.vines.vine import vine_spec
from benchmarks.common import mixed_vine
from tests.helpers import chain_error, short_run, within_error

P = bv.PairCopula
VINE = bv.Vine(bv.Structure.dvine(3), [P("student", (0.5, 5)), P("clayton", 1, 90), P("frank", 1)])


@pytest.fixture(scope="module")
def model():
    return bv.Model(VINE.simulate(300, seed=1), VINE, "uniform")


def by_arviz(draws):
    return {
        "ess_bulk": az.ess(draws, method="bulk"),
        "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        "r_hat": az.rhat(draws),
    }


@pytest.mark.parametrize("shape", [(4, 301), (2, 20)])
def test_the_diagnostics_are_those_of_arviz(shape):
    noise = np.random.default_rng(0).normal(size=(*shape, 5))
    rates = -0.6, 0, 0.5, 0.9, 0.99
    x = np.stack([signal.lfilter([1], [1, -r], noise[..., k]) for k, r in enumerate(rates)], -1)
    x[:, 1::2, 2] = x[:, :-1:2, 2]  # as after rejections
    for name, theirs in by_arviz(by_draw(x, "parameter")).items():
        np.testing.assert_allclose(diagnose(x)[name], theirs["x"], rtol=1e-9)


def test_it_stops_once_arviz_calls_every_variable_converged(model):
    fit = model.sample("auto", seed=1)
    found = by_arviz(fit.idata["posterior"])
    for name in "theta", "theta_tau", "theta_nu_excess":
        assert found["r_hat"][name].max() < 1.01
        assert min(found["ess_bulk"][name].min(), found["ess_tail"][name].min()) > 400
    assert (fit.converged, fit.method, len(fit.draws) < 2500) == (True, "hmc", True)
    np.testing.assert_allclose(fit.summary()["ess_tail"], found["ess_tail"]["theta"])
    assert fit.draws.equals(model.sample("auto", seed=1, threads=2).draws)


@pytest.mark.parametrize("budget", [{"max_draws": 30}, {"max_seconds": 1e-6}], ids=str)
def test_a_budget_stops_it_and_is_named(model, budget, tmp_path):
    with pytest.warns(bv.ConvergenceWarning) as heard:
        fit = model.sample("auto", chains=2, seed=1, **budget)
    assert f"its budget, {next(iter(budget))}=" in str(heard[-1].message)
    assert len(fit.draws) <= 100
    fit.save(tmp_path / "fit.nc")
    assert not bv.load(tmp_path / "fit.nc").converged


@pytest.mark.parametrize("asked", [{"method": "nuts"}, {"target_accept": 0.9}], ids=str)
def test_nuts_can_be_asked_for(model, asked):
    fit = model.sample("auto", seed=1, **asked)
    assert (fit.converged, fit.method) == (True, "nuts")


def test_nuts_takes_over_from_a_surrogate_that_cannot_be_tuned(model, monkeypatch):
    monkeypatch.setattr(chains, "_MOST_KICKS", 1)
    assert model.sample("auto", seed=1).method == "nuts"


def test_arguments_that_cannot_hold(model):
    with pytest.raises(ValueError, match="Choose from: auto"):
        model.sample("many")
    with pytest.raises(ValueError, match="no chains"):
        model.sample("auto", method="laplace")
    with pytest.warns(bv.DataWarning, match="max_draws has no effect"):
        model.sample(500, seed=1, method="hmc", max_draws=100)


@short_run
def test_a_limit_that_has_no_effect_does_not_cut_a_fixed_run(model):
    with pytest.warns(bv.DataWarning, match="max_seconds has no effect"):
        fit = model.sample(120, seed=1, method="hmc", max_seconds=1e-6)
    assert fit.draws.equals(model.sample(120, seed=1, method="hmc").draws)


def agree(fit, values, weights):
    """Check a posterior's medians and tails against weighted draws from the prior."""
    for (_, own), column in zip(fit.draws.items(), values.T, strict=True):
        for share in 0.1, 0.5, 0.9:
            limit = np.quantile(column, share, weights=weights, method="inverted_cdf")
            theirs = np.sqrt(np.sum((weights * ((column <= limit) - share)) ** 2))
            below = (own <= limit).to_numpy(float)
            within_error(below.mean(), share, np.hypot(chain_error(np.mean, below), theirs))


def by_importance(model, u, draws=30_000):
    """Weigh draws from the default prior, as the manual states it, by their likelihood."""
    rng, parts = np.random.default_rng(0), []
    for rotated in vine_spec(model.copula).wiring.rotated_families:
        if not rotated.independent:
            family, tau = rotated.family, rng.uniform(*rotated.tau_range, draws)
            shapes = [
                2 + rng.gamma(2, 10, draws) if shape.prior == "nu" else rng.beta(2, 2, draws)
                for shape in family.shapes
            ]
            parts.append(family.parameters_at(rotated.direction * tau, *shapes))
    values = np.hstack(parts)
    terms = [model.copula.logpdf(np.tile(row, (draws, 1)), parameters=values) for row in u]
    return values, special.softmax(np.sum(terms, axis=0))


@pytest.fixture(scope="module")
def few_rows():
    """A model of five families, and its exact posterior as weighted draws from the prior."""
    vine = mixed_vine()
    model = bv.Model(u := vine.simulate(8, seed=2), vine, "uniform")
    return model, by_importance(model, u, 150_000)


@short_run
@pytest.mark.parametrize("method", ["nuts", "hmc"])
def test_the_samplers_give_the_exact_posterior(few_rows, method):
    model, exact = few_rows
    agree(model.sample(1000, seed=1, method=method), *exact)


@short_run
@pytest.mark.parametrize("kicked", [True, False])
def test_a_wrong_surrogate_leaves_the_posterior_right(model, monkeypatch, kicked):
    def warm_up(self, *arguments, tune=chains.SurrogateChains.warm_up):
        tuned = tune(self, *arguments)
        self.transition = replace(self.transition, kicks=self.transition.kicks * kicked)
        return tuned

    monkeypatch.setattr(chains.SurrogateChains, "warm_up", warm_up)

    def shifted(*arguments, fit=chains.fit_surrogate):
        right = fit(*arguments)
        return right._replace(linear=right.linear + 0.7, curvature=1.5 * right.curvature)

    monkeypatch.setattr(chains, "fit_surrogate", shifted)
    few = model.with_data(u := VINE.simulate(12, seed=2))
    agree(few.sample(2000, seed=1, method="hmc"), *by_importance(few, u))


@short_run
@pytest.mark.parametrize("held", [True, False])
def test_jumps_heed_the_edges_above(monkeypatch, held):
    # The upper edge is strong, so it says much about the Tawn edge below it.
    pairs = [P("tawn", (0.3, 0.5, 4)), P("independence"), P("frank", 9)]
    vine = bv.Vine(bv.Structure.dvine(3), pairs)
    model = bv.Model(u := vine.simulate(25, seed=1), vine, "uniform")
    monkeypatch.setattr(proposals, "_RIDGE", np.inf)
    monkeypatch.setattr(proposals, "_THIN", np.inf if held else -np.inf)
    fit = model.sample(1000, seed=1, method="hmc")
    assert fit.idata["sample_stats"]["n_steps"].mean() > 2.5  # a jump costs one more gradient
    agree(fit, *by_importance(model, u))


def test_a_good_surrogate_needs_almost_no_gradients():
    fit = bv.Model(VINE.simulate(2000, seed=1), VINE, "uniform").sample("auto", seed=1)
    assert fit.converged
    assert fit.idata["sample_stats"]["n_steps"].mean() < 0.5


def test_a_lone_edge_that_jumps_leaves_the_paths_nothing_to_move():
    pair = P("tawn", (0.1, 0.1, 2))
    fit = bv.Model(pair.simulate(200, seed=1), pair, "uniform").sample("auto", seed=1)
    assert (fit.converged, fit.method) == (True, "hmc")
