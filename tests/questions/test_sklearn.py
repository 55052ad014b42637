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
