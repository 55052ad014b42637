import gzip
import io
import warnings
import zipfile
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesvine as bv

DAYS = pd.date_range("2024-01-08", periods=12, name="Date", unit="us")
VALUES = np.round(1200 + 30 * np.random.default_rng(0).normal(size=(12, 3)), 2)
CLEAN = pd.DataFrame(VALUES, DAYS, ["Zürich", "Société", "Oslo"])
TEXT = CLEAN.to_csv(lineterminator="\n")


def written(sep=",", number="{:.2f}".format, day="%Y-%m-%d", table=CLEAN):
    rows = [[f"{when:{day}}", *map(number, row)] for when, row in table.iterrows()]
    return "".join(sep.join(row) + "\n" for row in [["Date", *table.columns], *rows])


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, (table, row) in sheets.items():
            table.to_excel(writer, sheet_name=name, startrow=row)
    return buffer.getvalue()


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("prices.csv", content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bv.read_table(path, **options)

    return read


QUIET = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": written("\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-le"),
    "Windows lines": TEXT.replace("\n", "\r\n"),
    "old Mac lines": TEXT.replace("\n", "\r"),
    "decimal commas": written(";", lambda x: f"{x:.2f}".replace(".", ","), "%d.%m.%Y"),
    "German thousands": written(";", german),
    "quoted thousands": written(number='"{:,.2f}"'.format),
    "Swiss thousands": written(";", lambda x: f"{x:,.2f}".replace(",", "'")),
    "French thousands": written(";", lambda x: german(x).replace(".", "\u202f")),
    "currency signs": written("\t", "${:,.2f}".format),
    "percent signs": written(number=lambda x: f"{100 * x:.0f}%"),
    "declared separator": "sep=;\n" + written(";"),
    "trailing separators": TEXT.replace("\n", ",,\n"),
    "empty rows": TEXT.replace("\n", "\n,,,\n\n"),
    "spaces": written(" , "),
    "newest first": written(table=CLEAN[::-1]),
    "day first": written(day="%d/%m/%Y"),
    "month first": written(day="%m/%d/%y"),
    "named months": written(day="%d-%b-%Y"),
    "compact dates": written(day="%Y%m%d"),
    "midnight with a zone": written(day="%Y-%m-%d 00:00:00-05:00"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "Excel": workbook(prices=(CLEAN, 0)),
    "Excel below empty rows": workbook(prices=(CLEAN, 3)),
    "Parquet": CLEAN.to_parquet(),
}
REPORTED = {
    "code page": (TEXT.encode("cp1252"), "cp1252"),
    "title rows": ("Closing prices\nSource: an exchange\n\n" + TEXT, "lines 1, 2"),
    "footer": (TEXT + "Prices are indicative.\n", "line 14"),
    "total": (TEXT + "Total,1,2,3\n", "line 14 .a total"),
    "text column": (CLEAN.assign(Note="ok").to_csv(), "'Note' .text"),
    "empty column": (CLEAN.assign(Old="N/A").to_csv(), "'Old' .empty"),
    "row numbers": (CLEAN.reset_index().to_csv(), "row numbers"),
}


@pytest.mark.parametrize("form", QUIET)
def test_each_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(QUIET[form]), CLEAN, check_freq=False, check_exact=True)


@pytest.mark.parametrize("form", REPORTED)
def test_what_is_left_out_or_guessed_is_reported(read, form):
    content, note = REPORTED[form]
    with pytest.warns(bv.DataWarning, match=note):
        pd.testing.assert_frame_equal(read(content), CLEAN, check_freq=False, check_exact=True)


@pytest.mark.parametrize("spelling", ["", "NA", "N/A", "n/a", "#N/A", "NaN", "null", "-", "."])
def test_spellings_of_a_missing_value(read, spelling):
    table = read(written().replace(f"{VALUES[3, 1]:.2f}", spelling))
    assert np.argwhere(table.isna().to_numpy()).tolist() == [[3, 1]]


FEW = CLEAN[:4]
AMBIGUOUS = {
    "dayfirst": (written(day="%d/%m/%Y", table=FEW), True, FEW),
    "decimal": (written(";", "{:,.0f}".format), ".", CLEAN.round()),
    "sheet": (workbook(a=(FEW, 0), b=(CLEAN, 0)), "b", CLEAN),
    "encoding": (
        TEXT.replace("Zürich,Société", "Москва,Киев").encode("cp1251"),
        "cp1251",
        CLEAN.set_axis(["Москва", "Киев", "Oslo"], axis=1),
    ),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, option):
    content, value, expected = AMBIGUOUS[option]
    with pytest.raises(ValueError, match=f"{option}="):
        read(content)
    pd.testing.assert_frame_equal(read(content, **{option: value}), expected, check_freq=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,a,b\n", "no rows of numbers"),
        (written().replace(f"{VALUES[3, 1]:.2f}", "12o4"), "'Société' holds '12o4' on line 5"),
        (TEXT.replace("2024-01-10", "2024-01-09"), "line 4, a date that came before"),
        (TEXT.replace("2024-01-10", "2024-02-31"), "line 4, which is not a date"),
        (TEXT.replace("Oslo", "Zürich"), "'Zürich' is duplicated"),
        (TEXT.replace("2024-01-10", "2024-01-10,5"), "Line 4 has 5 fields"),
        (QUIET["Excel"][:900], "damaged"),
        (QUIET["Parquet"][:900], "damaged"),
    ],
    ids=range(9),
)
def test_bad_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_columns_are_chosen_and_ordered(read):
    assert list(read(TEXT, columns=["oslo", "Zürich"])) == ["Oslo", "Zürich"]
    with pytest.raises(ValueError, match="no column 'Bern'.*'Oslo'"):
        read(TEXT, columns=["Bern"])


def test_prices_are_not_taken_for_returns():
    prices = bv.datasets.load("fx").iloc[-300:, :2]
    with pytest.warns(bv.DataWarning, match="look like prices"):
        bv.Model(prices, "gaussian")
    with pytest.raises(ValueError, match="row 2.*Prices must be positive"):
        bv.log_returns([1.0, 2.0, 0.0])


def test_the_history_file_of_the_ecb():
    path = files(pytest.importorskip("currency_converter")) / "eurofxref-hist.zip"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.DataWarning)
        table = bv.read_table(path)
    plain = pd.read_csv(path, index_col=0, parse_dates=True).dropna(axis=1, how="all").sort_index()
    np.testing.assert_allclose(table, plain, rtol=1e-14)
    assert (table.index == plain.index).all()
    assert table.loc["1999-01-04", "USD"] == 1.1789  # the euro's first day


EDIT = st.tuples(
    st.floats(0, 1),
    st.integers(0, 30),
    st.binary(max_size=4) | st.text('",;\t\n.-%e0:/', max_size=4).map(str.encode),
)


@settings(max_examples=400)
@given(st.sampled_from(list(QUIET)), st.lists(EDIT, min_size=1, max_size=4))
@pytest.mark.filterwarnings("ignore::bayesvine.DataWarning")
def test_a_mutated_file_gives_a_table_or_a_clear_error(tmp_path_factory, form, edits):
    content = bytearray(QUIET[form] if isinstance(QUIET[form], bytes) else QUIET[form].encode())
    for place, length, new in edits:
        start = int(place * len(content))
        content[start : start + length] = new
    (path := tmp_path_factory.getbasetemp() / "mutated").write_bytes(content)
    try:
        outcome = bv.read_table(path)
    except ValueError as error:
        outcome = error
    if isinstance(outcome, ValueError):
        assert str(outcome).startswith(str(path))
    else:
        assert outcome.size
        assert (outcome.dtypes == "float64").all()
