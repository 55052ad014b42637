import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

pytest.importorskip("resource")

# The caps are on CPU time, which a busy machine does not use up, and on the heap.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import bayesvine as bv
for function, path in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        getattr(bv, function)(path)
        print("accepted")
    except ValueError as error:
        print(error)
"""


def sparse(path, size):
    with path.open("wb") as file:
        file.truncate(size)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b"1,2\n" * 2**18) * 300)


def zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("table.csv", b"1,2\n" * (2**26 + 1))


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(path)


def sparse_panel(path):
    days = pd.date_range("2000", periods=5000).repeat(2)
    pd.DataFrame({"ticker": [f"t{k % 5000}" for k in range(10_000)], "x": 1.5}, days).to_csv(path)


def saved(path, **copula):
    path.write_text(json.dumps({"format": "bayesvine", "version": 1, "copula": copula}))


def deep_tree(path):
    tree = [2.0, [0, 1]]
    for k in range(2, 80):
        tree = [2.0, [tree, k]]
    arguments = {"family": "gumbel", "tree": tree}
    saved(path, type="Nested", variables=list(range(80)), arguments=arguments)


CASES = [
    ("read_table", lambda p: sparse(p, 2**29), "limit is 256 MiB"),
    ("read_table", lambda p: p.write_text(("1," * 10_001 + "1\n") * 3), "10,000 columns"),
    ("read_table", lambda p: p.write_text("1,2,3\n" * 7_000_000), "20,000,000 cells"),
    ("read_table", gzip_bomb, "limit is 256 MiB"),
    ("read_table", zip_bomb, "limit is 256 MiB"),
    ("read_table", far_cell, "10,000 columns"),
    ("read_table", lambda p: pd.DataFrame({"a": [True] * 20_000_001}).to_parquet(p), "cells"),
    ("read_table", lambda p: p.write_text("<table><td colspan=99999>1</table>"), "10,000 columns"),
    ("read_table", lambda p: p.write_text("<table>" + "<tr><td colspan=9999>" * 2100), "cells"),
    ("read_table", lambda p: p.write_text("<table><td>1" + "<a " * 10**6), "no end"),
    ("read_table", sparse_panel, "20,000,000 cells"),
    ("load", lambda p: sparse(p, 2**33), "limit is 4096 MiB"),
    ("load", lambda p: sparse(p, 2**30), "limit is 512 MiB"),
    ("load", lambda p: p.write_text("[" * 10**6), "nested too deeply"),
    ("load", lambda p: saved(p, type="Vine", variables=list(range(10**5))), "at most 2000"),
    ("load", deep_tree, "50"),
]


def test_files_past_a_limit_are_refused_within_caps_on_time_and_memory(tmp_path):
    arguments = []
    for k, (function, write, _) in enumerate(CASES):
        write(path := tmp_path / f"case{k}")
        arguments += [function, path.name]
    command = [sys.executable, "-c", CAPPED, *arguments]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for (*_, message), line in zip(CASES, run.stdout.splitlines(), strict=True):
        assert message in line
