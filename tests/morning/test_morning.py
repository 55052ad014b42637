import os

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.report import answer, markup
from bayesvine.support.messages import collecting

PRICES = bv.datasets.load("fx").loc["2015":"2016-06-27", ["USD", "GBP", "JPY"]] * [1, 40, 1000]
PRICES = PRICES.set_axis(["USD", "=A", "B"], axis=1)
ROWS = pd.DataFrame({"asset": ["=A", "B"], "quantity": [2000, -900], "currency": ["EUR", "USD"]})


@pytest.fixture(scope="module")
def fit():
    return bv.Model(bv.log_returns(PRICES[:-4]), "gaussian", "garch").mle()


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(answer, "picture", lambda _, caption: markup.paragraph(caption))


def book(prices=PRICES):
    return bv.risk.Book(ROWS, prices.ffill(), "EUR")


def run(fit, prices, out=None, **options):
    with collecting() as said:
        found = bv.morning_run(fit, prices, book(PRICES[:-4]), out, 1, paths=4000, **options)
    return found, " ".join(said)


def test_a_week_in_the_ledger(fit, tmp_path):
    days = [PRICES[:k] for k in (-3, -2, -1, None)]
    risks = [run(fit, prices, tmp_path)[0].forecast for prices in days]
    ledger = pd.read_csv(tmp_path / "ledger.csv")
    values = [book(prices).net_value for prices in days]
    assert ledger["date"].tolist() == ["2016-06-22", "2016-06-23", "2016-06-24", "2016-06-27"]
    np.testing.assert_allclose(ledger["value"], values)
    np.testing.assert_allclose(ledger["pnl"][1:], np.diff(values))
    np.testing.assert_allclose(ledger["previous_var"][1:], [one.var for one in risks[:-1]])
    assert ledger["exception"][1:3].tolist() == [0, 1]  # sterling after the referendum
    assert "That is an exception" in repr(run(fit, days[2], tmp_path)[0])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "ledger.csv"), ledger)
    assert "'=A" in (tmp_path / "positions.csv").read_text()

    recorded = bv.risk.backtest(tmp_path)
    np.testing.assert_allclose(recorded.losses, -np.diff(values))
    assert recorded.exceptions()["day"][0] == pd.Timestamp("2016-06-24")
    options = {"window": 300, "method": [], "baselines": "historical"}
    again = bv.risk.backtest(bv.log_returns(PRICES), positions=tmp_path, **options)
    np.testing.assert_allclose(again.losses, recorded.losses)


def test_a_skipped_day_scores_the_last_forecast_on_its_own_day(fit, tmp_path):
    run(fit, PRICES[:-3], tmp_path)
    row = run(fit, PRICES, tmp_path)[0].ledger.iloc[-1]
    assert row["pnl"] == pytest.approx(book(PRICES[:-2]).net_value - book(PRICES[:-3]).net_value)


def test_limits(fit):
    found = run(fit, PRICES)[0].forecast
    share = f"{101 * found.es / book().net_value}%"
    assert run(fit, PRICES, var_limit=0.99 * found.var, es_limit=share)[0].breached == ("VaR",)
    with pytest.raises(ValueError, match="limit on ES"):
        run(fit, PRICES, es_limit="much")


@pytest.mark.parametrize("rows", [2, 3, 300])
def test_a_corrected_price_is_taken_back(fit, rows):
    wrong = PRICES[:-1].copy()
    wrong.iloc[-1, 1] *= 0.94
    found, said = run(run(fit, wrong)[0].fit, PRICES[-rows:])
    assert found.forecast.var == pytest.approx(run(fit, PRICES)[0].forecast.var)
    assert "'=A' on 2016-06-24" in said


def test_a_change_in_the_fitted_rows_is_named(fit):
    changed = PRICES.copy()
    changed.iloc[100, 2] *= 1.05
    assert f"'B' on {PRICES.index[100].date()}" in run(fit, changed)[1]


def test_splits_and_adjusted_histories(fit):
    first, right = run(fit, PRICES[:-3])[0].fit, run(fit, PRICES)[0].fit
    assert "'B' falls by a factor of 4" in run(first, PRICES[-3:] / [1, 1, 4])[1]
    for factor, note in (4, "split into 4 shares"), (1.02, ""):
        found, said = run(first, PRICES[-5:] / [1, 1, factor])
        assert note in said
        assert bool(note) == bool(said)
        np.testing.assert_allclose(found.fit.simulate(5, 1), right.simulate(5, 1))


def test_a_halt_is_stepped_over_and_its_move_is_booked_later(fit, tmp_path):
    halted = PRICES.copy()
    halted.iloc[-2, 2] = np.nan
    moved, said = run(fit, halted[:-1], tmp_path)
    assert "no value of 'B' on 2016-06-24" in said
    found = run(moved.fit, halted[-1:], tmp_path)[0]
    assert found.ledger["pnl"].iloc[-1] == pytest.approx(
        book().net_value - book(halted[:-1]).net_value
    )
    assert found.forecast.var == pytest.approx(run(fit, PRICES)[0].forecast.var, rel=0.1)


def test_a_gap_where_the_kept_prices_begin_is_no_correction():
    halted = PRICES.copy()
    halted.iloc[-67, 2] = np.nan
    first = bv.Model(bv.log_returns(halted[:-4]), "gaussian", "garch", missing="impute").mle()
    assert run(run(first, halted[:-2])[0].fit, halted)[1] == ""


@pytest.mark.parametrize("written", range(3))
def test_a_run_that_dies_between_its_files_can_be_repeated(fit, tmp_path, monkeypatch, written):
    for folder in "whole", "killed":
        run(fit, PRICES[:-1], tmp_path / folder)
    run(fit, PRICES, tmp_path / "whole")
    left, sync = iter(range(written)), os.fsync
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: (next(left), sync(file)))
        with pytest.raises(StopIteration):
            run(fit, PRICES, tmp_path / "killed")
    assert pd.read_csv(tmp_path / "killed" / "ledger.csv")["date"][0] == "2016-06-24"
    run(fit, PRICES, tmp_path / "killed")
    for name in "ledger.csv", "positions.csv", "report.html":
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_a_damaged_ledger_is_left_as_it_is(fit, tmp_path):
    (tmp_path / "ledger.csv").write_text("mine,too\n1,2\n")
    with pytest.raises(ValueError, match="ledger.csv is damaged or is not a ledger"):
        run(fit, PRICES, tmp_path)
    assert (tmp_path / "ledger.csv").read_text() == "mine,too\n1,2\n"
