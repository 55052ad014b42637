"""Several files read as one table."""

import pandas as pd
import pytest

import bayesvine as bv
from tests.io.vendors import BARS, DAYS, PLAIN, heard, same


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
