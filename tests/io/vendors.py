"""A table of made-up prices, and what the tests of reading files share."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv

FILES = Path(__file__).parent / "files"
PLAIN = pd.read_csv(FILES / "plain.csv", index_col=0, parse_dates=True)
DAYS = PLAIN.index
BARS = pd.read_csv(FILES / "yfinance_several.csv", header=[0, 1], index_col=0, parse_dates=True)
TIDY = PLAIN.rename_axis(columns="ticker").stack().rename("value").reset_index()


def heard(path, **options):
    """Return the table and what was said of it, which must be one warning at most."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = bv.read_table(path, **options)
    assert [w.category for w in caught] == [bv.DataWarning] * bool(table.attrs["notes"])
    return table, " ".join(table.attrs["notes"])


def same(table, expected):
    assert list(table) == list(expected)
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(table, expected)


def dated(labels, name="Date"):
    return PLAIN.set_axis(pd.Index(labels, name=name))[::-1].to_csv()


def excel(table):
    table.to_excel(buffer := io.BytesIO())
    return buffer.getvalue()


SECONDS = (DAYS - pd.Timestamp(0)) // pd.Timedelta("1s")
