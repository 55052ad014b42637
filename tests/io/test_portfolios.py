import io

import pandas as pd
import pytest

from bayesvine.io.reading.portfolios import read_positions
from bayesvine.support.messages import collecting

ASSETS = ["AAA", "TOTAL", "7203"]
WEIGHTS = pd.Series([0.5, 0.3, 0.2], ASSETS)
WEIGHTS.rename("weight").to_excel(BOOK := io.BytesIO())


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "w").write_bytes(content.encode() if type(content) is str else content)
        with collecting() as said:
            rows = read_positions(path, ASSETS).rows
        return [rows["value"][rows["asset"] == name].sum() for name in ASSETS], " ".join(said)

    return read


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("ticker,weight\n7203,0.2\nAAA,0.5\nTOTAL,0.3\n", ""),
        ("aaa,0.5\ntotal,0.3\n7203,0.2\n", ""),
        ("AAA,TOTAL,7203\n0.5,0.3,0.2\n", ""),
        ("Date,AAA,TOTAL,7203\n2024-01-02,0.5,0.3,0.2\n", ""),
        ("Titel;Anteil\nAAA;50,0%\nTOTAL;30,0%\n7203;20,0%\nSumme;100%\n", "a total"),
        (
            "Fund X\n\nName,Ticker,Shares,Weight (%)\na,AAA,1,50\nb,TOTAL,2,30\nc,7203,3,20\n",
            "percent",
        ),
        ("ticker,weight\nAAA,0.25\nTOTAL,0.3\n7203,0.2\nAAA,0.25\nSOLD,0\n", ""),
        (WEIGHTS.to_csv(), ""),
        (BOOK.getvalue(), ""),
        (WEIGHTS.to_frame("weight").to_parquet(), ""),
    ],
    ids=range(10),
)
def test_weights(read, content, note):
    weights, said = read(content)
    assert weights == pytest.approx([0.5, 0.3, 0.2])
    assert note in said
    assert bool(note) == bool(said)


def test_percent_beside_cash(read):
    for content in "Ticker,Weight\nAAA,50\nTOTAL,35\n", "Ticker,x\nAAA,50\nTOTAL,35\nCash,15\n":
        weights, said = read(content)
        assert (weights, "percent" in said) == (pytest.approx([0.5, 0.35, 0]), True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,weight\nX,1\n", "names none of"),
        ("ticker,weight\nAAA,\nTOTAL,1\n", "line 2, so that position has no size. Give 0"),
        ("ticker,old,new\nAAA,0.1,0.2\nTOTAL,0.9,0.8\n", "2 columns of numbers"),
        ("AAA,TOTAL\n0.5,0.5\n0.4,0.6\n", "2 rows of numbers"),
        ("AAA,TOTAL\nx,y,10\n", "no size for any asset"),
    ],
    ids=range(5),
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
