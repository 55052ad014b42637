"""Results do not depend on the form of the data, and every argument does something or says not."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import bayesvine as bv
from tests.helpers import random_vine, short_run

pytestmark = short_run

N = 250
DAYS = pd.bdate_range("2022-01-03", periods=N, name="Date")
U = random_vine(3, 3, ["gumbel", "frank"]).simulate(N, seed=1)
DATA = pd.DataFrame(stats.t.ppf(U, 5) * [0.01, 0.02, 0.005], DAYS, list("abc"))
FAMILIES = ["gaussian", "gumbel", "frank"]
WEIGHTS = pd.Series({"a": 0.5, "b": 0.2, "c": 0.3})
OPTIONS = {
    "ranks": {},
    "garch": {"margins": "garch"},
    "lags": {"lags": 1},
    "varying": {"varying": "time"},
}


def fit(data, name):
    return bv.Model(data, **{"copula": FAMILIES} | OPTIONS[name]).mle()


def risk(fitted, weights=WEIGHTS):
    return bv.risk.forecast(fitted, weights, 0.95, seed=1, paths=20_000)


TABLES = {
    "numbered": DATA.reset_index(drop=True),
    "text": DATA.set_axis(DAYS.strftime("%d.%m.%Y")),
    "dates": DATA.set_axis(DAYS.date),
    "zoned": DATA.tz_localize("Asia/Tokyo"),
    "nullable": DATA.convert_dtypes(),
    "arrow-backed": DATA.convert_dtypes(dtype_backend="pyarrow"),
    "dict": DATA.to_dict("list"),
    "records": DATA.to_records(index=False),
    "polars": pl.from_pandas(DATA.reset_index()),
    "arrow": pa.Table.from_pandas(DATA.reset_index()),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_type_of_the_table_changes_nothing(name):
    expected = risk(fit(DATA, name)).es
    found = {form: risk(fit(table, name)).es for form, table in TABLES.items()}
    assert found == pytest.approx(dict.fromkeys(TABLES, expected), rel=1e-6)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_foreign_columns_are_matched_by_name(convert):
    u = bv.pseudo_obs(DATA).reset_index(drop=True)
    vine = bv.select(u, FAMILIES)
    assert vine.loglik(convert(u[["c", "a", "b"]])) == pytest.approx(vine.loglik(u))


WIDE = pd.DataFrame(
    random_vine(5, 5, ["gumbel", "clayton"]).simulate(120, seed=1), columns=list("abcde")
)
SHORT = DATA[:130]
ROLLING = {"window": 100, "refit": 15, "margins": "normal", "copula": FAMILIES, "paths": 512}


def selected(**options):
    vine = bv.select(WIDE, **options)
    return [*vine.parameter_names, *vine.parameters]


def modelled(**options):
    fitted = bv.Model(DATA, **{"copula": "frank"} | options).map()
    return [*fitted.parameters, *np.diag(fitted.cov)]


def sampled(**options):
    settings = {"draws": 30, "chains": 1, "seed": 1} | options
    return bv.Model(DATA, "frank").sample(**settings).draws.to_numpy().tolist()


def forecast(**options):
    settings = {"seed": 1, "paths": 4000} | options
    return bv.risk.forecast(bv.Model(DATA, "frank").mle(), **settings).summary().to_numpy().tolist()


def portfolio(**options):
    return bv.risk.min_es_portfolio(
        DATA.assign(d=1.5 * DATA["c"] - 0.001), **options
    ).weights.tolist()


def backtested(**options):
    return bv.risk.backtest(SHORT, **ROLLING | options).var.to_numpy().tolist()


ARGUMENTS = {
    selected: {
        "families": "frank",
        "structure": "cvine",
        "criterion": "aic",
        "truncation": 1,
        "tree_criterion": "tail",
        "independence_test": 1e-6,
        "method": "itau",
        "weights": np.arange(120),
        "first": ["b", "c"],
        "rotations": False,
        "psi0": 0.3,
    },
    modelled: {
        "margins": "normal",
        "prior": {"tau": (0.1, 0.05)},
        "joint": True,
        "discrete": ["a"],
        "censored": {"a": np.arange(N) < 5},
        "varying": "time",
        "covariates": {"x": np.arange(N)},
        "lags": 1,
        "stationary": True,
    },
    sampled: {"tune": 50, "seed": 2, "method": "laplace", "calibrate": False, "target_accept": 0.9},
    forecast: {
        "weights": [1, 0, 0],
        "horizon": 2,
        "returns": "log",
        "given": {"a": -0.01},
        "covariates": {"x": 1},
        "prices": [1, 2, 3],
    },
    portfolio: {
        "level": 0.8,
        "horizon": 5,
        "long_only": False,
        "bounds": (0, 0.3),
        "target_return": 0.1,
        "returns": "log",
        "given": {"a": -0.01},
        "covariates": {"x": 1},
    },
    backtested: {
        "expanding": True,
        "reselect": True,
        "returns": "log",
        "sampler": {"draws": 50},
        "prior": "shrinkage",
        "copula": {"families": FAMILIES, "weights": np.arange(100)},
        "lags": 1,
    },
}


@pytest.mark.parametrize("call", ARGUMENTS, ids=lambda call: call.__name__)
def test_an_argument_changes_the_result_or_is_named(call):
    plain, silent = call(), []
    for name, value in ARGUMENTS[call].items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                changed = call(**{name: value}) != plain
                said = " ".join(str(warning.message) for warning in caught)
            except ValueError as error:
                changed, said = False, str(error)
        if not (changed or name in said or (name == "stationary" and "lags" in said)):
            silent.append(name)
    assert not silent
