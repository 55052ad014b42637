"""The rows of the conformance table: one small fit of every kind.

Each is fitted to three unlike columns, from a vine with the taus 0.6, 0.3 and -0.4. A row's
``options`` take the names of those columns, so that it can be fitted again under other names.
"""

import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayesvine as bv
from bayesvine.inference.graph import compiled_model

N, LATER = 150, 4  # the rows that are fitted, and those that follow them
FAMILIES = {"families": ["gaussian", "student", "clayton"], "rotations": False}
DAYS = pd.bdate_range("2022-01-03", periods=N + LATER, name="Date")
WAVE = np.sin(np.arange(N))
COVARIATES = {"x": WAVE, "town": np.resize(["small", "large"], N)}


@cache
def uniform(first="clayton", second="student"):
    shapes = {"nu": 5} if second == "student" else {}
    pairs = {
        ("a", "b"): bv.PairCopula.from_tau(first, 0.6),
        ("b", "c"): bv.PairCopula.from_tau(second, 0.3, **shapes),
        ("a", "c", "b"): bv.PairCopula.from_tau("gaussian", -0.4),
    }
    return bv.Vine.from_edges(pairs).simulate(N + LATER, seed=1).set_axis(DAYS)


def returns():
    u = uniform()
    return u.assign(
        a=0.01 * stats.t.ppf(u["a"], 8),
        b=0.003 + 0.02 * stats.norm.ppf(u["b"]),
        c=0.005 * stats.genextreme.ppf(u["c"], 0.1),
    )


def amounts():
    u = uniform()
    return u.assign(a=stats.gamma.ppf(u["a"], 3), b=np.exp(0.4 * stats.norm.ppf(u["b"])), c=u["c"])


def stale():
    table = returns()
    return table.assign(a=table["a"].mask(table["a"].abs() < 0.004, 0.0))


def zeros():
    u = uniform()
    claims = stats.gamma.ppf(np.maximum(u["a"] - 0.4, 0) / 0.6, 2)
    return u.assign(a=claims, b=np.maximum(stats.norm.ppf(u["b"]) + 0.5, 0), c=u["c"] > 0.6)


def grades(u):
    return pd.cut(u, [0, 0.3, 0.8, 1], labels=["low", "middle", "high"])


def steps():
    u = uniform()
    rounded = np.round(0.4 * stats.norm.ppf(u["b"]), 1)
    return u.assign(a=stats.poisson.ppf(u["a"], 3), b=rounded, c=grades(u["c"]))


def hidden(table, name):
    """Hide about half of a column in the fitted rows, mostly where the first is large."""
    gone = np.random.default_rng(2).random(N + LATER) < 0.1 + 0.8 * uniform()["a"]
    return table.assign(**{name: table[name].mask(gone & (np.arange(N + LATER) < N))})


def normal():
    u = uniform("gaussian", "gaussian")
    table = pd.DataFrame(stats.norm.ppf(u), DAYS, u.columns)
    gone = np.random.default_rng(2).random(N + LATER) < 0.1 + 0.8 * u["a"]
    return table.assign(b=table["b"].mask(gone & (np.arange(N + LATER) < N)))


def limited():
    table = returns()
    return hidden(table.assign(a=table["a"].clip(upper=0.01), c=grades(uniform()["c"])), "c")


def regressed():
    u, town = uniform(), np.resize(COVARIATES["town"], N + LATER) == "large"
    x = np.sin(np.arange(N + LATER))
    return u.assign(
        a=stats.gamma.ppf(u["a"], 3, scale=np.exp(0.4 * x + 0.3 * town)),
        b=stats.poisson.ppf(u["b"], 2 * np.exp(0.2 * x)),
        c=grades(stats.norm.cdf(stats.norm.ppf(u["c"]) + 0.5 * town) + 0 * u["c"]),
    )


def clustered():
    return returns() + np.outer(np.arange(N + LATER) % 3 == 0, [0.05, -0.04, 0.0])


def grouped():
    """The commonest level has its own dependence, and a rare one only its own mean."""
    table, level = returns(), np.resize([0, 0, 1, 0, 1, 0, 2, 0, 1], N + LATER)
    kind = pd.Categorical.from_codes(level, ["plain", "odd", "rare"])
    return table.assign(
        a=table["a"] * (1 - 2 * (level == 1)), b=table["b"] + 0.02 * (level == 2), c=kind
    )


def halted():
    """A late listing, a halt, and a holiday in the last row."""
    table = returns()
    table.iloc[:40, 2] = table.iloc[70:76, 0] = table.iloc[[100, N - 1], 1] = np.nan
    return table


def vine(*names, pairs="gaussian"):
    return bv.Vine(bv.Structure.dvine(list(names)), pairs)


def mle(model):
    return model.mle()


def sample(model, draws=25, **options):
    return model.sample(draws, 60, 2, seed=1, **options)


def laplace(model, draws=25):
    return model.sample(draws, chains=2, seed=1, method="laplace")


def vines(model, **options):
    return model.average_vines(1, structures=3, members=5, draws=50, **options)


def posteriors(model):
    other = build(ROWS["average"], copula="clayton")
    return bv.average(
        {"gaussian": laplace(model), "clayton": laplace(other)}, {"gaussian": 2, "clayton": 1}
    )


def unlike(model):
    other = build(ROWS["average_of_vines"], copula=vine(*"cab"), margins="student")
    return bv.average({"vines": vines(model), "other": other.mle()}, {"vines": 0.6, "other": 0.4})


@dataclass(frozen=True)
class Row:
    """A kind of fit.

    ``names`` are those of the table's columns; None passes a bare array. The copula of a
    ``positional`` row takes them by position. ``asked`` goes with every question.
    """

    options: Callable = lambda a, b, c: {}
    method: Callable = mle
    table: Callable = returns
    names: tuple | None = ("a", "b", "c")
    positional: bool = False
    asked: tuple = ()
    rows: int = N


def having(**options):
    return lambda a, b, c: options


def each(first, second, third, **options):
    return lambda a, b, c: {"margins": {a: first, b: second, c: third}} | options


def bounded_prior(a, b, c):
    prior = {"tau": {(a, b): pm.Uniform.dist(0.1, 0.58), 2: (-0.3, 0.2)}}
    return {"copula": vine(a, b, c), "prior": prior}


def varying(a, b, c):
    terms = {"varying": {(a, b): "x"}, "covariates": {"x": WAVE}}
    return {"copula": vine(a, b, c), "margins": "normal"} | terms


def student(a, b, c):
    return {"copula": bv.copulas.Student(variables=[a, b, c]), "margins": "student"}


def factor(a, b, c, **options):
    return {"copula": bv.copulas.FactorStudent(variables=[a, b, c]), "margins": "normal"} | options


def bootstrap(model):
    return model.sample(50, seed=1)


def kernel_edge(a, b, c):
    u = uniform().iloc[:N].set_axis([a, b, c], axis=1)
    edge = bv.select(u[[a, b]], "kernel", progress=False).pairs[a, b]
    pairs = {(a, b): edge, (b, c): bv.PairCopula("gaussian", 0.4)}
    return {"copula": bv.Vine.from_edges(pairs), "margins": "normal"}


def regressions(a, b, c, **options):
    margins = {
        a: bv.margins.Regression("gamma", mean="x + town"),
        b: bv.margins.Regression("poisson", mean="x"),
        c: bv.margins.Regression("ordinal", loc="town", link="probit"),
    }
    return {"copula": vine(a, b, c), "margins": margins, "covariates": COVARIATES} | options


def specified(model):
    margins = {"a": stats.t(8, 0, 0.01), "b": pm.Normal.dist(0.003, 0.02)}
    gev = bv.margins.known("gev", loc=0, scale=0.005, xi=-0.1)
    return bv.specify(model.copula, margins | {"c": gev})


EMPIRICAL = bv.margins.Garch(innovations="empirical")
LARGE = (("covariates", {"x": 0.8, "town": "large"}),)
ROWS = {
    "mle": Row(each("ranks", "kernel", "pareto_tails")),
    "map": Row(having(margins="uniform"), lambda model: model.map(), uniform),
    "joint": Row(each("student", "normal", "gev", joint=True)),
    "ar": Row(having(margins=bv.margins.Garch(mean="ar", lags=2))),
    "lags": Row(having(lags=1, margins="kernel", copula="gaussian")),
    "stationary": Row(
        having(lags=1, stationary=True, margins="normal", copula="gaussian"), laplace
    ),
    "varying": Row(varying, asked=(("covariates", {"x": 0.8}),)),
    "in_time": Row(lambda a, b, c: {"copula": vine(a, b, c), "varying": {(a, b): "time"}}),
    "given_variables": Row(
        lambda a, b, c: {"copula": vine(a, b, c), "margins": "normal", "varying": {(a, c, b): b}}
    ),
    "posterior": Row(each("garch", EMPIRICAL, "gev"), sample),
    "auto": Row(
        each("kernel", "pareto_tails", "normal"),
        lambda model: model.sample("auto", chains=2, seed=1, max_draws=25),
    ),
    "laplace": Row(method=laplace),
    "gaps": Row(
        having(copula="gaussian", missing="impute"), lambda model: laplace(model, 200), normal
    ),
    "censored": Row(
        lambda a, b, c: {
            "copula": vine(a, b, c),
            "margins": {a: "normal", b: "normal", c: "ranks"},
            "missing": "impute",
            "censored": {a: (limited()["a"] == 0.01).to_numpy()[:N]},
        },
        laplace,
        limited,
    ),
    "mixed": Row(each("hurdle_gamma", "kernel", "ranks", copula="gaussian"), table=zeros),
    "average": Row(having(copula="gaussian", margins="normal"), posteriors),
    "vines": Row(having(margins="kernel"), vines),
    "dynamic": Row(
        having(copula="gaussian", margins="garch", dynamic=bv.varying.Dynamic(edges="all")),
        lambda model: laplace(model).update(returns().iloc[N - 5 : N]),
        rows=N - 5,
    ),
    "dcc": Row(lambda *names: student(*names) | {"dynamic": True}, lambda model: model.map()),
    "halts": Row(having(copula="gaussian", margins="garch", missing="impute"), table=halted),
    "dynamic_halts": Row(
        having(
            copula="gaussian",
            margins="garch",
            missing="impute",
            dynamic=bv.varying.Dynamic(edges="all"),
        ),
        laplace,
        halted,
    ),
    "weighted": Row(having(copula=FAMILIES | {"weights": 0.99 ** np.arange(N)[::-1]})),
    "stale": Row(having(copula="gaussian", margins="garch"), table=stale),
    "stale_posterior": Row(
        having(copula="gaussian", margins="student"), partial(laplace, draws=13), stale
    ),
    "bounded": Row(each("kernel", "pareto_tails", "kernel"), table=amounts),
    "prior": Row(
        lambda a, b, c: {"copula": vine(a, b, c), "margins": "normal"},
        lambda model: model.sample_prior(50, seed=1),
    ),
    "bounded_prior": Row(bounded_prior, laplace),
    "bounded_map": Row(bounded_prior, lambda model: model.map()),
    "few_rows": Row(lambda a, b, c: {"copula": vine(a, b, c)}, sample, rows=12),
    "reordered": Row(
        lambda a, b, c: each("student", "normal", "gev")(a, b, c) | {"copula": vine(c, a, b)}
    ),
    "numbered": Row(
        having(copula=vine(0, 1, 2), margins="normal"), names=(1, 2, 3), positional=True
    ),
    "array": Row(having(margins="normal"), names=None),
    "student": Row(student),
    "factor": Row(factor),
    "factor_bootstrap": Row(partial(factor, margins="ranks"), bootstrap),
    "factor_dynamic": Row(
        partial(factor, margins="garch", missing="impute", dynamic=bv.varying.Dynamic(drift=0.3)),
        bootstrap,
        halted,
    ),
    "factor_in_vines": Row(having(margins="normal"), partial(vines, factor=True)),
    "nested": Row(
        lambda a, b, c: {"copula": bv.copulas.Nested("clayton", (0.3, [c, (2.0, [a, b])]))}
    ),
    "kernel_edge": Row(kernel_edge),
    "response": Row(lambda a, b, c: {"response": a, "margins": "normal"}),
    "discrete": Row(
        lambda a, b, c: each("poisson", "normal", "ranks", discrete=[b], copula="gaussian")(
            a, b, c
        ),
        table=steps,
    ),
    "regression": Row(regressions, mle, regressed, asked=LARGE),
    "joint_regression": Row(partial(regressions, joint=True), laplace, regressed, asked=LARGE),
    "average_of_vines": Row(having(margins="normal"), unlike),
    "specified": Row(having(copula="gaussian", margins="normal"), specified),
    "classes": Row(having(classes=2, margins="normal"), partial(laplace, draws=13), clustered),
    "categories": Row(having(margins="normal"), table=grouped),
}


@contextmanager
def quickly():
    """Interpret the graphs, and keep quiet about short runs and small tables."""
    with warnings.catch_warnings(), mock.patch.object(compiled_model, "_INTERPRETED", np.inf):
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        warnings.simplefilter("ignore", bv.DataWarning)
        yield


def table_of(row, names=None):
    """Return all of a row's data, the later rows too."""
    return row.table().set_axis(list(names or row.names or range(3)), axis=1)


def arguments(row, names=None):
    return {"copula": FAMILIES} | row.options(*(names or row.names or range(3)))


def build(row, table=None, names=None, **changes):
    """Return a row's model: by default of its own table, under its own names."""
    if table is None:
        table = table_of(row, names).iloc[: row.rows]
        table = table if names or row.names else table.to_numpy()
    with quickly():
        return bv.Model(table, **arguments(row, names) | changes, progress=False)
