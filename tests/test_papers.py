"""How the scripts in ``models/`` read a user's file, and a published table that can be repeated."""

import sys

import numpy as np
import pytest

import bayesvine as bv
from benchmarks.papers import student_pairs
from models.common import currencies, study
from tests.helpers import within_error

PRICES = bv.datasets.load("fx").iloc[-40:, :4]


@pytest.fixture
def read(tmp_path, monkeypatch):
    def read(table, *flags):
        files = [] if table is None else [str(tmp_path / "mine.csv")]
        for path in files:
            table.to_csv(path)
        monkeypatch.setattr(sys, "argv", ["script", *files, *flags])
        with study("", currencies("USD", "GBP", "JPY"), range(2, 4), (20, 2)) as own:
            return own.returns

    return read


def test_a_file_of_prices_or_of_returns_is_read(read, capsys):
    expected = bv.log_returns(PRICES[["JPY", "USD"]])
    found = read(PRICES[::-1], "--prices", "--columns", "JPY, USD", "--last", "10")
    assert found.to_numpy() == pytest.approx(expected[-10:].to_numpy())
    assert read(expected).to_numpy() == pytest.approx(expected.to_numpy())
    assert read(None, "--quick").shape == (20, 2)
    gaps = PRICES[["JPY", "USD"]].copy()
    gaps.iloc[5, 0] = np.nan
    found = read(gaps, "--prices", "--missing", "drop")
    assert found.sum().to_numpy() == pytest.approx(expected.sum().to_numpy())
    assert "Left out the rows with missing cells: 1." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (PRICES, ["--prices"], "takes 2 to 3 columns, not 4. Choose with --columns"),
        (PRICES.iloc[:, :2], [], "Pass --prices"),
        (PRICES.mask(PRICES.eq(PRICES.max())), ["--prices"], "pass --missing drop"),
        (None, ["--columns", "USD,XXX"], "no column 'XXX'"),
        (None, ["--last", "0"], "Pass a number of rows"),
        (None, ["--prices"], "--prices describes a file"),
        (None, ["absent.csv"], "absent.csv"),
    ],
)
def test_what_cannot_be_studied_ends_in_one_line(read, capsys, table, flags, message):
    with pytest.raises(SystemExit, match="1"):
        read(table, *flags)
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_naevestads_canonical_vine_gives_his_pairs():
    rho, nu = student_pairs("C-vine", 10**5, 1).T
    # His figures are rounded and come from a sample of this size too.
    assert rho == pytest.approx([0.6, 0.86, 0.49, 0.6, 0.28, 0.42], abs=0.005 + 4 * 0.003 * 2**0.5)
    within_error(1 / nu, 1 / np.array([16.16, 9.35, 4.33, 11.39, 9.01, 6.06]), 0.0035 * 2**0.5)
