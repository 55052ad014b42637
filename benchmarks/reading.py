"""Reading large files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv

from .common import fresh, peak_megabytes, timed


def _write(path: Path, rows: int, columns: int) -> None:
    import pyarrow as pa
    from pyarrow import csv

    steps = np.random.default_rng(0).normal(0, 0.1 / rows**0.5, (columns, rows))
    table = {
        "Date": pd.date_range("1990", periods=rows, freq="min" if rows > 20_000 else "D").as_unit(
            "s"
        )
    }
    table |= {
        f"S{j}": own for j, own in enumerate((50 * np.exp(steps.cumsum(axis=1))).round(4)[1:])
    }
    csv.write_csv(pa.table(table), path)


def _read(path: Path) -> tuple[float, float, float]:
    return timed(lambda: bv.read_table(path))[0], peak_megabytes(), path.stat().st_size / 2**20


def large_files() -> pd.DataFrame:
    """A CSV file of dated prices, by rows and columns, in a new process."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for shape in (4_999, 1000), (19_999, 1000), (999_999, 20):
            fresh(_write, path := Path(folder, "prices.csv"), *shape)
            found[shape] = fresh(_read, path)
    return pd.DataFrame(found, ["seconds", "peak MB", "file's MB"]).T


BENCHMARKS = (large_files,)
