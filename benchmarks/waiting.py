"""What a user waits for, from empty caches and later, beside the second release."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from .common import MissingDataError, timed

ROOT, RELEASE = Path(__file__).parents[1], "eb167b3"
THREE_ASSETS = """
import bayesvine as bv
returns = bv.log_returns(bv.datasets.load("fx"))[["USD", "GBP", "JPY"]].iloc[-1000:]
fit = bv.Model(returns, margins="garch").sample("auto", seed=1)
assert fit.converged and fit.calibrated
bv.risk.forecast(fit, seed=1)
"""
# It prints the time of the last vine, whose families the earlier ones have all had.
NEW_MIX = """
import time
import bayesvine as bv
for families in ["clayton", "gumbel", "frank"], ["student"], ["student", "clayton", "frank"]:
    pairs = [bv.PairCopula.from_tau(family, 0.3) for family in (families * 6)[:6]]
    vine = bv.Vine(bv.Structure.dvine(4), pairs)
    x = vine.simulate(1000, seed=1)
    start = time.perf_counter()
    fit = bv.Model(x, vine).sample("auto", seed=1)
assert fit.converged and fit.calibrated
print(time.perf_counter() - start)
"""


def _times(package: Path) -> dict[str, float]:
    def run(folder: str, *arguments: str) -> tuple[float, str]:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        env, command = (
            os.environ | caches | {"PYTHONPATH": str(package)},
            [sys.executable, *arguments],
        )
        options = {"cwd": tempfile.mkdtemp(dir=folder), "env": env, "text": True}
        return timed(lambda: subprocess.check_output(command, stderr=subprocess.DEVNULL, **options))

    found = {}
    for job, arguments in (
        ("three assets", ["-c", THREE_ASSETS]),
        ("demo", ["-m", "bayesvine", "demo"]),
    ):
        with tempfile.TemporaryDirectory() as folder:
            for when in "empty caches", "later":
                found[f"{job}, {when}"] = run(folder, *arguments)[0]
            if job == "demo":
                found["a new mix of families"] = float(run(folder, "-c", NEW_MIX)[1])
    return found


def waiting() -> pd.DataFrame:
    """Time whole programs, in seconds."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "bayesvine"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        raise MissingDataError(f"The commit {RELEASE} is not in this folder's history.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        table = pd.DataFrame({"now": _times(ROOT), RELEASE: _times(Path(folder))})
    return table.assign(ratio=table[RELEASE] / table["now"])


BENCHMARKS = (waiting,)
