import numpy as np
import pytest
from arch import arch_model
from scipy import signal
from statsmodels.tsa.arima_process import ArmaProcess

import bayesvine as bv
from bayesvine.margins import Garch, fit
from bayesvine.margins.garch.recursion import from_partial, to_partial
from bayesvine.margins.margin import marginal_of
from benchmarks.risk import garch_returns
from tests.helpers import compiled_of, differences, within_error

WEIGHTS = np.array([1.2, -0.5, 0.15])
X = 2 + signal.lfilter([1], np.r_[1, -WEIGHTS], garch_returns(3000, 1)[0][:, :2], axis=0)
KIND = Garch(mean="ar", lags=3)


def test_estimates_and_forecasts_agree_with_arch():
    model = bv.Model(X, "independence", KIND).mle()
    ours, theirs = model.margins[0].parameters, arch_model(X[:, 0], mean="AR", lags=3, dist="t")
    # arch leaves out the first three rows, which moves an estimate by a small part of its error.
    found = theirs.fit(disp="off")
    within_error(ours.iloc[1:], found.params.iloc[1:], found.std_err.iloc[1:], 0.3)
    within_error(ours.iloc[1:4], WEIGHTS, found.std_err.iloc[1:4])
    same = np.r_[ours["mu"] * (1 - ours.iloc[1:4].sum()), ours.iloc[1:]]
    ahead, paths = theirs.fix(same).forecast(horizon=6), model.simulate_paths(50_000, 6, 1)[..., 0]
    squares = (paths - ahead.mean.iloc[-1].to_numpy()) ** 2
    within_error(paths.mean(axis=0), ahead.mean.iloc[-1], paths.std(axis=0) / 50_000**0.5)
    within_error(squares.mean(axis=0), ahead.variance.iloc[-1], squares.std(axis=0) / 50_000**0.5)


def test_aic_chooses_the_order():
    kind = Garch(1, 1, mean="ar", lags=3, select=True)
    assert fit(X[:, 0], kind).kind.lags == 3
    noise = garch_returns(1000, 1)[0][:, 0]
    chosen = fit(noise, Garch(mean="ar", select=True))
    both = [marginal_of(fit(noise, Garch(mean=mean))) for mean in ("constant", "ar")]
    best = min(both, key=lambda m: len(m.values) - m.loglik(noise.copy(), m.values)[0])
    assert chosen.kind == best.kind


def test_partial_autocorrelations_are_those_of_statsmodels():
    expected = ArmaProcess.from_coeffs(WEIGHTS).pacf(4)[1:]
    assert to_partial(WEIGHTS) == pytest.approx(expected)
    assert from_partial(expected) == pytest.approx(WEIGHTS)


def test_the_gradient_through_the_stationary_chart():
    x = X[:200, 0].copy()
    margin = marginal_of(fit(x, Garch(mean="arma", lags=3)))
    bijector, free = margin.bijector, np.array([2, 0.6, -0.3, 0.2, 0.1, 0.1, 0.2, 0.9, 7])

    def loglik(point):
        return margin.loglik(x, bijector.from_free(point[None])[0])

    pulled = bijector.pull(free, loglik(free)[1][None])[0]
    assert pulled == pytest.approx(differences(lambda point: loglik(point)[0], free), rel=1e-5)


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
def test_the_mean_stays_stationary_on_an_explosive_series():
    x = signal.lfilter([1], [1, -0.5, -0.53], np.random.default_rng(1).normal(size=150))
    margin = marginal_of(fit(x, Garch(innovations="normal", mean="ar", lags=2)))
    wild = margin.bijector.nearest(margin.values * [[1, 2, 2, 1, 1, 1]])[0]
    assert all(ArmaProcess.from_coeffs(v[1:3]).isstationary for v in (margin.values, wild))


def test_a_joint_model_has_the_same_likelihood_and_a_stationary_prior():
    model = bv.Model(X[:300], "gaussian", [Garch(mean="ar", lags=2), "normal"], joint=True)
    model_spec = compiled_of(model).model
    expected = model_spec.pointwise(model_spec.start).sum()
    assert compiled_of(model).likelihood()(model_spec.start)[0] == pytest.approx(expected)
    draws = model.sample_prior(100, seed=1).draws[["0:ar1", "0:ar2"]].to_numpy()
    assert all(ArmaProcess.from_coeffs(row).isstationary for row in draws)
    assert np.abs(draws[:, 0]).max() > 1


def test_lags_need_a_mean_that_has_them():
    for options, message in [({}, "Pass mean='ar'"), ({"mean": "ar", "lags": 11}, "up to 10 lags")]:
        with pytest.raises(ValueError, match=message):
            Garch(**{"lags": 2} | options)
