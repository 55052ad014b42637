"""A regression's estimates are those of statsmodels, of closed forms and of published fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayesvine as bv
from tests.helpers import chain_error, short_run, within_error
from tests.margins.regression.claims import MARGINS, Regression, alone, claims, cost_of, model

TABLE, X = claims(400)
DATA = TABLE.join(X).assign(any=TABLE["count"] > 0, y=np.log(TABLE["cost"]))


def agree(margin, prefix, peer, errors=True):
    """Estimates agree to a hundredth of their standard errors."""
    names = [name for name in peer.params.index if f"{prefix}:{name}" in margin.parameters]
    found = margin.summary().loc[[f"{prefix}:{name}" for name in names]]
    assert len(names) == sum(name.startswith(f"{prefix}:") for name in margin.parameters.index)
    within_error(found["estimate"], peer.params[names].to_numpy(), peer.bse[names].to_numpy(), 0.01)
    if errors:
        np.testing.assert_allclose(found["se"], peer.bse[names], 2e-3)


def test_a_normal_regression_is_least_squares():
    peer = smf.ols("y ~ age * region", DATA).fit()
    margin = alone(DATA["y"], X, Regression("normal", loc="age * region"))
    agree(margin, "loc", peer, errors=False)
    assert margin.parameters["scale"] == pytest.approx(np.sqrt(peer.ssr / 400), rel=1e-5)
    expected = peer.bse["age"] * np.sqrt(peer.df_resid / 400)
    assert margin.summary().loc["loc:age", "se"] == pytest.approx(expected, rel=1e-3)


def test_a_spline_spans_what_the_peers_does():
    peer = smf.ols("y ~ bs(age, df=5)", DATA).fit()
    margin = alone(DATA["y"], X, Regression("normal", loc="bs(age, df=5)"))
    ages = pd.DataFrame({"age": [25.0, 44.4, 66.0]})
    np.testing.assert_allclose(margin.quantile(0.5, ages), peer.predict(ages), atol=1e-4)


def test_a_gamma_regression_is_the_glm():
    family = sm.families.Gamma(sm.families.links.Log())
    peer = smf.glm("cost ~ age + region", DATA, family=family).fit(tol=1e-12)
    agree(alone(DATA["cost"], X, Regression("gamma", mean="age + region")), "mean", peer, False)


def test_counts_take_an_offset():
    formula = "age + offset(log(exposure))"
    peer = smf.poisson("count ~ age", DATA, exposure=DATA["exposure"]).fit(disp=0)
    agree(alone(DATA["count"], X, Regression("poisson", mean=formula)), "mean", peer)
    peer = smf.negativebinomial("count ~ age", DATA, exposure=DATA["exposure"])
    peer = peer.fit(disp=0, gtol=1e-8, maxiter=500)
    margin = alone(DATA["count"], X, Regression("negative_binomial", mean=formula))
    agree(margin, "mean", peer)
    assert margin.parameters["alpha"] == pytest.approx(1 / peer.params["alpha"], rel=1e-3)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_binary_regression_is_the_glm(link):
    links = sm.families.links
    own = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog}[link]()
    data = DATA.assign(any=DATA["any"].astype(int))
    peer = smf.glm("any ~ age + region", data, family=sm.families.Binomial(own)).fit(
        method="newton"
    )
    margin = alone(DATA["any"], X, Regression("bernoulli", mean="age + region", link=link))
    agree(margin, "mean", peer)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_ordinal_regression_is_the_cumulative_model(link):
    columns = pd.DataFrame({"year": 1950 + X["age"], "north": 1.0 * (X["region"] == "north")})
    peer = OrderedModel(DATA["grade"], columns - [1995, 0], distr=link)
    found = peer.fit(method="newton", disp=0)
    margin = alone(DATA["grade"], columns, Regression("ordinal", loc="year + north", link=link))
    agree(margin, "loc", found)
    cuts = peer.transform_threshold_params(found.params)[1:-1] + 1995 * found.params["year"]
    np.testing.assert_allclose(margin.parameters[["cut1", "cut2"]], cuts, atol=0.02)
    np.testing.assert_allclose(margin.logpdf(DATA["grade"].cat.codes, columns).sum(), found.llf)


def test_a_hurdle_is_a_logit_and_a_regression_of_the_rest():
    paid = DATA["cost"] * DATA["any"]
    margin = alone(paid, X, Regression("hurdle_lognormal", loc="region", zero="age"))
    agree(margin, "zero", smf.logit("none ~ age", DATA.assign(none=1 - DATA["any"])).fit(disp=0))
    agree(margin, "loc", smf.ols("y ~ region", DATA[DATA["any"]]).fit(), errors=False)


def test_a_scale_follows_its_formula_under_censoring():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 300)
    y = np.minimum(1e6 * (x + np.exp(0.5 * x) * rng.normal(size=300)), 1e6)
    capped = y == 1e6

    def loss(p):
        law = stats.norm(p[0] + p[1] * x, np.exp(p[2] + p[3] * x))
        return -np.where(capped, law.logsf(1), law.logpdf(y / 1e6)).sum()

    expected = optimize.minimize(loss, np.zeros(4)).x
    margin = alone(y, {"x": x}, Regression("normal", loc="x", scale="x"), censored={"y": capped})
    found = margin.parameters / [1e6, 1e6, 1, 1] - [0, 0, np.log(1e6), 0]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_sea_levels_have_the_published_trend(shared):
    table = pd.read_csv(shared("data/sealevel.csv"), index_col="year").dropna(how="all")
    trend, years = Regression("gev", loc="I((year - 1950) / 100)"), {"year": table.index}
    options = {"joint": True, "missing": "impute", "covariates": years, "progress": False}
    fit = bv.Model(table, bv.PairCopula("gumbel", 1.5), trend, **options).mle()
    assert fit.loglik == pytest.approx(18.2491, abs=1e-4)
    assert 1 / fit.parameters.iloc[0] == pytest.approx(0.7029, abs=1e-4)
    np.testing.assert_allclose(fit.parameters.filter(like="1950"), [0.4395, 0.5329], atol=1e-4)
    for year, expected in (1950, 0.0125), (2030, 0.0883):
        flood = {"dover": bv.above(4.2), "harwich": bv.above(3.3)}
        found = fit.probability(flood, covariates={"year": year})
        within_error(found.value, expected, found.error + 2e-5)


def test_selection_sees_what_the_regressions_leave():
    rng = np.random.default_rng(2)
    x = rng.normal(size=500)
    table = pd.DataFrame(3 * x[:, None] + rng.normal(size=(500, 2)), columns=["a", "b"])
    options = {"covariates": {"x": x}, "progress": False}
    own = bv.Model(table, ["gaussian"], Regression("normal", loc="x"), **options).mle()
    within_error(own.dependence("a", "b").iloc[0, 0], 0, 2 / 3 / 500**0.5)  # it is 0.7 in the data


def test_gaps_at_random_given_another_column_bias_no_coefficient():
    table, x = claims(1200, rho=0.8)
    score = stats.norm.ppf(cost_of(x).cdf(table["cost"]))
    table = table[["cost", "count"]].assign(count=table["count"].mask(score > 0.3))
    margin = model(table, x, missing="impute").margins["count"]
    found = margin.summary().iloc[:2]
    within_error(found["estimate"], [-0.5, 0.025], found["se"])
    seen = table["count"].notna()
    naive = alone(table["count"][seen].to_numpy(), x[seen].reset_index(), MARGINS["count"])
    assert naive.parameters.iloc[0] < -0.5 - 4 * found["se"].iloc[0]


def test_a_missing_count_is_summed_over_its_own_rows_steps():
    table, x = claims(60)
    fit = model(table, x).mle()
    rows, known = table[:4].assign(count=np.nan), x[:4]
    each = [fit.log_score(rows.assign(count=k), covariates=known) for k in range(60)]
    expected = np.logaddexp.reduce(each)
    np.testing.assert_allclose(fit.log_score(rows, covariates=known), expected, atol=1e-5)


@short_run
def test_a_stated_prior_of_a_slope_gives_the_conjugate_posterior():
    rng = np.random.default_rng(3)
    income = rng.normal(0, 1e4, 40)  # dollars, so that the slope is tiny
    table = pd.DataFrame({"y": 1e-4 * income + rng.normal(size=40), "z": rng.normal(size=40)})
    margins = {
        "y": Regression("normal", loc="0 + income"),
        "z": bv.margins.known("normal", loc=0, scale=1),
    }
    prior = {"margins": {"y": {"loc:income": pm.Normal.dist(0, 2e-5), "scale": (1, 1e-3)}}}
    options = {"joint": True, "covariates": {"income": income}, "progress": False}
    own = bv.Model(table, bv.PairCopula("independence"), margins, prior, **options)
    assert "Normal(0, 2e-05), for column 'y'; it is loc:income" in repr(own)
    precision = 2e-5**-2 + income @ income
    mean, sd = income @ table["y"] / precision, precision**-0.5
    assert own.map().parameters["y:loc:income"] == pytest.approx(mean, rel=1e-3)
    draws = own.sample(500, chains=2, seed=1, method="laplace").draws["y:loc:income"]
    within_error(draws.mean(), mean, chain_error(np.mean, draws))
    within_error(draws.std(), sd, chain_error(np.std, draws))


@short_run
def test_a_two_stage_posterior_carries_the_coefficients_errors():
    table, x = claims(300)
    own = model(table[["cost", "count"]], x)
    fit, row = own.sample(200, chains=2, seed=1, method="laplace"), {"age": 70, "region": "east"}
    found = fit.predict("cost", {"count": np.nan}, prob=0.9, covariates=row | {"exposure": 1})
    family = sm.families.Gamma(sm.families.links.Log())
    peer = smf.glm("cost ~ age + region", table.join(x), family=family).fit(cov_type="HC0")
    new = pd.DataFrame([row]).astype({"region": x["region"].dtype})
    width = np.log(peer.get_prediction(new).conf_int(alpha=0.1))[0] @ [-1, 1]
    # Each end is a quantile of 400 draws, with an error of 0.1 sd; the width is 3.3 sd.
    within_error(np.log(found["upper"] / found["lower"]).item() / width, 1, 0.15 / 3.3)
