"""A table that is written in any layout and spelling is read back the same."""

import gzip

import numpy as np
import pandas as pd
import pytest

from tests.io import writers
from tests.io.vendors import heard

NAMES = ["AAA", "Brent crude", "Öl", "=B2", "x_1", "BRK.B", "7203 JP", "Mkt-RF"]
# Each spelling of a time: the columns' names, and a format for each.
DAILY = [
    (["Date"], [form])
    for form in (
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d-%b-%Y",
        "%A, %B %d, %Y",
        "%Y%m%d",
    )
] + [(["Year", "Month", "Day"], ["%Y", "%m", "%d"]), (["year", "doy"], ["%Y", "%j"])]
HOURLY = [
    (["Time"], ["%Y-%m-%d %H:%M"]),
    (["timestamp"], ["%Y%m%d%H%M"]),
    (["Date", "Time"], ["%m/%d/%Y", "%I:%M %p"]),
    (["<DATE>", "<TIME>"], ["%Y%m%d", "%H%M%S"]),
    (["Date", "HHMM"], ["%Y-%m-%d", "%H%M"]),
    (["YY", "MM", "DD", "hh", "mm"], ["%y", "%m", "%d", "%H", "%M"]),
]
MONTHLY = [
    (["Month"], [form]) for form in ("%Y-%m", "%YM%m", "%b %Y", "%Y%m", "%m/01/%Y", "01/%m/%Y")
]
CALENDARS = [
    ("B", DAILY),
    ("330min", HOURLY),
    ("MS", [*MONTHLY, (["Year", "Month"], ["%Y", "%b"])]),
]


def drawn(seed):
    """Return a table, and a file of it with the choices that made that."""
    rng = np.random.default_rng(seed)

    def one(*options):
        return options[rng.integers(len(options))]

    step, spellings = one(*CALENDARS)
    (titles, forms), n = one(*spellings), int(rng.integers(30, 60))
    start = pd.Timestamp(int(rng.integers(1975, 2015)), int(rng.integers(1, 13)), 20)
    times, names = (
        pd.date_range(start, periods=n, freq=step),
        list(rng.permutation(NAMES)[: one(2, 3, 6)]),
    )
    names = [str(name) for name in names]
    values = (rng.normal(size=(n, len(names))) * one(1, 50, 4000)).round(2)
    values[3:][rng.random((n - 3, len(names))) < one(0, 0.05)] = np.nan
    kind = one("text", "text", "text", "page", "xls", "xlsx")
    names = [name.lstrip("=") for name in names] if kind.startswith("xl") else names
    comma, style, gap = (
        kind == "text" and one(False, True),
        one(".2f", ",.2f"),
        one("", "NA", "n/a", ".."),
    )
    flag = one("", "", " p", "*", " (e)")

    def cell(k, x):
        if np.isnan(x):
            return gap
        written = format(x, style).translate(str.maketrans(",.", ".,") if comma else {})
        return (
            written + flag if flag and k > n - 4 else float(x) if kind.startswith("xl") else written
        )

    stamps = [[time.strftime(form) for form in forms] for time in times]
    cells = [[cell(k, x) for x in row] for k, row in enumerate(values)]
    order = range(n)[:: one(1, -1)]
    turnable = len(forms) == 1 and not stamps[0][0].isdigit()
    layout = one(
        "wide",
        "wide",
        *["long"] * ("Year" not in titles[0].title() + " " and len(titles) < 3),
        *["turned"] * turnable,
    )
    if layout == "long":
        rows = [[*titles, "Ticker", "Value"]]
        rows += [[*stamps[k], name, cells[k][j]] for j, name in enumerate(names) for k in order]
    else:
        rows = [[*titles, *names], *([*stamps[k], *cells[k]] for k in order)]
    rows = [list(row) for row in zip(*rows, strict=True)] if layout == "turned" else rows
    rows = one([], [["Figures for the year"], []], [["Source:", "made up"], []]) + rows
    rows += one([], [[], ["These numbers are not real."]])
    if kind == "text":
        sep = one(";", "\t") if comma else one(",", ";", "\t", "|")
        content = writers.text(
            rows, sep, one("utf-8", "utf-8-sig", "utf-16", "cp1252"), one("\n", "\r\n")
        )
        content = one(content, gzip.compress(content))
    else:
        content = getattr(writers, kind)(rows)
    return pd.DataFrame(values, times, names), content, (kind, layout, titles, forms)


@pytest.mark.parametrize("seed", range(250))
def test_a_table_is_read_back_and_its_decisions_read_it_again(seed, tmp_path):
    expected, content, choices = drawn(seed)
    (path := tmp_path / "table").write_bytes(content)
    first = heard(path)[0]
    for found in first, heard(path, **first.attrs["decisions"])[0]:
        assert (list(found), list(found.index)) == (list(expected), list(expected.index)), choices
        np.testing.assert_array_equal(found, expected, str(choices))
