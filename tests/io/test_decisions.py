"""Each decision of the reader: what it finds alone, what it says, and how a user makes it."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.io import writers
from tests.io.vendors import FILES, heard

X = np.random.default_rng(0).uniform(2, 9, (48, 3)).round(2)
DAYS, HOURS = (
    pd.bdate_range("2024-01-02", periods=48),
    pd.date_range("2024-01-08", periods=48, freq="h"),
)


def frame(**first):
    return pd.DataFrame(first | dict(zip("abc", X.T, strict=True)))


def csv(**first):
    return frame(**first).to_csv(index=False)


def holds(found, index, values=X):
    assert list(found.index) == list(index)
    np.testing.assert_array_equal(found, values)


# Codes and flags.


@pytest.mark.parametrize("code", [99, 99.9, -66, 32767, 1e20, -9.9e9])
def test_a_repeated_value_far_from_the_rest_is_named_and_can_be_taken_out(read, code):
    marked = np.where(np.arange(48) % 20 == 4, code, X[:, 0])
    content = frame(Date=DAYS).assign(a=marked, b=marked).to_csv(index=False)
    assert f"Kept the repeated {code:.10g} in 'a', 'b'" in read(content)[1]
    found, said = read(content, na_values={"a": [code]})
    assert (found.count().tolist(), f"{code:.10g} in 'b'," in said) == ([45, 48, 48], True)


def test_heavy_tails_and_rare_counts_are_no_codes(read):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_t(2, (2000, 20)).round(2)).add_prefix("t")
    table = table.assign(count=rng.poisson(0.3, 2000), share=rng.integers(40, 100, 2000))
    assert read(table.to_csv(index=False))[1] == ""


def test_a_code_that_one_file_showed_is_known_in_the_next(read):
    first = frame(Date=DAYS).assign(a=np.where(X[:, 0] > 8, -99, X[:, 0] - 70))
    decisions = read(first.to_csv(index=False))[0].attrs["decisions"]
    later = "Date,a,b,c\n2024-06-03,-99,1.5,-99\n2024-06-04,-60,1.5,-80\n"
    assert read(later)[0].count().tolist() == [2, 2, 2]
    assert read(later, **decisions)[0].count().tolist() == [1, 2, 2]


@pytest.mark.parametrize("flag", [" p", "*", "**", " (r)", "e", " ep", " b", "[1]", "†", "²"])
def test_a_flag_is_set_aside_and_named(read, flag):
    found, said = read(
        frame(Date=DAYS).assign(b=[f"{x}{flag * int(x > 4)}" for x in X[:, 1]]).to_csv(index=False)
    )
    holds(found, DAYS)
    assert f"flags {flag.strip()!r} after values of 'b'" in said


@pytest.mark.parametrize("end", ["k", "M", "b", " bn", " m", "_0"])
def test_a_multiplier_is_no_flag(read, end):
    with pytest.raises(ValueError, match="line 3, which is not a number"):
        read(csv(Date=DAYS).replace(f",{X[1, 1]},", f",{X[1, 1]}{end},"))


def test_crsps_conventions_hold_only_in_its_layout(read):
    table = pd.DataFrame({"PERMNO": np.repeat([10107, 14593], 24), "date": np.tile(DAYS[:24], 2)})
    table["TICKER"] = np.repeat(["AAA", "NEW", "BBB", "AAA"], 12)
    table["RET"], table["PRC"] = (
        np.r_[["C", -66, -88], X[3:, 0] / 100],
        np.r_[-X[0, 1], 0, X[2:, 1]],
    )
    found, said = read(table.to_csv(index=False), field="RET")
    assert found.count().to_dict() == {"10107": 21, "14593": 24}
    assert "'TICKER' changes or is reused" in said
    assert read(table.to_csv(index=False), prices=True)[0].iloc[:2, 0].fillna(-1).tolist() == [
        X[0, 1],
        -1,
    ]
    steady = table.assign(TICKER=np.repeat(["AAA", "BBB"], 24))
    assert list(read(steady.to_csv(index=False), prices=True)[0]) == ["AAA", "BBB"]
    assert (
        read(steady.drop(columns=["PERMNO", "RET"]).to_csv(index=False))[0].iloc[0, 0] == -X[0, 1]
    )


def test_a_buoys_codes_go_by_column(read):
    lines = [
        f"{t:%Y %m %d %H %M} 99 {x:.2f} 99.00 999.0" for t, x in zip(HOURS, X[:, 0], strict=True)
    ]
    lines[0] = lines[0].replace("99.00", "1.25")
    found, said = read(
        "\n".join(
            ["#YY MM DD hh mm WDIR WSPD WVHT PRES", "#yr mo dy hr mn degT m/s m hPa", *lines]
        ),
        header=1,
    )
    assert (found.count().tolist(), list(found.index)) == ([48, 48, 1, 48], list(HOURS))
    assert "as NDBC means it" in said


# Times.


@pytest.mark.parametrize(
    "zone",
    [
        "America/New_York",
        "Europe/London",
        "Asia/Tokyo",
        "Australia/Sydney",
        "America/Chicago",
        "Europe/Moscow",
    ],
)
@pytest.mark.parametrize("sep", [" ", ","])
def test_a_zones_abbreviation_gives_its_offset(read, zone, sep):
    times = pd.date_range("2024-03-05", periods=48, freq="17h", tz="UTC")
    written = times.tz_convert(zone).strftime(f"%Y-%m-%d %H:%M{sep}%Z")
    lines = [f"{t},{','.join(map(str, row))}" for t, row in zip(written, X, strict=True)]
    found = read("\n".join(["Time," + "tz," * (sep == ",") + "a,b,c", *lines]))[0]
    holds(found, times.tz_localize(None))


def test_an_ambiguous_zone_is_refused_where_it_matters(read):
    content = csv(Time=HOURS.strftime("%Y-%m-%d %H:%M IST"))
    with pytest.raises(ValueError, match="zone IST is ambiguous.*timezone="):
        read(content)
    holds(read(content, timezone="Asia/Kolkata")[0], HOURS - np.timedelta64(330, "m"))
    holds(read(csv(Time=DAYS.strftime("%Y-%m-%d 15:30 IST")), prices=True)[0], DAYS)


def test_an_epochs_unit_is_judged_row_by_row_unless_the_rows_pass_through_1970(read):
    seconds = DAYS.as_unit("s").asi8
    found, said = read(csv(timestamp=seconds * np.repeat([1, 1000, 10**6], 16)))
    holds(found, DAYS)
    assert "seconds and milliseconds and microseconds" in said
    years = pd.date_range("1962-01-20", periods=48, freq=pd.DateOffset(years=1))
    holds(read(csv(timestamp=years.as_unit("ms").asi8))[0], years)


def test_spacing_settles_day_against_month_only_where_one_reading_is_uneven(read):
    quarters = pd.date_range("2001-01-01", periods=48, freq="QS")
    for form, first in ("%d/%m/%y", "day"), ("%m/%d/%Y", "month"):
        found, said = read(csv(Date=quarters.strftime(form)))
        holds(found, quarters)
        assert f"Took the {first} to come first" in said
    with pytest.raises(ValueError, match="ambiguous"):
        read(csv(Date=[f"07/01/{1970 + k}" for k in range(48)]))


@pytest.mark.parametrize("year", [1003, 1659, 2290])
def test_any_century_is_read(read, year):
    months = np.datetime64(f"{year}-01") + np.arange(48)
    dates = months.astype("M8[D]").astype(object)
    for first in (
        {"Date": [f"{d.year}-{d:%m-%d}" for d in dates]},
        {"Date": [f"{d:%d %b} {d.year}" for d in dates]},
        {"Date": [f"{d.year}{d:%m%d}" for d in dates]},
        {"Year": [d.year for d in dates], "Month": [d.month for d in dates]},
    ):
        np.testing.assert_array_equal(read(csv(**first))[0].index.to_numpy(), months)
    assert (
        read(csv(Date=[f"{d.year}-{d:%m-%d} 12:00+01:00" for d in dates]), prices=True)[0]
        .index[0]
        .year
        == year
    )


def test_time_columns_can_be_named(read):
    content = csv(A=HOURS.year, B=HOURS.month, C=HOURS.day, D=HOURS.hour, E=0)
    holds(read(content, dates=list("ABCDE"))[0], HOURS)
    content = csv(when=HOURS.strftime("%d %b %Y"), at=HOURS.hour * 100)
    holds(read(content, dates=["when", "at"])[0], HOURS)
    with pytest.raises(ValueError, match="'a' holds .* no time of day"):
        read(content, dates=["when", "a"])


def test_parts_of_dates_that_repeat_stay_and_are_pointed_out(read):
    table = pd.DataFrame(
        {
            "Year": 2020,
            "Month": np.tile(range(1, 13), 4),
            "geo": np.repeat(list("wxyz"), 12),
            "v": X[:, 0],
        }
    )
    assert "pass dates=['Year', 'Month']" in read(table.to_csv(index=False))[1]
    found = read(table.to_csv(index=False), dates=["Year", "Month"])[0]
    holds(found, pd.date_range("2020", periods=12, freq="MS"), X[:, 0].reshape(4, 12).T)


@pytest.mark.parametrize(
    "periods",
    [list(range(2001, 2017)), list(map(str, pd.period_range("2020", periods=16, freq="M")))],
)
def test_a_date_of_release_is_not_the_time(read, periods):
    first = {
        "LAST UPDATE": np.repeat(["05/01/24 11:00:00", "06/01/24 11:00:00"], 24),
        "geo": np.repeat(list("xyz"), 16),
    }
    table = pd.DataFrame(
        first | {"TIME_PERIOD": periods * 3, "v": X[:, 0], "flag": [""] * 47 + ["p"]}
    )
    found = read(table.to_csv(index=False))[0]
    assert (list(found), found.index.name) == (list("xyz"), "TIME_PERIOD")
    np.testing.assert_array_equal(found, X[:, 0].reshape(3, 16).T)


# Headers and layouts.


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("These are the readings of", [0, 1, 2]),
        ("Filled from neighbours.", [0, 1, 2]),
        ("# Monthly mean sea level, metres", [0, 1, 2]),
        ("Values at the station\n# a b c", list("abc")),
        ("from to weight", ["from", "to", "weight"]),
    ],
)
def test_prose_is_no_header(read, above, names):
    assert list(read(above + "\n" + frame().to_csv(sep=" ", index=False, header=False))[0]) == names


@pytest.mark.parametrize("form", ["{}", "{} [YR{}]", "X{}"])
def test_years_along_the_header_turn_the_table_unless_that_is_declined(read, form):
    years = range(1970, 2018)
    rows = [["Indicator", "Country", *(form.format(y, y) for y in years)]]
    rows += [["Prices", name, *own] for name, own in zip("abc", X.T, strict=True)]
    found = read(writers.text(rows))[0]
    holds(found, years)
    assert list(found) == list("abc")
    assert read(writers.text(rows), transpose=False, header=1)[0].shape == (3, 48)
    assert "transpose=True" in read(writers.text(rows), header=1)[1]


def test_any_table_can_be_turned(read):
    found = read(frame().rename("case {}".format).T.to_csv(), transpose=True)[0]
    assert list(found) == list("abc")
    np.testing.assert_array_equal(found, X)


def test_a_page_is_read_as_it_is_shown(read):
    row = (
        '<tr><td>{:%Y-%m-%d}<td hidden>7<td><span style="display: none">0<span>1</span>2</span>{}'
        '<td><i class="x sortkey">5</i>{}<sup>3</sup><td>{}.<sup>{}</sup>'
    )
    rows = [
        row.format(day, a, b, *str(c).split(".")) for day, (a, b, c) in zip(DAYS, X, strict=True)
    ]
    rows.insert(
        5, '<tr style="display:none"><td>1999-01-04</td><td>1</td><td>2</td><td>3</td></tr>'
    )
    found, said = read(f"<table><tr><th>Date<th>a<th>b<th>c{''.join(rows)}</table>")
    holds(found, DAYS)
    assert "raised marks" in said


@pytest.mark.parametrize("names", [["AAA", "AAA_VOL"], ["AAA", "Volume"], ["AAA", "BBB volume"]])
def test_a_volume_is_never_a_price(read, names):
    found, said = read(pd.DataFrame(X[:, :2], DAYS, names).to_csv(), prices=True)
    holds(found, DAYS, X[:, :1])
    assert "left out" in said.lower()
    with pytest.raises(ValueError, match="volumes, but no prices"):
        read(pd.DataFrame({"Volume": X[:, 0]}, DAYS).to_csv(), prices=True)


# Workbooks.


@pytest.mark.parametrize("write", [writers.xls, writers.xlsx])
class TestBothKindsOfWorkbook:
    def test_a_time_of_day_joins_its_date(self, read, write):
        rows = [[t.date(), t.time(), *own] for t, own in zip(HOURS, X.tolist(), strict=True)]
        holds(read(write([["Date", "Time", *"abc"], *rows]))[0], HOURS)

    @pytest.mark.parametrize(("mac", "first"), [(False, "1899-12-30"), (True, "1904-01-01")])
    def test_days_count_from_its_own_first(self, read, write, mac, first):
        rows = [
            [(t - pd.Timestamp(first)).days, *own] for t, own in zip(DAYS, X.tolist(), strict=True)
        ]
        holds(read(write([["Date", *"abc"], *rows], mac=mac))[0], DAYS)

    def test_merged_cells_stand_for_all_that_they_cover(self, read, write):
        rows = [["Closing prices"], ["Ticker", "Date", "Close"]]
        rows += [
            ["abc"[k // 16] * (k % 16 == 0), int(f"{DAYS[k % 16]:%Y%m%d}"), X[k, 0]]
            for k in range(48)
        ]
        merged = [(0, 0, 0, 2), *((2 + k, 17 + k, 0, 0) for k in (0, 16, 32))]
        holds(read(write(rows, merged))[0], DAYS[:16], X[:, 0].reshape(3, 16).T)

    def test_a_formula_without_a_result_is_refused(self, read, write):
        rows = [
            [datetime.date(2024, 1, 1 + k), 1.5 + k, "=B2*2" if k > 8 else 2.5] for k in range(12)
        ]
        with pytest.raises(ValueError, match="'b' holds formulas.*line 11"):
            read(write([["Date", "a", "b"], *rows]))

    def test_damage_is_called_by_its_name(self, read, write):
        whole = write(
            [["Date", *"abc"], *([t.date(), *own] for t, own in zip(DAYS, X.tolist(), strict=True))]
        )
        broken = [whole[:k] + whole[k + 8 :] for k in (0, 30, 700, 2000)] + [
            whole[:k] for k in (6, 600, 3000)
        ]
        for content in broken:
            with pytest.raises(ValueError, match=r"AAA.csv: .*damaged"):
                read(content)


def test_a_text_file_that_is_cut_off_is_pointed_out(read):
    assert "Line 49 stops short" in read(csv(Date=DAYS)[:-8])[1]


@pytest.mark.parametrize(("sep", "mark"), [(",", "."), (";", ",")])
def test_a_large_file_is_read_as_a_small_one_is(read, monkeypatch, sep, mark):
    from bayesvine.io.reading import delimited

    content = frame(Date=DAYS).to_csv(index=False, sep=sep, decimal=mark)
    monkeypatch.setattr(delimited, "_MANY", 10)
    holds(read(content)[0], DAYS)


@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.name)
@pytest.mark.parametrize("prices", [False, True])
def test_a_vendors_file_is_read_again_by_its_decisions(path, prices):
    try:
        first = heard(path, prices=prices)[0]
    except ValueError as error:
        assert re.search("field=|formulas", str(error))  # noqa: PT017
        return
    decisions = json.loads(json.dumps(first.attrs["decisions"]))
    pd.testing.assert_frame_equal(heard(path, **decisions)[0], first)
