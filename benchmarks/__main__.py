"""Run benchmarks by name: ``python -m benchmarks [NAME ...]``, by default ``kernels``."""

import platform
import sys
import warnings
from importlib.metadata import version

from . import (
    averaging,
    books,
    calibration,
    choices,
    classes,
    dynamic,
    forecasts,
    goodness,
    intervals,
    okhrin,
    papers,
    prediction,
    questions,
    reading,
    regressions,
    risk,
    rivals,
    scaling,
    waiting,
    wide,
    workloads,
)
from .common import MissingDataError

GROUPS = (rivals, scaling, workloads, calibration, prediction, risk, goodness, intervals)
GROUPS += (averaging, dynamic, questions, okhrin, papers, choices, waiting, forecasts, books)
GROUPS += (regressions, classes, wide, reading)
BENCHMARKS = {function.__name__: function for group in GROUPS for function in group.BENCHMARKS}


def main(names: list[str]) -> None:
    """Print each benchmark's table."""
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"Choose from: {', '.join(BENCHMARKS)}")
    warnings.simplefilter("ignore")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "pymc", "pyvinecopulib"))
    print(f"Python {platform.python_version()}, {packages}")
    for name in names:
        print(f"\n{name}: {(BENCHMARKS[name].__doc__ or '').splitlines()[0]}", flush=True)
        try:
            print(BENCHMARKS[name]().to_string(float_format="{:.4g}".format), flush=True)
        except MissingDataError as error:
            print(f"Skipped: {error}")


if __name__ == "__main__":
    main(sys.argv[1:] or ["kernels"])
