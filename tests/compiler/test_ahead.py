"""Functions that another process compiles."""

import os
import subprocess
import sys

import bayesvine as bv
from bayesvine.compiler.ascent import ASCENT, maximise_compiled
from bayesvine.inference.mcmc.surrogate_hmc.dynamics import flow, prepare_flow

MODULE = """
from bayesvine.compiler.ahead import Ahead
from bayesvine.compiler.sources import cached_jit

@cached_jit()
def six_times(x):
    return 6 * x

AHEAD = Ahead(six_times, 1)
"""
PROGRAM = """
import sys, own
if sys.argv[1] == "broken":
    sys.executable = "no such program"
own.AHEAD.start()
print(own.AHEAD.ready()(7), len(own.six_times.stats.cache_hits))
"""


def test_a_helper_leaves_the_code_on_disk_and_one_that_cannot_start_costs_only_time(tmp_path):
    (tmp_path / "own.py").write_text(MODULE)
    for state, printed in ("sound", "42 1"), ("broken", "42 0"):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / state), "NUMBA_NUM_THREADS": "2"}
        command = [sys.executable, "-c", PROGRAM, state]
        assert subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip() == printed


def test_what_is_compiled_ahead_is_what_a_fit_uses():
    ASCENT.ready()
    prepare_flow()
    before = [len(function.signatures) for function in (maximise_compiled, flow)]
    pair = bv.PairCopula("student", (0.5, 5))
    bv.Model(pair.simulate(200, seed=1), "student").sample("auto", seed=1)
    assert [len(function.signatures) for function in (maximise_compiled, flow)] == before
