"""PyMC's distributions as margins of Joint: far tails, gradients and draws."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED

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
        lambda s: pm.InverseGamma.dist(3, s),
        lambda s: stats.invgamma(3, scale=s),
        [0.7, 1e8],
    ),
    "moyal": (lambda s: pm.Moyal.dist(0, s), lambda s: stats.moyal(0, s), [0.7, 120]),
    "wald": (lambda s: pm.Wald.dist(s, 1.0), lambda s: stats.invgauss(s), [0.7, 150]),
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
