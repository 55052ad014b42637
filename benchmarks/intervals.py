"""Discrete, censored and missing cells: speed, memory, selection and coverage."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import special, stats

import bayesvine as bv

from .common import fresh, peak_megabytes, timed

CORRELATIONS = {
    "chain": 0.6 ** np.abs(np.subtract.outer(range(10), range(10))),
    "one factor": 0.5 + 0.5 * np.eye(10),
}


def grades(name: str, n: int) -> pd.DataFrame:
    """Return ten columns of five grades, cut from correlated normals."""
    z = np.random.default_rng(0).multivariate_normal(np.zeros(10), CORRELATIONS[name], n)
    return pd.DataFrame(np.digitize(z, [-1, -0.3, 0.3, 1]))


def steps(x: pd.DataFrame) -> np.ndarray:
    """Return the upper and then the lower ends of the empirical steps, for pyvinecopulib."""
    return np.asfortranarray(np.c_[x.rank(method="max"), x.rank(method="min") - 1] / len(x))


def ordinal_model(x: pd.DataFrame) -> Any:
    """Select a vine from all parametric families."""
    return bv.Model(x, discrete=x.columns, progress=False)


def ordinal() -> pd.DataFrame:
    """Seconds for 10 ordinal columns and 2,000 rows: all parametric families, BIC, two threads."""
    controls = pv.FitControlsVinecop(
        family_set=pv.families.parametric, selection_criterion="bic", num_threads=2
    )
    found = {}
    for name in CORRELATIONS:
        x = grades(name, 2000)
        ordinal_model(x).map()  # compiles, or loads from disk
        ours, fit = timed(lambda x=x: ordinal_model(x).mle())
        theirs, peer = timed(
            lambda x=x: pv.Vinecop.from_data(steps(x), var_types=["d"] * 10, controls=controls)
        )
        options = {"draws": 250, "method": "laplace"} if name == "one factor" else {"draws": "auto"}
        waited, posterior = timed(lambda x=x, o=options: ordinal_model(x).sample(seed=1, **o))
        found[name] = {
            "selection and MLE": ours,
            "pyvinecopulib": theirs,
            "ratio": theirs / ours,
            "parameters": len(fit.parameters),
            "BIC": fit.bic,
            "its BIC": peer.bic(steps(x)),
            "posterior": waited,
            "method": posterior.method,
            "converged": fit.converged and posterior.converged,
            "least ESS": posterior.summary()["ess_bulk"].min(),
        }
    return pd.DataFrame(found).T.infer_objects()


def _memory(n: int) -> float:
    vine = bv.Vine(bv.Structure.dvine(10).truncate(3), "gaussian")
    bv.Model(grades("chain", 500), vine, discrete=range(10), progress=False).mle()
    x, before = grades("chain", n), peak_megabytes()
    bv.Model(x, vine, discrete=range(10), progress=False).mle()
    return peak_megabytes() - before


def ordinal_memory() -> pd.DataFrame:
    """Megabytes that the MLE of a three-tree vine on 10 ordinal columns adds to the peak."""
    return pd.DataFrame({"megabytes": {n: fresh(_memory, n) for n in (20_000, 80_000)}})


def count_selection(sets: int = 40, n: int = 1000) -> pd.DataFrame:
    """Share of Poisson(2) pairs, tau 0.5, in which BIC finds the true family among all."""
    controls = pv.FitControlsBicop(family_set=pv.families.parametric, selection_criterion="bic")
    rng, found = np.random.default_rng(2028), {}
    for family in "gaussian", "student", "clayton", "gumbel", "frank", "joe":
        truth, hits = bv.PairCopula.from_tau(family, 0.5), []
        for _ in range(sets):
            x = pd.DataFrame(stats.poisson.ppf(truth.simulate(n, rng), 2))
            ours = bv.select(x, discrete=[0, 1], progress=False).pairs[0, 1]
            theirs = pv.Bicop.from_data(steps(x), var_types=["d", "d"], controls=controls)
            chosen = (ours.family, ours.rotation), (theirs.family.name, theirs.rotation)
            hits.append([one == (family, 0) for one in chosen])
        found[family] = np.mean(hits, axis=0)
    table = pd.DataFrame(found, ["bayesvine", "pyvinecopulib"]).T
    return pd.concat([table, table.mean().to_frame("all").T])


def _censored(z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    limits = rng.normal(0.7, 1, len(z))
    return np.c_[z[:, 0], np.minimum(z[:, 1], limits)], {"censored": {1: z[:, 1] > limits}}


def _rain(z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    wet = np.clip((special.ndtr(z) - 0.6) / 0.4, 0, 1)
    return stats.gamma.ppf(wet, 0.8), {"margins": "hurdle_gamma"}


# From normal scores to what is recorded, and the arguments that describe it.
DESIGNS: dict[str, Callable[..., tuple[np.ndarray, dict[str, Any]]]] = {
    "three grades": lambda z, _: (np.digitize(z, [-0.5, 0.7]), {"discrete": [0, 1]}),
    "Poisson counts": lambda z, _: (stats.poisson.ppf(special.ndtr(z), 2), {"margins": "poisson"}),
    "rain, 60% dry": _rain,
    "censored at random": _censored,
    "missing at random": lambda z, _: (
        np.c_[z[:, 0], np.where(z[:, 0] > 0.52, np.nan, z[:, 1])],
        {"missing": "impute"},
    ),
}


def covered(name: str, sets: int = 300, n: int = 500) -> np.ndarray:
    """Return the shares of the MLE's and the posterior's intervals that hold the truth."""
    rng, truth, hits = np.random.default_rng(2029), bv.PairCopula("gaussian", 0.7), []
    for _ in range(sets):
        x, options = DESIGNS[name](special.ndtri(truth.simulate(n, rng)), rng)
        model = bv.Model(x, truth, **options, progress=False)
        fits = model.mle(), model.sample(800, 100, 1, rng)
        ends = np.array([fit.summary().iloc[0][["lower", "upper"]] for fit in fits])
        hits.append((ends[:, 0] <= 0.7) & (ends[:, 1] >= 0.7))
    return np.mean(hits, axis=0)


def interval_coverage() -> pd.DataFrame:
    """Coverage of 90% intervals for a Gaussian pair with rho 0.7, whose margins are unknown."""
    return pd.DataFrame({name: covered(name) for name in DESIGNS}, ["MLE", "posterior"]).T


BENCHMARKS = [ordinal, ordinal_memory, count_selection, interval_coverage]
