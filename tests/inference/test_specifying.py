import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED

PAIR = bv.PairCopula("gaussian", 0.5)
F = np.float64


def test_a_stated_normal_pair_has_its_closed_forms(tmp_path):
    bv.specify(PAIR, {"a": stats.norm(1, scale=2), "b": pm.Normal.dist()}).save(tmp_path / "s.nc")
    fit = bv.load(tmp_path / "s.nc")
    exact = stats.multivariate_normal([1, 0], [[4, 1], [1, 1]])
    assert fit.log_score({"a": 0.3, "b": -1}).item() == pytest.approx(exact.logpdf([0.3, -1]))
    assert fit.predict("a", {"b": 2.0}).item() == pytest.approx(3, abs=1e-3)
    risk = bv.risk.forecast(fit, seed=1, returns="losses")
    assert risk.var == pytest.approx(stats.norm.ppf(0.99, 1, 7**0.5), abs=4 * risk.var_error)
    assert "a: norm margin: loc 1, scale 2" in str(fit)


def test_margins_follow_the_copulas_names_and_counts_are_steps():
    vine = bv.Vine(bv.Structure.dvine(["count", "cost"]), PAIR)
    fit = bv.specify(vine, {"cost": stats.expon(), "count": stats.binom(4, 0.3)})
    z = (stats.norm.ppf(stats.binom.cdf(range(5), 4, 0.3)) - 0.5) / 0.75**0.5
    found = fit.predict("count", {"cost": stats.expon.ppf(stats.norm.cdf(1))})
    assert found.to_numpy()[0] == pytest.approx(np.diff(stats.norm.cdf(z), prepend=0), abs=1e-4)


@pytest.mark.parametrize(
    ("margin", "finite"),
    [
        (stats.pareto(1), False),
        (stats.cauchy(), False),
        (stats.levy(), False),
        (stats.pareto(3), True),
        (stats.lognorm(1), True),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning", "ignore::bayesvine.DataWarning")
def test_a_loss_without_a_mean_has_an_infinite_es(margin, finite):
    fit = bv.specify(PAIR, [margin, stats.norm()])
    assert np.isfinite(bv.risk.forecast(fit, seed=1, paths=2000, returns="losses").es) == finite


@pytest.mark.usefixtures("without_c")
def test_pymcs_distributions_keep_their_densities():
    a, b, c = F(2.5), F(1.5), F(0.3)
    two = "Normal LogNormal Cauchy Laplace Logistic Gumbel Gamma InverseGamma Weibull Pareto Beta"
    each = [getattr(pm, name).dist(a, b) for name in f"{two} NegativeBinomial".split()]
    each += [kind.dist(a) for kind in (pm.HalfNormal, pm.Exponential, pm.Poisson)]
    each += [pm.Bernoulli.dist(c), pm.Geometric.dist(c), pm.Binomial.dist(7, c)]
    each += [pm.BetaBinomial.dist(n=7, alpha=a, beta=b), pm.StudentT.dist(a, mu=b, sigma=c)]
    each += [pm.Uniform.dist(b, a), pm.Triangular.dist(c, a, b), pm.Wald.dist(a, b, alpha=c)]
    each += [
        pm.TruncatedNormal.dist(c, a, lower=b),
        pm.SkewNormal.dist(a, b, c),
        bv.GEV.dist(a, b, c),
    ]
    for dist in each:
        margin = bv.specify(PAIR, [dist, stats.norm()]).margins[0]
        x = margin.quantile([0.2, 0.9])
        assert margin.logpdf(x) == pytest.approx(pm.logp(dist, x).eval(mode=INTERPRETED)), dist


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (stats.gamma, "'a': It is .* Pass a distribution with its parameters"),
        (stats.gamma(-1), "gamma margin: a -1, loc 0, scale 1 does not exist"),
        (stats.norm([0, 1]), "single numbers"),
        (stats.skellam(1, 2), "whole numbers from 0"),
        (stats.rv_histogram(([1, 2], [0, 1, 2]))(), "'rv_histogram' is not one of"),
        (pm.Normal.dist(pm.Normal.dist()), "For random ones, use Joint"),
        (pm.Rice.dist(1, 1), "Rice cannot be stated"),
    ],
)
def test_a_margin_that_cannot_be_stated_is_refused(margin, message):
    with pytest.raises(ValueError, match=message):
        bv.specify(PAIR, {"a": margin, "b": stats.norm()})


def test_the_margins_must_match_the_copula():
    with pytest.raises(ValueError, match="3 margins for a copula of 2"):
        bv.specify(PAIR, dict.fromkeys("abc", stats.norm()))
