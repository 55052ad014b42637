"""Clocks, data and models that several benchmarks use."""

import os
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv

SHARED = Path(os.environ.get("BAYESVINE_SHARED", Path(__file__).parents[2] / "shared"))
BASIC = ["independence", "gaussian", "student", "clayton", "gumbel", "frank"]


class MissingDataError(Exception):
    """A data file that belongs to others is not here."""


def shared(name: str) -> Path:
    """Return the path of an outside file."""
    if not (SHARED / name).exists():
        raise MissingDataError(f"{name} is not under {SHARED}; set BAYESVINE_SHARED.")
    return SHARED / name


def dax() -> pd.DataFrame:
    """Return the daxreturns data of R's VineCopula."""
    return pd.read_csv(shared("data/daxreturns.csv"))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that some work takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of several timings."""
    return min(timed(work)[0] for _ in range(repeats))


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, which has nothing loaded and its own peak of memory."""
    with ProcessPoolExecutor(1, get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        return pool.submit(function, *arguments).result()


def mixed_vine() -> Any:
    """Return a four-variable vine with five families."""
    tau = bv.PairCopula.from_tau
    pairs = [tau("student", 0.5, nu=5), tau("clayton", 0.4), tau("gumbel", -0.35)]
    pairs += [tau("frank", 0.3), tau("gumbel", 0.25, 180), tau("gaussian", -0.15)]
    return bv.Vine(bv.Structure.dvine(4), pairs)


def factor_data(d: int, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return Gaussian copula data with three random factors, and their correlation."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.6, (d, 3))
    covariance = loadings @ loadings.T + np.eye(d)
    sd = np.sqrt(np.diag(covariance))
    x = rng.multivariate_normal(np.zeros(d), covariance, n)
    return bv.pseudo_obs(x), covariance / np.outer(sd, sd)
