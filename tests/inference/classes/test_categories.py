"""A table's unordered categories: what a copy keeps, and what no answer rests on."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import short_run, within_error

N = 40_000
BIRDS = bv.datasets.load("penguins").drop(columns="year", errors="ignore")


def fitted(table, copula="gaussian", **options):
    return bv.Model(table, copula, progress=False, **options).mle()


@cache
def birds():
    return fitted(BIRDS, missing="impute")


def normal(n, rho=0.0, seed=0):
    z = np.random.default_rng(seed).normal(size=(2, n))
    return pd.DataFrame({"x": z[0], "y": rho * z[0] + np.sqrt(1 - np.square(rho)) * z[1]})


def test_a_copy_keeps_each_levels_means_and_spreads():
    copy = birds().simulate(N, seed=1)
    assert copy.dtypes.equals(BIRDS.dtypes)
    for name in "species", "island", "sex":
        ours, theirs = (
            own.groupby(name)[list(BIRDS.select_dtypes(float))] for own in (copy, BIRDS)
        )
        root = np.sqrt(theirs.count())
        within_error(ours.mean(), theirs.mean(), theirs.std() / root, 2)
        within_error(ours.std(), theirs.std(), theirs.std() / root, 2)
    seen, drawn = (
        pd.crosstab(own["species"], own["island"], normalize=True) for own in (BIRDS, copy)
    )
    within_error(drawn, seen, 0.5 / N**0.5 + 0.5 / len(BIRDS))


def test_each_level_keeps_its_dependence_and_its_tails():
    level = np.resize(["up", "down"], 600)
    copy = fitted(normal(600, np.where(level == "up", 0.7, -0.7)).assign(g=level)).simulate(N, 1)
    found = copy.groupby("g")[["x", "y"]].corr()["x"].xs("y", level=1)
    within_error(found[["up", "down"]], [0.7, -0.7], 0.51 / 300**0.5)
    pairs = (bv.PairCopula.from_tau("clayton", 0.5, rotation) for rotation in (0, 180))
    u = np.vstack([pair.simulate(300, seed=1) for pair in pairs])
    table = pd.DataFrame(stats.norm.ppf(u), columns=["x", "y"]).assign(g=np.sort(level))
    groups = fitted(table, "clayton").groups
    assert [own.copula.pairs["x", "y"].rotation for own in groups.values()] == [0, 180]


def test_many_levels_of_several_columns_keep_their_means():
    rng, n = np.random.default_rng(1), 900
    codes, effects = rng.integers(12, size=(3, n)), rng.normal(0, 0.7, (3, 12))
    table, shift = normal(n, 0.5), np.take_along_axis(effects, codes, 1).sum(axis=0)
    table = table.assign(x=table["x"] + shift, flag=table["y"] + shift > rng.normal(size=n))
    table = table.assign(**{k: pd.Categorical(own) for k, own in zip("abc", codes, strict=True)})
    copy = (fit := fitted(table, ["independence", "gaussian"])).simulate(N, seed=1)
    for name in "abc":
        ours, theirs = (own.groupby(name, observed=True)[["x", "flag"]] for own in (copy, table))
        within_error(ours.mean(), theirs.mean(), theirs.std() / np.sqrt(theirs.count()), 3)
    found = fit.probability({"x": bv.above(1.5)}, {"a": 3, "b": 5})
    hits = fit.simulate(N, 2, {"a": 3, "b": 5})["x"] > 1.5
    within_error(found.value, hits.mean(), hits.std() / N**0.5)


def test_a_rare_level_borrows_from_the_others():
    table = normal(203, 0.7).assign(g=["common"] * 200 + ["rare"] * 3)
    table.loc[200:, ["x", "y"]] = [[3.0, 0.1], [3.1, 0.0], [3.2, -0.1]]
    rows = fitted(table).simulate(N, 1, {"g": "rare"})
    assert 1.5 < rows["x"].mean() < 3.1
    assert 0.5 < rows["x"].std() < 1.5  # its own is 0.1
    assert rows["x"].corr(rows["y"]) > 0.5  # and its own -1


def test_no_answer_rests_on_the_order_or_the_spelling_of_levels():
    names = {"Adelie": "z", "Gentoo": 7, "Chinstrap": "=a"}
    species = pd.Categorical(BIRDS["species"].map(names), ["unused", "z", "=a", 7])
    other = fitted(BIRDS.assign(species=species), missing="impute")
    rows, expected = other.simulate(500, 1), birds().simulate(500, 1)
    assert rows["species"].dtype == species.dtype
    assert rows["species"].tolist() == expected["species"].map(names).tolist()
    pd.testing.assert_frame_equal(rows.iloc[:, 1:], expected.iloc[:, 1:])
    found, usual = (own.predict("species", BIRDS[:4]) for own in (other, birds()))
    assert (list(found), list(usual)) == (["z", "=a", 7], ["Adelie", "Chinstrap", "Gentoo"])
    np.testing.assert_array_equal(found, usual)


def test_the_probabilities_of_levels_are_bayes_rule():
    level = np.resize(["a", "a", "b"], 600)
    table = normal(600).assign(g=level).eval("x = x + 2 * (g == 'b')")[["x", "g"]]
    fit, x = fitted(table, margins="normal"), np.array([-1.0, 1.0, 2.5])
    laws = (own["x"] for _, own in table.groupby("g"))
    joint = np.transpose(
        [
            (len(own) + len(own) / 1200) * stats.norm.pdf(x, own.mean(), own.std(ddof=0))
            for own in laws
        ]
    )
    np.testing.assert_allclose(fit.predict("g", {"x": x}), joint / joint.sum(axis=1)[:, None])
    np.testing.assert_allclose(
        fit.log_score({"x": x, "g": [None] * 3}), np.log(joint.sum(axis=1) / 600.5)
    )
    either = fit.probability({"g": "b", "x": bv.above(1)}, how="any")
    common = table["x"][level == "a"]
    assert either.value == pytest.approx(
        1 / 3 + 2 / 3 * stats.norm.sf(1, common.mean(), common.std(ddof=0))
    )


def test_a_group_may_be_constant_in_a_discrete_column():
    table = normal(200, 0.5).assign(g=np.resize(["a", "b"], 200))
    table = table.assign(
        x=table["x"] + 3 * (table["g"] == "b"), flag=(table["g"] == "b") & (table["y"] > 0)
    )
    table["claim"] = np.where(table["g"] == "a", 0.0, np.exp(normal(200, seed=1)["x"]))
    means = (
        fitted(table, ["independence", "gaussian"])
        .simulate(N, 1)
        .groupby("g")[["flag", "claim"]]
        .mean()
    )
    within_error(means["flag"], [0, 0.5], [0.01, 0.05])
    within_error(means["claim"], [0, np.exp(0.5)], [0.01, 0.22])


@short_run
def test_regressions_go_with_categories_gaps_and_arviz():
    age, region = np.linspace(-1, 1, 150), np.resize(["n", "s", "e"], 150)
    z = normal(150, 0.6)
    table = pd.DataFrame({"cost": np.exp(age + 0.5 * z["x"] + 0.4 * (region == "s")), "y": z["y"]})
    table = table.assign(region=region, y=table["y"].mask(np.arange(150) % 10 == 0))
    margins = {"cost": bv.margins.Regression("lognormal", loc="age"), "y": "normal"}
    model = bv.Model(
        table, "gaussian", margins, missing="impute", covariates={"age": age}, progress=False
    )
    fit = model.sample(20, chains=2, seed=1, method="laplace")
    logs = np.log(fit.simulate(N, 1, {"region": "s"}, covariates={"age": 0.5})["cost"])
    within_error(logs.mean(), 0.9, 0.5 * (1 / 50 + 0.75 / 150) ** 0.5)
    assert fit.to_arviz(draws=3)["posterior_predictive"]["region"].shape == (1, 3, 150)
    assert not fit.impute(draws=2, seed=1)[0].isna().any(axis=None)
    assert len(bv.compare_estimates(mle=model.mle(), posterior=fit)) == len(fit.parameter_names)


def test_polars_comes_back_as_polars():
    frame = pl.from_pandas(BIRDS[["species", "sex", "body_mass_g", "bill_depth_mm"]])
    (table,) = fitted(frame, missing="impute").impute(frame, 1, seed=1)
    assert table.schema == frame.schema
    assert table.null_count().sum_horizontal().item() == 0


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"id{k}" for k in range(60)], "'g' .* 60 distinct values in 60 rows .* identifier"),
        (["1", "2"] * 29 + ["n/a", "1"], "'g' is not numeric: it holds numbers as text, and 'n/a'"),
        (["a"] * 60, "'g' is constant"),
    ],
)
def test_what_is_no_category_is_refused(column, message):
    with pytest.raises(ValueError, match=message):
        fitted(normal(60).assign(g=column))


def test_what_needs_an_order_is_refused():
    for question, message in [
        (lambda: birds().probability({"species": bv.above("Adelie")}), "'species' have no order"),
        (lambda: birds().predict("species", BIRDS[:1], [0.5]), "no order, and so no quantiles"),
        (
            lambda: birds().dependence("species", "body_mass_g"),
            "columns whose values have an order",
        ),
        (lambda: birds().simulate(1, given={"species": "Emperor"}), "'Emperor' is not a category"),
        (lambda: bv.risk.forecast(birds(), {"sex": 1}), "'sex', whose levels are no amounts"),
        (lambda: bv.risk.min_es_portfolio(birds()), "holds unordered categories"),
        (lambda: fitted(BIRDS[["species", "island"]]), "Every column is an unordered category"),
    ]:
        with pytest.raises(ValueError, match=message):
            question()
    with pytest.warns(bv.DataWarning, match="The ranks of 'x', 'y' have no density"):
        fitted(normal(60).assign(g=["a", "b"] * 30), margins="ranks")


def test_cross_validation_passes_over_a_level_that_a_fold_lacks():
    table = normal(80, 0.5).assign(g=["once"] + ["a", "b"] * 39 + ["a"])
    with pytest.warns(
        bv.ConvergenceWarning, match="'once' of 'g' were not among the training rows"
    ):
        found = bv.cross_validate({"normal": {"copula": "gaussian", "margins": "normal"}}, table, 2)
    within_error(found["score"], -np.log(2 * np.pi * np.e * 0.75**0.5 * 2), found["se"])
