"""Options that are drawn together give a fit that holds the cheap invariants, or a refusal by name.

``BAYESVINE_CROSSED=0:500`` runs the draws with those seeds, in place of the usual few.
"""

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from tests.conformance import rows
from tests.conformance.case import is_frequency, is_quantile
from tests.conformance.rows import LATER, N, quickly, uniform
from tests.helpers import or_refused

SPAN = os.environ.get("BAYESVINE_CROSSED")
SEEDS = range(*map(int, SPAN.split(":"))) if SPAN else [*range(20), 57, 124, 128]  # once faults
NAMES, WAVE, DRAWN = ["a", "b", "c"], {"covariates": {"x": rows.WAVE}}, 4000


class Option(NamedTuple):
    """What a refusal calls it, its arguments of Model, and what it makes of the table."""

    word: str = "$^"
    arguments: dict = {}
    table: object = lambda table: table


def margin(word, first, **arguments):
    return Option(word, {"margins": {"a": first}} | arguments)


def column(word, name, values, **arguments):
    return Option(word, arguments, lambda table: table.assign(**{name: values(uniform()[name])}))


def hidden(u):
    return pd.Series(stats.norm.ppf(u), u.index).mask(np.arange(len(u)) % 9 == 4)


def fixed(word, copula):
    return Option(f"fixed|{word}", {"copula": copula})


def selected(word="$^", **arguments):
    return Option(word, {"copula": {"families": ["gaussian", "clayton"]} | arguments})


CELLS = "cell|discrete|censored|missing|gaps|categor|boolean"
# The first of each is the usual one.
DIMENSIONS = {
    "margins": {
        "normal": Option("normal"),
        "ranks": margin("ranks", "ranks"),
        "kernel": margin("kernel", "kernel"),
        "pareto_tails": margin("pareto", "pareto_tails"),
        "student": margin("student", "student"),
        "garch": margin("GARCH", "garch"),
        "empirical": margin("GARCH", rows.EMPIRICAL),
        "regression": margin("regression", bv.margins.Regression("normal", loc="x"), **WAVE),
        "known": margin("known", bv.margins.known("normal", loc=0, scale=0.012)),
    },
    "second column": {
        "exact": Option(),
        "gaps": column(CELLS, "b", hidden, missing="impute"),
        "dropped": column("drop|missing", "b", hidden, missing="drop"),
        "censored": Option(CELLS, {"censored": {"b": np.arange(N) % 11 == 3}}),
        "stale": column("hurdle|stale", "b", lambda u: stats.norm.ppf(u) * (abs(u - 0.5) > 0.15)),
    },
    "third column": {
        "exact": Option(),
        "counts": column(CELLS, "c", lambda u: stats.poisson.ppf(u, 3), margins={"c": "poisson"}),
        "zeros": column(
            f"{CELLS}|hurdle",
            "c",
            lambda u: stats.gamma.ppf(np.maximum(u - 0.4, 0) / 0.6, 2),
            margins={"c": "hurdle_gamma"},
        ),
        "grades": column(f"{CELLS}|ranks", "c", rows.grades, margins={"c": "ranks"}),
        "flags": column(f"{CELLS}|ranks", "c", lambda u: u > 0.6, margins={"c": "ranks"}),
        "levels": column(
            "categor|groups", "c", lambda u: np.where(u > 0.6, "x", "y"), margins={"c": None}
        ),
    },
    "copula": {
        "selected": selected(),
        "weights": selected("weights", weights=0.995 ** np.arange(N)[::-1]),
        "kernel": selected("kernel", families="kernel"),
        "vine": fixed("vine", rows.vine(*"cab")),
        "student": fixed("Student", bv.copulas.Student(variables=NAMES)),
        "factor": fixed("Factor", bv.copulas.FactorStudent(variables=NAMES)),
        "nested": fixed("Nested", bv.copulas.Nested("clayton", (0.3, ["c", (2.0, ["a", "b"])]))),
    },
    "dependence": {
        "constant": Option(),
        "lags": Option("lags", {"lags": 1}),
        "stationary": Option("lags|stationary", {"lags": 1, "stationary": True}),
        "dynamic": Option("dynamic", {"dynamic": True}),
        "varying": Option("vary", {"varying": "x"} | WAVE),
        "in time": Option("vary", {"varying": "time"}),
        "response": Option("response", {"response": "a"}),
    },
    "estimation": {
        "in stages": Option(),
        "joint": Option("joint", {"joint": True}),
        "classes": Option("classes|groups", {"classes": 2}),
        "shrinkage": Option("prior|shrinkage", {"prior": "shrinkage"}),
    },
}
METHODS = {
    "mle": rows.mle,
    "map": lambda model: model.map(),
    "laplace": rows.laplace,
    "sample": lambda model: model.sample(10, 20, 1, seed=1),
    "average_vines": rows.vines,
    "factor": lambda model: rows.vines(model, factor=True),
    "sample_prior": lambda model: model.sample_prior(20, seed=1),
}


def draw(seed):
    rng, names = np.random.default_rng(seed), []
    for options in map(list, DIMENSIONS.values()):
        names.append(options[rng.integers(1, len(options)) * (rng.random() < 0.5)])
    return *names, list(METHODS)[rng.integers(len(METHODS))]


def questions(fit, table, asked, folder):
    """Yield each invariant, with what a refusal of it must call it."""
    drawn, later = fit.simulate(DRAWN, 1, **asked), table[N:].dropna()
    x, y = drawn["a"].quantile(0.3), drawn["b"].quantile(0.8)
    assert np.isfinite(drawn[["a", "b"]]).all(axis=None)
    assert set(drawn) == set(NAMES)
    assert "nan" not in str(fit).split()

    def saving():
        fit.save(folder / "fit.nc")
        pd.testing.assert_frame_equal(bv.load(folder / "fit.nc").simulate(DRAWN, 1, **asked), drawn)

    def probability():
        found = fit.probability({"a": bv.below(x), "b": bv.below(y)}, **asked)
        is_frequency(found, (drawn["a"] <= x) & (drawn["b"] <= y))

    def predict():
        median = fit.predict("a", {"b": y}, [0.5], **asked).iloc[0, 0]
        is_quantile(median, 0.5, fit.simulate(DRAWN, 2, {"b": y}, **asked)["a"])

    def forecast():
        found = bv.risk.forecast(fit, {"a": 1}, 0.9, seed=2, paths=DRAWN, draws=0, **asked)
        is_quantile(found.var, 0.9, -drawn["a"], DRAWN)

    def log_score():
        assert np.isfinite(fit.log_score(later, **asked)).all()

    def update():
        moved = fit.update(later[:1]).log_score(later[1:], **asked)
        # The nodes of an integral over discrete cells depend on the rows that are scored together.
        np.testing.assert_allclose(moved, fit.log_score(later, **asked)[1:], atol=1e-6)

    def impute():
        (filled,) = fit.impute(later.assign(a=np.nan), 1, 1, **asked)
        assert np.isfinite(filled["a"]).all()
        pd.testing.assert_frame_equal(filled[["b", "c"]], later[["b", "c"]])

    return saving, probability, predict, forecast, log_score, update, impute


@pytest.mark.filterwarnings("ignore:No path makes a loss")
@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{seed}-{'-'.join(draw(seed))}")
def test_options_work_together_or_are_refused_by_name(seed, tmp_path):
    *names, method = draw(seed)
    options = [own[name] for own, name in zip(DIMENSIONS.values(), names, strict=True)]
    table, margins, arguments = rows.returns(), dict.fromkeys(NAMES, "normal"), {}
    for option in options:
        table, arguments = option.table(table), arguments | option.arguments
        margins |= option.arguments.get("margins", {})
    arguments["margins"] = {name: own for name, own in margins.items() if own is not None}
    words, fit = [option.word for option in options], None
    assert len(table) == N + LATER
    with quickly():
        with or_refused([*words, method.replace("factor", "factor|average_vines")], 2):
            fit = METHODS[method](bv.Model(table[:N], **arguments, progress=False))
        asked = {"covariates": {"x": 0.5}} if "covariates" in arguments else {}
        for question in questions(fit, table, asked, tmp_path) if fit else ():
            with or_refused([*words, question.__name__], 2):
                question()
