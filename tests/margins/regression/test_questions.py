"""Rows with covariates of their own are answered as each would be alone."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import short_run, within_error
from tests.margins.regression.claims import GRADES, Regression, claims, fitted, model, policies

NEW, KNOWN = claims(5, seed=9)


@cache
def fits(name):
    if name == "mle":
        return fitted()[1]
    table, x = claims(200)
    table = table.assign(cost=table["cost"] * (table["count"] != 1))[["cost", "count"]]
    hurdle = {"cost": Regression("hurdle_gamma", mean="age", zero="age")}
    return model(table, x, margins=hurdle).sample(15, chains=2, seed=1, method="laplace")


def one_by_one(question, rows):
    return pd.concat([question(rows[k : k + 1], KNOWN[k : k + 1]) for k in range(len(rows))])


@short_run
@pytest.mark.parametrize("name", ["mle", "posterior"])
@pytest.mark.parametrize("response", ["cost", "count"])
@pytest.mark.parametrize("quantiles", [None, [0.1, 0.5, 0.95]])
def test_predictions(name, response, quantiles):
    fit = fits(name)

    def question(rows, known):
        return fit.predict(response, rows[list(fit.margins)], quantiles, covariates=known)

    together, each = question(NEW, KNOWN), one_by_one(question, NEW).fillna(0)
    assert not np.allclose(together.iloc[0], together.iloc[1])
    np.testing.assert_allclose(together, each, rtol=3e-3, atol=1e-6)


@short_run
@pytest.mark.parametrize("name", ["mle", "posterior"])
def test_scores(name):
    fit = fits(name)

    def question(rows, known):
        return fit.log_score(rows[list(fit.margins)], covariates=known)

    np.testing.assert_allclose(question(NEW, KNOWN), one_by_one(question, NEW), 1e-9)


@pytest.mark.parametrize(
    "given", [None, {"grade": "high"}, {"cost": 900.0, "grade": "low"}, {"cost": bv.above(2000)}]
)
def test_each_simulated_row_has_its_own_covariates(given):
    fit, n = fitted()[1], 4000
    known = pd.DataFrame({"age": [22, 68], "region": ["west", "north"], "exposure": [0.5, 2]})
    rows = fit.simulate(2 * n, 1, given, covariates=known.iloc[np.arange(2 * n) % 2])
    assert list(rows["grade"].cat.categories) == GRADES
    for k in 0, 1:
        found = fit.probability({"count": bv.below(1)}, given, covariates=known[k : k + 1])
        error = np.hypot(np.sqrt(found.value * (1 - found.value) / n), found.error)
        within_error(np.mean(rows["count"][k::2] <= 1), found.value, error)


def test_each_step_of_a_path_has_its_own_covariates():
    fit, known = fitted()[1], {"age": [20, 70], "region": "west", "exposure": [2, 0.1]}
    counts, own = fit.simulate_paths(20_000, 2, 1, covariates=known)[..., 1], fit.margins["count"]
    means = np.exp(own.parameters.iloc[0] + own.parameters.iloc[1] * np.array([20, 70])) * [2, 0.1]
    within_error(counts.mean(axis=0), means, counts.std(axis=0) / 20_000**0.5)


def test_a_margin_is_its_law_at_the_covariates():
    margin = fitted()[1].margins["cost"]
    p = margin.parameters
    mean = np.exp(
        p["mean:Intercept"] + p["mean:age"] * np.array([30, 60]) + p["mean:region[T.east]"]
    )
    law, known = (
        stats.gamma(p["shape"], scale=mean / p["shape"]),
        {"age": [30, 60], "region": "east"},
    )
    np.testing.assert_allclose(margin.cdf([500, 900], known), law.cdf([500, 900]))
    np.testing.assert_allclose(margin.logpdf(500, known), law.logpdf(500))
    np.testing.assert_allclose(margin.quantile(0.9, known), law.ppf(0.9))
    np.testing.assert_allclose(margin.cdf([np.nan, 900], known), law.cdf([np.nan, 900]))


def test_a_tail_is_judged_at_the_covariates():
    rng = np.random.default_rng(0)
    wild = np.arange(1200) % 2
    table = pd.DataFrame(
        {"a": stats.genpareto.rvs(1.5 * wild, random_state=rng), "b": rng.gamma(2, size=1200)}
    )
    margins = {"a": Regression("pareto", xi="wild"), "b": "gamma"}
    fit = bv.Model(table, "gaussian", margins, covariates={"wild": wild}, progress=False).mle()
    options = {"level": 0.9, "seed": 1, "paths": 2000, "returns": "losses"}
    assert np.isfinite(bv.risk.forecast(fit, covariates={"wild": 0}, **options).es)
    with pytest.warns(bv.ConvergenceWarning, match="no mean|infinite"):
        assert np.isinf(bv.risk.forecast(fit, covariates={"wild": 1}, **options).es)


def test_a_fitted_regression_is_known_in_other_rows(tmp_path):
    (table, x), first = claims(50, seed=3), fitted()[1]
    other = model(table, x, margins=first.margins).mle()
    other.save(tmp_path / "fit.nc")
    for fit in other, bv.load(tmp_path / "fit.nc"):
        assert fit.loglik == pytest.approx(fit.log_score(table, "copula", covariates=x).sum())
        assert fit.margins["cost"].parameters.equals(first.margins["cost"].parameters)


def test_an_average_takes_fits_with_and_without_covariates():
    (table, _), fit = claims(300), fitted()[1]
    margins = {"cost": "gamma", "count": "negative_binomial", "grade": "ranks"}
    plain = bv.Model(table, "gaussian", margins, progress=False).mle()
    both = bv.average({"plain": plain, "fit": fit}, {"plain": 0.6, "fit": 0.4})
    expected = np.logaddexp(
        np.log(0.6) + plain.log_score(NEW), np.log(0.4) + fit.log_score(NEW, covariates=KNOWN)
    )
    np.testing.assert_allclose(both.log_score(NEW, covariates=KNOWN), expected)
    means = 0.6 * plain.predict("cost", NEW) + 0.4 * fit.predict("cost", NEW, covariates=KNOWN)
    np.testing.assert_allclose(both.predict("cost", NEW, covariates=KNOWN), means, 1e-6)
    assert 0.2 < both.dependence("cost", "count").iloc[0, 0] < 0.6


@short_run
def test_vines_are_weighed_at_each_rows_covariates():
    table, x = claims(150)
    margins = Regression("normal", loc="age")
    table = np.log1p(
        table.assign(grade=table["cost"] * x["exposure"], count=table["count"] + x["exposure"])
    )
    options = {"covariates": x, "progress": False}
    fit = bv.Model(table, ["gaussian", "clayton"], margins, **options).average_vines(
        1, structures=2, members=4, draws=20
    )

    def question(rows, known):
        return fit.predict("cost", rows, covariates=known)

    np.testing.assert_allclose(question(table[:5], KNOWN), one_by_one(question, table[:5]), 1e-4)
    assert np.isfinite(
        fit.simulate_paths(10, 2, 1, {"cost": 7, "count": 1}, covariates={"age": [30, 40]})
    ).all()


@short_run
def test_imputed_cells_follow_their_rows_covariates():
    x = policies(200)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": 5 * x["age"] + rng.normal(size=200), "b": rng.normal(size=200)})
    gappy, margins = (
        table.assign(a=table["a"].mask(x.index < 10)),
        {"a": Regression("normal", loc="age"), "b": "normal"},
    )
    own = bv.Model(gappy, "gaussian", margins, missing="impute", covariates=x, progress=False)
    cells = own.sample(20, chains=2, seed=1, method="laplace").imputed
    within_error(cells.mean(), 5 * x["age"][:10].to_numpy(), 40**-0.5 + 0.1)


def test_cross_validation_prefers_the_regression():
    table, x = claims(200)
    table, plain = table[["cost", "count"]], {"cost": "gamma", "count": "negative_binomial"}
    models = {"plain": {"copula": "gaussian", "margins": plain}, "regression": model(table, x)}
    found = bv.cross_validate(models, table, 2, progress=False)
    assert found.index[0] == "regression"
    assert found.loc["plain", "diff"] > 3 * found.loc["plain", "diff_se"]
