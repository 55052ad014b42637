"""Dates and times, however a file spells them."""

import numpy as np
import pandas as pd
import pytest

from tests.io.vendors import DAYS, PLAIN, SECONDS, dated, same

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
