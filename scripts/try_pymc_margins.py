"""Try each univariate distribution of PyMC as a margin of `Joint`, and print what holds.

The reference is PyMC's own density, integrated or added up, under a Gaussian copula. Name some
distributions to try only those. The exit status is 1 if one is wrong, or if the manual's table
differs.
"""

import re
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import integrate, special, stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED

RHO, AT, STEP, DRAWS = 0.6, 1.2, 1e-4, 4000
PAIR, CUTS, GRID = bv.PairCopula("gaussian", RHO), np.array([-0.5, 0.4, 1.5]), np.linspace(0, 2, 9)
PAGE = Path(__file__).parents[1] / "docs" / "pymc.md"

# Each distribution's arguments, which all move with s so that every gradient is tried.
ARGUMENTS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "AsymmetricLaplace": lambda s: {"kappa": s, "mu": s, "b": s},
    "Bernoulli": lambda s: {"p": s / 3},
    "Beta": lambda s: {"alpha": 2 * s, "beta": 3 * s},
    "BetaBinomial": lambda s: {"n": 7, "alpha": s, "beta": 2 * s},
    "Binomial": lambda s: {"n": 7, "p": s / 3},
    "Categorical": lambda s: {"p": pt.stack([s / 4, 0.3, 0.7 - s / 4])},
    "Cauchy": lambda s: {"alpha": s, "beta": s},
    "Censored": lambda s: {"dist": pm.Poisson.dist(3 * s), "lower": 1, "upper": 5},
    "ChiSquared": lambda s: {"nu": 3 * s},
    "DiracDelta": lambda s: {"c": 2},
    "DiscreteUniform": lambda s: {"lower": -2, "upper": 5},
    "DiscreteWeibull": lambda s: {"q": s / 1.5, "beta": s},
    "ExGaussian": lambda s: {"mu": s, "sigma": s, "nu": 2 * s},
    "Exponential": lambda s: {"lam": s},
    "Flat": lambda s: {},
    "Gamma": lambda s: {"alpha": 2 * s, "beta": s},
    "Geometric": lambda s: {"p": s / 4},
    "Gumbel": lambda s: {"mu": s, "beta": s},
    "HalfCauchy": lambda s: {"beta": s},
    "HalfFlat": lambda s: {},
    "HalfNormal": lambda s: {"sigma": s},
    "HalfStudentT": lambda s: {"nu": 3 * s, "sigma": s},
    "HurdleGamma": lambda s: {"psi": s / 2, "alpha": 2 * s, "beta": s},
    "HurdleLogNormal": lambda s: {"psi": s / 2, "mu": s, "sigma": s / 2},
    "HurdleNegativeBinomial": lambda s: {"psi": s / 2, "mu": 3 * s, "alpha": 2 * s},
    "HurdlePoisson": lambda s: {"psi": s / 2, "mu": 3 * s},
    "HyperGeometric": lambda s: {"N": 20, "k": 8, "n": 7},
    "Interpolated": lambda s: {"x_points": GRID, "pdf_points": 1 + GRID},
    "InverseGamma": lambda s: {"alpha": 3 * s, "beta": s},
    "Kumaraswamy": lambda s: {"a": 2 * s, "b": 3 * s},
    "Laplace": lambda s: {"mu": s, "b": s},
    "LogNormal": lambda s: {"mu": s, "sigma": s / 2},
    "Logistic": lambda s: {"mu": s, "s": s},
    "LogitNormal": lambda s: {"mu": s / 2, "sigma": s / 2},
    "Mixture": lambda s: {
        "w": pt.stack([s / 4, 1 - s / 4]),
        "comp_dists": [pm.Normal.dist(0, s), pm.Logistic.dist(s, 1)],
    },
    "Moyal": lambda s: {"mu": s, "sigma": s},
    "NegativeBinomial": lambda s: {"mu": 3 * s, "alpha": 2 * s},
    "Normal": lambda s: {"mu": s, "sigma": s},
    "NormalMixture": lambda s: {"w": [0.3, 0.7], "mu": pt.stack([0, s]), "sigma": s},
    "OrderedLogistic": lambda s: {"eta": s / 2, "cutpoints": s * CUTS},
    "OrderedProbit": lambda s: {"eta": s / 2, "cutpoints": s * CUTS, "sigma": s},
    "Pareto": lambda s: {"alpha": 3 * s, "m": s},
    "Poisson": lambda s: {"mu": 3 * s},
    "Rice": lambda s: {"nu": 2 * s, "sigma": s},
    "SkewNormal": lambda s: {"mu": s, "sigma": s, "alpha": s},
    "SkewStudentT": lambda s: {"a": 2 * s, "b": 3 * s, "mu": s, "sigma": s},
    "StudentT": lambda s: {"nu": 3 * s, "mu": s, "sigma": s},
    "Triangular": lambda s: {"lower": -s, "c": s / 2, "upper": 2 * s},
    "Truncated": lambda s: {"dist": pm.Logistic.dist(s, s), "lower": -s, "upper": 4 * s},
    "TruncatedNormal": lambda s: {"mu": s, "sigma": s, "lower": -s, "upper": 3 * s},
    "Uniform": lambda s: {"lower": -s, "upper": 2 * s},
    "VonMises": lambda s: {"mu": s, "kappa": s},
    "Wald": lambda s: {"mu": s, "lam": 2 * s},
    "Weibull": lambda s: {"alpha": 2 * s, "beta": s},
    "ZeroInflatedBinomial": lambda s: {"psi": s / 2, "n": 7, "p": s / 3},
    "ZeroInflatedNegativeBinomial": lambda s: {"psi": s / 2, "mu": 3 * s, "alpha": 2 * s},
    "ZeroInflatedPoisson": lambda s: {"psi": s / 2, "mu": 3 * s},
}
_OTHERS = "multivariate", "timeseries", "custom", "simulator"
# Base classes, an alias, and one that needs another package and has no gradient in PyMC.
_SKIPPED = "Continuous", "Discrete", "Distribution", "Lognormal", "PolyaGamma"


def univariate() -> set[str]:
    """List the distributions of one variable that the installed PyMC has."""
    found = {name: getattr(pm, name) for name in pm.distributions.__all__ if name not in _SKIPPED}
    return {
        name
        for name, kind in found.items()
        if isinstance(kind, type)
        and hasattr(kind, "dist")
        and not kind.__module__.endswith(_OTHERS)
    }


def margin(name: str, s: Any) -> Any:
    """Return a distribution whose parameters follow from s."""
    return getattr(pm, name).dist(**ARGUMENTS[name](s))


def reference(name: str) -> Callable[[float, float], tuple[float, float, bool]]:
    """Return a value's density or probability, the probability below it, and which the first is."""
    s = pt.dscalar()
    x = pt.vector(dtype=(dist := margin(name, s)).dtype)
    density = pytensor.function(
        [x, s], pt.exp(pm.logp(dist, x)), mode=INTERPRETED, on_unused_input="ignore"
    )

    def cell(value: float, at: float) -> tuple[float, float, bool]:
        if x.dtype.startswith("int"):
            masses = density(np.arange(-5, int(value) + 1, dtype=x.dtype), at)
            return masses[-1], masses[:-1].sum(), True
        hurdle = density([0.0], at)[0] if name.startswith("Hurdle") else 0.0
        if hurdle and not value:
            return hurdle, 0.0, True
        # Every end of a support and every kink lies at one of these.
        ends = [-np.inf, *(b for b in (-at, 0, at / 2, at) if b < value), value]
        pieces = (
            integrate.quad(lambda t: np.nan_to_num(density([t], at)[0]), a, b, epsabs=1e-12)[0]
            for a, b in pairwise(ends)
        )
        return density([value], at)[0], hurdle + sum(pieces), False

    return cell


def trial(name: str) -> str:
    """Return "right", or why the distribution is refused or wrong."""
    s = pt.dscalar()
    try:
        joint = bv.Joint.dist(PAIR, None, [margin(name, s), pm.Normal.dist()], size=DRAWS)
    except ValueError as error:
        return f"refused: {error}"
    draws, cell = (
        pm.draw(joint, 1, 1, givens={s: pt.as_tensor(AT)}, mode=INTERPRETED),
        reference(name),
    )
    x, y = np.quantile(draws[:, 0], [0.1, 0.55, 0.95], method="lower"), np.array([0.3, -1.0, 1.5])

    def exact(at: float) -> Any:
        (mass, below, atom), spread = (
            np.array([cell(value, at) for value in x]).T,
            (1 - RHO**2) ** 0.5,
        )
        low, high = (
            (special.ndtri(p.clip(0, 1)) - RHO * y) / spread for p in (below, below + mass)
        )
        with np.errstate(all="ignore"):
            point = mass * stats.norm.pdf(low) / spread / stats.norm.pdf(special.ndtri(below))
        return np.log(
            np.where(atom, special.ndtr(high) - special.ndtr(low), point) * stats.norm.pdf(y)
        )

    logp = pm.logp(bv.Joint.dist(PAIR, None, [margin(name, s), pm.Normal.dist()]), np.c_[x, y])
    outputs = [logp, pt.grad(logp.sum(), s, disconnected_inputs="ignore")]
    found, slope = pytensor.function([s], outputs, mode=INTERPRETED, on_unused_input="ignore")(AT)
    shares = np.array([below + mass * atom for mass, below, atom in (cell(v, AT) for v in x)])
    wrong = {
        "density": not np.allclose(found, exact(AT), 0, 1e-6),
        "gradient": not np.isclose(
            slope, np.sum(exact(AT + STEP) - exact(AT - STEP)) / 2 / STEP, 1e-4, 1e-4
        ),
        "draws": not np.allclose((draws[:, :1] <= x).mean(axis=0), shares, 0, 2 / DRAWS**0.5),
    }
    return "wrong in " + ", ".join(k for k in wrong if wrong[k]) if any(wrong.values()) else "right"


def listed() -> dict[str, bool]:
    """Read from the manual whether each distribution is taken."""
    rows = re.findall(r"^\| (Taken|Refused)[^|]*\|(.*)\|$", PAGE.read_text("utf-8"), re.M)
    return {name: how == "Taken" for how, names in rows for name in re.findall(r"`(\w+)`", names)}


def main() -> bool:
    """Print each verdict, and tell whether any is amiss."""
    manual, amiss = listed(), False
    for name in sys.argv[1:] or sorted(univariate()):
        try:
            verdict = trial(name)
        except Exception as error:
            verdict = f"fails with {error!r:.150}"
        amiss |= (bad := not verdict.startswith("right" if manual.get(name) else "refused"))
        print(f"{'!' if bad else ' '} {name:30}{verdict}", flush=True)
    return amiss


if __name__ == "__main__":
    sys.exit(main())
