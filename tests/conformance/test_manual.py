"""The manual's table of combinations is what the library does."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import bayesvine as bv
from tests.conformance.rows import WAVE, N, quickly, returns, vine
from tests.conformance.table import EXCUSED, REFUSED

PAGE = (Path(__file__).parents[2] / "docs" / "combinations.md").read_text("utf-8")
MANUAL = {
    option: [set(cell.strip().split(", ")) - {""} for cell in cells]
    for option, *cells in re.findall(r"^\| (.+?) \|(.*?)\|(.*?)\|$", PAGE, re.M)[1:]
}

TREND = bv.margins.Regression("normal", loc="x")
# Each option's arguments, a word for it that a refusal must hold, and its row in the table.
OPTIONS = {
    "GARCH margins": ({"margins": "garch"}, "GARCH", "ar"),
    "a `Regression`": (
        {"margins": {"a": TREND, "b": "normal", "c": "normal"}, "covariates": {"x": WAVE}},
        "regression",
        "regression",
    ),
    "`joint=True`": ({"joint": True}, "joint", "joint"),
    "weights": ({"weights": 0.99 ** np.arange(N)}, "weights", "weighted"),
    "interval cells": ({"censored": {"a": np.arange(N) == 5}}, "cell|censored", "censored"),
    "`lags=`": ({"lags": 1}, "lags", "lags"),
    "`stationary=True`": ({"lags": 1, "stationary": True}, "lags|stationary", "stationary"),
    "`varying=`": ({"varying": {("a", "b"): "x"}, "covariates": {"x": WAVE}}, "vary", "varying"),
    "time in `varying=`": ({"varying": {("a", "b"): "time"}}, "vary", "in_time"),
    "given variables in `varying=`": (
        {"varying": {("a", "c", "b"): "b"}},
        "vary|given variables",
        "given_variables",
    ),
    "`dynamic=True`": ({"dynamic": True}, "dynamic", "dynamic"),
    "`response=`": ({"response": "a"}, "response", "response"),
    "`classes=`": ({"classes": 2}, "classes", "classes"),
    "a fixed copula": ({"copula": vine(*"abc")}, "fixed", "reordered"),
    "a `FactorStudent`": (
        {"copula": bv.copulas.FactorStudent(variables=["a", "b", "c"])},
        "fixed|FactorStudent",
        "factor",
    ),
    "kernel edges": ({"families": "kernel"}, "kernel", "kernel_edge"),
    "a function as the prior": ({"prior": bv.priors.default}, "function", "mle"),
    "`average_vines`": ({"average": True}, "average_vines", "vines"),
    "`average`": ({}, "average", "average"),
}
# The questions that some fits refuse, by their columns in the table.
QUESTIONS = {
    "backtest": "`backtest`",
    "probability": "`probability`",
    "support": "ranges in `given=`",
    "quantiles": "`predict`",
    "in_turn": "`update`",
    "impute": "`impute`",
    "families": "`family_probabilities`",
    "predictive_check": "`predictive_check`",
    "tests_of_fit": "tests of fit",
    "edge_pictures": "pictures of one edge",
}


def fitted(options):
    selection = {"families": "gaussian"} | {
        k: options.pop(k) for k in ("families", "weights") if k in options
    }
    average = options.pop("average", False)
    options = {"copula": selection, "margins": "normal", "progress": False} | options
    with quickly():
        model = bv.Model(returns()[:N], **options)
        return (
            model.average_vines(1, structures=1, members=2, draws=10)
            if average
            else model.mle(se="hessian")
        )


def alternatives(first, second):
    """Tell whether two options are values of one argument."""
    one, other = OPTIONS[first][0], OPTIONS[second][0]
    selects = "copula" in one | other and {"families", "weights"} & {*one, *other}
    return bool(one.keys() & other.keys() - {"covariates"} or selects or not (one and other))


@pytest.mark.parametrize(
    ("first", "second"), [p for p in combinations(OPTIONS, 2) if not alternatives(*p)]
)
def test_two_options_work_together_or_are_refused_by_name(first, second):
    (one, word, _), (other, other_word, _) = OPTIONS[first], OPTIONS[second]
    assert (second in MANUAL[first][0]) == (first in MANUAL[second][0])
    if second in MANUAL[first][0]:
        with pytest.raises(ValueError, match=f"(?is)(?=.*({word}))(?=.*({other_word}))"):
            fitted(one | other)
    else:
        covariates = {"x": 0.5} if "covariates" in one | other else None
        assert np.isfinite(fitted(one | other).simulate(5, 1, covariates=covariates)).all(axis=None)


def test_the_manual_lists_the_questions_that_the_table_finds_refused():
    assert list(MANUAL) == list(OPTIONS)
    for option, (_, _, row) in OPTIONS.items():
        assert MANUAL[option][0] <= set(OPTIONS)
        assert not any((row, column) in EXCUSED for column in QUESTIONS)
        refused = {words for column, words in QUESTIONS.items() if (row, column) in REFUSED}
        assert MANUAL[option][1] == refused, option
