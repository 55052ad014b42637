"""Files as data vendors and R write them. Those in `files` hold made-up numbers."""

import pytest

from tests.io.vendors import FILES, PLAIN, heard, same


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
