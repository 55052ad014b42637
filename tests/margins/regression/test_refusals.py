"""What a regression cannot take is refused by name."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesvine as bv
from tests.margins.regression.claims import Regression, alone, claims, fitted, model

TABLE, X = claims(80)
ROW = {"age": 30, "region": "west", "exposure": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "kernel", "loc": "x"}, "kind of regression"),
        ({"kind": "poisson", "loc": "x"}, "parameter of the poisson margin.*mean"),
        ({"kind": "gamma", "mean": "x", "scale": "x"}, "parameter of the gamma margin"),
        ({"kind": "gamma", "mean": "x", "link": "probit"}, "link of mean"),
        ({"kind": "gamma", "mean": "x", "link": {"shape": "log"}}, "'shape' has a link, but no"),
        ({"kind": "normal", "loc": "y ~ x"}, "right of ~"),
        ({"kind": "normal", "loc": "x +* z"}, "cannot be read"),
        ({"kind": "normal", "loc": "x + (1 | g)"}, "cannot be read|several parts"),
        ({"kind": "normal", "loc": "x:offset(z)"}, "a term of its own"),
        ({"kind": "normal", "loc": "C(x > 2)"}, "C must wrap the name"),
        ({"kind": "normal", "loc": "lag(x)"}, r"cannot use lag\(x\)"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ValueError, match=message):
        Regression(**arguments)


@pytest.mark.parametrize(
    "term",
    [
        "print(x)",
        "I(x.mean())",
        "np.load(x)",
        "I(x.__class__)",
        "I(x[0])",
        "{[y for y in x]}",
        "I((lambda: 1)())",
        "bs(x, extrapolation='\"')",
        "log(**x)(1)",
    ],
)
def test_a_formula_runs_no_code(term):
    with pytest.raises(ValueError, match="cannot use"):
        Regression("normal", loc=term)


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("height", {}, "needs the covariate 'height'.*'age'"),
        ("age", {"age": X["age"].mask(X.index == 7)}, "'age' is missing in row 7"),
        ("age + months", {"months": 12 * X["age"]}, "months is constant or a sum of other terms"),
        ("log(age - 30)", {}, r"log\(age - 30\) is nan in row"),
        ("day", {"day": pd.date_range("2020", periods=80)}, "holds dates"),
        ("log(region)", {}, "cannot be evaluated"),
        ("cost", {"cost": TABLE["cost"]}, "gives its values exactly"),
    ],
)
def test_bad_covariates(formula, changes, message):
    with pytest.raises(ValueError, match=f"Column 'y': .*{message}"):
        alone(TABLE["cost"], X.assign(**changes), Regression("normal", loc=formula))


@pytest.mark.parametrize(
    ("kind", "message"),
    [("bernoulli", "booleans, or 0 and 1"), ("ordinal", "whole numbers"), ("poisson", "whole")],
)
def test_values_that_the_law_cannot_give(kind, message):
    with pytest.raises(ValueError, match=message):
        alone(TABLE["cost"], X, Regression(kind, **{"loc" if kind == "ordinal" else "mean": "age"}))


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (ROW | {"region": "south"}, "'region' has the level 'south'.*'west', 'east', 'north'"),
        (ROW | {"age": "old"}, "'age' held numbers in the fit"),
        (ROW | {"exposure": 0}, r"offset\(log\(exposure\)\) is -inf"),
        (None, "needs the covariate 'age'"),
    ],
)
def test_every_question_checks_its_covariates(known, message):
    fit = fitted()[1]
    for question in (
        lambda: fit.simulate(3, covariates=known),
        lambda: fit.simulate_paths(3, 2, covariates=known),
        lambda: fit.probability({"cost": bv.above(9)}, covariates=known),
        lambda: fit.predict("cost", TABLE[:1], covariates=known),
        lambda: fit.log_score(TABLE[:1], covariates=known),
        lambda: bv.risk.forecast(fit, returns="losses", covariates=known),
    ):
        with pytest.raises(ValueError, match=message):
            question()


def test_numbers_are_levels_if_they_are_categories_or_wrapped():
    codes = np.arange(80) % 3 * 10
    for formula, x in ("C(k)", codes), ("k", pd.Categorical(codes)):
        margin = alone(TABLE["cost"], {"k": x}, Regression("lognormal", loc=formula))
        expected = np.exp(np.log(TABLE["cost"][codes == 20]).mean())
        assert margin.quantile(0.5, {"k": 20}) == pytest.approx(expected, rel=1e-5)
        with pytest.raises(ValueError, match="the level 15"):
            margin.quantile(0.5, {"k": 15})


def test_odd_names_and_levels_are_saved(tmp_path):
    x = pd.DataFrame({"age band": pd.cut(X["age"], [0, 40, 99]), "a/b": X["exposure"] > 1})
    margins = {"cost": Regression("gamma", mean="`age band` + I(2 * `a/b`)")}
    fit = model(TABLE[["cost", "count"]], X.join(x), margins=margins, joint=True).map()
    fit.save(tmp_path / "fit.nc")
    rows = (
        own.simulate(80, 1, covariates=X.join(x)) for own in (fit, bv.load(tmp_path / "fit.nc"))
    )
    pd.testing.assert_frame_equal(*rows)


def test_leaving_the_range_of_a_spline_or_of_a_link():
    spline = alone(TABLE["cost"], X, Regression("gamma", mean="bs(age, df=4)"))
    with pytest.raises(ValueError, match="outside the range to which its spline was fitted"):
        spline.cdf(1, {"age": 90})
    line = alone(TABLE["count"], X, Regression("poisson", mean="exposure", link="identity"))
    with pytest.raises(ValueError, match=r"mean is -\d.*must lie in \(0, inf\)"):
        line.cdf(1, {"exposure": -50})


def test_separation_is_warned_of():
    margin = alone(X["age"] > 45, X, Regression("bernoulli", mean="age"))
    assert "do not settle" in margin.warnings[0]


def test_what_has_no_covariates_refuses_a_regression():
    margins = fitted()[1].margins
    with pytest.raises(ValueError, match="The margin of 0: It is gamma regression"):
        bv.specify(bv.PairCopula("independence"), [margins["cost"]] * 2)
    with pm.Model(), pytest.raises(ValueError, match="The margin of 0 is gamma regression"):
        bv.Joint("x", bv.PairCopula("gaussian", 0.1), [0.1], [margins["cost"]] * 2)
    with pytest.raises(ValueError, match="needs the covariate 'age'"):
        bv.margins.fit(TABLE["cost"], Regression("gamma", mean="age"))
    with pytest.raises(ValueError, match="'cut1' of column 'grade' must stay in order"):
        model(TABLE, X, joint=True, prior={"margins": {"grade": {"cut1": (0, 1)}}})
