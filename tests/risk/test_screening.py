"""Paths that are spent on the tail give the right answer, and say truly how precise it is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.risk import screening
from bayesvine.risk.forecasting import context_of
from tests.helpers import within_error
from tests.risk.test_forecast import WEIGHTS, fitted

LEVEL, PLAIN = 0.95, 80_000


def exact(nu, scatter, weights, horizon=1):
    """Return VaR and ES of an elliptical portfolio, and their errors on plain paths."""
    law = stats.t(nu) if nu else stats.norm()
    scale, q = (horizon * weights @ scatter @ weights) ** 0.5, law.ppf(LEVEL)
    mean, square = (law.expect(lambda x, k=k: (x - q) ** k, lb=q) for k in (1, 2))
    spreads = (LEVEL * (1 - LEVEL)) ** 0.5 / law.pdf(q), (square - mean**2) ** 0.5 / (1 - LEVEL)
    return scale * np.array([q, q + mean / (1 - LEVEL)]), scale * np.array(spreads) / PLAIN**0.5


@pytest.mark.parametrize(
    ("nu", "weights", "horizon"),
    [(None, WEIGHTS, 3), (4.5, np.ones(3), 1), (4.5, np.array([2.0, -1, 0]), 1)],
    ids=["three steps", "heavy tails", "long and short"],
)
def test_over_50_seeds_the_stated_error_is_the_true_one(nu, weights, horizon):
    fit, scatter = fitted(nu)
    truth, plain = exact(nu, scatter, weights, horizon)
    found = [bv.risk.forecast(fit, weights, LEVEL, horizon, seed) for seed in range(50)]
    values, errors = np.array([own.summary().T for own in found]).swapaxes(0, 1)
    stated = np.sqrt(np.mean(errors**2, axis=0))
    within_error(values.mean(axis=0), truth, stated / 50**0.5)
    # The logarithm of a standard deviation of 50 values has an error of 0.1.
    within_error(np.log(np.sqrt(np.mean((values - truth) ** 2, axis=0)) / stated), 0, 0.1, 3.5)
    assert (stated < 1.05 * plain).all()
    assert max(context_of(own).paths for own in found) < PLAIN / 2


def test_the_losses_are_an_equally_weighted_sample():
    fit, scatter = fitted(5.0)
    found = bv.risk.forecast(fit, WEIGHTS, seed=1)
    losses, law = found.losses, stats.t(5, scale=(WEIGHTS @ scatter @ WEIGHTS) ** 0.5)
    assert len(np.unique(losses)) == len(losses) > 10_000
    for part in losses, losses[:2000]:
        assert stats.kstest(part, law.cdf).pvalue > 1e-3
    assert abs(np.sum(losses > found.var) - 0.01 * len(losses)) < 2


def test_a_number_of_paths_is_that_many_plain_ones():
    found = bv.risk.forecast(fitted()[0], WEIGHTS, seed=1, paths=50_000)
    assert len(found.losses) == context_of(found).paths == 50_000
    assert found.es == pytest.approx(np.sort(found.losses)[-500:].mean())


def test_useless_guesses_cost_only_time(monkeypatch):
    def backward(self, normals, guess=screening.Emulator.__call__):
        return -guess(self, normals)

    monkeypatch.setattr(screening.Emulator, "__call__", backward)
    fit, scatter = fitted()
    found = bv.risk.forecast(fit, WEIGHTS, LEVEL, seed=1)
    within_error([found.var, found.es], *exact(None, scatter, WEIGHTS))
    assert len(found.losses) == PLAIN


def test_threads_and_the_unit_of_money_change_nothing(posterior):
    def table(unit, threads):
        weights = np.array([1, -0.5, 1]) * unit
        found = bv.risk.forecast(posterior, weights, LEVEL, 2, 1, draws=40, threads=threads)
        return found.summary() / unit

    pd.testing.assert_frame_equal(table(1, 1), table(2.0**130, 2))


def test_a_book_that_holds_nothing_loses_nothing():
    found = bv.risk.forecast(fitted()[0], [0, 0, 0], LEVEL, seed=1)
    assert (found.var, found.es, found.var_error) == (0, 0, 0)


def test_the_interval_of_a_garch_margin_is_that_of_each_draws_own_var(posterior, returns):
    one = mixture_of(posterior).top_component
    margin, x = one.model.margins.marginals[0], returns.iloc[-600:, 0].to_numpy()
    drawn = pd.DataFrame(one.model.by_column(one.values)[0], columns=list(margin.specification))
    mu, omega, alpha, beta, nu = drawn.to_numpy().T
    variance = omega + (alpha + beta) * margin.backcast
    for value in x:
        variance = omega + alpha * (value - mu) ** 2 + beta * variance
    each = -mu + stats.t.ppf(0.99, nu) * np.sqrt(variance * (1 - 2 / nu))
    found = bv.risk.forecast(posterior, [1, 0, 0], seed=1, draws=len(each))
    ends = np.quantile(each, [0.05, 0.95])
    within_error(found.var_interval, ends, found.var_error)
    assert np.diff(found.var_interval) == pytest.approx(np.diff(ends), rel=0.05)


def test_the_draws_of_a_garch_margin_have_archs_robust_errors():
    from arch import arch_model

    from benchmarks.risk import TRUTH, garch_returns

    x = garch_returns(4000, np.random.default_rng(1))[0]
    fit = bv.Model(x, TRUTH, "garch").sample("auto", seed=1)
    one = mixture_of(fit).top_component
    for column, drawn in zip(x.T, one.model.by_column(one.values), strict=True):
        theirs = arch_model(column, dist="t").fit(disp="off").std_err.to_numpy()
        # Of mu, omega, alpha and beta. A standard deviation of 640 draws is good to 3%.
        np.testing.assert_allclose(drawn.std(axis=0)[:4], theirs[:4], rtol=0.15)
