import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from tests.helpers import chain_error, short_run, within_error

R = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])
SD, WEIGHTS = np.array([0.01, 0.02, 0.015]), np.array([0.6, -0.2, 0.6])


def fitted(nu=None, n=300, method="mle"):
    """Return a fit with known margins, and the scale matrix that it implies."""
    copula = (
        bv.copulas.Gaussian(R, variables=list("abc"))
        if nu is None
        else bv.copulas.Student(R, nu, variables=list("abc"))
    )
    shape = {} if nu is None else {"nu": nu}
    margins = [
        bv.margins.known("student" if nu else "normal", loc=0, scale=sd, **shape) for sd in SD
    ]
    x = pd.DataFrame(
        {
            name: m.quantile(u)
            for m, (name, u) in zip(margins, copula.simulate(n, seed=1).items(), strict=True)
        }
    )
    model = bv.Model(x, copula, margins)
    fit = model.mle() if method == "mle" else model.sample(300, chains=2, seed=1)
    if nu:
        mixture_of(fit).top_component.values[0, 3] = (
            nu  # the margins' nu, which makes the portfolio Student
        )
    return fit, fit.copula.correlation.to_numpy() * np.outer(SD, SD)


@pytest.mark.parametrize(("nu", "horizon"), [(None, 1), (None, 4), (5.0, 1)])
def test_closed_forms(nu, horizon):
    fit, scatter = fitted(nu)
    levels, law = np.array([0.95, 0.99]), stats.t(nu) if nu else stats.norm()
    found = bv.risk.forecast(fit, WEIGHTS, levels, horizon, seed=1)
    scale = (horizon * WEIGHTS @ scatter @ WEIGHTS) ** 0.5
    q = law.ppf(levels)
    es = scale * law.pdf(q) / (1 - levels) * ((nu + q * q) / (nu - 1) if nu else 1)
    within_error(found.var, scale * q, found.var_error)
    within_error(found.es, es, found.es_error)
    plain = scale * np.sqrt(levels * (1 - levels) / 400_000) / law.pdf(q)
    assert found.var_error.to_numpy() == pytest.approx(0.85 * plain, rel=0.5)
    assert found.contributions.sum().to_numpy() == pytest.approx(found.es.to_numpy())
    shares = WEIGHTS * (scatter @ WEIGHTS) / (WEIGHTS @ scatter @ WEIGHTS)
    assert found.contributions[0.95].to_numpy() / es[0] == pytest.approx(shares, abs=0.015)
    assert found.var_interval is None


def test_holdings_have_the_exact_loss_of_log_returns():
    fit, _ = fitted()
    found = bv.risk.forecast(
        fit,
        holdings={"b": 100, "a": 0, "c": 0},
        prices=[1, 50, 1],
        horizon=25,
        seed=1,
        paths=50_000,
        level=0.95,
    )
    within_error(found.var, -5000 * np.expm1(-0.1 * stats.norm.ppf(0.95)), found.var_error)


def test_a_stress_scenario_is_the_conditional_normal():
    fit, s = fitted()
    found = bv.risk.forecast(fit, [0, 1, 0], given={"a": -0.03}, seed=1)
    expected = (
        0.03 * s[0, 1] / s[0, 0] + stats.norm.ppf(0.99) * (s[1, 1] - s[0, 1] ** 2 / s[0, 0]) ** 0.5
    )
    within_error(found.var, expected, found.var_error)


@short_run
@pytest.mark.study
def test_the_interval_is_that_of_the_parameters_and_not_of_the_simulation():
    posterior, _ = fitted(n=150, method="posterior")
    scatters = [
        posterior.copula.with_parameters(row).correlation.to_numpy() * np.outer(SD, SD)
        for row in posterior.draws.to_numpy()
    ]
    exact = np.quantile(
        [stats.norm.ppf(0.99) * (WEIGHTS @ s @ WEIGHTS) ** 0.5 for s in scatters], [0.05, 0.95]
    )
    for seed in 1, 2, 3:
        found = bv.risk.forecast(posterior, WEIGHTS, seed=seed, draws=600)
        assert np.diff(found.var_interval) == pytest.approx(np.diff(exact), rel=0.12)
        within_error(found.var_interval, exact, 1.5 * found.var_error)


@short_run
def test_a_path_keeps_one_draw_of_the_parameters():
    x = np.random.default_rng(0).normal(size=(12, 2))
    posterior = bv.Model(x, "independence", "normal").sample(seed=1)
    means = posterior.simulate_paths(3000, 200, seed=1)[..., 0].mean(axis=1)
    drawn = mixture_of(posterior).top_component.values[
        :, 0
    ]  # the first margin's mean, under each draw
    within_error(drawn.var(), x[:, 0].var() / 13, chain_error(np.var, drawn))
    expected = drawn.var() + np.mean(mixture_of(posterior).top_component.values[:, 1] ** 2) / 200
    within_error(means.var(), expected, chain_error(np.var, means))


def test_threads_and_the_horizon_change_neither_numbers_nor_memory(posterior):
    results = [
        bv.risk.forecast(posterior, seed=1, paths=20_000, draws=10, threads=threads).summary()
        for threads in (1, 2)
    ]
    pd.testing.assert_frame_equal(*results)
    peaks = []
    for horizon in 2, 20:
        tracemalloc.start()
        posterior.simulate_paths(10_000, horizon, total=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2]}, "2 weights for 3 columns"),
        ({"weights": {"a": 1, "b": 1, "z": 1}}, "weights names 'z'"),
        ({"holdings": {"a": 1}, "prices": {"a": 2}}, "prices has no entry for 'b', 'c'"),
        ({"weights": [1, np.nan, 1]}, "column 'b' nan"),
        ({"level": 99}, "write 95% as 0.95"),
        ({"level": 0.01}, "worst 1% is 0.99"),
        ({"horizon": 0}, "horizon is 0"),
        ({"holdings": [1, 1, 1]}, "both holdings and prices"),
        ({"given": {"a": [0, 0]}}, "given for 2 steps"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        bv.risk.forecast(fitted()[0], **options)


def test_the_portfolio_of_centred_gaussian_returns_has_the_least_variance():
    fit, scatter = fitted()
    expected = np.linalg.solve(scatter, np.ones(3))
    found = bv.risk.min_es_portfolio(fit, seed=1, long_only=False)
    assert found.weights.to_numpy() == pytest.approx(expected / expected.sum(), abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"long_only": False},
        {"bounds": (0.1, 0.4)},
        {"target_return": 0.18},
        {"bounds": {0: (-1, 0.05)}},
    ],
)
def test_the_portfolio_solves_the_whole_linear_program(options):
    x = stats.multivariate_t([0, 0.1, 0.2, 0.3], np.diag([1, 2, 3, 9]) + 1.5, 4, seed=1).rvs(1500)
    n, box = len(x), [(0 if options.get("long_only", True) else None, None)] * 4
    if bounds := options.get("bounds"):
        box = [bounds] * 4 if isinstance(bounds, tuple) else [bounds[0], *box[1:]]
    rows = np.block([[-x, -np.ones((n, 1)), -np.eye(n)], [-x.mean(axis=0), np.zeros(n + 1)]])
    cost = np.r_[np.zeros(4), 1, np.full(n, 1 / (0.05 * n))]
    limits = np.r_[np.zeros(n), -options.get("target_return", -9)]
    exact = optimize.linprog(
        cost,
        rows,
        limits,
        [np.r_[np.ones(4), np.zeros(n + 1)]],
        [1],
        [*box, (None, None), *[(0, None)] * n],
    )
    found = bv.risk.min_es_portfolio(x, **options)
    assert [found.es, *found.weights] == pytest.approx([exact.fun, *exact.x[:4]], abs=1e-6)


def test_the_spread_of_the_weights(posterior):
    found = bv.risk.min_es_portfolio(posterior, seed=1, scenarios=8000, draws=12)
    assert found.draws.sum(axis=1).to_numpy() == pytest.approx(np.ones(12))
    assert 0.01 < found.draws.std().max() < 0.3


def test_impossible_portfolios():
    x = np.random.default_rng(0).normal(size=(200, 2))
    for options, message in [
        ({"target_return": 5}, "reaches target_return"),
        ({"bounds": (0, 0.3)}, "add up to 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            bv.risk.min_es_portfolio(x, **options)
    with pytest.raises(ValueError, match="has no minimum"):
        bv.risk.min_es_portfolio(x + np.array([9, 0]), long_only=False)
