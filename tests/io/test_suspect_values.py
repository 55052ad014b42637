"""Gaps, codes, splits and stale prices in a file."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesvine as bv
from tests.io.vendors import DAYS, FILES, PLAIN, excel, same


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
