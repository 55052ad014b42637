import numpy as np
import pytest
from arch import arch_model
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayesvine as bv
from bayesvine.margins import Garch, fit
from bayesvine.margins.margin import marginal_of
from benchmarks.risk import garch_returns
from tests.helpers import compiled_of, short_run, within_error


@pytest.fixture(scope="module")
def x(returns):
    return 100 * returns["AUD"].to_numpy()[:2000]


@pytest.mark.parametrize(
    ("kind", "theirs"),
    [
        (Garch(), {"dist": "t"}),
        (Garch(2, 1, "normal"), {"p": 2}),
        (Garch(asymmetric=True, innovations="skewed_student"), {"o": 1, "dist": "skewt"}),
    ],
)
def test_recursion_and_forecasts_agree_with_arch(x, kind, theirs):
    margin = fit(x, kind)
    reference = arch_model(x, **theirs).fit(disp="off", backcast=marginal_of(margin).backcast)
    assert margin.parameters.to_numpy() == pytest.approx(
        reference.params.to_numpy(), rel=0.01, abs=1e-3
    )
    assert margin.volatility[:-1] == pytest.approx(reference.conditional_volatility, rel=2e-3)
    paths = (
        bv.Model(np.column_stack([x, x[::-1]]), "independence", kind)
        .mle()
        .simulate_paths(200_000, 5, seed=1)[..., 0]
    )
    squares = (paths - margin.parameters["mu"]) ** 2
    within_error(
        squares.mean(axis=0),
        reference.forecast(horizon=5).variance.iloc[-1],
        squares.std(axis=0) / 200_000**0.5,
    )


@pytest.mark.parametrize(
    "kind",
    [
        Garch(),
        Garch(innovations="empirical"),
        Garch(mean="arma"),
        Garch(innovations="pareto_tails", mean="zero"),
    ],
)
def test_percent_and_fractions_give_the_same_answer(x, kind):
    assert fit(x, kind).quantile([0.01, 0.9]) == pytest.approx(
        100 * fit(x / 100, kind).quantile([0.01, 0.9]), rel=1e-6
    )


def test_an_arma_mean_is_recovered_and_carried_forward():
    e = garch_returns(6000, 1)[0][:, 0]
    y = np.zeros(len(e))
    for t in range(1, len(y)):
        y[t] = 0.6 * y[t - 1] + e[t] + 0.3 * e[t - 1]
    margin = fit(y + 2, Garch(mean="arma"))
    within_error(margin.parameters[["mu", "ar", "ma"]], [2, 0.6, 0.3], [0.04, 0.015, 0.018])
    assert margin.quantile(0.5) == pytest.approx(2 + 0.6 * y[-1] + 0.3 * e[-1], abs=0.1)


def test_aic_finds_a_second_lag():
    e = np.random.default_rng(0).normal(size=4000)
    for t in range(2, len(e)):
        e[t] *= np.sqrt(0.3 + 0.1 * e[t - 1] ** 2 + 0.5 * e[t - 2] ** 2)
    assert fit(e, Garch(2, 1, "normal", select=True)).kind.p == 2


def test_residual_checks(returns):
    data = returns.iloc[:2000, :2]
    garch, plain = (bv.Model(data, "gaussian", kind).mle() for kind in ("garch", "normal"))
    expected = acorr_ljungbox(garch.margins["USD"].residuals ** 2, [10])["lb_pvalue"].item()
    assert garch.margin_checks().loc["USD", "ljung_box_squares"] == pytest.approx(expected)
    assert (
        plain.margin_checks().loc["GBP"].iloc[2:].max()
        < 0.001
        < garch.margin_checks().loc["GBP"].iloc[2:].min()
    )


def test_a_series_that_does_not_converge_is_named(returns, monkeypatch):
    from dataclasses import replace

    from arch.univariate.base import ARCHModelResult

    from bayesvine.margins.garch import fitting

    search = fitting.find_optimum
    monkeypatch.setattr(ARCHModelResult, "convergence_flag", 9)
    monkeypatch.setattr(fitting, "find_optimum", lambda *a: replace(search(*a), converged=False))
    with pytest.warns(bv.ConvergenceWarning, match="Column 'GBP': The GARCH fit did not converge"):
        bv.Model(returns.iloc[:300, :2], "gaussian", ["normal", "garch"]).mle()


def test_dates_out_of_order_are_refused(returns):
    with pytest.raises(ValueError, match="oldest first"):
        bv.Model(returns.iloc[300::-1, :2], margins="garch")


@short_run
def test_garch_sampled_with_the_copula():
    model = bv.Model(garch_returns(1500, 2)[0][:, :2], "student", "garch", joint=True)
    summary = model.sample(200, chains=2, seed=1, method="laplace").summary()
    within_error(summary["mean"], [0.6, 5, *[0, 0.04, 0.08, 0.88, 7] * 2], summary["sd"])


def test_the_tensor_recursion_is_the_compiled_one(returns):
    model = bv.Model(
        returns.iloc[:400, :2] * 100,
        "gaussian",
        Garch(asymmetric=True, mean="arma", innovations="skewed_student"),
        joint=True,
    )
    values = compiled_of(model).model.start
    assert compiled_of(model).likelihood()(values)[0] == pytest.approx(
        compiled_of(model).model.pointwise(values).sum()
    )
