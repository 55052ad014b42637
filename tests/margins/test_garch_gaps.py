"""A GARCH recursion steps over a gap on its expected news."""

import numpy as np
import pytest
from scipy import optimize

import bayesvine as bv
from bayesvine.margins.fitting import fit_column
from bayesvine.margins.garch.marginal import GarchMarginal
from bayesvine.margins.garch.settings import parameter_roles
from bayesvine.numerics.intervals import Intervals

KIND = bv.margins.Garch(p=2, asymmetric=True, mean="arma", lags=2)
PARAMETERS = {"mu": 0.1, "ma": 0.2, "ar": 0.15, "omega": 0.1, "alpha": 0.04, "gamma": 0.05}
PARAMETERS |= {"beta": 0.8, "nu": 6.0}


@pytest.fixture(scope="module")
def margin():
    x = np.random.default_rng(0).standard_t(6, 80)
    x[:5] = x[20] = x[40:46] = x[-2] = np.nan
    roles = parameter_roles(KIND)
    values = [PARAMETERS[role] for role, names in roles.items() for _ in names]
    return GarchMarginal(KIND, values, x, 1.3)


def test_a_gap_has_the_mean_and_the_variance_of_the_paths_through_it(margin):
    rng, n = np.random.default_rng(1), 200_000
    walker = margin.walker(margin.values[None], None, margin.series[:40])
    for _ in range(3):
        walker.observe(walker.value(walker.shock(rng.random(n))))
    centre, variance = margin.moments(margin.series[:43], margin.values)
    for found, paths in (centre[-1], walker.centre), (variance[-1], walker.sd**2):
        assert found == pytest.approx(paths.mean(), abs=4 * paths.std() / n**0.5)


def test_paths_go_on_as_the_filter_does(margin):
    centre, variance = margin.moments(margin.series, margin.values)
    for start in 21, 43:
        walker = margin.walker(margin.values[None], None, margin.series[:start])
        for t in range(start, 80):
            np.testing.assert_allclose([walker.centre, walker.sd**2], [centre[t], variance[t]])
            walker.observe(margin.series[t])


def test_the_gradient_passes_through_gaps(margin):
    x = np.array(margin.series)
    slopes = optimize.approx_fprime(margin.values, lambda v: margin.loglik(x, v)[0], 1e-7)
    np.testing.assert_allclose(margin.loglik(x, margin.values)[1], slopes, 1e-4, 1e-4)


def test_a_late_listing_is_fitted_as_its_own_rows_are(returns):
    x = returns.iloc[-400:, 0].to_numpy()
    late, own = (fit_column("garch", Intervals.of_series(y)) for y in (np.r_[[np.nan] * 300, x], x))
    np.testing.assert_allclose(late.marginal.values, own.marginal.values, 1e-6)
    np.testing.assert_allclose(late.marginal.volatility[300:], own.marginal.volatility, 1e-6)


def test_stale_prices_with_gaps_keep_their_share(returns):
    x = returns.iloc[-400:, 0].to_numpy().copy()
    x[::5], x[:100] = 0, np.nan
    found = fit_column("garch", cells := Intervals.of_series(x)).marginal
    assert found.parameters["stale"] == pytest.approx(np.mean(x[100:] == 0))
    assert np.array_equal(found.log_odds(cells).whole, np.isnan(x))
