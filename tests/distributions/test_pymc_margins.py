"""PyMC's distributions as margins of Joint: far tails, gradients and draws."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from scripts import try_pymc_margins as trials

# PyMC 5 says this of its own call in pm.Truncated.
pytestmark = pytest.mark.filterwarnings("ignore:Scan return signature:DeprecationWarning")

RHO = 0.6
PAIR = bv.PairCopula("gaussian", RHO)


class Mixed:
    def __init__(self, weights, *parts):
        self.weights, self.parts = weights, parts

    def __getattr__(self, name):
        return lambda x: self.weights @ np.array([getattr(part, name)(x) for part in self.parts])


class Cut:
    def __init__(self, law, lower, upper=np.inf):
        self.law, self.ends = law, (lower, upper)
        self.mass = law.sf(lower) - law.sf(upper)

    def pdf(self, x):
        return self.law.pdf(x) / self.mass

    def cdf(self, x):
        return (self.law.sf(self.ends[0]) - self.law.sf(x)) / self.mass

    def sf(self, x):
        return (self.law.sf(x) - self.law.sf(self.ends[1])) / self.mass


W = np.array([0.3, 0.7])
# For a scale s: the margin, the same law in SciPy, and an ordinary and a remote value.
CASES = {
    "lower bound": (
        lambda s: pm.TruncatedNormal.dist(1, s, lower=0),
        lambda s: Cut(stats.norm(1, s), 0),
        [1.5, 14],
    ),
    "upper bound": (
        lambda s: pm.TruncatedNormal.dist(1, s, upper=2),
        lambda s: stats.truncnorm(-np.inf, 1 / s, 1, s),
        [1.5, -14],
    ),
    "both bounds": (
        lambda s: pm.TruncatedNormal.dist(0, s, lower=9, upper=20),
        lambda s: Cut(stats.norm(0, s), 9, 20),
        [9.1, 15],
    ),
    "truncated gamma": (
        lambda s: pm.Truncated.dist(pm.Gamma.dist(2, 1 / s), lower=1),
        lambda s: Cut(stats.gamma(2, scale=s), 1),
        [2, 90],
    ),
    "truncated weibull": (
        lambda s: pm.Truncated.dist(pm.Weibull.dist(2, s), lower=1),
        lambda s: Cut(stats.weibull_min(2, scale=s), 1),
        [2, 11],
    ),
    "normal mixture": (
        lambda s: pm.NormalMixture.dist(W, mu=np.array([0.0, 2]), sigma=s),
        lambda s: Mixed(W, stats.norm(0, s), stats.norm(2, s)),
        [1, 16],
    ),
    "unlike mixture": (
        lambda s: pm.Mixture.dist(W, [pm.Normal.dist(0, s), pm.Gamma.dist(2, 1 / s)]),
        lambda s: Mixed(W, stats.norm(0, s), stats.gamma(2, scale=s)),
        [-0.5, 80],
    ),
    "half student": (
        lambda s: pm.HalfStudentT.dist(3, s),
        lambda s: Cut(stats.t(3, 0, s), 0),
        [1, 1e9],
    ),
    "inverse gamma": (
        lambda s: pm.InverseGamma.dist(3 * s, s),
        lambda s: stats.invgamma(3 * s, scale=s),
        [0.7, 1e8],
    ),
    "gev": (lambda s: bv.GEV.dist(1, s, 0.2), lambda s: stats.genextreme(-0.2, 1, s), [0.7, 1e4]),
    "moyal": (lambda s: pm.Moyal.dist(0, s), lambda s: stats.moyal(0, s), [0.7, 120]),
    "wald": (lambda s: pm.Wald.dist(s, 2.0), lambda s: stats.invgauss(s / 2, scale=2), [0.7, 80]),
}


def exact(law, x, y):
    z = np.where(law.cdf(x) < 0.5, special.ndtri(law.cdf(x)), -special.ndtri(law.sf(x)))
    return np.log(law.pdf(x)) + stats.norm.logpdf(y, RHO * z, (1 - RHO**2) ** 0.5)


@pytest.mark.usefixtures("without_c")
@pytest.mark.parametrize("name", CASES)
def test_density_gradient_and_draws(name):
    make, law, x = CASES[name]
    s, x, y = pt.dscalar(), np.array(x, float), np.array([0.3, 5.0])
    logp = pm.logp(bv.Joint.dist(PAIR, None, [make(s), pm.Normal.dist()]), np.c_[x, y])
    found, slope = pytensor.function([s], [logp, pt.grad(logp.sum(), s)], mode=INTERPRETED)(1.2)
    assert found == pytest.approx(exact(law(1.2), x, y), rel=1e-6)
    change = (exact(law(1.2 + 1e-6), x, y) - exact(law(1.2 - 1e-6), x, y)).sum() / 2e-6
    assert slope == pytest.approx(change, rel=1e-4)
    joint = bv.Joint.dist(PAIR, None, [make(np.float64(1.2)), pm.Normal.dist()], size=1000)
    draws = pm.draw(joint, random_seed=1, mode=INTERPRETED)[:, 0]
    assert stats.kstest(draws, law(1.2).cdf).pvalue > 1e-4


def test_a_value_outside_a_truncation_is_impossible():
    margins = [pm.TruncatedNormal.dist(lower=0), pm.Normal.dist()]
    logp = pm.logp(bv.Joint.dist(PAIR, None, margins), np.array([[-1.0, 0], [0, 0]]))
    assert np.isneginf(pytensor.function([], logp, mode=INTERPRETED)()).all()


@pytest.mark.parametrize(
    ("make", "pmf"),
    [
        (
            lambda: pm.Truncated.dist(pm.Poisson.dist(2), lower=1, upper=4),
            stats.poisson.pmf([0, 1, 2, 3, 4], 2) * [0, 1, 1, 1, 1] / (6 * np.exp(-2)),
        ),
        (
            lambda: pm.ZeroInflatedPoisson.dist(0.75, 2),
            0.75 * stats.poisson.pmf([0, 1, 2, 3, 4], 2) + [0.25, 0, 0, 0, 0],
        ),
    ],
)
def test_counts_have_their_probabilities(make, pmf):
    counts = np.flatnonzero(pmf)
    with pm.Model() as model:
        x = np.c_[counts, np.zeros(len(counts))]
        bv.Joint("x", bv.PairCopula("independence"), None, [make(), pm.Normal.dist()], observed=x)
    logp = model.compile_logp(model["x"], sum=False, mode=INTERPRETED)(model.initial_point())[0]
    assert logp == pytest.approx(np.log(pmf[counts]) + stats.norm.logpdf(0))


CUTS = np.array([-0.8, 0.0, 0.6])


def graded(link):
    return lambda s: stats.rv_discrete(values=(range(4), np.diff(np.r_[0, link(CUTS - s), 1])))


FINITE = {
    "probit": (lambda s: pm.OrderedProbit.dist(eta=s, cutpoints=CUTS), graded(special.ndtr)),
    "logit": (lambda s: pm.OrderedLogistic.dist(eta=s, cutpoints=CUTS), graded(special.expit)),
    "beta-binomial": (
        lambda s: pm.BetaBinomial.dist(n=3, alpha=s, beta=2),
        lambda s: stats.betabinom(3, s, 2),
    ),
    "hypergeometric": (
        lambda s: pm.HyperGeometric.dist(N=9, k=4, n=3),
        lambda s: stats.hypergeom(9, 4, 3),
    ),
}


@pytest.mark.usefixtures("without_c")
@pytest.mark.parametrize("name", FINITE)
def test_a_margin_with_few_values(name):
    (make, law), k, y = FINITE[name], np.arange(4), np.array([0.3, -1, 2, 0.5])

    def exact(s):
        ends = (special.ndtri(np.minimum(law(s).cdf([k - 1, k]), 1)) - RHO * y) / 0.8
        return np.log(np.diff(special.ndtr(ends), axis=0)[0]) + stats.norm.logpdf(y)

    s = pt.dscalar()
    logp = pm.logp(bv.Joint.dist(PAIR, None, [make(s), pm.Normal.dist()]), np.c_[k, y])
    slope = pt.grad(logp.sum() + 0 * s, s)
    found, slope = pytensor.function([s], [logp, slope], mode=INTERPRETED)(1.2)
    assert found == pytest.approx(exact(1.2), rel=1e-5)
    assert slope == pytest.approx((exact(1.2001) - exact(1.1999)).sum() / 2e-4, rel=1e-4)
    joint = bv.Joint.dist(PAIR, None, [make(np.float64(1.2)), pm.Normal.dist()], size=2000)
    counts = np.bincount(pm.draw(joint, random_seed=1, mode=INTERPRETED)[:, 0].astype(int))
    assert stats.chisquare(counts, 2000 * law(1.2).pmf(k)).pvalue > 1e-4


@pytest.mark.usefixtures("without_c")
def test_margins_whose_parameters_vary_by_row():
    mean, trials, p, k = np.array([0.0, 2]), np.array([2, 9]), np.array([0.4, 0.9]), [2, 7]
    margins = [pm.LogitNormal.dist(mean, 1), pm.BetaBinomial.dist(n=trials, alpha=2, beta=3)]
    found = pm.logp(bv.Joint.dist(PAIR, None, margins), np.c_[p, k]).eval(mode=INTERPRETED)
    z, law = special.logit(p) - mean, stats.betabinom(trials, 2, 3)
    ends = special.ndtr((special.ndtri(law.cdf([np.subtract(k, 1), k])) - RHO * z) / 0.8)
    assert found == pytest.approx(np.log((ends[1] - ends[0]) * stats.norm.pdf(z) / (p * (1 - p))))


def flawed_gev(loc, xi):
    """A GEV whose CDF is 0 on both sides of its support."""

    def logcdf(x, loc, xi, **_):
        t = 1 + xi * (x - loc)
        return pt.switch(t > 0, -(t ** (-1 / xi)), -np.inf)

    gev = pm.CustomDist.dist(np.float64(loc), np.float64(xi), logp=logcdf, logcdf=logcdf)
    return bv.Joint.dist(PAIR, None, [gev, pm.Normal.dist()], size=1000)


@pytest.mark.usefixtures("without_c")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_cdf_that_falls_to_zero_above_its_support_is_inverted_or_refused():
    for loc, xi in (18, -0.08), (18, 0.3):
        draws = pm.draw(flawed_gev(loc, xi), random_seed=1, mode=INTERPRETED)[:, 0]
        assert stats.kstest(draws, stats.genextreme(-xi, loc).cdf).pvalue > 1e-4
    with pytest.raises(ValueError, match="CDF was 0 wherever"):
        pm.draw(flawed_gev(-100, -0.5), random_seed=1, mode=INTERPRETED)


@pytest.mark.usefixtures("without_c")
def test_an_unobserved_joint_is_sampled_on_the_whole_line():
    margins = [
        pm.Gamma.dist(2, 1),
        pm.Normal.dist(),
        pm.Uniform.dist(2, 5),
        pm.TruncatedNormal.dist(upper=1),
        pm.Mixture.dist(W, [pm.Gamma.dist(2, 1), pm.Beta.dist(2, 2)]),
    ]
    vine = bv.Vine(bv.Structure.dvine(range(5)), "independence")
    with pm.Model() as model:
        bv.Joint("x", vine, None, margins, shape=(1, 5))
    w = np.array([-3.0, 0.4, 2, 1, -1])
    share, last = special.expit(w[2]), np.exp(w[4])
    densities = [
        stats.gamma.pdf(np.exp(w[0]), 2) * np.exp(w[0]),
        stats.norm.pdf(w[1]),
        share * (1 - share),
        stats.norm.pdf(1 - np.exp(w[3])) / stats.norm.cdf(1) * np.exp(w[3]),
        Mixed(W, stats.gamma(2), stats.beta(2, 2)).pdf(last) * last,
    ]
    found = model.compile_logp(mode=INTERPRETED)({"x_support__": w[None]})
    assert found == pytest.approx(np.log(densities).sum())


@pytest.mark.usefixtures("without_c")
def test_the_gev_on_its_own():
    xi, x = np.array([-0.3, 0.0, 0.4]), np.array([[-9.0], [0.5], [30.0]])
    gev, law = bv.GEV.dist(1, 2, xi), stats.genextreme(-xi, 1, 2)
    for function, exact in (pm.logp, law.logpdf), (pm.logcdf, law.logcdf), (pm.logccdf, law.logsf):
        assert function(gev, x).eval(mode=INTERPRETED) == pytest.approx(exact(x))
    assert pm.icdf(gev, 0.99).eval(mode=INTERPRETED) == pytest.approx(law.ppf(0.99))
    draws = pm.draw(bv.GEV.dist(1, 2, xi, shape=(500, 3)), random_seed=1, mode=INTERPRETED)
    assert stats.kstest(law.cdf(draws).ravel(), "uniform").pvalue > 1e-4
    assert pm.draw(gev, random_seed=1, mode=INTERPRETED).shape == (3,)


@pytest.mark.usefixtures("without_c")
def test_groups_in_data_follow_set_data():
    with pm.Model(coords={"row": range(6)}):
        groups = pm.Data("groups", np.arange(6) % 3, dims="row")
        theta = bv.priors.grouped(PAIR, groups)
        pm.set_data({"groups": [2, 2, 0]}, coords={"row": range(3)})
        both = [theta, pm.modelcontext(None)["theta_by_group"]]
        rows, each = pm.draw(both, random_seed=1, mode=INTERPRETED)
        assert np.array_equal(rows, each[[2, 2, 0]])
        assert len(np.unique(each)) == 3
        pm.set_data({"groups": [0, -1, 0]})
        with pytest.raises(ValueError, match="whole numbers from 0 to 2"):
            pm.draw(theta, mode=INTERPRETED)


def test_the_manual_lists_which_of_pymcs_distributions_are_taken():
    manual = trials.listed()
    assert trials.univariate() <= manual.keys()
    for name in trials.univariate():
        margins = [trials.margin(name, pt.dscalar()), pm.Normal.dist()]
        with (
            nullcontext() if manual[name] else pytest.raises(ValueError, match="'a' .*CDF|CDF.*'a'")
        ):
            bv.Joint.dist(bv.Vine(bv.Structure.dvine(["a", "b"]), PAIR), None, margins)


def test_a_discrete_uniform_margin_has_its_least_value():
    assert trials.trial("DiscreteUniform") == "right"
