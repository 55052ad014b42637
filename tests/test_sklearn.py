import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import bayesvine as bv
from bayesvine.sklearn import VineDensity, VineRegressor

# The checks' tables are tiny, and full of ties and twins.
doubtful = pytest.mark.filterwarnings(
    "ignore::bayesvine.DataWarning", "ignore::bayesvine.ConvergenceWarning"
)


@doubtful
@parametrize_with_checks([VineRegressor(), VineDensity()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_search_in_a_pipeline_finds_the_true_family():
    u = bv.PairCopula("clayton", 4.0).simulate(600, 1)
    x, y = stats.norm.ppf(u).T
    pipeline = make_pipeline(StandardScaler(), VineRegressor())
    grid = {"vineregressor__families": ["gaussian", "clayton"]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(x[:, None], y)
    assert search.best_params_ == {"vineregressor__families": "clayton"}
    search = GridSearchCV(VineDensity(), {"families": ["frank", "clayton"]}, cv=3).fit(np.c_[x, y])
    assert search.best_params_ == {"families": "clayton"}
    assert search.best_estimator_.sample(5, 1).shape == (5, 2)


def test_the_estimators_give_the_normal_answers():
    law = stats.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]])
    x, new = law.rvs(3000, 1), law.rvs(50, 2)
    options = {"families": "gaussian", "margins": "normal"}
    assert np.abs(VineDensity(**options).fit(x).score_samples(new) - law.logpdf(new)).mean() < 0.05
    frame = pd.DataFrame({"response": x[:, 0], "flat": 1.0, "twin": -x[:, 0]})
    with pytest.warns(bv.DataWarning, match="Left out the features 'flat', 'twin'"):
        upper = VineRegressor(0.9, **options).fit(frame, x[:, 1])
    np.testing.assert_allclose(
        upper.predict(frame[:50]), 1 + 0.8 * x[:50, 0] + 0.6 * 1.2816, atol=0.08
    )


def test_a_star_import_leaves_the_real_sklearn_alone():
    assert "sklearn" not in bv.__all__
    assert bv.sklearn.VineDensity is VineDensity


@pytest.mark.parametrize("margins", ["ranks", "auto", "kernel"])
def test_a_binary_target_and_a_dummy_give_the_chances_of_a_probit_model(margins):
    rng, n = np.random.default_rng(2), 3000
    x, noise = rng.normal(size=(2, n))
    regressor = VineRegressor(families="gaussian", margins=margins)
    regressor.fit(np.c_[x, rng.integers(2, size=n)], x + noise > 1.5)
    new = np.array([0.0, 1.0, 2.0])
    # The probit's largest standard error here is 0.02.
    probabilities = regressor.predict(np.c_[new, [0, 1, 0]])
    np.testing.assert_allclose(probabilities, stats.norm.cdf(new - 1.5), atol=0.07)


def test_a_count_is_predicted_by_its_mean_even_from_values_that_were_not_seen():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 400)
    x, y = stats.poisson.ppf(stats.norm.cdf(z), 3).T
    regressor = VineRegressor(families="gaussian").fit(x[:, None], y)
    assert regressor.predict(x[:, None]).mean() == pytest.approx(y.mean(), abs=0.1)
    assert (np.diff(regressor.predict([[-1], [1], [2], [2.5], [3], [50]])) >= 0).all()


def test_a_density_draws_a_dummy_as_one():
    x = np.random.default_rng(0).normal(size=(300, 2))
    density = VineDensity(families="gaussian").fit(rows := np.c_[x[:, 0], x.sum(axis=1) > 0])
    assert set(density.sample(50, 1)[:, 1]) == {0, 1}
    assert np.isfinite(density.score(rows))


def test_messages_speak_of_the_estimator():
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    for regressor, rows, target, words in [
        (VineRegressor([0.2, 0.8]), x, y, "call predict_quantiles"),
        (VineRegressor(), 0 * x, y, "Every feature of X is constant"),
        (VineRegressor(), x, 0 * y, "y is constant"),
        (VineRegressor(margins="gamma"), np.exp(x), y, "^y: Row"),
    ]:
        with pytest.raises(ValueError, match=words):
            regressor.fit(rows[:, None], target)
    with pytest.warns(bv.DataWarning, match="^The values of y .* too narrow.$"):
        VineRegressor(families="gaussian").fit(x[:, None], np.sin(np.arange(200) / 20))


def test_categories_and_classes_need_no_encoding():
    rng, level = np.random.default_rng(0), np.resize(["a", "b"], 200)
    X = pd.DataFrame({"x": rng.normal(size=200), "g": level})
    truth = np.where(level == "a", X["x"], 3 - X["x"])
    y = truth + rng.normal(0, 0.3, 200)
    regressor = VineRegressor(families="gaussian").fit(X, y)
    assert np.mean((regressor.predict(X) - truth) ** 2) < 0.01  # four coefficients cost 0.002
    with pytest.warns(bv.DataWarning, match="'c' of 'g' were not among the training rows"):
        assert regressor.predict(pd.DataFrame({"x": [1.5], "g": "c"})) == pytest.approx(
            1.5, abs=0.3
        )
    rows = np.c_[X["x"], y]
    one, two = (VineDensity("gaussian", classes=k).fit(rows).score(rows) / 200 for k in (None, 2))
    assert two > one + 0.5
    assert set(VineDensity("gaussian").fit(X).sample(50, 0)["g"]) == {"a", "b"}
