"""Do the intervals cover what they say?"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import bayesvine as bv

from .common import mixed_vine

_SHORT: dict[str, Any] = {"draws": 396, "tune": 150, "chains": 1}


def covered(
    truth: Any, sets: int, n: int = 500, margins: str = "ranks", auto: bool = False
) -> pd.Series:
    """Return the share of 90% intervals that hold the true parameters, when margins are unknown."""
    rng, hits, first = np.random.default_rng(2026), [], None
    for _ in range(sets):
        x = special.ndtri(truth.simulate(n, rng))
        first = first or bv.Model(x, truth, margins, progress=False)
        model = first.with_data(x)
        posterior = model.sample("auto", seed=rng) if auto else model.sample(600, 100, 1, rng)
        raw = np.quantile(posterior.idata["posterior"]["theta"], [0.05, 0.95], axis=(0, 1))
        fits = model.mle(), model.mle(se="hessian"), posterior
        ends = [*(fit.summary()[["lower", "upper"]].to_numpy().T for fit in fits), raw]
        hits.append([(low <= truth.parameters) & (truth.parameters <= high) for low, high in ends])
    names = ["MLE", "MLE, Hessian only", "posterior", "posterior, raw"]
    return pd.Series(np.mean(hits, axis=(0, 2)), names)


def coverage() -> pd.DataFrame:
    """Coverage of 90% intervals over 500 data sets of 500 rows, under rank margins."""
    truths = {f"Gaussian {rho}": bv.PairCopula("gaussian", rho) for rho in (0.3, 0.6, 0.9)}
    truths["mixed vine"] = mixed_vine()
    return pd.DataFrame({name: covered(truth, 500) for name, truth in truths.items()}).T


def lag_coverage(sets: int = 400, n: int = 1000) -> pd.DataFrame:
    """Coverage of 90% intervals for the lag-one copula of a Gaussian autoregression."""
    rng, found = np.random.default_rng(2027), {}
    for rho in 0.5, 0.9:
        first, hits = None, []
        for _ in range(sets):
            x = signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=n + 200))[200:]
            first = first or bv.Model(x, "gaussian", lags=1, progress=False)
            model = first.with_data(x)
            fits = model.mle(), model.sample(1000, 100, 1, rng), model.mle(se="hessian")
            ends = np.array([fit.summary().iloc[0][["lower", "upper"]] for fit in fits])
            hits.append((ends[:, 0] <= rho) & (rho <= ends[:, 1]))
        found[rho] = np.mean(hits, axis=0)
    return pd.DataFrame(found, ["MLE", "posterior", "MLE, Hessian only"]).T


def negative_clayton(sets: int = 300, n: int = 500) -> pd.DataFrame:
    """Coverage of the MLE's 90% intervals for a negative Clayton theta, under rank margins."""
    rng, found = np.random.default_rng(2032), {}
    for dim, theta in product((2, 3), (-0.05, -0.15, -0.3)):
        truth, hits = bv.copulas.Archimedean("clayton", theta, dim=dim), []
        for _ in range(sets):
            fit = bv.Model(truth.simulate(n, rng), truth, "ranks", progress=False).mle()
            own = fit.summary().iloc[0]
            hits.append([own["lower"] <= theta <= own["upper"], fit.converged])
        found[dim, theta] = np.mean(hits, axis=0)
    return pd.DataFrame(found, ["covered", "converged"]).T


def vine_ranks(sets: int, auto: bool = False, vine: Any = None) -> pd.DataFrame:
    """Return the rank of each true parameter, drawn from the prior, among 99 posterior draws."""
    vine, rng, ranks = vine or mixed_vine(), np.random.default_rng(7), []
    first = bv.Model(vine.simulate(50, rng), vine, "uniform", progress=False)
    for theta in first.sample_prior(max(sets, 10), rng).draws.to_numpy()[:sets]:
        model = first.with_data(vine.with_parameters(theta).simulate(50, rng))
        settings = {"draws": "auto", "max_draws": 500} if auto else _SHORT
        draws = model.sample(**settings, seed=rng).draws
        ranks.append((draws[:: len(draws) // 99][:99] < theta).sum())
    return pd.DataFrame(ranks)


def joint_ranks(sets: int) -> pd.DataFrame:
    """Likewise for a Gumbel pair with a Student and a gamma margin, in a user's own model."""
    import nutpie
    import pymc as pm

    pair, rng, ranks = bv.PairCopula("gumbel"), np.random.default_rng(8), []
    with pm.Model() as model:
        mu, nu, shape = pm.Normal("mu"), pm.Gamma("nu", 6, 1), pm.Gamma("shape", 6, 2)
        margins = [pm.StudentT.dist(nu, mu=mu), pm.Gamma.dist(shape, 1)]
        bv.Joint(
            "x", pair, bv.priors.default(pair), margins, observed=pm.Data("data", np.ones((40, 2)))
        )
        prior = pm.sample_prior_predictive(sets, random_seed=rng)
    compiled = nutpie.compile_pymc_model(model)
    for k in range(sets):
        given = compiled.with_data(data=prior["prior_predictive"]["x"][0, k].to_numpy())
        trace = nutpie.sample(given, draws=396, tune=300, chains=1, seed=k, progress_bar=False)
        draws = trace["posterior"]
        names = "theta", "mu", "nu", "shape"
        ranks.append(
            {
                v: np.sum(draws[v][0, ::4].to_numpy() < prior["prior"][v][0, k].to_numpy())
                for v in names
            }
        )
    return pd.DataFrame(ranks)


def uniformity(ranks: pd.DataFrame, bins: int = 10) -> pd.Series:
    """Return the chi-square p-value of each column's ranks."""
    return ranks.apply(
        lambda r: stats.chisquare(np.bincount(r * bins // 100, minlength=bins)).pvalue
    )


def sbc() -> pd.DataFrame:
    """Simulation-based calibration over 300 data sets: p-values of uniform ranks."""
    found = {"mixed vine": uniformity(vine_ranks(300)), "joint model": uniformity(joint_ranks(300))}
    return pd.concat(found).to_frame("p-value")


def auto_coverage() -> pd.DataFrame:
    """The same coverage by sample("auto"), over 200 data sets."""
    truths = {"Gaussian 0.9": bv.PairCopula("gaussian", 0.9), "mixed vine": mixed_vine()}
    return pd.DataFrame({name: covered(truth, 200, auto=True) for name, truth in truths.items()}).T


def auto_sbc() -> pd.DataFrame:
    """The same calibration by sample("auto"): 200 data sets, and 60 of a vine with jumps."""
    pairs = [bv.PairCopula(family) for family in ("tawn", "independence", "frank")]
    ranks = {"mixed vine": vine_ranks(200, True)}
    ranks["Tawn under Frank"] = vine_ranks(60, True, bv.Vine(bv.Structure.dvine(3), pairs))
    return pd.concat({name: uniformity(own, 5) for name, own in ranks.items()}).to_frame("p-value")


BENCHMARKS = coverage, lag_coverage, negative_clayton, sbc, auto_coverage, auto_sbc
