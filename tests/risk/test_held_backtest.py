"""Backtests of a book as it was held, over several days, and their further tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import within_error
from tests.risk import normal

WEIGHTS = {"A": 1.0, "B": -0.5}
MODEL = {"copula": "gaussian", "margins": "normal", "window": 280, "refit": 10, "paths": 2**12}
MODEL |= {"level": 0.9, "baselines": ["historical", "ewma"], "progress": False}


def backtest(data=normal.RETURNS, **options):
    return bv.risk.backtest(data, **MODEL | options)


def test_constant_dated_positions_give_the_plain_backtest():
    plain = backtest(weights=WEIGHTS)
    for days in normal.DAYS[[3, 290]], normal.DAYS[281:]:
        dated = backtest(positions=pd.DataFrame(WEIGHTS, days))
        pd.testing.assert_frame_equal(dated.var, plain.var)
        pd.testing.assert_series_equal(dated.losses, plain.losses)


def test_positions_first_earn_the_return_after_their_date():
    dated = pd.DataFrame([WEIGHTS, {"A": 0.0, "B": 3.0}], normal.DAYS[[0, 292]])
    found, before, after = (
        backtest(**own)
        for own in ({"positions": dated}, {"weights": WEIGHTS}, {"weights": {"B": 3}})
    )
    for name in "losses", "var":
        parts = getattr(before, name)[: normal.DAYS[292]], getattr(after, name)[normal.DAYS[293] :]
        np.testing.assert_allclose(getattr(found, name), pd.concat(parts))
    with pytest.warns(bv.DataWarning, match="date on each row.*positions="):
        backtest(weights=dated, method=[])


def test_dated_quantities_lose_what_the_book_lost():
    first = normal.POSITIONS.assign(date=normal.DAYS[285])
    later = first.assign(date=normal.DAYS[294], quantity=[0, 700, 100, 5])
    found = backtest(positions=bv.risk.Book(pd.concat([first, later]), normal.PRICES, "EUR"))
    assert found.losses.index[0] == normal.DAYS[286]
    for t, rows in (287, first), (294, first), (295, later):
        values = [bv.risk.Book(rows, normal.PRICES[: k + 1], "EUR").net_value for k in (t - 1, t)]
        assert found.losses[normal.DAYS[t]] == pytest.approx(values[0] - values[1])


def test_several_days_at_a_time():
    options = {"weights": WEIGHTS, "baselines": ["historical", "ewma", "garch"], "paths": 2**13}
    one, four = backtest(**options), backtest(horizon=4, **options)
    np.testing.assert_allclose(four.losses, one.losses.rolling(4).sum()[3::4])
    assert list(four.losses.index) == list(normal.DAYS[284::4])
    # Normal losses grow with the root of time, and their means linearly.
    spread = (four.es - four.var).to_numpy() / (one.es - one.var)[::4].to_numpy()
    np.testing.assert_allclose(spread[:, 2], 2)
    within_error(spread[:, [0, 3]], 2, 2 * 1.3 / 819**0.5)
    sums = (
        -(normal.RETURNS[:280] @ pd.Series(WEIGHTS).reindex(normal.NAMES, fill_value=0))
        .rolling(4)
        .sum()
    )
    assert four.var["historical", 0.9].iloc[0] == pytest.approx(
        np.nanquantile(sums, 0.9, method="hazen")
    )


def test_a_gap_leaves_out_only_the_days_that_it_hides():
    data = normal.RETURNS.copy()
    data.iloc[285:287, 0] = data.iloc[290, 2] = data.iloc[100, 1] = np.nan
    with pytest.warns(bv.DataWarning, match="loss of 2 of the 20"):
        found = backtest(data, weights=WEIGHTS, missing="impute")
    assert found.var.notna().all(axis=None)
    assert set(found.summary()["days"]) == {18}
    with pytest.raises(ValueError, match="missing='impute'"):
        backtest(data)


def test_zones_exceptions_and_the_page(tmp_path):
    days = pd.bdate_range("2020-01-01", periods=700)
    losses = pd.Series(0.0, days, name="loss")
    losses.iloc[[*range(10, 250, 20), *range(500, 700, 40)]] = 3.0
    columns = pd.MultiIndex.from_tuples([("mle", 0.99)], names=["model", "level"])
    var, none = pd.DataFrame(2.0, days, columns), pd.DataFrame()
    found = bv.risk.Backtest(losses, var, var + 1, none, none, none)
    row = found.zones().iloc[0]
    assert row[:5].tolist() == [250, 5, "yellow", 12, "red"]
    assert row["worst_end"] == days[259]
    assert found.exceptions()["day"].tolist() == list(days[losses > 0])
    bv.write_report(tmp_path / "b.html", found, title="<b>", currency="EUR")
    text = (tmp_path / "b.html").read_text("utf-8")
    assert all(words in text for words in ("&lt;b&gt;", ">Red<", "17 times", str(days[10].date())))


def test_acerbi_and_szekelys_threshold_and_power():
    var, es = stats.norm.ppf(0.975), stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025

    def test(count, size):
        return bv.risk.acerbi_szekely(np.r_[[size] * count, [0.0] * (250 - count)], var, es)

    # Their paper has -0.70 as the 5% threshold over 250 days.
    at_threshold = test(10, 1.7 * 6.25 / 10 * es)
    assert at_threshold.statistic == pytest.approx(-0.7)
    assert at_threshold.pvalue == pytest.approx(0.05, abs=0.01)
    assert test(6, 2.5 * es).pvalue < 0.01 < 0.3 < test(6, es).pvalue
