import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.margins import fit, known
from bayesvine.margins.empirical import Empirical
from bayesvine.margins.margin import marginal_of
from bayesvine.numerics.intervals import Intervals
from tests.helpers import within_error

P = np.array([1e-12, 1e-4, 0.2, 0.5, 0.61, 0.999, 1 - 1e-9])
LAWS = [
    ("normal", {"loc": 1, "scale": 2}, stats.norm(1, 2)),
    ("student", {"loc": 1, "scale": 2, "nu": 1.2}, stats.t(1.2, 1, 2)),
    ("student", {"loc": 1e4, "scale": 300, "nu": 5}, stats.t(5, 1e4, 300)),
    ("lognormal", {"loc": 1, "scale": 2}, stats.lognorm(2, scale=np.e)),
    ("gamma", {"shape": 0.2, "scale": 2e-3}, stats.gamma(0.2, scale=2e-3)),
    ("gamma", {"shape": 40, "scale": 2}, stats.gamma(40, scale=2)),
    ("gev", {"loc": 1, "scale": 2, "xi": -0.2}, stats.genextreme(0.2, 1, 2)),
    ("gev", {"loc": 1, "scale": 2, "xi": 0.3}, stats.genextreme(-0.3, 1, 2)),
    ("pareto", {"scale": 2, "xi": 0.3}, stats.genpareto(0.3, scale=2)),
    ("exponential", {"scale": 3}, stats.expon(scale=3)),
    ("weibull", {"shape": 0.6, "scale": 2e3}, stats.weibull_min(0.6, scale=2e3)),
    ("weibull", {"shape": 25, "scale": 2}, stats.weibull_min(25, scale=2)),
    ("beta", {"mean": 0.2, "precision": 4}, stats.beta(0.8, 3.2)),
    ("poisson", {"mean": 4}, stats.poisson(4)),
    ("negative_binomial", {"mean": 6, "alpha": 2}, stats.nbinom(2, 0.25)),
]


@pytest.mark.parametrize(("kind", "parameters", "reference"), LAWS)
def test_laws_against_scipy(kind, parameters, reference):
    margin, x = known(kind, **parameters), reference.ppf(P)
    logpdf = reference.logpmf if margin.discrete else reference.logpdf
    assert margin.quantile(P[P != 0.5]) == pytest.approx(x[P != 0.5], rel=1e-9)
    assert marginal_of(margin).logit_cdf(x) == pytest.approx(
        np.log(reference.cdf(x) / reference.sf(x)), abs=1e-9
    )
    assert margin.logpdf(x) == pytest.approx(logpdf(x))
    sample = reference.rvs(2000, random_state=1)
    gain = fit(sample, kind).logpdf(sample).sum() - logpdf(sample).sum()
    assert 0 <= 2 * gain < stats.chi2.ppf(1 - 1e-4, len(parameters))


@pytest.mark.parametrize("end", [0.0, 1.0, 1.5])
def test_a_beta_margin_refuses_values_outside_its_support(end):
    with pytest.raises(ValueError, match=f"Row 2 holds {end}.*strictly between 0 and 1"):
        fit([0.2, 0.4, end, 0.7], "beta")


@pytest.mark.parametrize("kind", ["kernel", "pareto_tails", "skewed_student"])
def test_cdf_quantile_and_density_agree(kind):
    margin = fit(stats.t.rvs(4, size=500, random_state=1) * 0.01, kind)
    p = np.array([0.003, 0.08, 0.43, 0.95, 0.999])
    x = margin.quantile(p)
    assert margin.cdf(x) == pytest.approx(p)
    assert (margin.cdf(x + 1e-9) - margin.cdf(x - 1e-9)) / 2e-9 == pytest.approx(
        np.exp(margin.logpdf(x)), rel=1e-4
    )


def test_the_kernel_margin_is_the_kernel_estimate():
    x, grid = stats.norm.rvs(size=300, random_state=2), np.linspace(-3, 3, 13)
    width = 0.9 * min(x.std(), stats.iqr(x) / 1.35) * 300**-0.2
    assert fit(x, "kernel").cdf(grid) == pytest.approx(
        stats.norm.cdf(grid[:, None], x, width).mean(axis=1), abs=1e-3
    )


def test_ranks_interpolate_and_stay_inside_the_data():
    margin = fit([3.0, 1.0, 2.0], "ranks")
    assert margin.quantile([0.01, 0.25, 0.375, 0.99]).tolist() == [1, 1, 1.5, 3]
    assert margin.cdf([1, 2.5]) == pytest.approx([0.25, 0.625])


def test_pareto_tails_reach_beyond_the_data():
    x = stats.t.rvs(3, size=20_000, random_state=3)
    assert fit(x, "pareto_tails").quantile([1e-4, 1 - 1e-4]) == pytest.approx(
        stats.t.ppf([1e-4, 1 - 1e-4], 3), rel=0.3
    )


def test_censored_ranks_are_kaplan_and_meier():
    rng = np.random.default_rng(4)
    x, limit = rng.exponential(size=(2, 400))
    seen, cut = np.minimum(x, limit), x > limit
    ordered = Empirical.ordered(Intervals(seen, np.where(cut, np.inf, seen)))
    expected = stats.ecdf(stats.CensoredData(seen[~cut], right=seen[cut])).cdf.evaluate([0.3, 1, 2])
    assert np.searchsorted(ordered, [0.3, 1, 2]) / 400 == pytest.approx(expected, abs=1 / 400)


@pytest.mark.parametrize(
    ("kind", "reference"),
    [
        ("normal", stats.norm()),
        ("student", stats.t(3)),
        ("lognormal", stats.lognorm(1)),
        ("gamma", stats.gamma(2)),
    ],
)
def test_bic_finds_the_law(kind, reference):
    assert fit(reference.rvs(3000, random_state=5)).name == kind


def test_the_skewed_student_is_hansens():
    from arch.univariate import SkewStudent

    from bayesvine.margins.garch.marginal import standardised

    margin = known(
        "skewed_student",
        **dict(
            zip(
                ["loc", "scale", "nu", "skew"], standardised("skewed_student", 5, -0.3), strict=True
            )
        ),
    )
    assert margin.quantile(P[1:-1]) == pytest.approx(SkewStudent().ppf(P[1:-1], [5, -0.3]))


def test_the_published_fits_to_insurance_claims(shared):
    claims = pd.read_csv(shared("data/loss.csv"))[["loss", "alae"]]
    lomax = [(16228.14797, 1.23766), (15133.603598, 2.223039)]
    margins = [known("pareto", scale=scale / shape, xi=1 / shape) for scale, shape in lomax]
    frank = bv.Model(claims, "frank", margins).mle()
    assert [*frank.summary().iloc[0, :2], frank.loglik / 100] == pytest.approx(
        [3.114, 0.169, 1.726], abs=1e-3
    )
    gumbel = bv.Model(claims, bv.PairCopula("gumbel"), "lognormal", joint=True).mle()
    assert gumbel.parameters.to_numpy() == pytest.approx(
        [1.468, 9.377, 1.671, 8.524, 1.429], abs=0.005
    )
    within_error(fit(claims["alae"], "pareto").parameters["xi"], 1 / 2.223039, 1e-3)


def test_bad_margins_name_the_column():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    for margins, message in [
        ("gamma", "Column 'a': Row 1 holds|Column 'a': Row .* needs positive values"),
        ("t", "Unknown margins 't'. Choose from: ranks"),
        ({"a": "normal"}, "no entry for 'b'"),
        ("pareto_tails", "Column 'a': Pareto tails need"),
        ("garch", "Column 'a': Too few rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            bv.Model(x, margins=margins)
