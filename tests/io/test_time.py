"""The direction of time, whatever form the dates come in."""

import datetime
import zoneinfo
from decimal import Decimal

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pytest
import pytz

import bayesvine as bv

DAYS = pd.bdate_range("2023-12-20", periods=120, name="Date")
PRICES = pd.DataFrame(
    np.exp(np.random.default_rng(0).normal(0, 0.01, (120, 2)).cumsum(0)), DAYS, ["a", "b"]
)
FORMS = {
    "timestamps": DAYS,
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date),
    "arrow": DAYS.astype("timestamp[us][pyarrow]"),
    "numbers": DAYS.strftime("%Y%m%d").astype(int),
    "levels": pd.MultiIndex.from_product([["desk"], DAYS]),
    **{form: DAYS.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y")},
}


@pytest.mark.parametrize("form", FORMS)
def test_newest_first_is_refused(form):
    prices = PRICES.set_axis(FORMS[form])
    returns = bv.log_returns(prices)
    assert returns.to_numpy() == pytest.approx(np.diff(np.log(PRICES), axis=0))
    for call in (
        lambda: bv.log_returns(prices[::-1]),
        lambda: bv.Model(returns[::-1], "gaussian", "garch"),
        lambda: bv.Model(returns[::-1], "gaussian", lags=1),
        lambda: bv.select_markov(bv.pseudo_obs(returns[::-1])),
        lambda: bv.risk.backtest(returns[::-1], window=100),
    ):
        with pytest.raises(ValueError, match="newest first"):
            call()


def test_a_polars_column_of_dates_sets_the_order():
    prices = pl.from_pandas(PRICES.reset_index())
    assert bv.log_returns(prices).columns == ["Date", "a", "b"]
    with pytest.raises(ValueError, match="newest first"):
        bv.log_returns(prices.reverse())


def test_the_latest_price_is_that_of_the_latest_date():
    fit, held = bv.Model(bv.log_returns(PRICES), "gaussian").mle(), {"holdings": [1, 2], "seed": 1}
    found = [
        bv.risk.forecast(fit, prices=p, **held, paths=1000).var
        for p in (PRICES[::-1], PRICES.iloc[-1])
    ]
    assert found[0] == found[1]


@pytest.mark.filterwarnings("ignore:.*were read as 1950 to 2009")
@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%d-%b-%y", "%b %d, %y"])
@pytest.mark.parametrize("span", [("1971", "2000"), ("1950", "2010"), ("1995", "2025")])
def test_years_of_two_digits_make_one_span(span, spelling, tmp_path):
    days = pd.date_range(*span, freq="ME", name="Date", unit="us")
    pd.DataFrame({"a": np.arange(len(days)) + 0.5}, days).to_csv(
        tmp_path / "t.csv", date_format=spelling
    )
    assert bv.read_table(tmp_path / "t.csv").index.tolist() == days.tolist()


@pytest.mark.parametrize(
    "zone",
    [
        zoneinfo.ZoneInfo("Europe/Zurich"),
        pytz.timezone("America/New_York"),
        pytz.FixedOffset(330),
        dateutil.tz.gettz("Europe/London"),
        dateutil.tz.tzoffset(None, -7200),
        dateutil.tz.tzutc(),
        datetime.timezone(datetime.timedelta(hours=1), "CET"),
    ],
    ids=str,
)
def test_a_fit_reloads_with_its_time_zone(zone, tmp_path):
    returns = bv.log_returns(PRICES)
    try:
        returns = returns.tz_localize(zone)
    except AttributeError:
        pytest.skip("This pandas cannot use a zone that dateutil reads from this machine's files.")
    bv.Model(returns, "gaussian", varying="time").mle().save(tmp_path / "fit.nc")
    index = bv.load(tmp_path / "fit.nc").edge_tau(("a", "b")).index
    assert [day.isoformat() for day in index] == [day.isoformat() for day in returns.index]


@pytest.mark.parametrize(
    "frame",
    [
        PRICES.reset_index(drop=True).iloc[[0, 1, 5, 9, 30]],
        PRICES.to_period("D"),
        PRICES.set_axis(pd.period_range("2020-01", periods=120, freq="M", name="Date")),
        PRICES.map(lambda x: Decimal(f"{x:.3f}")),
        PRICES.assign(c=PRICES["a"] > 1),
    ],
    ids=["filtered", "days", "months", "decimals", "flags"],
)
def test_parquet_is_read_by_its_types(frame, tmp_path):
    frame.to_parquet(tmp_path / "t.parquet")
    found = bv.read_table(tmp_path / "t.parquet")
    assert list(found.columns) == list(frame.columns)
    assert found.to_numpy() == pytest.approx(frame.to_numpy(float))
    assert str(found.index[0])[:7] == str(frame.index[0])[:7]
