"""One small object of each kind that can be saved.

``python -m tests.io.specimens FOLDER`` writes them with their draws. The folders under ``saved``
were made so, and are never written again: every release must open them.
"""

import copy
import functools
import json
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import bayesvine as bv
from tests.helpers import random_vine

NAMES = ["=USD", "£ $x$", "<b>"]


@cache
def data():
    return bv.log_returns(bv.datasets.load("fx")).iloc[-150:, :3].set_axis(NAMES, axis=1)


def model(table=None, copula="gaussian", **options):
    return bv.Model(data() if table is None else table, copula, **options, progress=False)


def sample(model, **options):
    return model.sample(25, 50, 2, seed=1, **options)


def with_gaps():
    table = data().copy()
    table.iloc[[3, 9], 1] = np.nan
    return sample(model(table, missing="impute", censored={"=USD": np.arange(150) == 5}))


def mixed():
    usd, pound, other = (data()[name] for name in NAMES)
    table = data().assign(flag=usd + pound > 0, **{NAMES[0]: usd.clip(lower=0)})
    table[NAMES[1]], table[NAMES[2]] = pound.mask(usd > 0.004), other.clip(lower=0)
    margins = ["kernel", "ranks", "hurdle_gamma", "ranks"]
    return model(table, "frank", margins=margins, missing="impute").mle()


def varying():
    covariates = {"x": np.sin(np.arange(150)), "group": list("ab") * 75}
    terms = {tuple(NAMES[:2]): ["x", "group", bv.varying.Smooth(size=3)]}
    return model(data()[NAMES[:2]], varying=terms, covariates=covariates).mle()


def dynamic():
    settings = bv.varying.Dynamic(pool="tree", edges="all")
    fit = sample(model(data()[:140], ["gaussian", "clayton"], margins="garch", dynamic=settings))
    return fit.update(data()[140:])


def halts():
    table, moving = data().copy(), bv.varying.Dynamic(edges="all")
    table.iloc[:30, 0] = table.iloc[[70, 71, 148], 1] = np.nan
    return (
        model(table[:145], margins="garch", missing="impute", dynamic=moving)
        .mle()
        .update(table[145:])
    )


def regression():
    usd, pound, other = (data()[name] for name in NAMES)
    table = data().assign(**{NAMES[1]: np.exp(100 * pound), NAMES[2]: usd + other > 0})
    covariates = {"x": np.sin(np.arange(150)), "group": list("ab") * 75}
    margins = [
        bv.margins.Regression("normal", loc="bs(x, df=4)", scale="group"),
        "weibull",
        bv.margins.Regression("bernoulli", mean="x * group", link="probit"),
    ]
    return sample(model(table, margins=margins, covariates=covariates), method="laplace")


def classes():
    level = np.resize(["=plain", "=plain", "<odd>", "=plain", "<odd>", "rare"], 150)
    table = data() + 0.01 * np.c_[np.arange(150) % 5 == 0, level == "rare", level == "<odd>"]
    table = table.assign(kind=level, count=np.arange(150) % 7)
    return sample(model(table, classes=2, discrete=["count"]), method="laplace")


C = bv.copulas
COPULAS = {
    "pair": lambda: bv.PairCopula("bb1", (0.5, 1.5), 90),
    "vine": lambda: random_vine(1, 7, truncation=4),
    "kernel": lambda: bv.select(bv.pseudo_obs(data()[NAMES[:2]]), "kernel"),
    "markov": lambda: bv.select_markov(bv.pseudo_obs(data()), 1, True, families="frank"),
    "gaussian": lambda: C.Gaussian(0.3, variables=NAMES),
    "student": lambda: C.Student(0.3, 4.5, variables=[("a", 1), 7, "c"]),
    "archimedean": lambda: C.Archimedean("joe", 2.0, dim=3, survival=True),
    "nested": lambda: C.Nested("gumbel", (1.25, ["c", (2.0, ["a", "b"])])),
    "nested_joe": lambda: C.Nested("joe", (1.25, ["c", (2.0, ["a", "b"])])),
    "negative_clayton": lambda: C.Archimedean("clayton", -0.1, dim=3),
    "koehler": lambda: C.KoehlerSymanowski("augmented", dim=3),
    "morillas": lambda: C.Morillas("clayton", "poisson", dim=3),
    "liebscher": lambda: C.Liebscher("L2", dim=3),
    "factor_student": lambda: model(copula=C.FactorStudent(variables=NAMES, factors=1)).copula,
}
FITS = {
    "mle": lambda: model(margins=["ranks", "kernel", "pareto_tails"]).mle(),
    "map": lambda: model(bv.pseudo_obs(data()), margins="uniform").map(),
    "joint": lambda: model(margins=["normal", "student", "gev"], joint=True).mle(),
    "ar": lambda: model(margins=bv.margins.Garch(mean="ar", lags=2)).mle(),
    "lags": lambda: model(lags=1).mle(),
    "varying": varying,
    "posterior": lambda: sample(model(margins=["garch", "gjr", "student"])),
    "auto": lambda: model().sample("auto", chains=2, seed=1, max_draws=25),
    "laplace": lambda: sample(model(), method="laplace"),
    "gaps": with_gaps,
    "mixed": mixed,
    "average": lambda: bv.average({k: sample(model(copula=k)) for k in ("gaussian", "frank")}),
    "vines": lambda: model(copula=None, margins="garch").average_vines(1, members=6, draws=24),
    "dynamic": dynamic,
    "dcc": lambda: model(copula=C.Student(variables=NAMES), margins="garch", dynamic=True).map(),
    "weighted": lambda: model(
        copula={"families": "frank", "weights": 0.99 ** np.arange(150)}
    ).mle(),
    "stale": lambda: sample(model(data().mask(data().abs() < 0.0005, 0.0), margins="garch")),
    "bounded": lambda: model(
        data().abs() + 1e-5, margins=["kernel", "pareto_tails", "ranks"]
    ).mle(),
    "halts": halts,
    "regression": regression,
    "classes": classes,
    "factor": lambda: model(
        copula=C.FactorStudent(variables=NAMES), margins="garch", dynamic=True
    ).sample(20, seed=1),
    "factor_vines": lambda: model(copula=None).average_vines(1, members=6, draws=24, factor=True),
    "soft": lambda: model(data().rank() + 100, margins=["kernel", "pareto_tails", "ranks"]).mle(),
}


def make(name):
    return copy.deepcopy(_made(name)) if name in FITS else _made(name)


@functools.cache
def _made(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        warnings.simplefilter("ignore", bv.DataWarning)
        return (COPULAS | FITS)[name]()


def file_name(name):
    return name + (".nc" if name in FITS else ".json")


def numbers(name, saved):
    """Return what must stay the same, and does not hang on a stream of random numbers."""
    if name == "pair":
        return [saved.logpdf(0.2, 0.7)]
    copula = getattr(saved, "copula", saved)
    found = [copula.logpdf(np.linspace(0.2, 0.7, copula.dim))]
    if name in FITS:
        found += [saved.loglik, *saved.summary().iloc[:, :4].to_numpy(float).ravel()]
        at = [{"x": 0.3, "group": "b"}] * (name == "regression")
        found += [m.quantile(0.3, *at * hasattr(m, "summary")) for m in saved.margins.values()]
    if name == "classes":
        found += [saved.class_probabilities().iloc[:3, 0], saved.weights]
    if name == "soft":
        found += [margin.logpdf([90, 260]) for margin in list(saved.margins.values())[:2]]
    if name in ("dynamic", "dcc", "halts", "factor"):
        found += [*saved.edge_tau(tuple(NAMES[:2])).iloc[-1]]
    return np.nan_to_num(np.hstack(found)).tolist()


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    expected = {}
    for name in sys.argv[2:] or COPULAS | FITS:
        (made := make(name)).save(folder / file_name(name))
        expected[name] = numbers(name, made)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
