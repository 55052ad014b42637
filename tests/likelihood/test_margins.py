"""Margins of censored, missing and zero-inflated columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesvine as bv
from bayesvine.numerics.intervals import Intervals
from bayesvine.numerics.turnbull import Turnbull
from tests.helpers import differences, within_error
from tests.likelihood.models import P, normals


def margin(values, kind, **options):
    x = pd.DataFrame({"a": np.random.default_rng(0).normal(size=len(values)), "b": values})
    return bv.Model(x, "independence", ["ranks", kind], **options).margins["b"]


def lifetimes(n):
    times, limits = np.random.default_rng(1).exponential([[1], [2]], (2, n))
    return np.minimum(times, limits), times > limits


@pytest.mark.parametrize(("kind", "tolerance"), [("ranks", 2e-3), ("kernel", 0.02)])
def test_kaplan_and_meier(kind, tolerance):
    seen, cut = lifetimes(1000)
    expected, grid = stats.ecdf(stats.CensoredData.right_censored(seen, cut)).cdf, [0.2, 0.7, 2]
    found = margin(seen, kind, censored={"b": cut}).cdf(grid)
    assert found == pytest.approx(expected.evaluate(grid), abs=tolerance)


@pytest.mark.parametrize("lower", [False, True])
def test_each_rows_influence_on_turnbulls_estimate(lower):
    seen, cut = lifetimes(40)
    cells = Intervals(np.where(lower & (seen < 0.3), -np.inf, seen), np.where(cut, np.inf, seen))
    values = np.sin(np.arange(len(Turnbull(cells).mass)))

    def mean(weights):
        return np.average(values, weights=Turnbull(cells, weights).mass)

    expected = differences(mean, np.ones(40), 1e-2)
    assert Turnbull(cells).influence(values) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "limit"), [("ranks", 0.5), ("kernel", 0.5), ("pareto_tails", 1.6)]
)
def test_the_mass_beyond_a_fixed_limit_is_kept_and_announced(kind, limit):
    y = normals(0.5, 2000).b
    found = margin(y.clip(upper=limit), kind, censored={"b": y > limit})
    assert 1 - found.cdf(limit) == pytest.approx(np.mean(y > limit), abs=0.01)
    assert limit + 0.5 < found.quantile(0.999) < 5
    assert "lies beyond the limit of censoring" in found.warnings[0]


def test_a_pareto_tail_has_the_censored_likelihood():
    rng = np.random.default_rng(1)
    y, limits = stats.lomax.rvs(2.5, size=6000, random_state=rng), rng.exponential(12, 6000)
    seen, cut = np.minimum(y, limits), y > limits
    found = margin(seen, "pareto_tails", censored={"b": cut})
    start = found.quantile(0.9)
    data = stats.CensoredData.right_censored(seen[seen > start] - start, cut[seen > start])
    tail = stats.genpareto(*stats.genpareto.fit(data, floc=0))
    assert found.quantile(0.999) == pytest.approx(start + tail.ppf(0.99), rel=0.01)


def test_a_censored_count_lies_above_the_recorded_one():
    k = np.random.default_rng(1).poisson(4, 2000)

    def loss(mean):
        return -np.where(k > 4, stats.poisson.logsf(4, mean), stats.poisson.logpmf(k, mean)).sum()

    best = optimize.minimize_scalar(loss, bounds=(1, 9)).x
    limits = np.where(k > 4, 5, np.nan), np.full(2000, np.nan)
    for censored in k > 4, limits:
        found = margin(np.minimum(k, 4), "poisson", censored={"b": censored})
        assert found.parameters["mean"] == pytest.approx(best, abs=1e-4)
    ranks = margin(np.minimum(k, 4), "ranks", censored={"b": k > 4}, discrete=["b"])
    assert (ranks.cdf(4), ranks.quantile(0.99)) == (pytest.approx(np.mean(k <= 4)), 5)


@pytest.mark.parametrize(
    ("kind", "base", "parameters"),
    [
        ("hurdle_gamma", stats.gamma(2.5, scale=8), {"shape": 2.5, "scale": 8}),
        ("hurdle_lognormal", stats.lognorm(1.2, scale=np.e), {"loc": 1, "scale": 1.2}),
        ("hurdle_poisson", stats.poisson(3), {"mean": 3}),
        ("zero_inflated_poisson", stats.poisson(3), {"mean": 3}),
        ("zero_inflated_negative_binomial", stats.nbinom(2, 1 / 4), {"mean": 6, "alpha": 2}),
    ],
)
def test_laws_with_zeros(kind, base, parameters):
    law, x = bv.margins.known(kind, zero=0.4, **parameters), np.array([0.0, 1, 2, 7])
    share = 0.6 / (base.sf(0) if "hurdle" in kind else 1)
    assert law.cdf([-1, *x]) == pytest.approx([0, *(1 - share * base.sf(x))])
    density = share * (base.pmf(x) if law.discrete else base.pdf(x))
    assert np.exp(law.logpdf(x)) == pytest.approx([1 - share * base.sf(0), *density[1:]])
    assert law.quantile(law.cdf(x) - 1e-12) == pytest.approx(x)
    found = bv.margins.fit(law.quantile(np.random.default_rng(1).random(4000)))
    # With extra zeros, a count's two forms are one family.
    assert found.name.replace("zero_inflated", "hurdle") == kind.replace("zero_inflated", "hurdle")
    assert found.cdf(x) == pytest.approx(law.cdf(x), abs=0.03)


@pytest.mark.parametrize("kind", ["auto", "kernel", "pareto_tails"])
def test_rainfall_is_never_negative(kind, tmp_path):
    wet = np.clip((special.ndtr(normals(0.7, 800)) - 0.6) / 0.4, 0, 1)
    x = pd.DataFrame(stats.gamma.ppf(wet, 0.8, scale=8))
    fit = bv.Model(x, "gaussian", kind).mle()
    within_error(fit.parameters, 0.7, fit.summary()["se"])
    fit.save(tmp_path / "fit.nc")
    draws = bv.load(tmp_path / "fit.nc").simulate(20_000, seed=1)
    assert draws.min() == 0
    within_error(np.mean(draws == 0, axis=0), np.mean(x == 0, axis=0), 0.5 / 20_000**0.5)
    assert fit.simulate(2000, seed=1, given={0: 10.0})[:, 1].mean() > 2 * x[1].mean()
    with pytest.raises(ValueError, match="For exact zeros, choose 'hurdle_gamma'"):
        bv.Model(x, "gaussian", "gamma")


def test_missing_at_random_against_andersons_estimate():
    x = normals(0.7, 1500)
    seen = x[x.a < 0.5]
    slope, intercept = np.polyfit(seen.a, seen.b, 1)
    variance = np.var(seen.b - slope * seen.a) + slope**2 * np.var(x.a)
    expected = [slope * np.std(x.a) / variance**0.5, intercept + slope * x.a.mean(), variance**0.5]
    x["b"] = seen.b
    joint = bv.Model(x, "gaussian", "normal", missing="impute", joint=True).mle()
    assert joint.parameters.iloc[[0, 3, 4]].tolist() == pytest.approx(expected, abs=1e-4)
    fit = bv.Model(x, "gaussian", "normal", missing="impute").mle()
    assert [*fit.parameters, *fit.margins["b"].parameters] == pytest.approx(expected, abs=2e-3)
    assert fit.summary()["se"].item() == pytest.approx(joint.summary()["se"].iloc[0], rel=0.1)


@pytest.mark.parametrize("kind", ["ranks", "kernel", "poisson", "grades"])
def test_missing_at_random_under_another_copula(kind, tmp_path):
    pair, law = (
        P("gumbel", 2.0, 180),
        stats.norm() if kind in ("ranks", "kernel") else stats.poisson(2),
    )
    u = pair.simulate(3000, seed=1)
    gaps = np.random.default_rng(2).random(3000) < u[:, 0] ** 2
    x = pd.DataFrame({"a": u[:, 0], "b": np.where(gaps, np.nan, law.ppf(u[:, 1]))})
    options = {"discrete": ["b"]} if kind == "grades" else {"margins": ["ranks", kind]}
    fit = bv.Model(x, pair, missing="impute", **options).mle()
    within_error(fit.parameters, 2.0, fit.summary()["se"])
    fit.save(tmp_path / "fit.nc")
    assert np.mean(x.b.dropna() <= law.median()) > law.cdf(law.median()) + 0.07
    found = bv.load(tmp_path / "fit.nc").margins["b"].cdf(law.median())
    within_error(found, law.cdf(law.median()), 0.5 / 2000**0.5)


def test_a_piece_with_few_values_keeps_its_slope():
    birds = bv.datasets.load("penguins").query("species != 'Chinstrap'").dropna(subset="sex")
    birds = birds.sample(frac=1, random_state=1)
    mass, flipper = birds["body_mass_g"], birds["flipper_length_mm"]
    escaped = np.random.default_rng(1).random(len(birds)) < np.where(mass > 4500, 0.6, 0.05)
    whole = pd.DataFrame({"mass": mass, "flipper": flipper})
    options = {"margins": ["lognormal", "kernel"], "missing": "impute", "progress": False}
    full, gappy = (
        bv.Model(table, "frank", **options).mle().summary()["se"].item()
        for table in (whole, whole.assign(flipper=flipper.mask(escaped)))
    )
    assert 0.8 * full < gappy < 2 * full
