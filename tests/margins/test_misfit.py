"""Margins are checked against their data, and guess no hard bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesvine as bv
from bayesvine.margins.diagnostics import distance
from bayesvine.margins.margin import marginal_of
from bayesvine.numerics.intervals import Intervals
from bayesvine.tables.discretisation import Discretisation

N = 600
RNG = np.random.default_rng(1)
GROUP, NOISE, OTHER = RNG.uniform(size=N) < 0.7, *RNG.normal(size=(2, N))
AMOUNTS = np.where(GROUP, 2, 60) * np.exp(0.2 * NOISE)
COLUMNS = {
    "amounts": AMOUNTS,
    "signed": np.where(GROUP, -5, 5) + 0.3 * NOISE,
    "zeros": AMOUNTS * (OTHER > -0.5),
    "stale": (np.where(GROUP, -5, 5) + 0.3 * NOISE) * (OTHER > -0.5),
    "counts": RNG.poisson(np.where(GROUP, 60, 2)),
    "ratings": RNG.choice([1.0, 2, 5], N, p=[0.5, 0.1, 0.4]),
}


def table(x):
    return pd.DataFrame({"x": x, "other": np.roll(OTHER, 1)})


def test_the_distance_is_kolmogorov_and_smirnovs():
    normal = marginal_of(bv.margins.known("normal", loc=0.3, scale=1.0))
    theirs = stats.kstest(NOISE, stats.norm(0.3).cdf).statistic
    assert distance(normal, Intervals(NOISE, NOISE)) == pytest.approx(theirs, abs=1e-3)
    poisson, x = marginal_of(bv.margins.known("poisson", mean=2.0)), np.arange(9.0) % 3
    gaps = np.arange(1, 4) / 3 - stats.poisson.cdf(range(3), 2)
    assert distance(poisson, Discretisation("counts").cells(x)) == pytest.approx(
        np.abs(gaps).max(), abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*as from stale prices")
@pytest.mark.parametrize("name", COLUMNS)
def test_auto_replaces_a_margin_that_is_far_from_the_data(name, tmp_path):
    fit = bv.Model(table(x := COLUMNS[name]), "gaussian", {"x": "auto", "other": "ranks"}).mle()
    fit.save(tmp_path / "fit.nc")
    draws = fit.simulate(4000, 1)["x"]
    assert draws.equals(bv.load(tmp_path / "fit.nc").simulate(4000, 1)["x"])
    assert stats.ks_2samp(draws, x, method="asymp").statistic < 0.14
    assert np.abs(draws).max() < 3 * np.abs(x).max()


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("amounts", "lognormal", {}),
        ("amounts", "lognormal", {"censored": {"x": AMOUNTS > 70}}),
        ("signed", "garch", {}),
        ("zeros", "hurdle_gamma", {}),
        ("counts", "poisson", {}),
        ("amounts", "auto", {"joint": True}),
    ],
)
def test_any_other_is_warned_of(name, kind, options):
    with pytest.warns(bv.ConvergenceWarning) as caught:
        bv.Model(table(COLUMNS[name]), "gaussian", {"x": kind, "other": "normal"}, **options).mle()
    assert any("'x'" in str(w.message) and "far from the data" in str(w.message) for w in caught)


def test_a_rough_fit_and_a_small_sample_pass(returns):
    samples = [returns["USD"][-1000:], bv.datasets.load("penguins")["flipper_length_mm"].dropna()]
    for x in *samples, *NOISE.reshape(-1, 10):
        assert not bv.margins.fit(x, "normal").warnings


def test_a_peg_is_refused_a_garch_margin():
    peg = np.random.default_rng(0).choice([-1e-3, 0, 1e-3], N, p=[0.1, 0.8, 0.1])
    with pytest.raises(ValueError, match="only 3 distinct values, as under a peg.*'ranks'"):
        bv.margins.fit(peg, "garch")


EVEN = stats.norm.cdf(NOISE)
BOUNDED = {
    "walls": 20 + 7 * EVEN,
    "shares": EVEN,
    "rounded": np.round(170 + 60 * EVEN),
    "floored": np.maximum(NOISE, -0.5),
    "light": stats.beta.ppf(EVEN, 3, 3) - 0.4,
}


@pytest.mark.parametrize("kind", ["kernel", "pareto_tails"])
@pytest.mark.parametrize("name", BOUNDED)
def test_a_guessed_bound_leaves_a_distribution_beyond_it(name, kind, tmp_path):
    margin, span = bv.margins.fit(x := BOUNDED[name], kind), np.ptp(x)
    new = np.r_[x.min() - span * np.array([0.01, 0.5]), x.max() + span * np.array([0.01, 5]), 1]
    new = new[new > 0] if name == "shares" else new
    fit = bv.Model(table(x), "gaussian", kind).mle()
    fit.save(tmp_path / "fit.nc")
    scores = bv.load(tmp_path / "fit.nc").log_score(pd.DataFrame({"x": new, "other": 0.0}), "full")
    assert np.isfinite(scores).all()
    for levels in [1e-7, 1e-5], [1 - 1e-4, 1 - 1e-6]:
        ends = margin.quantile(levels)
        np.testing.assert_allclose(margin.cdf(ends), levels, rtol=1e-6)
        grid = np.linspace(*ends, 20_001)
        mass = integrate.trapezoid(np.exp(margin.logpdf(grid)), grid)
        assert mass == pytest.approx(np.diff(levels).item(), rel=0.01)


def test_a_margin_from_an_older_file_keeps_its_hard_bounds():
    margin = marginal_of(bv.margins.fit(BOUNDED["walls"], "kernel"))
    older = type(margin)(margin.sorted_values, margin.state()["support"])
    assert (older.version, margin.version) == (2, 3)
    assert older.logpdf(np.array([30.0])) == -np.inf
    inside = np.linspace(20.1, 26.9, 9)
    np.testing.assert_array_equal(older.logpdf(inside), margin.logpdf(inside))


@pytest.mark.parametrize(
    ("values", "width"),
    [
        ([0, 10, 25, 50, 100], 5),
        ([0.1 + 0.2, 0.3, 0.7, 1.2, 3 * 0.4], 0.1),
        (np.float32([0.1, 0.3, 0.6, 12.7]), 0.1),
        ([0, 1 / 3, 1, 5 / 3], 1 / 3),
        (2.54 * np.array([60, 62, 65]), 2.54),
        ([12.31, 480.07, 9120.5, 77001.99], 0.01),
        ([1e6, 1e6 + 1000, 1e6 + 2001], 1),
    ],
)
def test_a_grid_holds_every_value(values, width):
    x = np.array(values, float)
    assert Discretisation.rounding(Intervals(x, x)).width == pytest.approx(width, rel=1e-9)


def test_values_on_no_grid_need_ranks():
    data = table(np.array([1, np.e, np.pi, 50**0.5, np.log(900)])[np.arange(N) % 5])
    with pytest.raises(ValueError, match="Column 'x'.*no evenly spaced grid.*'ranks'"):
        bv.Model(data, "gaussian", "normal", discrete=["x"])
    assert bv.Model(data, "gaussian", "auto", discrete=["x"]).mle().margins["x"].name == "ranks"


@pytest.mark.parametrize("declare", [lambda q: pd.Categorical(q, ordered=True), np.asarray])
def test_a_season_is_not_taken_for_prices(declare):
    days = pd.date_range("2021-01-01", periods=N)
    with pytest.warns(bv.DataWarning, match="serial dependence"):
        bv.Model(table(declare(days.quarter)), "gaussian", discrete=["x"])
