"""Shortfalls that do not exist or barely do, vast gains, and returns in percent."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.support.messages import collecting
from tests.helpers import short_run, within_error

U = bv.PairCopula("gumbel", 1.5).simulate(300, seed=1)


def fit_with(*margins):
    x = pd.DataFrame({name: m.quantile(u) for name, m, u in zip("ab", margins, U.T, strict=True)})
    return bv.Model(x, "gumbel", list(margins)).mle()


def claims(xi):
    return fit_with(*(bv.margins.known("pareto", scale=10, xi=value) for value in (xi, 0.1)))


def returns(kind="student", scale=0.01):
    shape = {"nu": 4} if kind == "student" else {}
    return fit_with(*[bv.margins.known(kind, loc=0, scale=scale, **shape)] * 2)


def test_a_loss_without_a_mean_has_an_infinite_shortfall(tmp_path):
    with pytest.warns(bv.ConvergenceWarning, match="infinite: the loss on 'a'"):
        found = bv.risk.forecast(fit := claims(1.2), [-1, -1], seed=1, paths=20_000)
    assert found.es == np.inf
    assert np.isinf(found.contributions).tolist() == [True, False]
    assert np.isfinite(found.var)
    bv.write_report(tmp_path / "report.html", fit, found)
    assert "the expected shortfall is infinite" in (tmp_path / "report.html").read_text()
    for weights in [0, -1], [1, -1]:  # the heavy column is not held, or is a gain
        assert np.isfinite(bv.risk.forecast(fit, weights, seed=1, paths=20_000).es)
    assert np.isfinite(bv.risk.forecast(fit, [-1, -1], seed=1, paths=20_000, given={"a": 5}).es)


def test_a_loss_without_a_variance_is_extrapolated():
    var = stats.genpareto.isf(0.01, 0.85, scale=10)
    for seed in range(4):
        with pytest.warns(bv.ConvergenceWarning, match="unreliable"):
            found = bv.risk.forecast(claims(0.85), [-1, 0], seed=seed)
        within_error(found.es, (var + 10) / 0.15, found.es_error)
        assert found.es_error < 0.1 * found.es
        assert found.contributions.sum() == pytest.approx(found.es)


@short_run
def test_an_interval_reaches_infinity_where_some_draws_do():
    x = stats.genpareto.ppf(U, [0.95, 0.1])
    posterior = bv.Model(x, "gumbel", "pareto").sample(100, 50, 1, seed=1)
    found = bv.risk.forecast(posterior, [-1, 0], seed=1, paths=50_000, draws=100)
    assert found.var_interval[0] < found.es_interval[0] < found.es_interval[1] == found.es == np.inf


def test_an_unbounded_short_position_in_log_returns():
    options = {"returns": "log", "seed": 1, "paths": 100_000, "max_rise": np.inf}
    with pytest.warns(bv.ConvergenceWarning, match="infinite.*short position"):
        assert bv.risk.forecast(returns(), [-1, 2], **options).es == np.inf
    mixed = bv.average({1: returns("normal"), 2: returns()}, {1: 0.9, 2: 0.1})
    with pytest.warns(bv.ConvergenceWarning, match="infinite"):
        assert bv.risk.forecast(mixed, [-1, 2], **options).es == np.inf
    found = bv.risk.forecast(returns("normal"), [-1, 0], **options)
    exact = np.exp(0.01**2 / 2) * stats.norm.sf(stats.norm.isf(0.01) - 0.01) / 0.01 - 1
    within_error(found.es, exact, found.es_error)
    with pytest.warns(bv.DataWarning, match="ruled out"):
        best = bv.risk.min_es_portfolio(
            returns(), long_only=False, returns="log", scenarios=5000, max_rise=np.inf
        )
    assert best.weights.min() >= 0


@pytest.mark.parametrize("max_rise", [None, 0.05])
def test_a_short_position_has_the_shortfall_of_its_bounded_rise(max_rise):
    law, bound = stats.t(4, scale=0.01), max_rise or 1
    with collecting() as said:
        found = bv.risk.forecast(returns(), [-1, 0], returns="log", seed=1, max_rise=max_rise)

    def shortfall(most):
        return law.expect(lambda x: np.expm1(min(x, np.log1p(most))), lb=law.isf(0.01)) / 0.01

    within_error(found.es, shortfall(bound), found.es_error)
    assert found.max_rise == bound
    more = shortfall(2 * bound) / shortfall(bound) - 1
    stated = [int(re.search(r"about (\d+)% higher", text)[1]) / 100 for text in said]
    assert stated == pytest.approx([more] * bool(more > 0.05), abs=0.01)


def test_the_bound_leaves_alone_what_does_not_need_it():
    options = {"returns": "log", "seed": 1, "paths": 5000}
    assert bv.risk.forecast(returns(), [1, 1], **options).max_rise is None
    assert bv.risk.forecast(returns("normal"), [-1, 0], **options).max_rise is None
    with collecting():
        given = bv.risk.forecast(returns(), [-1, -1e-9], given={"a": 1.0}, **options)
    assert given.var == pytest.approx(np.expm1(1))
    cauchy = fit_with(*[bv.margins.known("student", loc=0, scale=0.001, nu=0.9)] * 2)
    with pytest.warns(bv.ConvergenceWarning, match="infinite"):
        assert bv.risk.forecast(cauchy, [-1, 0], **options).es == np.inf


def test_a_backtest_marks_an_infinite_shortfall():
    data = stats.t.ppf(U, 4) / 100
    options = {"returns": "log", "margins": "student", "baselines": (), "paths": 512}
    assert np.isfinite(bv.risk.backtest(data, [-1, 2], 0.95, 250, 50, **options).es).all(axis=None)
    with pytest.warns(bv.ConvergenceWarning, match="infinite"):
        result = bv.risk.backtest(data, [-1, 2], 0.95, 250, 50, max_rise=np.inf, **options)
    assert np.isinf(result.es).all(axis=None)
    assert result.summary()["days"].item() == 50


def test_percent_is_not_taken_for_fractions():
    held = {"holdings": [10, 10], "prices": [50, 50], "seed": 1, "paths": 20_000}
    right, percent = bv.risk.forecast(returns(), **held).var, returns(scale=1.0)
    with pytest.warns(bv.DataWarning, match="taken to be in percent"):
        assert bv.risk.forecast(percent, **held).var == pytest.approx(right)
    assert bv.risk.forecast(percent, **held, returns="log_percent").var == pytest.approx(right)
    with pytest.warns(bv.DataWarning, match="looks like percent"):
        bv.risk.forecast(percent, returns="log", paths=1000)
    with pytest.warns(bv.DataWarning, match="looks like fractions"):
        bv.risk.forecast(returns(), returns="log_percent", paths=1000)


SCENARIOS = np.random.default_rng(0).normal(size=(1000, 3)) * [0.3, 0.1, 0.03]


def least_shortfall(table):
    """Solve the primal program, in the weights, the VaR and each scenario's excess."""
    n, d = table.shape
    return optimize.linprog(
        np.r_[np.zeros(d), 1, np.full(n, 20 / n)],
        np.c_[-table, -np.ones(n), -np.eye(n)],
        np.zeros(n),
        np.r_[np.ones(d), np.zeros(n + 1)][None],
        [1],
        [(0, None)] * d + [(None, None)] + [(0, None)] * n,
    ).fun


@pytest.mark.parametrize("size", [1e11, 1e15, 1e53, 1e250])
def test_the_size_of_one_extreme_scenario_does_not_matter(size):
    table = SCENARIOS.copy()
    table[0, 0] = 100
    expected = least_shortfall(table)
    table[0, 0] = size
    assert bv.risk.min_es_portfolio(table).es == pytest.approx(expected, rel=1e-6)
    table[0, 0] = -size
    found = bv.risk.min_es_portfolio(table, long_only=False)
    assert found.es <= least_shortfall(SCENARIOS[:, 1:]) * (1 + 1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_portfolio_does_not_depend_on_the_unit(unit):
    expected = bv.risk.min_es_portfolio(SCENARIOS).weights
    pd.testing.assert_series_equal(bv.risk.min_es_portfolio(unit * SCENARIOS).weights, expected)
