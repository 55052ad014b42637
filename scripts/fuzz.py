"""Fuzz the parsers with atheris: ``python scripts/fuzz.py TARGET [SECONDS]``.

The targets are table, positions, given, copula and fit. Each input must give a result or one of
our own ValueErrors, within 20 s and 2 GB. libFuzzer writes any other input to the current folder.
It needs ``pip install atheris``, and a checkout for its first inputs.
"""

import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from unittest import mock

import atheris
import numpy as np

PARSERS = "bayesvine.io", "bayesvine.cli", "bayesvine.tables", "bayesvine.storage"
# Numba cannot compile a function that atheris has rewritten.
PACKAGE = Path(__file__).parents[1] / "bayesvine"
OTHERS = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts) for p in PACKAGE.rglob("*")}
OTHERS = {name for name in OTHERS if not name.startswith(PARSERS)}

with atheris.instrument_imports(include=["bayesvine"], exclude=sorted(OTHERS)):
    import bayesvine as bv
    from bayesvine.cli.inputs import scenario
    from bayesvine.io.reading.portfolios import read_positions
    from bayesvine.io.saved import fits
    from bayesvine.storage.netcdf import read_groups
    from bayesvine.tables.schema import Schema

TESTS, SCRATCH = Path(__file__).parents[1] / "tests" / "io", tempfile.TemporaryDirectory()
FILE, NAMES = Path(SCRATCH.name, "input"), ("AAA", "BBB", "CCC")
OPTIONS = {}, {"prices": True}, {"keep_text": True}, {"transpose": True}, {"header": 2}


def table(data: bytes) -> None:
    """Read a table, under options that its length chooses."""
    FILE.write_bytes(data)
    bv.read_table(FILE, **OPTIONS[len(data) % len(OPTIONS)])


def positions(data: bytes) -> None:
    """Read a file of positions."""
    FILE.write_bytes(data)
    read_positions(FILE, NAMES)


def given(data: bytes) -> None:
    """Read the text of --given."""
    scenario(data.decode(errors="replace").split("\n"), Schema(NAMES), "log")


def copula(data: bytes) -> None:
    """Open a saved copula."""
    FILE.write_bytes(data)
    bv.load(FILE)


SAVED = {path.stem: path for path in sorted(TESTS.glob("saved/*/*.nc"))}


def fit(data: bytes) -> None:
    """Open a saved fit whose description has changed. Its seal turns other changes away."""
    name, _, description = data.partition(b"\n")
    if (path := SAVED.get(name.decode(errors="replace"))) is not None:
        groups = dict(groups_of(path))
        own = groups["bayesvine"].drop_dims("byte")
        groups["bayesvine"] = own.assign(description=("byte", np.frombuffer(description, np.uint8)))
        with mock.patch.object(fits, "read_groups", return_value=groups):
            bv.load(path)


@cache
def groups_of(path: Path) -> dict:
    """Return the groups of a saved fit."""
    return read_groups(path.read_bytes())


def seeds(target: str) -> list[bytes]:
    """Return sound inputs."""
    if target == "fit":
        each = ((name, groups_of(path)["bayesvine"]["description"]) for name, path in SAVED.items())
        return [name.encode() + b"\n" + text.to_numpy().tobytes() for name, text in each]
    return {
        "table": [path.read_bytes()[:900] for path in (TESTS / "files").iterdir()],
        "positions": [
            b"asset,quantity,side,currency,date\nAAA,10,long,USD,2024-01-31\nBBB,5,S,GBp,2024-01-31\n",
            b"Ticker;Weight %\nAAA;60,5\nCCC;39,5\nTotal;100\n",
            b"AAA,BBB\n0.5,0.5\n",
        ],
        "given": [b"AAA=-3%,BBB<q1%", b"AAA>0.1\nAAA<2"],
        "copula": [
            path.read_bytes() for path in TESTS.glob("saved/*/*.json") if path.stat().st_size < 2000
        ],
    }[target]


def checked(parse: Callable[[bytes], None], data: bytes) -> None:
    """Let only our own refusals pass: those that a ``raise`` in the package made."""
    try:
        parse(data)
    except ValueError as error:
        while type(error.__context__) is ValueError and str(error).endswith(str(error.__context__)):
            error = error.__context__  # only the file's name was put before it
        last = traceback.extract_tb(error.__traceback__)[-1]
        if "bayesvine" not in Path(last.filename).parts or "raise" not in (last.line or ""):
            raise


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target, seconds = sys.argv[1], sys.argv[2] if sys.argv[2:] else 60
    (corpus := Path(SCRATCH.name, "corpus")).mkdir()
    for number, seed in enumerate(seeds(target)):
        (corpus / str(number)).write_bytes(seed)
    caps = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=2048"]
    atheris.Setup(
        [sys.argv[0], str(corpus), *caps, *sys.argv[3:]], partial(checked, globals()[target])
    )
    atheris.Fuzz()
