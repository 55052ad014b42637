import gc
import os
import warnings
from pathlib import Path

# Two test processes share two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import bayesvine as bv

# Compilers make millions of objects, among which the default setting looks for cycles too often.
gc.set_threshold(100_000, 20, 20)

SHARED = Path(os.environ.get("BAYESVINE_SHARED", Path(__file__).parents[2] / "shared"))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} belongs to others and is not under {SHARED}")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def dax(shared):
    return pd.read_csv(shared("data/daxreturns.csv"))


@pytest.fixture(scope="session")
def returns():
    return bv.log_returns(bv.datasets.load("fx"))


@pytest.fixture(scope="session")
def posterior(returns):
    """A short run on three currencies with GARCH margins."""
    model = bv.Model(returns.iloc[-600:, :3], "student", "garch", progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        return model.sample(300, chains=2, seed=1)


@pytest.fixture
def without_c():
    """Even an interpreted graph has its inner graphs compiled to C, for a second an op."""
    import pytensor

    with pytensor.config.change_flags(cxx=""):
        yield
