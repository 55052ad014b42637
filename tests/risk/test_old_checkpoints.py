"""A backtest resumes from the folder that a release left, whatever its arguments were.

``python -m tests.risk.test_old_checkpoints FOLDER`` writes such folders. Those under
``released-options`` come from format version 2, and are never written again.
"""

import shutil
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import bayesvine as bv

RELEASED = Path(__file__).parent / "released-options"
OPTIONS = {
    "garch": lambda: {"margins": bv.margins.Garch(mean="ar"), "copula": ["gaussian", "frank"]},
    "vine": lambda: {"copula": bv.Vine(bv.Structure.dvine(3), "frank"), "margins": "kernel"},
    "structure": lambda: {"copula": {"structure": bv.Structure.cvine(3), "families": "frank"}},
    "student": lambda: {"copula": bv.copulas.Student(dim=3), "dynamic": bv.varying.Dynamic()},
    "nested": lambda: {"copula": bv.copulas.Nested("gumbel", (1.25, [2, (2.0, [0, 1])]))},
    "known": lambda: {"copula": "frank", "margins": bv.margins.known("normal", loc=0, scale=1)},
    "prior": lambda: {"copula": "frank", "method": "map", "prior": {"tau": (0.0, 0.3)}},
    "average": lambda: {"copula": "frank", "method": "average", "reselect": 2},
}


def backtest(name, folder):
    x = np.sin(np.arange(390.0) ** 2).reshape(130, 3).round(4)
    options = {"margins": "ranks", "baselines": "historical", "paths": 1024} | OPTIONS[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        return bv.risk.backtest(
            x, window=128, refit=2, seed=1, checkpoint=folder, progress=False, **options
        )


@pytest.mark.parametrize("name", OPTIONS)
def test_a_released_checkpoint_is_read_and_nothing_is_fitted_again(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    with mock.patch("bayesvine.risk.backtests.backtesting.run_window", side_effect=AssertionError):
        result = backtest(name, folder)
    kept = (RELEASED / name / "window-128.json").read_text()
    assert (folder / "window-128.json").read_text() == kept
    assert all(repr(value) in kept for value in result.var.to_numpy().ravel().tolist())


if __name__ == "__main__":
    for name in OPTIONS:
        backtest(name, Path(sys.argv[1], name))
