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
from tests.helpers import within_error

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


if __name__ == "__main__":
    lines = (f"{json.dumps(file)}: {json.dumps(answers(file, 2**19))}" for file in FILES)
    print("{\n" + ",\n".join(lines) + "\n}")
