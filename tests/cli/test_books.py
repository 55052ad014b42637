"""A book and its mornings, from the command line."""

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.cli import inputs
from tests.cli.running import document, run
from tests.risk import normal

QUICK = "--prices", "--method", "mle", "--families", "gaussian", "--out", "fit"
NORMAL = *QUICK, "--margins", "normal", "--level", "0.9"


@pytest.fixture(autouse=True)
def no_report_of_the_fit(monkeypatch):
    write = bv.write_report

    def only_backtests(path, fits, *arguments, **options):
        return path.touch() if isinstance(fits, dict) else write(path, fits, **options)

    monkeypatch.setattr(bv, "write_report", only_backtests)


@pytest.fixture
def folder(tmp_path):
    for name, end in ("old", -2), ("monday", -1), ("tuesday", None):
        normal.PRICES[:end].to_csv(tmp_path / f"{name}.csv")
    normal.POSITIONS.to_csv(tmp_path / "book.csv", index=False)
    found = document(
        tmp_path, "fit", "old.csv", *NORMAL, "--weights", "book.csv", "--currency", "EUR"
    )
    assert found["warnings"] == []
    return tmp_path


def var(found):
    return found["risk"][0]["value"]


def test_two_mornings_and_their_backtest(folder):
    morning = "risk", "fit", "--level", "0.9", "--out", "daily", "--update"
    document(folder, *morning, "monday.csv", "--save")
    found = document(folder, *morning, "tuesday.csv", "--zero-drift", "--es-limit", "50%")
    book, fit = normal.book(), bv.load(folder / "fit" / "fit.nc")
    assert (found["date"], found["currency"]) == (str(normal.DAYS[-1].date()), "EUR")
    assert [found["net_value"], found["gross_exposure"]] == pytest.approx(
        [book.net_value, book.gross_exposure]
    )
    assert var(found) == pytest.approx(bv.risk.forecast(fit, book, 0.9, seed=1, drift=False).var)
    assert (found["ledger"]["drift"], found["breached"]) == ("zero", [])
    assert "The drift is set to zero" in (folder / "daily" / "report.html").read_text("utf-8")
    assert run(folder, *morning, "tuesday.csv", "--var-limit", "10").returncode == 3
    assert pd.read_csv(folder / "daily" / "ledger.csv")["breached"].fillna("").tolist() == [
        "",
        "VaR",
    ]
    assert document(folder, "backtest", "daily", "--out", "back")["summary"][0]["days"] == 1
    assert "The ledger" in (folder / "back" / "backtest.html").read_text("utf-8")


def test_a_saved_book_follows_a_split(folder):
    (normal.PRICES / [4, 1, 1, 1]).to_csv(folder / "split.csv")
    found = document(folder, "risk", "fit", "--level", "0.9", "--update", "split.csv", "--save")
    assert any("'A'" in text and "split" in text for text in found["warnings"])
    later = document(folder, "risk", "fit", "--level", "0.9")
    assert later["net_value"] == found["net_value"] == pytest.approx(normal.book().net_value)


def test_stresses_trades_and_rebalancing(folder):
    book = bv.risk.Book(normal.POSITIONS, normal.PRICES[:-2], "EUR")
    scenario = "--scenario", "crash:A=-20%", "--replay", "2021-03-01..2021-03-05", "--unchanged"
    gains = document(folder, "stress", "fit", *scenario)["gains"]
    assert [row["scenario"] for row in gains] == ["crash", "2021-03-01..2021-03-05"]
    assert gains[0]["total"] == pytest.approx(-0.2 * book.positions["value"]["A"])
    alone = document(
        folder, "risk", "fit", "--weights", "A=1", "--given", "A=-20%", "--level", "0.6"
    )
    assert var(alone) == pytest.approx(0.2)
    best = document(folder, "rebalance", "fit", "--turnover", "20%", "--out", "trades.csv")
    assert sum(abs(row["trade"]) for row in best["positions"]) == pytest.approx(
        0.2 * book.net_value
    )
    effect = document(folder, "what-if", "fit", "--trades", "trades.csv", "--level", "0.95")[
        "risk"
    ][1]
    assert effect["before"] > effect["after"] == pytest.approx(best["es"], rel=0.02)


def test_weights_beside_a_value_are_percent(folder):
    found = [
        document(folder, "risk", "fit", "--level", "0.6", "--value", "1e7", "--weights", weights)
        for weights in ("A=130,B=-30", "A=1.3,B=-0.3")
    ]
    assert var(found[0]) == pytest.approx(var(found[1]))
    assert "percent" in found[0]["warnings"][0]


def written(prices, kind):
    if kind == "years":
        return prices.set_axis(pd.Index(range(1720, 2021), name="year")), {}
    if kind == "Tokyo":  # its midnights in UTC, which fall on Sundays too
        times = (prices.index - pd.Timedelta(hours=9)).strftime("%Y-%m-%dT%H:%M:%SZ")
        return prices.set_axis(pd.Index(times, name="Date")), {}
    table = (
        prices.set_axis(pd.bdate_range(end="2024-03-06", periods=301, name="Datum")).round(3) + 1
    )
    table.iloc[0] += 0.0005  # the only cells that show the decimal mark
    return table.round(4), {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}


@pytest.mark.parametrize("kind", ["years", "Tokyo", "German"])
def test_an_update_is_read_as_the_fit_was(tmp_path, kind):
    table, style = written(normal.PRICES, kind)
    for name, rows in ("old", table[:-2]), ("recent", table[-3:]):
        rows.to_csv(tmp_path / f"{name}.csv", **style)
    document(tmp_path, "fit", "old.csv", *NORMAL)
    done = run(tmp_path, "risk", "fit", "--level", "0.6", "--update", "recent.csv", "--save")
    assert "Moved past 2 new rows" in done.stderr
    np.testing.assert_allclose(
        bv.load(tmp_path / "fit" / "fit.nc").attrs["prices"]["last"], table.iloc[-1]
    )


@pytest.mark.parametrize("blank", [True, False])
def test_a_move_across_a_suspension_is_no_one_days_shock(tmp_path, blank):
    prices = normal.PRICES.copy()
    prices.iloc[200:263, 2] = np.nan
    (prices if blank else prices.dropna()).to_csv(tmp_path / "p.csv")
    options = {"files": [tmp_path / "p.csv"], "prices": True, "missing": "drop"}
    with pytest.warns(bv.DataWarning) as heard:
        found = inputs.data(type("Arguments", (), options | {"columns": None, "last": None}))
    move = np.log(prices.iloc[263] / prices.iloc[199])
    np.testing.assert_allclose(found.values.iloc[199], move / 8, 0.02)
    assert "root of its number of steps" in str(heard[-1].message)
