"""Posteriors and likelihoods with more than one mode."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.inference import modes
from bayesvine.inference.graph import compiled_model
from bayesvine.vines.edge_posterior import EdgeSampler
from tests.helpers import short_run

TAUS = np.linspace(-0.999, 0.999, 2000)


def calm(dim=2, tilt=0.0):
    """Return rows that leave the signs of variable 0 open, since it and the next hardly move."""
    z = np.random.default_rng(2).normal(size=(30, dim)) * np.where(np.arange(dim) < 2, 0.3, 1)
    z[:, 2:] = 0.6 * z[:, 2:] + 2.5 * z[:, [1]]
    z = np.vstack([z, z * np.where(np.arange(dim), 1, -1)])
    z[:, 0] += tilt * z[:, 1]
    return special.ndtr(z)


def logliks(u):
    (a, b), rho = special.ndtri(u).T, np.sin(np.pi / 2 * TAUS)
    form = (rho**2 * (a @ a + b @ b) - 2 * rho * (a @ b)) / (1 - rho**2)
    return -0.5 * (len(u) * np.log1p(-(rho**2)) + form)


def missed(fit):
    return [text for text in fit.warnings if "miss another mode" in text]


@pytest.fixture(scope="module")
def model():
    return bv.Model(calm(), bv.PairCopula("gaussian", 0.5), "uniform")


@short_run
@pytest.mark.parametrize("method", ["hmc", "nuts", "laplace"])
def test_every_sampler_says_so_and_a_saved_fit_remembers(model, method, tmp_path):
    fit = model.sample(500, seed=1, method=method)
    fit.save(tmp_path / "fit.nc")
    for own in fit, bv.load(tmp_path / "fit.nc"):
        assert not own.converged
        assert "about 50% of the posterior" in missed(own)[0]


@short_run
@pytest.mark.parametrize(("tilt", "counts"), [(0.04, True), (0.15, False)])
def test_a_mode_counts_by_its_mass(model, tilt, counts):
    share = special.softmax(logliks(u := calm(tilt=tilt)))[TAUS < 0].sum()
    assert 0.04 < share < 0.2 if counts else 1e-5 < share < 0.005
    fit = model.with_data(u).sample("auto", seed=1)
    assert fit.converged != counts
    found = fit.idata["sample_stats"].attrs.get("missed_share", share)
    assert found == pytest.approx(share, rel=0.15)  # from 128 points


@short_run
@pytest.mark.parametrize("copula", [bv.Vine(bv.Structure.dvine(7), "gaussian"), "elliptical"])
def test_among_many_edges(copula):
    copula = bv.copulas.Gaussian(dim=7) if copula == "elliptical" else copula
    assert missed(bv.Model(calm(7), copula, "uniform").sample(100, seed=1, method="laplace"))


@short_run
def test_modes_that_are_no_mirror_images(monkeypatch):
    monkeypatch.setattr(compiled_model, "_INTERPRETED", np.inf)

    def prior(copula):  # rho is 0.5 at x = 2 and at x = -1
        x = pm.Normal("x", 0.6, 3)
        return pm.math.tanh(np.arctanh(0.5) * ((x - 0.5) / 1.5) ** 2)

    u = bv.PairCopula("gaussian", 0.5).simulate(400, seed=1)
    assert missed(bv.Model(u, "gaussian", "uniform", prior).sample(100, seed=1, method="laplace"))


@pytest.mark.parametrize("tilt", [-0.04, 0.04])
@pytest.mark.parametrize("start", [-1.5, 1.5])
def test_an_optimiser_goes_on_to_the_higher_mode(model, start, tilt, monkeypatch):
    def misplaced(land, point, *rest, highest=modes._highest):
        return highest(land, np.array([start]), *rest)

    monkeypatch.setattr(modes, "_highest", misplaced)
    best = np.sin(np.pi / 2 * TAUS[logliks(u := calm(tilt=tilt)).argmax()])
    for fit in model.with_data(u).mle(), model.with_data(u).map():
        assert fit.parameters.item() == pytest.approx(best, abs=1e-3)


def test_an_average_says_so():
    with pytest.warns(bv.ConvergenceWarning, match="miss another mode"):
        assert not bv.Model(calm(), "gaussian", "uniform").average_vines(1).converged


def test_an_average_draws_again_where_a_few_draws_have_one_sign_by_chance(monkeypatch):
    sampled = EdgeSampler.__call__

    def unlucky(self, sample, prior, fine, rng):
        found = sampled(self, sample, prior, fine, rng)
        return found if fine else found[found.coordinates[:, 0] > 0]

    monkeypatch.setattr(EdgeSampler, "__call__", unlucky)
    u = np.random.default_rng(0).random((100, 4))
    assert bv.Model(u, "gaussian", "uniform").average_vines(1, structures=2).converged
