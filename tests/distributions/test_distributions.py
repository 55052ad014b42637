import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from tests.helpers import differences, gaussian_vine, random_vine, within_error

VINE = random_vine(0, 3, ["frank", "gumbel"])
PAIR = bv.PairCopula("gumbel", 2)


def value(tensor):
    return pytensor.function([], tensor, mode=INTERPRETED)()


@pytest.mark.filterwarnings("ignore:.*log_likelihood:FutureWarning")
def test_a_copula_in_a_users_own_model():
    u = VINE.simulate(200, seed=1)
    with pm.Model(coords={"variable": list("abc")}) as model:
        data = pm.Data("data", u, dims=("row", "variable"))
        bv.Copula("u", VINE, bv.priors.default(VINE), observed=data, dims=("row", "variable"))
        idata = pm.sample(
            300,
            tune=200,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        pm.set_data({"data": u[:40]})
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)[
            "posterior_predictive"
        ]["u"]
    theta = idata["posterior"]["theta"].to_numpy().reshape(-1, 3)
    within_error(theta.mean(axis=0), VINE.parameters, theta.std(axis=0))
    assert idata["log_likelihood"]["u"][0, 0].to_numpy() == pytest.approx(
        VINE.with_parameters(theta[0]).logpdf(u)
    )
    assert np.isfinite(az.loo(idata, pointwise=True).pareto_k).all()
    assert predicted.shape == (2, 300, 40, 3)
    first = VINE.structure.edges[0]
    within_error(
        stats.kendalltau(*predicted.to_numpy().reshape(-1, 3).T[list(first)]).statistic,
        VINE.pairs[first].tau,
        0.04,
    )
    assert model["u"].type.shape[-1] == 3


@pytest.mark.parametrize(
    "copula",
    [VINE, bv.copulas.Student(0.4, dim=3), bv.copulas.Liebscher(dim=3)],
    ids=["vine", "student", "L1"],
)
def test_draws_and_logp(copula):
    u = pm.draw(bv.Copula.dist(copula, size=4000), random_seed=1, mode=INTERPRETED)
    within_error(
        bv.copulas.empirical(u, [0.4, 0.6, 0.5]), copula.cdf([0.4, 0.6, 0.5]), 0.5 / 4000**0.5
    )
    assert value(pm.logp(bv.Copula.dist(copula), u[:5])) == pytest.approx(copula.logpdf(u[:5]))
    assert value(pm.logp(bv.Copula.dist(copula), [0.5, 1.2, 0.5])) == -np.inf


def test_a_solved_inverse_draws_under_numba():
    copula = bv.copulas.Archimedean("clayton", 2.0, dim=2)
    u = pm.draw(bv.Copula.dist(copula, size=2000), random_seed=1, mode="NUMBA")
    within_error(stats.kendalltau(*u.T).statistic, 0.5, 0.7 / 2000**0.5)


def test_a_latent_copula_has_a_transform_and_a_support_point():
    with pm.Model() as model:
        bv.Copula("u", VINE, shape=(2, 3))
    assert model.value_vars[0].name == "u_logodds__"
    assert value(pm.distributions.distribution.support_point(model["u"])) == pytest.approx(
        np.full((2, 3), 0.5)
    )


MARGINS = {
    "normal": (lambda: pm.Normal.dist(1, 2), stats.norm(1, 2), 60),
    "student": (lambda: pm.StudentT.dist(3, mu=1, sigma=2), stats.t(3, 1, 2), 1e9),
    "cauchy": (lambda: pm.Cauchy.dist(1, 2), stats.cauchy(1, 2), 1e20),
    "gamma": (lambda: pm.Gamma.dist(2, 4), stats.gamma(2, scale=0.25), 30),
    "lognormal": (lambda: pm.LogNormal.dist(0, 0.5), stats.lognorm(0.5), 1e3),
    "exponential": (lambda: pm.Exponential.dist(4), stats.expon(scale=0.25), 30),
    "beta": (lambda: pm.Beta.dist(2, 9), stats.beta(2, 9), 0.9999),
    "gumbel": (lambda: pm.Gumbel.dist(1, 2), stats.gumbel_r(1, 2), 200),
    "weibull": (lambda: pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3), 30),
    "logistic": (lambda: pm.Logistic.dist(1, 2), stats.logistic(1, 2), 200),
    "truncated": (lambda: pm.Truncated.dist(pm.Laplace.dist(0, 1), lower=0), stats.expon(), 10),
}


@pytest.mark.parametrize("name", MARGINS)
@pytest.mark.usefixtures("without_c")
def test_joint_keeps_both_tails_of_a_margin_and_draws_from_it(name):
    make, reference, far = MARGINS[name]
    joint = bv.Joint.dist(
        bv.PairCopula("gaussian", 0.5), margins=[make(), pm.Normal.dist()], size=1500
    )
    x = np.array([[reference.ppf(0.3), 0.2], [reference.ppf(1e-7), -1], [far, 2]])
    z = np.column_stack(
        [np.r_[stats.norm.ppf(reference.cdf(x[:2, 0])), stats.norm.isf(reference.sf(far))], x[:, 1]]
    )
    expected = (
        stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(z)
        - stats.norm.logpdf(z[:, 0])
        + reference.logpdf(x[:, 0])
    )
    assert value(pm.logp(joint, x)) == pytest.approx(expected, rel=1e-6)
    assert (
        stats.kstest(pm.draw(joint, random_seed=1, mode=INTERPRETED)[:, 0], reference.cdf).pvalue
        > 1e-4
    )


def test_joint_has_gradients_in_shapes_and_regressions():
    x = np.abs(stats.t.rvs(4, size=(20, 2), random_state=1))
    covariate = np.linspace(-1, 1, 20)
    p = pt.dvector()
    margins = [pm.StudentT.dist(p[0], mu=p[1] * covariate, sigma=1), pm.Gamma.dist(p[2], 1)]
    total = pm.logp(bv.Joint.dist(PAIR, p[3:], margins), x).sum()

    def exact(p):
        first, second = stats.t(p[0], p[1] * covariate), stats.gamma(p[2])
        copula = PAIR.with_parameters(p[3]).logpdf(first.cdf(x[:, 0]), second.cdf(x[:, 1]))
        return np.sum(copula + first.logpdf(x[:, 0]) + second.logpdf(x[:, 1]))

    function = pytensor.function([p], [total, pt.grad(total, p)], mode=INTERPRETED)
    for point in [4.0, 0.3, 1.5, 2.0], [1.3, 0.3, 0.4, 2.0]:
        found, gradient = function(point)
        assert [found, *gradient] == pytest.approx(
            [exact(point), *differences(exact, point)], rel=1e-6
        )


def test_joint_integrates_to_the_probability_of_interval_cells():
    x = np.array([[0.3, 2.0], [np.nan, 0.0], [1.0, 5.0]])
    with pm.Model() as model:
        margins = [pm.Normal.dist(), pm.Binomial.dist(5, pm.Uniform("p", default_transform=None))]
        bv.Joint(
            "x",
            PAIR,
            margins=margins,
            observed=x,
            missing="impute",
            censored={0: [False, False, True]},
        )
    function = model.compile_fn(
        model.logp(model["x"], sum=False)[0], inputs=model.value_vars, mode=INTERPRETED
    )
    places = stats.logistic.ppf(stats.qmc.Sobol(5, rng=0).random(1024))
    found = np.mean(
        [np.exp(function({"p": 0.4, "x_place_interval__": place})) for place in places], axis=0
    )
    cdf, (a, b) = stats.binom(5, 0.4).cdf, stats.norm.cdf([0.3, 1.0])
    expected = [
        stats.norm.pdf(0.3) * np.diff(PAIR.hfunc1(a, cdf([1, 2]))).item(),
        cdf(0),
        1 - b - cdf(4) + PAIR.cdf(b, cdf(4)),
    ]
    assert found == pytest.approx(expected, rel=0.03)
    slope = model.compile_dlogp(mode=INTERPRETED)({"p": 0.4, "x_place_interval__": places[0]})
    assert np.isfinite(slope).all()


def test_bad_input():
    with pm.Model():
        with pytest.raises(ValueError, match="Column 1 has 1.0 in row 0.*pseudo_obs"):
            bv.Copula("u", PAIR, observed=[[0.5, 1.0]])
        with pytest.raises(ValueError, match="no CDF for the margin of 1"):
            bv.Joint("x", PAIR, margins=[pm.Normal.dist(), pm.VonMises.dist()])
        with pytest.raises(ValueError, match="one distribution for each"):
            bv.Joint("x", PAIR, margins=[pm.Normal.dist()])
        with pytest.raises(ValueError, match="Column 0 has NaN.*missing='impute'"):
            bv.Joint(
                "x", PAIR, margins=[pm.Normal.dist(), pm.Normal.dist()], observed=[[np.nan, 1.0]]
            )


@pytest.mark.parametrize("kind", ["vine", "elliptical"])
def test_a_row_with_gaps_has_the_likelihood_of_what_was_seen(kind):
    r = np.array([[1, 0.5, 0.2], [0.5, 1, 0.7], [0.2, 0.7, 1]])
    vine = gaussian_vine(bv.Structure.dvine(3), r)
    copula = vine if kind == "vine" else bv.copulas.Gaussian(r)
    x = np.array([[np.nan, 0.4, -1.0], [0.3, np.nan, np.nan], [1.0, 0.2, 0.5], [0.1, 0.2, 0.3]])
    with pm.Model() as model:
        margins = [pm.Normal.dist(pm.Normal("mu")), pm.Normal.dist(), pm.Normal.dist()]
        options = {"missing": "impute", "censored": {2: [False, False, True, False]}}
        bv.Joint("x", copula, margins=margins, observed=x, **options)
    terms = model.logp(model["x"], sum=False)[0]
    outputs = [terms, pt.grad(terms.sum(), model.rvs_to_values[model["mu"]])]
    outputs += model.replace_rvs_by_values([model["x_imputed"]])
    function = model.compile_fn(outputs, inputs=model.value_vars, mode=INTERPRETED)
    found, slope, cells = function({"mu": 0.0, "x_place_interval__": np.array([1.0, -2, 0.5, 0])})

    def given(j, others, row):
        weights = np.linalg.solve(r[np.ix_(others, others)], r[others, j])
        return stats.norm(weights @ row[others], np.sqrt(1 - weights @ r[others, j]))

    def exact(mu):
        y = x - [mu[0], 0, 0]
        seen = [([1, 2], y[0]), ([0], y[1]), ([0, 1], y[2]), ([0, 1, 2], y[3])]
        terms = [stats.multivariate_normal.logpdf(z[k], cov=r[np.ix_(k, k)]) for k, z in seen]
        return np.add(terms, [0, 0, given(2, [0, 1], y[2]).logsf(0.5), 0])

    np.testing.assert_allclose(found, exact([0.0]), 1e-9)
    assert slope == pytest.approx(differences(exact, [0.0]).sum())
    assert cells[0] == pytest.approx(given(0, [1, 2], x[0]).ppf(stats.logistic.cdf(1)))
    assert cells[3] == pytest.approx((law := given(2, [0, 1], x[2])).isf(law.sf(0.5) / 2))
