import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import graph_replace
from scipy import integrate, stats

import bayesvine as bv
from bayesvine.bivariate.pair import rotated_of
from bayesvine.multivariate.priors.laws import Uniform
from bayesvine.multivariate.priors.pools import Depth
from bayesvine.multivariate.priors.prior import Prior, Variable
from bayesvine.ops.program import INTERPRETED
from bayesvine.priors.translation import TENSORS, to_pymc
from bayesvine.vines.coordinates import TauCoordinates
from bayesvine.vines.vine import vine_spec
from tests.helpers import DEPENDENT, differences, random_pair, random_vine, short_run

STUDENT = bv.Vine(bv.Structure.dvine(4), "student")


def prior_draws(vine, prior=None, draws=600):
    return bv.Model(vine.simulate(20, 1), vine, "uniform", prior).sample_prior(draws, seed=1).draws


@pytest.mark.parametrize("family", DEPENDENT)
def test_the_default_prior_is_uniform_on_tau_and_differentiable(family):
    pair = random_pair(np.random.default_rng(3), [family])
    low, high = rotated_of(pair).tau_range
    taus = [pair.with_parameters(row).tau for row in prior_draws(pair, draws=300).to_numpy()]
    assert stats.kstest(taus, "uniform", (low, high - low)).pvalue > 1e-4
    coordinates = TauCoordinates(vine_spec(bv.Vine(bv.Structure.dvine(2), pair)))
    point = np.concatenate(list(coordinates.of(pair.parameters).values()))
    x = pt.dvector()
    theta = coordinates.parameters(x, TENSORS)
    both = pytensor.function([x], [theta, pt.grad(theta.sum(), x)], mode=INTERPRETED)
    assert both(point)[0] == pytest.approx(pair.parameters)
    assert both(point)[1] == pytest.approx(
        differences(lambda x: both(x)[0].sum(), point), rel=1e-5, abs=1e-7
    )


def test_the_map_from_taus_keeps_many_edges_of_a_family_apart():
    rng, structure = np.random.default_rng(0), bv.Structure.random(9, seed=0)
    families = ["clayton"] * 5 + ["tawn", "student"]
    vine = bv.Vine(structure, [random_pair(rng, families) for _ in structure.edges])
    coordinates = TauCoordinates(vine_spec(vine))
    point = pt.constant(np.concatenate(list(coordinates.of(vine.parameters).values())))
    found = coordinates.parameters(point, TENSORS).eval(mode=INTERPRETED)
    assert found == pytest.approx(vine.parameters)


def test_priors_by_edge_and_by_tree():
    draws = prior_draws(
        STUDENT,
        {"tau": {2: (0.5, 0.05), (2, 0, 1): pm.Beta.dist(2, 8)}, "nu": {1: pm.Uniform.dist(3, 4)}},
    )
    taus = np.arcsin(draws.iloc[:, ::2]) * 2 / np.pi
    for values, expected in [
        (taus["0,1:rho"], stats.uniform(-1, 2)),
        (taus["0,2|1:rho"], stats.beta(2, 8)),
        (taus["1,3|2:rho"], stats.norm(0.5, 0.05)),
        (draws["1,2:nu"], stats.uniform(3, 1)),
        (draws["1,3|2:nu"], stats.gamma(2, 2, 10)),
    ]:
        assert stats.kstest(values, expected.cdf).pvalue > 1e-4


def test_shrinkage_grows_with_the_tree_and_pooling_ties_the_degrees_of_freedom():
    draws = prior_draws(STUDENT, {"shrink": True, "nu": "pooled"})
    typical = draws[["0,1:rho", "0,2|1:rho", "0,3|1,2:rho"]].abs().median()
    assert typical.is_monotonic_decreasing
    assert typical.iloc[1] < 0.25
    assert draws.iloc[:, 1::2].corr("spearman").min(axis=None) > 0.5


@pytest.mark.parametrize("ends", [(-1.0, 1.0), (0.0, 1.0), (-1.0, 0.0)])
@pytest.mark.parametrize("scale", [0.004, 0.3])
def test_shrunk_taus_are_cauchy_by_their_density_and_by_their_draws(ends, scale):
    grid = (
        np.linspace(-30, 150, 9001) * (ends[1] or -1) if sum(ends) else np.linspace(-150, 150, 9001)
    )
    grid, ones = np.sort(grid), np.ones(len(grid))
    law = Depth(2 * ones, ends[0] * ones, ends[1] * ones, ("scale", "scale"))
    variables = Variable("scale", Uniform(0, 1), ""), Variable("depth", law, "", (len(grid),))
    with pm.Model() as model:
        to_pymc(Prior(variables, lambda values, algebra: None))
    depth = graph_replace(model["depth"], {model["scale"]: pt.constant(np.float64(scale))})
    tau = law.taus(depth, scale, 1.0, TENSORS)
    low, high = stats.cauchy.cdf(ends, scale=scale)

    def cdf(tau):
        return (stats.cauchy.cdf(tau, scale=scale) - low) / (high - low)

    density = np.exp(pm.logp(depth, grid).eval(mode=INTERPRETED))
    assert integrate.cumulative_simpson(density, x=grid, initial=0) == pytest.approx(
        cdf(tau.eval({depth: grid}, mode=INTERPRETED)), abs=1e-5
    )
    assert stats.kstest(pm.draw(tau, random_seed=1, mode=INTERPRETED), cdf).pvalue > 1e-4


@short_run
@pytest.mark.study
def test_shrinkage_beats_the_mle_on_few_rows():
    truth = random_vine(0, 8, ["gaussian"], truncation=1)
    u, held_out = np.split(truth.simulate(3080, seed=1), [80])
    model = bv.Model(u, "gaussian", "uniform", "shrinkage")
    posterior = model.sample(300, chains=2, seed=1)
    assert posterior.divergences == 0
    for fit in posterior, model.map():
        assert fit.copula.loglik(held_out) > model.mle().copula.loglik(held_out) + 100


@pytest.mark.study
def test_one_shrunk_edge_of_one_sign_beside_a_stated_prior():
    vine = bv.Vine(bv.Structure.dvine(3), bv.PairCopula("clayton", 0.3))
    u = vine.simulate(100, seed=1)
    model = bv.Model(u, vine, "uniform", {"shrink": True, "tau": {1: (0.5, 0.001)}})
    mode = model.map().parameters
    assert mode.iloc[:2].to_numpy() == pytest.approx(2, rel=0.01)
    assert 0 < mode.iloc[2] < 1


def test_a_prior_of_ones_own():
    u = bv.PairCopula("frank", 4).simulate(300, seed=1)
    model = bv.Model(u, "frank", "uniform", lambda vine: pm.Normal("mine", 0, 0.5))
    grid = np.linspace(0, 5, 2001)
    height = [bv.PairCopula("frank", theta).logpdf(*u.T).sum() - 2 * theta**2 for theta in grid]
    assert model.map().parameters.item() == pytest.approx(grid[np.argmax(height)], abs=0.003)
    assert model.mle().loglik == pytest.approx(bv.Model(u, "frank", "uniform").mle().loglik)
    assert "mine ~ Normal(0, 0.5)" in repr(model)


def test_grouped_gives_each_row_its_groups_parameters():
    with pm.Model() as model:
        rows = bv.priors.grouped(STUDENT, ["y", "x", "y", "z"])
    by_row, by_group, centre = pm.draw(
        [rows, model["theta_by_group"], model["theta"]], random_seed=1, mode=INTERPRETED
    )
    assert np.array_equal(by_row, by_group[[1, 0, 1, 2]])
    shifted = np.arctanh(np.arcsin(by_group[:, ::2]) * 2 / np.pi)
    assert shifted.mean(axis=0) == pytest.approx(np.arctanh(np.arcsin(centre[::2]) * 2 / np.pi))
    assert shifted.std(axis=0).min() > 0


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"tau": {7: (0, 1)}}, "names 7, but no edge or tree"),
        ({"tau": {(0, 3): (0, 1)}}, "no edge"),
        ({"tau": pm.Normal.dist()}, "edge 0,1 reaches outside"),
        ({"nu": (5, -1)}, "positive sd"),
        (lambda vine: pm.Normal("x", shape=2), "one vector of 12 parameters"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(ValueError, match=message):
        bv.Model(STUDENT.simulate(20, 1), STUDENT, "uniform", prior)
