"""Where the risk is, what a trade does to it, and stresses: against the normal closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import short_run, within_error
from tests.risk import normal

Z, WEIGHTS = stats.norm.ppf(0.99), np.array([1.0, -0.6, 0.5, 0.3])


def sd_of(weights):
    return np.sqrt(weights @ normal.covariance() @ weights)


def test_the_parts_of_the_var_and_of_the_es():
    found = bv.risk.forecast(normal.fit(), WEIGHTS, seed=1)
    unit = WEIGHTS * (normal.covariance() @ WEIGHTS) / sd_of(WEIGHTS)
    # About 4,000 paths lie near the VaR, and as many beyond it.
    error = np.abs(WEIGHTS) * normal.SD / 4000**0.5 + found.var_error
    within_error(found.var_contributions, Z * unit, error)
    within_error(found.contributions, stats.norm.pdf(Z) / 0.01 * unit, error)
    assert found.var_contributions.sum() == pytest.approx(found.var)


def test_groups_and_currencies_add_up_their_positions():
    found = bv.risk.forecast(normal.fit(), normal.book(), [0.9, 0.95], seed=1, paths=5000)
    parts = found.var_contributions[0.95]
    assert found.breakdown("group")["var"]["core"] == pytest.approx(parts["A"] + parts["C"])
    assert found.breakdown("currency")["var"]["EUR"] == pytest.approx(parts["A"])
    total = [normal.book().net_value, found.var[0.95], found.es[0.95]]
    assert found.breakdown("currency").sum().tolist() == pytest.approx(total)
    with pytest.raises(ValueError, match="no group"):
        bv.risk.forecast(normal.fit(), paths=500).breakdown("group")


@pytest.mark.parametrize("size", [0.01, 1.5])
def test_a_trade_is_measured_on_common_paths(size):
    found = bv.risk.what_if(normal.fit(), WEIGHTS, {"B": size}, seed=1).loc[0.99]
    change = sd_of(WEIGHTS + np.eye(4)[1] * size) - sd_of(WEIGHTS)
    within_error(found["change"], change * np.r_[Z, stats.norm.pdf(Z) / 0.01], found["mc_error"])
    # Separate paths would leave an error of half a percent of the ES, whatever the trade.
    assert found["mc_error"]["ES"] < min(size, 0.6) * 0.02 * found["after"]["ES"]


@short_run
def test_a_trade_in_a_book_keeps_its_currency_and_has_an_interval():
    posterior = normal.model().sample(50, chains=2, seed=1, method="laplace")
    trade, options = (
        pd.DataFrame({"asset": ["B"], "quantity": [1500]}),
        {"paths": 20_000, "seed": 1},
    )
    found = bv.risk.what_if(posterior, normal.book(), trade, **options).loc[0.99, "VaR"]
    closed = bv.risk.Book(normal.POSITIONS.drop(1), normal.PRICES, "EUR")
    assert found["after"] == pytest.approx(
        bv.risk.forecast(posterior, closed, draws=0, **options).var
    )
    assert found["lower"] < found["change"] < found["upper"]


def test_a_stress_is_the_regression_on_what_is_given():
    x, sigma = np.array([-0.02, 0.01]), normal.covariance()
    scenarios = {"fall": {"A": x[0], "B": x[1]}}
    found = bv.risk.stress(normal.fit(), WEIGHTS, scenarios, seed=1)
    means = np.r_[x, sigma[2:, :2] @ np.linalg.solve(sigma[:2, :2], x)]
    within_error(found.iloc[0, :4], WEIGHTS * means, np.abs(WEIGHTS) * normal.SD / 50_000**0.5)
    within_error(found.loc["fall", "total"], WEIGHTS @ means, found.attrs["mc_error"]["fall"])
    alone = bv.risk.stress(normal.fit(), WEIGHTS, scenarios, others="unchanged")
    assert alone.iloc[0].tolist() == pytest.approx([-0.02, -0.006, 0, 0, -0.026])


def test_a_devaluation_and_a_replay_revalue_the_book():
    book, days = normal.book(), normal.DAYS[[99, 100, 110]]
    scenarios = {"dollar": {"USD": "-10%"}, "then": tuple(days[1:]), "day": str(days[1].date())}
    found = bv.risk.stress(normal.fit(), book, scenarios, others="unchanged").drop(columns="total")
    values = book.positions["value"]
    np.testing.assert_allclose(found.loc["dollar"], -0.1 * values * [0, 1, 1, 1], atol=1e-9)
    for name, end in ("then", days[2]), ("day", days[1]):
        growth = (normal.PRICES.loc[end] / normal.PRICES.loc[days[0]]).to_numpy() ** normal.POWERS
        np.testing.assert_allclose(found.loc[name], values * (growth.prod(axis=1) - 1))
    for wrong, message in [
        ({"a": ("1999-01-01", "1999-02-01")}, "cover"),
        ({"A": -0.1}, "name each"),
    ]:
        with pytest.raises(ValueError, match=message):
            bv.risk.stress(normal.fit(), book, wrong)


def test_a_scenario_in_other_units_is_warned_of():
    with pytest.warns(bv.DataWarning, match="-20 of 'A' lies far outside"):
        bv.risk.stress(normal.fit(), WEIGHTS, {"a": {"A": -20}}, others="unchanged")


def test_the_drift_can_be_set_to_zero(returns):
    options = {"horizon": 3, "seed": 1, "paths": 4000}
    found = bv.risk.forecast(normal.fit(0.004), WEIGHTS, drift=False, **options)
    drifting = bv.risk.forecast(normal.fit(0.004), WEIGHTS, **options)
    assert found.var == pytest.approx(drifting.var + 3 * 0.004 * WEIGHTS.sum(), rel=1e-6)
    fit = bv.Model(returns.iloc[-300:, :2] + 0.01, "gaussian", "garch").mle()
    losses = bv.risk.forecast(fit, drift=False, **options).losses
    within_error(losses.mean(), 0, losses.std() / 4000**0.5)


def test_a_history_gives_the_var_of_its_own_last_day():
    table = bv.log_returns(bv.datasets.load("fx")).loc["2007":"2008-10-28", ["USD", "GBP"]]
    fit, options = bv.Model(table[:-60], "gaussian", "garch").mle(), {"seed": 1, "paths": 2000}
    stressed = bv.risk.forecast(fit, history=table, **options).var
    assert stressed == bv.risk.forecast(fit.update(table[-60:]), **options).var
    assert stressed > 1.5 * bv.risk.forecast(fit, **options).var
