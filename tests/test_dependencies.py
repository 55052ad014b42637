"""A short path through every dependency. ``make lowest`` runs it at their lowest versions."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pymc as pm
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from tests.helpers import short_run, within_error


@short_run
def test_from_prices_to_a_report(returns, tmp_path):
    data = returns.loc["2011-08-23":"2015-07-22", ["CHF", "USD"]]
    assert len(bv.margins.fit(data["USD"], bv.margins.Garch(p=2)).parameters) == 6  # by arch
    model = bv.Model(data, "student", "garch")
    mle, posterior = model.mle(), model.sample(100, chains=2, seed=1)
    within_error(posterior.draws.mean(), mle.parameters, posterior.draws.std())
    assert bv.compare({"mle": mle, "posterior": posterior})["elpd_loo"].max() < mle.loglik
    posterior.save(tmp_path / "fit.nc")
    risk = bv.risk.forecast(bv.load(tmp_path / "fit.nc"), seed=1, paths=20_000, draws=20)
    assert risk.var == bv.risk.forecast(posterior, seed=1, paths=20_000, draws=0).var
    bv.write_report(tmp_path / "report.html", posterior, risk)
    assert "value at risk" in (tmp_path / "report.html").read_text("utf-8")
    assert bv.risk.min_es_portfolio(data).weights.sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*was read as cp1252")
def test_tables_of_every_kind(returns, tmp_path):
    frame = returns.iloc[:20, :2].set_axis(["Zürich", "Société"], axis=1)
    frame.to_csv(tmp_path / "t.csv", encoding="cp1252")
    frame.to_excel(tmp_path / "t.xlsx")
    frame.to_parquet(tmp_path / "t.parquet")
    for path in tmp_path.iterdir():
        found = bv.read_table(path)
        pd.testing.assert_frame_equal(found, frame, check_index_type=False, check_freq=False)
    ranks = bv.pseudo_obs(pa.Table.from_pandas(frame.reset_index()))
    assert ranks["Zürich"].to_pylist() == bv.pseudo_obs(frame)["Zürich"].tolist()


def test_a_formula():
    x, group = np.linspace(0, 1, 40), np.resize(["a", "b"], 40)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["y", "z"])
    margins = [bv.margins.Regression("normal", loc="group + bs(x, df=3)"), "normal"]
    margin = bv.Model(table, "frank", margins, covariates={"x": x, "group": group}).margins["y"]
    design = np.c_[np.vander(x, 4), group == "b"]
    expected = design @ np.linalg.lstsq(design, table["y"])[0]
    found = margin.quantile(0.5, {"x": x, "group": group})
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_released_fit_opens():
    fit = bv.load(Path(__file__).parent / "io/saved/version1-pymc6/posterior.nc")
    assert fit.draws.shape == (50, 3)


def test_a_users_own_model():
    x, margins = np.array([[0.5, 1.0]]), [pm.TruncatedNormal.dist(lower=0), pm.Normal.dist()]
    with pm.Model() as model:
        bv.Joint("x", bv.PairCopula("independence"), None, margins, observed=x)
    expected = stats.halfnorm.logpdf(0.5) + stats.norm.logpdf(1)
    assert model.compile_logp(mode=INTERPRETED)({}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [(["--help"], 0, "backtest"), (["fit", "--help"], 0, "prices"), (["fit"], 2, "Error: Missing")],
)
def test_the_command_line(arguments, status, text):
    command = [sys.executable, "-m", "bayesvine", *arguments]
    run = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert (run.returncode, text in run.stdout + run.stderr) == (status, True)
