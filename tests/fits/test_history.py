"""Paths that start from any rows."""

import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import within_error
from tests.io import specimens

pytestmark = pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")


def paths(fit, **options):
    return fit.simulate_paths(40, 3, 1, **options)


@pytest.fixture(scope="module")
def garch(returns):
    return bv.Model(
        returns.iloc[:500, :2], "gaussian", bv.margins.Garch(2, mean="ar", lags=3)
    ).mle()


@pytest.mark.parametrize("name", ["lags", "posterior", "vines", "dynamic", "dcc", "stale"])
def test_the_rows_that_a_fit_has_seen_give_its_own_paths(name):
    fit, rows = specimens.make(name), specimens.data()
    rows = rows.mask(rows.abs() < 0.0005, 0.0) if name == "stale" else rows
    own = paths(fit)
    assert paths(fit, history=rows[rows.columns[::-1]]) == pytest.approx(own, rel=1e-9)
    assert not np.allclose(paths(fit, history=rows[:120]), own, rtol=1e-3)
    assert np.array_equal(paths(fit), own)


def test_a_longer_history_is_an_update_and_a_shorter_one_an_earlier_day(garch, returns):
    rows = returns.iloc[:600, :2]
    later = garch.update(rows[500:])
    assert np.array_equal(paths(garch, history=rows), paths(later))
    assert np.array_equal(paths(later, history=rows[:500].to_numpy()), paths(garch))
    margin, x = garch.margins["USD"], rows["USD"].to_numpy()
    nu, sd = margin.parameters["nu"], margin.volatility[300]
    law = stats.t(nu, x[300] - sd * margin.residuals[300], sd * (1 - 2 / nu) ** 0.5)
    draws = garch.simulate_paths(50_000, 1, 1, history=rows[:300])[:, 0, 0]
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3


def test_lags_give_the_conditional_law_of_a_gaussian_autoregression():
    z = np.random.default_rng(1).normal(size=(3000, 2))
    for t in range(2, len(z)):
        z[t, 0] = 0.6 * z[t - 2, 0] + 0.8 * z[t, 0]
    margin = bv.margins.known("normal", loc=0, scale=1)
    fit = bv.Model(z, "gaussian", margin, lags=2).mle()
    draws = fit.simulate_paths(20_000, 2, 1, history=[[9, 9], [2.0, 0], [-1.0, 0]])[..., 0]
    within_error(draws.mean(axis=0), [1.2, -0.6], 2 * 0.8 / 3000**0.5)
    with pytest.raises(ValueError, match="history has 1 row, but the model has 2 lags"):
        paths(fit, history=[0.0, 0.0])


def test_a_doubtful_history_is_named(garch, returns):
    rows = returns.iloc[:200, :2]
    with pytest.warns(bv.DataWarning, match="only 20 rows"):
        paths(garch, history=rows[:20])
    with pytest.warns(bv.DataWarning, match="not prices for returns"):
        paths(garch, history=rows + 1)
    with pytest.warns(bv.DataWarning), pytest.raises(ValueError, match="needs 3 rows of history"):
        paths(garch, history=rows[:2])
    for bad, message in [
        (rows[::-1], "oldest"),
        (rows[["USD"]], "has no column"),
    ]:
        with pytest.raises(ValueError, match=message):
            paths(garch, history=bad)
    with pytest.warns(bv.DataWarning, match="history has no effect"):
        paths(bv.Model(rows, "gaussian").mle(), history=rows)
    with pytest.raises(ValueError, match="history= does not take a fit with a term in time"):
        paths(specimens.make("varying"), history=specimens.data())
