"""A fit that a release saved goes on giving its forecasts and its scores.

``python -m tests.io.test_old_answers`` prints them. Only a corrected result changes answers.json.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from tests.helpers import or_refused, within_error

SAVED = Path(__file__).parent / "saved"
FILES = [path.relative_to(SAVED).as_posix() for path in sorted(SAVED.glob("*/*.nc"))]


def answers(file, paths, rows=None):
    fit = bv.load(SAVED / file)
    known = Path(file).stem in ("varying", "regression")
    asked = {"covariates": {"x": 0.2, "group": "a"}} if known else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        table = pd.DataFrame(fit.simulate(4, 1, **asked))
        rows = table.to_numpy(object).tolist() if rows is None else rows
        forecast = bv.risk.forecast(fit, None, 0.95, 2, 1, paths=paths, returns="linear", **asked)
        scores = fit.log_score(pd.DataFrame(rows, columns=table.columns), **asked)
    risk = [[forecast.var, forecast.var_error], [forecast.es, forecast.es_error]]
    return {"rows": rows, "scores": np.asarray(scores).tolist(), "risk": risk}


@pytest.mark.parametrize("file", FILES)
def test_an_old_fit_keeps_its_forecast_and_its_scores(file):
    pinned = json.loads((SAVED / "answers.json").read_text())[file]
    found = answers(file, 2**15, pinned["rows"])
    np.testing.assert_allclose(found["scores"], pinned["scores"], rtol=1e-6, atol=1e-8)
    for (value, error), (kept, kept_error) in zip(found["risk"], pinned["risk"], strict=True):
        within_error(value, kept, np.hypot(error, kept_error))


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning", "ignore::bayesvine.DataWarning")
@pytest.mark.parametrize("file", [file for file in FILES if not file.startswith("version3")])
def test_a_released_fit_takes_the_questions_that_came_later(file):
    fit = bv.load(SAVED / file)
    asked = {"covariates": {"x": 0.2, "group": "a"}} if "varying" in file else {}
    rows = fit.simulate(3, 1, **asked)
    first, second, *_ = rows.columns
    options = {"seed": 1, "returns": "linear", "paths": 2000, **asked}
    book = bv.risk.Book(pd.DataFrame({"asset": [first, second], "value": [2.0, -1.0]}))
    found = bv.risk.forecast(fit, book, 0.9, draws=0, **options)
    assert found.contributions.to_numpy().sum() == pytest.approx(found.es)
    trade = bv.risk.what_if(fit, book, {first: 1.0}, 0.9, draws=0, **options)
    assert trade["before"].iloc[0] == pytest.approx(found.var)
    given = {first: rows[first].iloc[0]}
    gains = bv.risk.stress(fit, book, {"one": given}, **options)
    assert gains[first].item() == pytest.approx(2 * given[first])
    with or_refused(["drift"], 1):
        losses = bv.risk.forecast(fit, book, 0.9, draws=0, drift=False, **options).losses
        within_error(losses.mean(), 0, losses.std() / len(losses) ** 0.5)
    with or_refused(["impute"], 1):
        (filled,) = fit.impute(rows.assign(**{first: np.nan}), 1, 1, **asked)
        assert filled.notna().all(axis=None)
        pd.testing.assert_series_equal(filled[second], rows[second])
    if isinstance(fit, bv.Posterior):
        idata = fit.to_arviz(draws=3)
        assert idata["posterior_predictive"][first].shape[1:] == (3, fit.nobs)
        assert np.isfinite(idata["log_likelihood"]["joint"]).all()


if __name__ == "__main__":
    lines = (f"{json.dumps(file)}: {json.dumps(answers(file, 2**19))}" for file in FILES)
    print("{\n" + ",\n".join(lines) + "\n}")
