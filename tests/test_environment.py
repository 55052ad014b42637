"""What the library leaves of the process, and needs of the machine."""

import os
import shutil
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 - it loads every BLAS
from threadpoolctl import threadpool_info, threadpool_limits

import bayesvine as bv
from bayesvine.support.tasks import one_blas_thread


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def test_overlapping_work_gives_the_blas_threads_back():
    entered, finish = threading.Event(), threading.Event()

    def later():
        with one_blas_thread():
            entered.set()
            finish.wait()

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with one_blas_thread():
            (thread := threading.Thread(target=later)).start()
            entered.wait()
        during = blas_threads()
        finish.set()
        thread.join()
        assert (during, blas_threads()) == ({1}, before)


def test_nothing_needs_a_writable_home_or_package(tmp_path):
    copy, home = tmp_path / "bayesvine", tmp_path / "home"
    shutil.copytree(Path(bv.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Files stand where the folders would be, so that even root cannot write to them.
    for path in home, *(module.with_name("__pycache__") for module in copy.rglob("*.py")):
        path.touch()
    dropped = "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH"
    env = {name: value for name, value in os.environ.items() if name not in dropped}
    env |= {"HOME": str(home), "TMPDIR": str(tmp_path)}
    code = "import bayesvine as bv; print(bv.PairCopula('gaussian', 0.6).pdf(0.5, 0.5))"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True)
    assert round(float(run.stdout or 0), 9) == 1.25, run.stderr.decode()


@pytest.mark.skipif(not version("pytensor").startswith("2."), reason="only PyTensor 2 warns")
def test_fitting_gives_no_warning_about_blas():
    script = (
        "import bayesvine as bv\n"
        "model = bv.Model(bv.PairCopula('gaussian', 0.5).simulate(50, seed=1), 'gaussian')\n"
        "model.mle(), model.map()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"BLAS" not in done.stderr


def test_no_module_of_a_plain_forecast_imports_scipys_distributions():
    # They take a quarter of the time of all its imports. PyMC 5 imports them itself.
    code = "import sys, bayesvine as bv, bayesvine.fits.posterior; bv.copulas, bv.risk.forecast"
    code += "; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
