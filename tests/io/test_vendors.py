"""Files as data vendors and R write them. Those in `files` hold made-up numbers."""

import io
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesvine as bv

FILES = Path(__file__).parent / "files"
PLAIN = pd.read_csv(FILES / "plain.csv", index_col=0, parse_dates=True)
DAYS = PLAIN.index
BARS = pd.read_csv(FILES / "yfinance_several.csv", header=[0, 1], index_col=0, parse_dates=True)
ONE = BARS.xs("AAA", axis=1, level=1)[["Open", "High", "Low", "Close", "Volume"]]
LONG = BARS.stack(future_stack=True).reset_index()
TIDY = PLAIN.rename_axis(columns="ticker").stack().rename("value").reset_index()


def heard(path, **options):
    """Return the table and what was said of it, which must be one warning at most."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = bv.read_table(path, **options)
    assert [w.category for w in caught] == [bv.DataWarning] * bool(table.attrs["notes"])
    return table, " ".join(table.attrs["notes"])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "AAA.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return heard(path, **options)

    return read


def same(table, expected):
    assert list(table) == list(expected)
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(table, expected)


def dated(labels, name="Date"):
    return PLAIN.set_axis(pd.Index(labels, name=name))[::-1].to_csv()


def excel(table):
    table.to_excel(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "shape", "note"),
    [
        ("dates_german_newest_first.csv", (60, 3), ""),
        ("dates_weekday_newest_first.csv", (60, 3), ""),
        ("epoch_ms.csv", (60, 2), "milliseconds since 1970"),
        ("excel_serial.xlsx", (60, 3), "numbers of days"),
        ("tz_close_time.csv", (60, 3), "trading day"),
        ("long_table.csv", (20, 3), "long table"),
        ("r_write_csv.csv", (60, 2), "row numbers"),
        ("r_write_csv_subset.csv", (60, 2), "row numbers"),
        ("r_write_table.txt", (60, 3), "one name short"),
        ("yfinance_one.csv", (60, 1), "'Close'"),
        ("yfinance_several.csv", (60, 3), "'Close'"),
    ],
)
def test_files_that_hold_the_plain_table(name, shape, note):
    table, said = heard(FILES / name, prices=name.startswith("yf"))
    same(table, PLAIN.iloc[: shape[0], : shape[1]])
    assert note in said


@pytest.mark.parametrize(
    ("name", "columns", "gaps"),
    [
        ("bloomberg_builder.xlsx", ["AAA US Equity", "BBB US Equity", "CCC US Equity"], 5),
        ("bloomberg_date_per_ticker.xlsx", ["AAA US Equity", "BBB LN Equity"], 2),
        ("bloomberg_two_headers.xlsx", ["AAA US Equity", "BBB LN Equity"], 4),
        ("frb_h10.csv", ["RXI$US_N.B.AA", "RXI_N.B.BB", "RXI_N.B.CC"], 3),
        ("binance_klines.csv", ["binance_klines"], 0),
        ("html_table.xls", ["NAV"], 0),
        ("tz_two_exchanges.csv", ["AAA", "BBB.T"], 0),
        ("late_start.csv", ["AAA", "BBB", "CCC"], 7),
    ],
)
def test_each_price_stands_on_its_own_day(name, columns, gaps):
    table, _ = heard(FILES / name, prices=True)
    expected = PLAIN.iloc[: len(table), : len(columns)].set_axis(columns, axis=1)
    same(table, expected.where(table.notna()))
    assert table.isna().sum().sum() == gaps


@pytest.mark.parametrize(
    ("name", "columns", "first", "rows", "gaps", "note"),
    [
        ("bundesbank.csv", "BBXX3.D.AAA.EUR", "2024-01-02", 60, 2, "_FLAGS"),
        ("snb_long.csv", "AAA BBB CCC", "2020-01-01", 20, 0, "lines 1, 2"),
        ("usgs.rdb", "01_00060_00003", "2024-01-02", 30, 0, "'site_no' (a code)"),
        ("french_daily.csv", "Mkt-RF SMB HML", "2024-01-02", 60, 0, "YYYYMMDD"),
        ("french_daily_missing.csv", "Aaa Bbb Ccc", "2024-01-02", 60, 6, "-99.99 as missing"),
        ("french_monthly.csv", "Mkt-RF SMB HML", "2020-01-01", 48, 0, "header=54"),
        ("r_decimal_year.csv", "AAA BBB", "2020.0", 60, 0, "in years"),
        ("unadjusted_split.csv", "AAA BBB CCC", "2024-01-02", 60, 0, "4.02 on 2024-03-21"),
        ("yfinance_one.csv", "Close High Low Open Volume", "2024-01-02", 60, 0, "of one asset"),
    ],
)
def test_other_files(name, columns, first, rows, gaps, note):
    table, said = heard(FILES / name)
    assert (list(table), len(table), table.isna().sum().sum()) == (columns.split(), rows, gaps)
    assert str(table.index[0]).startswith(first)
    assert note in said


def test_the_second_table_can_be_asked_for():
    table, _ = heard(FILES / "french_monthly.csv", header=54)
    assert table["SMB"].to_dict() == {2020: 0.78, 2021: 0.05, 2022: 0.02, 2023: -1.17}


SECONDS = (DAYS - pd.Timestamp(0)) // pd.Timedelta("1s")
FRENCH = ["lun.", "mar.", "mer.", "jeu.", "ven."], ["janv.", "févr.", "mars"]
SPANISH = ["lunes", "martes", "miércoles", "jueves", "viernes"], ["enero", "febrero", "marzo"]
DATES = {
    **{
        form: dated(DAYS.strftime(form))
        for form in (
            "%a %d %b %Y",
            "%a, %d/%m/%Y",
            "%Y-%m-%d (%a)",
            "%B %dth, %Y",
            "%d%b%Y",
            "%Y %b %d",
            "%Y年%m月%d日",
            "%a, %d %b %Y 00:00:00 GMT",
            "%a %b %d 00:00:00 %Y",
            "%a %b %d %Y 00:00:00 GMT+0100 (CET)",
            "%Y-%m-%dT21:00:00.000Z",
            "%Y-%m-%d 20:00:00-05",
            "%Y%m%d000000",
        )
    },
    "French": dated(
        f"{FRENCH[0][d.day_of_week]} {d.day} {FRENCH[1][d.month - 1]} 2024" for d in DAYS
    ),
    "Spanish": dated(
        f"{SPANISH[0][d.day_of_week]}, {d.day} de {SPANISH[1][d.month - 1]} de 2024" for d in DAYS
    ),
    "compact, under any name": dated(DAYS.strftime("%Y%m%d"), "when"),
    "seconds, at the open": dated(SECONDS + 52_200, "t"),
    "microseconds": dated(SECONDS * 10**6, "open_time"),
    "nanoseconds, unnamed": dated(SECONDS * 10**9, None),
    "serial, unnamed": dated(SECONDS // 86_400 + 25_569, None),
    "midnight in Sydney, in UTC": dated(DAYS.tz_localize("Australia/Sydney").tz_convert("UTC")),
    "midnight in London, in UTC": dated(DAYS.tz_localize("Etc/GMT-1").tz_convert("UTC")),
    "parts": PLAIN.set_axis(
        pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day], names=["Year", "Month", "Day"])
    ).to_csv(),
}


@pytest.mark.parametrize("form", DATES)
def test_dates_in_any_spelling_order_the_rows(read, form):
    same(read(DATES[form])[0], PLAIN)


@pytest.mark.parametrize("form", ["%YM%m", "%m/%Y", "%Y %b", "%Y%m"])
def test_months(read, form):
    months = pd.date_range("2015", periods=60, freq="MS")
    same(read(dated(months.strftime(form), None))[0], PLAIN.set_axis(months))


def test_dates_that_cannot_be_read_are_not_dropped(read):
    content = dated(DAYS.strftime("%d Frimaire %Y"))
    with pytest.raises(ValueError, match="'Date' holds '25 Frimaire 2024'.*dates=False"):
        read(content)


def test_numbers_that_only_resemble_times_stay_variables(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "height": np.sort(rng.integers(1700, 2000, 60)),
            "volume": rng.integers(1.6e9, 1.7e9, 60),
            "year": rng.integers(1990, 2020, 60),
            "time": rng.random(60),
            "X": rng.integers(0, 99, 60),
            "loss": np.r_[-999, rng.normal(0, 900, 59).round()],
        }
    )
    found, said = read(table.to_csv(index=False))
    same(found, table)
    assert not said


COMPACT = dated(DAYS.strftime("%Y%m%d"), None)
BODY = PLAIN.to_csv(header=False)
PAGE = PLAIN.to_html().replace("<td>49.98", "<td><b>49.98</b><sup>1</sup>")
XML = "".join(
    "<Row>" + "".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in line.split(",")) + "</Row>"
    for line in PLAIN.to_csv().split()
)
ASIDE = pd.concat([PLAIN[[name]].reset_index() for name in PLAIN], axis=1)
LAYOUTS = {
    "names and codes": "Name,AAA,BBB,CCC\nCode,9021,9022,9023\nCURRENCY,U$,U$,E\n" + BODY,
    "a title for each": "F1 RATES\nTitle,AAA,BBB,CCC\nUnits,%,%,%\nSeries ID,X1,X2,X3\n" + BODY,
    "units below": "Date,AAA,BBB,CCC\n,USD,EUR,JPY\n" + BODY,
    "a field below": ",AAA,BBB,CCC\nDate,YLD,YLD,YLD\n" + BODY,
    "numbers above": "Rows,60\nScale,1,1,1\nAs of,2024-03-26\n\n" + PLAIN.to_csv(),
    "counts of days below": "Scale,1,1,1\nID,a,b,c\n" + DATES["serial, unnamed"],
    "a date below": PLAIN.to_csv() + "\nDownloaded,2024-03-26\n",
    "a second table": PLAIN.to_csv() + "\nVolumes\n" + (PLAIN * 7).to_csv(),
    "another header": PLAIN.to_csv() + "\nName,Mean,Sd\nAAA,1.5,2.5\n",
    "R with numbers and dates": PLAIN.reset_index().to_csv(sep=" ").lstrip(),
    "R twice": PLAIN.reset_index().set_axis(range(1, 61)).reset_index(names="X").to_csv(),
    "shuffled row numbers": PLAIN.reset_index().sample(frac=1, random_state=0).to_csv(),
    "dates along a row": PLAIN.T.to_csv(),
    "dates for each, side by side": ASIDE.to_csv(index=False),
    "tickers above their dates": "AAA,,BBB,,CCC,\n" + ASIDE.to_csv(index=False, header=False),
    "a date of settlement": PLAIN.assign(Settled=DAYS + pd.Timedelta(days=2)).to_csv(),
    "long, by ticker": TIDY.sort_values(["ticker", "Date"]).to_csv(index=False),
    "long, with a second name": TIDY.assign(name=TIDY.ticker + " Inc", no=TIDY.index % 3)[
        ["name", "no", *TIDY]
    ].to_csv(index=False),
    "a page": f"<!DOCTYPE html><script>'<table>'</script><table><tr><td>Prices</table>{PAGE}",
    "XML": f'<?xml version="1.0"?><Workbook><Worksheet ss:Name="a"><Table>{XML}</Table></Workbook>',
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_layouts(read, form):
    same(read(LAYOUTS[form])[0], PLAIN)


def flat(form):
    return BARS.set_axis([form.format(*names) for names in BARS], axis=1).to_csv()


PANELS = {
    "fields above tickers, merged": excel(BARS),
    "tickers above fields": BARS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "unnamed levels": BARS.rename_axis(index=None, columns=[None, None]).to_csv(),
    "in a page": BARS.to_html(),
    "Parquet": BARS.to_parquet(),
    "quantmod": flat("{1}.{0}"),
    "field first": flat("{0}_{1}"),
    "long": LONG.to_csv(index=False),
    "long in both": LONG.melt(["Date", "Ticker"]).to_csv(index=False),
    "long, each at its own close": LONG.assign(
        Date=LONG.Date.dt.tz_localize("UTC") + pd.to_timedelta(LONG.index % 3 * 5 + 6, "h")
    ).to_csv(index=False),
}


@pytest.mark.parametrize("form", PANELS)
def test_one_field_of_each_asset(read, form):
    same(read(PANELS[form], prices=True)[0], PLAIN)
    same(read(PANELS[form], field="open")[0], BARS["Open"])
    same(read(PANELS[form], prices=True, columns=["CCC", "AAA"])[0], PLAIN[["CCC", "AAA"]])
    assert "fields of one asset" in read(PANELS[form])[1]


def renamed(names):
    return ONE.set_axis(names.split(","), axis=1).to_csv()


@pytest.mark.parametrize(
    "content",
    [
        renamed("1. open,2. high,3. low,4. close,5. volume"),
        renamed("<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>"),
        renamed("Open,High,Low,Close/Last,Volume"),
        renamed("Erster,Hoch,Tief,Schlusskurs,Stuecke"),
        renamed("o,h,l,c,v"),
        ONE[["Low", "High", "Close", "Open"]][::-1].to_csv(header=False),
        ONE.assign(Close=1.0, adjClose=ONE.Close, adjOpen=2.0).to_csv(),
        ONE.assign(**{"Adj Close": np.nan, "Prev Close": 1.0}).to_csv(),
        ONE.rename(columns={"Close": "Price"}).assign(Volume=["1.2M", *range(59)]).to_csv(),
    ],
    ids=range(9),
)
def test_the_price_of_one_asset(read, content):
    same(read(content, prices=True)[0], PLAIN[["AAA"]])


def test_assets_that_are_named_like_fields_stay_assets(read):
    table = PLAIN.assign(D=PLAIN.AAA * 1.2).set_axis(["LOW", "OPEN", "C", "Gold Price"], axis=1)
    found, said = read(table.to_csv(), prices=True)
    same(found, table)
    assert not said
    same(read(ONE.to_csv(), prices=True, columns=["Open", "Low"])[0], ONE[["Open", "Low"]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (renamed("Open,High,Low,Bid,Ask").replace("49.94", "99"), {"prices": True}, "field="),
        (TIDY.drop(columns="ticker").to_csv(index=False), {}, "came before.*by="),
        (pd.concat([TIDY, TIDY[-1:]]).to_csv(index=False), {}, "line 182, a date that came"),
        (PLAIN.to_csv().replace("2024-01-02", "2024-01-0x"), {}, "line 2, which is not a date"),
        (PLAIN.to_csv().replace("2024-01-02", ""), {}, "line 2, which is not a date"),
        (COMPACT.replace("20240325", ""), {}, "line 2, which is not a date"),
        (COMPACT.replace("20240201", "20240231"), {}, "'20240231' on line 39, which is not a date"),
        (COMPACT.replace("20240201", "2024021"), {}, "'2024021' on line 39, which is not a date"),
        (PLAIN.to_csv(), {"timezone": "Mars"}, "Unknown timezone"),
        ("<html><body>Please log in</body></html>", {}, "no table"),
        (PAGE[:-40], {}, "no end"),
        ((FILES / "excel_formulas_uncached.xlsx").read_bytes(), {}, "'CCC in EUR' holds formulas"),
    ],
    ids=range(12),
)
def test_what_is_unclear_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_one_uncalculated_formula_is_not_a_gap(read):
    book = openpyxl.load_workbook(io.BytesIO(excel(PLAIN)))
    book.active["C9"] = "=B9*2"
    book.save(buffer := io.BytesIO())
    with pytest.raises(ValueError, match="'BBB' holds formulas.*line 9"):
        read(buffer.getvalue())
    same(read(buffer.getvalue(), columns=["AAA"])[0], PLAIN[["AAA"]])


def test_codes_for_missing_can_be_stated(read):
    content = PLAIN.to_csv().replace("49.98", "-999").replace("31.21", "closed")
    assert read(content, na_values=["closed"])[0].iloc[0].fillna(0).tolist() == [-999, 119.47, 0]
    assert read(content, na_values=["closed", -999])[0].iloc[0].count() == 1
    rain = pd.DataFrame({"a": [9999, 9999, 9999, 1, 5.5], "b": range(5)}).to_csv(index=False)
    assert "Kept the repeated 9999 in 'a'" in read(rain)[1]


def test_hours_are_kept_and_put_in_utc(read):
    hours = pd.date_range("2024-03-09", periods=60, freq="h", tz="America/New_York")
    same(read(dated(hours))[0], PLAIN.set_axis(hours.tz_convert(None)))
    parts = pd.MultiIndex.from_arrays([hours.date, hours.time], names=["Date", "Time"])
    same(read(PLAIN.set_axis(parts).to_csv())[0], PLAIN.set_axis(hours.tz_localize(None)))


def test_a_zone_settles_the_day_of_a_market_that_never_closes(read):
    days = pd.date_range("2024-01-01", periods=60)
    content = dated(days.tz_localize("Asia/Seoul").tz_convert("UTC"))
    same(read(content, timezone="Asia/Seoul")[0], PLAIN.set_axis(days))
    same(read(content)[0], PLAIN.set_axis(days - pd.Timedelta(days=1)))


def test_files_are_named_by_their_stems_and_joined_by_trading_day(tmp_path):
    zones = {"AAA": "America/New_York", "BBB": "Asia/Tokyo", "CCC": "Europe/London"}
    paths = [tmp_path / name for name in ("AAA.csv", "7203.T.csv.gz", "CCC.parquet")]
    bars = [BARS.xs(name, axis=1, level=1).tz_localize(zone) for name, zone in zones.items()]
    bars[0].drop(bars[0].index[9]).shift(16, "h").to_csv(paths[0])
    bars[1].tz_convert("UTC")[::-1].to_csv(paths[1])
    bars[2].to_parquet(paths[2])
    table, said = heard(paths, prices=True)
    expected = PLAIN.assign(AAA=PLAIN.AAA.drop(DAYS[9])).rename(columns={"BBB": "7203.T"})
    same(table, expected)
    assert said.count("Took 'Close'") == said.count("2024-01-15, there is no row for 'AAA'") == 1
    assert list(heard(iter(paths), prices=True, columns=["CCC"])[0]) == ["CCC"]
    assert "7203.T Open" in heard(paths)[0]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (PLAIN.BBB.shift(400, "D"), "No two series share a date"),
        (PLAIN.BBB.reset_index(drop=True), "b.csv: It has no dates"),
        (PLAIN.BBB.set_axis(pd.date_range("2024-01-02", periods=60, freq="h")), "has several"),
    ],
    ids=range(3),
)
def test_files_that_cannot_be_joined(tmp_path, other, message):
    PLAIN.AAA.to_csv(tmp_path / "a.csv")
    other.to_csv(tmp_path / "b.csv")
    with pytest.raises(ValueError, match=message):
        bv.read_table([tmp_path / "a.csv", tmp_path / "b.csv"])


@pytest.mark.parametrize("factor", [2 / 3, 0.5, 0.1, 8])
def test_a_split_is_named(read, factor):
    table = PLAIN.assign(CCC=PLAIN.CCC.mask(DAYS >= "2024-02-05", (PLAIN.CCC * factor).round(2)))
    found, said = read(table.to_csv(), prices=True)
    same(found, table)
    assert said.startswith("'CCC'")
    assert "on 2024-02-05, as in a split" in said


def test_stale_prices_are_named_but_holidays_and_crashes_are_not(read):
    stale = PLAIN.assign(BBB=PLAIN.BBB.mask(DAYS.isin(DAYS[21:32])).ffill())
    assert "'BBB' stays unchanged for 12 rows, starting on 2024-01-30" in read(stale.to_csv())[1]
    assert not read(PLAIN.asfreq("D").ffill().to_csv(), prices=True)[1]
    assert not read(PLAIN.mul(np.where(DAYS[30] < DAYS, 0.66, 1), axis=0).to_csv(), prices=True)[1]
    assert not read(bv.datasets.load("fx").to_csv(), prices=True)[1]


def test_a_fit_says_which_rows_it_can_use():
    returns = bv.log_returns(bv.read_table(FILES / "late_start.csv"))
    usable = f"{len(returns.dropna())} of 59, run from {returns.dropna().index[0].date()}"
    with pytest.raises(ValueError, match=f"{usable} to 2024-03-25; 'CCC' starts late"):
        bv.Model(returns)
