import numpy as np
import pytest

import bayesvine as bv
from bayesvine.multivariate.copula import spec_of
from benchmarks.prediction import kernel_scores
from tests.helpers import short_run

TRUTH = bv.PairCopula("clayton", 1.5)


@pytest.mark.parametrize("method", ["local", "probit", "amended", "pyramid"])
def test_estimates_are_copulas_that_approach_the_truth(method):
    held_out, losses = TRUTH.simulate(20_000, seed=0).T, []
    for n in 300, 10_000:
        pair = bv.select(TRUTH.simulate(n, seed=1), bv.KernelFamily(method)).pairs[0, 1]
        assert pair.cdf([0.2, 1 - 1e-12], [1 - 1e-12, 0.7]) == pytest.approx([0.2, 0.7], abs=1e-9)
        losses.append(np.mean(TRUTH.logpdf(*held_out) - pair.logpdf(*held_out)))
    assert 0 < losses[1] < losses[0]
    assert losses[1] < 0.1 * TRUTH.logpdf(*held_out).mean()


def test_effective_parameters_follow_the_bandwidth_and_count_in_selection():
    u = TRUTH.simulate(1000, seed=2)
    freedom = [
        spec_of(bv.select(u, bv.KernelFamily(bandwidth=h))).effective_parameters
        for h in (0.3, 0.8, 50)
    ]
    assert freedom[0] > freedom[1] > freedom[2] == pytest.approx(1, abs=0.5)  # the Gaussian's one
    assert bv.select(u, ["clayton", "kernel"]).pairs[0, 1].family == "clayton"
    ring = np.random.default_rng(0).normal(size=(1000, 2))
    ring += 3 * ring / np.linalg.norm(ring, axis=1, keepdims=True)
    assert (
        bv.select(bv.pseudo_obs(ring), ["student", "frank", "kernel"]).pairs[0, 1].family
        == "kernel"
    )


def test_very_strong_dependence_keeps_uniform_margins():
    pair = bv.select(bv.PairCopula("gaussian", 0.999).simulate(1000, 1), "kernel").pairs[0, 1]
    assert pair.cdf(0.3, 1 - 1e-12) == pytest.approx(0.3, abs=1e-9)
    assert pair.tau > 0.93


@pytest.mark.parametrize("data", ["dax", "penguins"])
def test_held_out_likelihood_is_as_good_as_tll(data, request):
    u = (
        request.getfixturevalue("dax").iloc[:, :6]
        if data == "dax"
        else bv.pseudo_obs(bv.datasets.load("penguins").iloc[:, 2:6].dropna())
    )
    scores = kernel_scores(u.to_numpy())
    assert scores["local"] >= scores["tll"]


@short_run
def test_nuts_holds_a_kernel_edge_fixed_and_says_so():
    truth = bv.Vine(
        bv.Structure.dvine(3),
        [bv.PairCopula("student", (0.6, 5)), TRUTH, bv.PairCopula("student", (0.3, 5))],
    )
    vine = bv.Vine(truth.structure, ["student", "kernel", "student"])
    posterior = bv.Model(truth.simulate(600, 1), vine, "uniform").sample(200, chains=2, seed=1)
    summary = posterior.summary()
    assert abs(summary["mean"].iloc[2] - 0.3) < 4 * summary["sd"].iloc[2]
    assert "Held fixed, with no uncertainty: the kernel copula of 1,2" in repr(posterior)
    assert posterior.aic > 2 * 4 - 2 * posterior.loglik + 2


def test_bad_options():
    with pytest.raises(ValueError, match="Unknown kernel method 'tll'"):
        bv.KernelFamily("tll")
    with pytest.raises(ValueError, match="bandwidth is 0"):
        bv.KernelFamily(bandwidth=0)
