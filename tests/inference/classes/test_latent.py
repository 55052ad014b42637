"""Latent classes are found where they are, and not where they are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.inference.classes.gaussian import GaussianClasses, WorkingRows
from tests.helpers import within_error

LAWS = [
    stats.multivariate_normal([0, 0], [[1, 0.85], [0.85, 1]]),
    stats.multivariate_normal([1, 0], [[1, -0.85], [-0.85, 1]]),
]


def crossed(n, seed):
    """Return overlapping classes of 70% and 30%, and the rows' true joint log-densities."""
    rng = np.random.default_rng(seed)
    first = rng.random(n) < 0.7
    x = np.where(first[:, None], *(law.rvs(n, rng) for law in LAWS))
    return pd.DataFrame(x, columns=["a", "b"]), np.transpose(
        [law.logpdf(x) for law in LAWS]
    ) + np.log([0.7, 0.3])


def test_two_classes_are_those_of_bayes_rule():
    (table, _), (new, logs) = crossed(600, 1), crossed(2000, 2)
    fit = bv.Model(table, "gaussian", "normal", classes=2, progress=False).mle()
    within_error(fit.weights, [0.7, 0.3], 1.5 * (0.21 / 600) ** 0.5)
    assert (
        np.abs(fit.class_probabilities(new) - special.softmax(logs, axis=1)).mean(axis=None) < 0.04
    )
    # Eleven parameters cost about 11 / (2 n) in each new row.
    assert np.mean(special.logsumexp(logs, axis=1) - fit.log_score(new)) < 4 * 11 / 1200
    alone = fit.class_probabilities({"a": 0.0, "b": np.nan}).iloc[0, 0]
    assert alone == pytest.approx(0.7 / (0.7 + 0.3 * np.exp(-0.5)), abs=0.08)
    assert "held fixed" in repr(fit)


def test_auto_averages_partitions_and_beats_one_class():
    (table, _), (new, logs) = crossed(300, 1), crossed(2000, 2)
    auto, one = (
        bv.Model(table, classes=k, progress=False).average_vines(1, structures=1)
        for k in ("auto", 1)
    )
    assert "partitions" in repr(auto)
    best = special.logsumexp(logs, axis=1).mean()
    assert best - auto.log_score(new).mean() < 0.4 * (best - one.log_score(new).mean())
    assert bv.compare({"auto": auto, "one": one}).index[0] == "auto"


def test_auto_takes_one_class_where_one_vine_is_the_truth():
    u = bv.copulas.Archimedean("clayton", 2.0, dim=3).simulate(400, seed=1)
    fit = bv.Model(stats.norm.ppf(u), classes="auto", progress=False).mle()
    assert fit.weights.tolist() == [1]
    assert (fit.class_probabilities() == 1).all(axis=None)


def test_no_class_collapses_onto_ties_or_outliers():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(240, 2))
    x[:15], x[15:18] = 1.0, 30 + rng.normal(0, 0.01, (3, 2))
    fit = bv.Model(x, "gaussian", classes=4, progress=False).mle(se="hessian")
    assert min(own.nobs for own in fit.groups.values()) >= 20
    assert fit.log_score(x).max() < 2  # a standard normal's is -1.8, and a spike's has no bound
    with pytest.warns(bv.DataWarning, match="'b' repeat so often that a group could collapse"):
        fit = bv.Model(
            pd.DataFrame({"a": x[18:, 0], "b": x[18:, 1].round()}), "gaussian", classes=2
        ).mle()
    assert (fit.simulate(500, 1)["b"] % 1 == 0).all()


def test_the_gaussian_mixture_integrates_gaps_out():
    x = np.array([[0.3, np.nan, 1.0], [np.nan, np.nan, -1.0], [0.1, 0.2, 0.3]])
    covariances = np.array([np.eye(3) + 0.5, 2 * np.eye(3) - 0.4])
    mixture = GaussianClasses(
        np.log([[0.4], [0.6]]), np.array([[[0.0] * 3], [[1.0] * 3]]), covariances
    )
    found = mixture.log_densities(WorkingRows(x, np.empty((3, 0), int), []))
    for k, row in np.ndindex(2, 3):
        seen = ~np.isnan(x[row])
        law = stats.multivariate_normal([k] * seen.sum(), covariances[k][np.ix_(seen, seen)])
        constant = np.log(0.4 + 0.2 * k) + seen.sum() / 2 * np.log(2 * np.pi)
        assert found[k, row] == pytest.approx(law.logpdf(x[row, seen]) + constant)


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ("many", "a number of classes, or 'auto'"),
        (0, "classes"),
        (5, "needs 100 rows, 20 for each"),
    ],
)
def test_a_bad_number_is_refused(classes, message):
    with pytest.raises(ValueError, match=message):
        bv.Model(crossed(60, 1)[0], classes=classes)


def test_a_fixed_copula_names_the_columns_of_an_array():
    vine, x = bv.Vine(bv.Structure.dvine(["p", "q"]), "gaussian"), crossed(100, 1)[0].to_numpy()
    rows = bv.Model(x + np.array([0, 50]), vine, "normal", classes=2).mle().simulate(2000, 1)
    within_error(rows[["p", "q"]].mean(), x.mean(axis=0) + np.array([0, 50]), 0.03)


def test_a_column_that_is_nearly_the_sum_of_others_stays_so():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(1200, 3)) + 4 * rng.integers(2, size=(1200, 1))
    x = np.c_[x, x.sum(axis=1) + 0.02 * rng.normal(size=1200)]
    fit = bv.Model(x[:200], classes=2, progress=False).mle()
    truth = -2 * np.log(2 * np.pi * np.e) - np.log(0.02 * 2)
    # 29 parameters cost about 29 / (2 n) in each new row.
    assert truth - fit.log_score(x[200:]).mean() < 3 * 29 / 400
