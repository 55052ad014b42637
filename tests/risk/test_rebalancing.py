import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from tests.risk import normal

SCENARIOS = normal.RETURNS + np.array([4, 9, 6, 1]) * 1e-4
NOW = {"A": 0.1, "B": 0.5, "C": 0.3, "USD": 0.1}
CASES = {
    "budget": {"budget": 0.8, "bounds": (0, 0.4)},
    "groups": {"groups": {("A", "USD"): (None, 0.5), ("B",): (0.2, None)}},
    "shorts": {"max_short": 0.05, "bounds": (-1, 2), "target_return": 0.0016},
    "costs": {"book": NOW, "costs": 0.006},
    "turnover": {"book": NOW, "turnover": 0.3, "fixed": ["C"]},
}
# The weights from MeanRisk in skfolio 1.12.2, with RiskMeasure.CVAR, on the same scenarios.
SKFOLIO = {
    "budget": [0.285276, 0.0, 0.114724, 0.4],
    "groups": [0.0, 0.2, 0.3, 0.5],
    "shorts": [0.0, 0.708409, 0.341591, -0.05],
    "costs": [0.1, 0.021966, 0.237174, 0.640859],
    "turnover": [0.1, 0.35, 0.3, 0.25],
}


@pytest.mark.parametrize("name", CASES)
def test_constrained_portfolios_are_skfolios(name):
    found = bv.risk.min_es_portfolio(SCENARIOS, **CASES[name])
    np.testing.assert_allclose(found.weights, SKFOLIO[name], atol=2e-5)
    assert found.cost == pytest.approx(0.006 * found.trades.abs().sum() * (name == "costs"))


def test_no_turnover_gives_the_current_book():
    book, options = normal.book(), {"seed": 1, "scenarios": 4000}
    found = bv.risk.min_es_portfolio(normal.fit(), book=book, turnover=0, **options)
    np.testing.assert_allclose(found.weights * book.net_value, book.positions["value"])
    assert not found.trades.any()
    assert found.es == pytest.approx(
        bv.risk.forecast(normal.fit(), book, 0.95, seed=1, paths=4000).es
    )


def test_the_trades_keep_the_limits_and_lower_the_shortfall():
    book, limits = normal.book(), {"turnover": 0.2, "groups": {"hedge": (None, -0.25)}}
    found = bv.risk.min_es_portfolio(normal.fit(), seed=1, scenarios=4000, book=book, **limits)
    assert found.trades.abs().sum() <= 0.2 * book.net_value * (1 + 1e-9)
    assert [found.trades.sum(), found.trades["Cash"]] == pytest.approx([0, 0], abs=1e-6)
    assert found.weights["B"] <= -0.25
    orders = found.summary()["quantity"].rename_axis("asset").drop("Cash").reset_index()
    for trades in found.trades, orders:
        effect = bv.risk.what_if(normal.fit(), book, trades, 0.95, seed=1, paths=4000).loc[
            0.95, "ES"
        ]
        assert effect["before"] > effect["after"] == pytest.approx(found.es)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (normal.PRICES, {}, "look like prices"),
        (normal.PRICES[:20], {"level": 0.9}, "look like prices"),
        (SCENARIOS, {"turnover": 0.1}, "book="),
        (SCENARIOS, {"groups": {"tech": (0, 1)}}, "groups names 'tech'"),
        (SCENARIOS, {"book": NOW, "turnover": 0.1, "bounds": (0, 0.3)}, "loosen"),
        (SCENARIOS, {"book": NOW, "costs": -1}, "costs"),
    ],
    ids=range(6),
)
def test_what_cannot_be_solved_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        bv.risk.min_es_portfolio(table, **options)


def test_a_wide_portfolio_prints_only_what_it_holds():
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.01, (400, 1)) * np.linspace(0.2, 2, 50)
    best = bv.risk.min_es_portfolio(pd.DataFrame(market + rng.normal(0, 0.002, (400, 50))))
    held, lines = best.weights[best.weights != 0], str(best).splitlines()
    assert lines[-1] == f"{50 - len(held)} others are not held; see summary()."
    assert [int(line.split()[0]) for line in lines[-1 - len(held) : -1]] == list(held.index)
    assert len(best.summary()) == 50
