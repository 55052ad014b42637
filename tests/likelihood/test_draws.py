"""Simulation and conditioning follow the likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.numerics.intervals import Intervals
from tests.helpers import within_error
from tests.likelihood.models import VINE, every_row, grades, normal_rectangle, normals

N = 40_000


@pytest.fixture(scope="module")
def fit():
    return bv.Model(grades(VINE.simulate(600, seed=1)), VINE, discrete=list("abc")).mle()


def agree(draws, probabilities):
    found = draws.value_counts(normalize=True).reindex(probabilities.index, fill_value=0)
    within_error(
        found,
        probabilities.to_numpy(),
        np.sqrt((probabilities * (1 - probabilities) + 1 / N) / N).to_numpy(),
    )


def test_rows_are_as_frequent_as_the_likelihood_says(fit):
    agree(fit.simulate(N, seed=1), every_row(fit))
    assert "whole steps" in str(fit)


@pytest.mark.parametrize("given", [{"b": 1}, {"a": 2, "b": 0}, {"a": 0, "c": 0}])
def test_discrete_givens(fit, given):
    draws, table = fit.simulate(N, seed=1, given=given), every_row(fit)
    own = table[(table.index.to_frame()[list(given)] == pd.Series(given)).all(axis=1)]
    agree(draws, own / own.sum())


def test_discrete_givens_of_a_latent_model():
    x = normals([[1, 0.8, 0.7], [0.8, 1, 0.2], [0.7, 0.2, 1]], 500)
    x[["a", "b"]] = x[["a", "b"]] > 0
    fit = bv.Model(x, bv.copulas.Gaussian(variables=list("abc"))).mle()
    a, b = (special.ndtri(fit.margins[name].cdf(0)) for name in "ab")
    probabilities = [
        normal_rectangle(Intervals(np.r_[a, -9, c], np.r_[9, b, 9]), fit.copula.correlation)
        for c in (1, -9)
    ]
    draws, p = (
        fit.simulate(N, seed=1, given={"a": True, "b": False}),
        probabilities[0] / probabilities[1],
    )
    within_error(
        np.mean(draws.c > fit.margins["c"].quantile(special.ndtr(1))), p, (p * (1 - p) / N) ** 0.5
    )


@pytest.mark.parametrize("given", [{"a": 0.0, "b": 2}, {"a": 0.0, "c": 0.0}])
def test_givens_at_atoms_against_rejection_from_a_posterior(given):
    u = VINE.simulate(400, seed=1)
    rain = stats.gamma.ppf(np.clip((u[["a", "c"]] - 0.5) / 0.5, 0, 1), 0.8)
    x = u.assign(a=rain[:, 0], b=stats.poisson.ppf(u.b, 2), c=rain[:, 1])
    model = bv.Model(x, VINE, ["hurdle_gamma", "poisson", "kernel"])
    posterior = model.sample(500, seed=1, method="laplace")
    (free,) = set("abc") - set(given)
    kept = (rows := posterior.simulate(100_000, seed=1))[
        (rows[list(given)] == pd.Series(given)).all(axis=1)
    ]
    draws = posterior.simulate(10_000, seed=2, given=given)
    error = kept[free].std() * np.sqrt(1 / len(kept) + 1 / len(draws))
    within_error(draws[free].mean(), kept[free].mean(), error)


def test_a_value_that_a_discrete_column_never_took(fit):
    with pytest.raises(ValueError, match="0.5 of 'a' has no probability.*only the values in its"):
        fit.simulate(5, given={"a": 0.5})


def test_booleans_and_ordered_categories_come_back(tmp_path):
    u = VINE.simulate(300, seed=1)
    kinds = [pd.CategoricalDtype(c, ordered=True) for c in (["low", "=mid", "high"], [30, 20, 10])]
    x = pd.DataFrame({"a": u.a > 0.6})
    for name, kind in zip("bc", kinds, strict=True):
        x[name] = pd.Categorical.from_codes(np.digitize(u[name], [0.3, 0.7]), dtype=kind)
    fit = bv.Model(x, VINE, "auto").mle()
    codes = x.assign(a=x.a * 1, b=x.b.cat.codes, c=x.c.cat.codes)
    assert fit.loglik == pytest.approx(bv.Model(codes, VINE, discrete=list("abc")).mle().loglik)
    fit.save(tmp_path / "fit.nc")
    draws = bv.load(tmp_path / "fit.nc").simulate(50, seed=1, given={"b": "high"})
    pd.testing.assert_frame_equal(draws, fit.simulate(50, seed=1, given={"b": "high"}))
    assert draws.dtypes.tolist() == x.dtypes.tolist()
    assert set(draws.b) == {"high"}
    with pytest.raises(ValueError, match="'top' is not a category of 'b'"):
        fit.simulate(5, given={"b": "top"})
    with pytest.raises(ValueError, match="column 'a' is discrete, under ranks"):
        bv.Model(x, VINE, "normal", joint=True)


def test_the_predictive_check_ties_its_replicates(fit):
    check = bv.gof.predictive_check(fit, 0.4, replicates=100, seed=1).xs("tau", level="statistic")
    within_error(check["mean"], check["observed"], (check["upper"] - check["lower"]) / 3.3)
